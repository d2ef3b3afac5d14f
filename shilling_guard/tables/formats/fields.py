"""Split delimited lines into fields: with pyarrow where each record is one line, else with `csv`."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from shilling_guard.core.arrays import Ints
from shilling_guard.tables import limits
from shilling_guard.tables.cells import joined
from shilling_guard.tables.formats.grid import PADDING, Block, text_columns
from shilling_guard.tables.numbers import is_number

SPACES = " "  # As a separator: any run of spaces and tabs.
_STAND_IN = "\x1f"  # Both parsers want a separator of one byte.
_BOM = "\ufeff".encode()


@dataclass(frozen=True)
class Splitter:
    separator: str

    @property
    def has_quotes(self) -> bool:
        return len(self.separator.encode()) == 1

    @property
    def _delimiter(self) -> str:
        return self.separator if self.has_quotes else _STAND_IN

    def block(
        self, lines: pa.Array, first_line: int, width: int, wanted: Sequence[int] | None, *, final: bool
    ) -> tuple[Block, int]:
        """The records in these lines, and how many lines they take: the last one may go on beyond them."""
        block = self.fast_block(lines, first_line, width, wanted)
        return (
            (block, len(lines)) if block else self.plain_block(lines, first_line, width, wanted, final=final)
        )

    def fast_block(
        self, lines: pa.Array, first_line: int, width: int, wanted: Sequence[int] | None = None
    ) -> Block | None:
        """None unless each line is a record."""
        data = self._tidy(joined(lines))
        if b'"' in data and re.search(rb'(?:^|[\r\n%b]) +"' % re.escape(self._delimiter.encode()), data):
            return None
        odd: list[int] = []

        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            odd.append(row.number - 1)
            return "skip"

        names = [str(place) for place in range(width)]
        places = range(width) if wanted is None else wanted
        chosen = [names[place] for place in places]
        # A quote left open would swallow the closing line, and the count below would show it.
        data += self._delimiter.encode().join([b"x"] * width) + b"\n"
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=self._delimiter,
                quote_char='"' if self.has_quotes else False,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(chosen, pa.string()), include_columns=chosen, check_utf8=False
            ),
        )
        if len(table) + len(odd) != len(lines) + 1:
            return None
        columns = [column.combine_chunks()[:-1] for column in table.columns]
        sizes = np.full(len(lines), width, dtype=np.int32)
        if odd:
            rows, _ = self.records(lines.take(odd).to_pylist(), width)
            if len(rows) != len(odd):
                return None
            sizes[odd] = _sizes(rows, width)
            is_odd = np.zeros(len(lines), dtype=bool)
            is_odd[odd] = True
            order = np.argsort(np.argsort(is_odd, kind="stable"))
            pairs = zip(columns, text_columns(rows, places), strict=True)
            columns = [pa.concat_arrays(pair).take(order) for pair in pairs]
        return Block(_spread(columns, places, width), first_line + np.arange(len(lines)), sizes, lines)

    def plain_block(
        self,
        lines: pa.Array,
        first_line: int,
        width: int,
        wanted: Sequence[int] | None = None,
        *,
        final: bool,
    ) -> tuple[Block, int]:
        texts = lines.to_pylist()
        rows, starts = self.records(texts, width, final=final)
        raw = pa.array(("".join(texts[a:b]) for a, b in pairwise(starts)), pa.string())
        numbers = first_line + np.array(starts[:-1], dtype=np.int64)
        places = range(width) if wanted is None else wanted
        return Block(
            _spread(text_columns(rows, places), places, width), numbers, _sizes(rows, width), raw
        ), starts[-1]

    def records(
        self, lines: list[str], width: int | None = None, *, final: bool = True
    ) -> tuple[list[list[str]], list[int]]:
        """Each record's fields; and each one's first line, then the first line that is left over."""
        whole = "".join(lines).encode()
        if self._tidy(whole) != whole:
            lines = [self._tidy(line.encode()).decode() for line in lines]
        rows: list[list[str]] = []
        starts = [0]
        with _long_fields():
            while (base := starts[-1]) < len(lines):
                reader = self._reader(map(lines.__getitem__, range(base, len(lines))), strict=True)
                try:
                    for row in reader:
                        if self._are_rows(lines[starts[-1] : base + reader.line_num]):
                            raise csv.Error
                        rows.append(row or [""] * (width or 1))
                        starts.append(base + reader.line_num)
                except csv.Error as error:
                    if "end of data" in str(error) and not final:
                        break
                    rows.append(self._mend(lines[starts[-1]], width))
                    starts.append(starts[-1] + 1)
        return rows, starts

    def _reader(self, lines: Iterator[str], *, strict: bool, escape: str | None = None) -> "csv._reader":  # type: ignore[name-defined]
        quoting = csv.QUOTE_MINIMAL if self.has_quotes else csv.QUOTE_NONE
        return csv.reader(
            lines,
            delimiter=self._delimiter,
            quoting=quoting,  # type: ignore[arg-type]
            strict=strict,
            escapechar=escape,
            skipinitialspace=self.separator != SPACES,
        )

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether a text between two stray quotes is rows, with numbers in the same fields."""
        if len(lines) < 2:
            return False
        shapes = [
            [is_number(cell.strip()) for cell in line.split(self._delimiter)]
            for line in lines
            if line.strip()
        ]
        if len(shapes) < 2 or len(set(map(len, shapes))) > 1 or len(shapes[0]) < 3:
            return False
        return self.separator == "\t" or any(map(all, zip(*shapes, strict=True)))

    def _mend(self, line: str, width: int | None) -> list[str]:
        """A line whose quotes break the rules: they may be escaped with a backslash, or be mere text."""
        for escape in (None, "\\"):
            row: list[str] = next(self._reader(iter([line]), strict=False, escape=escape), [])
            if row and len(row) == (width or len(row)) and not row[-1].endswith(("\n", "\r")):
                return row
        return [re.sub(r'^"(.*)"$', r"\1", cell) for cell in line.rstrip("\r\n").split(self._delimiter)]

    def _tidy(self, data: bytes) -> bytes:
        """The same lines, all ended, with one byte between fields."""
        if not data.endswith((b"\n", b"\r")):
            data += b"\n"
        if not data.isascii():  # Files joined end to end keep their byte-order marks.
            data = data.removeprefix(_BOM).replace(b"\n" + _BOM, b"\n")
        if not self.has_quotes:
            return data.replace(self.separator.encode(), _STAND_IN.encode())
        return _single_spaces(data) if self.separator == SPACES else data


def _spread(columns: list[pa.Array], places: Sequence[int], width: int) -> list[pa.Array]:
    spread = [pa.nulls(len(columns[0]))] * width
    for place, column in zip(places, columns, strict=True):
        spread[place] = column
    return spread


def _single_spaces(data: bytes) -> bytes:
    if b'"' in data:
        data = re.sub(rb'(?<![^\s])("(?:[^"\r\n]|"")*")|[ \t]+', lambda found: found[1] or b" ", data)
    else:
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
    for end in (b"\n", b"\r") if b"\r" in data else (b"\n",):
        data = data.replace(b" " + end, end).replace(end + b" ", end)
    return data.removeprefix(b" ")


def _sizes(rows: list[list[str]], width: int) -> Ints:
    """Empty fields past the last column do not count."""
    sizes = (
        width if len(row) > width and not "".join(row[width:]).strip(PADDING) else len(row) for row in rows
    )
    return np.fromiter(sizes, np.int32, len(rows))


@contextmanager
def _long_fields() -> Iterator[None]:
    earlier = csv.field_size_limit(limits.LINE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(earlier)
