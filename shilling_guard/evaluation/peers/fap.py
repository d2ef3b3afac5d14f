"""FAP (Zhang et al. 2015): suspicion spreads from known attackers to their items, and on to other raters."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.peers.features import user_means
from shilling_guard.tables.table import RatingTable


def propagated(table: RatingTable, seeds: Ints, rounds: int) -> Floats:
    """Left to converge, every account linked to a seed would reach one. So it stops after `rounds`."""
    user, item, weight = table.observed.user, table.observed.item, edge_weights(table)
    suspicion = np.zeros(table.observed.n_users)
    for _ in range(rounds):
        suspicion[seeds] = 1
        of_items = np.bincount(item, weight * suspicion[user]) / np.bincount(item, weight)
        suspicion = np.bincount(user, weight * of_items[item]) / np.bincount(user, weight)
    return suspicion


def edge_weights(table: RatingTable) -> Floats:
    """One, plus a rating's relative distance from its account's mean, its item's and the table's."""
    observed = table.observed
    stars = 1 + 4.0 * observed.value  # The means divide, so the scale must lie above zero.
    of_item = np.bincount(observed.item, stars) / observed.popularity
    means = user_means(table, stars)[observed.user], of_item[observed.item], stars.mean()
    return 1 + np.sum([np.abs(stars / mean - 1) for mean in means], axis=0)
