"""`detect` and `clean` under `--engine spark`."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from shilling_guard.cli.console import ATTACK_FOUND, say, showing_progress, warn
from shilling_guard.cli.flags import DetectionFlags, ReadingFlags
from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import counted, listed

if TYPE_CHECKING:
    from shilling_guard.integrations.spark.result import SparkFindings
    from shilling_guard.tables.table import Reading


class Engine(StrEnum):
    LOCAL = "local"
    SPARK = "spark"


EngineFlag = Annotated[
    Engine, Option(help="spark is for a Parquet file or folder that is too large for this machine's memory.")
]

_FILES = ("accounts.csv", "campaigns.csv", "anomalies.csv", "events.csv", "summary.json", "report.html")
_PARQUET_FLAGS = ("columns", "scale", "unrated", "time_format", "decimal", "repeats")
_PAGE = (
    '<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>shilling-guard</title>\n{}\n'
    "<p>The full tables are the CSV files beside this page. Only the local engine draws charts.</p></html>\n"
)


def refuse_local_flags(reading: ReadingFlags, **others: object) -> None:
    flags = {name: value for name, value in vars(reading).items() if name not in _PARQUET_FLAGS} | others
    for name in (name for name, value in flags.items() if value is not None):
        raise InputError(
            f"--{name.replace('_', '-')} does not go with --engine spark. Leave one of them out."
        )


def detect_on_spark(
    file: str, *, out: Path | None, raw_ids: bool, detection: DetectionFlags, reading: ReadingFlags
) -> None:
    from shilling_guard.integrations.spark.result import SparkResult
    from shilling_guard.integrations.spark.writing import stream_csv
    from shilling_guard.tables.writing.atomic import write_csv, writing

    with _examined(file, detection, reading) as (findings, stage):
        result = SparkResult(findings)
        if out is not None:
            stage("writing the results")
            anomalies = result.anomalies.cache()  # Sorting reads it twice.
            with writing(inputs=[file]) as outputs:
                for name in ("accounts", "campaigns", "events"):
                    write_csv(
                        getattr(findings.outline, name), outputs.draft(out / f"{name}.csv"), raw=raw_ids
                    )
                worst_first = anomalies.orderBy(anomalies["score"].desc(), "user", "item")
                stream_csv(worst_first, outputs.draft(out / "anomalies.csv"), raw=raw_ids)
                outputs.write_text(out / "summary.json", json.dumps(result.summary(), indent=2) + "\n")
                outputs.write_text(out / "report.html", _PAGE.format(result._repr_html_()))
            anomalies.unpersist()
    say(result)
    say(f"Wrote {', '.join(_FILES)} to {out}." if out else "Add --out DIR for the full tables.")
    _exit_if_attacked(findings, detection)


def clean_on_spark(
    file: str, *, out: str, detection: DetectionFlags, reading: ReadingFlags, **choices: Any
) -> None:
    """`choices` are the arguments of `SparkResult.clean`."""
    import pandas as pd

    from shilling_guard.integrations.spark.result import SparkResult
    from shilling_guard.integrations.spark.writing import check_folder, write_parquet
    from shilling_guard.results.cleaning import among

    check_folder(out, source=file)
    with _examined(file, detection, reading) as (findings, stage):
        users, result = findings.table.users, SparkResult(findings)
        lists = {name: pd.Index(choices[name], dtype=object) for name in ("keep", "drop")}
        for name, ids in lists.items():
            if len(absent := ids.difference(users[among(users, ids)].astype(str))):
                count = counted(len(absent), "account")
                warn([f"--{name} lists {count} with no ratings here: {listed(absent, most=3)}."])
        stage("writing the cleaned table")
        write_parquet(result.clean(keep_unrated=True, **choices), out)
    removed = (findings.flagged & ~among(users, lists["keep"])) | among(users, lists["drop"])
    ratings = counted(int(findings.verdict.sizes[removed].sum()), "rating")
    say(result)
    accounts = counted(int(removed.sum()), "account")
    say(f"Wrote the cleaned ratings to {out}: removed {accounts} with {ratings}.")
    _exit_if_attacked(findings, detection)


@contextmanager
def _examined(
    file: str, detection: DetectionFlags, reading: ReadingFlags
) -> Iterator[tuple["SparkFindings", Callable[[str], None]]]:
    """A session that is started here ends with the block."""
    from shilling_guard.integrations.spark.engine import examine
    from shilling_guard.integrations.spark.session import (
        failing_plainly,
        running_session,
        without_pandas_notice,
    )
    from shilling_guard.tables.options import ReadOptions

    options, was_running = ReadOptions(**reading.keywords()), running_session() is not None
    remedy = "Check the input, and Spark's memory and disk space."
    try:
        with showing_progress() as stage, failing_plainly("Spark failed", remedy), without_pandas_notice():
            stage("reading the ratings with Spark")
            findings = examine(
                file,
                options,
                detection.options(),
                threads=detection.threads,
                progress=stage,
                when_read=_describe,
            )
            warn(findings.warnings)
            yield findings, stage
    finally:
        if not was_running and (session := running_session()) is not None:
            session.stop()


def _describe(reading: "Reading") -> None:
    say(reading.describe())
    warn(reading.warnings)


def _exit_if_attacked(findings: "SparkFindings", detection: DetectionFlags) -> None:
    if detection.fail_on_attack and findings.verdict.is_attack:
        raise Exit(ATTACK_FOUND)
