"""What a fitted stage does to its training ratings, kept so that it can do the same in any frame.

A rating is known by a hash of its user, item and value, and by another of its time.
"""

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession, Window, functions, types

from shilling_guard.integrations.spark.parts import column_at
from shilling_guard.integrations.spark.result import SparkResult
from shilling_guard.integrations.spark.session import without_pandas_notice
from shilling_guard.tables.writing.rewriting import WEIGHT, check_weighable

_SCHEMA = f"rating long, time long, stay long, new double, {WEIGHT} double"
_NUMBERS = (types.IntegralType, types.FloatType, types.DoubleType, types.BooleanType)


def edits_of(result: SparkResult, mode: str) -> tuple[dict[str, str], pa.Table]:
    """The columns by role; and a row for each rating that goes, changes or weighs under 1.

    Guests' rows can be the same in all but their fate, so `stay` says how many do, if not all.
    """
    source, rows = result._source, result._fates(mode)
    places = source.recipe.roles | ({} if (event := source.recipe.layout.event) is None else {"event": event})
    old = rows[column_at(places["rating"])].try_cast("double") if "rating" in places else functions.lit(None)
    stay = functions.count_if("stays")
    edits = rows.groupBy(*_hashes(rows, places)).agg(
        functions.when(stay < functions.count("*"), stay).alias("stay"),
        functions.max(functions.when(rows["stays"] & ~rows["new"].eqNullSafe(old), rows["new"])).alias("new"),
        functions.avg(WEIGHT).alias(WEIGHT),
    )
    with without_pandas_notice():
        table = edits.filter(f"stay is not null or new is not null or {WEIGHT} < 1").toArrow()
    return {role: source.names[place] for role, place in places.items()}, table


def edited(frame: DataFrame, names: dict[str, str], edits: pa.Table, *, weigh: bool) -> DataFrame:
    """A frame that lacks the ratings' values holds pairs to be scored, and is returned as it is."""
    places = {role: frame.columns.index(name) for role, name in names.items() if name in frame.columns}
    if names.keys() - places.keys() - {"timestamp"}:
        return frame
    check_weighable(frame.columns if weigh else ())
    rows = frame.toDF(*map(column_at, range(len(frame.columns))))
    columns, keys = list(map(functions.col, rows.columns)), ["rating", "time"][: 1 + ("timestamp" in places)]
    firsts = (functions.min(name).alias(name) for name in ("stay", "new", WEIGHT))
    known = as_frame(frame.sparkSession, edits).groupBy(*keys).agg(*firsts)
    rows = rows.select("*", *_hashes(rows, places)).join(known, keys, "left")
    turn = functions.lit(1)
    if any(edits["stay"].to_pylist()) and not frame.isStreaming:
        turn = functions.row_number().over(Window.partitionBy(*keys).orderBy(*keys))
    rows = rows.withColumn("turn", turn).filter("stay is null or turn <= stay")
    if (place := places.get("rating")) is not None:
        field, new = frame.schema[place], edits["new"].drop_null().to_numpy()
        fits = isinstance(field.dataType, _NUMBERS) and (
            isinstance(field.dataType, types.FractionalType) or not (new % 1).any()
        )
        value = functions.coalesce("new", columns[place].try_cast("double")).cast(
            field.dataType if fits else "double"
        )
        columns[place] = value.alias(column_at(place), metadata=field.metadata)
    weights = [functions.coalesce(WEIGHT, functions.lit(1.0))] * weigh
    return rows.select(*columns, *weights).toDF(*frame.columns, *[WEIGHT] * weigh)


def as_frame(session: SparkSession, edits: pa.Table) -> DataFrame:
    with without_pandas_notice():
        return session.createDataFrame(edits if len(edits) else [], _SCHEMA)


def _hashes(rows: DataFrame, places: dict[str, int]) -> tuple[Column, Column]:
    """4 and 4.0 are alike, and a time does not depend on the session's zone."""
    texts = {}
    for role, place in sorted(places.items()):
        column, kind = rows[column_at(place)], rows.schema[column_at(place)].dataType
        text = (column.cast("decimal(20,6)") if isinstance(kind, types.TimestampType) else column).cast(
            "string"
        )
        texts[role] = functions.coalesce(functions.regexp_replace(text, r"\.0+$", ""), functions.lit(""))
    time = texts.pop("timestamp", functions.lit(""))
    return functions.xxhash64(*texts.values()).alias("rating"), functions.xxhash64(time).alias("time")
