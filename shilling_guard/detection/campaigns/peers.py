"""How many of the table's other items show a case at least as great as a window's."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import starts_of


def as_great(known: Floats | float, evidence: Floats) -> Floats:
    """How far a known case counts as one at least as great as this."""
    return np.minimum(_height(known) / _height(evidence), 1)


def _height(evidence: Floats | float) -> Floats:
    """Beyond the last known case, cases grow rarer as the fourth power of their evidence."""
    return np.square(np.square(np.maximum(evidence, 0) + 2))


@dataclass(frozen=True, eq=False)
class Peers:
    """Adds up weight times `as_great` over the cases of each window's class, by running sums."""

    order: Ints
    heights: Floats  # the cases', in that order
    bounds: tuple[Ints, Ints, Ints]  # for each window: where its class starts, reaches its height, and ends
    height: Floats

    def __call__(self, weight: Floats) -> Floats:
        first, level, last = self.bounds
        count, lower = (np.r_[0, np.cumsum(weight[self.order] * scale)] for scale in (1, self.heights))
        return count[last] - count[level] + (lower[level] - lower[first]) / self.height


def peers_of(case_class: Ints, known: Floats, window_class: Ints, evidence: Floats) -> Peers:
    # Evidence is capped, so that the running sums keep their precision.
    known, evidence = np.clip(known, 0, 100), np.clip(evidence, 0, 100)
    keys = case_class * 128.0 + known
    order = np.argsort(keys, kind="stable")
    starts = starts_of(np.bincount(case_class, minlength=window_class.max(initial=0) + 1))
    level = np.searchsorted(keys[order], window_class * 128.0 + evidence)
    bounds = starts[window_class], level, starts[window_class + 1]
    return Peers(order, _height(known[order]), bounds, _height(evidence))
