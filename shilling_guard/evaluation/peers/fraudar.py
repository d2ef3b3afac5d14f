"""Fraudar: the densest block of the rating graph, with edges to popular items counting for less."""

import heapq

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import Observed
from shilling_guard.evaluation.verdict import Verdict


def fraudar(observed: Observed, *, weights_by: str = "log") -> Verdict:
    """Flags the accounts in the block. An account scores by how long it outlasts the peeling."""
    item_starts, cells = observed.by_item
    raters = observed.popularity + 5.0
    weight = 1 / {"log": np.log(raters), "root": np.sqrt(raters), "none": raters**0}[weights_by]
    # One graph: users first, then items.
    starts = np.concatenate([observed.starts, observed.starts[-1] + item_starts[1:]])
    neighbours = np.concatenate([observed.item + observed.n_users, observed.user[cells]]).astype(np.int64)
    weights = np.concatenate([weight[observed.item], weight[observed.item[cells]]])
    removed_at, densest = _peel(starts, neighbours, weights)
    steps = removed_at[: observed.n_users]
    return Verdict(steps.astype(float), steps >= densest)


@kernel
def _peel(starts: Ints, neighbours: Ints, weights: Floats) -> tuple[Ints, int]:
    """Remove the lightest node until none is left: each node's step, and the step of greatest density."""
    size = len(starts) - 1
    load = np.array([weights[starts[node] : starts[node + 1]].sum() for node in range(size)])
    heap = [(load[node], node) for node in range(size)]
    heapq.heapify(heap)
    removed_at = np.full(size, -1)
    total, best, densest = load.sum() / 2, -1.0, 0
    for step in range(size):
        if total / (size - step) > best:
            best, densest = total / (size - step), step
        node = heapq.heappop(heap)[1]
        while removed_at[node] >= 0:  # An entry from before the node's load fell.
            node = heapq.heappop(heap)[1]
        removed_at[node] = step
        total -= load[node]
        for edge in range(starts[node], starts[node + 1]):
            other = neighbours[edge]
            if removed_at[other] < 0:
                load[other] -= weights[edge]
                heapq.heappush(heap, (load[other], other))
    return removed_at, densest
