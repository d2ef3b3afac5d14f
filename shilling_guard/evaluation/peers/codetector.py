"""CoDetector (Dou et al. 2017): one set of factors explains both an account's ratings and its company."""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse

from shilling_guard.core.arrays import Floats
from shilling_guard.evaluation.peers.features import as_sparse
from shilling_guard.tables.table import RatingTable

# The settings that its authors give for Amazon spam.
_LEAST_SHARED, _NEGATIVES = 5, 256
_RIDGE_USER, _RIDGE_ITEM, _RIDGE_CONTEXT = 0.8, 0.4, 1.0
_SWEEPS = 15

_known: WeakKeyDictionary[RatingTable, dict[int, Floats]] = WeakKeyDictionary()


def joint_factors(table: RatingTable, factors: int) -> Floats:
    """By alternating least squares, where the authors use stochastic gradient descent on the same loss."""
    known = _known.setdefault(table, {})
    if factors not in known:
        ratings, company = as_sparse(table, 1 + 4.0 * table.observed.value), shifted_pmi(table)
        both = scipy.sparse.hstack([ratings, company], format="csr")
        # Descent pays the penalty again at each rating.
        on_users, on_items = _RIDGE_USER * table.observed.sizes, _RIDGE_ITEM * table.observed.popularity
        ridge = np.r_[on_items, np.full(company.shape[0], _RIDGE_CONTEXT)]
        others: Floats = np.random.default_rng(0).random((both.shape[1], factors))
        turned = both.T.tocsr()
        for _ in range(_SWEEPS):
            users = _regress(both, others, on_users)
            others = _regress(turned, users, ridge)
        known[factors] = users
    return known[factors]


def shifted_pmi(table: RatingTable) -> scipy.sparse.csr_array:
    """accounts x accounts: the shifted positive mutual information of their shared items, from 0 to 1."""
    observed = table.observed
    rated = as_sparse(table, (observed.sizes >= _LEAST_SHARED)[observed.user] * 1.0).copy()
    rated.eliminate_zeros()
    shared = (rated @ rated.T).tocoo()
    kept = (shared.data >= _LEAST_SHARED) & (shared.row != shared.col)
    row, column, count = shared.row[kept], shared.col[kept], shared.data[kept]
    total = np.bincount(row, count, observed.n_users)
    pmi = np.log2(count * count.sum() / (total[row] * total[column] * _NEGATIVES)).clip(min=0)
    company = scipy.sparse.csr_array((pmi / (pmi.max(initial=0) or 1), (row, column)), shared.shape)
    company.eliminate_zeros()
    return company


def _regress(cells: scipy.sparse.csr_array, features: Floats, ridge: Floats) -> Floats:
    width = features.shape[1]
    gram = (cells != 0) @ (features[:, :, None] * features[:, None, :]).reshape(len(features), -1)
    gram = gram.reshape(-1, width, width) + ridge[:, None, None] * np.eye(width)
    return np.linalg.solve(gram, (cells @ features)[:, :, None])[:, :, 0]
