"""What an attack does to recommenders, and how much of that cleaning undoes."""

import warnings
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.ma import MaskedArray
from scipy.sparse import csr_matrix

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError, require
from shilling_guard.evaluation.attacks.injection import Injection
from shilling_guard.evaluation.attacks.options import one_of
from shilling_guard.evaluation.recommenders import Recommender, Training, als, knn, lightgcn, svd

STAGES = ("before", "attacked", "cleaned")


class Kind(NamedTuple):
    key: str  # Its columns begin with this.
    title: str
    fit: Callable[[Training], Recommender]
    module: str
    extra: str


VICTIMS = {
    "svd": Kind("", "SVD", svd, "surprise", "surprise"),
    "als": Kind("als_", "ALS", als, "implicit", "implicit"),
    "knn": Kind("knn_", "item k-NN", knn, "implicit", "implicit"),
    "lightgcn": Kind("lightgcn_", "LightGCN", lightgcn, "torch_geometric", "torch"),
}
HARM = (
    "shift_attacked",
    "shift_cleaned",
    *(f"{name}_{stage}" for name in ("hit_ratio", "rmse") for stage in STAGES),
)
_USUAL = ("svd", "als", "knn")
_AUDIENCE = 1000
_LISTED = 10

Fitted = dict[str, Recommender]


def top_ten_columns(victims: Collection[str]) -> list[str]:
    keys = [kind.key for name, kind in VICTIMS.items() if name in (*_USUAL, *victims) and kind.key]
    names = ["ndcg", *(key + measure for key in keys for measure in ("hit_ratio", "ndcg"))]
    return [f"{name}_{stage}" for name in names for stage in STAGES]


def choose_victims(harm: Any, *, has_values: bool) -> tuple[str, ...]:
    """Those that are named, or for True the usual ones that suit the table."""
    if isinstance(harm, Iterable):
        names = [harm] if isinstance(harm, str) else list(harm)
    elif harm and has_values and not find_spec("implicit"):
        warnings.warn("ALS and item k-NN are left out. For them, install the implicit extra.", stacklevel=4)
        names = ["svd"]
    else:
        names = [name for name in _USUAL if harm and (has_values or name != "svd")]
    for name in names:
        one_of("harm", name, VICTIMS)
        if name == "svd" and not has_values:
            raise InputError(
                "harm: SVD needs rating values, and the table has none. Use als, knn or lightgcn."
            )
        require(VICTIMS[name].module, extra=VICTIMS[name].extra)
    return tuple(name for name in VICTIMS if name in names)


class Bench:
    """One seed's split of the genuine ratings, and the recommenders trained before any attack."""

    def __init__(
        self, genuine: pd.DataFrame, seed: int, *, held_out: float = 0.1, victims: Collection[str] = ("svd",)
    ) -> None:
        rng = np.random.default_rng([seed, 1])
        held = rng.random(len(genuine)) < held_out
        # Every user and item keeps a rating to train on.
        held &= genuine.duplicated("user").to_numpy() & genuine.duplicated("item").to_numpy()
        self.train, self.seed = genuine[~held].reset_index(drop=True), seed
        self._kinds = {VICTIMS[name].key: VICTIMS[name].fit for name in victims}
        user, self._users = pd.factorize(genuine["user"])
        item, self._items = pd.factorize(genuine["item"])
        rating, shape = _values(genuine), (len(self._users), len(self._items))
        self._test, self._scale = (user[held], item[held], rating[held]), (rating.min(), rating.max())
        self._liked_from = float(np.median(rating))
        self._seen, self._wanted = (
            csr_matrix((np.ones(rows.sum(), bool), (user[rows], item[rows])), shape)
            for rows in (~held, held & (rating >= self._liked_from))
        )
        order = rng.permutation(len(self._users))
        self._audience, self._testers = (
            order[:_AUDIENCE],
            order[self._wanted.getnnz(axis=1)[order] > 0][:_AUDIENCE],
        )

    @cached_property
    def before(self) -> Fitted:
        return self.fit(self.train, {})

    def fit(self, ratings: pd.DataFrame, renamed: dict[Any, Any]) -> Fitted:
        """Train on an attacked or cleaned table in which these genuine accounts have new ids."""
        ratings = ratings[ratings["item"].isin(self._items)]
        now = pd.Index([renamed.get(user, user) for user in self._users] if renamed else self._users)
        user = now.get_indexer(ratings["user"])
        user[user < 0] = len(now) + pd.factorize(ratings["user"][user < 0], sort=True)[0]
        item, shape = (
            self._items.get_indexer(ratings["item"]),
            (max(2 * len(now), int(user.max()) + 1), len(self._items)),
        )
        training = Training(user, item, _values(ratings), shape, self._liked_from, self.seed)
        return {key: fit(training) for key, fit in self._kinds.items()}

    def measure(self, models: Fitted, attack: Injection | None, stage: str) -> dict[str, float]:
        """RMSE and NDCG on the held-out ratings; and for the targets, among users who have not rated them,
        the mean prediction's move in the attack's direction and their share of top-10 lists."""
        measures, (user, item, rating) = {}, self._test
        if len(rating) and (model := models.get("")):
            predicted = model.mean + np.einsum("ij,ij->i", model.users[user], model.items[item])
            measures["rmse"] = np.sqrt(np.mean((predicted.clip(*self._scale) - rating) ** 2))
        if len(self._testers):
            measures |= {f"{key}ndcg": self._ndcg(each) for key, each in models.items()}
        if attack is not None and attack.targets:
            outlooks = {key: self.outlook(each, attack.targets) for key, each in models.items()}
            measures |= {
                f"{key}hit_ratio": each.mean() for key, (_, each) in outlooks.items() if each.count()
            }
            if "hit_ratio" in measures and models is not self.before:
                moved = outlooks[""][0] - self.outlook(self.before[""], attack.targets)[0]
                measures["shift"] = (moved * np.where(attack.campaigns["direction"] == "push", 1, -1)).mean()
        return {f"{name}_{stage}": float(value) for name, value in measures.items()}

    def outlook(self, model: Recommender, items: list[Any]) -> tuple[MaskedArray, MaskedArray]:
        """users x items: each prediction, and whether it makes the top 10. Masked where already rated."""
        columns, (scores, best) = self._items.get_indexer(items), self._lists(model, self._audience)
        scores, listed = scores[:, columns], (best[:, :, None] == columns).any(axis=1)
        seen = np.isinf(scores)
        return MaskedArray(scores.clip(*self._scale), seen), MaskedArray(listed, seen)

    def _ndcg(self, model: Recommender) -> float:
        wanted = self._wanted[self._testers].toarray()
        hits = np.take_along_axis(wanted, self._lists(model, self._testers)[1], axis=1)
        worth = 1 / np.log2(2 + np.arange(hits.shape[1]))
        return float(np.mean(hits @ worth / np.cumsum(worth)[np.minimum(wanted.sum(axis=1), len(worth)) - 1]))

    def _lists(self, model: Recommender, users: Ints) -> tuple[Floats, Ints]:
        """The users' scores of the items that they have not rated, and their top ten from the best down."""
        scores = np.where(self._seen[users].toarray(), -np.inf, model.scores(users))
        best = np.argpartition(-scores, min(_LISTED, scores.shape[1]) - 1, axis=1)[:, :_LISTED]
        return scores, np.take_along_axis(
            best, np.argsort(-np.take_along_axis(scores, best, axis=1), axis=1), axis=1
        )


def _values(ratings: pd.DataFrame) -> Floats:
    """In a purchase log, every row is a like."""
    return ratings["rating"].to_numpy(float) if "rating" in ratings else np.ones(len(ratings))
