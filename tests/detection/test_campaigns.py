"""Attacks are found, and real people are left alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score

import shilling_guard as sg
from shilling_guard.evaluation import inject
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.report import render_report

ATTACKS = [
    "random",
    "average",
    "bandwagon",
    "segment",
    "love-hate",
    "popular-average",
    "popularity",
    "obfuscated",
    "copy",
    "real-items",
    "lockstep",
]
MISSED = {
    ("popularity", "push"): "Fakes whose profiles look ordinary are left out.",
    ("lockstep", "push"): "They pass for a broker's real accounts, so only their bought ratings go.",
}
quiet = pytest.mark.filterwarnings("ignore:.*no header")


@pytest.mark.parametrize("direction", ["push", "nuke"])
@pytest.mark.parametrize("name", ATTACKS)
def test_an_attack_on_real_ratings_is_found_with_its_targets(movielens, f1, known_miss, name, direction):
    known_miss((name, direction) in MISSED, MISSED.get((name, direction), ""))
    attack = inject(movielens, attack=name, direction=direction, seed=21)
    result = sg.detect(attack.ratings)
    assert f1(result, attack.accounts) >= (0.9 if name == "obfuscated" else 0.95)
    named = result.campaigns[result.campaigns["item"].isin(attack.targets)]
    assert len(named) >= 0.8 * len(attack.targets)
    assert set(named["direction"]) == {direction}


@pytest.mark.parametrize("filler", [None, 60])
@pytest.mark.xfail(strict=True, reason="Fakes whose target does not stand out are left out.")
def test_accounts_spread_over_many_targets_are_found(movielens, f1, filler):
    attack = inject(movielens, size=150, targets=20, split_targets=True, filler=filler, seed=22)
    assert f1(sg.detect(attack.ratings), attack.accounts) >= 0.97


@pytest.mark.parametrize("filler", [None, 60])
def test_so_they_are_in_a_table_without_times(movielens, f1, filler):
    ratings = movielens.drop(columns="timestamp")
    attack = inject(ratings, size=150, targets=20, split_targets=True, filler=filler, seed=22)
    assert f1(sg.detect(attack.ratings), attack.accounts) >= 0.93


def test_two_campaigns_are_told_apart(movielens, f1):
    attack = inject(movielens, attack="average+copy", size=0.1, seed=23)
    result = sg.detect(attack.ratings)
    assert f1(result, attack.accounts) >= 0.95
    assert sorted(result.campaigns["item"]) == sorted(attack.targets)
    assert result.campaigns["campaign"].nunique() == 2


def test_best_sellers_used_as_cover_are_not_named(movielens):
    attack = inject(movielens, attack="bandwagon", seed=24)
    assert list(sg.detect(attack.ratings).campaigns["item"]) == list(attack.targets)


def test_hijacked_accounts_lose_the_planted_ratings_but_are_not_flagged(movielens):
    attack = inject(movielens, attack="hijack", timing="burst", seed=25)
    result = sg.detect(attack.ratings)
    assert not result.accounts["flagged"].any()
    assert list(result.campaigns["item"]) == list(attack.targets)
    planted = attack.ratings[attack.planted][["user", "item"]]
    assert len(planted.merge(result.anomalies)) >= 0.95 * len(planted)
    assert str(result).startswith("Contested: 1 surge")


def test_a_table_without_values_is_judged_by_choices(movielens, f1):
    choices = movielens[["user", "item"]]
    assert sg.detect(choices).summary()["verdict"] == "no attack"
    attack = inject(choices, attack="random", seed=26)
    result = sg.detect(attack.ratings)
    assert f1(result, attack.accounts) >= 0.9
    assert "chose item" in result.accounts["reason"][0]


def full_table(seed):
    """A third of the accounts rated every item, and so made no choices."""
    rng = np.random.default_rng(seed)
    values = (
        rng.normal(size=(900, 3)) @ rng.normal(size=(3, 60))
        + 1.5 * rng.normal(size=(900, 1))
        + rng.normal(size=60)
    )
    values = np.clip(values + rng.normal(size=values.shape), -8, 8).round(1)
    user, item = np.nonzero(np.arange(60) + rng.normal(0, 5, values.shape) < rng.uniform(25, 85, (900, 1)))
    return pd.DataFrame({"user": user, "item": item, "rating": values[user, item]})


def test_a_nearly_full_table_is_judged_by_values(f1):
    ratings = full_table(27)
    assert not sg.detect(ratings).accounts["flagged"].any()
    attack = inject(ratings, attack="average", seed=27)
    assert f1(sg.detect(attack.ratings), attack.accounts) >= 0.9


def test_a_ring_that_never_criticises_is_found(f1):
    rng, genuine = np.random.default_rng(28), generate(30_000, seed=28)[["user", "item", "rating"]]
    members = np.arange(80) + 10**6
    rows = [
        (user, 10**6 + item, rng.choice([4, 5]))
        for user in members
        for item in rng.choice(20, 9, replace=False)
    ]
    assert f1(sg.detect(pd.concat([genuine, pd.DataFrame(rows, columns=genuine.columns)])), members) >= 0.95


def test_a_close_community_with_honest_opinions_is_left_alone():
    rng, genuine = np.random.default_rng(29), generate(30_000, seed=29)[["user", "item", "rating"]]
    values = rng.choice(genuine["rating"], (80, 20))
    rows = [
        (10**6 + user, 10**6 + item, values[user, item])
        for user in range(80)
        for item in rng.choice(20, 9, replace=False)
    ]
    assert (
        sg.detect(pd.concat([genuine, pd.DataFrame(rows, columns=genuine.columns)])).summary()["flagged"] == 0
    )


@pytest.mark.parametrize("seed", range(4))
def test_nobody_is_accused_without_an_attack(movielens, seed):
    # MovieLens holds a film that 16 of its 19 raters loathed, and cliques that joined together.
    assert sg.detect(movielens, seed=seed).summary()["verdict"] == "no attack"
    assert sg.detect(generate(20_000, seed=seed)).summary()["verdict"] == "no attack"


@pytest.mark.parametrize("seed", range(3))
def test_a_table_of_pure_noise_has_no_attack(seed):
    rng = np.random.default_rng(seed)
    matrix = np.where(rng.random((400, 300)) < 0.08, rng.integers(1, 6, (400, 300)), np.nan)
    assert sg.detect(matrix, orientation="users-by-items").summary()["verdict"] == "no attack"


@quiet
@pytest.mark.parametrize(
    "file", ["ml-latest-small/ratings.csv", "filmtrust/ratings.txt", "jester/ratings.csv"]
)
def test_public_sets_have_no_attack(public, file):
    assert sg.detect(public / file).accounts["flagged"].mean() <= 0.005


@quiet
def test_real_spammers_are_found(public):
    accounts = sg.detect(public / "amazon-spam/profiles.txt").accounts
    spammer = accounts["user"].map(
        pd.read_csv(public / "amazon-spam/labels.txt", sep="\t", header=None, index_col=0)[1]
    )
    assert roc_auc_score(spammer, accounts["score"]) >= 0.92
    assert f1_score(spammer, accounts["flagged"]) >= 0.8


@pytest.mark.parametrize("columns", [3, 4], ids=["undated", "dated"])
@pytest.mark.xfail(
    strict=True, reason="Profiles that are only somewhat made up are not flagged without a target."
)
def test_overwhelming_evidence_needs_no_target(movielens, columns):
    attack = inject(movielens.iloc[:, :columns], attack="random", size=80, seed=30)
    ratings = attack.ratings[~(attack.planted & attack.ratings["item"].isin(attack.targets))]
    result = sg.detect(ratings)
    caught = result.accounts.query("flagged")["user"].isin(attack.accounts)
    assert caught.mean() >= 0.95
    assert caught.sum() > len(attack.accounts) / 2
    assert result.campaigns.empty
    assert result.accounts["reason"][0].endswith("with no known target")
    assert "Attack found" in render_report(result)


def test_real_fans_of_a_target_do_not_draw_their_niche_into_the_campaign(f1):
    attack = inject(generate(10**6, seed=100), attack="love-hate", size=100, seed=100, keep_ids=True)
    assert f1(sg.detect(attack.ratings), attack.accounts) >= 0.85


def test_a_doubtful_window_whose_raters_leave_too_few_is_no_campaign():
    sample = Path(__file__).parents[2] / "datasets" / "sample"
    named = sg.detect(pd.read_csv(sample / "ratings.csv")).campaigns["item"]
    assert named.tolist() == pd.read_csv(sample / "targets.csv")["item"].tolist()


@pytest.mark.xfail(strict=True, reason="The fakes are flagged, but their segment is named as the target.")
def test_a_best_seller_that_is_swamped_is_a_target_and_not_cover():
    ratings = generate(50_000, shop=True)
    ratings["rating"] = ratings["rating"].map({1: 1, 2: 2, 3: 2, 4: 3, 5: 4}).where(ratings.index % 7 > 0, 5)
    target = ratings["item"].value_counts().index[30]
    attack = sg.evaluation.inject(ratings, attack="segment", size=900, targets=[target], seed=1)
    result = sg.detect(attack.ratings)
    assert target in set(result.campaigns["item"])
    assert result.accounts.query("flagged")["user"].isin(attack.accounts).sum() > 850
