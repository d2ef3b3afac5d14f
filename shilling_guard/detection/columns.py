"""The only way the detector touches ratings: a function is run on blocks of whole accounts or items.

The detector itself holds arrays with a row an account or an item. That lets one method serve both a
matrix in memory and a table spread over a cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import Part, in_blocks, thread_count
from shilling_guard.core.memory import release_memory
from shilling_guard.core.observed import Observed, group_cells, spans, starts_of
from shilling_guard.core.signals import Signal
from shilling_guard.detection.ratings import Ratings, joined, pauses, ratings_of

# Given some accounts' columns and their numbers in the table.
Rows: TypeAlias = Callable[[Observed, Ints], tuple[np.ndarray[Any, Any], ...]]
Counts: TypeAlias = Callable[[Observed, Ints], Floats]

_CELLS_PER_BLOCK = 60_000  # Small enough for a block's working arrays to stay in the processor's cache.
_FEW_CELLS = 20_000  # Fewer are not worth a second thread.


class Columns(Protocol):
    @property
    def sizes(self) -> Ints:
        """How many ratings each account has."""

    @property
    def n_items(self) -> int: ...

    @property
    def signals(self) -> tuple[Signal, ...]:
        """Those whose tags the ratings have."""

    def take(self, users: Ints) -> Observed:
        """The columns of a bounded sample of accounts."""

    def gather(self, rows: Rows, users: Ints | None = None) -> tuple[np.ndarray[Any, Any], ...]:
        """Join the arrays that `rows` gives for each block, in rising order of the first: account numbers.

        `users`, if given, is a rising list that is not empty.
        """

    def total(self, counts: Counts, users: Ints | None = None) -> Floats:
        """Add up what `counts` gives for each block."""

    def by_item(self, work: Callable[[Ratings], Part]) -> list[Part]:
        """What `work` gives for each block of whole items, in no set order. There is at least one block."""

    def on_items(self, items: Ints) -> Ratings:
        """All ratings of a few distinct, rising items, in item order."""

    def release(self) -> None:
        """Free what `by_item` keeps, until it is next called."""


@dataclass(frozen=True, eq=False)
class LocalColumns:
    """Columns in this process's memory, worked on by threads."""

    observed: Observed
    signals: tuple[Signal, ...] = ()

    @property
    def sizes(self) -> Ints:
        return self.observed.sizes

    @property
    def n_items(self) -> int:
        return self.observed.n_items

    def take(self, users: Ints) -> Observed:
        return self.observed.take(users)

    def gather(self, rows: Rows, users: Ints | None = None) -> tuple[np.ndarray[Any, Any], ...]:
        return tuple(joined(self._each(rows, self._runs(users, _CELLS_PER_BLOCK), users)))

    def total(self, counts: Counts, users: Ints | None = None) -> Floats:
        # A block's result has a row an item, so blocks are larger here and only a few are held at once.
        runs, total = self._runs(users, max(2 * _CELLS_PER_BLOCK, 10 * self.n_items)), None
        for first in range(0, len(runs), thread_count()):
            parts = self._each(counts, runs[first : first + thread_count()], users)
            total = parts.pop(0).copy() if total is None else total
            while parts:
                total += parts.pop(0)
        return cast(Floats, total)

    def by_item(self, work: Callable[[Ratings], Part]) -> list[Part]:
        starts = self._by_item.starts

        def on_run(run: slice) -> Part:
            return work(self._ratings(np.r_[run], slice(starts[run.start], starts[run.stop])))

        return _map(on_run, _cut(starts, _CELLS_PER_BLOCK))

    def on_items(self, items: Ints) -> Ratings:
        if "_by_item" not in vars(self):
            return gather_items(self, items)
        return self._ratings(items, spans(self._by_item.starts[items], self.observed.popularity[items]))

    def release(self) -> None:
        vars(self).pop("_by_item", None)
        release_memory(len(self.observed.item))

    def _ratings(self, items: Ints, places: Ints | slice) -> Ratings:
        observed, (_, cells, user, pause) = self.observed, self._by_item
        cells = cells[places].astype(np.intp)
        time = np.full(len(cells), np.nan) if observed.time is None else observed.time[cells]
        item = np.repeat(items.astype(observed.item.dtype), observed.popularity[items])
        return Ratings(
            user[places], item, observed.value[cells], time, pause[places], observed.tags_at(cells)
        )

    @cached_property
    def _by_item(self) -> "_ByItem":
        observed, starts = self.observed, starts_of(self.observed.popularity)
        cells = group_cells(observed.item, starts)

        def sort(run: slice) -> None:
            here = cells[starts[run.start] : starts[run.stop]]
            here[:] = here[np.lexsort((cast(Floats, observed.time)[here], observed.item[here]))]

        if observed.time is not None:
            _map(sort, _cut(starts, _CELLS_PER_BLOCK))
        pause = self.gather(lambda block, _: (pauses(block),))[0][cells]
        return _ByItem(
            starts, cells, np.repeat(np.arange(observed.n_users, dtype=np.int32), self.sizes)[cells], pause
        )

    def _each(
        self, work: Callable[[Observed, Ints], Part], runs: list[slice], users: Ints | None
    ) -> list[Part]:
        if users is None:
            return _map(lambda run: work(self.observed.block(run.start, run.stop), np.r_[run]), runs)
        return _map(lambda run: work(self.take(users[run]), users[run]), runs)

    def _runs(self, users: Ints | None, cells: int) -> list[slice]:
        return _cut(self.observed.starts if users is None else starts_of(self.sizes[users]), cells)


def gather_items(columns: Columns, items: Ints) -> Ratings:
    """`on_items`, for a table that is not held in item order."""

    def rows(block: Observed, users: Ints) -> Ratings:
        raters = np.flatnonzero(block.user_sums(np.isin(block.item, items)))
        theirs = ratings_of(block.take(raters), users[raters])
        return theirs.where(np.isin(theirs.item, items))

    return Ratings(*columns.gather(rows)).in_item_order()


def item_blocks(ratings: Ratings) -> list[Ratings]:
    """Ratings that are in item order, in the blocks of whole items that `by_item` works on."""
    starts = ratings.item_edges()
    runs = _cut(starts, _CELLS_PER_BLOCK)
    return [ratings.where(slice(starts[run.start], starts[run.stop])) for run in runs]


class _ByItem(NamedTuple):
    """The cells in item order, and what the matrix does not hold of each."""

    starts: Ints
    cells: Ints
    user: Ints
    pause: Floats


def _cut(starts: Ints, cells: int) -> list[slice]:
    """Runs of whole groups with up to about so many cells. Their number is even, to keep two threads busy."""
    count = 2 * -(-starts[-1] // (2 * cells)) if starts[-1] > _FEW_CELLS else 1
    inner = np.searchsorted(starts, np.arange(1, count) * starts[-1] // count)
    edges = [0, *np.unique(inner[inner < len(starts) - 1]).tolist(), len(starts) - 1]
    return [slice(*pair) for pair in pairwise(edges)]


def _map(work: Callable[[slice], Part], runs: list[slice]) -> list[Part]:
    return in_blocks(lambda run, _: work(runs[run]), len(runs), block=1)
