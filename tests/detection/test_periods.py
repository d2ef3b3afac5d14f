"""Decisions on periods."""

import datetime

import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.tables.decisions import read_decisions

DAY, FIRST = 86_400, 1_559_347_200  # 2019-06-01


@pytest.fixture(scope="module")
def item(shop):
    return shop["item"].value_counts().index[8]


@pytest.fixture(scope="module")
def protest(shop, item):
    """150 newcomers give one star, evenly over the first three days of June."""
    angry = {"user": range(10**6, 10**6 + 150), "item": item, "rating": 1}
    return pd.concat(
        [shop, pd.DataFrame(angry).assign(timestamp=range(FIRST, FIRST + 3 * DAY, 1728))], ignore_index=True
    )


def period(item, word, start="2019-06-01", end="2019-06-03"):
    return pd.DataFrame({"item": [item], "start": start, "end": end, "decision": word})


def lost(ratings, result):
    return ratings.drop(result.clean().index)


def test_a_genuine_period_keeps_its_ratings_and_no_others(protest, item):
    assert sg.detect(protest).summary()["verdict"] == "contested"
    result = sg.detect(protest, decisions=period(item, "genuine"))
    assert (result.summary()["verdict"], result.summary()["cleared"], len(lost(protest, result))) == (
        "no attack",
        0,
        0,
    )
    assert result.clean(mode="weigh")["weight"].tail(150).eq(1).all()
    gone = lost(protest, sg.detect(protest, decisions=period(item, "genuine", end="2019-06-02")))
    assert (gone["timestamp"].min() >= FIRST + 2 * DAY, len(gone) >= 45) == (True, True)


@pytest.mark.parametrize("size", [None, 150], ids=["with a finding", "in a table too small to judge"])
def test_a_fake_period_loses_those_in_its_direction_and_flags_nobody(protest, item, size):
    ratings = protest if size is None else protest[protest["item"] == item]
    with pytest.warns(UserWarning, match="The decisions name 1 item|too small"):
        result = sg.detect(
            ratings, decisions=pd.concat([period(item, "fake", "2019-05-01"), period("gone", "fake")])
        )
    inside = ratings[
        (ratings["item"] == item) & ratings["timestamp"].between(FIRST - 31 * DAY, FIRST + 3 * DAY - 1)
    ]
    assert inside["rating"].max() == 5
    assert lost(ratings, result).equals(inside[inside["rating"] < 3])
    assert (result.campaigns["kind"].tolist(), result.summary()["flagged"]) == (["surge"], 0)
    assert result.clean(mode="weigh")["weight"][inside.index].eq(0).equals(inside["rating"] < 3)


def test_they_stand_beside_decisions_on_accounts_and_last_in_a_saved_guard(protest, shop, item, tmp_path):
    both = pd.concat([period(item, "fake"), pd.DataFrame({"user": [str(10**6)], "decision": "genuine"})])
    both.to_csv(tmp_path / "decisions.csv", index=False)
    sg.ShillingGuard(decisions=tmp_path / "decisions.csv").fit(
        shop.assign(user=shop["user"].replace(0, 10**6))
    ).save(tmp_path / "g")
    guard, batch = sg.ShillingGuard.load(tmp_path / "g"), protest.tail(150).head(3)
    assert guard.detect(batch).clean()["user"].tolist() == [10**6]
    guard.set_params(decisions=period(item, "genuine")).save(tmp_path / "g")
    assert len(sg.ShillingGuard.load(tmp_path / "g").detect(protest.tail(150)).clean()) == 150


@pytest.mark.parametrize(
    ("end", "seconds"),
    [
        *(
            (day, 3 * DAY - 0.001)
            for day in ("2019-06-03", "3 June 2019", datetime.date(2019, 6, 3), pd.Timestamp("2019-06-03"))
        ),
        ("2019-06-03 00:00:00", 2 * DAY),
        ("2019-06-03T14:00:00+02:00", 2.5 * DAY),
        (FIRST + 5, 5),
        (None, float("inf")),
    ],
)
def test_a_date_with_no_time_includes_its_whole_day(end, seconds):
    decisions = read_decisions(period(7, "Fake", end=end))
    assert decisions.periods[0][:3] == ("7", FIRST, pytest.approx(FIRST + seconds, abs=1e-4))
    assert read_decisions(decisions.as_words()) == decisions


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (period(7, "fake", "01/06/2019", "03/06/2019"), "may be day-first. Write dates as in 2024-01-31"),
        (period(7, "fake", end="soon"), "'soon' cannot be read. Write dates"),
        (period(7, "fake", end="2019-05-01"), "before it starts"),
        (pd.concat([period(7, "fake"), period(7, "genuine", "2019-06-03")]), "both genuine and fake"),
        (period(7, "fake").drop(columns="end"), "item, start, end and decision"),
    ],
)
def test_an_unclear_period_is_refused(table, message):
    with pytest.raises(sg.InputError, match=message):
        read_decisions(table)
