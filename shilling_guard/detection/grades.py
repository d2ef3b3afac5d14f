"""Seven grades of rating, and the runs of grades at either end in which ratings are planted."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints

_EDGES = np.array([0.005, 0.15, 0.31, 0.69, 0.85, 0.995], np.float32)
N_GRADES = len(_EDGES) + 1
GRADE_VALUE = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])

# A band is where an attack's ratings lie: the very end of the scale, near it, or on that side.
BANDS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 1],
        [0, 0, 0, 0, 0, 1, 1],
        [0, 0, 0, 0, 1, 1, 1],
        [1, 0, 0, 0, 0, 0, 0],
        [1, 1, 0, 0, 0, 0, 0],
        [1, 1, 1, 0, 0, 0, 0],
    ],
    dtype=bool,
)
BAND_BITS = (2 ** np.arange(len(BANDS)) @ BANDS).astype(np.int8)  # each grade's bands
PUSHES = BANDS[:, -1]
WIDEST = [2, 5]  # push, then nuke
ENDS = [0, 3]  # the narrowest, in the same order


def grade_of(value: Floats) -> Ints:
    grade = np.zeros(len(value), np.int8)
    for edge in _EDGES:
        grade += value > edge
    return grade


def count_grades(owner: Ints, value: Floats, size: int, weight: Floats | None = None) -> Floats:
    """Owners x grades."""
    keys = owner.astype(np.int64) * N_GRADES + grade_of(value)
    return np.bincount(keys, weight, size * N_GRADES).reshape(size, N_GRADES).astype(np.float64)


def distinct_bands(grade_totals: Floats) -> Ints:
    """The bands that differ on this table: with whole stars, near the end is the end."""
    held = BANDS @ grade_totals
    narrower = np.r_[0, held[:2], 0, held[3:5]]
    return np.flatnonzero(held > narrower)
