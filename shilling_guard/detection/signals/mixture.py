"""One step in fitting a mixture of an item's tied ratings and its organic ones."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import kernel

GAP, RARE = 0, 1  # in place of a run's number
HOUSEHOLD = 1.5  # So many others may have a rating's value for honest reasons, whoever they are.
FEW_LAPSES = 0.2  # of one rating, which the prior is worth


def log_ratios(tie: Ints, chance: Floats, run: Ints, usual: Floats, worth: Floats, lapses: Floats) -> Floats:
    """Facets x ratings: each value's share among the tie's other ratings, over that among the organic ones.

    `usual` is the value's share on the site, which is `worth` so many of the item's ratings. `lapses` is the
    share of each tie whose values are as organic ratings' are. It is refitted in place.
    """
    ratios = np.ones(run.shape, np.float32)
    _ratios(tie, chance, run, usual, worth, lapses, np.zeros((2, run.max(initial=RARE) + 1)), ratios)
    return np.log(ratios, out=ratios)


@kernel
def _ratios(
    tie: Ints,
    chance: Floats,
    run: Ints,
    usual: Floats,
    worth: Floats,
    lapses: Floats,
    by_run: Floats,
    ratios: Floats,
) -> None:
    by_tie = np.empty((3, lapses.shape[1]))
    for facet in range(len(run)):
        by_run[:], by_tie[:] = 0.0, 0.0
        for row in range(len(tie)):
            if run[facet, row] != GAP:
                by_run[0, run[facet, row]] += chance[row]
                by_run[1, run[facet, row]] += 1
                by_tie[0, tie[row]] += chance[row]
                by_tie[1, tie[row]] += 1
        for row in range(len(tie)):
            own, its = run[facet, row], tie[row]
            if own != GAP:
                beyond = max(by_run[1, own] - 1 - HOUSEHOLD, 0.0) / max(by_run[1, own] - 1, 1.0)
                alike = max(by_run[0, own] - chance[row], 0.0) * beyond * (own != RARE)
                tied, lapse = by_tie[0, its] - chance[row], lapses[facet, its]
                holders = max(by_run[1, own] - 1 - alike, 0.0) + worth[facet] * usual[facet, row]
                organic = max(by_tie[1, its] - 1 - tied, 0.0) + worth[facet]
                ratio = lapse + (1 - lapse) * (alike * organic / holders + 1) / (tied + 1)
                ratios[facet, row] = ratio
                by_tie[2, its] += chance[row] * lapse / ratio
        for its in range(lapses.shape[1]):
            lapses[facet, its] = (by_tie[2, its] + FEW_LAPSES) / (by_tie[0, its] + 1)
