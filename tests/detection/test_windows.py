"""The kernels that find and weigh windows, each against a plain calculation."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln

from shilling_guard.core.observed import Observed
from shilling_guard.detection.candidates.windows import overlapping
from shilling_guard.detection.grades import BAND_BITS, BANDS, N_GRADES
from shilling_guard.detection.ratings import pauses
from shilling_guard.detection.windows import likelihood, periods
from shilling_guard.detection.windows.clock import Clock
from shilling_guard.detection.windows.periods import expected_counts, find_periods, tally
from shilling_guard.detection.windows.scan import Windows, count_marks
from shilling_guard.detection.windows.sources import ANYONE

TOP = 0  # the band of the highest rating


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


def test_a_pause_is_the_time_to_the_accounts_nearest_other_rating(rng):
    starts = np.r_[0, np.cumsum(rng.integers(0, 6, 30))]
    time = np.where(rng.random(starts[-1]) < 0.03, np.nan, rng.integers(0, 50, starts[-1]))
    found = pauses(Observed(starts, time, time, time, 1))
    for own, pause in zip(*(np.split(each, starts[1:-1]) for each in (time, found)), strict=True):
        gaps = np.abs(own[:, None] - own) + np.diag(np.full(len(own), np.inf))
        known = len(own) > 1 and not np.isnan(own).any()
        assert pause.tolist() == (gaps.min(axis=1).tolist() if known else [0] * len(own))


def test_marks_are_counted_by_grade_and_by_period(rng):
    grade, marks = rng.integers(0, N_GRADES, 200), rng.integers(0, 32, 200)
    start = rng.integers(0, 150, 12)
    stop, source, band = (
        start + rng.integers(1, 50, 12),
        rng.integers(0, 5, 12),
        rng.integers(0, 6, 12),
    )
    counts, tallies = (
        count_marks(start, stop, grade, marks, source),
        tally(BAND_BITS[grade], marks, band, source, start, stop).T,
    )
    for row, cells in enumerate(map(slice, start, stop)):
        theirs, inside = marks[cells] & 2 ** source[row] > 0, BANDS[band[row], grade[cells]]
        assert counts[row, row].tolist() == np.bincount(grade[cells][theirs], minlength=N_GRADES).tolist()
        assert tallies[row].tolist() == [len(theirs), inside.sum(), theirs.sum(), (inside & theirs).sum()]


def test_the_best_of_all_stretches_is_among_the_periods(rng):
    waits = rng.exponential(3, 60)
    waits[20:35] /= 10
    time, rise = np.cumsum(waits), periods._RISES[0]

    def worth(run):
        return (run[1] - run[0]) * np.log(rise) - (rise - 1) * 60 / time[-1] * np.ptp(time[slice(*run)])

    cells, case = (
        (np.ones(60, np.int8), np.ones(60, np.int32), time, time),
        np.array([[0], [60], [TOP], [ANYONE]]),
    )
    found = list(zip(*find_periods(cells, *case, time[-1:])[1:], strict=True))
    assert max(((a, b) for a in range(60) for b in range(a + 1, 61)), key=worth) in found
    assert len(set(found)) == len(found)


def test_a_burst_is_found_with_its_edges_and_the_ratings_that_were_due(rng):
    time = np.sort(np.r_[np.arange(100) * 100.0, 5020 + rng.uniform(0, 10, 20)])
    burst = np.flatnonzero(time % 100 > 0)
    grade = np.where(np.isin(np.arange(120), burst), N_GRADES - 1, rng.integers(0, N_GRADES, 120))
    grade[[burst[0] - 1, burst[-1] + 1]] = 0
    life, clock = (np.array([0]), np.array([120])), Clock(np.arange(0, 10_000, 0.1), day=2.0)
    marks = np.full(120, 1 << ANYONE)
    cells = BAND_BITS[grade], marks, time, time + 1
    found = find_periods(cells, *life, np.array([TOP]), np.array([ANYONE]), np.array([10_000.0]))
    assert (0, burst[0], burst[-1] + 1) in zip(*found, strict=True)
    due = expected_counts(clock, time, *life, burst[:1], burst[-1:] + 1)
    assert due == pytest.approx((np.ptp(time[burst]) + 2) / 100, rel=0.3)


def test_the_nulls_are_the_distributions_that_they_are_said_to_be(rng):
    share, worth, expected, counts = (
        rng.uniform(0.1, 0.9),
        rng.uniform(1, 30),
        rng.uniform(1, 9),
        np.arange(21),
    )
    by_source = likelihood.log_beta_binomial(counts, 20, share, worth)
    assert np.allclose(by_source, stats.betabinom.logpmf(counts, 20, worth * share, worth * (1 - share)))
    volume = np.exp(likelihood.log_arrivals(np.arange(2000.0), np.zeros(2000), expected, share, 0))
    assert np.average(np.arange(2000), weights=volume) == pytest.approx(expected, rel=1e-3)


def test_the_beta_binomial_holds_for_parts_of_ratings_and_at_any_size(rng):
    total, worth = 10 ** rng.uniform(-2, 5, (2, 500))
    hits, share = total * rng.choice([0, 0.01, 0.5, 1], 500), rng.uniform(1e-4, 1 - 1e-4, 500)
    a, b = worth * share, worth * (1 - share)
    ways = -np.log(total + 1) - betaln(hits + 1, total - hits + 1)
    plain = ways + betaln(a + hits, b + total - hits) - betaln(a, b)
    assert np.allclose(likelihood.log_beta_binomial(hits, total, share, worth), plain, rtol=0, atol=1e-8)


def test_the_evidence_is_a_sum_over_how_many_ratings_were_added(rng):
    """`weigh` tries a few shares. This tries every count."""
    n, hits, expected, agree, known = (
        30,
        int(rng.integers(22, 30)),
        rng.uniform(2, 8),
        rng.uniform(0.1, 0.4),
        15,
    )

    def organic(added):
        shape, tail = likelihood.VOLUME_SHAPE, likelihood._VOLUME_TAIL
        volume = stats.betanbinom.pmf(n - added, shape, tail, expected * (tail - 1) / shape)
        return volume * stats.betabinom.pmf(hits - added, n - added, known * agree, known * (1 - agree))

    added = np.arange(1, hits + 1)
    weights = np.exp(likelihood.log_prior(added)) * organic(added) / organic(0)
    facts = np.array([[n, hits, n, hits, expected, 1, 0, agree, known, 15, 0]], float)
    _, _, total, likely, _ = likelihood.weigh(facts.T, True)[:, 0]
    assert total == pytest.approx(np.log(weights.sum()), abs=1)
    assert likely == pytest.approx(np.average(added, weights=weights), abs=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_each_window_joins_the_best_chief_that_it_meets(seed):
    rng, count = np.random.default_rng(seed), 80
    item, band = rng.integers(4, size=count), rng.choice([0, 2, 3], count)
    start = np.where(rng.random(count) < 0.03, np.nan, rng.uniform(0, 100, count))
    end, evidence = start + rng.uniform(0, 15, count), rng.normal(5, 5, count)
    windows = Windows(item, band, 0 * item, item < 0, start, end, *[evidence] * 5)
    rows, sets = overlapping(windows, evidence, np.arange(count))
    chiefs = rows[np.searchsorted(sets, sets)]

    def meet(a, b):
        same_side = item[a] == item[b] and (band[a] < 3) == (band[b] < 3)
        return same_side and not (start[a] > end[b] or start[b] > end[a])

    plain = {}
    for row in np.argsort(-evidence):
        plain[row] = next((chief for chief in plain if plain[chief] == chief and meet(row, chief)), row)
    assert dict(zip(rows, chiefs, strict=True)) == plain
