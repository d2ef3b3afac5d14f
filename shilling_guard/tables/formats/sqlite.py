"""One table of a SQLite file. The file is only ever read: all work is on a copy in memory."""

import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import typed_array
from shilling_guard.tables.formats.grid import HEAD_ROWS, Block, Grid, Patch, head_of
from shilling_guard.tables.formats.source import SQLITE_LOGS, Source
from shilling_guard.tables.messages import listed, printable, shown
from shilling_guard.tables.names import roles_named

_BATCH_CELLS = 500_000


class Sqlite(Grid):
    suffixes = (".sqlite", ".sqlite3", ".db")
    # Keys and full-text indexes would point at rows that are gone.
    losses = "the database's other tables, and its keys, indexes and triggers"

    def __init__(self, source: Source, *, table: str | None) -> None:
        super().__init__(source)
        with self._failing_plainly():
            self._whole = _committed(source)
        with self._opened(self._whole) as whole:
            # A view or a virtual table runs whatever the file's author wrote.
            stored = "type = 'table' and rootpage > 0 and name not like 'sqlite\\_%' escape '\\'"
            columns = {
                name: [
                    column for (column,) in whole.execute("select name from pragma_table_xinfo(?)", [name])
                ]
                for (name,) in whole.execute(f"select name from sqlite_master where {stored}").fetchall()
            }
            chosen = self._choose(columns, table)
            self.names, self.kind = columns[chosen], f"SQLite table {shown(chosen)}"
            self._table, self._columns = _quoted(chosen), list(map(_quoted, self.names))
            # In this copy, a row's id is its line.
            whole.execute("attach ':memory:' as plain")
            whole.execute(f"create table plain.{self._table} as select * from main.{self._table} not indexed")
            (self.n_lines,) = whole.execute(f"select count(*) from plain.{self._table}").fetchone()
            self._plain = whole.serialize(name="plain")
        first = next(self.blocks(_BATCH_CELLS // HEAD_ROWS), None)
        self.head = head_of(first.columns if first else [])

    def original(self) -> Iterable[bytes]:
        return [self._whole]

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        places = range(len(self._columns)) if wanted is None else wanted
        with self._opened(self._plain) as plain:
            names = ", ".join(self._columns[place] for place in places)
            found = plain.execute(f"select _rowid_, {names} from {self._table}")
            while rows := found.fetchmany(max(1, _BATCH_CELLS // width)):
                lines, *columns = zip(*rows, strict=True)
                read, gap = dict(zip(places, map(typed_array, columns), strict=True)), pa.nulls(len(rows))
                yield Block([read.get(place, gap) for place in range(len(self._columns))], np.array(lines))

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        with self._opened(self._plain) as plain:
            columns = [*self._columns, _quoted(patch.new_column)]
            if patch.new_column:
                plain.execute(f"alter table {self._table} add column {columns[-1]} real")
            for line, place, number, text in patch.cells():
                value = text if patch.style.spelt else int(number) if number.is_integer() else number
                change = f"update {self._table} set {columns[place]} = ? where _rowid_ = ?"
                plain.execute(change, [value, line])
            plain.executemany(
                f"delete from {self._table} where _rowid_ = ?", zip(patch.dropped_lines.tolist())
            )
            for place in patch.dropped_columns:
                plain.execute(f"alter table {self._table} drop column {self._columns[place]}")
            plain.commit()
            plain.execute("vacuum")  # Or the rows that went could still be read from the file.
            out.write(plain.serialize())

    def _choose(self, tables: dict[str, list[str]], wanted: str | None) -> str:
        fits = {name: len(roles_named(columns)) for name, columns in tables.items() if wanted in (None, name)}
        found = [name for name, fit in fits.items() if fit == max(fits.values())]
        if len(found) != 1:
            missing = "" if wanted is None else f" has no table {shown(wanted)}. It"
            raise InputError(
                f"{self.name}{missing} holds the tables {listed(found or tables) or 'of no ratings'}. "
                "Name the ratings with --member."
            )
        return found[0]

    @contextmanager
    def _opened(self, data: bytes) -> Iterator[sqlite3.Connection]:
        with self._failing_plainly(), closing(sqlite3.connect(":memory:")) as copy:
            copy.deserialize(data[:18] + b"\1\1" + data[20:])  # A copy in memory can have no log.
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


def _committed(source: Source) -> bytes:
    """The newest rows may be in a log beside the file, and the file may hold rows that a log takes back."""
    logs = {ending: data for ending in SQLITE_LOGS if (data := source.beside(ending))}
    if logs and source.path and not source.is_packed:
        with suppress(sqlite3.OperationalError):  # Only SQLite's locks give a whole view of a file in use.
            return _serialized(f"{source.path.resolve().as_uri()}?mode=ro")
    data = b"".join(source.chunks())
    if not logs:
        return data
    with tempfile.TemporaryDirectory() as folder:  # To recover from a crash, SQLite must write.
        for ending, content in (logs | {"": data}).items():
            Path(folder, f"copy{ending}").write_bytes(content)
        return _serialized(Path(folder, "copy").as_uri())


def _serialized(uri: str) -> bytes:
    with closing(sqlite3.connect(uri, uri=True)) as database:
        database.executescript("begin; select count(*) from sqlite_master")
        return database.serialize()


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
