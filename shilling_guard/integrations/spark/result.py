"""What `detect` returns on Spark."""

import os
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark import Broadcast
from pyspark.sql import DataFrame, functions, types

from shilling_guard.core.arrays import Bools, Floats
from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE, MODES, WEIGH
from shilling_guard.detection.dossier import Dossier
from shilling_guard.detection.options import Options
from shilling_guard.detection.taste.anomalies import Taste
from shilling_guard.detection.verdict import Verdict
from shilling_guard.integrations.spark.judging import Judge
from shilling_guard.integrations.spark.loading import SparkTable
from shilling_guard.integrations.spark.parts import column_at
from shilling_guard.integrations.spark.session import without_pandas_notice
from shilling_guard.results.cleaning import check_lists, check_mode
from shilling_guard.results.findings import Findings
from shilling_guard.results.result import WORST_ANOMALIES, Result
from shilling_guard.results.ties import tie_sentences
from shilling_guard.tables.cells import to_frame
from shilling_guard.tables.decisions import Decisions
from shilling_guard.tables.writing.rewriting import WEIGHT, check_weighable

_WHOLE, _REAL, _TEXT = types.LongType(), types.DoubleType(), types.StringType()
_COLUMN_TYPES = {
    **dict.fromkeys(["campaign", "accounts", "ratings", "set_aside"], _WHOLE),
    **dict.fromkeys(["score", "probability", "rating", "expected"], _REAL),
    **dict.fromkeys(["mean_with", "mean_without", "mean_during", "mean_outside"], _REAL),
    **dict.fromkeys(["start", "end"], types.TimestampNTZType()),
    **dict.fromkeys(["reason", "direction", "key", "kind", "ties"], _TEXT),
    "flagged": types.BooleanType(),
}


@dataclass(frozen=True, eq=False)
class SparkFindings:
    """`Findings` without the arrays that have an entry a rating."""

    table: SparkTable
    verdict: Verdict
    dossier: Dossier
    taste: Taste
    n_anomalies: int
    item_totals: Floats
    judged: bool
    options: Options
    decisions: Decisions
    warnings: tuple[str, ...]
    guard: None = None

    @property
    def flagged(self) -> Bools:
        return self.verdict.flagged

    @cached_property
    def ties(self) -> list[str]:
        return tie_sentences(
            self.verdict.targets, self.dossier, self.table.reading.signals.used, guarded=False
        )

    # A view of one value, which takes no memory, to be counted.
    @property
    def anomalous(self) -> Bools:
        return np.broadcast_to(True, self.n_anomalies)


class _Outline(Result):
    """The local engine's tables, summary and text, with only the worst anomalies."""

    def __init__(self, whole: "SparkResult") -> None:
        super().__init__(cast(Findings, whole._findings))
        self._whole = whole

    @cached_property
    def anomalies(self) -> pd.DataFrame:
        with without_pandas_notice():
            return to_frame(self._whole._worst_first().limit(WORST_ANOMALIES).toArrow()).astype(
                {"campaign": "Int64"}
            )


class SparkResult:
    """The tables of `shilling_guard.Result` as Spark DataFrames.

    `anomalies` and `clean()` are lazy, and read the input again at each action. Cache them for repeated use.
    """

    def __init__(self, findings: SparkFindings) -> None:
        self._findings = findings
        self._source = findings.table.source
        self._outline = _Outline(self)

    @cached_property
    def accounts(self) -> DataFrame:
        """One row an account, the most suspicious first: user, score, flagged, campaign, reason."""
        return self._distributed(self._outline.accounts)

    @cached_property
    def campaigns(self) -> DataFrame:
        """One row for each item of a campaign, with the local engine's columns."""
        return self._distributed(self._outline.campaigns)

    @cached_property
    def events(self) -> DataFrame:
        """One row an unusual period on an item, which is held against nobody."""
        return self._distributed(self._outline.events)

    @cached_property
    def items(self) -> DataFrame:
        """One row an item, with its mean with and without what is set aside."""
        return self._distributed(self._outline.items)

    @cached_property
    def anomalies(self) -> DataFrame:
        """One row an anomalous rating of a kept account, in no order, with the local engine's columns."""
        judge, schema = self._judge, self._schema(["user", "item", "rating", "expected", "score", "campaign"])
        with without_pandas_notice():
            return self._source.by_account().mapInArrow(lambda rows: judge.value.anomalies(rows), schema)

    def clean(
        self,
        *,
        mode: str = DEFAULT_MODE,
        round: bool | None = None,
        keep: Iterable[Hashable] = (),
        drop: Iterable[Hashable] = (),
        keep_unrated: bool | None = None,
    ) -> DataFrame:
        """The input's columns, less the flagged accounts. The arguments are those of `Result.clean`."""
        check_mode(mode, (*MODES, WEIGH))
        added = [WEIGHT] * (mode == WEIGH)
        check_weighable(self._source.names if added else ())
        if isinstance(keep, DataFrame) or isinstance(drop, DataFrame):
            raise InputError("keep and drop take lists of ids, not a Spark frame. Collect the ids first.")
        to_keep, to_drop = check_lists(keep, drop)
        choices = {"mode": mode, "round": round, "keep": to_keep, "drop": to_drop}
        judge, source = self._judge, self._source
        place = source.recipe.roles.get("rating")
        fields = [
            types.StructField(field.name, _REAL if at == place else field.dataType, True, field.metadata)
            for at, field in enumerate(source.frame.schema)
        ] + [types.StructField(name, _REAL) for name in added]
        with without_pandas_notice():
            cleaned = source.by_account(whole_rows=True).mapInArrow(
                lambda rows: judge.value.cleaned(rows, keep_unrated, **choices), types.StructType(fields)
            )
        if place is not None and self._rating_type_fits(mode, round):
            name = column_at(place)
            rating = functions.col(name).cast(source.type_of("rating"))
            cleaned = cleaned.withColumn(name, rating.alias(name, metadata=fields[place].metadata))
        return cleaned.toDF(*source.names, *added)

    def since(self, folder: str | os.PathLike[str]) -> pd.DataFrame:
        """As `Result.since`."""
        return self._outline.since(folder)

    def summary(self) -> dict[str, Any]:
        """The run in a few numbers, ready for JSON."""
        return self._outline.summary()

    def __repr__(self) -> str:
        return repr(self._outline)

    def _repr_html_(self) -> str:
        return self._outline._repr_html_()

    def _fates(self, mode: str) -> DataFrame:
        """The columns that ratings are read from, and what `Judge.fates` adds."""
        judge, rows = self._judge, self._source.by_account()
        more = [
            types.StructField(*each)
            for each in (("stays", types.BooleanType()), ("new", _REAL), (WEIGHT, _REAL))
        ]
        with without_pandas_notice():
            return rows.mapInArrow(
                lambda some: judge.value.fates(some, mode),
                types.StructType([*rows.schema.fields[:-1], *more]),
            )

    def _worst_first(self) -> DataFrame:
        return self.anomalies.orderBy(functions.col("score").desc(), "user", "item")

    @cached_property
    def _judge(self) -> Broadcast:
        table, distrust = self._findings.table, self._findings.verdict.distrust
        wanted = distrust.flagged | distrust.cleared | (distrust.held_against() > 0)
        wanted[np.r_[distrust.planted.key, distrust.doubted.key] // len(table.items)] = True
        some = distrust.renumbered(
            np.where(wanted, np.cumsum(wanted) - 1, -1), int(wanted.sum()), len(table.items)
        )
        judge = Judge(
            self._source.recipe, table.scale, table.items, self._findings.taste, table.users[wanted], some
        )
        return self._source.frame.sparkSession.sparkContext.broadcast(judge)

    def _rating_type_fits(self, mode: str, round: bool | None) -> bool:
        """A lazy frame's types are fixed before any value is known."""
        kind, scale = self._source.type_of("rating"), self._findings.table.scale
        if isinstance(kind, types.IntegralType | types.BooleanType):
            rounded = mode == "repair" if round is None else round
            steps = (scale.low, scale.high, scale.step or scale.high - scale.low)
            has_steps = scale.step is not None or scale.low == scale.high
            return mode in ("drop", WEIGH) or (
                rounded and has_steps and all(value % 1 == 0 for value in steps)
            )
        return isinstance(kind, types.FloatType | types.DoubleType)

    def _schema(self, names: Iterable[str]) -> types.StructType:
        kinds = _COLUMN_TYPES | {role: self._source.type_of(role) for role in ("user", "item")}
        return types.StructType([types.StructField(name, kinds[name]) for name in names])

    def _distributed(self, frame: pd.DataFrame) -> DataFrame:
        session, schema = self._source.frame.sparkSession, self._schema(frame.columns)
        with without_pandas_notice():
            rows = pa.Table.from_pandas(frame, preserve_index=False) if len(frame) else []
            return session.createDataFrame(rows, schema)
