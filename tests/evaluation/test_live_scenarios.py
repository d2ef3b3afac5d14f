"""What happens to a live site is played as described, and measured rightly."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation import evaluate, inject
from shilling_guard.evaluation.attacks.harmless import HARMLESS_EVENTS
from shilling_guard.evaluation.attacks.live import LIVE_ATTACKS
from shilling_guard.evaluation.attacks.options import PLAYED
from shilling_guard.evaluation.synthetic import generate

TABLE = generate(12_000, seed=3)
DAY = 86_400


def played(name, **options):
    injection = inject(TABLE, attack=name, keep_ids=True, **options)
    return injection, injection.ratings[injection.planted]


@pytest.mark.parametrize("name", PLAYED)
def test_real_rows_survive_whatever_their_order_and_times_are_optional(name):
    injection, written = played(name, seed=1)
    real = injection.ratings[~injection.planted]
    assert len(real.merge(TABLE)) == len(TABLE) - (len(written) if name == "defect" else 0)
    assert not injection.ratings.duplicated(["user", "item"]).any()
    assert set(written["rating"]) <= set(TABLE["rating"])
    assert written["timestamp"].between(TABLE["timestamp"].min(), TABLE["timestamp"].max()).all()
    assert set(written["user"]) == set(injection.accounts or injection.innocents)
    assert bool(injection.innocents) == (name in HARMLESS_EVENTS) != bool(injection.targets)
    shuffled = inject(TABLE.sample(frac=1, random_state=0), attack=name, keep_ids=True, seed=1)
    pd.testing.assert_frame_equal(shuffled.ratings, injection.ratings)
    assert inject(TABLE.drop(columns="timestamp"), attack=name).planted.any()


@pytest.mark.parametrize(
    ("name", "days", "values", "new"),
    [
        ("bomb", 3, {1}, True),
        ("drip", 90, {5}, True),
        ("broker", 14, {5}, False),
        ("farm", 14, {5}, True),
        ("spliced", 60, {5}, True),
        ("many-sellers", 7, {5}, True),
        ("soft", 60, {4, 5}, True),
        ("slow-hijack", 150, {5}, False),
    ],
)
def test_each_attack_has_its_period_values_and_accounts(name, days, values, new):
    injection, written = played(name)
    aimed = written[written["item"].isin(injection.targets)]
    assert 0.4 * days < aimed.groupby("item")["timestamp"].agg(np.ptp).max() / DAY <= 1.25 * days
    assert set(aimed["rating"]) == values
    assert set(written["user"].isin(TABLE["user"])) == {not new}
    assert len(injection.targets) == pytest.approx(LIVE_ATTACKS[name].targets, rel=0.26)
    before = TABLE.groupby("item")["rating"].agg(["size", "mean"]).loc[injection.targets]
    assert before["size"].between(5, 60).all()
    assert set(before["mean"] > TABLE["rating"].mean()) == {name == "bomb"}


def test_a_farm_covers_itself_and_sellers_share_no_accounts():
    farm, written = played("farm")
    assert written[~written["item"].isin(farm.targets)].groupby("user").size().between(2, 4).all()
    sellers, written = played("many-sellers", size=60, targets=6)
    aimed = written[written["item"].isin(sellers.targets)]
    assert aimed["user"].is_unique
    assert aimed["item"].value_counts().tolist() == [10] * 6


def test_harmless_events_are_as_described():
    _, hit = played("hit", size=60)
    assert (len(hit), hit["user"].isin(TABLE["user"]).sum(), hit["item"].isin(TABLE["item"]).sum()) == (
        60,
        30,
        0,
    )
    event, defect = played("defect", size=30)
    earlier = event.ratings[~event.planted & event.ratings["item"].isin(defect["item"])]
    assert defect["rating"].tolist() == [1] * 30
    assert earlier["timestamp"].max() <= defect["timestamp"].min()
    _, onboarding = played("onboarding")
    assert onboarding["item"].nunique() == 12
    assert onboarding.groupby("user")["timestamp"].agg(np.ptp).max() <= 600
    _, club = played("club", size=40)
    assert (club["user"].isin(TABLE["user"]).all(), club["item"].isin(TABLE["item"]).any()) == (True, False)
    assert (club["user"].nunique(), club["item"].nunique(), club["rating"].min() >= 4) == (40, 12, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"attack": "bomb", "timing": "burst"}, "its own profiles and times"),
        ({"attack": "club", "targets": 2}, "aims at nothing"),
        ({"attack": "broker+average"}, "played alone"),
        ({"attack": "many-sellers", "size": 5}, "Add accounts"),
    ],
)
def test_options_that_do_not_apply_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        inject(TABLE, **options)


def test_the_measures_of_cleaning_run_from_nothing_to_everything():
    def newcomers(ratings):
        return ratings["user"][ratings.groupby("user")["item"].transform("size") == 1].tolist()

    def lenient(ratings):
        accounts = pd.DataFrame({"user": ratings["user"].unique(), "flagged": False})
        return SimpleNamespace(accounts=accounts, clean=lambda mode: ratings.assign(rating=5))

    table = TABLE[TABLE.groupby("user")["item"].transform("size") > 1]
    detectors = {"nobody": lambda ratings: [], "newcomers": newcomers, "lenient": lenient}
    runs = evaluate(table, detectors=detectors, attacks=["drip", "hit"], sizes=30, seeds=1).runs
    drip, hit = (runs[runs["attack"] == name].set_index("detector") for name in ("drip", "hit"))
    assert drip["planted_found"].tolist() == [0, 1, 0]
    assert drip["shift_removed"].tolist()[:2] == pytest.approx([0, 1])
    assert drip["shift_removed"]["lenient"] < 0
    assert hit["innocents_flagged"].tolist() == [0, 0.5, 0]
    assert hit["innocent_ratings_kept"].tolist()[:2] == [1, 0.5]
