"""Numbers that may stand for "not rated"."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints

_MARKERS = (99.0, 999.0, 9999.0, -99.0, -999.0, -9999.0)


def far_marker(levels: Floats) -> float | None:
    """A 99 or the like, if all other distinct values are small."""
    far = levels[np.abs(levels) > 20]
    return float(far[0]) if len(far) == 1 and far[0] in _MARKERS and len(levels) > 1 else None


def may_mean_unrated(levels: Floats) -> bool:
    """Whether the lowest value is a 0 or -1 under a scale that would start at 1."""
    return bool(len(levels) >= 3 and levels[0] in (0, -1) and 0.5 <= levels[1] <= 1 and levels[-1] >= 3)


def near_marker(levels: Floats, counts: Ints) -> float | None:
    """A 0 or -1 under a scale that would start at 1, if it is common enough to matter."""
    if len(levels) < 3 or not 0 < levels[1] <= 1 or levels[-1] < 3:
        return None
    if levels[0] == -1 or (levels[0] == 0 and (counts[0] > counts[1] or counts[0] > counts.sum() / 20)):
        return float(levels[0])
    return None
