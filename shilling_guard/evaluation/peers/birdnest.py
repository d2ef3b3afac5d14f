"""BIRDNEST (Hooi et al. 2016): how surprising an account's values and the gaps between its ratings are.

Where the paper and its authors' program differ, this follows the program, which REV2's figures rest on. It
adds one to every prior weight. With weights under one, a corner is the densest place, and an account that
only repeats itself looks the most normal of all.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import digamma, gammaln

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.tables.table import RatingTable

_VALUE_BINS, _GAP_BINS = 10, 20
_ROUNDS, _STEPS, _MOST_FITTED = 2, 100, 2000

_known: WeakKeyDictionary[RatingTable, dict[tuple[bool, int], Floats]] = WeakKeyDictionary()


def nest(table: RatingTable, *, clusters: int = 2, signs: str = "both", of_items: bool = False) -> Floats:
    """The expected surprise of the values and of the gaps, each over its standard deviation."""
    known = _known.setdefault(table, {})
    if (of_items, clusters) not in known:
        counts = _histograms(table, table.observed.item if of_items else table.observed.user)
        priors, cluster = fit_mixture(counts, clusters)
        surprise = [expected_surprise(n + a[cluster], a) for n, a in zip(counts, priors, strict=True)]
        known[of_items, clusters] = np.array([each / (each.std() or 1) for each in surprise])
    return np.array([signs != "times", signs != "values"]) @ known[of_items, clusters]


def fit_mixture(counts: list[Floats], clusters: int) -> tuple[list[Floats], Ints]:
    """Each histogram's prior by cluster, and each row's cluster. All rows start in the first."""
    cluster = np.zeros(len(counts[0]), np.intp)
    for _ in range(_ROUNDS):
        priors = [1 + np.array([fit_dirichlet(n[cluster == k]) for k in range(clusters)]) for n in counts]
        fits = [
            [_log_beta(n + one) - _log_beta(one) for one in a] for n, a in zip(counts, priors, strict=True)
        ]
        cluster = np.sum(fits, axis=0).argmax(axis=0)
    return priors, cluster


def fit_dirichlet(counts: Floats) -> Floats:
    """By Minka's fixed point for the leave-one-out likelihood. With nothing to fit, every weight is zero."""
    if len(counts) < 2 or not counts.any():
        return np.zeros(counts.shape[1])
    counts = np.random.default_rng(0).permutation(counts)[:_MOST_FITTED]
    weights, sizes = np.full(counts.shape[1], 3.0), counts.sum(axis=1)
    for _ in range(_STEPS):
        gained = (counts / np.maximum(counts - 1 + weights, 1e-12)).sum(axis=0)
        weights *= gained / max((sizes / np.maximum(sizes - 1 + weights.sum(), 1e-12)).sum(), 1e-12)
    return weights


def expected_surprise(posterior: Floats, priors: Floats) -> Floats:
    """The cross entropy of each row's posterior under the cluster that it fits worst."""
    rarity = digamma(posterior.sum(axis=1, keepdims=True)) - digamma(posterior)
    return (rarity @ priors.T + _log_beta(priors)).max(axis=1)


def _log_beta(weights: Floats) -> Floats:
    return gammaln(weights).sum(axis=-1) - gammaln(weights.sum(axis=-1))


def _histograms(table: RatingTable, owner: Ints) -> list[Floats]:
    """Of the values, and of the gaps in bins of rising width. Bins that nobody uses are left out."""
    observed, size = table.observed, int(owner.max()) + 1
    time = np.full(len(owner), np.nan) if observed.time is None else observed.time
    order = np.lexsort((time, owner))
    gaps = np.diff(time[order])
    known = (np.diff(owner[order]) == 0) & ~np.isnan(gaps)
    lengths = np.log1p(gaps[known])

    def histogram(rows: Ints, share: Floats, bins: int) -> Floats:
        used, places = np.unique(np.minimum(share * bins, bins - 1).astype(int), return_inverse=True)
        width = max(len(used), 1)
        return (
            np.bincount(rows.astype(np.int64) * width + places, minlength=size * width).reshape(size, -1)
            * 1.0
        )

    return [
        histogram(owner, observed.value, _VALUE_BINS),
        histogram(owner[order][1:][known], lengths / lengths.max(initial=1), _GAP_BINS),
    ]
