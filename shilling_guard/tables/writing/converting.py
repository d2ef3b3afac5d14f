"""Write a table with one rating a row in the format that an extension names."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq
import simplejson

from shilling_guard.tables.cells import delimited_lines, joined, spelt, text_array
from shilling_guard.tables.formats.workbook import write_sheet

_ROWS_AT_ONCE = 100_000
Tables = Iterable[pa.Table]  # One or more, with the same columns.


def write_delimited(tables: Tables, out: IO[bytes], *, separator: str) -> None:
    schema, batches = _batches(tables)
    for columns in chain([[text_array([name]) for name in schema.names]], (each.columns for each in batches)):
        out.write(joined(delimited_lines(columns, separator)))


def _write_json(tables: Tables, out: IO[bytes], *, as_array: bool) -> None:
    encode = simplejson.JSONEncoder(ensure_ascii=False, ignore_nan=True, encoding=None, default=spelt).encode
    before, between = "", ",\n" if as_array else "\n"
    out.write(b"[\n" if as_array else b"")
    for batch in filter(len, _batches(map(_distinct, tables))[1]):
        out.write((before + between.join(map(encode, batch.to_pylist()))).encode())
        before = between
    out.write(b"\n]\n" if as_array else before.encode())


def _write_typed(opened: Callable[..., Any], tables: Tables, out: IO[bytes]) -> None:
    schema, batches = _batches(map(_distinct, tables))
    with opened(out, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_feather(tables: Tables, out: IO[bytes]) -> None:
    """The file has one dictionary for a column, and each part has its own."""
    plain = (pa.table([_decoded(each) for each in table.columns], table.column_names) for table in tables)
    _write_typed(partial(pa.ipc.new_file, options=pa.ipc.IpcWriteOptions(compression="lz4")), plain, out)


def _write_workbook(tables: Tables, out: IO[bytes]) -> None:
    schema, batches = _batches(tables)
    rows = (zip(*(column.to_pylist() for column in batch.columns), strict=True) for batch in batches)
    write_sheet(chain([schema.names], chain.from_iterable(rows)), out)


def _batches(tables: Tables) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    first = next(rest := iter(tables))
    return first.schema, (
        batch for table in chain([first], rest) for batch in table.to_batches(_ROWS_AT_ONCE)
    )


def _decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def _distinct(table: pa.Table) -> pa.Table:
    names = table.column_names
    return table.rename_columns(
        [f"{name} ({at + 1})" if name in names[:at] else name for at, name in enumerate(names)]
    )


WRITERS: dict[str, Callable[[Tables, IO[bytes]], None]] = {
    ".csv": partial(write_delimited, separator=","),
    ".tsv": partial(write_delimited, separator="\t"),
    ".inter": partial(write_delimited, separator="\t"),
    ".jsonl": partial(_write_json, as_array=False),
    ".ndjson": partial(_write_json, as_array=False),
    ".json": partial(_write_json, as_array=True),
    ".parquet": partial(_write_typed, pq.ParquetWriter),
    ".pq": partial(_write_typed, pq.ParquetWriter),
    ".feather": _write_feather,
    ".arrow": _write_feather,
    ".xlsx": _write_workbook,
}
