"""The dense sparse approximation method as a scikit-learn outlier detector."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.decomposition import decompose
from shilling_guard.core.dense.rule import Rule
from shilling_guard.core.dense.subspace import subspace_of
from shilling_guard.core.errors import InputError


class SparseApproximationDetector(OutlierMixin, BaseEstimator):
    """Flags samples that are not a low-rank pattern plus a few corrupted features.

    Samples are rows, so `fit(X)` runs `decompose(X.T)`, which describes the parameters. Any sample, seen or
    new, is then scored by its l1 residual from the subspace that was learnt. The method is meant for tens
    of features or more, and a rank well under that.

    Attributes:
        components_: Orthonormal rows that span the inliers' subspace.
        offset_: Samples whose `score_samples` is under this are outliers. It is -density_threshold.
        converged_: Whether every solver met its tolerance.
    """

    def __init__(
        self,
        *,
        method: str = "sa",
        lam: float | None = None,
        magnitude_threshold: float = 0.1,
        density_threshold: float = 0.4,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.method = method
        self.lam = lam
        self.magnitude_threshold = magnitude_threshold
        self.density_threshold = density_threshold
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn the subspace from samples that may hold outliers. `y` is ignored."""
        if self.method not in ("sa", "randomized"):
            raise InputError(f"method: {self.method!r} finds no outliers. Give 'sa' or 'randomized'.")
        columns = validate_data(self, X, dtype=[np.float64, np.float32]).T
        parts = decompose(
            columns,
            method=self.method,
            lam=self.lam,
            magnitude_threshold=self.magnitude_threshold,
            density_threshold=self.density_threshold,
            seed=check_random_state(self.random_state).randint(2**31 - 1),
        )
        # As in `decompose`, features that are always zero count for nothing.
        self._features = columns.any(axis=1) | ~columns.any()
        inliers = columns[np.ix_(self._features, ~parts.outliers)].astype(np.float64)
        self._subspace = subspace_of(parts.basis[self._features], inliers)
        self._rule = Rule(self.magnitude_threshold, self.density_threshold)
        self.components_ = parts.basis.T
        self.offset_ = -float(self.density_threshold)
        self.converged_ = parts.converged
        return self

    def score_samples(self, X: ArrayLike) -> Floats:
        """Minus each sample's share of large residual features: lower is more outlying."""
        check_is_fitted(self)
        samples = validate_data(self, X, dtype=np.float64, reset=False)
        return -self._subspace.judge(samples[:, self._features].T, self._rule).scores

    def decision_function(self, X: ArrayLike) -> Floats:
        """`score_samples` less `offset_`: negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> Ints:
        """-1 for outliers and 1 for inliers."""
        return np.where(self.decision_function(X) < 0, -1, 1)
