"""Which values are off the scale of the rest, and which are its rare ends."""

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.tables.loading import load_table

STARS = {1: 529, 2: 2391, 3: 5359, 4: 5060, 5: 2285}
HALVES = {1: 280, 1.5: 180, 2: 750, 2.5: 550, 3: 2000, 3.5: 1300, 4: 2700, 4.5: 850, 5: 1300}
TENS = {2: 110, 3: 180, 4: 340, 5: 670, 6: 1300, 7: 2200, 8: 2400, 9: 1400, 10: 1240}
JOKES = dict.fromkeys((np.arange(-199, 186) / 20).tolist(), 30) | {9.42: 2, 9.56: 2, 9.9: 1}
TRUST = {-10: 240, -9: 2, -6: 1, -2: 18, -1: 60, 1: 2000, 2: 550, 3: 250, 5: 120, 9: 10, 10: 70}


def table_of(tally, name="rating"):
    values = np.repeat(list(tally), list(tally.values())).astype(float)
    rows = np.arange(len(values))
    return pd.DataFrame({"user": rows // 7 + 1, "item": rows % 7, name: values})


@pytest.mark.parametrize(
    ("bulk", "strays"),
    [
        *((STARS, {value: 1}) for value in (6, 7, 8, 9, 10, 45, 55, 99, 0, -1, -3, 0.5, 3.5, 3.7, np.pi)),
        (STARS, {6: 1, 7: 12, 45: 2, 1e9: 1, 0: 3, -3: 1, 2.5: 1, 3.7: 2}),
        (STARS | {1: 3}, {-3: 1}),
        *((HALVES | {0.5: 2}, {value: 1}) for value in (5.5, 7, 35, -3, 3.25)),
        *((TENS | {0: 1, 1: 2}, {value: 1}) for value in (11, 15, 77, -3, 7.5)),
        *(({0: 600, 1: 9000}, {value: 1}) for value in (2, 5, -1, 0.5)),
        *(({-1: 600, 1: 9000}, {value: 1}) for value in (2, 5, -3, 0)),
        ({0: 3, 1: 9000}, {7: 1}),
        ({1: 9000}, {7: 1}),
        *((JOKES, {value: 1}) for value in (15, 55, -14)),
        (TRUST, {20: 1, -100: 1}),
        (dict.fromkeys(STARS, 4), {55: 1}),
    ],
)
def test_strays_are_named_and_leave_the_scale_alone(bulk, strays):
    table, without = load_table(table_of(strays | bulk)), load_table(table_of(bulk))
    assert (table.scale, table.scale.doubtful) == (without.scale, without.scale.doubtful)
    assert (table.scale.low, table.scale.high) == (min(bulk), max(bulk))
    assert table.reading.kind == without.reading.kind
    assert table.reading.skipped == {"stray": sum(strays.values())}
    (warning,) = table.reading.warnings
    assert all(f"the rating {value:g}" in warning for value in strays)


@pytest.mark.parametrize(
    "tally",
    [
        STARS | {1: 1},
        {1: 1, 4: 3000, 5: 9000},
        STARS | {5: 1},
        {1: 900, 3: 1, 5: 9000},
        {1: 2, 2: 1, 5: 9000},
        HALVES | {0.5: 1},
        TENS | {0: 1, 1: 1},
        STARS | {6: 900, 7: 1},
        {0: 1, 1: 9000},
        {-1: 1, 1: 9000},
        {0: 9000, 1: 1},
        JOKES,
        TRUST,
        dict.fromkeys(range(40, 101), 100) | {0: 1},
        STARS | {1.5: 1, 3.5: 2, 4.5: 2},
        STARS | dict.fromkeys(np.linspace(2.22, 3.94, 20).tolist(), 1),
        STARS | {7: 200},
        {1: 1, 2: 1, 55: 1},
    ],
)
def test_a_rare_end_or_a_finer_step_is_no_stray(tally):
    table = load_table(table_of(tally))
    assert (table.scale.low, table.scale.high) == (min(tally), max(tally))
    assert not table.reading.skipped


@pytest.mark.parametrize(("mean", "digits"), [(0, 9), (0, 2), (3.5, 2)])
def test_a_tail_that_thins_out_is_kept_whole(mean, digits):
    values = np.random.default_rng(0).normal(mean, 0.55, 200_000).round(digits)
    table = load_table(table_of(pd.Series([*values, 52]).value_counts().to_dict()))
    assert table.reading.skipped == {"stray": 1}
    assert (table.scale.low, table.scale.high) == (values.min(), values.max())


def test_counts_have_no_strays():
    named = table_of({1: 9000, 2: 900, 3: 200, 40: 1}, "plays")
    plays = np.random.default_rng(0).lognormal(4, 1.5, len(named)).round()
    tailed = named[["user", "item"]].assign(rating=np.r_[plays[1:], 1e9])
    columns = {"rating": "plays"}
    read = sg.read_ratings(named, columns=columns)
    for table in (load_table(named, columns=columns), load_table(read), load_table(tailed)):
        assert table.scale.high >= 40
        assert len(table.ratings) == len(named)


def test_a_stated_scale_takes_or_refuses_each_value():
    frame = table_of({7: 1, 3.5: 1} | STARS)
    assert len(load_table(frame, scale=(1, 10, 1)).ratings) == len(frame)
    assert len(load_table(sg.read_ratings(frame, scale=(1, 10))).ratings) == len(frame)
    with pytest.raises(sg.InputError, match="row '0': the rating 7 is outside the scale of 1 to 5"):
        load_table(frame, scale=(1, 5))


def test_strays_beside_a_number_that_means_unrated(save, read):
    found = read(save(table_of({7: 1, 99: 5000} | STARS).to_csv(index=False)))
    assert found.reading.skipped == {"unrated": 5000, "stray": 1}
    found = read(table_of({7: 1, 0: 5000} | STARS))
    assert found.reading.skipped == {"stray": 1}
    assert found.warned("--unrated 0")


def test_the_warning_is_short_and_shows_each_value(read):
    (warning,) = read(table_of({7: 30, 45: 1} | STARS)).reading.warnings
    assert warning.startswith("The frame, row '0': the rating 7; The frame, row '30': the rating 45; ")
    assert "and 23 more." in warning


def test_read_ratings_keeps_strays_in_their_places():
    frame = table_of(STARS).assign(timestamp=1_700_000_000)
    frame.loc[[5, 900], "rating"] = 7, np.nan
    with pytest.warns(UserWarning, match="row '5': the rating 7"):
        read = sg.read_ratings(frame)
    pd.testing.assert_frame_equal(read, frame.dropna().reset_index(drop=True))
