"""The observed cells of an items x users matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel

_AT_ONCE = 2**22  # cells. `bincount` widens what it is given, to sixteen bytes each.


@dataclass(frozen=True, eq=False)
class Observed:
    """Cells stored column by column, one column a user. A cell that is not stored is unknown, not zero."""

    starts: Ints  # int64; user u owns cells starts[u]:starts[u + 1]
    item: Ints  # int32, rising within a user
    value: Floats  # float32; 0 is the bottom of the scale and 1 the top
    time: Floats | None  # float64 seconds, NaN where unknown
    n_items: int
    tags: Ints | None = None  # cells x tags, as in `core.signals`

    @property
    def n_users(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Ints:
        """How many cells each user has."""
        return np.diff(self.starts)

    @cached_property
    def user(self) -> Ints:
        """Each cell's user."""
        return np.repeat(np.arange(self.n_users, dtype=np.int32), self.sizes)

    @cached_property
    def popularity(self) -> Ints:
        """How many cells each item has."""
        return np.bincount(self.item, minlength=self.n_items)

    @cached_property
    def by_item(self) -> tuple[Ints, Ints]:
        """`(starts, cells)`: item i owns `cells[starts[i]:starts[i + 1]]`, in rising order of user."""
        starts = starts_of(self.popularity)
        return starts, group_cells(self.item, starts)

    @property
    def item_totals(self) -> Floats:
        """Each item's count of cells, and the sum of their values."""
        return np.stack([self.popularity, self.item_sums(self.value)])

    def tags_at(self, cells: Ints | slice = slice(None)) -> Ints:
        """With no signals, these rows are empty."""
        tags = np.zeros((len(self.item), 0), np.uint32) if self.tags is None else self.tags
        return tags[cells] if isinstance(cells, slice) else tags.take(cells, axis=0)

    def owners(self, cells: Ints) -> Ints:
        """The users of a few cells."""
        return np.searchsorted(self.starts, cells, side="right") - 1

    def only_cells(self, kept: Bools) -> "Observed":
        """The same users and items with fewer cells."""
        cells = np.flatnonzero(kept)
        return self._with_cells(np.searchsorted(cells, self.starts), cells)

    def take(self, users: Ints) -> "Observed":
        """These users' columns, in this order; one may come more than once."""
        sizes = self.sizes[users]
        return self._with_cells(starts_of(sizes), spans(self.starts[users], sizes))

    def block(self, start: int, stop: int) -> "Observed":
        """A run of columns, sharing this matrix's memory."""
        starts = self.starts[start : stop + 1]
        return self._with_cells(starts - starts[0], slice(starts[0], starts[-1]))

    def sorted_by_user(self, per_cell: Ints) -> Ints:
        """Whole numbers from 0 to 2 ** 32, one a cell, sorted within each user."""
        return np.sort(self.user.astype(np.int64) << 32 | per_cell) & 0xFFFFFFFF

    def user_sums(self, per_cell: Floats | Ints | Bools) -> Floats:
        return np.bincount(self.user, per_cell, self.n_users).astype(np.float64, copy=False)

    def item_sums(self, per_cell: Floats | Ints | Bools) -> Floats:
        sums = np.zeros(self.n_items)
        for first in range(0, len(self.item), _AT_ONCE):
            cells = slice(first, first + _AT_ONCE)
            sums += np.bincount(self.item[cells], per_cell[cells], self.n_items)
        return sums

    def _with_cells(self, starts: Ints, cells: Ints | slice) -> "Observed":
        time = None if self.time is None else self.time[cells]
        tags = None if self.tags is None else self.tags_at(cells)
        return Observed(starts, self.item[cells], self.value[cells], time, self.n_items, tags)


def starts_of(counts: Ints | Bools) -> Ints:
    """Where each group starts when groups of these sizes are laid end to end, then the total."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def spans(first: Ints, sizes: Ints) -> Ints:
    """So many numbers from each first one, end to end."""
    starts = starts_of(sizes)
    return np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])


def group_cells(group: Ints, starts: Ints) -> Ints:
    """A stable argsort of `group` by counting, given where each group starts."""
    cells = np.empty(len(group), dtype=np.int32)
    _deal(group, starts[:-1].copy(), cells)
    return cells


@kernel
def _deal(group: Ints, cursor: Ints, cells: Ints) -> None:
    for cell in range(len(group)):
        cells[cursor[group[cell]]] = cell
        cursor[group[cell]] += 1
