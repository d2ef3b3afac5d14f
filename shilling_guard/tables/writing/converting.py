"""Write a table with one rating a row in the format that an extension names."""

import datetime
import json
import math
from collections.abc import Callable
from functools import partial
from typing import IO, Any

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import delimited_lines, joined, text_array
from shilling_guard.tables.formats.workbook import MOST_ROWS, save_book, sheet_cell
from shilling_guard.tables.messages import shown

_ROWS_AT_ONCE = 100_000
_LONGEST_CELL = 32_767


def write_delimited(table: pa.Table, out: IO[bytes], *, separator: str) -> None:
    out.write(joined(delimited_lines([text_array([name]) for name in table.column_names], separator)))
    for batch in table.to_batches(_ROWS_AT_ONCE):
        out.write(joined(delimited_lines(batch.columns, separator)))


def _write_json(table: pa.Table, out: IO[bytes], *, as_array: bool) -> None:
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    table = table.rename_columns(_distinct(table.column_names))
    before = ""
    out.write(b"[\n" if as_array else b"")
    for batch in table.to_batches(_ROWS_AT_ONCE):
        if len(batch):
            records = ({key: _finite(value) for key, value in row.items()} for row in batch.to_pylist())
            between = ",\n" if as_array else "\n"
            out.write((before + between.join(map(encode, records))).encode())
            before = between
    out.write(b"\n]\n" if as_array else before.encode())


def _write_parquet(table: pa.Table, out: IO[bytes]) -> None:
    pq.write_table(table.rename_columns(_distinct(table.column_names)), out)


def _write_feather(table: pa.Table, out: IO[bytes]) -> None:
    pyarrow.feather.write_feather(table.rename_columns(_distinct(table.column_names)), out)


def _write_workbook(table: pa.Table, out: IO[bytes]) -> None:
    save_book(partial(_workbook, table), out)


def _workbook(table: pa.Table) -> Any:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    remedy = "Write CSV or Parquet instead."
    if len(table) >= MOST_ROWS:
        raise InputError(
            f"An Excel sheet holds {MOST_ROWS:,} rows, and the table has {len(table):,}. {remedy}"
        )
    columns = [
        [name, *map(_for_excel, column.to_pylist())]
        for name, column in zip(table.column_names, table.columns, strict=True)
    ]
    for value in (value for column in columns for value in column if isinstance(value, str)):
        if len(value) > _LONGEST_CELL or ILLEGAL_CHARACTERS_RE.search(value):
            raise InputError(
                f"Excel cannot hold {shown(value)}: it is too long or has control characters. {remedy}"
            )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("ratings")
    for row in zip(*columns, strict=True):
        sheet.append([sheet_cell(sheet, value) for value in row])
    return book


def _for_excel(value: Any) -> Any:
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        return value.isoformat()
    if isinstance(value, int) and abs(value) >= 10**15:  # Excel keeps 15 digits.
        return str(value)
    if isinstance(value, list | dict | bytes):
        return json.dumps(value, ensure_ascii=False, default=str)
    return _finite(value)


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _distinct(names: list[str]) -> list[str]:
    return [f"{name} ({place + 1})" if name in names[:place] else name for place, name in enumerate(names)]


WRITERS: dict[str, Callable[[pa.Table, IO[bytes]], None]] = {
    ".csv": partial(write_delimited, separator=","),
    ".tsv": partial(write_delimited, separator="\t"),
    ".inter": partial(write_delimited, separator="\t"),
    ".jsonl": partial(_write_json, as_array=False),
    ".ndjson": partial(_write_json, as_array=False),
    ".json": partial(_write_json, as_array=True),
    ".parquet": _write_parquet,
    ".pq": _write_parquet,
    ".feather": _write_feather,
    ".arrow": _write_feather,
    ".xlsx": _write_workbook,
}
