"""Which accounts should be found among an item's extreme raters, going by their other ratings alone.

An account that rates much, rates obscure items, or gives many top ratings is a likely top rater of an obscure
item. A planted account gets there whatever its habits are, and the ratio of the two chances is its surprise.
"""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.grades import REACHES, count_grades

_BAND_SHARES = (0.03, 0.08, 0.18, 0.35, 0.6)  # of all ratings, from the least rated items up
N_BANDS = len(_BAND_SHARES) + 1
_BAND_PRIOR = 12.0
_REACH_PRIOR = 6.0
_MOST_HABIT = 3.0  # times the table's; or a group with many targets would excuse each by the others
_LENIENCY_POWER = 0.7  # Below 1, since on a well-liked item even strict accounts give top ratings.


@dataclass(frozen=True, eq=False)
class Habits:
    """The table's own habits, towards which each account's are drawn."""

    band: Ints  # each item's band of popularity
    band_share: Floats
    reach_share: Floats

    def counts(self, columns: Observed) -> tuple[Floats, Floats]:
        """Each account's ratings by band, and by reach."""
        keys = columns.user.astype(np.int64) * N_BANDS + self.band[columns.item]
        by_band = np.bincount(keys, minlength=columns.n_users * N_BANDS).reshape(-1, N_BANDS)
        by_reach = count_grades(columns.user, columns.value, columns.n_users) @ REACHES.T
        return by_band.astype(np.float32), by_reach.astype(np.float32)

    def rates(self, by_band: Floats, by_reach: Floats, *, left_out: int) -> tuple[Floats, Floats]:
        """How readily each account rates in each band, and within each reach; their product is its weight.

        With `left_out=1` the rating under test does not count as a habit.
        """
        size = by_band.sum(axis=1, keepdims=True) - left_out
        band = (np.maximum(by_band - left_out, 0) + _BAND_PRIOR * self.band_share) / (size + _BAND_PRIOR)
        prior = np.maximum(_REACH_PRIOR, 1 / self.reach_share)  # Worth one rating within the reach, at least.
        reach = (np.maximum(by_reach - left_out, 0) + prior * self.reach_share) / (size + prior)
        band, reach = (
            np.minimum(band, _MOST_HABIT * self.band_share),
            np.minimum(reach, _MOST_HABIT * self.reach_share),
        )
        return (size + 1) * band, reach**_LENIENCY_POWER


def learn_habits(counts: Floats) -> Habits:
    """`counts` is items x grades."""
    popularity = counts.sum(axis=1)
    ranked = np.sort(popularity)
    edges = ranked[np.searchsorted(np.cumsum(ranked), np.multiply(_BAND_SHARES, ranked.sum()))]
    band = np.searchsorted(edges, popularity)
    band_share = np.bincount(band, popularity, N_BANDS) / ranked.sum()
    return Habits(band, band_share + 1e-4, REACHES @ counts.sum(axis=0) / ranked.sum() + 1e-4)
