"""`detect` and `clean` under `--engine spark`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from shilling_guard.cli.console import say, showing_progress, warn
from shilling_guard.cli.flags import ReadingFlags
from shilling_guard.cli.outputs import ResultsFolder
from shilling_guard.cli.steps import Run
from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import counted, listed

if TYPE_CHECKING:
    from shilling_guard.integrations.spark.result import SparkResult
    from shilling_guard.tables.table import Reading


class Engine(StrEnum):
    LOCAL = "local"
    SPARK = "spark"


EngineFlag = Annotated[
    Engine, Option(help="spark is for a Parquet file or folder that is too large for this machine's memory.")
]

_PARQUET_FLAGS = ("columns", "scale", "unrated", "time_format", "decimal", "repeats")


def refuse_local_flags(reading: ReadingFlags, **others: object) -> None:
    flags = {name: value for name, value in vars(reading).items() if name not in _PARQUET_FLAGS} | others
    for name in (name for name, value in flags.items() if value is not None):
        raise InputError(
            f"--{name.replace('_', '-')} does not go with --engine spark. Leave one of them out."
        )


def detect_on_spark(run: Run, folder: ResultsFolder) -> None:
    with _examined(run) as (result, stage):
        stage("writing the results")
        _write_folder(result, run, folder)
    say("\n".join([repr(result), *folder.lines, *run.lines]))
    run.exit_if_attacked(result._outline, alarming=folder.alarming)


def clean_on_spark(run: Run, folder: ResultsFolder, out: str, **choices: Any) -> None:
    """`choices` are the arguments of `SparkResult.clean`."""
    import pandas as pd

    from shilling_guard.integrations.spark.writing import check_folder, write_parquet
    from shilling_guard.results.cleaning import among

    check_folder(out, source=run.file)
    with _examined(run) as (result, stage):
        findings, users = result._findings, result._findings.table.users
        lists = {name: pd.Index(choices[name], dtype=object) for name in ("keep", "drop")}
        for name, ids in lists.items():
            if len(absent := ids.difference(users[among(users, ids)].astype(str))):
                count = counted(len(absent), "account")
                warn([f"--{name} lists {count} with no ratings here: {listed(absent, most=3)}."])
        stage("writing the cleaned table")
        write_parquet(result.clean(keep_unrated=True, **choices), out)
        _write_folder(result, run, folder)
    removed = (findings.flagged & ~among(users, lists["keep"])) | among(users, lists["drop"])
    ratings = counted(int(findings.verdict.sizes[removed].sum()), "rating")
    accounts = counted(int(removed.sum()), "account")
    done = f"Wrote the cleaned ratings to {out}: removed {accounts} with {ratings}."
    done = f"Wrote the ratings to {out}, each with a weight." if choices["mode"] == "weigh" else done
    say("\n".join([repr(result), done, *folder.lines]))
    run.exit_if_attacked(result._outline, alarming=folder.alarming)


def _write_folder(result: "SparkResult", run: Run, folder: ResultsFolder) -> None:
    from shilling_guard.integrations.spark.writing import stream_csv
    from shilling_guard.tables.writing.atomic import writing

    folder.check_names(result._findings.table.items)
    anomalies = result.anomalies.cache()  # The report reads it, and sorting does twice.
    with writing(inputs=run.inputs) as outputs:
        folder.write(result._outline, outputs, write_anomalies=partial(stream_csv, result._worst_first()))
    anomalies.unpersist()


@contextmanager
def _examined(run: Run) -> Iterator[tuple["SparkResult", Callable[[str], None]]]:
    """A session that is started here ends with the block."""
    from shilling_guard.integrations.spark.engine import examine
    from shilling_guard.integrations.spark.result import SparkResult
    from shilling_guard.integrations.spark.session import (
        failing_plainly,
        running_session,
        without_pandas_notice,
    )
    from shilling_guard.tables.options import ReadOptions

    options, was_running = ReadOptions(**run.reading.keywords()), running_session() is not None
    remedy = "Check the input, and Spark's memory and disk space."
    try:
        with showing_progress() as stage, failing_plainly("Spark failed", remedy), without_pandas_notice():
            stage("reading the ratings with Spark")
            findings = examine(
                run.file,
                options,
                run.options,
                run.decisions,
                signals=run.detection.wanted_signals(),
                threads=run.detection.threads,
                progress=stage,
                when_read=_describe,
            )
            warn(findings.warnings)
            yield SparkResult(findings), stage
    finally:
        if not was_running and (session := running_session()) is not None:
            session.stop()


def _describe(reading: "Reading") -> None:
    say(reading.describe())
    warn(reading.warnings)
