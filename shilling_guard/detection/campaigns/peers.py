"""How many of the table's other items show a case at least as great as a window's."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Floats, Ints

_FALL = 4  # Beyond the last known case, cases grow rarer as this power of their evidence.


def as_great(known: Floats | float, evidence: Floats) -> Floats:
    """How far a known case counts as one at least as great as this."""
    return np.minimum(_height(known) / _height(evidence), 1)


def _height(evidence: Floats | float) -> Floats:
    return (np.maximum(evidence, 0) + 2) ** _FALL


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
    first, level, last = (
        np.searchsorted(keys[order], window_class * 128.0 + up) for up in (0, evidence, 128)
    )
    return Peers(order, _height(known[order]), (first, level, last), _height(evidence))
