"""The detector's statistical parts, each against a plain calculation."""

import numpy as np
import pytest
from scipy.stats import betabinom
from sklearn.linear_model import LogisticRegression

from shilling_guard.core.observed import starts_of
from shilling_guard.detection.accounts.signature import fit_signature
from shilling_guard.detection.campaigns.screening import add_up_cohorts
from shilling_guard.detection.campaigns.targets import find_targets
from shilling_guard.detection.campaigns.verdict import _cutoff
from shilling_guard.detection.grades import N_GRADES, REACHES, distinct_reaches, grade_of
from shilling_guard.detection.items.history import learn_history
from shilling_guard.detection.sampling import without_spikes


@pytest.mark.parametrize("seed", range(3))
def test_cohort_sums_match_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    user, item = np.nonzero(rng.random((600, 5)) < 0.7)
    grade, free = rng.integers(N_GRADES, size=len(user)).astype(np.int8), rng.random(600) < 0.9
    likeness, by_band, by_reach, mean_rate = (
        rng.lognormal(size=shape).astype(np.float32) for shape in ((600, 3), (600, 2), (600, 6), (2, 6))
    )
    place, band = np.arange(-1, 29, dtype=np.int32).reshape(5, 6), rng.integers(2, size=5)
    cells = starts_of(np.bincount(user, minlength=600)), item.astype(np.int32), grade
    fast = add_up_cohorts(*cells, free, likeness, by_band, by_reach, place, REACHES, band, mean_rate, 29)
    for i, reach in zip(*np.nonzero(place >= 0), strict=True):
        members = user[(item == i) & REACHES[reach][grade] & free[user]]
        ratio = (
            likeness[members]
            * (mean_rate[band[i], reach] / by_band[members, band[i]] / by_reach[members, reach])[:, None]
        )
        plain = [
            ratio.sum(axis=0),
            *(np.log(1 - share + share * 0.6 * ratio).sum(axis=0) for share in (0.1, 0.7)),
        ]
        assert np.allclose(fast[place[i, reach]].T, plain, rtol=1e-4, atol=1e-3)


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


def test_history_recovers_a_known_model_despite_targets():
    rng = np.random.default_rng(0)
    total = rng.integers(20, 200, 800)
    counts = np.zeros((800, N_GRADES))
    counts[:, -1] = betabinom(total, 4, 16).rvs(random_state=rng)
    counts[:, 3] = total - counts[:, -1]
    counts[:10, -1] += 1000
    level, _, by_size, log_precision = learn_history(counts).parameters[0]
    assert level + by_size * (np.log(100) - 3) == pytest.approx(np.log(4 / 16), abs=0.1)
    assert np.exp(log_precision) == pytest.approx(20, rel=0.25)


@pytest.mark.parametrize("filler_grade", [0, 3])
def test_fillers_are_not_targets_even_when_they_are_extreme(filler_grade):
    rng = np.random.default_rng(0)
    others, group = rng.poisson(3, (500, N_GRADES)).astype(float), np.zeros((500, N_GRADES))
    group[:, filler_grade] = rng.poisson(6, 500)
    group[[7, 70], -1] = 12
    targets = find_targets(group, others)
    assert sorted(targets.item) == [7, 70]
    assert targets.push.all()


def test_sure_cases_do_not_pay_for_flagging_a_likely_real_account():
    chance = np.r_[np.ones(100), 0.8, 0.6, 0.4]
    assert [_cutoff(chance, fdr) for fdr in (0.001, 0.003, 0.5)] == [1, 0.8, 0.6]
    assert _cutoff(np.array([0.7]), 0.05) == np.inf


def test_a_spike_of_one_profile_size_is_thinned():
    sizes = np.r_[np.random.default_rng(0).lognormal(4, 0.8, 1000).astype(int) + 1, np.full(150, 60)]
    kept = without_spikes(sizes, np.random.default_rng(1).permutation(len(sizes)))
    assert np.count_nonzero(kept >= 1000) < 25
    assert np.count_nonzero(kept < 1000) > 900


@pytest.mark.parametrize(("levels", "reaches"), [(2, [0, 3]), (5, [0, 2, 3, 5]), (10, [0, 1, 2, 3, 4, 5])])
def test_a_scale_has_only_the_reaches_that_differ_on_it(levels, reaches):
    totals = np.bincount(grade_of(np.linspace(0, 1, levels)), minlength=N_GRADES)
    assert distinct_reaches(totals).tolist() == reaches
