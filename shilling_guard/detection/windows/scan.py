"""Who rated each item, and the periods in which some source's extreme ratings came thickly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import spans, starts_of
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BAND_BITS, BANDS, N_GRADES, grade_of
from shilling_guard.detection.ratings import Ratings, joined
from shilling_guard.detection.windows.clock import Clock
from shilling_guard.detection.windows.periods import LEAST_RATINGS, expected_counts, find_periods, tally
from shilling_guard.detection.windows.sources import ANYONE, SOURCES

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


class Census(NamedTuple):
    items: Ints  # those with enough ratings, rising
    sources: Ints  # ANYONE first
    counts: Floats  # items x sources x grades


class _Block(NamedTuple):
    """Some whole items' ratings, and the cells of each item that has enough."""

    census: Census
    first: Ints
    last: Ints
    grade: Ints
    marks: Ints


@dataclass(frozen=True, eq=False)
class Scan:
    """What to look for: each source's ratings within these bands."""

    clock: Clock
    bands: Ints
    mark: Callable[[Ratings], Ints]

    def census(self, columns: Columns) -> Census:
        parts = columns.by_item(lambda ratings: self._counted(ratings).census)
        items, counts = joined((part.items, part.counts) for part in parts)
        order = np.argsort(items)
        return Census(items[order], parts[0].sources, counts[order])

    def windows(self, ratings: Ratings) -> Windows:
        """Of some whole items: each one's whole life, and then the periods."""
        block = self._counted(ratings)
        items, sources, counts = block.census
        in_band, total = _in_bands(counts, self.bands), np.einsum("isg->is", counts)
        row, by, within = np.nonzero(in_band >= LEAST_RATINGS)
        undated = [np.zeros(len(row), bool), *[np.full(len(row), np.nan)] * 3]
        tallies = total[row, 0], in_band[row, 0, within], total[row, by], in_band[row, by, within]
        fields: list[Any] = [*undated, *tallies]
        lives = Windows(items[row], self.bands[within], sources[by], *fields)
        return Windows(*joined([lives, self._periods(ratings.time, block, row, lives)]))

    def _counted(self, ratings: Ratings) -> _Block:
        edges = ratings.item_edges()
        enough, sources = np.diff(edges) > LEAST_RATINGS, np.arange(len(SOURCES))
        first, last = edges[:-1][enough], edges[1:][enough]
        grade, marks = grade_of(ratings.value), self.mark(ratings).astype(np.int32) | 1 << ANYONE
        census = Census(ratings.item[first], sources, count_marks(first, last, grade, marks, sources))
        return _Block(census, first, last, grade, marks)

    def _periods(self, time: Floats, block: _Block, row: Ints, lives: Windows) -> Windows:
        """Within each of these lives, whose items are these rows of the block."""
        clock, first, marks = self.clock, block.first, block.marks
        dated = starts_of(~np.isnan(time) & bool(len(clock.ticks)))
        n_dated = dated[block.last] - dated[first]
        enough = np.flatnonzero(n_dated[row] >= LEAST_RATINGS)
        row, in_bands, closes = row[enough], BAND_BITS[block.grade], np.zeros(len(time))
        timed = np.unique(row)
        cells = spans(first[timed], n_dated[timed])
        cells = cells[in_bands[cells] > 0]
        closes[cells], life = clock.closes(time[cells]), (clock.now - clock.opens(time[first]))[row]
        cases = first[row], (first + n_dated)[row], lives.band[enough], lives.source[enough]
        case, start, stop = find_periods((in_bands, marks, time, closes), *cases, life)
        born, gone, band, source = (field[case] for field in cases)
        length, lull = time[stop - 1] - time[start], time[np.minimum(stop, gone - 1)] - time[stop - 1]
        has_tail = lull <= np.maximum(length, _TAIL_DAYS * clock.day)
        debut = (time[start] - time[born] <= length / 2) & has_tail
        expected = expected_counts(clock, time, born, gone, start, stop)
        tallies = tally(in_bands, marks, band, source, start, stop)
        fields: list[Any] = [time[start], time[stop - 1], expected, *tallies]
        return Windows(lives.item[enough[case]], band, source, debut, *fields)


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
