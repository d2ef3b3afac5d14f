"""Peers that compare z-scored profiles: PCA-VarSelect and UnRAP.

Both fill gaps with zeros before they standardise. Standardising the observed cells alone is a far weaker
reading: PCA-VarSelect then misses nearly every account of an average attack.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator, svds

from shilling_guard.core.arrays import Floats
from shilling_guard.evaluation.peers.features import as_sparse, user_means
from shilling_guard.evaluation.verdict import Verdict
from shilling_guard.tables.table import RatingTable


def z_scores(table: RatingTable) -> LinearOperator:
    """The zero-filled users x items matrix with standardised rows, never made dense."""
    observed = table.observed
    mean = np.bincount(observed.user, table.ratings) / observed.n_items
    variance = np.bincount(observed.user, table.ratings**2) / observed.n_items - mean**2
    spread = np.sqrt(np.where(variance > 1e-12, variance, np.inf))
    scaled = aslinearoperator(as_sparse(table, table.ratings / spread[observed.user]))
    return scaled - aslinearoperator((mean / spread)[:, None]) @ aslinearoperator(
        np.ones((1, observed.n_items))
    )


def pca_scores(table: RatingTable, *, components: int = 5, standardise: str = "accounts") -> Floats:
    """Attackers have the smallest loadings on the leading components.

    Mehta and Nejdl standardise each account. SDLib, whose figures are often quoted, scales each item.
    """
    observed, matrix = table.observed, z_scores(table)
    if standardise == "items":
        mean, square = (
            np.bincount(observed.item, table.ratings**power) / observed.n_users for power in (1, 2)
        )
        spread = np.sqrt(np.where(square - mean**2 > 1e-12, square - mean**2, np.inf))
        matrix = aslinearoperator(as_sparse(table, table.ratings / spread[observed.item]))
    rank, rng = min(components, min(matrix.shape) - 1), np.random.default_rng(0)
    if rank < 1 or np.abs(matrix @ rng.random(matrix.shape[1])).max() < 1e-9:
        return np.zeros(matrix.shape[0])
    loadings = svds(matrix, rank, v0=rng.random(min(matrix.shape)), tol=1e-8)[0]
    return -(loadings**2).sum(axis=1)


def hv_scores(table: RatingTable) -> Floats:
    """Each row's squared residue after row and column means, over its own sum of squares."""
    matrix = z_scores(table)
    n_users, n_items = matrix.shape
    column_means = matrix.T @ np.ones(n_users) / n_users
    # A standardised row has mean 0 and squares that add up to the number of items.
    return 1 + (column_means @ column_means - 2 * (matrix @ column_means)) / n_items


def unrap(table: RatingTable, *, window: int = 10) -> Verdict:
    """Rank by Hv, read the target off the first few, and go down the list for as long as it is favoured."""
    observed, scores = table.observed, hv_scores(table)
    ranking = np.argsort(-scores, kind="stable")
    deviations = as_sparse(table, table.ratings - user_means(table, table.ratings)[observed.user])
    totals = deviations[ranking[:window]].sum(axis=0)
    target = int(np.argmax(np.abs(totals)))
    support = (np.sign(totals[target]) * deviations[:, [target]].toarray()[:, 0])[ranking]
    windows = np.convolve(support, np.ones(window))[window - 1 :]
    stop = int(np.argmax(np.append(windows, 0) <= 0))
    flagged = np.zeros(observed.n_users, bool)
    flagged[ranking[:stop]] = support[:stop] > 0
    return Verdict(scores, flagged, [table.items[target]] if flagged.any() else [])
