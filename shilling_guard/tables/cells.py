"""Columns of any type as text, and text as fields that a program or a spreadsheet reads back unchanged."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Bools, Ints

_FORMULA = r"^(?:[\t\r\n]|\s*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"  # The last four are full-width.
_SIGNED_NUMBER = r"^[+-](?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$"


def from_pandas(values: pd.Series | pd.Index) -> pa.Array:
    """Typed if the values agree on a type, else text."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = pd.Series(np.asarray(values))
    try:
        if isinstance(
            values.dtype, pd.DatetimeTZDtype
        ):  # pyarrow would ask for `values`, of which pandas warns.
            in_utc = pd.DatetimeIndex(values).tz_convert(None).to_numpy()
            return pa.array(in_utc, pa.timestamp(values.dtype.unit, values.dtype.tz), from_pandas=True)
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return text_array(
            None if gap else str(value) for value, gap in zip(values, values.isna(), strict=True)
        )
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def to_frame(table: pa.Table, frame: pd.DataFrame | None = None) -> pd.DataFrame:
    """The table in pandas, or `frame` mended, where integers beside a null would have become floats."""
    frame = table.to_pandas() if frame is None else frame
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count:
            kind = str(column.type).replace("uint", "UInt").replace("int", "Int")
        elif pa.types.is_nested(column.type) and "int" in str(column.type):
            kind = pd.ArrowDtype(column.type)
        else:
            continue
        if list(frame.columns).count(name) == 1:
            frame[name] = column.to_pandas(
                types_mapper=lambda _, kind=kind: pd.api.types.pandas_dtype(kind)
            ).array
    return frame


def to_table(frame: pd.DataFrame) -> pa.Table:
    return pa.table([from_pandas(column) for _, column in frame.items()], list(map(str, frame.columns)))


def as_text(column: pa.Array) -> pa.Array:
    """Each value as a person would write it, and an empty text for a null."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_boolean(column.type):
        column = pc.if_else(column, "True", "False")
    elif pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        with suppress(pa.ArrowException):  # Whole numbers need no exponent.
            column = column.cast(pa.int64())
    try:
        return pc.fill_null(column.cast(pa.string()), "")
    except pa.ArrowException:
        return text_array(map(spelt, column.to_pylist()))


def spelt(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else value.hex() if isinstance(value, bytes | memoryview) else str(value)


def typed_array(values: Sequence[Any]) -> pa.Array:
    """Typed if the values agree on a plain type, else text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds in (set(), {int}, {bool}, {float}, {int, float}, {Decimal}, {date}, {datetime}):
        with suppress(OverflowError, TypeError, pa.ArrowException):
            column = pa.array(values)
            return column.cast(pa.timestamp("us", "UTC")) if getattr(column.type, "tz", None) else column
    return text_array(None if value is None else spelt(value) for value in values)


def unified(parts: Sequence[pa.Array]) -> pa.ChunkedArray:
    """One column of the parts, as text if their types have nothing in common."""
    try:
        column = pa.concat_tables(
            (pa.table([part], ["cells"]) for part in parts), promote_options="permissive"
        )[0]
    except pa.ArrowException:
        column = pa.chunked_array([part.cast(pa.string()) for part in parts], pa.string())
    return column.cast(pa.string()) if column.type == pa.null() else column


def text_array(texts: Iterable[str | None]) -> pa.Array:
    """An Arrow array, with any half of a surrogate pair, which UTF-8 cannot hold, spelt out."""
    values = list(texts)
    try:
        return pa.array(values, pa.string())
    except UnicodeEncodeError:
        return pa.array([text and text.encode(errors="backslashreplace") for text in values], pa.string())


def delimited_lines(columns: Sequence[pa.Array], separator: str) -> pa.Array:
    """One line a row, with quotes only where a reader could go wrong without them."""
    fields = []
    for column in columns:
        texts = as_text(column)
        if not pa.types.is_primitive(column.type):
            risky = pc.match_substring_regex(texts, r'[",;\t\r\n\x{FEFF}]|^[ \x1a]|[ \x1a]$')
            if pc.any(risky).as_py():
                quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
                texts = pc.if_else(risky, quoted, texts)
        fields.append(texts)
    return pc.binary_join_element_wise(pc.binary_join_element_wise(*fields, separator), "\n", "")


def formula_like(texts: pa.Array) -> pa.Array:
    """Which texts a spreadsheet would run. A signed number, such as -7, is harmless."""
    return pc.and_not(
        pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _SIGNED_NUMBER)
    )


def defused(column: pa.Array) -> pa.Array:
    """With an apostrophe before each text that a spreadsheet would run."""
    if pa.types.is_primitive(column.type):
        return column
    texts = as_text(column)
    return pc.if_else(formula_like(texts), pc.binary_join_element_wise("'", texts, ""), texts)


def joined(texts: pa.Array) -> bytes:
    """The UTF-8 of all texts end to end."""
    if len(texts) == 0:
        return b""
    offsets = np.frombuffer(texts.buffers()[1], np.int32)
    return bytes(texts.buffers()[2][offsets[texts.offset] : offsets[texts.offset + len(texts)]])


def as_bools(mask: pa.Array) -> Bools:
    return np.asarray(pc.fill_null(mask, False).to_numpy(zero_copy_only=False))


def replaced(values: pa.Array, rows: Ints, new: pa.Array) -> pa.Array:
    """A copy with `new` at `rows`."""
    order = np.arange(len(values))
    order[rows] = len(values) + np.arange(len(rows))
    return pa.concat_arrays([values, new]).take(order)
