"""Directions that a sample of columns shares, and how well another column's items agree along them."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import sparse

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import Observed

_SPARE_DIRECTIONS = 8
_POWER_STEPS = 2
_CELLS_FOR_CENTRES = 50_000


@dataclass(frozen=True, eq=False)
class Subspace:
    """An item's position is the sum, over its raters in the sample, of entry x the rater's position."""

    items: Floats  # items x rank
    accounts: Floats  # sample x rank
    centres: Floats  # mean direction of the items in each popularity band

    def coherence(self, columns: Observed, own: Ints, *, entry: Floats, weight: Floats, band: Ints) -> Floats:
        """The weighted mean inner product between the directions of each column's items.

        A column from the sample (`own` is its place there, else -1) is first taken back out of its items'
        positions, by its `entry` in each cell. Cells whose `band` is 0 have no other rater and are skipped.
        """
        cells = (
            columns.starts,
            columns.item,
            entry,
            weight,
            np.minimum(band, len(self.centres) - 1),
            band > 0,
        )
        out, work = np.zeros(len(own)), np.zeros((2, self.items.shape[1]), np.float32)
        _coherence(*cells, own, self.items, self.accounts, self.centres, work[0], work[1], out)
        return out


def random_span(sample: Observed, rank: int, rng: np.random.Generator) -> Floats:
    """A start for `learn_subspace`, which then draws nothing and can run on any thread."""
    shape = np.count_nonzero(sample.sizes > 1), rank + _SPARE_DIRECTIONS
    return rng.standard_normal(shape, dtype=np.float32)


def learn_subspace(sample: Observed, entry: Floats, span: Floats, band: Ints | None = None) -> Subspace:
    """A randomised SVD of the sample with these entries. With `band`, directions are centred in each."""
    shape, rank = (sample.n_users, sample.n_items), span.shape[1] - _SPARE_DIRECTIONS
    # A lone rating ties no two items together, and most of a shop's accounts have no more.
    tying = np.flatnonzero(sample.sizes > 1)
    matrix = sparse.csr_array((entry, sample.item, sample.starts.astype(np.int32)), shape=shape)[tying]
    length = np.sqrt(sample.user_sums(entry * entry)[tying])
    scale = (1 / np.maximum(length, 1e-3)).astype(np.float32)[:, None]

    # Columns count equally, whatever their size, so the SVD is of `scale * matrix`.
    for step in range(_POWER_STEPS + 1):
        # Either side can keep the directions apart, and a shop has far fewer items than accounts.
        by_items, items = sample.n_items < len(tying), matrix.T @ (scale * span)
        span = scale * (matrix @ (_orthonormal(items) if by_items else items))
        if not by_items or step == _POWER_STEPS:
            span = _orthonormal(span)
    items = matrix.T @ (scale * span)
    turn = np.linalg.eigh((items.T @ items).astype(np.float64))[1][:, ::-1][:, :rank].astype(np.float32)
    items, accounts = items @ turn, np.zeros((sample.n_users, rank), np.float32)
    accounts[tying] = scale * (span @ turn)

    centres = np.zeros((1 if band is None else band.max() + 1, items.shape[1]), np.float32)
    if band is not None:
        cells = np.arange(0, len(entry), 1 + len(entry) // _CELLS_FOR_CENTRES)
        position = items[sample.item[cells]] - entry[cells, None] * accounts[sample.user[cells]]
        np.add.at(centres, band[cells], position / (np.linalg.norm(position, axis=1, keepdims=True) + 1e-6))
        centres /= np.bincount(band[cells], minlength=len(centres))[:, None] + 1
    return Subspace(items, accounts, centres)


def _orthonormal(span: Floats) -> Floats:
    """Through the small Gram matrix, which is far quicker than QR. Empty directions become zero."""
    wide = span.astype(np.float64)
    power, turn = np.linalg.eigh(wide.T @ wide)
    kept = power > 1e-10 * max(power[-1], 1e-30)
    return (wide @ (turn * (kept / np.sqrt(np.where(kept, power, 1))))).astype(np.float32)


@kernel
def _coherence(
    starts: Ints,
    item: Ints,
    entry: Floats,
    weight: Floats,
    band: Ints,
    shared: Bools,
    own: Ints,
    items: Floats,
    accounts: Floats,
    centres: Floats,
    position: Floats,
    total: Floats,
    out: Floats,
) -> None:
    rank = len(total)
    for column in range(len(own)):
        self_products, count = np.float64(0), 0
        place = own[column]  # At -1, any row will do: it counts for nothing.
        for cell in range(starts[column], starts[column + 1]):
            if not shared[cell]:
                continue
            own_entry = entry[cell] if own[column] >= 0 else np.float32(0)
            square = np.float32(0)
            for k in range(rank):
                position[k] = items[item[cell], k] - own_entry * accounts[place, k]
                square += position[k] * position[k]
            shrink = np.float32(1 / (sqrt(square) + 1e-6))
            centre = band[cell]
            square = np.float32(0)
            for k in range(rank):
                part = weight[cell] * (position[k] * shrink - centres[centre, k])
                total[k] += part
                square += part * part
            self_products += square
            count += 1
        products = -self_products
        for k in range(rank):
            products += total[k] * total[k]
            total[k] = 0
        if count > 1:
            out[column] = products / (self_products + 1e-6) / (count - 1)
