"""Knowing a table again by its rows, whatever their order, partitions or other columns."""

from typing import Any

from pyspark.sql import DataFrame, functions, types

_WITNESSES = 100


def fingerprint_of(frame: DataFrame, columns: list[str]) -> dict[str, Any]:
    """Ready for JSON. The witnesses are the rows with the least hashes, which makes them a fair sample."""
    hashes = _hashes(frame, columns)
    witnesses = sorted({row[0] for row in hashes.orderBy("hash").limit(_WITNESSES).collect()})
    return {"columns": columns, "total": _totals(hashes, witnesses)[0], "witnesses": witnesses}


def compare(frame: DataFrame, fingerprint: dict[str, Any]) -> tuple[bool, float]:
    """Whether the frame has just those rows, and about what share of them it has."""
    if not set(fingerprint["columns"]) <= set(frame.columns):
        return False, 0
    total, seen = _totals(_hashes(frame, fingerprint["columns"]), fingerprint["witnesses"])
    return total == fingerprint["total"], seen / len(fingerprint["witnesses"])


def _hashes(frame: DataFrame, columns: list[str]) -> DataFrame:
    """4 and 4.0 are alike, and a time does not depend on the session's zone."""
    plain, texts = frame.toDF(*(f"c{place}" for place in range(len(frame.columns)))), []
    for place in map(frame.columns.index, columns):
        is_time = isinstance(frame.schema[place].dataType, types.TimestampType)
        text = (plain[place].cast("double") if is_time else plain[place]).cast("string")
        texts.append(functions.coalesce(functions.regexp_replace(text, r"\.0+$", ""), functions.lit("")))
    return plain.select(functions.xxhash64(*texts).alias("hash"))


def _totals(hashes: DataFrame, witnesses: list[int]) -> tuple[str, int]:
    value = functions.col("hash")
    seen = functions.size(functions.collect_set(functions.when(value.isin(witnesses), value)))
    total, count = hashes.agg(functions.sum(value.cast("decimal(38,0)")), seen).first()
    return str(total), count
