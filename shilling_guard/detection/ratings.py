"""Ratings one a row, for the work that goes item by item."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed, group_cells


class Ratings(NamedTuple):
    user: Ints
    item: Ints
    value: Floats
    time: Floats  # NaN where unknown
    pause: Floats  # seconds to the account's nearest other rating; 0 if none is known
    tags: Ints  # a row each

    def where(self, kept: Bools | Ints | slice) -> "Ratings":
        fields: list[Any] = [field[kept] for field in self]
        return Ratings(*fields)

    def in_item_order(self) -> "Ratings":
        """By item, then by time with the unknown ones last, then by account."""
        return self.where(np.lexsort((self.user, self.time, self.item)))

    def item_edges(self) -> Ints:
        """Where each item's ratings start, and then their total. They must be in item order."""
        return np.flatnonzero(np.diff(self.item, prepend=-1, append=-2))

    def keys(self, n_items: int) -> Ints:
        return self.user.astype(np.int64) * n_items + self.item


def ratings_of(block: Observed, users: Ints) -> Ratings:
    """The cells of some columns, whose accounts have these numbers."""
    time = np.full(len(block.item), np.nan) if block.time is None else block.time
    return Ratings(
        users[block.user].astype(np.int32), block.item, block.value, time, pauses(block), block.tags_at()
    )


def joined(parts: Iterable[Any]) -> list[Any]:
    """Tuples of arrays, joined field by field."""
    return [np.concatenate(fields) for fields in zip(*parts, strict=True)]


def greatest_of(owner: Ints, values: Floats, size: int) -> Floats:
    """Each owner's greatest value, or zero."""
    greatest = np.zeros(size)
    np.maximum.at(greatest, owner, values.astype(np.float64, copy=False))  # Mixed types are far slower.
    return greatest


def looked_up(keys: Ints, values: Floats | Ints | Bools, wanted: Ints) -> Any:
    """The value of each wanted key among rising `keys`, or zero."""
    if len(keys) == 0:
        return np.zeros(len(wanted), values.dtype)
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return values[place] * (keys[place] == wanted)


def pauses(block: Observed) -> Floats:
    pause = np.zeros(len(block.item), np.float32)
    if block.time is not None:
        order = np.argsort(block.time)
        order = order[group_cells(block.user[order], block.starts)]
        gaps = np.r_[np.inf, np.diff(block.time[order]), np.inf][: len(order) + 1]
        gaps[block.starts] = np.inf
        known = (block.sizes > 1) & (block.user_sums(np.isnan(block.time)) == 0)
        pause[order] = np.where(known[block.user], np.minimum(gaps[:-1], gaps[1:]), 0)
    return pause
