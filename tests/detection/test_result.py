"""What `detect` returns, and what it must not depend on."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import shilling_guard as sg
from shilling_guard.evaluation.synthetic import generate


def test_the_tables_have_their_columns(result, attack):
    assert list(result.accounts) == ["user", "score", "flagged", "campaign", "reason"]
    assert list(result.campaigns) == [
        "campaign",
        "item",
        "direction",
        "accounts",
        "mean_with",
        "mean_without",
        "start",
        "end",
        "key",
        "kind",
        "probability",
    ]
    assert list(result.anomalies) == ["user", "item", "rating", "expected", "score", "campaign"]
    assert sorted(result.accounts["user"]) == sorted(attack.ratings["user"].unique())
    assert result.accounts["score"].is_monotonic_decreasing
    assert result.accounts["campaign"].notna().equals(result.accounts["flagged"])
    assert json.loads(json.dumps(result.summary()))["flagged"] == result.accounts["flagged"].sum()


def test_a_campaign_states_the_true_means_and_a_reason_its_target(result, attack):
    flagged = result.accounts.query("flagged")
    (campaign,) = result.campaigns.itertuples()
    rated = attack.ratings[attack.ratings["item"] == attack.targets[0]]
    assert (campaign.item, campaign.direction, campaign.accounts) == (attack.targets[0], "push", len(flagged))
    assert campaign.kind == "fake accounts"
    assert 0.5 < campaign.probability <= 1
    assert campaign.mean_with == pytest.approx(rated["rating"].mean())
    assert campaign.mean_without == pytest.approx(
        rated["rating"][~rated["user"].isin(flagged["user"])].mean()
    )
    assert flagged["reason"].str.startswith(f"gave item {campaign.item} a rating of 5 on ").all()


def test_anomalies_are_ratings_of_kept_accounts_and_expect_l(attack):
    result = sg.detect(attack.ratings, noise=0.02)
    anomalies = result.anomalies
    assert len(anomalies.merge(attack.ratings)) == len(anomalies) > 0
    assert not anomalies["user"].isin(result.accounts.query("flagged")["user"]).any()
    assert np.allclose(anomalies["expected"], result.predict(anomalies["user"], anomalies["item"]), atol=1e-4)


def test_flipped_ratings_land_in_s_and_hardly_move_l(movielens):
    rng = np.random.default_rng(0)
    held_out = rng.random(len(movielens)) < 0.2
    train, test = movielens[~held_out], movielens[held_out]
    flipped = rng.random(len(train)) < 0.1
    damaged = train.assign(
        rating=np.where(flipped, np.where(train["rating"] >= 2.75, 0.5, 5), train["rating"])
    )
    before, after = sg.detect(train), sg.detect(damaged)
    errors = [
        np.sqrt(np.mean((r.predict(test["user"], test["item"]) - test["rating"]) ** 2))
        for r in (before, after)
    ]
    assert errors[0] < 0.89
    assert errors[1] < errors[0] + 0.035
    in_s = damaged.merge(sg.detect(damaged, noise=0.1).anomalies, how="left")["score"].notna()
    assert roc_auc_score(flipped, in_s) > 0.85


def test_predict_takes_single_unknown_and_text_ids(result, genuine, attack):
    user, item = genuine["user"].iloc[0], genuine["item"].iloc[0]
    assert result.predict(user, [item, item]).tolist() == result.predict([str(user)], str(item)).tolist() * 2
    assert result.predict(attack.accounts[0], item) == pytest.approx(result.predict("nobody", item))
    assert 1 <= result.predict("nobody", "nothing")[0] <= 5
    with pytest.raises(sg.InputError, match="2 users and 3 items"):
        result.predict([1, 2], [1, 2, 3])


@pytest.mark.parametrize("seed", range(3))
def test_row_order_ids_scale_and_threads_change_nothing(attack, result, seed):
    ratings = attack.ratings.sample(frac=1, random_state=seed)
    renamed = ratings.assign(
        user=[f"u{user * 7919 % 100_003}" for user in ratings["user"]],
        item=-ratings["item"].astype(int),
        rating=ratings["rating"] * 0.3 - 7,
    )
    untouched = renamed.copy()
    other = sg.detect(renamed, threads=seed + 1).accounts
    assert other["user"].tolist() == [f"u{user * 7919 % 100_003}" for user in result.accounts["user"]]
    assert other[["score", "flagged"]].equals(result.accounts[["score", "flagged"]])
    assert renamed.equals(untouched)


def test_threads_change_nothing_when_there_are_many_blocks():
    ratings = sg.evaluation.inject(generate(400_000, seed=1), size=40).ratings
    one, three = sg.detect(ratings, threads=1), sg.detect(ratings, threads=3)
    assert one.accounts.equals(three.accounts)
    assert one.anomalies.equals(three.anomalies)


def test_a_sample_of_the_accounts_is_enough(monkeypatch, f1):
    monkeypatch.setattr("shilling_guard.detection.sampling.SAMPLE_RATINGS", 50_000)
    attack = sg.evaluation.inject(generate(200_000, seed=2), size=40)
    assert f1(sg.detect(attack.ratings), attack.accounts) >= 0.95


def test_a_stricter_rate_never_flags_more(movielens):
    ratings = sg.evaluation.inject(movielens[["user", "item"]], attack="popularity", seed=3).ratings
    strict, usual, loose = (
        set(sg.detect(ratings, fdr=fdr).accounts.query("flagged")["user"]) for fdr in (0.01, 0.05, 0.2)
    )
    assert strict <= usual <= loose
    assert strict < loose


@pytest.mark.xfail(strict=True, reason="Short copies of real profiles are missed in a large table.")
def test_three_hundred_copies_on_a_shop_have_their_target_named(shop):
    attack = sg.evaluation.inject(shop, attack="copy", size=300, keep_ids=True, seed=41)
    assert sg.detect(attack.ratings).campaigns["item"].tolist() == attack.targets


@pytest.mark.parametrize(
    "options", [{"fdr": 0}, {"fdr": 1}, {"fdr": "5%"}, {"fdr": np.nan}, {"seed": -1}, {"threads": 0}]
)
def test_a_bad_option_is_named(genuine, options):
    with pytest.raises(sg.InputError, match=next(iter(options))):
        sg.detect(genuine, **options)


def test_a_small_table_gets_a_warning_and_no_flags(genuine):
    with pytest.warns(UserWarning, match="too small to judge"):
        result = sg.detect(genuine.head(12))
    assert not result.accounts["flagged"].any()
    assert result.clean().equals(genuine.head(12))


def degenerate_tables():
    rng, many = np.random.default_rng(0), np.arange(2000)
    user, item = np.nonzero(rng.random((200, 50)) < 0.3)
    values = rng.integers(0, 6, len(user))
    yield "constant", (user, item, 3)
    yield "two values", (user, item, values % 2)
    yield "one item", (many, 0, rng.integers(1, 6, 2000))
    yield "one user", (0, many, rng.integers(1, 6, 2000))
    yield "one rating", ([0], [0], [1])
    yield "no overlap", (many // 10, many, rng.integers(1, 6, 2000))
    yield "one rating each", (many, many % 40, rng.integers(1, 6, 2000))
    yield "all-zero user", (user, item, np.where(user == 0, 0, values))
    yield "huge ids", (user + 900_000_000, item * 10_000_000, values)
    yield "identical accounts", (many // 20, many % 20, many % 5)
    yield "full", (many // 20, many % 20, rng.integers(1, 6, 2000))
    yield "one far value", (user, item, np.r_[1e9, values[1:]])


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("columns", [pytest.param(columns, id=name) for name, columns in degenerate_tables()])
def test_degenerate_tables_get_finite_scores_and_no_flags(columns):
    ratings = pd.DataFrame(dict(zip(["user", "item", "rating"], columns, strict=True)))
    result = sg.detect(ratings)
    assert np.isfinite(result.accounts["score"]).all()
    assert result.summary()["campaigns"] == 0
    assert np.isfinite(result.clean(mode="low-rank")["rating"]).all()


def test_a_hub_item_and_a_hub_account_need_no_square_array():
    n = 20_000
    rng, everyone = np.random.default_rng(0), np.arange(n)
    user = np.r_[everyone, np.full(n, n), np.repeat(everyone, 3)]
    item = np.r_[np.full(n, n), everyone, rng.integers(n, size=3 * n)]
    ratings = pd.DataFrame(
        {"user": user, "item": item, "rating": rng.integers(1, 6, len(user))}
    ).drop_duplicates(["user", "item"])
    sg.detect(ratings.sample(2000, random_state=0))  # Compiling would be traced too.
    tracemalloc.start()
    result = sg.detect(ratings, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n
    assert result.summary()["flagged"] == 0


def test_a_result_prints_briefly_and_keeps_ids_as_text(attack):
    hostile = "<b>\x1b[2J"
    ratings = attack.ratings.astype({"item": str}).replace({"item": {str(attack.targets[0]): hostile}})
    result = pickle.loads(pickle.dumps(sg.detect(ratings)))
    assert str(result).startswith("Attack found: 1 campaign on 1 target.")
    assert "\x1b" not in str(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_a_large_campaign_does_not_pay_for_flagging_bystanders(public):
    """Real people who gave one star to a magazine that the fakes rate as cover."""
    ratings = sg.read_ratings(public / "amazon-magazines" / "ratings.csv.gz")
    attack = sg.evaluation.inject(ratings, attack="bandwagon", size=0.05, direction="nuke", keep_ids=True)
    flagged = sg.detect(attack.ratings).accounts.query("flagged")["user"]
    assert flagged.isin(attack.accounts).sum() > 0.95 * len(attack.accounts)
    assert (~flagged.isin(attack.accounts)).sum() < 30
