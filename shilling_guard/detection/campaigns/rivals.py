"""The evidence for planted ratings in each window, against the three harmless things that look like them.

Chance is one. An honest influx is another, such as a release or a club. The third is a swing: the values
change, as when a product goes bad, and nobody extra comes.
"""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.detection.accounts.sources import ANYONE, BY_HISTORY, DRAWN_AT_RANDOM, MADE_UP
from shilling_guard.detection.grades import PUSHES
from shilling_guard.detection.items.scan import Windows
from shilling_guard.detection.items.surprise import Surprise

_LEAST_ITEMS = 100  # A table of fewer gets no easier bar.
_NO_LEAK = 4.0  # log odds; a swing changes what profiles look like, but not what histories do
# In log odds. People flock to what they like, and seldom to pan it. A fault, though, brings out
# some who never rate.
_SELDOM_PAN, _COMPLAINTS = 2.0, 2.0
CONTRADICTS = 5.0  # the log Bayes factor from which a window's raters are plainly at odds with the others
_FEW = 0.2  # of the added ratings
_MOST_PERIODS = 100  # that could be picked out on one item


class Against(NamedTuple):
    """Log Bayes factors. Chance's is less the log of how many tries it has had."""

    chance: Floats
    influx: Floats
    swing: Floats
    swing_within: Floats  # for a whole life: against a swing in one of its periods


def log_tries(windows: Windows, surprise: Surprise, n_items: int) -> Floats:
    periods = np.where(windows.dated, np.minimum(surprise.size / 2, _MOST_PERIODS), 1)
    return np.log(max(n_items, _LEAST_ITEMS) * periods)


def drawn_at_random(windows: Windows, surprise: Surprise) -> Bools:
    """Whether the raters look drawn at random. People who are shown best-sellers at sign-up look so too."""
    return DRAWN_AT_RANDOM[windows.source] & ~surprise.best_seller


def against_rivals(windows: Windows, surprise: Surprise, n_items: int) -> Against:
    """A harmless cause may show best in another window on the same ratings, so each is held to the best."""
    dated, side = windows.dated, PUSHES[windows.band] * 2
    greatest = Overlaps(windows.item, windows.start, windows.end).greatest

    # Fans agree with each other wherever they go, so only other raters' disagreement counts against them.
    attack, plain = surprise.influx + surprise.contradiction, windows.source < len(BY_HISTORY)
    # A few of them, however plainly they came together, do not account for the rest.
    contested = greatest(surprise.added, dated, surprise.contradiction > CONTRADICTS)
    influx = np.where(windows.theirs >= _FEW * contested, surprise.influx, np.minimum(surprise.influx, 0))
    by_fans = np.minimum(surprise.contradiction, greatest(attack, dated + side) - greatest(influx, dated))
    # Made-up profiles are nobody's fans.
    attack = np.maximum(surprise.total, greatest(attack, dated + side, plain))
    by_values = np.minimum(surprise.values, attack - greatest(surprise.influx, dated, plain))
    beyond_swing = surprise.total - greatest(surprise.values, side, dated & (windows.source == ANYONE))
    pans = dated & ~PUSHES[windows.band]
    return Against(
        surprise.total - log_tries(windows, surprise, n_items),
        np.where(drawn_at_random(windows, surprise), by_values, by_fans)
        + surprise.room
        + _SELDOM_PAN * (pans & ~windows.debut),
        np.where(
            dated,
            np.minimum(
                surprise.influx - _COMPLAINTS * pans, beyond_swing + _NO_LEAK * ~MADE_UP[windows.source]
            ),
            np.maximum(surprise.influx, 0),
        ),
        np.where(dated, np.inf, beyond_swing + np.log(_MOST_PERIODS)),
    )


class Overlaps:
    """Which windows share ratings. A whole life, whose bounds are NaN, overlaps every period."""

    def __init__(self, item: Ints, start: Floats, end: Floats) -> None:
        start, end = np.nan_to_num(start, nan=-np.inf), np.nan_to_num(end, nan=np.inf)
        self._order = order = np.lexsort((start, item))
        # Complex numbers sort by item and then by time. The later windows that one meets end at its `stop`.
        starts, ends = (
            np.column_stack([item[order], time[order]]).view(complex)[:, 0] for time in (start, end)
        )
        self._stop = np.searchsorted(starts, ends, "right")

    def greatest(self, values: Floats, kind: Ints | Bools, among: Bools | bool = True) -> Floats:
        """For each window, the greatest value `among` those of its kind that overlap it."""
        values = np.where(among, values, -np.inf)[self._order].astype(np.float64)
        found, best = values.copy(), np.empty(len(values))
        _spread(self._stop, kind[self._order].astype(np.int8), values, found)
        best[self._order] = found
        return best


@kernel
def _spread(stop: Ints, kind: Ints, values: Floats, best: Floats) -> None:
    for row in range(len(stop)):
        greatest, value, own = best[row], values[row], kind[row]
        for other in range(np.uint64(row + 1), np.uint64(stop[row])):
            theirs, ours = (values[other], value) if kind[other] == own else (-np.inf, -np.inf)
            greatest = theirs if theirs > greatest else greatest
            best[other] = ours if ours > best[other] else best[other]
        best[row] = greatest
