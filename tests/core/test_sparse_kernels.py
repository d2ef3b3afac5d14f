"""Each compiled kernel of the sparse path against a plain version on dense arrays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from shilling_guard.core import low_rank, neighbours
from shilling_guard.core.canonical import arrange
from shilling_guard.core.low_rank import ACCOUNT_BIAS, ITEM_BIAS, WIDTH, first_model
from shilling_guard.core.neighbours import NEIGHBOURS, PENALTY, Dictionary
from shilling_guard.core.observed import Observed, group_cells, starts_of
from shilling_guard.core.subspace import learn_subspace, random_span

SEEDS = range(4)


def random_matrix(seed, n_users=45, n_items=40):
    """As `Observed`, and as users x items with NaN gaps."""
    rng = np.random.default_rng(seed)
    seen = rng.random((n_users, n_items)) < rng.uniform(0.05, 0.6, n_items)
    seen[np.arange(n_users), rng.integers(n_items, size=n_users)] = True
    dense = np.where(seen, rng.beta(5, 2, seen.shape).astype(np.float32), np.nan)
    item = np.nonzero(seen)[1].astype(np.int32)
    return Observed(starts_of(seen.sum(axis=1)), item, dense[seen].astype(np.float32), None, n_items), dense


@pytest.mark.parametrize("seed", SEEDS)
def test_grouping_is_a_stable_sort(seed):
    group = np.random.default_rng(seed).integers(9, size=200).astype(np.int32)
    assert np.array_equal(group_cells(group, starts_of(np.bincount(group))), np.argsort(group, kind="stable"))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_arrangement_ignores_row_order_and_codes(seed):
    matrix, rng = random_matrix(seed)[0], np.random.default_rng(seed)
    rows, users, items = (rng.permutation(n) for n in (len(matrix.item), matrix.n_users, matrix.n_items))
    first = arrange(matrix.user, matrix.item, matrix.value, None)
    second = arrange(users[matrix.user][rows], items[matrix.item][rows], matrix.value[rows], None)
    assert np.array_equal(users[first.users], second.users)
    assert np.array_equal(first.cells, rows[second.cells])
    assert np.allclose(first.observed.value, matrix.value[first.cells], atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_sparse_approximation_reaches_the_optimum_over_the_nearest_columns(seed):
    matrix, dense = random_matrix(seed)
    seen = ~np.isnan(dense)
    columns = seen / np.sqrt(seen.sum(axis=0) + 2)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    surprisal = np.log((len(seen) + 2) / (seen.sum(axis=0) + 2))
    own = np.arange(matrix.n_users)
    converged, quick = (
        Dictionary(matrix).approximate(matrix, own, sweeps=300),
        Dictionary(matrix).approximate(matrix, own),
    )
    for user in range(0, matrix.n_users, 4):
        cosine = np.where(own == user, 0, columns @ columns[user])
        assert np.allclose(converged.cosine[user], np.sort(cosine)[::-1][:NEIGHBOURS], atol=1e-5)
        nearest = converged.neighbours[user][converged.cosine[user] > 0]
        assert np.allclose(
            converged.rarity[user, : len(nearest)], (seen[nearest] & seen[user]) @ surprisal, atol=1e-4
        )

        def misfit(weights, atoms=columns[nearest], column=columns[user]):
            return np.sum((column - weights @ atoms) ** 2)

        best = minimize(
            lambda w: misfit(w) / 2 + PENALTY * w.sum(),
            np.zeros(len(nearest)),
            bounds=[(0, None)] * len(nearest),
            tol=1e-12,
        ).x
        assert converged.explained[user] == pytest.approx(1 - misfit(best), abs=2e-3)
    assert np.corrcoef(quick.explained, converged.explained)[0, 1] > 0.95


def test_a_bounded_search_still_finds_a_copy_through_its_rare_items():
    crowd = 2 * neighbours.LEAST_VISITS
    item = np.r_[np.zeros(crowd), [0, 1, 2], [0, 1, 2]].astype(np.int32)
    matrix = Observed(
        starts_of(np.r_[np.ones(crowd, int), 3, 3]), item, np.ones(len(item), np.float32), None, 3
    )
    found = Dictionary(matrix).approximate(matrix.take(np.array([crowd])), np.array([crowd]))
    assert found.neighbours[0, 0] == crowd + 1
    assert found.cosine[0, 0] == pytest.approx(1)


@pytest.mark.parametrize("seed", SEEDS)
def test_coherence_is_the_mean_pairwise_product_without_the_account_itself(seed):
    matrix, dense = random_matrix(seed)
    entry, band = matrix.value, np.minimum(matrix.popularity[matrix.item] - 1, 3).astype(np.int32)
    weight = np.random.default_rng(seed).normal(size=len(entry)).astype(np.float32)
    space = learn_subspace(matrix, entry, random_span(matrix, 5, np.random.default_rng(seed)), band)
    fast = space.coherence(matrix, np.arange(matrix.n_users), entry=entry, weight=weight, band=band)
    for user in range(matrix.n_users):
        others = np.arange(matrix.n_users) != user
        cells = np.flatnonzero((matrix.user == user) & (band > 0))
        position = (np.nan_to_num(dense[others]).T @ space.accounts[others])[matrix.item[cells]]
        parts = weight[cells, None] * (
            position / np.linalg.norm(position, axis=1, keepdims=True) - space.centres[band[cells]]
        )
        products = parts @ parts.T
        plain = (products.sum() / np.trace(products) - 1) / (len(cells) - 1) if len(cells) > 1 else 0
        assert fast[user] == pytest.approx(plain, abs=2e-3)


def test_the_subspace_holds_the_leading_singular_vector():
    matrix, dense = random_matrix(0)
    rows = np.nan_to_num(dense)
    leading = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))[2][0]
    found = learn_subspace(matrix, matrix.value, random_span(matrix, 3, np.random.default_rng(0))).items[:, 0]
    assert abs(found @ leading) / np.linalg.norm(found) > 0.999


def plain_posterior(moments, means, values, weights, prior, noise, fixed):
    """The mean and second moments of a weighted ridge fit in which one place is held at 1."""
    free = np.arange(WIDTH) != fixed
    gram, pull = np.tensordot(weights, moments, 1), (weights * values) @ means
    inverse = np.linalg.inv(gram[np.ix_(free, free)] + np.diag(noise / prior[free]))
    mean, covariance = np.ones(WIDTH), np.zeros((WIDTH, WIDTH))
    mean[free], covariance[np.ix_(free, free)] = inverse @ (pull - gram[fixed])[free], noise * inverse
    return mean, np.outer(mean, mean) + covariance


@pytest.mark.parametrize("seed", SEEDS)
def test_a_round_of_the_low_rank_fit_matches_plain_linear_algebra(seed):
    matrix, _ = random_matrix(seed)
    model = first_model(matrix, np.random.default_rng(seed).normal(size=(matrix.n_items, 10)))
    model = replace(model, anomaly_share=0.02)
    model = model.updated(model.statistics(matrix))
    value = (matrix.value.astype(float) - model.mean) / model.spread
    fast, weight, accounts = model.fit_accounts(matrix), np.ones(len(value)), []
    for user in range(matrix.n_users):
        cells = matrix.user == user
        moments = model.moments[matrix.item[cells]].astype(float)
        fit = (moments, moments[:, ACCOUNT_BIAS], value[cells])
        mean, _ = plain_posterior(*fit, weight[cells], model.account_variance, model.noise, ITEM_BIAS)
        squares = (value[cells] - fit[1] @ mean) ** 2
        variance = (np.minimum(squares, 4 * model.noise).sum() + 12 * model.noise) / (cells.sum() + 12)
        far = squares / variance
        weight[cells] = np.where(
            far > low_rank.NEAR**2, 1 / (1 + model.anomaly_odds * np.exp(np.minimum(far / 2, 12))), 1
        )
        mean, second = plain_posterior(*fit, weight[cells], model.account_variance, model.noise, ITEM_BIAS)
        accounts.append(second)
        fitted = fit[1] @ mean
        doubt = np.tensordot(moments, second) - fitted**2
        kept = 1 - np.minimum(weight[cells] * doubt / model.noise, 0.7)
        assert np.allclose(fast.vectors[user], mean, atol=1e-3)
        assert np.allclose(
            fast.deviation[cells],
            (value[cells] - fitted) / kept / np.sqrt(variance + doubt / kept),
            atol=5e-3,
        )
    assert weight.min() < 0.8

    updated = model.updated(model.statistics(matrix))
    for item in range(matrix.n_items):
        cells = matrix.item == item
        moments = np.array(accounts)[matrix.user[cells]]
        fit = (moments, moments[:, ITEM_BIAS], value[cells], weight[cells])
        assert np.allclose(
            updated.moments[item],
            plain_posterior(*fit, model.item_variance, model.noise, ACCOUNT_BIAS)[1],
            atol=1e-3,
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_shortcut_for_likes_gives_what_the_full_fit_would(seed, monkeypatch):
    matrix, _ = random_matrix(seed)
    likes = replace(matrix, value=np.ones_like(matrix.value))
    model = first_model(likes, np.random.default_rng(seed).normal(size=(likes.n_items, 10)))
    assert model.is_flat
    quick = model.fit_accounts(likes)
    monkeypatch.setattr(low_rank.ItemModel, "is_flat", False)
    full = model.fit_accounts(likes)
    for field in ("fitted", "left_out", "deviation"):
        assert np.allclose(getattr(quick, field), getattr(full, field), atol=2e-3)
