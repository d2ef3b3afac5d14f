"""A finding says no more than its evidence shows."""

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.evaluation import inject

DAY, PAIR = 86_400, ["user", "item"]


def newcomers(items, rating, start, seed):
    """One account for each of `items`, within three days."""
    times = start + np.random.default_rng(seed).integers(3 * DAY, size=len(items))
    return pd.DataFrame(
        {"user": 10**6 + np.arange(len(items)), "item": items, "rating": rating, "timestamp": times}
    )


@pytest.mark.parametrize(
    ("name", "kind"), [("farm", "fake accounts"), ("broker", "bought ratings"), ("bomb", "surge")]
)
def test_each_kind_needs_its_own_evidence(shop, name, kind):
    result = sg.detect(inject(shop, attack=name, seed=60).ratings)
    assert set(result.campaigns["kind"]) == {kind}
    assert result.campaigns["probability"].between(0.25, 1).all()
    assert result.accounts["flagged"].any() == (kind == "fake accounts")
    assert result.summary()["verdict"] == ("contested" if kind == "surge" else "attack")


def test_a_protest_of_newcomers_and_regulars_accuses_nobody(shop):
    item = shop.groupby("item")["rating"].agg(["size", "mean"]).query("size > 200")["mean"].idxmax()
    protest = newcomers([item] * 300, 1, int(shop["timestamp"].median()), 61)
    protest.loc[:99, "user"] = np.setdiff1d(shop["user"], shop["user"][shop["item"] == item])[:100]
    result = sg.detect(pd.concat([shop, protest]))
    assert result.campaigns[["item", "direction", "kind"]].to_numpy().tolist() == [[item, "nuke", "surge"]]
    assert not result.accounts["flagged"].any()
    assert len(result.clean().merge(protest)) < 15
    assert result.accounts["score"].max() < 0.5


@pytest.mark.parametrize("count", [20, 150])
def test_attacks_do_not_become_the_norm_by_being_many(shop, count):
    items = (
        shop.groupby("item")["rating"].agg(["size", "mean"]).query("8 <= size <= 80").nlargest(count, "mean")
    )
    wave = newcomers(np.repeat(items.index, 30), 1, int(shop["timestamp"].median()), 62)
    clean = sg.detect(pd.concat([shop, wave])).clean()
    assert len(clean.merge(wave)) < 0.1 * len(wave)
    assert len(clean.merge(shop)) > len(shop) - 0.2 * len(wave)


@pytest.mark.parametrize("table", ["shop", "movielens"])
def test_a_sale_on_the_whole_site_is_harmless(request, table):
    ratings = inject(request.getfixturevalue(table), attack="sale", seed=63).ratings
    assert sg.detect(ratings).summary()["verdict"] == "no attack"


@pytest.mark.parametrize("seed", range(3))
def test_camps_of_voters_are_taste(seed):
    rng = np.random.default_rng(seed)
    camp, joined = rng.random(600) < 0.3, rng.uniform(0, 30 * DAY, 600)
    joined[camp] = 20 * DAY + joined[camp] / 15  # A link went round among the smaller camp.
    lean = np.where(camp, -1, 1)[:, None] * rng.normal(0, 1.5, 60) + rng.normal(0, 0.7, (600, 60))
    user, item = np.nonzero(rng.random(lean.shape) < rng.uniform(0.1, 0.9, (600, 1)))
    votes = {"user": user, "item": item, "rating": np.rint(lean[user, item]).clip(-1, 1)}
    times = 1_500_000_000 + joined[user] + rng.uniform(0, 900, len(user))
    assert sg.detect(pd.DataFrame(votes).assign(timestamp=times.round())).summary()["verdict"] == "no attack"


def test_old_findings_stay_put_as_the_log_grows(shop):
    ratings = inject(shop, attack="farm", seed=64).ratings
    last = ratings["timestamp"].max()
    settled = ratings.groupby("user")["timestamp"].max().loc[lambda time: time < last - 40 * DAY].index
    nights = [sg.detect(ratings[ratings["timestamp"] <= last - days * DAY]) for days in range(4)]
    scores = np.array([night.accounts.set_index("user")["score"][settled] for night in nights])
    assert (scores > 0.9).sum(axis=1).min() > 30
    assert np.count_nonzero(np.ptp(scores, axis=0) > 0.5) <= 2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_protest_is_a_surge_and_a_real_launch_is_nothing(public):
    result = sg.detect(public / "steam-2015/ratings.csv.gz")
    kinds = result.campaigns.groupby("item")["kind"].agg(set)
    assert kinds["72850"] == {"surge"}
    assert "287700" not in kinds
    assert not result.accounts["flagged"].any()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["polis-brexit", "polis-taxes", "polis-uber", "polis-climate", "wiki-elections"]
)
def test_real_voters_are_not_accused_and_events_are_few(public, name):
    ratings = sg.read_ratings(public / name / "ratings.csv.gz")
    result = sg.detect(ratings)
    assert not result.accounts["flagged"].any()
    assert len(result.events) <= 0.15 * ratings["item"].nunique()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_onboarding_accuses_nobody_where_nearly_all_thumbs_are_up(public):
    event = inject(public / "steam-reviews/ratings.csv.gz", attack="onboarding", seed=100)
    assert sg.detect(event.ratings).summary()["flagged"] == 0
