"""An account's log odds, shared out among the parts of its evidence."""

from math import comb

import numpy as np

from shilling_guard.core.arrays import Floats
from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.detection.scoring.model import Trees

PARTS = list(dict.fromkeys(feature.part for feature in ACCOUNT.values()))
PART_OF = np.array([PARTS.index(feature.part) for feature in ACCOUNT.values()])


def weights_of(trees: Trees, row: Floats, usual: Floats) -> tuple[float, dict[str, float]]:
    """The log odds of the `usual` row, and each part's Shapley value: its mean gain over all orders."""
    sets, count = np.arange(2 ** len(PARTS)), len(PARTS)
    held = sets[:, None] >> np.arange(count) & 1
    odds, weights = trees.of_rows(np.where(held[:, PART_OF], row, usual)), {}
    for place, part in enumerate(PARTS):
        before = sets[held[:, place] == 0]
        orders = [count * comb(count - 1, size) for size in held[before].sum(axis=1)]
        weights[part] = float(np.sum((odds[before + 2**place] - odds[before]) / orders))
    return float(odds[0]), weights
