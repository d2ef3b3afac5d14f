"""The careful attackers and the sale are played as described."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation import evaluate, inject
from shilling_guard.evaluation.attacks.careful import CAREFUL_ATTACKS
from shilling_guard.evaluation.synthetic import generate

DAY = 86_400


def growing_catalogue():
    """A third of the items come out after the first year."""
    table = generate(40_000, seed=3, n_users=4_000, n_items=600)
    return table[(table["item"] % 3 > 0) | (table["timestamp"] > table["timestamp"].min() + 365 * DAY)]


TABLE = growing_catalogue()
ITEMS = TABLE.groupby("item").agg(
    ratings=("rating", "size"), mean=("rating", "mean"), first=("timestamp", "min"), last=("timestamp", "max")
)


def written(name, table=TABLE, **options):
    injection = inject(table, attack=name, keep_ids=True, **options)
    return injection.ratings[injection.planted]


@pytest.mark.parametrize("name", CAREFUL_ATTACKS)
def test_each_about_doubles_several_items_of_middling_size(name):
    rows = written(name)
    added = rows["item"].value_counts()
    before = ITEMS.loc[added.index]
    assert len(added) == pytest.approx(CAREFUL_ATTACKS[name].targets, rel=0.26)
    assert before["ratings"].between(20, 100).all()
    assert (added / before["ratings"]).between(0.72, 1.28).all()
    assert set(before["mean"] > TABLE["rating"].mean()) == {name == "smear"}
    assert set(rows["user"].isin(TABLE["user"])) == {name not in ("trickle", "smear")}
    assert rows["user"].is_unique == (name != "wide-broker")
    assert rows.merge(TABLE, on=["user", "item"]).empty


@pytest.mark.parametrize("name", ["trickle", "smear", "hired", "launch"])
def test_a_size_is_shared_among_named_targets_by_their_ratings(name):
    small, large = (ITEMS["ratings"].sub(size).abs().idxmin() for size in (30, 90))
    added = written(name, size=40, targets=[small, large])["item"].value_counts()
    assert (added.sum(), added[small]) == (40, pytest.approx(10, abs=1))
    with pytest.raises(InputError, match="Add accounts"):
        inject(TABLE, attack=name, size=2, targets=3)
    with pytest.raises(InputError, match="neither a share nor a count"):
        inject(TABLE, attack=name, size=0)


@pytest.mark.parametrize("name", ["trickle", "smear"])
def test_new_accounts_follow_the_items_own_traffic(name):
    for item, times in written(name).groupby("item")["timestamp"]:
        assert times.between(ITEMS["first"][item], ITEMS["last"][item]).all()
        assert ks_2samp(times, TABLE["timestamp"][TABLE["item"] == item]).pvalue > 0.01


def test_a_trickle_dissents_and_a_smear_does_not():
    push, nuke = (written("trickle", direction=way)["rating"] for way in ("push", "nuke"))
    assert push.mean() == pytest.approx(ITEMS["mean"].quantile(0.95), abs=0.25)
    assert nuke.mean() == pytest.approx(ITEMS["mean"].quantile(0.05), abs=0.25)
    assert push.min() <= 3
    assert set(written("smear")["rating"]) == {1, 2}
    assert set(written("smear", TABLE.assign(rating=(TABLE["rating"] > 2).astype(int)))["rating"]) == {0}


def test_a_wide_brokers_accounts_do_about_two_jobs():
    rows = written("wide-broker")
    assert 2 <= len(rows) / rows["user"].nunique() <= 2.5
    assert rows.groupby("item")["timestamp"].agg(np.ptp).max() <= 1.25 * 14 * DAY
    assert 80 <= written("wide-broker", size=100)["user"].nunique() <= 100


def test_hired_accounts_rate_during_a_visit_of_their_own():
    rows = written("hired")
    both = rows.merge(TABLE, on="user", suffixes=("", "_own"))
    assert (both["timestamp"] - both["timestamp_own"]).between(0, 600).groupby(both["user"]).any().all()
    assert (rows["timestamp"] >= rows["item"].map(ITEMS["first"])).all()


def test_a_launch_comes_before_the_first_real_rating_from_accounts_that_existed():
    rows = written("launch")
    lead = (rows["item"].map(ITEMS["first"]) - rows["timestamp"]) / DAY
    assert lead.min() >= 0
    assert lead.groupby(rows["item"]).max().between(7, 1.25 * 14).all()
    assert (rows["user"].map(TABLE.groupby("user")["timestamp"].min()) <= rows["timestamp"]).all()


@pytest.mark.parametrize("name", ["wide-broker", "hired", "launch"])
def test_a_full_table_has_nobody_to_hire(name):
    user, item = np.divmod(np.arange(300), 10)
    full = pd.DataFrame({"user": user, "item": item, "rating": 1 + (user + item) % 5})
    with pytest.raises(InputError, match="has rated them already"):
        inject(full, attack=name)


@pytest.mark.parametrize("seed", range(3))
def test_a_sale_multiplies_all_traffic_and_moves_no_opinion(seed):
    rows = written("sale", seed=seed)
    start, end = rows["timestamp"].agg(["min", "max"])
    around = TABLE["timestamp"].between(start - 14 * DAY, end + 14 * DAY).sum()
    assert 2 <= (end - start) / DAY <= 3.75
    assert 2 <= len(rows) / (end - start) / (around / (end - start + 28 * DAY)) <= 5
    assert rows["item"].value_counts().max() < 0.1 * len(rows)
    assert rows["user"].drop_duplicates().isin(TABLE["user"]).mean() == pytest.approx(0.5, abs=0.1)
    assert rows["rating"].mean() == pytest.approx(rows["item"].map(ITEMS["mean"]).mean(), abs=0.2)
    assert (rows["timestamp"] >= rows["item"].map(ITEMS["first"])).all()


def test_evaluate_measures_them():
    runs = evaluate(TABLE, detectors=lambda ratings: [], attacks=[*CAREFUL_ATTACKS, "sale"], seeds=1).runs
    runs = runs.set_index("attack")
    assert (runs.loc[list(CAREFUL_ATTACKS), "mean_shift_attacked"] > 0.3).all()
    assert (runs.loc[list(CAREFUL_ATTACKS), "shift_removed"] == 0).all()
    assert runs["direction"]["smear"] == "nuke"
    assert runs["innocent_ratings_kept"]["sale"] == 1
