"""The whole job on a table in memory."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shilling_guard.core.arrays import Ints
from shilling_guard.core.jit import using_threads
from shilling_guard.core.memory import release_memory
from shilling_guard.core.observed import Observed
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.options import DEFAULT_FDR, Options, check_options
from shilling_guard.detection.pipeline import Outcome, analyse
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.results.findings import Findings
from shilling_guard.results.result import Result
from shilling_guard.tables.decisions import NO_DECISIONS, Decisions, read_decisions
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.options import Columns
from shilling_guard.tables.remedies import DETECT
from shilling_guard.tables.signals.choosing import Wanted
from shilling_guard.tables.table import RatingTable


def detect(
    data: Any,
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
) -> Result:
    """Find fake accounts, their targets and anomalous ratings. No labels and no attack size are needed.

    Args:
        data: A path, a pandas, Polars or Arrow frame, a Surprise dataset or trainset, a matrix or a database.
        fdr: The tolerated false discovery rate: the expected share of real accounts among the flagged.
        scale: The lowest and highest rating, and optionally the step. By default they come from the data.
        columns: The names of the user, item, rating and timestamp columns, where they are unusual.
        orientation: For a matrix, "users-by-items" or "items-by-users".
        seed: Fixes the samples and decoys.
        threads: How many to use; by default one a core. The result does not depend on it.
        noise: The share of ratings that you believe are corrupted. About as many become anomalies.
        repeats, unrated, time_format, query: As in `read_ratings`.
        decisions: A mapping from user to "genuine" or "fake", or a table or file with the columns user and
            decision. They bind those accounts, and the detector learns from them. Rows of item, start, end
            and decision are decisions on periods.
        signals: The table's other columns to use as evidence, such as addresses or text: a list of names,
            or "auto". By default none is used.
    """
    options, decided = check_options(fdr, seed, threads, noise), read_decisions(decisions)
    reading: dict[str, Any] = {"repeats": repeats, "unrated": unrated, "time_format": time_format}
    reading |= {"columns": columns, "orientation": orientation, "scale": scale, "query": query}
    table = load_table(data, caller=DETECT, signals=signals, **reading)
    return announced(examine(table, options, decided, threads=threads))


def announced(findings: Findings) -> Result:
    """The result, after warning the public function's caller of all that is in doubt."""
    for message in (*findings.table.reading.warnings, *findings.warnings):
        warnings.warn(message, stacklevel=3)
    return Result(findings)


def examine(
    table: RatingTable,
    options: Options,
    decisions: Decisions = NO_DECISIONS,
    *,
    threads: int | None = None,
    progress: Progress = silent,
) -> Findings:
    doubts = decisions.warnings(
        table.users, table.is_guest, table.items, timed=table.observed.time is not None
    )
    with using_threads(threads):
        outcome = analyse(
            LocalColumns(table.observed, table.signals),
            options,
            guests=table.is_guest,
            decided=decisions.on(table.users, table.is_guest)[0],
            periods=decisions.on_items(table.items),
            repairable=table.scale.repairable,
            progress=progress,
        )
        outcome = replace(outcome, warnings=outcome.warnings + doubts)
        return findings_of(table, outcome, options, decisions)


def findings_of(table: RatingTable, outcome: Outcome, options: Options, decisions: Decisions) -> Findings:
    observed = table.observed
    expected, score = np.empty((2, len(observed.item)), np.float32)

    def judge(block: Observed, users: Ints) -> tuple[()]:
        """In place: joining the blocks' own arrays would take as much memory again."""
        cells = slice(observed.starts[users[0]], observed.starts[users[-1] + 1])
        expected[cells], score[cells] = outcome.taste.judge(outcome.verdict.distrust, block, users)
        return ()

    LocalColumns(observed).gather(judge)
    release_memory(len(score))
    return Findings(
        table,
        outcome.verdict,
        outcome.dossier,
        outcome.taste,
        expected,
        score,
        outcome.judged,
        options,
        decisions,
        outcome.warnings,
        outcome.sample,
    )
