"""Is an item some planters' target, or did their other ratings only happen to fall on it?"""

import numpy as np
from scipy.special import betainc

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, count_grades, grade_of
from shilling_guard.detection.items.norms import popularity_classes
from shilling_guard.detection.items.scan import Windows

_SHAPE = 8.0  # of the negative binomial: how evenly a disguise falls on like items
_TRIES = 4  # bands in which an item could stand out


def beyond_disguise(windows: Windows, member: Floats, columns: Columns, counts: Floats) -> Floats:
    """The log odds that the members' ratings in each window are more than chance would put anywhere."""
    users = np.flatnonzero(member > 0.01)
    theirs, weight = columns.take(users), member[users]
    own = count_grades(theirs.item, theirs.value, len(counts), weight[theirs.user])
    real = np.maximum(counts - own, 0)
    size, rows = real.sum(axis=1), np.arange(len(windows.item))
    like = popularity_classes(size)
    # They may draw items evenly or by popularity, and give values of their own or the item's.
    visits, in_band = (
        _typical(own.sum(axis=1), like),
        np.column_stack([_typical(band, like) for band in BANDS @ own.T]),
    )
    visits = np.maximum(visits, size * np.median((visits / (size + 1))[like == like[size.argmax()]]))[
        windows.item
    ]
    as_others = (real[windows.item] @ BANDS.T)[rows, windows.band] / (size[windows.item] + 1)
    expected = np.maximum(visits * as_others, in_band[windows.item, windows.band])
    count = (own[windows.item] @ BANDS.T)[rows, windows.band]
    if theirs.time is not None:
        for row in np.flatnonzero(windows.dated):
            cells = theirs.by_item[1][slice(*theirs.by_item[0][windows.item[row] :][:2])]
            inside = BANDS[windows.band[row], grade_of(theirs.value[cells])]
            inside &= (theirs.time[cells] >= windows.start[row]) & (theirs.time[cells] <= windows.end[row])
            count[row] = weight[theirs.user[cells]] @ inside
        order = np.argsort(theirs.time)
        times, until = theirs.time[order], np.r_[0, np.cumsum(weight[theirs.user[order]])]
        during = (
            until[np.searchsorted(times, windows.end, "right")] - until[np.searchsorted(times, windows.start)]
        )
        expected *= np.where(windows.dated, during / max(until[-1], 1), 1)
    tail = betainc(np.maximum(count, 1e-3), _SHAPE, (expected + 0.02) / (expected + 0.02 + _SHAPE))
    return -np.log(_TRIES * np.count_nonzero(counts.sum(axis=1) > 4) * tail + 1e-300)


def _typical(counts: Floats, like: Ints) -> Floats:
    """The mean count of each item's class, without the item itself and with targets cut down to size."""
    members, capped = np.bincount(like)[like], counts
    for _ in range(3):
        mean = (np.bincount(like, capped)[like] - capped + 0.1 * capped.mean()) / (members - 0.9)
        capped = np.minimum(counts, 2 * mean + 3 * np.sqrt(mean) + 1)
    return mean
