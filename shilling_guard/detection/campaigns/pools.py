"""Accounts that turn up in the suspect windows of several items."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.accounts.sources import POOL
from shilling_guard.detection.ratings import Ratings, looked_up

_JOBS = np.array([1.0, 2, 4, 8])  # that an account of a pool may have done elsewhere
_LIKELIER = 1.5  # the log ratio from which an account is taken for one of a pool
_LEAST_SHARED, _LEAST_SHARE = 2.0, 0.15  # of the smaller window's planted ratings, for two to be of one crew


@dataclass(frozen=True, eq=False)
class Pool:
    """Marks the ratings whose accounts gave improbably many suspect ratings to other items."""

    jobs: Floats  # each account's suspect ratings
    by_chance: Floats  # as many as its other ratings would bring it
    keys: Ints  # the suspect ratings, rising
    suspicion: Floats
    n_items: int

    def __call__(self, ratings: Ratings) -> Ints:
        marks, known = np.zeros(len(ratings.user), np.int32), np.flatnonzero(self.jobs[ratings.user] > 0.3)
        ratings = ratings.where(known)
        elsewhere = self.jobs[ratings.user] - looked_up(self.keys, self.suspicion, ratings.keys(self.n_items))
        # At the best of the rates, the account must gain what the mean over them costs.
        ratio = elsewhere[:, None] * np.log1p(_JOBS / self.by_chance[ratings.user, None]) - _JOBS
        marks[known[logsumexp(ratio, axis=1) - np.log(len(_JOBS)) > _LIKELIER]] = 1 << POOL
        return marks


def find_pool(ratings: Ratings, suspicion: Floats, sizes: Ints, n_items: int) -> Pool:
    keys, place = np.unique(ratings.keys(n_items), return_inverse=True)
    suspicion = np.minimum(np.bincount(place, suspicion, len(keys)), 1)
    jobs, several = np.bincount(keys // n_items, suspicion, len(sizes)), sizes > 1
    rate = jobs[several].sum() / max(sizes[several].sum(), 1)
    return Pool(np.where(several, jobs, 0.0), rate * (sizes - 1) + 0.03, keys, suspicion, n_items)


def crews(user: Ints, place: Ints, suspicion: Floats, n_places: int) -> Ints:
    """A number for each place, a window or an item, which is the same where suspects are shared."""
    suspects = sparse.csr_array((suspicion, (place, user)), shape=(n_places, user.max(initial=0) + 1))
    shared = (suspects @ suspects.T).tocoo()
    own = shared.diagonal()
    linked = shared.data >= np.maximum(
        _LEAST_SHARED, _LEAST_SHARE * np.minimum(own[shared.row], own[shared.col])
    )
    links = sparse.coo_array(
        (shared.data[linked], (shared.row[linked], shared.col[linked])), shape=shared.shape
    )
    return connected_components(links, directed=False)[1]
