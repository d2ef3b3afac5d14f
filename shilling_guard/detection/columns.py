"""The only way the detector touches ratings: a function is run on blocks of whole accounts or items.

The detector itself holds arrays with a row an account or an item. That lets one method serve both a
matrix in memory and a table spread over a cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import Part, in_blocks, thread_count
from shilling_guard.core.observed import Observed, group_cells, starts_of
from shilling_guard.detection.ratings import Ratings, joined, ratings_of

# Given some accounts' columns and their numbers in the table.
Rows: TypeAlias = Callable[[Observed, Ints], tuple[np.ndarray[Any, Any], ...]]
Counts: TypeAlias = Callable[[Observed, Ints], Floats]

_CELLS_PER_BLOCK = 60_000  # Small enough for a block's working arrays to stay in the processor's cache.


class Columns(Protocol):
    @property
    def sizes(self) -> Ints:
        """How many ratings each account has."""

    @property
    def n_items(self) -> int: ...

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


@dataclass(frozen=True, eq=False)
class LocalColumns:
    """Columns in this process's memory, worked on by threads."""

    observed: Observed

    @property
    def sizes(self) -> Ints:
        return self.observed.sizes

    @property
    def n_items(self) -> int:
        return self.observed.n_items

    def take(self, users: Ints) -> Observed:
        return self.observed.take(users)

    def gather(self, rows: Rows, users: Ints | None = None) -> tuple[np.ndarray[Any, Any], ...]:
        parts = self._each(rows, self._runs(users, _CELLS_PER_BLOCK), users is None)
        return tuple(joined(parts))

    def total(self, counts: Counts, users: Ints | None = None) -> Floats:
        # A block's result has a row an item, so blocks are larger here and only a few are held at once.
        runs = self._runs(users, max(2 * _CELLS_PER_BLOCK, 10 * self.n_items))
        total: Any = 0
        for first in range(0, len(runs), 2 * thread_count()):
            total = sum(self._each(counts, runs[first : first + 2 * thread_count()], users is None), total)
        return total

    def by_item(self, work: Callable[[Ratings], Part]) -> list[Part]:
        blocks = self._item_blocks
        return in_blocks(lambda block, _: work(blocks[block]), len(blocks), block=1)

    @cached_property
    def _item_blocks(self) -> list[Ratings]:
        ratings = Ratings(*self.gather(ratings_of))
        starts = starts_of(self.observed.popularity)
        blocks = np.split(
            group_cells(ratings.item, starts), starts[1:-1][np.diff(starts[:-1] // _CELLS_PER_BLOCK) > 0]
        )
        return in_blocks(lambda block, _: ratings.where(blocks[block]).in_item_order(), len(blocks), block=1)

    def _each(self, work: Callable[[Observed, Ints], Part], runs: list[Ints], adjacent: bool) -> list[Part]:
        def one(run: int, _: int) -> Part:
            users = runs[run]
            return work(self.observed.block(users[0], users[-1] + 1) if adjacent else self.take(users), users)

        return in_blocks(one, len(runs), block=1)

    @cached_property
    def _everyone(self) -> Ints:
        return np.arange(self.observed.n_users)

    def _runs(self, users: Ints | None, cells: int) -> list[Ints]:
        users = self._everyone if users is None else users
        return np.split(users, 1 + np.flatnonzero(np.diff(np.cumsum(self.sizes[users]) // cells)))
