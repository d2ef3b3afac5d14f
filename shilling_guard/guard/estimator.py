"""The detector as a scikit-learn estimator, which can also judge new accounts and be saved."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from shilling_guard.core.errors import InputError
from shilling_guard.core.jit import using_threads
from shilling_guard.detection.options import DEFAULT_FDR, Options, check_options
from shilling_guard.guard.batches import judge_batch
from shilling_guard.guard.detect import announced, examine
from shilling_guard.guard.learnt import Guard, guard_of
from shilling_guard.guard.matching import check_width, signals_for
from shilling_guard.guard.storage import read_guard, write_guard
from shilling_guard.results.findings import Findings
from shilling_guard.results.result import Result
from shilling_guard.tables.decisions import read_decisions
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.options import Columns
from shilling_guard.tables.remedies import DETECT
from shilling_guard.tables.signals.choosing import Wanted
from shilling_guard.tables.table import RatingTable
from shilling_guard.tables.writing.atomic import writing


class ShillingGuard(OutlierMixin, BaseEstimator):
    """`detect` as an outlier detector whose samples are accounts. The arguments are those of `detect`.

    `X` is anything that `detect` takes. What is said of each account comes as a Series indexed by user, in
    order of first appearance, or in the matrix's order.

    Attributes:
        result_: What `detect` finds in the fitted table. A loaded guard has none.
        n_features_in_: The number of items, if it was fitted on a bare matrix.
        offset_: `decision_function` is `score_samples` less this.
    """

    def __init__(
        self,
        *,
        fdr: float = DEFAULT_FDR,
        scale: tuple[float, ...] | None = None,
        columns: Columns | None = None,
        orientation: str | None = None,
        seed: int = 0,
        threads: int | None = None,
        noise: float = 0.0,
        repeats: str | None = None,
        unrated: float | Sequence[float] | None = None,
        time_format: str | None = None,
        decisions: Any = None,
        signals: Wanted = None,
        query: Any = None,
    ) -> None:
        self.fdr, self.scale, self.columns, self.orientation = fdr, scale, columns, orientation
        self.seed, self.threads, self.noise = seed, threads, noise
        self.repeats, self.unrated, self.time_format = repeats, unrated, time_format
        self.decisions, self.signals, self.query = decisions, signals, query

    def fit(self, X: Any, y: None = None) -> Self:
        options, decisions = self._options(), read_decisions(self.decisions)
        findings = examine(self._table(X), options, decisions, threads=self.threads)
        self.result_, self.offset_ = announced(findings), -0.5
        self.__dict__.pop("n_features_in_", None)
        if findings.table.width:
            self.n_features_in_ = findings.table.width
        self._fitted: Findings | None = findings
        self._learnt: Guard | None = None
        return self

    def detect(self, X: Any) -> Result:
        """Judge a batch of ratings, by new accounts or known ones, against what was learnt."""
        return announced(self._examine(X))

    def update(self, batch: Any) -> Self:
        """Take in a batch, or what `detect` returned for it, and the decisions. `save` keeps the change."""
        guard, decisions = self._guard(), read_decisions(self.decisions)
        if isinstance(batch, Result):
            found = batch._findings
            if found.guard is None:
                raise InputError(
                    "This result was not judged against a guard. Give update the ratings themselves."
                )
            batch, decisions = found.table, found.decisions | decisions
        with using_threads(self.threads):
            judged = judge_batch(self._table(batch, guard), guard, self._options(), decisions)
            self._fitted, self._learnt = None, judged.updated_guard()
        return self

    def predict(self, X: Any) -> pd.Series:
        """-1 for each flagged account and 1 for each other."""
        found = self._examine(X)
        announced(found)
        return self._by_account(X, found, np.where(found.flagged, -1, 1), absent=1)

    def score_samples(self, X: Any) -> pd.Series:
        """Minus the score of `detect`, and never below -0.5 for an account that is not flagged."""
        found = self._examine(X)
        announced(found)
        score = np.where(found.flagged, found.verdict.score, np.minimum(found.verdict.score, 0.5))
        return self._by_account(X, found, -score, absent=0)

    def decision_function(self, X: Any) -> pd.Series:
        """Negative for flagged accounts."""
        return self.score_samples(X) - self.offset_

    def fit_predict(self, X: Any, y: None = None) -> pd.Series:
        found = self.fit(X)._fitted
        assert found is not None
        return self._by_account(X, found, np.where(found.flagged, -1, 1), absent=1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what was learnt to one file. It holds item ids and a sample of ratings, but no user ids."""
        guard = self._guard().with_decisions(read_decisions(self.decisions))
        with writing() as outputs:
            write_guard(guard, self._options(), outputs.draft(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A saved guard, with its `fdr`, `seed`, `noise` and signals. `set_params` sets the rest."""
        guard, options = read_guard(path)
        loaded = cls(**options._asdict())
        loaded.offset_, loaded._fitted, loaded._learnt = -0.5, None, guard
        return loaded

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _options(self) -> Options:
        return check_options(self.fdr, self.seed, self.threads, self.noise)

    def _guard(self) -> Guard:
        check_is_fitted(self)
        if self._learnt is None:
            assert self._fitted is not None
            self._learnt = guard_of(self._fitted)
        return self._learnt

    def _table(self, X: Any, like: Guard | RatingTable | None = None) -> RatingTable:
        reading = {name: getattr(self, name) for name in (*DETECT.keywords, "signals")}
        if like is not None:
            reading |= {"scale": like.scale, "signals": signals_for(like.signals, self.signals)}
        return load_table(X, caller=DETECT, **reading)

    def _examine(self, X: Any) -> Findings:
        check_is_fitted(self)
        fitted = self._fitted
        options, decisions = self._options(), read_decisions(self.decisions)
        if fitted and not fitted.judged:  # Nothing was learnt, which a batch as small does not need.
            check_width(fitted.table.width, table := self._table(X))
            if not (found := examine(table, options, decisions, threads=self.threads)).judged:
                return found
        table = self._table(X, fitted.table if fitted else self._guard())
        if (
            fitted
            and (fitted.options, fitted.decisions) == (options, decisions)
            and _same(table, fitted.table)
        ):
            return replace(fitted, table=table)
        with using_threads(self.threads):
            return judge_batch(table, self._guard(), options, decisions).findings()

    def _by_account(self, X: Any, found: Findings, values: Any, *, absent: int) -> pd.Series:
        table = found.table
        series = pd.Series(values, index=table.users.rename("user"))
        if table.width:  # An account with no ratings keeps its place.
            size = np.shape(X)[self.orientation == "items-by-users"]
            return series.reindex(pd.RangeIndex(size, name="user"), fill_value=absent)
        order = np.argsort(np.minimum.reduceat(table.rows, table.observed.starts[:-1]))
        return series.iloc[order[~table.is_guest[order]]]


def _same(first: RatingTable, second: RatingTable) -> bool:
    """The same ratings, whatever their row order."""
    a, b = first.observed, second.observed
    arrays = zip(
        (a.starts, a.item, a.value, a.tags_at()), (b.starts, b.item, b.value, b.tags_at()), strict=True
    )
    same_times = (
        np.array_equal(a.time, b.time, equal_nan=True)
        if a.time is not None and b.time is not None
        else a.time is b.time
    )
    return (
        all(np.array_equal(*pair) for pair in arrays)
        and same_times
        and first.width == second.width
        and first.users.equals(second.users)
        and np.array_equal(first.is_guest, second.is_guest)
        and first.items.equals(second.items)
    )
