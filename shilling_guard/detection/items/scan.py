"""One pass over the items, which finds the periods in which some source's extreme ratings came thickly."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import spans, starts_of
from shilling_guard.detection.accounts.sources import ANYONE
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BAND_BITS, BANDS, N_GRADES, grade_of
from shilling_guard.detection.items.clock import Clock
from shilling_guard.detection.items.periods import LEAST_RATINGS, expected_counts, find_periods, tally
from shilling_guard.detection.ratings import Ratings, joined

_TAIL_DAYS = 30  # A release has a tail: some other rating follows within this long, or within its own length.


class Windows(NamedTuple):
    """One row a hypothesis: that this source added ratings within this band to this item, in this period."""

    item: Ints
    band: Ints
    source: Ints
    debut: Bools  # whether the period is a release: the item's first, with others coming on after it
    start: Floats  # NaN for the item's whole life, as are the next two
    end: Floats
    expected: Floats  # ratings, going by the item's rate before and after
    ratings: Floats  # in the period
    in_band: Floats
    theirs: Floats  # the source's
    theirs_in_band: Floats

    def where(self, kept: Bools | Ints | slice) -> "Windows":
        fields: list[Any] = [field[kept] for field in self]
        return Windows(*fields)

    def compact(self) -> "Windows":
        """In half the memory: a large table has one for every ten ratings."""
        return self._as(np.int32, np.int8, np.int8, bool, np.float64, np.float64, *[np.float32] * 5)

    def wide(self) -> "Windows":
        return self._as(*[np.intp] * 3, bool, *[np.float64] * 7)

    def _as(self, *types: type) -> "Windows":
        fields: list[Any] = [field.astype(kind, copy=False) for field, kind in zip(self, types, strict=True)]
        return Windows(*fields)

    @property
    def dated(self) -> Bools:
        return ~np.isnan(self.start)


class Scan(NamedTuple):
    items: Ints  # those with enough ratings, rising
    sources: Ints  # ANYONE first
    counts: Floats  # items x sources x grades
    periods: list[Windows]  # in blocks of whole items, in no set order
    bands: Ints
    sought: Ints  # the sources that have windows

    def lives(self, rows: slice) -> Windows:
        """The windows over these items' whole lives."""
        in_band, total = _in_bands(self.counts[rows], self.bands), np.einsum("isg->is", self.counts[rows])
        row, source, band = np.nonzero(
            (in_band >= LEAST_RATINGS) & np.isin(self.sources, self.sought)[:, None]
        )
        undated = [np.zeros(len(row), bool), *[np.full(len(row), np.nan)] * 3]
        tallies = total[row, 0], in_band[row, 0, band], total[row, source], in_band[row, source, band]
        fields: list[Any] = [*undated, *tallies]
        return Windows(self.items[rows][row], self.bands[band], self.sources[source], *fields)


def scan_items(
    columns: Columns, clock: Clock, bands: Ints, mark: Callable[[Ratings], Ints], sources: Ints
) -> Scan:
    """The windows of these sources: each item's whole life, and its periods."""
    counted = np.union1d(ANYONE, sources)

    def rows(ratings: Ratings) -> tuple[Any, ...]:
        edges = np.flatnonzero(np.diff(ratings.item, prepend=-1, append=-2))
        enough = np.diff(edges) > LEAST_RATINGS
        first, last = edges[:-1][enough], edges[1:][enough]
        grade, marks = grade_of(ratings.value), mark(ratings).astype(np.int32) | 1 << ANYONE
        items, counts = ratings.item[first], count_marks(first, last, grade, marks, counted)
        dated = starts_of(~np.isnan(ratings.time) & bool(len(clock.ticks)))
        last = first + dated[last] - dated[first]
        sought = np.isin(counted, sources)[:, None] & (last - first >= LEAST_RATINGS)[:, None, None]
        row, by, within = np.nonzero(sought & (_in_bands(counts, bands) >= LEAST_RATINGS))

        time, in_bands, closes, timed = ratings.time, BAND_BITS[grade], np.zeros(len(grade)), np.unique(row)
        cells = spans(first[timed], (last - first)[timed])
        cells = cells[(marks[cells] & (1 << sources).sum() > 0) & (in_bands[cells] > 0)]
        closes[cells], life = clock.closes(time[cells]), (clock.now - clock.opens(time[first]))[row]
        cases = first[row], last[row], bands[within], counted[by]
        case, start, stop = find_periods((in_bands, marks, time, closes), *cases, life)
        row, (born, gone, band, source) = row[case], (field[case] for field in cases)
        length, lull = time[stop - 1] - time[start], time[np.minimum(stop, gone - 1)] - time[stop - 1]
        debut = (time[start] - time[born] <= length / 2) & (
            lull <= np.maximum(length, _TAIL_DAYS * clock.day)
        )
        expected = expected_counts(clock, time, born, gone, start, stop)
        tallies = tally(in_bands, marks, band, source, start, stop)
        periods: list[Any] = [
            items[row],
            band,
            source,
            debut,
            time[start],
            time[stop - 1],
            expected,
            *tallies,
        ]
        return items, counts, Windows(*periods).compact()

    parts = columns.by_item(rows)
    items, counts = joined(part[:2] for part in parts)
    order = np.argsort(items)
    return Scan(items[order], counted, counts[order], [part[2] for part in parts], bands, sources)


def _in_bands(counts: Floats, bands: Ints) -> Floats:
    in_band = counts.reshape(-1, N_GRADES) @ BANDS[bands].T.astype(np.float32)
    return in_band.reshape(*counts.shape[:2], len(bands))


def count_marks(first: Ints, last: Ints, grade: Ints, marks: Ints, sources: Ints) -> Floats:
    counts = np.zeros((len(first), len(sources), N_GRADES), np.float32)
    _count_marks(first, last, grade, marks, sources, counts)
    return counts


@kernel
def _count_marks(first: Ints, last: Ints, grade: Ints, marks: Ints, sources: Ints, counts: Floats) -> None:
    for row in range(len(first)):
        for cell in range(first[row], last[row]):
            for k in range(len(sources)):
                counts[row, k, grade[cell]] += marks[cell] >> sources[k] & 1
