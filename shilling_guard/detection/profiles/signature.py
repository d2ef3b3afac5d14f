"""From raw evidence to a likelihood ratio: how much more like one group than like the table an account is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import in_blocks
from shilling_guard.detection.profiles.evidence import KINDS

_ACCOUNTS_PER_BAND = 120
_MOST_BANDS = 12
N_TERMS = 3 + 4 * len(KINDS)
_RIDGE, OWN_RIDGE = 15.0, 8.0  # against decoys; for a group that was found
_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Norms:
    """The usual value and scatter of each kind of evidence among accounts of like profile size."""

    n_items: int
    log_size: Floats  # one a band
    centre: Floats  # bands x kinds
    scatter: Floats

    def typical(self, sizes: Ints) -> Floats:
        """The usual evidence at each of these profile sizes."""
        log_size = _log_size(sizes, self.n_items)
        return np.column_stack([np.interp(log_size, self.log_size, centre) for centre in self.centre.T])

    def standardise(self, evidence: Floats, sizes: Ints) -> Floats:
        """Robust z-scores with their tails drawn in, then the profile's size as a last column."""
        log_size = _log_size(sizes, self.n_items)
        scores = np.empty((len(sizes), evidence.shape[1] + 1), np.float32)
        for kind in range(evidence.shape[1]):
            centre = np.interp(log_size, self.log_size, self.centre[:, kind])
            scatter = np.interp(log_size, self.log_size, self.scatter[:, kind])
            scores[:, kind] = np.clip(1.5 * np.arcsinh((evidence[:, kind] - centre) / scatter / 1.5), -4, 4)
        low, high = self.log_size[0], self.log_size[-1]
        scores[:, -1] = (np.clip(log_size, low, high) - (low + high) / 2) / max((high - low) / 2, 0.5)
        scores[sizes == 0] = np.nan
        return scores


def learn_norms(evidence: Floats, sizes: Ints, n_items: int) -> Norms:
    ranked = np.sort(sizes)
    n_bands = int(np.clip(len(sizes) // _ACCOUNTS_PER_BAND, 1, _MOST_BANDS))
    band = np.searchsorted(np.unique(ranked[np.arange(1, n_bands) * len(sizes) // n_bands]), sizes)
    members = [band == b for b in np.unique(band)]
    low, centre, high = np.stack([np.quantile(evidence[m], [0.16, 0.5, 0.84], axis=0) for m in members], 1)
    # Most of a band can share one value, as profiles of one rating do.
    scatter = np.maximum((high - low) / 2, 0.05 * evidence.std(axis=0) + 1e-4)
    return Norms(
        n_items, np.array([np.median(_log_size(sizes[m], n_items)) for m in members]), centre, scatter
    )


def _log_size(sizes: Ints, n_items: int) -> Floats:
    """Stretched near a full profile, which leaves no choice to judge and so is a case of its own."""
    return np.log1p(sizes) - np.log1p(np.maximum(n_items - sizes, 0))


def terms(scores: Floats) -> Floats:
    """The inputs of a signature: each score and its square, and how the profile's size changes them."""
    z, size = np.nan_to_num(scores[:, :-1]), np.nan_to_num(scores[:, -1:])
    square = (z * z - 1) / 2
    return np.hstack([np.full_like(size, 10), 2 * size, size * size, z, square, size * z, size * square / 2])


def terms_of(kinds: list[int]) -> Bools:
    """Which terms draw on these kinds of evidence alone."""
    return np.r_[True, True, True, np.tile(np.isin(np.arange(len(KINDS)), kinds), 4)]


def log_ratios(scores: Floats, signatures: Floats) -> Floats:
    """Accounts x signatures. An account with nothing to judge by gets 0."""
    ratios = np.zeros((len(scores), len(signatures)), np.float32)

    def fill(start: int, stop: int) -> None:
        ratios[start:stop] = terms(scores[start:stop]) @ signatures.T * ~np.isnan(scores[start:stop, -1:])

    in_blocks(fill, len(scores), block=5000)
    return ratios


def sharpened(member: Floats) -> Floats:
    """Doubtful members teach little, or a signature would drift towards whoever rated the target."""
    return member**2 / (member**2 + (1 - member) ** 2)


def fit_signature(
    inputs: Floats,
    alike: Floats,
    unlike: Floats,
    *,
    prior: Floats | None = None,
    start: Floats | None = None,
    ridge: float = _RIDGE,
    left_out: int | None = None,
) -> tuple[Floats, Floats]:
    """Ridge logistic regression; each row counts `alike` times in the group and `unlike` times outside it.

    The coefficients are drawn towards `prior`. Returns the signature, and each row's log ratio as if
    that row had been left out of the fit. `left_out` keeps those to so many first rows.
    """
    rough, inputs = inputs.astype(np.float32, copy=False), inputs.astype(np.float64)
    weight = alike + unlike
    offset = np.log(alike.sum() + 1e-3) - np.log(unlike.sum() + 1e-3)
    centre = np.zeros(inputs.shape[1]) if prior is None else prior

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        logit, away = inputs @ coefficients + offset, coefficients - centre
        softplus = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))  # `logaddexp` is far slower.
        return float(weight @ softplus - alike @ logit + ridge / 2 * away @ away), logit

    signature, penalty = centre if start is None else start, ridge * np.eye(len(centre))
    best, logit = loss(signature)
    for _ in range(_NEWTON_STEPS):
        chance = expit(logit)
        slope, bend = weight * chance - alike, weight * chance * (1 - chance)
        scaled = rough * np.sqrt(bend, dtype=np.float32)[:, None]  # Single precision will do for a direction.
        curvature = scaled.T @ scaled + penalty
        step = np.linalg.solve(curvature, inputs.T @ slope + ridge * (signature - centre))
        while (trial := loss(signature - step))[0] > best + 1e-9:
            step /= 2
        signature, gain, (best, logit) = signature - step, best - trial[0], trial
        if gain < 0.02:
            break
    inputs, slope, bend = inputs[:left_out], slope[:left_out], bend[:left_out]
    leverage = np.einsum("ij,ij->i", inputs @ np.linalg.inv(curvature), inputs)
    return signature, inputs @ signature + slope * leverage / np.maximum(1 - bend * leverage, 0.05)


def made_up(likeness: Floats, weights: Floats | sparse.csr_array) -> Floats:
    """For each row of weights on some accounts, and each family: the log Bayes factor for most being of it.

    No single account can condemn the others, and a great many count for fifty, as they are not independent.
    """
    weighted = np.flatnonzero(weights.sum(axis=0))  # In a large table, few accounts are.
    likeness, weights = likeness[weighted], weights[:, weighted]
    ratio = np.exp(np.minimum(likeness, 4))
    evidence = np.maximum(*(weights @ np.log(1 - share + share * ratio) for share in (0.5, 0.95)))
    return evidence / (1 + weights @ likeness.any(axis=1, keepdims=True) / 50)
