"""A Spark DataFrame of ratings: which column is which, and the shuffle that makes accounts whole."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, functions, types

from shilling_guard.core.errors import InputError
from shilling_guard.integrations.spark.parts import POSITION, Recipe, column_at
from shilling_guard.integrations.spark.session import failing_plainly, find_session, refuse_connect
from shilling_guard.tables.formats.folders import refuse_versioned
from shilling_guard.tables.meaning.layout import no_ratings
from shilling_guard.tables.meaning.roles import find_roles
from shilling_guard.tables.meaning.sample import SAMPLE_ROWS
from shilling_guard.tables.messages import shown
from shilling_guard.tables.options import ReadOptions
from shilling_guard.tables.signals.choosing import SIGNAL_ROWS, Wanted, choose_signals

ROWS_PER_PARTITION = 2_000_000
_LEAST_ROWS_PER_PARTITION = 2_000


@dataclass(frozen=True, eq=False)
class Source:
    frame: DataFrame  # The caller's columns, named by their places: their own names may repeat or hold dots.
    names: list[str]
    recipe: Recipe
    rows: int
    partitions: int
    warnings: list[str]

    def by_account(self, *, whole_rows: bool = False, more: Sequence[int] = ()) -> DataFrame:
        """Each account's rows in one partition, with their positions in the input."""
        columns = self.frame.columns if whole_rows else map(column_at, [*self.recipe.layout.used, *more])
        numbered = self.frame.select(*columns, functions.monotonically_increasing_id().alias(POSITION))
        user = functions.col(column_at(self.recipe.roles["user"]))
        # Rows with no user are not one account's, and may be too many for one worker.
        return numbered.repartition(self.partitions, user, functions.when(user.isNull(), numbered[POSITION]))

    def type_of(self, role: str) -> types.DataType:
        return self.frame.schema[self.recipe.roles[role]].dataType


def open_source(
    data: Any, options: ReadOptions, signals: Wanted = (), *, threads: int | None = None
) -> Source:
    is_file = isinstance(data, str | os.PathLike)
    name = os.fspath(data) if is_file else "The Spark frame"
    given = _read_parquet(name, threads) if is_file else _checked(data)
    names = list(given.columns)
    frame = given.toDF(*map(column_at, range(len(names))))

    is_plain = [isinstance(field.dataType, types.AtomicType) for field in frame.schema]
    plain = (
        column if fits else functions.lit("") for column, fits in zip(frame.columns, is_plain, strict=True)
    )
    readable = frame.select(*plain).toDF(*frame.columns)
    head = readable.limit(SAMPLE_ROWS).toArrow()
    if not len(head):
        raise no_ratings(name)
    roles = find_roles(names, options.columns, lambda _: head.column, named=True, source=name)
    for role, place in roles.places.items():
        if not is_plain[place]:
            kind = frame.schema[place].dataType.simpleString()
            raise InputError(
                f"{name}: the {role} column {shown(names[place])} holds {shown(kind)}. Give text or numbers."
            )

    if signals:  # The first rows may all be of one item.
        at_random = functions.xxhash64(*(column_at(roles.places[role]) for role in ("user", "item")))
        head = readable.orderBy(at_random).limit(SIGNAL_ROWS).toArrow()
    choice, places = choose_signals(
        signals, names, roles.used, roles.places["item"], lambda places: head.select(places).columns
    )

    time = column_at(roles.places["timestamp"]) if "timestamp" in roles.places else None
    ends = [functions.min(time), functions.max(time)] if time else []
    user = functions.col(column_at(roles.places["user"]))
    is_number = isinstance(frame.schema[roles.places["user"]].dataType, types.NumericType)
    top_user = functions.max(functions.when(~functions.isnan(user), user)) if is_number else functions.lit(0)
    count, top, *extremes = frame.agg(functions.count("*"), top_user, *ends).toArrow().columns
    rows = count[0].as_py()
    cores = min(frame.sparkSession.sparkContext.defaultParallelism, rows // _LEAST_ROWS_PER_PARTITION) or 1
    partitions = cores * -(-rows // (cores * ROWS_PER_PARTITION))  # As many for each core, so none waits.
    recipe = Recipe(
        name, is_file, names, roles, options, [end.combine_chunks() for end in extremes], top[0].as_py() or 0
    )
    recipe = replace(recipe, signals=choice, signal_places=places)
    return Source(frame, names, recipe, rows, partitions, roles.warnings)


def spark_path(path: str) -> str:
    """A path with no scheme is this machine's, whatever the cluster's default file system is."""
    return path if "://" in path else "file:" + os.path.abspath(path)


def _read_parquet(path: str, threads: int | None) -> DataFrame:
    remedy = "The Spark engine reads a Parquet file or a folder of them"
    if re.search(r"://[^/@]*:(?!\d+(/|$))|^(postgres|mysql|mariadb|sqlite|mssql|oracle)[\w+]*://", path):
        raise InputError(f"{remedy}. For a database, give it the frame from spark.read.jdbc.")
    if "://" not in path and not os.path.exists(path):
        raise InputError(f"There is no file or folder {path}. For a cluster's store, give a full URL.")
    refuse_versioned(path)
    if os.path.isfile(path):
        try:
            with open(path, "rb") as file:
                is_parquet = file.read(4) == b"PAR1"
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the permissions.") from None
        if not is_parquet:
            raise InputError(f"{path} is not Parquet. {remedy}: convert it, or use the local engine.")
    with failing_plainly(f"Cannot read {path}", f"{remedy}."):
        return find_session(threads).read.parquet(spark_path(path))


def _checked(data: Any) -> DataFrame:
    if not isinstance(data, DataFrame):
        raise InputError(
            f"Cannot read ratings from a {type(data).__name__}. Give a Spark DataFrame or a path to Parquet. "
            "For a table in memory, use shilling_guard.detect."
        )
    refuse_connect(data)
    if data.isStreaming:
        raise InputError("The Spark frame is a stream. Give a table that has an end, as from spark.read.")
    return data
