"""What an attacker knows about the genuine ratings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import group_cells, starts_of


class Cells(NamedTuple):
    """Ratings by the accounts of one campaign, which are numbered from 0."""

    account: Ints
    item: Ints
    value: Floats


class Rows(NamedTuple):
    """Dated ratings by accounts that have their numbers in the table."""

    user: Ints
    item: Ints
    value: Floats
    time: Floats

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        return cls(*_first_of_each_pair(parts))


def joined(*parts: Cells) -> Cells:
    return Cells(*_first_of_each_pair(parts))


def _first_of_each_pair(parts: Sequence[Cells | Rows]) -> list[Any]:
    """All the parts' columns; where two parts rate the same pair, the earlier part wins."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    _, first = np.unique(pair_keys(columns[0], columns[1]), return_index=True)
    return [column[first] for column in columns]


def pair_keys(user: Ints, item: Ints) -> Ints:
    """One number a (user, item) pair, rising by user and then by item."""
    return (user.astype(np.int64) << 32) | item


def places_within(sizes: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes laid end to end, each member's group and its place in the group."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    return group, np.arange(len(group)) - starts_of(sizes)[group]


@dataclass(frozen=True, eq=False)
class Victim:
    """Distinct cells in rising order of user, with values on the caller's own scale."""

    user: Ints
    item: Ints
    value: Floats
    time: Floats | None  # seconds, NaN where unknown

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.user)

    @cached_property
    def starts(self) -> Ints:
        return starts_of(self.sizes)

    @cached_property
    def popularity(self) -> Ints:
        return np.bincount(self.item)

    @cached_property
    def by_item(self) -> tuple[Ints, Ints]:
        """`(starts, cells)`: item i owns `cells[starts[i]:starts[i + 1]]`."""
        starts = starts_of(self.popularity)
        return starts, group_cells(self.item, starts)

    @property
    def n_users(self) -> int:
        return len(self.sizes)

    @property
    def n_items(self) -> int:
        return len(self.popularity)

    @cached_property
    def period(self) -> tuple[float, float]:
        return (0, 0) if self.time is None else (float(np.nanmin(self.time)), float(np.nanmax(self.time)))

    @cached_property
    def dated(self) -> Floats:
        """The times, with the period's start for an unknown one."""
        return np.zeros(len(self.item)) if self.time is None else np.nan_to_num(self.time, nan=self.period[0])

    @cached_property
    def debut(self) -> Floats:
        """When each item was first rated."""
        return np.minimum.reduceat(self.dated[self.by_item[1]], self.by_item[0][:-1])

    @cached_property
    def lives(self) -> tuple[Floats, Floats]:
        """Each account's first and last time."""
        return np.minimum.reduceat(self.dated, self.starts[:-1]), np.maximum.reduceat(
            self.dated, self.starts[:-1]
        )

    @cached_property
    def levels(self) -> Floats:
        """The values in use, rising."""
        return np.unique(self.value)

    @property
    def low(self) -> float:
        return float(self.levels[0])

    @property
    def high(self) -> float:
        return float(self.levels[-1])

    @cached_property
    def item_mean(self) -> Floats:
        return np.bincount(self.item, self.value) / self.popularity

    @cached_property
    def item_spread(self) -> Floats:
        """Each item's standard deviation; an item rated once takes the table's."""
        squares = np.bincount(self.item, (self.value - self.item_mean[self.item]) ** 2)
        own = np.sqrt(squares / np.maximum(self.popularity - 1, 1))
        return np.where(self.popularity > 1, own, self.value.std())

    def snapped(self, values: Floats) -> Floats:
        """The nearest values that genuine accounts use."""
        return self.levels[np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, values)]

    def cells_of(self, users: Ints) -> tuple[Ints, Ints]:
        """The cells of these users, and for each the position in `users` of its owner."""
        owner, place = places_within(self.sizes[users])
        return self.starts[users][owner] + place, owner
