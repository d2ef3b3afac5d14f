"""An order of users, items and cells that depends on the ratings alone.

Sampling and rounding both depend on order. Numbering users and items by a hash of their place in the
rating graph makes every result the same when rows are shuffled or ids renamed.

Hashes and times are sums over cells, so the same steps also number a table that is kept in parts.
"""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import Observed, group_cells, starts_of

ROUNDS = 3
_LEVELS = 2**20  # Values snap to this grid, so that rescaling the ratings leaves no rounding trace.


class Arranged(NamedTuple):
    """The matrix, and for each of its users, items and cells the position that the caller gave it."""

    observed: Observed
    users: Ints
    items: Ints
    cells: Ints


def arrange(user: Ints, item: Ints, value: Floats, time: Floats | None) -> Arranged:
    """Build the matrix from distinct (user, item) codes with values from 0 to 1.

    Users or items that the ratings cannot tell apart stay in the order of their codes.
    """
    user, item = user.astype(np.int32, copy=False), item.astype(np.int32, copy=False)
    n_users, n_items = int(user.max()) + 1, int(item.max()) + 1
    level = levels_of(value)
    user_hash: Ints = np.zeros(n_users, np.uint64)
    item_hash: Ints = np.zeros(n_items, np.uint64)
    for _ in range(ROUNDS):
        item_hash = refine(item, user, level, user_hash, n_items)
        user_hash = refine(user, item, level, item_hash, n_users)
    users = in_order(user_hash, total_time(user, time, n_users))
    items = in_order(item_hash, total_time(item, time, n_items))
    user, item = inverse(users)[user], inverse(items)[item]
    observed, cells = assemble(user, item, level, time, n_items)
    return Arranged(observed, users, items, cells)


def levels_of(value: Floats) -> Ints:
    return np.rint(value * _LEVELS).astype(np.int32)


def total_time(owner: Ints, time: Floats | None, size: int) -> Floats:
    if time is None:
        return np.zeros(size)
    # Whole seconds add up exactly in any order.
    return np.bincount(owner, np.floor(np.nan_to_num(time)), size).astype(np.float64)


def in_order(hashes: Ints, times: Floats) -> Ints:
    """The codes by hash, then by total time, then as they are."""
    return np.lexsort((times, hashes))


def inverse(order: Ints) -> Ints:
    place = np.empty(len(order), dtype=np.int32)
    place[order] = np.arange(len(order))
    return place


def assemble(user: Ints, item: Ints, level: Ints, time: Floats | None, n_items: int) -> tuple[Observed, Ints]:
    """The matrix of cells whose users and items have their final numbers, and where each cell came from."""
    cells = group_cells(item, starts_of(np.bincount(item, minlength=n_items)))
    starts = starts_of(np.bincount(user))
    cells = cells[group_cells(user[cells], starts)]
    snapped = level[cells].astype(np.float32) / np.float32(_LEVELS)
    return Observed(starts, item[cells], snapped, None if time is None else time[cells], n_items), cells


def refine(owner: Ints, other: Ints, level: Ints, other_hash: Ints, size: int) -> Ints:
    """Hash each owner's unordered set of (other's hash, value), with SplitMix64's mixing constants."""
    total = np.zeros(size, dtype=np.uint64)
    _add_hashes(owner, other, level, other_hash, total)
    return total


@kernel
def _add_hashes(owner: Ints, other: Ints, level: Ints, other_hash: Ints, total: Ints) -> None:
    for cell in range(len(owner)):
        bits = other_hash[other[cell]] + np.uint64(level[cell] + 1) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        total[owner[cell]] += bits ^ (bits >> np.uint64(31))
