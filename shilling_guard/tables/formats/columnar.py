"""Formats that Arrow reads: Parquet, a folder of it, and Feather."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pyarrow.parquet as pq

from shilling_guard.core.arrays import Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.formats.grid import HEAD_ROWS, Block, Patch, head_of, replaced
from shilling_guard.tables.formats.source import Folder, Source
from shilling_guard.tables.messages import printable
from shilling_guard.tables.numbers import is_numeric

_BATCH_CELLS = 2_000_000

Path = tuple[int, ...]  # A column's place, then that of a field within it, and so on.


class Columnar(ABC):
    kind: str
    unit = "row"
    suffixes: tuple[str, ...] = (".parquet", ".pq")

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []
        with self._reading():
            self._schema, self.n_lines = self._open()
        inner = [
            pair for place, field in enumerate(self._schema) for pair in _leaves(field, field.name, (place,))
        ]
        self._paths: list[Path] = [(place,) for place in range(len(self._schema))] + [
            path for _, path in inner
        ]
        self.names: list[str] | None = [*self._schema.names, *(name for name, _ in inner)]
        self.nested: Sequence[int] = range(len(self._schema), len(self._paths))
        first = next(self._blocks(HEAD_ROWS, None), None)
        self.head = head_of(first.columns if first else [])

    @abstractmethod
    def _open(self) -> tuple[pa.Schema, int]:
        """The columns and the count of rows, after checking the limits."""

    @abstractmethod
    def _batches(self, rows: int, columns: list[str] | None) -> Iterator[pa.RecordBatch]: ...

    def _writer(self, out: IO[bytes], schema: pa.Schema) -> AbstractContextManager[Any]:
        return pq.ParquetWriter(out, schema)

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        return self._blocks(max(1, _BATCH_CELLS // width), wanted)

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        places = sorted(set(range(len(self._schema))) - set(patch.dropped_columns))

        def patched(columns: list[pa.Array], lines: Ints) -> pa.RecordBatch:
            kept, rows, cells = patch.within(lines)
            for place in np.unique(patch.columns):
                (top, *path), here = self._paths[place], cells.columns == place
                columns[top] = _with_values(columns[top], path, rows[here], cells.values[here], patch)
            fields = [self._schema.field(place).with_type(columns[place].type) for place in places]
            schema = pa.schema(fields)
            # The notes that pandas and Spark keep in a file hold the old types.
            if schema.equals(self._schema):
                schema = schema.with_metadata(self._schema.metadata or {})
            return pa.record_batch([columns[place].filter(pa.array(kept)) for place in places], schema=schema)

        empty = patched([pa.array([], field.type) for field in self._schema], np.zeros(0, np.int64))
        with self._writer(out, empty.schema) as writer:
            for block in self.blocks(patch.width):
                writer.write_batch(patched(block.columns, block.lines))

    def _blocks(self, rows: int, wanted: Sequence[int] | None) -> Iterator[Block]:
        names, line = self._schema.names, 1
        places = set(range(len(self._paths)) if wanted is None or len(set(names)) < len(names) else wanted)
        tops = sorted({self._paths[place][0] for place in places})
        with self._reading():
            for batch in self._batches(
                rows, None if len(tops) == len(names) else [names[top] for top in tops]
            ):
                batch.validate(full=True)
                read, gap = dict(zip(tops, batch.columns, strict=True)), pa.nulls(len(batch))
                columns = [
                    gap if place not in places else pc.struct_field(read[top], path) if path else read[top]
                    for place, (top, *path) in enumerate(self._paths)
                ]
                yield Block(columns, line + np.arange(len(batch)))
                line += len(batch)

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
    kind = "Parquet"

    def __init__(self, source: Source) -> None:
        self._source = source
        super().__init__(source.name)

    def _open(self) -> tuple[pa.Schema, int]:
        with self._source.seekable() as stream:
            file = pq.ParquetFile(stream, pre_buffer=False)
            self._source.check_unpacked(_unpacked_bytes(file.metadata))
            return file.schema_arrow, file.metadata.num_rows

    def _batches(self, rows: int, columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        with self._source.seekable() as stream:
            for batch in pq.ParquetFile(stream, pre_buffer=False).iter_batches(
                rows, columns=columns, use_threads=False
            ):
                yield batch if columns is None else batch.select(columns)  # "a" also brings a column "a.b".


class ParquetFolder(Columnar):
    """As Spark and pandas write one. Folders such as year=2024 become columns."""

    kind = "Parquet"

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        super().__init__(folder.name)
        self.kind = "a folder of Parquet"

    def _open(self) -> tuple[pa.Schema, int]:
        files = [str(file) for file in self._folder.files]
        parts = [pq.read_metadata(file) for file in files]
        self._folder.check_unpacked(sum(map(_unpacked_bytes, parts)))
        # As text, or the id 0012 in a folder's name would become 12.
        keys = {
            part.partition("=")[0]: pa.string()
            for file in self._folder.files
            for part in file.relative_to(self._folder.path).parts[:-1]
            if "=" in part
        }
        stored = pa.unify_schemas(
            [part.schema.to_arrow_schema() for part in parts], promote_options="permissive"
        )
        keys = {key: kind for key, kind in keys.items() if key not in stored.names}
        schema = pa.schema([*stored, *keys.items()], None if keys else stored.metadata)
        partitioning = pyarrow.dataset.partitioning(pa.schema(keys), flavor="hive") if keys else None
        self._data = pyarrow.dataset.dataset(
            files, schema, "parquet", partitioning=partitioning, partition_base_dir=str(self._folder.path)
        )
        return schema, sum(part.num_rows for part in parts)

    def _batches(self, rows: int, columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        self._folder.check_unchanged()
        chosen = None if columns is None else {name: pc.field(name) for name in columns}
        for part in self._data.get_fragments():
            yield from part.to_batches(self._data.schema, chosen, batch_size=rows, use_threads=False)


class Feather(Columnar):
    """Arrow's own file, or its stream."""

    kind = "Feather"
    suffixes: tuple[str, ...] = (".feather", ".arrow", ".ipc")

    def __init__(self, source: Source) -> None:
        self._source, self._is_stream = source, not source.start().startswith(b"ARROW1")
        super().__init__(source.name)

    def _open(self) -> tuple[pa.Schema, int]:
        with self._source.seekable() as stream:
            reader = pa.ipc.open_stream(stream) if self._is_stream else pa.ipc.open_file(stream)
        return reader.schema, sum(map(len, self._stored()))

    def _batches(self, rows: int, columns: list[str] | None) -> Iterator[pa.RecordBatch]:
        for batch in self._stored():
            chosen = batch if columns is None else batch.select(columns)
            yield from (chosen.slice(start, rows) for start in range(0, len(batch), rows))

    def _stored(self) -> Iterator[pa.RecordBatch]:
        """The format states no sizes ahead, so the limit is checked batch by batch."""
        size = 0
        with self._source.seekable() as stream:
            file = None if self._is_stream else pa.ipc.open_file(stream)
            for batch in (
                map(file.get_batch, range(file.num_record_batches)) if file else pa.ipc.open_stream(stream)
            ):
                self._source.check_unpacked(size := size + max(batch.nbytes, 4 * len(batch)))
                yield batch

    def _writer(self, out: IO[bytes], schema: pa.Schema) -> AbstractContextManager[Any]:
        options = pa.ipc.IpcWriteOptions(compression="lz4", emit_dictionary_deltas=not self._is_stream)
        return (pa.ipc.new_stream if self._is_stream else pa.ipc.new_file)(out, schema, options=options)


def _unpacked_bytes(file: pq.FileMetaData) -> int:
    groups = map(file.row_group, range(file.num_row_groups))
    return max(4 * file.num_rows, sum(group.total_byte_size for group in groups))


def _leaves(field: pa.Field, name: str, path: Path) -> list[tuple[str, Path]]:
    """The fields within a column, as in author.steamid."""
    if not pa.types.is_struct(field.type):
        return [(name, path)] * (len(path) > 1)
    inner = enumerate(field.type if len(path) < limits.NESTING else [])
    return [pair for place, each in inner for pair in _leaves(each, f"{name}.{each.name}", (*path, place))]


def _with_values(column: pa.Array, path: list[int], rows: Ints, values: Any, patch: Patch) -> pa.Array:
    if path:
        parts = column.flatten()
        parts[path[0]] = _with_values(parts[path[0]], path[1:], rows, values, patch)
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
