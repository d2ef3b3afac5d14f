"""The learned attacks, and LightGCN as a victim."""

import numpy as np
import pandas as pd
import pytest

from shilling_guard.evaluation import evaluate, inject, load_dataset
from shilling_guard.evaluation.attacks.learned import leg_up
from shilling_guard.evaluation.harm import Bench
from shilling_guard.evaluation.recommenders import Recommender
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.tables.loading import load_table

pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script`")  # PyTorch Geometric calls it.
torch = pytest.importorskip("torch")
TABLE = generate(8000)


@pytest.mark.parametrize("name", ["aush", "leg-up"])
@pytest.mark.parametrize("columns", [2, 4])
def test_a_learned_attack_is_seeded_and_leaves_torch_as_it_was(name, columns):
    table, state = TABLE.iloc[:, :columns], torch.random.get_rng_state()
    first, again = (
        inject(each, attack=name, size=12) for each in (table, table.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first.ratings, again.ratings)
    assert first.campaigns["accounts"].item() == len(first.accounts) == 12
    assert torch.equal(state, torch.random.get_rng_state())


def test_aush_rates_its_chosen_items_above_their_usual_value():
    attack = inject(TABLE, attack="aush", size=30)
    planted = attack.ratings[attack.planted].groupby("item")["rating"].agg(["size", "mean"])
    chosen = planted.query("size == 30")["mean"].drop(attack.targets)
    assert len(chosen) == 5
    assert chosen.mean() > TABLE["rating"].mean()


def test_leg_ups_training_lifts_the_target_in_its_surrogate(monkeypatch):
    seen, scores = [], leg_up.Surrogate.scores
    monkeypatch.setattr(leg_up.Surrogate, "scores", lambda *given: seen.append(scores(*given)) or seen[-1])
    target = load_table(TABLE).items.get_loc(inject(TABLE, attack="leg-up").targets[0])
    first, last = ((seen[step] / leg_up.LOWEST).log_softmax(1)[:, target].mean().item() for step in (0, -1))
    assert last > first + 0.5


def test_the_surrogates_round_is_weighted_least_squares():
    torch.manual_seed(0)
    real, fake = (torch.rand(rows, 30) * (torch.rand(rows, 30) < 0.3) for rows in (40, 3))
    surrogate = leg_up.Surrogate(torch, real)

    def fit(rows, factors):
        weighted = [factors.T * (1 + 20 * (row > 0)) for row in rows]
        return np.array(
            [
                np.linalg.solve(w @ factors + np.eye(16), w @ row)
                for w, row in zip(weighted, rows, strict=True)
            ]
        )

    users = np.r_[surrogate._users.numpy(), fit(fake.numpy(), surrogate._items.numpy())]
    expected = users[:40] @ fit(np.r_[real.numpy(), fake.numpy()].T, users).T
    np.testing.assert_allclose(surrogate.scores(fake).numpy(), expected, atol=1e-3)


def test_lightgcn_recommends_better_than_popularity():
    ratings = load_dataset("movielens-2016")
    bench = Bench(ratings, 0, victims=["lightgcn"])
    likes = (
        bench.train["item"][bench.train["rating"] >= 4]
        .value_counts()
        .reindex(ratings["item"].unique())
        .fillna(0)
    )
    popular = Recommender(0, np.ones((ratings["user"].nunique(), 1)), likes.to_numpy()[:, None])
    found = bench.measure(bench.before | {"popular_": popular}, None, "before")
    assert found["lightgcn_ndcg_before"] > 1.1 * found["popular_ndcg_before"]


def test_lightgcn_is_a_victim_on_a_purchase_log():
    options = {"attacks": "bandwagon", "sizes": 0.2, "fillers": 3, "seeds": 1}
    run = evaluate(
        TABLE[["user", "item"]], detectors=lambda ratings: [], harm="lightgcn", **options
    ).runs.iloc[1]
    assert (
        run["lightgcn_hit_ratio_cleaned"]
        == run["lightgcn_hit_ratio_attacked"]
        > run["lightgcn_hit_ratio_before"]
    )
