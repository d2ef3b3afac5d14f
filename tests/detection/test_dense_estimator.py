import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from shilling_guard import InputError, decompose
from shilling_guard.evaluation.paper.model import draw
from shilling_guard.guard.dense_estimator import SparseApproximationDetector


@parametrize_with_checks([SparseApproximationDetector(), SparseApproximationDetector(method="randomized")])
def test_scikit_learns_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", ["sa", "randomized"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_seen_and_new_samples_are_judged_alike(method, noise):
    instance = draw((100, 400), rank=5, corruption=0.03, outliers=80, seed=0)
    samples = instance.matrix.T + np.random.default_rng(0).normal(0, noise, (400, 100))
    expected = np.where(instance.outliers, -1, 1)
    detector = SparseApproximationDetector(method=method)
    np.testing.assert_array_equal(detector.fit_predict(samples[::2]), expected[::2])
    np.testing.assert_array_equal(detector.predict(samples[1::2]), expected[1::2])
    assert detector.components_.shape == (5, 100)
    assert detector.converged_


def test_scores_are_those_of_decompose_with_the_sign_turned():
    matrix = draw((100, 120), rank=3, corruption=0.03, outliers=20, seed=1).matrix
    matrix[:40] = 0
    scores = SparseApproximationDetector().fit(matrix.T).score_samples(matrix.T)
    np.testing.assert_allclose(-scores, decompose(matrix).scores, atol=0.05)


def test_a_method_that_flags_nothing_is_refused():
    with pytest.raises(InputError, match="'sa' or 'randomized'"):
        SparseApproximationDetector(method="pcp").fit(np.eye(3))
