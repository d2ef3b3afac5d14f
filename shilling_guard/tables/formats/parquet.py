"""Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.formats.grid import HEAD_ROWS, Block, Patch, Row, replaced
from shilling_guard.tables.formats.source import Source
from shilling_guard.tables.messages import printable
from shilling_guard.tables.numbers import is_numeric

_BATCH_CELLS = 2_000_000


class Parquet:
    kind, unit = "Parquet", "row"
    suffixes: tuple[str, ...] = (".parquet", ".pq")

    def __init__(self, source: Source) -> None:
        self._source, self.name = source, source.name
        self.warnings: list[str] = []
        with self._open() as file:
            self._schema, self.n_lines = file.schema_arrow, file.metadata.num_rows
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            source.check_unpacked(max(4 * self.n_lines, sum(group.total_byte_size for group in groups)))
            first = next(file.iter_batches(HEAD_ROWS), None)
            columns = [as_text(column).to_pylist() for column in first.columns] if first else []
        self.names: list[str] | None = self._schema.names
        self.head = [Row(row + 1, list(cells)) for row, cells in enumerate(zip(*columns, strict=True))]

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        names, line = self._schema.names, 1
        chosen = (
            None if wanted is None or len(set(names)) < len(names) else [names[place] for place in wanted]
        )
        with self._open() as file:
            for batch in file.iter_batches(max(1, _BATCH_CELLS // width), columns=chosen, use_threads=False):
                batch.validate(full=True)
                columns = batch.columns
                if chosen is not None:
                    columns = [batch[name] if name in chosen else pa.nulls(len(batch)) for name in names]
                yield Block(columns, line + np.arange(len(batch)))
                line += len(batch)

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        fields = list(self._schema)
        for place in np.unique(patch.columns):
            fields[place] = fields[place].with_type(_type_to_hold(fields[place].type, patch))
        places = sorted(set(range(len(fields))) - set(patch.dropped_columns))
        schema = pa.schema([fields[place] for place in places])
        # The notes that pandas and Spark keep in a file hold the old types.
        if schema.equals(self._schema):
            schema = schema.with_metadata(self._schema.metadata or {})
        with pq.ParquetWriter(out, schema) as writer:
            for block in self.blocks(patch.width):
                kept, rows, cells = patch.within(block.lines)
                columns = [
                    column.cast(field.type, safe=False)
                    for column, field in zip(block.columns, fields, strict=True)
                ]
                for place in np.unique(cells.columns):
                    here = cells.columns == place
                    values = cells.values[here]
                    new = (
                        pa.array(values, from_pandas=True)
                        if is_numeric(columns[place])
                        else cells.style.spell(values)
                    )
                    columns[place] = replaced(
                        columns[place], rows[here], new.cast(fields[place].type, safe=False)
                    )
                writer.write_batch(
                    pa.record_batch(
                        [columns[place].filter(pa.array(kept)) for place in places], schema=schema
                    )
                )

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with self._source.seekable() as file:
                yield pq.ParquetFile(file, pre_buffer=False)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            if isinstance(error, MemoryError):
                raise
            cause = printable(str(error).strip())[:200]
            raise InputError(f"{self.name} is damaged Parquet ({cause}). Fetch or export it again.") from None


def _type_to_hold(kind: pa.DataType, patch: Patch) -> pa.DataType:
    """The column's own type, unless the new values would not survive it."""
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if pa.types.is_floating(kind) or not is_numeric(pa.nulls(0, kind)):
        return kind
    values = pa.array(np.unique(patch.values), from_pandas=True)
    try:
        return kind if values.cast(kind).cast(pa.float64()).equals(values) else pa.float64()
    except pa.ArrowException:
        return pa.float64()
