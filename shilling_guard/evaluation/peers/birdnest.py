"""BIRDNEST (Hooi et al. 2016): how surprising an account's values and the gaps between its ratings are."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import digamma, gammaln, logsumexp

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.tables.table import RatingTable

_VALUE_BINS, _GAP_BINS = 10, 20
_ROUNDS, _DRAWS, _MOST_FITTED = 100, 32, 2000
_LEAST_WEIGHT = 1e-3

_known: WeakKeyDictionary[RatingTable, dict[tuple[bool, int], Floats]] = WeakKeyDictionary()


def nest(table: RatingTable, *, clusters: int = 3, signs: str = "both", of_items: bool = False) -> Floats:
    """The expected surprise of the values and of the gaps, each over its standard deviation."""
    known = _known.setdefault(table, {})
    if (of_items, clusters) not in known:
        counts = _histograms(table, table.observed.item if of_items else table.observed.user)
        rng = np.random.default_rng(0)
        shares, priors = fit_mixture(counts, clusters, rng)
        cluster = _assign(counts, shares, priors)
        surprise = [
            expected_surprise(n, a[cluster], shares, a, rng) for n, a in zip(counts, priors, strict=True)
        ]
        known[of_items, clusters] = np.array([each / (each.std() or 1) for each in surprise])
    return np.array([signs != "times", signs != "values"]) @ known[of_items, clusters]


def fit_mixture(counts: list[Floats], clusters: int, rng: np.random.Generator) -> tuple[Floats, list[Floats]]:
    """Each cluster's share, and its Dirichlet prior for each histogram, by Minka's fixed point."""
    rows = rng.permutation(len(counts[0]))[:_MOST_FITTED]
    counts, member = [each[rows] for each in counts], np.eye(clusters)[np.arange(len(rows)) % clusters]
    cluster = member.argmax(axis=1)
    priors: list[Floats] = [np.ones((clusters, each.shape[1])) for each in counts]
    for _ in range(_ROUNDS):
        for n, prior in zip(counts, priors, strict=True):
            own, total = prior[cluster], prior.sum(axis=1, keepdims=True)[cluster]
            gained = member.T @ (digamma(n + own) - digamma(own))
            spent = member.T @ (digamma(n.sum(axis=1, keepdims=True) + total) - digamma(total))
            prior[:] = np.maximum(prior * (gained + 1e-9) / (spent + 1e-9), _LEAST_WEIGHT)
        shares = (member.sum(axis=0) + 1) / (len(rows) + clusters)
        cluster = _assign(counts, shares, priors)
        member = np.eye(clusters)[cluster]
    return shares, priors


def expected_surprise(
    counts: Floats, own_prior: Floats, shares: Floats, priors: Floats, rng: np.random.Generator
) -> Floats:
    """Minus the mixture's log density, averaged over draws from each row's posterior."""
    posterior, row = np.unique(counts + own_prior, axis=0, return_inverse=True)
    total = np.zeros(len(posterior))
    for _ in range(_DRAWS):
        # In logs, since a gamma variable with a small shape is often below the least float.
        logs = np.log(rng.gamma(posterior + 1)) - rng.exponential(size=posterior.shape) / posterior
        logs -= logsumexp(logs, axis=1, keepdims=True)
        total -= logsumexp(logs @ (priors - 1).T - _log_beta(priors) + np.log(shares), axis=1)
    return total[row.ravel()] / _DRAWS


def _assign(counts: list[Floats], shares: Floats, priors: list[Floats]) -> Ints:
    fits = ([_log_beta(n + one) - _log_beta(one) for one in a] for n, a in zip(counts, priors, strict=True))
    return (np.sum(list(fits), axis=0).T + np.log(shares)).argmax(axis=1)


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
