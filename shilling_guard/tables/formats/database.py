"""One table of a SQLite database. The file is only ever read: all work is on a copy in memory."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import IO

import numpy as np
import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import typed_array
from shilling_guard.tables.formats.grid import HEAD_ROWS, Block, Patch, head_of
from shilling_guard.tables.formats.source import Source
from shilling_guard.tables.messages import listed, printable, shown
from shilling_guard.tables.names import roles_named

MAGIC = b"SQLite format 3\0"
_BATCH_CELLS = 500_000


class Database:
    unit = "row"
    suffixes: tuple[str, ...] = (".sqlite", ".sqlite3", ".db")
    nested: Sequence[int] = ()

    def __init__(self, source: Source, *, table: str | None) -> None:
        self.name = source.name
        self.warnings: list[str] = []
        self._data = self._contents(source)
        with self._copy() as copy:
            # A view or a virtual table runs whatever the file's author wrote.
            stored = "type = 'table' and rootpage > 0 and name not like 'sqlite\\_%' escape '\\'"
            tables = [name for (name,) in copy.execute(f"select name from sqlite_master where {stored}")]
            columns = {
                name: copy.execute("select name, pk from pragma_table_info(?)", [name]).fetchall()
                for name in tables
            }
            chosen = self._choose({name: [column for column, _ in columns[name]] for name in tables}, table)
            self._table, self.kind = _quoted(chosen), f"SQLite table {shown(chosen)}"
            self.names: list[str] | None = [name for name, _ in columns[chosen]]
            self._columns = list(map(_quoted, self.names))
            self._key = ["_rowid_"]
            try:
                copy.execute(f"select _rowid_ from {self._table} limit 0")
            except sqlite3.OperationalError:  # It is a table without row ids.
                self._key = [_quoted(name) for name, is_key in columns[chosen] if is_key]
            (self.n_lines,) = copy.execute(f"select count(*) from {self._table}").fetchone()
        first = next(self.blocks(_BATCH_CELLS // HEAD_ROWS), None)
        self.head = head_of(first.columns if first else [])

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        places, line = range(len(self._columns)) if wanted is None else wanted, 1
        with self._copy() as copy:
            found = self._select(copy, [self._columns[place] for place in places])
            while rows := found.fetchmany(max(1, _BATCH_CELLS // width)):
                read = dict(zip(places, map(typed_array, zip(*rows, strict=True)), strict=True))
                columns = [read.get(place, pa.nulls(len(rows))) for place in range(len(self._columns))]
                yield Block(columns, line + np.arange(len(rows)))
                line += len(rows)

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        """The whole database, with its other tables as they were: its triggers do not fire."""
        if patch.dropped_columns:
            raise InputError(f"Cannot remove columns from {self.name}. Write CSV or Parquet instead.")
        with self._copy() as copy:
            copy.execute("pragma secure_delete = on")
            triggers = copy.execute("select name, sql from sqlite_master where type = 'trigger'").fetchall()
            for name, _ in triggers:
                copy.execute(f"drop trigger {_quoted(name)}")
            keys, match = (
                self._select(copy, self._key).fetchall(),
                " and ".join(f"{key} = ?" for key in self._key),
            )
            values = (
                patch.style.spell(patch.values).to_pylist() if patch.style.spelt else patch.values.tolist()
            )
            for line, place, value in zip(patch.lines, patch.columns, values, strict=True):
                value = int(value) if isinstance(value, float) and value.is_integer() else value
                copy.execute(
                    f"update {self._table} set {self._columns[place]} = ? where {match}",
                    [value, *keys[line - 1]],
                )
            copy.executemany(
                f"delete from {self._table} where {match}", (keys[line - 1] for line in patch.dropped_lines)
            )
            for _, definition in triggers:
                copy.execute(definition)
            copy.commit()
            out.write(copy.serialize() if len(patch.lines) + len(patch.dropped_lines) else self._data)

    def _select(self, copy: sqlite3.Connection, columns: list[str]) -> sqlite3.Cursor:
        return copy.execute(f"select {', '.join(columns)} from {self._table} order by {', '.join(self._key)}")

    def _choose(self, tables: dict[str, list[str]], wanted: str | None) -> str:
        fits = {name: len(roles_named(columns)) for name, columns in tables.items()}
        found = [
            name
            for name in tables
            if (fits[name] == max(fits.values()) if wanted is None else name == wanted)
        ]
        if len(found) != 1:
            missing = "" if wanted is None else f" has no table {shown(wanted)}. It"
            raise InputError(
                f"{self.name}{missing} holds the tables {listed(found or tables) or 'of no ratings'}. "
                "Name the ratings with --member."
            )
        return found[0]

    def _contents(self, source: Source) -> bytes:
        log = source.path and source.path.with_name(source.path.name + "-wal")
        if source.path and log and log.is_file() and log.stat().st_size:  # The newest rows are in that log.
            with (
                self._failing_plainly(),
                closing(sqlite3.connect(f"{source.path.as_uri()}?mode=ro", uri=True)) as live,
            ):
                return live.serialize()
        return b"".join(source.chunks())

    @contextmanager
    def _copy(self) -> Iterator[sqlite3.Connection]:
        with self._failing_plainly(), closing(sqlite3.connect(":memory:")) as copy:
            copy.deserialize(self._data[:18] + b"\1\1" + self._data[20:])  # A copy in memory can have no log.
            copy.execute("pragma trusted_schema = off")
            yield copy

    @contextmanager
    def _failing_plainly(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OverflowError, UnicodeError) as error:
            raise InputError(
                f"SQLite cannot work with {self.name} ({printable(str(error))[:200]}). "
                "Export the table as CSV or Parquet."
            ) from None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
