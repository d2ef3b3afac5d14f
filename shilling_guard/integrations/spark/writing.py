"""Spark frames as the command line's files."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from shilling_guard.core.errors import InputError
from shilling_guard.integrations.spark.source import spark_path
from shilling_guard.tables.cells import defused, delimited_lines, joined
from shilling_guard.tables.writing.atomic import check_target, write_csv
from shilling_guard.tables.writing.drafts import folder_of, new_draft


def stream_csv(frame: DataFrame, draft: Path, *, raw: bool) -> None:
    """As `write_csv`, with one partition on the driver at a time."""
    write_csv(pd.DataFrame(columns=frame.columns), draft)
    with draft.open("ab") as file:
        for row in frame.mapInArrow(partial(_lines, raw), "lines binary").toLocalIterator():
            file.write(row[0])


def check_folder(target: str, *, source: str) -> None:
    """Refuse a place that `write_parquet` cannot or must not use, before any long work."""
    if target == "-" or Path(target).suffix.lower() not in ("", ".parquet", ".pq"):
        raise InputError(
            f"The Spark engine writes a folder of Parquet, not {target}. Name one, as in clean.parquet."
        )
    if "://" in target:
        return
    if os.path.lexists(target):
        raise InputError(
            f"{target} exists, and the Spark engine replaces nothing. Remove it or choose another name."
        )
    check_target(target, inputs=[source])


def write_parquet(frame: DataFrame, target: str) -> None:
    """A local folder appears only when it is whole. Elsewhere Spark's _SUCCESS file says so."""
    if "://" in target:
        frame.write.parquet(target, mode="errorifexists")
        return
    try:
        with ExitStack() as held:
            (parent := Path(target).absolute().parent).mkdir(parents=True, exist_ok=True)
            draft = folder_of(new_draft(parent, "", held))
            frame.write.parquet(spark_path(str(draft)))
            draft.rename(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another place.") from error


def _lines(raw: bool, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        columns = batch.columns if raw else list(map(defused, batch.columns))
        yield pa.record_batch([pa.array([joined(delimited_lines(columns, ","))])], ["lines"])
