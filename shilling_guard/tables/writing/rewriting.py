"""Write a file's table again with some rows gone and some ratings changed."""

import bz2
import gzip
import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text, formula_like, from_pandas, to_table
from shilling_guard.tables.formats.columnar import with_values
from shilling_guard.tables.formats.delimited import Delimited, Netflix
from shilling_guard.tables.formats.grid import Patch
from shilling_guard.tables.formats.source import PACKED_SUFFIXES, plain_name
from shilling_guard.tables.formats.sqlite import Sqlite
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.meaning.records import whole_if_possible
from shilling_guard.tables.messages import counted, listed, shown
from shilling_guard.tables.numbers import NumberStyle
from shilling_guard.tables.table import RatingTable
from shilling_guard.tables.writing.atomic import PathLike
from shilling_guard.tables.writing.converting import WRITERS

WEIGHT = "weight"
_UNWRITABLE = (".xls", ".xlsm", ".xlsb", ".ods", ".pkl", ".zst", ".7z")


@dataclass(frozen=True, eq=False)
class Changes:
    """By row of the input."""

    dropped: Ints
    departed: Ints  # Those of the dropped rows whose account goes altogether.
    rows: Ints  # Sorted. These take the new `values`.
    values: Floats
    weights: Floats | None = None  # One a row, for a new last column.

    def __bool__(self) -> bool:
        return bool(len(self.dropped) + len(self.rows)) or self.weights is not None


def check_weighable(names: Iterable[Any]) -> None:
    if WEIGHT in [str(name).strip().lower() for name in names]:
        raise InputError(
            f"The table has a column '{WEIGHT}' already, and the mode weigh adds one. Rename it."
        )


def output_format(table: RatingTable, target: PathLike) -> str | None:
    """The extension to convert to, or None for the input's own layout."""
    suffix, grid = Path(plain_name(target)).suffix.lower(), getattr(table.origin, "grid", None)
    own = [Path(grid.source.inner_name).suffix.lower(), *grid.suffixes] if grid else []
    # Text can go under any name, but for one that promises another format.
    is_free = suffix == "" or (hasattr(grid, "text") and suffix not in Sqlite.suffixes)
    if suffix in _UNWRITABLE or not (is_free or suffix in (*own, *WRITERS)):
        raise InputError(f"Cannot write {shown(suffix)} files. End the name in one of {listed(WRITERS)}.")
    return suffix or ".csv" if grid is None else None if suffix in own or suffix not in WRITERS else suffix


def write_table(table: RatingTable, changes: Changes, *, target: PathLike, draft: Path) -> list[str]:
    """Write to `draft` what belongs under the name `target`. Gives a warning if it lacks more than rows."""
    origin, suffix = table.origin, output_format(table, target)
    grid = origin.grid if isinstance(origin, FileOrigin) else None
    if changes.weights is not None:
        check_weighable(origin.further().names)
        no_room = isinstance(grid, Netflix) or getattr(origin, "cells", None)
        if suffix == ".inter" or (suffix is None and (no_room or len(changes.rows))):
            raise InputError(
                f"The layout of {target} has no place for weights. Give it another ending, such as .parquet."
            )
    with packing(draft, Path(target), grid.source.inner_name if grid else "ratings.csv") as out:
        if grid and suffix is None and not changes and (same := grid.original()):
            out.writelines(same)
            return []
        if grid:
            grid.check_values()
        if suffix is not None:
            WRITERS[suffix]((_recbole_tables if suffix == ".inter" else _changed_tables)(table, changes), out)
            return []
        assert isinstance(origin, FileOrigin)
        origin.grid.rewrite(out, (_wide_patch if origin.cells else _long_patch)(origin, changes))
    return (
        [f"{target} is a plain table of the cleaned rows. It lacks {grid.losses}."]
        if grid and grid.losses
        else []
    )


def formula_warnings(table: RatingTable, kept: Bools, target: PathLike) -> list[str]:
    """A warning if delimited output holds ids that a spreadsheet would run. `kept` is one a cell."""
    suffix, grid = output_format(table, target), getattr(table.origin, "grid", None)
    if not (suffix in (".csv", ".tsv") or (suffix is None and isinstance(grid, Delimited))):
        return []
    risky: list[str] = []
    for ids, sums in ((table.users, table.observed.user_sums), (table.items, table.observed.item_sums)):
        texts = as_text(from_pandas(ids))
        if pc.any(is_risky := formula_like(texts)).as_py():
            risky += texts.filter(pc.and_(is_risky, sums(kept) > 0)).to_pylist()
    if not risky:
        return []
    return [
        f"{target} keeps ids exactly, and a spreadsheet would run {counted(len(risky), 'id')} as a formula: "
        f"{listed(sorted(risky), most=3)}. Import the file as text, or write .xlsx."
    ]


def _long_patch(origin: FileOrigin, changes: Changes) -> Patch:
    columns = np.broadcast_to(origin.layout.roles.places.get("rating", 0), len(changes.rows))
    dropped, layout = np.sort(origin.lines_of(changes.dropped)), origin.layout
    if changes.weights is not None:
        lines, header = np.asarray(origin.lines), layout.header.line if layout.header else 0
        patch = Patch(
            layout.width,
            dropped,
            lines,
            0 * lines + layout.width,
            changes.weights,
            NumberStyle(origin.style.mark),
        )
        return replace(patch, new_column=WEIGHT, first_line=header)
    return Patch(
        origin.layout.width, dropped, origin.lines_of(changes.rows), columns, changes.values, origin.style
    )


def _wide_patch(origin: FileOrigin, changes: Changes) -> Patch:
    """An account that goes takes its row or column with it. Any other dropped rating leaves a gap."""
    layout, lines, columns = origin.layout, np.asarray(origin.lines), origin.columns
    assert layout.wide is not None
    assert columns is not None
    emptied = np.setdiff1d(changes.dropped, changes.departed)
    rows = np.append(changes.rows, emptied)
    cells = [lines[rows], columns[rows], np.append(changes.values, np.full(len(emptied), np.nan))]
    if layout.wide.has_counts:
        shortened, lost = np.unique(lines[emptied], return_counts=True)
        counts = [shortened, np.zeros_like(shortened), np.bincount(lines)[shortened] - lost]
        cells = [np.append(*pair) for pair in zip(cells, counts, strict=True)]
    order = np.argsort(cells[0], kind="stable")
    patch = Patch(
        layout.width, lines[:0], cells[0][order], cells[1][order], cells[2][order], origin.style, True
    )
    if layout.wide.orientation == "users-by-items":
        return replace(patch, dropped_lines=np.unique(lines[changes.departed]))
    first_line = layout.header.line if layout.header else layout.start
    return replace(
        patch, dropped_columns=np.unique(columns[changes.departed]).tolist(), first_line=first_line
    )


def _changed_tables(table: RatingTable, changes: Changes) -> Iterator[pa.Table]:
    origin, dropped, done = table.origin, np.sort(changes.dropped), 0
    patch = Patch(0, dropped, changes.rows, 0 * changes.rows, changes.values, NumberStyle())
    for part in (
        origin.tables() if isinstance(origin, FileOrigin) and not origin.cells else [to_table(origin.frame())]
    ):
        kept, rows, cells = patch.within(np.arange(done, done := done + len(part)))
        if len(changes.rows):
            place = origin.roles["rating"]
            ratings = with_values(part.column(place).combine_chunks(), [], rows, cells.values, patch)
            part = part.set_column(place, part.column_names[place], ratings)
        if changes.weights is not None:
            part = part.append_column(WEIGHT, pa.array(changes.weights[done - len(part) : done]))
        yield part.filter(kept)


def _recbole_tables(table: RatingTable, changes: Changes) -> list[pa.Table]:
    """RecBole wants its own column names and numbers in every cell. It gets one row a pair."""
    cells = np.argsort(table.rows)
    ratings, is_latest = table.ratings[cells], np.isin(changes.rows, table.rows)
    ratings[np.searchsorted(table.rows[cells], changes.rows[is_latest])] = changes.values[is_latest]
    kept = ~np.isin(table.rows[cells], changes.dropped)
    cells, observed = cells[kept], table.observed
    columns = {
        "user_id:token": from_pandas(table.users).take(observed.user[cells]),
        "item_id:token": from_pandas(table.items).take(observed.item[cells]),
    }
    if table.has_ratings:
        columns["rating:float"] = ratings[kept]
    if observed.time is not None:
        columns["timestamp:float"] = whole_if_possible(observed.time[cells])
    return [pa.table(columns)]


@contextmanager
def packing(draft: Path, target: Path, own_name: str) -> Iterator[IO[bytes]]:
    """A plain file to write to, packed afterwards if the name says so: some writers need to seek."""
    suffix = target.suffix.lower()
    with draft.open("wb") as file, ExitStack() as stack:
        if suffix not in PACKED_SUFFIXES:
            yield file
            return
        plain = stack.enter_context(tempfile.TemporaryFile(dir=draft.parent))
        yield plain
        name = plain_name(target) if Path(plain_name(target)).suffix else own_name or "ratings"
        packed: Any = file
        if suffix == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
            packed = stack.enter_context(archive.open(name, "w", force_zip64=True))
        elif suffix in (".gz", ".tgz"):
            packed = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        elif suffix != ".tar":
            packed = stack.enter_context((bz2.BZ2File if suffix == ".bz2" else lzma.LZMAFile)(file, "wb"))
        entry = tarfile.TarInfo(name)
        entry.size = plain.seek(0, os.SEEK_END)
        plain.seek(0)
        if {".tar", ".tgz"} & {each.lower() for each in target.suffixes[-2:]}:
            stack.enter_context(tarfile.open(fileobj=packed, mode="w|")).addfile(entry, plain)
        else:
            shutil.copyfileobj(plain, packed)
