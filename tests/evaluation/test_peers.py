"""The peers against plain dense statements of their methods, and on attacks that they are known to catch."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation import evaluate, inject, load_dataset
from shilling_guard.evaluation.peers import codetector
from shilling_guard.evaluation.peers.birdnest import expected_surprise, fit_dirichlet, nest
from shilling_guard.evaluation.peers.fap import propagated
from shilling_guard.evaluation.peers.features import degsim, rdma
from shilling_guard.evaluation.peers.fraudar import fraudar
from shilling_guard.evaluation.peers.profiles import hv_scores, pca_scores
from shilling_guard.evaluation.peers.rev2 import normality, rev2_scores
from shilling_guard.evaluation.peers.roster import PEERS
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.tables.loading import load_table

TABLE = load_table(generate(1500, seed=1))
DENSE = np.full((TABLE.observed.n_users, TABLE.observed.n_items), np.nan)
DENSE[TABLE.observed.user, TABLE.observed.item] = TABLE.ratings
FILLED = np.nan_to_num(DENSE)
Z = (FILLED - FILLED.mean(axis=1, keepdims=True)) / FILLED.std(axis=1, keepdims=True)


def test_pca_matches_the_eigenvectors_of_the_accounts_covariance():
    leading = np.linalg.eigh(Z @ Z.T)[1][:, -5:]
    np.testing.assert_allclose(pca_scores(TABLE), -(leading**2).sum(axis=1), atol=1e-6)


def test_pca_over_items_matches_a_dense_decomposition():
    leading = np.linalg.svd(FILLED / FILLED.std(axis=0))[0][:, :2]
    np.testing.assert_allclose(
        pca_scores(TABLE, components=2, standardise="items"), -(leading**2).sum(axis=1), atol=1e-6
    )


def test_rev2_matches_its_equations():
    rating, fairness, goodness = (DENSE - 3) / 2, np.ones(len(DENSE)), np.zeros(DENSE.shape[1])
    reliability, given = DENSE * 0 + 1, FILLED > 0
    accounts, items = (normality(nest(TABLE, of_items=each)) for each in (False, True))
    for _ in range(100):
        goodness = (np.nansum(reliability * rating, axis=0) + 2 * goodness.mean() + 2 * items - 1) / (
            given.sum(axis=0) + 3
        )
        reliability = (fairness[:, None] + 1 - np.abs(rating - goodness) / 2) / 2
        fairness = (np.nansum(reliability, axis=1) + 2 * fairness.mean() + accounts) / (given.sum(axis=1) + 3)
    np.testing.assert_allclose(rev2_scores(TABLE, cold_start=2), -fairness, atol=1e-4)


def test_birdnest_recovers_a_dirichlet_and_its_expected_surprise():
    rng, prior = np.random.default_rng(0), np.array([1.0, 2, 5])
    counts = rng.multinomial(30, rng.dirichlet(prior, 3000)) * 1.0
    np.testing.assert_allclose(fit_dirichlet(counts), prior, rtol=0.15)
    drawn = [-np.log(rng.dirichlet(row + prior, 20_000)).mean(axis=0) @ prior for row in counts[:5]]
    expected = np.array(drawn) + gammaln(prior).sum() - gammaln(8)
    np.testing.assert_allclose(expected_surprise(counts[:5] + prior, prior[None]), expected, atol=0.05)


def test_birdnest_suspects_an_account_that_only_repeats_itself():
    movielens = load_dataset("movielens-2016")
    items = movielens["item"].unique()[:200]
    bot = pd.DataFrame({"user": -1, "item": items, "rating": 5.0, "timestamp": 10**9 + 60 * np.arange(200)})
    table = load_table(pd.concat([movielens, bot]))
    scores = pd.Series(nest(table), table.users).rank(pct=True)
    assert scores[-1] > 0.95


def test_birdnest_gives_the_scores_of_its_authors_program():
    """From birdnestlib.py in rzlll/DataMining, with two clusters, on our histograms."""
    theirs = {29: 5.12, 310: 6.1, 14: 6.46, 631: 7.15, 94: 7.83, 594: 8.67, 214: 10.43, 564: 17.12}
    table = load_table(load_dataset("movielens-2016"))
    assert pd.Series(nest(table), table.users)[list(theirs)].to_dict() == pytest.approx(theirs, abs=0.05)


def test_fap_matches_its_matrices():
    stars, seeds = np.where(FILLED > 0, DENSE, np.nan), np.arange(5)
    means = np.nanmean(stars, axis=1, keepdims=True), np.nanmean(stars, axis=0), np.nanmean(stars)
    weights, suspicion = (
        np.nan_to_num(1 + sum(np.abs(stars - mean) / mean for mean in means)),
        np.zeros(len(stars)),
    )
    for _ in range(3):
        suspicion[seeds] = 1
        suspicion = weights @ (suspicion @ weights / weights.sum(axis=0)) / weights.sum(axis=1)
    np.testing.assert_allclose(propagated(TABLE, seeds, 3), suspicion, rtol=1e-5)


def test_codetectors_company_matches_its_formula(monkeypatch):
    monkeypatch.setattr(codetector, "_NEGATIVES", 1)
    shared = (FILLED > 0) * 1 @ (FILLED > 0).T
    shared *= (shared >= 5) & ~np.eye(len(shared), dtype=bool)
    total = shared.sum(axis=0).clip(min=1)
    pmi = np.log2((shared * shared.sum() / np.outer(total, total)).clip(min=1))
    np.testing.assert_allclose(codetector.shifted_pmi(TABLE).toarray(), pmi / pmi.max())


@pytest.mark.parametrize("peer", ["supervised", "codetector", "fap"])
def test_a_peer_never_sees_the_label_of_an_account_that_it_judges(peer):
    ratings = generate(20_000)
    labels = np.random.default_rng(0).choice(ratings["user"].unique(), 150, replace=False)
    assert evaluate(ratings, detectors=peer, labels=labels).runs["auc"].item() == pytest.approx(0.5, abs=0.1)


def test_birdnest_sees_a_pace_that_no_real_account_has():
    attack = inject(generate(30_000), attack="popularity", timing="slow", size=10)
    runs = evaluate(
        attack.ratings,
        detectors=["birdnest/clusters=1/signs=times", "birdnest/clusters=1/signs=values"],
        labels=attack.accounts,
    ).runs
    assert runs["auc"][0] > 0.9 > runs["auc"][1]


def test_a_peers_best_setting_is_no_worse_than_any():
    names = [f"pca-varselect{options}" for options in ("/best", "", "/components=1", "/standardise=items")]
    runs = evaluate(generate(10_000), detectors=names, attacks="segment", seeds=1).runs.query(
        "attack != 'none'"
    )
    best, *others = runs["f1"] + runs["average_precision"]
    assert best >= max(others) > min(others)


@pytest.mark.parametrize(
    "name", ["rdma/window=3", "unrap/window=0", "unrap/window", "rev2/rank=x", "rev2/best=1"]
)
def test_a_bad_option_is_refused_before_any_run(name):
    with pytest.raises(InputError, match="detectors"):
        evaluate(generate(1500), detectors=name, progress=pytest.fail)


def test_hv_matches_its_formula():
    centred = Z - Z.mean(axis=1, keepdims=True)
    residue = centred - Z.mean(axis=0) + Z.mean()
    np.testing.assert_allclose(hv_scores(TABLE), (residue**2).sum(axis=1) / (centred**2).sum(axis=1))


def test_rdma_and_degsim_match_their_formulas():
    deviation = np.abs(DENSE - np.nanmean(DENSE, axis=0)) / (FILLED > 0).sum(axis=0)
    np.testing.assert_allclose(rdma(TABLE), np.nanmean(deviation, axis=1))
    centred = np.nan_to_num(DENSE - np.nanmean(DENSE, axis=1, keepdims=True))
    unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)
    nearest = [np.sort(np.delete(unit @ row, user))[-25:].mean() for user, row in enumerate(unit)]
    np.testing.assert_allclose(degsim(TABLE), nearest, atol=1e-9)


def test_fraudar_matches_plain_peeling():
    weights = (FILLED > 0) / np.log((FILLED > 0).sum(axis=0) + 5)
    users, alive = len(weights), np.ones(sum(weights.shape), bool)
    blocks = []
    while alive.any():
        left = weights * alive[:users, None] * alive[users:]
        blocks.append((left.sum() / alive.sum(), alive[:users].tolist()))
        loads = np.concatenate([left.sum(axis=1), left.sum(axis=0)])
        alive[np.argmin(np.where(alive, loads, np.inf))] = False
    assert fraudar(TABLE.observed).flagged.tolist() == max(blocks)[1]


def test_fraudar_finds_a_dense_block():
    attack = inject(generate(8000, n_users=1000), attack="lockstep", size=50, targets=50, filler=3)
    runs = evaluate(attack.ratings, detectors="fraudar", labels=attack.accounts).runs
    assert runs["f1"].item() > 0.9


@pytest.mark.parametrize(
    ("peer", "least"),
    [("pca-varselect", 0.9), ("unrap", 0.9), ("rdma", 0.9), ("isolation-forest", 0.8), ("supervised", 0.98)],
)
def test_peers_rank_a_random_attack_high(peer, least):
    runs = evaluate(generate(30_000), detectors=peer, attacks="random", fillers=0.05, seeds=1).runs
    assert runs["auc"].iloc[1] > least


def test_the_papers_rule_finds_outlying_columns_where_its_model_holds():
    rng = np.random.default_rng(0)
    full = rng.normal(size=(80, 3)) @ rng.normal(size=(3, 100))
    full[:, :5] = rng.normal(size=(80, 5))
    item, user = np.indices(full.shape).reshape(2, -1)
    table = pd.DataFrame({"user": user, "item": item, "rating": full.ravel()})
    assert evaluate(table, detectors="paper-rule", labels=range(5)).runs["f1"].item() == 1


def test_the_papers_rule_refuses_a_matrix_too_large_to_fill():
    table = pd.DataFrame({"user": range(6000), "item": range(6000), "rating": [1, 5] * 3000})
    with pytest.raises(InputError, match="Leave this detector out"):
        evaluate(table, detectors="paper-rule")


@pytest.mark.parametrize("columns", [["user", "item"], ["user", "item", "rating"]])
def test_every_peer_answers_on_a_tiny_table(columns):
    table = pd.DataFrame({"user": list("aabbccd"), "item": list("xyxyxzz"), "rating": [1, 2, 3, 3, 5, 1, 2]})
    runs = evaluate(table[columns], detectors=list(PEERS), labels=["a", "b"]).runs
    assert runs["auc"].between(0, 1).all()
