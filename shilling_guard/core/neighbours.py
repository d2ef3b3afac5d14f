"""Sparse approximation on a table with gaps: explain each column of choices by a few reference columns.

A column is 1/sqrt(popularity) on the items that the account rated, scaled to unit length. The fit is
non-negative least squares with an l1 penalty, over the account's nearest reference accounts.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.canonical import inverse
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import Observed

NEIGHBOURS = 20
PENALTY = 0.02
SWEEPS = 2
# The search for neighbours reads at most this many index entries a rating, rarest items first.
# That keeps it linear in the table's size, however popular an item is.
VISITS_PER_RATING = 80
LEAST_VISITS = 2000


class Approximation(NamedTuple):
    """One row an account."""

    explained: Floats  # the share of its column's squared length that the fit removes
    cosine: Floats  # to each of its neighbours, then zeros
    neighbours: Ints  # their places in the dictionary
    rarity: Floats  # for each, minus the log chance that a random account has all the items they share


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The reference columns, with the index that finds an account's neighbours among them."""

    columns: Observed

    @cached_property
    def weight(self) -> Floats:
        """The square of each item's entry in a column."""
        return (1 / (self.columns.popularity + 2)).astype(np.float32)

    @cached_property
    def surprisal(self) -> Floats:
        return np.log((self.columns.n_users + 2) * self.weight)

    @cached_property
    def inverse_length(self) -> Floats:
        squares = np.bincount(self.columns.user, self.weight[self.columns.item], self.columns.n_users)
        return (1 / np.sqrt(np.maximum(squares, 1e-12))).astype(np.float32)

    @cached_property
    def raters(self) -> Ints:
        return self.columns.user[self.columns.by_item[1]]

    @cached_property
    def _by_rarity(self) -> tuple[Ints, Ints]:
        """The items from the rarest on, and each one's place among them."""
        order = np.argsort(self.columns.popularity, kind="stable").astype(np.int32)
        return order, inverse(order)

    def approximate(self, accounts: Observed, own: Ints, *, sweeps: int = SWEEPS) -> Approximation:
        """`own` is each account's place in the dictionary, which is left out, or -1."""
        (order, place), atoms = self._by_rarity, self.columns
        item = order[accounts.sorted_by_user(place[accounts.item])]
        shape = accounts.n_users, NEIGHBOURS
        cosine, rarity = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        found = Approximation(np.zeros(accounts.n_users), cosine, np.full(shape, -1, np.int32), rarity)
        visits = np.maximum(LEAST_VISITS, VISITS_PER_RATING * accounts.sizes)
        index = atoms.by_item[0], self.raters, self.weight, self.inverse_length
        work = np.zeros(atoms.n_users, np.float32), np.empty(atoms.n_users + 1, np.uint32)
        _nearest(accounts.starts, item, own.astype(np.int64), visits, *index, *work, cosine, found.neighbours)
        columns = atoms.starts, atoms.item, self.weight, self.surprisal, self.inverse_length
        residual, shared = np.zeros((2, atoms.n_items), np.float32)
        _fit(accounts.starts, item, *columns, sweeps, residual, shared, np.zeros(NEIGHBOURS), *found)
        return found._replace(neighbours=np.maximum(found.neighbours, 0))


@kernel
def _nearest(
    starts: Ints,
    item: Ints,
    own: Ints,
    visits: Ints,
    rater_starts: Ints,
    raters: Ints,
    weight: Floats,
    inverse_length: Floats,
    overlap: Floats,
    met: Ints,
    closeness: Floats,
    best: Ints,
) -> None:
    """Write to `best` the atoms of largest cosine over the items searched, nearest first."""
    for account in range(len(own)):
        left, n_met = visits[account], 0
        for place in range(starts[account], starts[account + 1]):
            i = item[place]
            count, entry = rater_starts[i + 1] - rater_starts[i], weight[i]
            count = count if count < left else left
            for cell in range(np.uint64(rater_starts[i]), np.uint64(rater_starts[i] + count)):
                atom = np.uint32(raters[cell])
                met[np.uint32(n_met)] = atom
                n_met += overlap[atom] == 0
                overlap[atom] += entry
            left -= count

        least = np.float32(0)
        for place in range(n_met):
            atom = met[place]
            cosine = overlap[atom] * inverse_length[atom]
            overlap[atom] = 0
            if cosine > least and atom != own[account]:
                k = NEIGHBOURS - 1
                while k > 0 and closeness[account, k - 1] < cosine:
                    best[account, k], closeness[account, k] = best[account, k - 1], closeness[account, k - 1]
                    k -= 1
                best[account, k], closeness[account, k] = atom, cosine
                least = closeness[account, NEIGHBOURS - 1]


@kernel
def _fit(
    starts: Ints,
    item: Ints,
    atom_starts: Ints,
    atom_item: Ints,
    weight: Floats,
    surprisal: Floats,
    inverse_length: Floats,
    sweeps: int,
    residual: Floats,  # Times the item's entry, so a dot product is a plain sum.
    shared: Floats,
    share: Floats,
    explained: Floats,
    cosine: Floats,
    neighbours: Ints,
    rarity: Floats,
) -> None:
    """Coordinate descent, after a sweep that only measures and before one that clears the residual."""
    for account in range(len(explained)):
        square = 0.0
        for place in range(starts[account], starts[account + 1]):
            square += weight[item[place]]
        for place in range(starts[account], starts[account + 1]):
            i = item[place]
            residual[i], shared[i] = weight[i] / sqrt(square), surprisal[i]
        for sweep in range(-1, sweeps + 1):
            for k in range(NEIGHBOURS):
                atom = neighbours[account, k]
                if atom < 0:
                    break
                cells = range(np.uint64(atom_starts[atom]), np.uint64(atom_starts[atom + 1]))
                product, total = np.float32(0), np.float32(0)
                if sweep < 0:
                    for cell in cells:
                        product += residual[np.uint32(atom_item[cell])]
                        total += shared[np.uint32(atom_item[cell])]
                    cosine[account, k], rarity[account, k], share[k] = (
                        product * inverse_length[atom],
                        total,
                        0,
                    )
                elif sweep < sweeps:
                    for cell in cells:
                        product += residual[np.uint32(atom_item[cell])]
                    pull = product * inverse_length[atom]
                    step = pull - PENALTY if pull - PENALTY > -share[k] else -share[k]
                    if abs(step) > 1e-5:
                        share[k] += step
                        explained[account] += step * (2 * pull - step)
                        change = np.float32(step * inverse_length[atom])
                        for cell in cells:
                            residual[np.uint32(atom_item[cell])] -= (
                                change * weight[np.uint32(atom_item[cell])]
                            )
                else:
                    for cell in cells:
                        residual[np.uint32(atom_item[cell])] = 0
        for place in range(starts[account], starts[account + 1]):
            residual[item[place]], shared[item[place]] = 0, 0
