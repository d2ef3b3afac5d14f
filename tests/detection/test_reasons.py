"""Each statement on an account, a campaign or an event is counted again from the table."""

import re

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.evaluation import inject
from tests.detection.clerk import Clerk

EVENT = (
    r"(?:all|([\d,]+)) of its ([\d,]+) ratings came within (?:([\d,]+) of its )?([\d,]+) days?"
    r"(?:; their mean is ([\d.]+), against ([\d.]+) for the others)?"
)


def recount_reasons(ratings, result):
    """Gives the kinds of statement that it met."""
    clerk, said = Clerk(ratings, result), result.accounts.query("reason != 'no sign of a campaign'")
    for row in pd.concat([said[:60], said[60 :: len(said) // 30 + 1]]).itertuples():
        clerk.check(row.user, row.reason)
    return clerk.seen


def recount_campaigns(ratings, result):
    aside = result.anomalies.dropna(subset="campaign")[["user", "item", "campaign"]]
    rows = ratings[ratings["item"].isin(result.campaigns["item"])].merge(aside, how="left")
    rows["flagged"] = rows["user"].isin(result.accounts.query("flagged")["user"])
    for target in result.campaigns.itertuples():
        own = rows[rows["item"] == target.item]
        kept = own[own["campaign"].isna() & ~own["flagged"]]
        assert target.mean_with == pytest.approx(own["rating"].mean(), abs=1e-4)
        assert target.mean_without == pytest.approx(kept["rating"].mean(), abs=1e-4, nan_ok=True)
        if not own["flagged"].any():
            times = pd.to_datetime(own["timestamp"][own["campaign"] == target.campaign], unit="s")
            assert (target.accounts, target.start, target.end) == (len(times), times.min(), times.max())


def recount_events(ratings, result):
    span, by_item = np.ptp(ratings["rating"]), ratings.groupby("item")
    for event in result.events.itertuples():
        own = by_item.get_group(event.item)
        time = pd.to_datetime(own["timestamp"], unit="s")
        within = time.between(event.start, event.end)
        means = [own["rating"][within].mean(), own["rating"][~within].mean()]
        assert event.ratings == within.sum()
        assert [event.mean_during, event.mean_outside] == pytest.approx(means, abs=1e-4, nan_ok=True)
        gap = (means[0] - means[1]) / span
        if abs(gap) != pytest.approx(0.05):
            assert event.direction == ("push" if gap > 0.05 else "nuke" if gap < -0.05 else "neither")

        said = [float(word.replace(",", "")) for word in re.fullmatch(EVENT, event.reason).groups() if word]
        length, life = ((part.max().date() - part.min().date()).days + 1 for part in (time[within], time))
        true = [len(own), length] if within.all() else [within.sum(), len(own), length, life, *means]
        assert said == pytest.approx(true, abs=0.0051), event.reason


@pytest.mark.parametrize(
    ("table", "name", "kinds"),
    [
        ("movielens", "random", {"act", "history", "obscurity"}),
        ("movielens", "copy", {"neighbour"}),
        ("movielens", "love-hate", {"ends"}),
        ("movielens", "broker", {"period", "company"}),
        ("shop", "bomb", {"period", "history"}),
    ],
)
def test_what_is_said_of_an_attack_can_be_counted_again(request, table, name, kinds):
    ratings = inject(request.getfixturevalue(table), attack=name, seed=8).ratings
    result = sg.detect(ratings)
    recount_campaigns(ratings, result)
    recount_events(ratings, result)
    assert recount_reasons(ratings, result) >= kinds


def test_what_is_said_of_harmless_events_can_be_counted_again(movielens):
    ratings = movielens
    for name in ("hit", "defect", "onboarding", "club"):
        ratings = inject(ratings, attack=name, seed=8).ratings
    result = sg.detect(ratings)
    assert len(result.events) > 0
    recount_events(ratings, result)


@pytest.mark.parametrize(
    ("name", "directions"),
    [
        ("steam-2015", {244160: "push", 330210: "push", 313010: "neither"}),
        ("steam-january-2025", {444200: "nuke", 504370: "neither"}),
    ],
)
def test_what_is_said_of_steam_can_be_counted_again(public, name, directions):
    ratings = pd.read_csv(public / name / "ratings.csv.gz", usecols=["user", "item", "rating", "timestamp"])
    result = sg.detect(ratings)
    assert len(result.events) > 0
    recount_events(ratings, result)
    recount_campaigns(ratings, result)
    assert recount_reasons(ratings, result) >= (
        {"act", "period", "history"} if name == "steam-2015" else set()
    )
    # These are easy to misdescribe: a rush at the usual mean, or a large gap on few ratings.
    for found in (result.events, result.campaigns):
        listed = found[found["item"].isin(list(directions))]
        assert listed["direction"].tolist() == listed["item"].map(directions).tolist()
