"""Accounts that turn up in the suspect windows of several items."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.sources import POOL
from shilling_guard.detection.ratings import Ratings, looked_up

_JOBS = np.array([1.0, 2, 4, 8])  # that an account of a pool may have done elsewhere
_LIKELIER = 1.5  # the log ratio from which an account is taken for one of a pool
_LEAST_SHARED, _LEAST_SHARE = 2.0, 0.15  # of the smaller window's planted ratings, for two to be of one crew


@dataclass(frozen=True, eq=False)
class Pool:
    """Marks the ratings whose accounts gave improbably many suspect ratings to other items."""

    holds: Bools  # the accounts that could be marked
    users: Ints  # the same, as rising numbers
    jobs: Floats  # each one's suspect ratings
    by_chance: Floats  # as many as its other ratings would bring it
    keys: Ints  # the suspect ratings, rising
    suspicion: Floats
    n_items: int

    def __call__(self, ratings: Ratings) -> Ints:
        marks, known = np.zeros(len(ratings.user), np.int32), np.flatnonzero(self.holds[ratings.user])
        ratings = ratings.where(known)
        row = np.searchsorted(self.users, ratings.user)
        elsewhere = self.jobs[row] - looked_up(self.keys, self.suspicion, ratings.keys(self.n_items))
        marks[known[_improbable(elsewhere, self.by_chance[row])]] = 1 << POOL
        return marks


def find_pool(ratings: Ratings, suspicion: Floats, sizes: Ints, n_items: int) -> Pool:
    keys, place = np.unique(ratings.keys(n_items), return_inverse=True)
    suspicion = np.minimum(np.bincount(place, suspicion, len(keys)), 1)
    users, owner = np.unique(keys // n_items, return_inverse=True)
    jobs = np.where(sizes[users] > 1, np.bincount(owner, suspicion, len(users)), 0.0)
    by_chance = jobs.sum() / max(sizes.sum() - np.count_nonzero(sizes == 1), 1) * (sizes[users] - 1) + 0.03
    kept, holds = (jobs > 0.3) & _improbable(jobs, by_chance), np.zeros(len(sizes), bool)
    holds[users[kept]] = True
    theirs = keys[kept[owner]], suspicion[kept[owner]]
    return Pool(holds, users[kept], jobs[kept], by_chance[kept], *theirs, n_items)


def _improbable(jobs: Floats, by_chance: Floats) -> Bools:
    """At the best of the rates, an account must gain what the mean over them costs."""
    ratios = jobs * np.log1p(_JOBS[:, None] / by_chance) - _JOBS[:, None]
    return np.exp(np.minimum(ratios, 100)).mean(axis=0) > np.exp(_LIKELIER)


def crews(user: Ints, place: Ints, suspicion: Floats, n_places: int) -> Ints:
    """A number for each place, a window or an item, which is the same where suspects are shared."""
    some = suspicion > 0
    users, user = np.unique(user[some], return_inverse=True)
    suspects = sparse.csr_array((suspicion[some], (place[some], user)), shape=(n_places, len(users) + 1))
    shared = (suspects @ suspects.T).tocoo()
    own = shared.diagonal()
    linked = shared.data >= np.maximum(
        _LEAST_SHARED, _LEAST_SHARE * np.minimum(own[shared.row], own[shared.col])
    )
    links = sparse.coo_array(
        (shared.data[linked], (shared.row[linked], shared.col[linked])), shape=shared.shape
    )
    return connected_components(links, directed=False)[1]
