"""The whole job on a table that Spark holds."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import using_threads
from shilling_guard.core.observed import Observed
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.distrust import NO_DOUBTS
from shilling_guard.detection.options import DEFAULT_FDR, Options, check_options
from shilling_guard.detection.pipeline import Outcome, analyse
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.detection.taste.anomalies import ANOMALOUS_DEVIATION
from shilling_guard.integrations.spark.loading import loaded
from shilling_guard.integrations.spark.result import SparkFindings, SparkResult
from shilling_guard.integrations.spark.session import without_pandas_notice
from shilling_guard.integrations.spark.source import open_source
from shilling_guard.results.items import item_totals
from shilling_guard.tables.decisions import Decisions, read_decisions
from shilling_guard.tables.options import Columns as ColumnNames
from shilling_guard.tables.options import ReadOptions
from shilling_guard.tables.remedies import DETECT, Caller, speaking_to
from shilling_guard.tables.scale import Scale
from shilling_guard.tables.signals.choosing import Wanted
from shilling_guard.tables.table import Reading

_CALLER = Caller(DETECT.keywords, "On Spark, cast the column yourself in place of {}.")


def detect(
    data: DataFrame | str | os.PathLike[str],
    *,
    fdr: float = DEFAULT_FDR,
    scale: tuple[float, ...] | None = None,
    columns: ColumnNames | None = None,
    seed: int = 0,
    noise: float = 0.0,
    repeats: str | None = None,
    unrated: float | Sequence[float] | None = None,
    time_format: str | None = None,
    decisions: Any = None,
    signals: Wanted = None,
) -> SparkResult:
    """`shilling_guard.detect` on Spark. The ratings stay on the executors.

    Args:
        data: A Spark DataFrame with one rating a row, or the path of a Parquet file or folder. A path is
            read by the running session. If there is none, local Spark is started.
        fdr: The tolerated false discovery rate: the expected share of real accounts among the flagged.
        scale: The lowest and highest rating, and optionally the step. By default they come from the data.
        columns: The names of the user, item, rating and timestamp columns, where they are unusual.
        seed: Fixes the samples and decoys.
        noise: The share of ratings that you believe are corrupted.
        repeats, unrated, time_format: As in `shilling_guard.read_ratings`.
        decisions: As in `shilling_guard.detect`, or a Spark frame with the columns user and decision.
        signals: As in `shilling_guard.detect`.
    """
    reading = {"repeats": repeats, "unrated": unrated, "time_format": time_format}
    return detect_for(
        _CALLER,
        data,
        check_options(fdr, seed, None, noise),
        read_decisions(decisions),
        signals,
        columns=columns,
        scale=scale,
        **reading,
    )


def detect_for(
    caller: Caller, data: Any, options: Options, decisions: Decisions, signals: Wanted, **reading: Any
) -> SparkResult:
    with speaking_to(caller):
        findings = examine(data, ReadOptions(**reading), options, decisions, signals=signals)
    for message in (*findings.table.reading.warnings, *findings.warnings):
        warnings.warn(caller.reworded(message), stacklevel=3)
    return SparkResult(findings)


def examine(
    data: Any,
    reading: ReadOptions,
    options: Options,
    decisions: Decisions,
    *,
    signals: Wanted = None,
    threads: int | None = None,
    progress: Progress = silent,
    when_read: Callable[[Reading], None] = lambda _: None,
) -> SparkFindings:
    with (
        without_pandas_notice(),
        loaded(open_source(data, reading, signals, threads=threads)) as (table, columns),
    ):
        when_read(table.reading)
        doubts = decisions.warnings(table.users, table.is_guest, table.items, timed=columns.has_times)
        with using_threads(threads):
            outcome = analyse(
                columns,
                options,
                guests=table.is_guest,
                decided=decisions.on(table.users, table.is_guest)[0],
                periods=decisions.on_items(table.items),
                repairable=table.scale.repairable,
                progress=progress,
            )
        *totals, anomalies = _item_totals(columns, outcome, table.scale)
    return SparkFindings(
        table,
        outcome.verdict,
        outcome.dossier,
        outcome.taste,
        int(anomalies.sum()),
        np.array(totals),
        outcome.judged,
        options,
        decisions,
        outcome.warnings + doubts,
    )


def _item_totals(columns: Columns, outcome: Outcome, scale: Scale) -> Floats:
    """With a last row of each item's anomalies."""
    taste, distrust = outcome.taste, replace(outcome.verdict.distrust, score=None, doubted=NO_DOUBTS)

    def counts(block: Observed, users: Ints) -> Floats:
        anomalous = taste.judge(distrust, block, users)[1] > ANOMALOUS_DEVIATION
        kept = ~(anomalous | np.repeat(distrust.flagged[users], block.sizes))
        totals = item_totals(block, scale.snap(scale.from_unit(block.value)), kept)
        return np.vstack([totals, block.item_sums(anomalous)])

    return columns.total(counts)
