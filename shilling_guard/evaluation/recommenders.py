"""The recommenders whose harm is measured. Each is laid out by the genuine users and items."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bmat, csr_matrix, diags, issparse
from threadpoolctl import threadpool_limits

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import require
from shilling_guard.evaluation.pytorch import seeded_torch

_ALS_FACTORS, _ALS_CONFIDENCE, _NEIGHBOURS = 32, 5.0, 50
_GCN_FACTORS, _GCN_LAYERS, _GCN_STEPS, _GCN_BATCH, _GCN_RATE = 32, 3, 200, 4096, 0.03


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


def lightgcn(training: Training) -> Recommender:
    """PyTorch Geometric's (He et al. 2020), on the likes, by the BPR loss."""
    (n_users, n_items), likes = training.shape, training.likes.tocoo()
    kind = require("torch_geometric.nn", extra="torch").LightGCN
    graph = bmat([[None, likes], [likes.T, None]], format="csr")
    scale = diags(np.maximum(graph.getnnz(axis=1), 1) ** -0.5)
    graph, rng = (scale @ graph @ scale).astype(np.float32), np.random.default_rng(training.seed)
    rated = np.unique(training.item)
    with seeded_torch(training.seed) as torch:
        edges = torch.sparse_csr_tensor(graph.indptr, graph.indices, graph.data, graph.shape)
        model = kind(n_users + n_items, _GCN_FACTORS, _GCN_LAYERS, normalize=False)
        optimiser = torch.optim.Adam(model.parameters(), _GCN_RATE)
        for _ in range(_GCN_STEPS if likes.nnz else 0):
            some = rng.integers(likes.nnz, size=_GCN_BATCH)
            items = n_users + np.r_[likes.col[some], rng.choice(rated, _GCN_BATCH)]
            pairs = torch.as_tensor(np.stack([np.tile(likes.row[some], 2), items]))
            liked, other = model(edges, pairs).chunk(2)
            optimiser.zero_grad()
            model.recommendation_loss(liked, other, node_id=pairs.unique()).backward()
            optimiser.step()
        factors = model.get_embedding(edges).detach().numpy()
    return Recommender(0, factors[:n_users], factors[n_users:] * np.isin(np.arange(n_items), rated)[:, None])


def _scrambled(codes: Ints) -> Ints:
    return codes.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
