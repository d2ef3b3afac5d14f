"""Excel workbooks: .xlsx through openpyxl, and the older .xls through xlrd."""

import datetime
import gc
import io
import math
import sys
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from typing import IO, Any

import numpy as np

from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.cells import spelt
from shilling_guard.tables.formats.grid import HEAD_ROWS, PADDING, Block, Grid, Patch, Row, text_columns
from shilling_guard.tables.formats.source import Source
from shilling_guard.tables.messages import listed, printable, shown
from shilling_guard.tables.names import is_header
from shilling_guard.tables.numbers import is_number

OLD_MAGIC = b"\xd0\xcf\x11\xe0"
_MOST_ROWS, _LONGEST_CELL, _DIGITS = 1_048_576, 32_767, 15  # that Excel holds
_BATCH_CELLS = 500_000
Rows = list[list[Any]]


class Workbook(Grid):
    """One sheet of a workbook. A formula counts as the value that it last showed."""

    source: Source

    def __init__(self, source: Source, *, sheet: str | None = None, skip_lines: int = 0) -> None:
        super().__init__(source)
        self._data, self._is_old = b"".join(source.chunks()), source.start().startswith(OLD_MAGIC)
        with self._reading():
            sheets = _old_sheets(self._data) if self._is_old else self._new_sheets()
        self._sheet = self._choose(sheets, sheet)
        self._rows, self.kind = sheets[self._sheet], f"Excel sheet {shown(self._sheet)}"
        self.head, self.n_lines = _head(self._rows, skip_lines), len(self._rows)
        self.suffixes = (".xlsx",)
        others = listed(name for name in sheets if name != self._sheet)
        self.losses = "formulas, styles, links and merges" + f", and the sheets {others}" * bool(others)

    def original(self) -> Iterable[bytes] | None:
        return None if self._is_old else [self._data]

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        step = max(1, _BATCH_CELLS // width)
        for start in range(0, len(self._rows), step):
            rows = [list(map(_text, row)) for row in self._rows[start : start + step]]
            yield Block(text_columns(rows, range(width)), start + 1 + np.arange(len(rows)))

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        rows, gone = [list(row) for row in self._rows], set(patch.dropped_lines.tolist())
        if patch.new_column:  # Cells beyond the table make room.
            for line in [*patch.lines.tolist(), *[patch.first_line] * bool(patch.first_line)]:
                row = rows[line - 1]
                row[patch.width : patch.width] = [*[None] * (patch.width - len(row)), patch.new_column]
        for line, place, number, text in patch.cells():
            is_answer = isinstance(rows[line - 1][place], bool) and number in (0, 1)
            value = float(text.replace(",", ".")) if is_number(text) else text
            rows[line - 1][place] = bool(number) if is_answer else value
        for place in patch.dropped_columns[::-1]:
            for row in rows[patch.first_line - 1 :]:
                del row[place : place + 1]
        write_sheet((row for line, row in enumerate(rows, 1) if line not in gone), out, self._sheet)

    def _new_sheets(self) -> dict[str, Rows]:
        from openpyxl import load_workbook

        entries = zipfile.ZipFile(io.BytesIO(self._data)).infolist()
        self.source.check_unpacked(sum(entry.file_size for entry in entries))
        sheets, self._blanks = {}, set[tuple[str, int, int]]()
        for sheet in load_workbook(io.BytesIO(self._data), data_only=True, keep_links=False).worksheets:
            # The public way would make a cell for each gap, and a styled column has a million of them.
            cells = {at: cell.value for at, cell in sheet._cells.items() if cell.value is not None}
            self._blanks |= {
                (sheet.title, *at) for at, cell in sheet._cells.items() if cell.data_type == "str"
            }
            merges = [(each.min_row, each.max_row + 1, each.min_col) for each in sheet.merged_cells.ranges]
            sheets[sheet.title] = _rows_of(cells, merges)
        return sheets

    def check_values(self) -> None:
        """Formulas that a program wrote have no value yet, and in other rows they would be wrong."""
        from openpyxl import load_workbook

        with self._reading():
            rows = () if self._is_old else load_workbook(io.BytesIO(self._data), read_only=True)[self._sheet]
            for cell in (cell for row in rows for cell in row if cell.data_type == "f"):
                value = self._rows[cell.row - 1][cell.column - 1 :][:1] if cell.row <= self.n_lines else []
                if value in ([], [None]) and (self._sheet, cell.row, cell.column) not in self._blanks:
                    raise InputError(
                        f"{self.name}: the formula in {cell.coordinate} has no saved value, so a cleaned "
                        "copy would lose it. Open the workbook in a spreadsheet program and save it first."
                    )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # About styles, which hold no ratings.
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Neither library has one error for a damaged file.
            raise InputError(
                f"{self.name} cannot be read as an Excel workbook ({printable(str(error))[:200]}). "
                "Save it again as .xlsx or CSV, without a password."
            ) from None

    def _choose(self, sheets: dict[str, Rows], wanted: str | None) -> str:
        if wanted is not None and wanted not in sheets:
            raise InputError(
                f"{self.name} has no sheet {shown(wanted)}. Give --sheet one of {listed(sheets)}."
            )
        heads = {name: _head(rows, 0) for name, rows in sheets.items() if wanted in (None, name)}
        named = [name for name, head in heads.items() if any(is_header(row.cells) for row in head)]
        filled = [name for name, head in heads.items() if any(len(row.cells) > 1 for row in head)]
        chosen, *others = named or filled or list(heads)[:1]
        if others:
            self.warnings.append(
                f"{self.name}: only the sheet {shown(chosen)} was read, not {listed(others)}. "
                "Choose with --sheet."
            )
        return chosen


def write_sheet(rows: Iterable[Sequence[Any]], out: IO[bytes], title: str = "ratings") -> None:
    from openpyxl import Workbook as Book
    from openpyxl.cell import WriteOnlyCell

    values = [list(map(_for_excel, row)) for row in islice(rows, _MOST_ROWS + 1)]
    if len(values) > _MOST_ROWS:
        raise InputError(f"An Excel sheet holds only {_MOST_ROWS:,} rows. Write CSV or Parquet instead.")

    def save() -> None:
        sheet = (book := Book(write_only=True)).create_sheet(title)
        for row in values:
            for place in (at for at, value in enumerate(row) if isinstance(value, str) and value[0] in "=#"):
                row[place] = WriteOnlyCell(sheet, row[place])
                row[place].data_type = "s"  # Text stays text, whatever it starts with.
            sheet.append(row)
        book.save(out)

    hook = sys.unraisablehook
    try:
        return save()
    except Exception as error:
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":  # lxml's
            raise
        # On a full disk, openpyxl's writers fail again as they are freed, and Python would print that.
        fault, sys.unraisablehook = OSError(*error.args), lambda _: None
    gc.collect()
    sys.unraisablehook = hook
    raise fault


def _for_excel(value: Any) -> Any:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if isinstance(value, float) and not math.isfinite(value):
        return None
    is_long = isinstance(value, int | float | Decimal) and abs(value) >= 10**_DIGITS
    if is_long or isinstance(value, list | dict | bytes) or getattr(value, "tzinfo", None):
        value = _text(value)
    if isinstance(value, str) and (len(value) > _LONGEST_CELL or ILLEGAL_CHARACTERS_RE.search(value)):
        raise InputError(
            f"Excel cannot hold {shown(value)}: it is too long or has control characters. "
            "Write CSV or Parquet instead."
        )
    return None if value == "" else value


def _head(rows: Rows, skip: int) -> list[Row]:
    every = (Row(line, [_text(value).strip(PADDING) for value in row]) for line, row in enumerate(rows, 1))
    head = list(islice((row for row in every if row.line > skip and any(row.cells)), HEAD_ROWS))
    width = max((len(row.cells) for row in head), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in head]


def _text(value: Any) -> str:
    return value.isoformat().removesuffix("T00:00:00") if isinstance(value, datetime.date) else spelt(value)


def _rows_of(cells: dict[tuple[int, int], Any], merges: list[tuple[int, int, int]]) -> Rows:
    """Places count from 1. A cell that is merged downwards, from a row up to another, is in each of them."""
    height = max((line for line, _ in cells), default=0)
    for top, stop, place in (merge for merge in merges if merge[::2] in cells):
        cells |= {(line, place): cells[top, place] for line in range(top, min(stop, height + 1))}
    if height * max((place for _, place in cells), default=0) > limits.WIDE_CELLS:
        raise ValueError(f"a sheet has more than {limits.WIDE_CELLS:,} cells")
    rows: Rows = [[] for _ in range(height)]
    for (line, place), value in sorted(cells.items()):
        rows[line - 1] += [None] * (place - 1 - len(rows[line - 1])) + [value]
    return rows


def _old_sheets(data: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Rows:
        every = (((line, at), cell) for line, row in enumerate(sheet, 1) for at, cell in enumerate(row, 1))
        merges = [(top + 1, stop + 1, left + 1) for top, stop, left, _ in sheet.merged_cells]
        return _rows_of({at: value(cell) for at, cell in every if cell.value != ""}, merges)

    return {sheet.name: rows(sheet) for sheet in book.sheets()}
