"""REV2 (Kumar et al. 2018): fair accounts give reliable ratings, which are near their items' goodness."""

import numpy as np

from shilling_guard.core.arrays import Floats
from shilling_guard.evaluation.peers.birdnest import nest
from shilling_guard.tables.table import RatingTable

_MOST_ROUNDS, _SETTLED = 100, 1e-5


def rev2_scores(
    table: RatingTable, *, cold_start: int = 1, behaviour: int = 1, rank: str = "fairness"
) -> Floats:
    """The two weights count as so many ratings: of the mean, and of how normal BIRDNEST finds the node."""
    observed = table.observed
    user, item, rating = observed.user, observed.item, 2.0 * observed.value - 1
    fairness, goodness, reliability = (
        np.ones(observed.n_users),
        np.zeros(observed.n_items),
        np.ones(len(user)),
    )
    usual_user, usual_item = (
        normality(nest(table, of_items=each)) if behaviour else 0 for each in (False, True)
    )
    for _ in range(_MOST_ROUNDS):
        prior = cold_start * goodness.mean() + behaviour * (2 * usual_item - 1)
        goodness = (np.bincount(item, reliability * rating) + prior) / (
            observed.popularity + cold_start + behaviour
        )
        reliability, before = (fairness[user] + 1 - np.abs(rating - goodness[item]) / 2) / 2, fairness
        prior = cold_start * fairness.mean() + behaviour * usual_user
        fairness = (np.bincount(user, reliability) + prior) / (observed.sizes + cold_start + behaviour)
        if np.abs(fairness - before).max() < _SETTLED:
            break
    # The authors' program ranks by the second.
    return -fairness if rank == "fairness" else (np.median(fairness) - fairness) * np.log1p(observed.sizes)


def normality(surprise: Floats) -> Floats:
    return (surprise.max() - surprise) / (np.ptp(surprise) or 1)
