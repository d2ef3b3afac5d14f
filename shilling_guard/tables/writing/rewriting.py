"""Write a file's table again with some rows gone and some ratings changed."""

import bz2
import gzip
import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text, formula_like, from_pandas
from shilling_guard.tables.formats.delimited import Delimited
from shilling_guard.tables.formats.grid import Patch
from shilling_guard.tables.formats.source import PACKED_SUFFIXES, plain_name
from shilling_guard.tables.formats.workbook import Workbook
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.meaning.records import whole_if_possible
from shilling_guard.tables.messages import counted, listed, shown
from shilling_guard.tables.table import RatingTable
from shilling_guard.tables.writing.atomic import PathLike
from shilling_guard.tables.writing.converting import WRITERS

_UNWRITABLE = (".xls", ".xlsm", ".xlsb", ".ods", ".pkl", ".zst", ".7z")
_ONLY_AS_READ = (".sqlite", ".sqlite3", ".db")


@dataclass(frozen=True, eq=False)
class Changes:
    """By row of the input."""

    dropped: Ints
    departed: Ints  # Those of the dropped rows whose account goes altogether.
    rows: Ints  # Sorted. These take the new `values`.
    values: Floats


def output_format(table: RatingTable, target: PathLike) -> str | None:
    """The extension to convert to, or None for the input's own layout."""
    origin = _file_origin(table)
    suffix = Path(plain_name(target)).suffix.lower()
    own = Path(origin.source.inner_name).suffix.lower()
    is_workbook = isinstance(origin.grid, Workbook)
    is_text = hasattr(origin.grid, "text")
    foreign = suffix in _UNWRITABLE or (
        suffix in _ONLY_AS_READ and suffix not in (own, *origin.grid.suffixes)
    )
    if foreign or not (is_text or suffix in ("", own, *origin.grid.suffixes, *WRITERS)):
        raise InputError(f"Cannot write {shown(suffix)} files. End the name in one of {listed(WRITERS)}.")
    keeps_layout = suffix in (own, *origin.grid.suffixes) or (is_workbook and suffix == ".xlsx")
    return None if keeps_layout or suffix not in WRITERS else suffix


def write_table(table: RatingTable, changes: Changes, *, target: PathLike, draft: Path) -> None:
    """Write to `draft` what belongs under the name `target`."""
    origin, suffix = _file_origin(table), output_format(table, target)
    with packing(draft, Path(target), origin.source.inner_name) as out:
        if suffix is None:
            origin.grid.rewrite(out, (_wide_patch if origin.cells else _long_patch)(origin, changes))
        else:
            WRITERS[suffix]((_recbole_table if suffix == ".inter" else _changed_table)(table, changes), out)


def formula_warnings(table: RatingTable, kept: Bools, target: PathLike) -> list[str]:
    """A warning if delimited output holds ids that a spreadsheet would run. `kept` is one a cell."""
    suffix = output_format(table, target)
    if not (
        suffix in (".csv", ".tsv") or (suffix is None and isinstance(_file_origin(table).grid, Delimited))
    ):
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


def _file_origin(table: RatingTable) -> FileOrigin:
    if not isinstance(table.origin, FileOrigin):
        raise InputError("Only a table that was read from a file has a layout to be written in.")
    return table.origin


def _long_patch(origin: FileOrigin, changes: Changes) -> Patch:
    columns = np.broadcast_to(origin.layout.roles.places.get("rating", 0), len(changes.rows))
    dropped = np.sort(origin.lines_of(changes.dropped))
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


def _changed_table(table: RatingTable, changes: Changes) -> pa.Table:
    origin = _file_origin(table)
    whole = pa.Table.from_pandas(origin.frame(), preserve_index=False) if origin.cells else origin.arrow()
    if (place := origin.roles.get("rating")) is not None:
        ratings = whole.column(place).to_numpy().copy()
        ratings[changes.rows] = changes.values
        whole = whole.set_column(place, whole.column_names[place], pa.array(ratings, from_pandas=True))
    kept = np.ones(len(whole), dtype=bool)
    kept[changes.dropped] = False
    return whole.filter(pa.array(kept)).replace_schema_metadata()


def _recbole_table(table: RatingTable, changes: Changes) -> pa.Table:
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
    return pa.table(columns)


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
