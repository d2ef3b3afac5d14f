"""What a candidate's raters would have given, going by their tastes and by the item's other raters."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.table import Table

_DIRECTIONS = 4


def expected_by_taste(table: Table, candidates: Candidates) -> Floats:
    """One a member. An item's ratings are regressed on their raters' tastes, less the candidate's own."""
    if not len(candidates):
        return np.zeros(0)
    pool, first = candidates.pool, candidates.lives[0]
    inputs = _tastes(table, candidates)
    both = np.column_stack([inputs, pool.value - table.profiles.reference.mean])
    own, edges = candidates.matrix(candidates.best_guess, candidates.cell, len(both)), np.unique(first)
    sums = []
    for column in inputs.T:
        products = both * column[:, None]
        sums.append(np.add.reduceat(products, edges)[np.searchsorted(edges, first)] - own @ products)
    moments = np.stack(sums, axis=1)
    ridge = np.diag([1.0, *[8.0] * (inputs.shape[1] - 1)])
    item = np.linalg.solve(moments[..., :-1] + ridge, moments[..., -1:])[..., 0]
    expected = np.einsum("ij,ij->i", inputs[candidates.cell], item[candidates.owner])
    return np.clip(table.profiles.reference.mean + expected, 0, 1)


def _tastes(table: Table, candidates: Candidates) -> Floats:
    """For each rating of the pool: a one, and its account's bias and directions by its other ratings."""
    reference, pool = table.profiles.reference, candidates.pool
    item_mean = reference.mean + reference.item_excess / (reference.item_raters + 3)
    directions = reference.tastes.items[:, :_DIRECTIONS] / np.sqrt(reference.sample.popularity + 15)[:, None]
    items = np.column_stack([np.ones(len(item_mean)), directions])

    def sums(block: Observed, users: Ints) -> tuple[Ints, Floats]:
        parts = (block.value - item_mean[block.item])[:, None] * items[block.item]
        return users, np.add.reduceat(parts, block.starts[:-1])

    sizes = table.profiles.sizes[pool.user]
    cells, tastes = np.flatnonzero(sizes > 1), np.zeros((len(sizes), items.shape[1]))
    if len(cells):
        users, place = np.unique(pool.user[cells], return_inverse=True)
        own = (pool.value - item_mean[pool.item])[cells, None] * items[pool.item[cells]]
        tastes[cells] = (table.columns.gather(sums, users)[1][place] - own) / (sizes[cells, None] + 4)
        tastes /= np.sqrt(np.mean(tastes[cells] ** 2, axis=0)) + 1e-6
    # A group that is a direction of its own must not be explained by a line drawn far beyond the others.
    return np.column_stack([np.ones(len(sizes)), 2 * np.tanh(tastes / 2)])
