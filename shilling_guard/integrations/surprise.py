"""Surprise algorithms: any other one trained on cleaned ratings, and L itself."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from math import isnan
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from shilling_guard.core.errors import InputError, require
from shilling_guard.core.low_rank import ITEM_BIAS, unknown
from shilling_guard.core.modes import DEFAULT_MODE
from shilling_guard.detection.options import DEFAULT_FDR, check_options
from shilling_guard.guard.detect import announced, examine
from shilling_guard.results.cleaning import check_lists, check_mode
from shilling_guard.results.findings import Findings
from shilling_guard.tables.decisions import read_decisions
from shilling_guard.tables.ids import find_ids
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.messages import shown
from shilling_guard.tables.remedies import Caller
from shilling_guard.tables.table import RatingTable

if not TYPE_CHECKING:
    require("surprise", extra="surprise")

from surprise import SVD, AlgoBase, Prediction, Trainset

__all__ = ["Guarded", "LowRank"]

_CALLER = Caller((), "Give {} to shilling_guard.read_ratings, and build the trainset from its result.")


class _Detecting(AlgoBase):
    """An algorithm whose `fit` begins with detection."""

    def __init__(
        self, fdr: float, seed: int, threads: int | None, noise: float, decisions: Any, times: Any
    ) -> None:
        super().__init__()
        check_options(fdr, seed, threads, noise)
        self.fdr, self.seed, self.threads, self.noise = fdr, seed, threads, noise
        self.decisions, self.times = read_decisions(decisions), None if times is None else _read_times(times)

    def __getattr__(self, name: str) -> Any:
        if name in ("algo_", "result_", "trainset") and "result_" not in vars(self):
            raise AttributeError(
                f"This {type(self).__name__} is not fitted. Call fit(data.build_full_trainset()) first: "
                "cross_validate and GridSearchCV may fit only copies."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _examine(self, trainset: Trainset) -> Findings:
        if not isinstance(trainset, Trainset):
            raise InputError(
                f"fit got a {type(trainset).__name__}. Give a Surprise trainset, such as "
                "data.build_full_trainset()."
            )
        options = check_options(self.fdr, self.seed, self.threads, self.noise)
        table = load_table(trainset, repeats="latest", caller=_CALLER)
        if self.times is not None:
            table = _with_times(table, self.times)
        return examine(table, options, read_decisions(self.decisions), threads=self.threads)


class Guarded(_Detecting):
    """Any Surprise algorithm, trained without the flagged accounts and the anomalous ratings.

    A removed user is answered as the inner algorithm answers any user that it has not seen.

    Args:
        algo_class: The inner algorithm's class. An instance will do too: a copy of it is fitted.
        algo_params: Keywords for `algo_class`.
        mode: "drop", "repair" or "low-rank", as in `Result.clean`.
        keep: Raw ids of accounts that always stay.
        drop: Raw ids of accounts that always go.
        fdr: As in `detect`.
        seed: Fixes the detection. The inner algorithm has its own `random_state`.
        threads, noise, decisions: As in `detect`.
        times: Where each rating's time is, since a trainset has none: a Surprise dataset, a frame or a path.

    Attributes:
        result_: What `detect` found in the trainset.
        algo_: The fitted inner algorithm.
        trainset: The cleaned trainset, whose inner ids are those of `algo_`.
    """

    def __init__(
        self,
        algo_class: type[AlgoBase] | AlgoBase = SVD,
        *,
        algo_params: Mapping[str, Any] | None = None,
        mode: str = DEFAULT_MODE,
        keep: Iterable[Hashable] = (),
        drop: Iterable[Hashable] = (),
        fdr: float = DEFAULT_FDR,
        seed: int = 0,
        threads: int | None = None,
        noise: float = 0.0,
        decisions: Any = None,
        times: Any = None,
    ) -> None:
        super().__init__(fdr, seed, threads, noise, decisions, times)
        check_mode(mode)
        self.algo_class, self.algo_params, self.mode = algo_class, algo_params, mode
        self.keep, self.drop = map(list, check_lists(keep, drop))
        self._mirror(self._new_algo())  # A bad class or keyword is refused now, not after the detection.

    def fit(self, trainset: Trainset) -> Self:
        result = announced(found := self._examine(trainset))
        cleaned = _edited(trainset, found.table, result.clean(mode=self.mode, keep=self.keep, drop=self.drop))
        algo = self._new_algo()
        algo.fit(cleaned)
        # Removing users renumbers the rest, so both must translate ids through one trainset.
        super().fit(getattr(algo, "trainset", cleaned))
        self.algo_, self.result_ = algo, result
        self._mirror(algo)
        return self

    def predict(self, *arguments: Any, **keywords: Any) -> Prediction:
        """The inner algorithm's `predict(uid, iid, r_ui=None, clip=True, verbose=False)`."""
        return self.algo_.predict(*arguments, **keywords)

    def estimate(self, u: int | str, i: int | str) -> Any:
        return self.algo_.estimate(u, i)

    def default_prediction(self) -> float:
        return self.algo_.default_prediction()

    def get_neighbors(self, iid: int, k: int) -> list[int]:
        return self.algo_.get_neighbors(iid, k)

    def compute_baselines(self) -> Any:
        self.bu, self.bi = self.algo_.compute_baselines()
        return self.bu, self.bi

    def compute_similarities(self) -> Any:
        return self.algo_.compute_similarities()

    def _mirror(self, algo: AlgoBase) -> None:
        """What Surprise's base class holds must be the inner algorithm's."""
        shared = "sim_options", "bsl_options", "bu", "bi", "sim"
        self.__dict__.update({name: getattr(algo, name) for name in shared if hasattr(algo, name)})

    def _new_algo(self) -> AlgoBase:
        given, keywords = self.algo_class, self.algo_params
        if isinstance(given, AlgoBase):
            if keywords:
                raise InputError("algo_params needs a class. Write algo_class=SVD, not algo_class=SVD().")
            return deepcopy(given)
        try:
            # A copy, since Surprise writes its defaults into the caller's sim_options.
            algo = given(**deepcopy(dict(keywords or {}))) if callable(given) else None
        except (TypeError, ValueError) as error:
            raise InputError(
                f"algo_params do not suit {getattr(given, '__name__', 'algo_class')}: {error}. "
                'Give a dict of its keywords, such as {"n_factors": 50}.'
            ) from error
        if not isinstance(algo, AlgoBase):
            raise InputError(f"algo_class is {shown(given)}. Give a Surprise algorithm's class, such as SVD.")
        return algo


class LowRank(_Detecting):
    """L as a recommender: a low-rank fit that leaves out the flagged accounts.

    A flagged or unknown user gets what the average account would give. Options are those of `Guarded`.

    Attributes:
        result_: What `detect` found in the trainset.
    """

    def __init__(
        self,
        *,
        fdr: float = DEFAULT_FDR,
        seed: int = 0,
        threads: int | None = None,
        noise: float = 0.0,
        decisions: Any = None,
        times: Any = None,
    ) -> None:
        super().__init__(fdr, seed, threads, noise, decisions, times)

    def fit(self, trainset: Trainset) -> Self:
        found = self._examine(trainset)
        result = announced(found)
        # As in Guarded, `trainset` holds no fake account and no NaN, which would spoil its mean.
        trainset = _edited(trainset, found.table, result.clean())
        super().fit(trainset)
        self._found, self.result_ = found, result
        self._user_of = _places(found.table.users, map(trainset.to_raw_uid, trainset.all_users()))
        self._item_of = _places(found.table.items, map(trainset.to_raw_iid, trainset.all_items()))
        return self

    def estimate(self, u: int | str, i: int | str) -> float:
        found, user = self._found, self._user_of.get(u)
        vector = unknown(ITEM_BIAS) if user is None else found.vectors[user]
        unit = found.taste.model.predict(vector[None], np.array([self._item_of.get(i, -1)]))
        return float(found.table.scale.from_unit(unit)[0])


class _WithGaps(Trainset):
    """Some of its users' ratings were left out, and those pairs are still not unrated."""

    left_out: set[tuple[Hashable, Hashable]]

    def build_anti_testset(self, fill: float | None = None) -> list[tuple[Any, Any, float]]:
        return [row for row in super().build_anti_testset(fill) if row[:2] not in self.left_out]


def _read_times(data: Any) -> pd.DataFrame:
    table = load_table(data, repeats="latest", caller=_CALLER)
    if (observed := table.observed).time is None:
        raise InputError(
            "times has no timestamps. Give the frame or file that the ratings came from: "
            "Dataset.load_from_df keeps none."
        )
    ids = {"user": table.users.take(observed.user), "item": table.items.take(observed.item)}
    return pd.DataFrame(ids | {"time": observed.time})


def _with_times(table: RatingTable, times: pd.DataFrame) -> RatingTable:
    """Only the trainset's own pairs are looked up, so a test fold tells nothing."""
    observed, user = table.observed, find_ids(table.users, pd.Index(times["user"]))
    item = find_ids(table.items, pd.Index(times["item"]))
    known = pd.Series(times["time"].to_numpy(), user.astype(np.int64) * observed.n_items + item)[
        (user >= 0) & (item >= 0)
    ]
    time = known[~known.index.duplicated()].reindex(
        observed.user.astype(np.int64) * observed.n_items + observed.item
    )
    if time.isna().mean() > 0.5:
        raise InputError(
            f"times has a time for {time.notna().mean():.0%} of the trainset's ratings. "
            "Give the table that the trainset came from, with the same ids."
        )
    return replace(table, observed=replace(observed, time=time.to_numpy(copy=True)))


def _places(known: pd.Index, raw_ids: Iterable[Hashable]) -> dict[int | str, int]:
    """From inner ids, whose raw ids come in order, to positions in the table."""
    place_of = {raw: place for place, raw in enumerate(known.tolist())}
    return {inner: place_of[raw] for inner, raw in enumerate(raw_ids)}


def _edited(trainset: Trainset, table: RatingTable, cleaned: pd.DataFrame) -> Trainset:
    """The cleaned ratings in the trainset's own order, so that with no edit the model is the same too."""
    cleaned = cleaned.drop(table.unrated.index, errors="ignore")  # A stray value would mislead any model.
    if cleaned.empty:
        raise InputError("Cleaning left no ratings to train on. List fewer accounts in drop.")
    profiles: dict[int, dict[int, float]] = defaultdict(dict)
    for user, item, rating in zip(
        *(cleaned[name].tolist() for name in ("user", "item", "rating")), strict=True
    ):
        profiles[trainset.to_inner_uid(user)][trainset.to_inner_iid(item)] = rating
    users = {old: new for new, old in enumerate(sorted(profiles))}
    items = {old: new for new, old in enumerate(sorted(set().union(*profiles.values())))}
    by_user, by_item = defaultdict(list), defaultdict(list)
    for old, new in users.items():
        by_user[new] = [(items[item], rating) for item, rating in profiles[old].items()]
    for old, new in items.items():
        raters = (user for user in dict(trainset.ir[old]) if old in profiles.get(user, ()))
        by_item[new] = [(users[user], profiles[user][old]) for user in raters]
    left_out = {
        (trainset.to_raw_uid(user), trainset.to_raw_iid(item))
        for user, kept in profiles.items()
        for item, rating in trainset.ur[user]
        if item not in kept and not isnan(rating)
    }
    edited = (_WithGaps if left_out else Trainset)(
        by_user,
        by_item,
        len(users),
        len(items),
        len(cleaned),
        trainset.rating_scale,
        {trainset.to_raw_uid(old): new for old, new in users.items()},
        {trainset.to_raw_iid(old): new for old, new in items.items()},
    )
    if left_out:
        edited.left_out = left_out
    return edited
