"""Formats that Arrow reads: Parquet, a folder of it, and Feather."""

import json
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from shilling_guard.core.arrays import Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.cells import replaced
from shilling_guard.tables.formats.folders import Folder
from shilling_guard.tables.formats.grid import Block, Grid, Patch, head_of
from shilling_guard.tables.formats.source import Source
from shilling_guard.tables.messages import printable
from shilling_guard.tables.numbers import is_numeric

# A short file can stand for long texts, so few rows are unpacked at once, and joined until they are a block.
_FEWEST_ROWS, _ROWS_AT_ONCE, _BLOCK_BYTES = 256, 4096, 16 * limits.MIB
_NANOSECONDS_REACH = 9.2e12  # milliseconds from 1970

Path = tuple[int, ...]  # A column's place, then that of a field within it, and so on.


class Columnar(Grid):
    suffixes: Sequence[str] = (".parquet", ".pq")
    has_fixed_types = True

    def __init__(self, source: Source | Folder) -> None:
        super().__init__(source)
        with self._reading():
            stored, self.n_lines = self._open()
        self._stored_names, (self._schema, self._ranges) = stored.names, _with_index(stored, self.n_lines)
        inner = [pair for at, field in enumerate(self._schema) for pair in _leaves(field, field.name, (at,))]
        self._paths = [*((place,) for place in range(len(self._schema))), *(path for _, path in inner)]
        self.names = [*self._schema.names, *(name for name, _ in inner)]
        self.nested = range(len(self._schema), len(self._paths))
        first = next(self.blocks(len(self._paths)), None)
        self.head = head_of(first.columns if first else [])

    @abstractmethod
    def _open(self) -> tuple[pa.Schema, int]:
        """The columns and the count of rows, after checking the limits."""

    @abstractmethod
    def _batches(self, places: list[int]) -> Iterator[list[pa.Array]]: ...

    @abstractmethod
    def _writer(self, out: IO[bytes], schema: pa.Schema) -> AbstractContextManager[Any]: ...

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        places, line = set(range(len(self._paths)) if wanted is None else wanted), 1
        tops = sorted({self._paths[place][0] for place in places} - set(self._ranges)) or [0]
        with self._reading():
            for batch in _joined(self._batches(tops), [self._schema.field(top).type for top in tops]):
                read, gap = dict(zip(tops, batch, strict=True)), pa.nulls(count := len(batch[0]))
                lines, line = line + np.arange(count), line + count
                read |= {
                    top: pa.array(start + step * (lines - 1)) for top, (start, step) in self._ranges.items()
                }
                columns = [
                    gap if place not in places else pc.struct_field(read[top], path) if path else read[top]
                    for place, (top, *path) in enumerate(self._paths)
                ]
                yield Block(columns, lines)

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        places = patch.kept_columns(len(self._schema))

        def patched(columns: list[pa.Array], lines: Ints) -> list[pa.Array]:
            kept, rows, cells = patch.within(lines)
            for place in () if patch.new_column else np.unique(patch.columns):
                (top, *path), here = self._paths[place], cells.columns == place
                columns[top] = with_values(columns[top], path, rows[here], cells.values[here], patch)
            added = (
                [replaced(pa.nulls(len(lines), pa.float64()), rows, pa.array(cells.values))]
                if patch.new_column
                else []
            )
            return [column.filter(kept) for column in (*(columns[place] for place in places), *added)]

        empty = patched([pa.nulls(0, field.type) for field in self._schema], np.zeros(0, np.int64))
        fields = [
            self._schema.field(at).with_type(column.type) for at, column in zip(places, empty, strict=False)
        ]
        fields += [pa.field(patch.new_column, pa.float64())] * bool(patch.new_column)
        schema = pa.schema(fields, _notes_on(fields, self._schema))
        with self._writer(out, schema) as writer:
            for block in self.blocks(patch.width):
                writer.write_batch(pa.record_batch(patched(block.columns, block.lines), schema=schema))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            if isinstance(error, MemoryError):
                raise
            cause = printable(str(error).strip())[:200]
            raise InputError(
                f"{self.name} is damaged {self.kind} ({cause}). Fetch or export it again."
            ) from None


class Parquet(Columnar):
    def __init__(self, source: Source | Folder) -> None:
        self.kind, self._unit = "Parquet", "ms"
        super().__init__(source)
        self.kind = "a folder of Parquet" if isinstance(source, Folder) else self.kind

    def _files(self) -> Iterator[tuple[pq.ParquetFile, dict[str, str | None]]]:
        source: Any = self.source
        for file in source.files if isinstance(source, Folder) else [None]:
            with source.open(file) if file else source.seekable() as stream:
                options = {"pre_buffer": False, "coerce_int96_timestamp_unit": self._unit}
                yield (
                    pq.ParquetFile(stream, buffer_size=limits.MIB, **options),
                    source.partition(file) if file else {},
                )

    def _open(self) -> tuple[pa.Schema, int]:
        size, furthest, self._has_int96 = 0, 0.0, False
        for file, _ in self._files():
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            size += max(4 * file.metadata.num_rows, sum(group.total_byte_size for group in groups))
            self.source.check_unpacked(size)
            # Spark's INT96 has nanoseconds and reaches the year 9999. No type of Arrow's does both.
            for name in (column.path for column in file.schema if column.physical_type == "INT96"):
                times, self._has_int96 = file.read([name]).flatten().column(0), True
                is_plain = pa.types.is_timestamp(times.type)
                furthest = max(
                    furthest, pc.max(pc.abs(times.cast(pa.int64()))).as_py() or 0 if is_plain else np.inf
                )
        self._unit = "ns" if furthest < _NANOSECONDS_REACH else "us"
        schemas, counts, keys = zip(
            *((file.schema_arrow, file.metadata.num_rows, keys) for file, keys in self._files()), strict=True
        )
        stored = pa.unify_schemas(schemas, promote_options="permissive") if schemas[1:] else schemas[0]
        more = {key: pa.string() for each in keys for key in each if key not in stored.names}
        return pa.schema([*stored, *more.items()], stored.metadata), sum(counts)

    def _batches(self, places: list[int]) -> Iterator[list[pa.Array]]:
        names = [self._stored_names[place] for place in places]
        for file, keys in self._files():
            own = file.schema_arrow.names
            by_place = len(set(own)) < len(own)
            batches = partial(file.iter_batches, columns=None if by_place else names, use_threads=False)
            # The file's own sizes count a repeated text once, so its first rows are measured.
            size = sum(first.nbytes for first in islice(batches(_FEWEST_ROWS), 1))
            for batch in batches(min(_FEWEST_ROWS * (1 + _BLOCK_BYTES // (size + 1)), _ROWS_AT_ONCE)):
                yield [
                    batch.column(at if by_place else name)
                    if name in own
                    else pa.repeat(pa.scalar(keys.get(name)), len(batch))
                    for at, name in zip(places, names, strict=True)
                ]

    def _writer(self, out: IO[bytes], schema: pa.Schema) -> AbstractContextManager[Any]:
        return pq.ParquetWriter(out, schema, use_deprecated_int96_timestamps=self._has_int96)


class Feather(Columnar):
    """Arrow's own file, or its stream."""

    kind, suffixes = "Feather", (".feather", ".arrow", ".ipc")
    source: Source

    def _open(self) -> tuple[pa.Schema, int]:
        self._is_stream = not self.source.start().startswith(b"ARROW1")
        with self.source.seekable() as stream:
            schema = (pa.ipc.open_stream if self._is_stream else pa.ipc.open_file)(stream).schema
        return schema, sum(len(columns[0]) for columns in self._batches([0][: len(schema)]) if columns)

    def _batches(self, places: list[int]) -> Iterator[list[pa.Array]]:
        size = 0
        with self.source.seekable() as stream:
            file = None if self._is_stream else pa.ipc.open_file(stream)
            for batch in (
                map(file.get_batch, range(file.num_record_batches)) if file else pa.ipc.open_stream(stream)
            ):
                # The format states no sizes ahead.
                self.source.check_unpacked(size := size + max(batch.nbytes, 4 * len(batch)))
                for start in range(0, len(batch), _ROWS_AT_ONCE):
                    yield batch.slice(start, _ROWS_AT_ONCE).select(places).columns

    def _writer(self, out: IO[bytes], schema: pa.Schema) -> AbstractContextManager[Any]:
        options = pa.ipc.IpcWriteOptions(compression="lz4", emit_dictionary_deltas=not self._is_stream)
        return (pa.ipc.new_stream if self._is_stream else pa.ipc.new_file)(out, schema, options=options)


def _joined(batches: Iterable[list[pa.Array]], kinds: list[pa.DataType]) -> Iterator[list[pa.Array]]:
    held, size = list[list[pa.Array]](), 0
    for batch in batches:
        for column in batch:
            column.validate(full=True)
        held.append([column.cast(kind) for column, kind in zip(batch, kinds, strict=True)])
        if (size := size + sum(column.nbytes for column in held[-1])) > _BLOCK_BYTES:
            yield [pa.concat_arrays(parts) for parts in zip(*held, strict=True)]
            held, size = [], 0
    if held:
        yield [pa.concat_arrays(parts) for parts in zip(*held, strict=True)]


def _without_views(kind: pa.DataType) -> pa.DataType:
    """Polars writes these, and few of Arrow's functions take them."""
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_views(kind.value_type), kind.ordered)
    if pa.types.is_large_list(kind):
        return pa.large_list(kind.value_field.with_type(_without_views(kind.value_type)))
    return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(kind, kind)


def _pandas_note(schema: pa.Schema) -> dict[str, Any]:
    try:
        return schema.pandas_metadata or {}
    except ValueError:
        return {}


def _with_index(stored: pa.Schema, rows: int) -> tuple[pa.Schema, dict[int, tuple[int, int]]]:
    """pandas stores an index such as 1, 2, 3 as a note of its start and step. Here it is a column."""
    fields = [field.with_type(_without_views(field.type)) for field in stored]
    note, notes = _pandas_note(stored), dict(stored.metadata or {})
    match note.get("index_columns"):
        case [{"name": name, "start": start, "stop": stop, "step": step}] if (name, start, step) != (
            None,
            0,
            1,
        ) and len(range(start, stop, step)) == rows:
            field = "__index_level_0__" if name is None or name in stored.names else str(name)
            column = {"name": name, "field_name": field, "pandas_type": "int64", "numpy_type": "int64"}
            note |= {"index_columns": [field], "columns": [*note["columns"], column | {"metadata": None}]}
            notes[b"pandas"] = json.dumps(note).encode()
            return pa.schema([*fields, (field, pa.int64())], notes), {len(fields): (start, step)}
    return pa.schema(fields, notes), {}


def _notes_on(fields: list[pa.Field], old: pa.Schema) -> dict[bytes, bytes]:
    """The notes that pandas and Spark keep in a file, less those that would now give wrong types."""
    notes, same = dict(old.metadata or {}), {field.name for field in fields if field in list(old)}
    spark = json.loads(notes.get(b"org.apache.spark.sql.parquet.row.metadata", "{}")).get("fields", ())
    if len(same) < len(old) or len(spark) != len(fields):
        notes.pop(b"org.apache.spark.sql.parquet.row.metadata", None)
    if note := _pandas_note(old):
        numbers = {field.name for field in fields if pa.types.is_integer(field.type)}
        typed = [each for each in note["columns"] if each.get("field_name", each["name"]) in same]
        note["columns"] = [
            each for each in typed if "int" not in each["pandas_type"] or each["field_name"] in numbers
        ]
        notes[b"pandas"] = json.dumps(note).encode()
    return notes


def _leaves(field: pa.Field, name: str, path: Path) -> list[tuple[str, Path]]:
    """The fields within a column, as in author.steamid."""
    if not pa.types.is_struct(field.type):
        return [(name, path)] * (len(path) > 1)
    inner = enumerate(field.type if len(path) < limits.NESTING else [])
    return [pair for place, each in inner for pair in _leaves(each, f"{name}.{each.name}", (*path, place))]


def with_values(column: pa.Array, path: list[int], rows: Ints, values: Any, patch: Patch) -> pa.Array:
    if path:
        parts = column.flatten()
        parts[path[0]] = with_values(parts[path[0]], path[1:], rows, values, patch)
        return pa.StructArray.from_arrays(parts, [field.name for field in column.type], mask=column.is_null())
    kind = _type_to_hold(column.type, patch)
    column = column.cast(kind, safe=False)
    new = pa.array(values, from_pandas=True) if is_numeric(column) else patch.style.spell(values)
    return replaced(column, rows, new.cast(kind, safe=False))


def _type_to_hold(kind: pa.DataType, patch: Patch) -> pa.DataType:
    """The column's own type, unless the new values would not survive it."""
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if pa.types.is_floating(kind) or not is_numeric(pa.nulls(0, kind)):
        return kind
    values = pa.array(patch.levels, from_pandas=True)
    try:
        return kind if values.cast(kind).cast(pa.float64()).equals(values) else pa.float64()
    except pa.ArrowException:
        return pa.float64()
