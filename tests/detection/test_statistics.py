"""The detector's statistical parts, each against a plain calculation."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from shilling_guard.detection.decide import cutoff
from shilling_guard.detection.grades import N_GRADES, distinct_bands, grade_of
from shilling_guard.detection.profiles.signature import fit_signature
from shilling_guard.detection.sampling import without_spikes


def test_a_signature_is_ridge_logistic_regression_and_leaves_each_row_out():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(80, 6))
    label = (np.argsort(np.argsort(inputs[:, 0] + rng.normal(size=80))) >= 40).astype(float)
    signature, left_out = fit_signature(inputs, label, 1 - label, ridge=2.0)

    def plain(rows):
        return LogisticRegression(C=0.5, fit_intercept=False).fit(inputs[rows], label[rows]).coef_[0]

    assert np.allclose(signature, plain(np.arange(80)), atol=0.02)
    exact = np.array([inputs[row] @ plain(np.arange(80) != row) for row in range(80)])
    assert np.abs(left_out - exact).mean() < 0.2 * np.abs(inputs @ signature - exact).mean()


def test_sure_cases_do_not_pay_for_flagging_a_likely_real_account():
    chance = np.r_[np.ones(100), 0.9, 0.6, 0.4]
    assert [cutoff(chance, fdr) for fdr in (0.01, 0.05, 0.2)] == [1, 0.9, 0.6]
    assert cutoff(np.array([0.9]), 0.05) == np.inf


def test_a_spike_of_one_profile_size_is_thinned():
    sizes = np.r_[np.random.default_rng(0).lognormal(4, 0.8, 1000).astype(int) + 1, np.full(150, 60)]
    kept = without_spikes(sizes, np.random.default_rng(1).permutation(len(sizes)))
    assert np.count_nonzero(kept >= 1000) < 25
    assert np.count_nonzero(kept < 1000) > 900


@pytest.mark.parametrize(("levels", "reaches"), [(2, [0, 3]), (5, [0, 2, 3, 5]), (10, [0, 1, 2, 3, 4, 5])])
def test_a_scale_has_only_the_reaches_that_differ_on_it(levels, reaches):
    totals = np.bincount(grade_of(np.linspace(0, 1, levels)), minlength=N_GRADES)
    assert distinct_bands(totals).tolist() == reaches
