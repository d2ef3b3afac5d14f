"""Excel workbooks: .xlsx through openpyxl, and the older .xls through xlrd."""

import datetime
import gc
import io
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.formats.grid import HEAD_ROWS, PADDING, Block, Patch, Row, text_columns
from shilling_guard.tables.formats.source import Source
from shilling_guard.tables.messages import listed, printable, shown
from shilling_guard.tables.names import is_header
from shilling_guard.tables.numbers import is_number

OLD_MAGIC = b"\xd0\xcf\x11\xe0"
MOST_ROWS = 1_048_576
_BATCH_CELLS = 500_000


class Workbook:
    """One sheet of a workbook. A formula counts as the value that it last showed."""

    unit = "row"
    names: list[str] | None = None
    nested: Sequence[int] = ()

    def __init__(self, source: Source, *, sheet: str | None = None, skip_lines: int = 0) -> None:
        self.name = source.name
        self.warnings: list[str] = []
        self.is_old = source.start().startswith(OLD_MAGIC)
        self.suffixes: tuple[str, ...] = () if self.is_old else (".xlsx",)
        self._data = b"".join(source.chunks())
        with self._reading():
            if not self.is_old:
                entries = zipfile.ZipFile(io.BytesIO(self._data)).infolist()
                source.check_unpacked(sum(entry.file_size for entry in entries))
            sheets = _old_sheets(self._data) if self.is_old else _new_sheets(self._data)
            self._sheet = self._choose(sheets, sheet)
            self._rows = self._texts(sheets[self._sheet]())
        self.kind = f"Excel sheet {shown(self._sheet)}"
        self.n_lines = len(self._rows)
        self.head = _head(self._rows, skip_lines)

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        step = max(1, _BATCH_CELLS // width)
        for start in range(0, len(self._rows), step):
            rows = self._rows[start : start + step]
            yield Block(text_columns(rows, range(width)), start + 1 + np.arange(len(rows)))

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        save_book(partial(self._patched, patch), out)

    def _patched(self, patch: Patch) -> Any:
        """Other sheets and the cells' styles stay. Of an old workbook, only this sheet's values do."""
        from openpyxl import Workbook as NewBook
        from openpyxl import load_workbook

        with self._reading():
            if self.is_old:
                book = NewBook()
                book.active.title = self._sheet
                for values in _old_sheets(self._data)[self._sheet]():
                    book.active.append([sheet_cell(book.active, value) for value in values])
            else:
                book = load_workbook(io.BytesIO(self._data), data_only=True)
        sheet = book[self._sheet]
        gap = float(patch.style.gap) if patch.style.gap[-1:].isdigit() else None
        cells = patch.lines.tolist(), patch.columns.tolist(), patch.values.tolist()
        for line, column, value, text in zip(
            *cells, patch.style.spell(patch.values).to_pylist(), strict=True
        ):
            cell = sheet.cell(line, column + 1)
            if isinstance(cell.value, bool) and value in (0, 1):
                cell.value = bool(value)
            else:
                cell.value = gap if np.isnan(value) else value if is_number(text) else text
        _close_gaps(sheet, patch.dropped_lines.tolist(), [column + 1 for column in patch.dropped_columns])
        return book

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # About styles and extensions, which hold no ratings.
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Neither library has one error for a damaged file.
            raise InputError(
                f"{self.name} cannot be read as an Excel workbook ({printable(str(error))[:200]}). "
                "Save it again as .xlsx or CSV, without a password."
            ) from None

    def _choose(self, sheets: dict[str, Callable[[], Iterable[Sequence[Any]]]], wanted: str | None) -> str:
        if wanted is not None:
            if wanted not in sheets:
                raise InputError(
                    f"{self.name} has no sheet {shown(wanted)}. Give --sheet one of {listed(sheets)}."
                )
            return wanted
        heads = {name: _head(self._texts(islice(rows(), HEAD_ROWS)), 0) for name, rows in sheets.items()}
        named = [name for name, head in heads.items() if any(is_header(row.cells) for row in head)]
        filled = [name for name, head in heads.items() if any(len(row.cells) > 1 for row in head)]
        chosen, *others = named or filled or list(sheets)[:1]
        if others:
            self.warnings.append(
                f"{self.name}: only the sheet {shown(chosen)} was read, not {listed(others)}. "
                "Choose with --sheet."
            )
        return chosen

    def _texts(self, rows: Iterable[Sequence[Any]]) -> list[list[str]]:
        texts: list[list[str]] = []
        cells = 0
        for values in rows:
            cells += len(values)
            if cells > limits.WIDE_CELLS or len(texts) >= MOST_ROWS:
                raise InputError(
                    f"{self.name} has more than {limits.WIDE_CELLS:,} cells or {MOST_ROWS:,} rows, the limit "
                    "for a sheet. Export it as CSV with one rating a row."
                )
            row = ["" if value is None else _text(value) for value in values]
            while row and not row[-1]:
                row.pop()
            texts.append(row)
        return texts


def save_book(build: Callable[[], Any], out: IO[bytes]) -> None:
    """On a full disk, openpyxl's writers fail again as they are freed, and Python would print that."""
    hook = sys.unraisablehook
    try:
        return build().save(out)
    except Exception as error:
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":  # lxml's
            raise
        fault, sys.unraisablehook = OSError(*error.args), lambda _: None
    gc.collect()
    sys.unraisablehook = hook
    raise fault


def sheet_cell(sheet: Any, value: Any) -> Any:
    """What to append so that text stays text, whatever it starts with."""
    from openpyxl.cell import WriteOnlyCell

    if not isinstance(value, str) or not value.startswith(("=", "#")):
        return None if value == "" else value
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = "s"
    return cell


def _head(rows: list[list[str]], skip: int) -> list[Row]:
    every = (
        Row(line, [cell.strip(PADDING) for cell in cells])
        for line, cells in enumerate(rows, 1)
        if line > skip
    )
    head = list(islice((row for row in every if any(row.cells)), HEAD_ROWS))
    width = max((len(row.cells) for row in head), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in head]


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _new_sheets(data: bytes) -> dict[str, Callable[[], Iterable[Sequence[Any]]]]:
    from openpyxl import load_workbook

    sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, and rows past it would be lost.
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in sheets}


def _old_sheets(data: bytes) -> dict[str, Callable[[], Iterable[Sequence[Any]]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterable[Sequence[Any]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _close_gaps(sheet: Any, rows: list[int], columns: list[int]) -> None:
    """Delete rows and columns in one sweep each: `delete_rows` moves the whole sheet on every call."""
    from openpyxl.worksheet.cell_range import CellRange

    height, width = sheet.max_row, sheet.max_column
    for moved, (gone, following) in enumerate(zip(rows, [*rows[1:], height + 1], strict=False), 1):
        if gone + 1 < following:
            sheet.move_range(CellRange(None, 1, gone + 1, width, following - 1), rows=-moved)
    for moved, (gone, following) in enumerate(zip(columns, [*columns[1:], width + 1], strict=False), 1):
        if gone + 1 < following:
            sheet.move_range(CellRange(None, gone + 1, 1, following - 1, height), cols=-moved)
    if rows:
        sheet.delete_rows(height - len(rows) + 1, len(rows))
    if columns:
        sheet.delete_cols(width - len(columns) + 1, len(columns))
