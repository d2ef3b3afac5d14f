"""The recommenders whose harm is measured. Each is laid out by the genuine users and items."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, issparse
from threadpoolctl import threadpool_limits

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import require

_ALS_FACTORS, _ALS_CONFIDENCE, _NEIGHBOURS = 32, 5.0, 50


class Training(NamedTuple):
    """Fixed numbers and a fixed `shape` give every fit the same random start, so only the data differs."""

    user: Ints
    item: Ints
    rating: Floats
    shape: tuple[int, int]  # with room for the fakes
    liked_from: float
    seed: int

    @property
    def likes(self) -> csr_matrix:
        liked = self.rating >= self.liked_from
        return csr_matrix((np.ones(liked.sum()), (self.user[liked], self.item[liked])), self.shape)


@dataclass(frozen=True, eq=False)
class Recommender:
    """A score is `mean` plus a row of `users` times a row of `items`. One that was never seen has zeros."""

    mean: float
    users: Any
    items: Any

    def scores(self, users: Ints) -> Floats:
        product = self.users[users] @ self.items.T
        return self.mean + (product.toarray() if issparse(product) else product)


def svd(training: Training) -> Recommender:
    """Surprise's, with its defaults."""
    surprise, (user, item, rating, (n_users, n_items), _, seed) = (
        require("surprise", extra="surprise"),
        training,
    )
    # SVD takes users in turn, and the last count most. A fixed scramble spreads the fakes among the rest.
    order = np.lexsort((_scrambled(item), _scrambled(user)))
    profiles = defaultdict(list)
    for owner, *cell in zip(*(column[order].tolist() for column in (user, item, rating)), strict=True):
        profiles[owner].append(cell)
    trainset = surprise.Trainset(profiles, {}, n_users, n_items, len(rating), (0, 0), {}, {})
    model = surprise.SVD(random_state=seed).fit(trainset)
    user_taste = model.pu * np.isin(np.arange(n_users), user)[:, None]
    item_taste = model.qi * np.isin(np.arange(n_items), item)[:, None]
    return Recommender(
        trainset.global_mean,
        np.column_stack([user_taste, model.bu, np.ones(n_users)]),
        np.column_stack([item_taste, np.ones(n_items), model.bi]),
    )


def als(training: Training) -> Recommender:
    """implicit's, on the likes."""
    kind = require("implicit.cpu.als", extra="implicit").AlternatingLeastSquares
    with threadpool_limits(1, "blas"):
        model = kind(_ALS_FACTORS, alpha=_ALS_CONFIDENCE, num_threads=1, random_state=training.seed)
        model.fit(training.likes, show_progress=False)
    return Recommender(0, model.user_factors, model.item_factors)


def knn(training: Training) -> Recommender:
    """implicit's item neighbours by cosine, on the likes."""
    neighbours, likes = require("implicit.nearest_neighbours", extra="implicit"), training.likes
    model = neighbours.ItemItemRecommender(K=_NEIGHBOURS, num_threads=1)
    lengths = np.sqrt(np.maximum(likes.getnnz(axis=0), 1))
    model.fit(likes.multiply(1 / lengths).tocsr(), show_progress=False)
    return Recommender(0, likes, model.similarity.T)


def _scrambled(codes: Ints) -> Ints:
    return codes.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
