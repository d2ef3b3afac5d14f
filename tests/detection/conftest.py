from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.evaluation.synthetic import generate


@pytest.fixture(scope="session")
def genuine():
    return generate(30_000, seed=11)


@pytest.fixture(scope="session")
def attack(genuine):
    return sg.evaluation.inject(genuine, attack="average", size=0.05, seed=12, keep_ids=True)


@pytest.fixture(scope="session")
def result(attack):
    return sg.detect(attack.ratings)


@pytest.fixture(scope="session")
def movielens():
    return sg.evaluation.load_dataset("movielens-2016")


@pytest.fixture(scope="session")
def shop():
    """Three years of J-shaped stars. Most accounts rate once."""
    rng, n_items, n_ratings = np.random.default_rng(40), 500, 30_000
    demand, liked = rng.lognormal(0, 1.3, n_items), rng.beta(6, 3, n_items)
    item = rng.choice(n_items, n_ratings, p=demand / demand.sum())
    user = np.repeat(np.arange(n_ratings), rng.zipf(3, n_ratings).clip(max=30))[:n_ratings]
    others = rng.choice([1, 2, 3, 4], n_ratings, p=[0.35, 0.12, 0.18, 0.35])
    rating = np.where(rng.random(n_ratings) < liked[item], 5, others)
    time = 1_500_000_000 + rng.integers(0, 1100 * 86_400, n_ratings)
    return pd.DataFrame({"user": user, "item": item, "rating": rating, "timestamp": time}).drop_duplicates(
        ["user", "item"]
    )


@pytest.fixture(scope="session")
def f1():
    def of(result, attackers):
        flagged = result.accounts.query("flagged")["user"]
        return 2 * flagged.isin(attackers).sum() / (len(flagged) + len(attackers))

    return of


@pytest.fixture
def public():
    if not (folder := Path(__file__).parents[3] / "shared" / "data").is_dir():
        pytest.skip("the public sets are not beside the project")
    return folder


@pytest.fixture
def known_miss(request):
    """Marks this case as a strict expected failure, if the condition holds."""

    def mark(condition, reason):
        request.applymarker(pytest.mark.xfail(condition, reason=reason, strict=True, raises=AssertionError))

    return mark
