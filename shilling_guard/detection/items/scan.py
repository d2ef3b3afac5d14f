"""One pass over the items, which finds the periods in which some source's extreme ratings came thickly."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.detection.accounts.sources import ANYONE
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, N_GRADES, grade_of
from shilling_guard.detection.items.clock import Clock
from shilling_guard.detection.ratings import Ratings, joined

LEAST_RATINGS = 4  # in a window
_RISES = (2.5, 10.0, 60.0, 500.0)  # over the item's own rate; each is sought by a cumulative sum of its own
_SWING = 0.85  # the share within the band that is sought where only the values change
_LEAST_GAIN = 3.0  # in log likelihood; a lesser window is never worth weighing
_LULL = 12.0  # A window ends where it has lost this much, so that two bursts are not taken for one.
_NEIGHBOURS = 6  # ratings on either side, at least, that show an item's rate at the time


class Windows(NamedTuple):
    """One row a hypothesis: that this source added ratings within this band to this item, in this period."""

    item: Ints
    band: Ints
    source: Ints
    start: Floats  # NaN for the item's whole life, as are the next three
    end: Floats
    expected: Floats  # ratings, going by the item's rate before and after
    age: Floats  # the time from the item's first rating to the period
    ratings: Floats  # in the period
    in_band: Floats
    theirs: Floats  # the source's
    theirs_in_band: Floats

    def where(self, kept: Bools | Ints) -> "Windows":
        fields: list[Any] = [field[kept] for field in self]
        return Windows(*fields)

    @property
    def dated(self) -> Bools:
        return ~np.isnan(self.start)

    @property
    def debut(self) -> Bools:
        """Whether the period is, or soon follows, the item's first."""
        return self.age <= (self.end - self.start) / 2


class Scan(NamedTuple):
    items: Ints  # those with enough ratings, rising
    sources: Ints  # ANYONE first
    counts: Floats  # items x sources x grades
    windows: Windows


def scan_items(
    columns: Columns, clock: Clock, bands: Ints, mark: Callable[[Ratings], Ints], sources: Ints
) -> Scan:
    """The windows of these sources: each item's whole life, and its periods."""
    counted = np.union1d(ANYONE, sources)

    def rows(ratings: Ratings) -> tuple[Any, ...]:
        items, first, sizes = np.unique(ratings.item, return_index=True, return_counts=True)
        enough = sizes > LEAST_RATINGS
        items, first, sizes = items[enough], first[enough], sizes[enough]
        grade, marks = grade_of(ratings.value), mark(ratings).astype(np.int32) | 1 << ANYONE
        counts = count_marks(first, first + sizes, grade, marks, counted)
        dated = np.r_[0, np.cumsum(~np.isnan(ratings.time) & bool(len(clock.ticks)))]
        spans = first, first + dated[first + sizes] - dated[first]
        opens, closes = clock.around(ratings.time)
        found = find_periods(
            *spans, grade, marks, ratings.time, opens, closes, len(clock.ticks) + 1.0, BANDS, bands, sources
        )
        row, band, source = found[:, :3].astype(np.intp).T
        return (items, counts), (items[row], band, source, *found[:, 3:].T)

    (items, counts), periods = (
        _in_order(joined(parts)) for parts in zip(*columns.by_item(rows), strict=True)
    )
    lives = _lives(items, counts, counted, bands)
    windows = Windows(*joined([lives.where(np.isin(lives.source, sources)), periods]))
    return Scan(items, counted, counts, windows)


def _in_order(fields: list[Any]) -> list[Any]:
    order = np.argsort(fields[0], kind="stable")
    return [field[order] for field in fields]


def _lives(items: Ints, counts: Floats, sources: Ints, bands: Ints) -> Windows:
    in_band, total = counts @ BANDS[bands].T.astype(np.float32), counts.sum(axis=2)
    row, source, band = np.nonzero(in_band >= LEAST_RATINGS)
    undated = [np.full(len(row), np.nan)] * 4
    tallies = total[row, 0], in_band[row, 0, band], total[row, source], in_band[row, source, band]
    fields: list[Any] = [*undated, *(tally.astype(np.float64) for tally in tallies)]
    return Windows(items[row], bands[band], sources[source], *fields)


@kernel
def count_marks(first: Ints, last: Ints, grade: Ints, marks: Ints, sources: Ints) -> Floats:
    counts = np.zeros((len(first), len(sources), N_GRADES), np.float32)
    for row in range(len(first)):
        for cell in range(first[row], last[row]):
            for k in range(len(sources)):
                counts[row, k, grade[cell]] += marks[cell] >> sources[k] & 1
    return counts


@kernel
def best_runs(gain: float, cost: Floats, together: Bools) -> list[tuple[int, int]]:
    """The first and last event of each best run, where event k gains, and costs `cost[k]` to reach.

    A run is not cut between events that came `together`.
    """
    runs, first = [(0, 0)][:0], 0
    while first < len(cost):
        worth, best, last = gain, gain, first
        for k in range(first + 1, len(cost)):
            worth -= cost[k]
            if worth <= max(0.0, best - _LULL) and not together[k]:
                break
            worth += gain
            if worth > best:
                best, last = worth, k
        if best > _LEAST_GAIN and last - first + 1 >= LEAST_RATINGS:
            runs.append((first, last))
        first = last + 1
    return runs


@kernel
def find_periods(
    first: Ints,
    last: Ints,
    grade: Ints,
    marks: Ints,
    time: Floats,
    opens: Floats,
    closes: Floats,
    now: float,
    all_bands: Bools,
    bands: Ints,
    sources: Ints,
) -> Floats:
    """The fields of `Windows`, with the item's row. `opens`, `closes` and `now` are readings of the clock."""
    found = [(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    chosen = np.empty(len(grade), np.int64)
    for row in range(len(first)):
        born, gone = first[row], last[row]
        for source in sources:
            for band in bands:
                count = 0
                for cell in range(born, gone):
                    chosen[count] = cell
                    count += marks[cell] >> source & all_bands[band, grade[cell]]
                if count < LEAST_RATINGS:
                    continue
                cells, waits, between = chosen[:count], np.zeros(count), np.zeros(count)
                together, rate = np.zeros(count, np.bool_), count / (now - opens[born])
                for k in range(1, count):
                    waits[k] = rate * (closes[cells[k]] - closes[cells[k - 1]])
                    between[k], together[k] = (
                        cells[k] - cells[k - 1] - 1,
                        time[cells[k]] == time[cells[k - 1]],
                    )
                runs, share = [(0, 0)][:0], count / (gone - born)
                for rise in _RISES:
                    runs += best_runs(np.log(rise), (rise - 1) * waits, together)
                if source == ANYONE and share < _SWING:
                    runs += best_runs(
                        np.log(_SWING / share), np.log((1 - share) / (1 - _SWING)) * between, together
                    )
                for number, run in enumerate(runs):
                    if run in runs[:number]:
                        continue
                    start, stop = cells[run[0]], cells[run[1]] + 1
                    while start > born and time[start - 1] == time[start]:
                        start -= 1
                    while stop < gone and time[stop] == time[stop - 1]:
                        stop += 1
                    in_band, theirs, both = 0.0, 0.0, 0.0
                    for cell in range(start, stop):
                        inside, marked = all_bands[band, grade[cell]], marks[cell] >> source & 1
                        in_band, theirs, both = in_band + inside, theirs + marked, both + inside * marked
                    expected = _expected(opens[born:gone], closes[born:gone], now, start - born, stop - born)
                    place = float(row), float(band), float(source), time[start], time[stop - 1]
                    found.append(
                        (
                            *place,
                            expected,
                            time[start] - time[born],
                            float(stop - start),
                            in_band,
                            theirs,
                            both,
                        )
                    )
    out = np.empty((len(found), 11))
    for number, fields in enumerate(found):
        for k in range(11):
            out[number, k] = fields[k]
    return out


@kernel
def _expected(opens: Floats, closes: Floats, now: float, start: int, stop: int) -> float:
    """By the item's rate around the period, or over its life if that is higher: a trend is no burst."""
    count, length = stop - start, closes[stop - 1] - opens[start]
    usual_wait = (now - opens[0] - length + 1) / (len(opens) - count + 1)
    near = max(_NEIGHBOURS, count // 2)
    before, after = min(near, start), min(near, len(opens) - stop)
    until = closes[stop + after - 1] if after == near else now
    earlier = before / (opens[start] - opens[start - before] + usual_wait)
    later = after / (until - closes[stop - 1] + usual_wait)
    rate = max(
        1 / usual_wait, np.sqrt(earlier * later) if min(before, after) >= _NEIGHBOURS else max(earlier, later)
    )
    # A period that begins and ends on a rating is shorter than the one that gave rise to them.
    return min(rate * length * (count + 1) / (count - 1), count)
