"""What every file format offers: rows of cells to read, and a way to write them back changed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.numbers import NumberStyle

HEAD_ROWS = 200
PADDING = " \t\x1a"  # Old DOS programs end a file with \x1a.


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Block:
    """Some rows of a file. A row's line, counted from 1, is its key in messages and in a `Patch`."""

    columns: list[pa.Array]
    lines: Ints
    sizes: Ints | None = None  # Each row's own number of fields, if rows can be too short or too long.
    raw: pa.Array | None = None  # Each row as the file has it.

    def only(self, kept: Bools) -> "Block":
        if kept.all():
            return self
        mask = pa.array(kept)
        sizes = None if self.sizes is None else self.sizes[kept]
        raw = None if self.raw is None else self.raw.filter(mask)
        gap = pa.nulls(int(kept.sum()))
        return Block(
            [gap if column.type == gap.type else column.filter(mask) for column in self.columns],
            self.lines[kept],
            sizes,
            raw,
        )

    def cells(self, row: int) -> list[str]:
        values = (column[row].as_py() for column in self.columns)
        return ["" if value is None else str(value).strip(PADDING) for value in values]


@dataclass(frozen=True)
class Patch:
    """Changes to a file. Lines are sorted."""

    width: int
    dropped_lines: Ints
    lines: Ints  # With `columns` and `values`: the cells that change.
    columns: Ints
    values: Floats  # NaN empties a cell.
    style: NumberStyle
    is_wide: bool = False  # If not, the cells are all in one column.
    dropped_columns: list[int] = field(default_factory=list)
    first_line: int = 0  # Columns are dropped from this line on.

    @cached_property
    def levels(self) -> Floats:
        return np.unique(self.values)

    def within(self, lines: Ints) -> tuple[Bools, Ints, "Patch"]:
        """For a block's lines: which stay, the row of each changed cell, and the patch of those cells."""
        first, last = (lines[0], lines[-1]) if len(lines) else (1, 0)
        gone = slice(*np.searchsorted(self.dropped_lines, [first, last + 1]))
        part = slice(*np.searchsorted(self.lines, [first, last + 1]))
        cells = replace(self, lines=self.lines[part], columns=self.columns[part], values=self.values[part])
        return ~np.isin(lines, self.dropped_lines[gone]), np.searchsorted(lines, cells.lines), cells


class Grid(Protocol):
    """A file of one format."""

    name: str  # For messages.
    kind: str  # Such as "tab-separated text".
    unit: str  # What the format calls a line.
    suffixes: tuple[str, ...]  # The extensions that mean this format.
    names: list[str] | None  # The column names, where the format holds them apart from the rows.
    nested: Sequence[int]  # The columns that are keys within others, such as author.steamid.
    head: list[Row]  # The first rows that are not empty, as trimmed text.
    n_lines: int
    warnings: list[str]

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        """All rows, as `width` columns. Columns that are not `wanted` may be left null."""

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        """Write the file again, changing nothing but what the patch says."""


def head_of(columns: Iterable[pa.Array]) -> list[Row]:
    """For a format that holds typed columns, and counts rows and not lines."""
    cells = (as_text(column[:HEAD_ROWS]).to_pylist() for column in columns)
    return [Row(line, list(row)) for line, row in enumerate(zip(*cells, strict=True), start=1)]


def text_columns(rows: Sequence[Sequence[str]], places: Iterable[int]) -> list[pa.Array]:
    """These columns of rows of any length."""
    return [
        pa.array([row[place] if place < len(row) else "" for row in rows], pa.string()) for place in places
    ]


def as_bools(mask: pa.Array) -> Bools:
    return np.asarray(pc.fill_null(mask, False).to_numpy(zero_copy_only=False))


def replaced(values: pa.Array, rows: Ints, new: pa.Array) -> pa.Array:
    """A copy with `new` at `rows`."""
    order = np.arange(len(values))
    order[rows] = len(values) + np.arange(len(rows))
    return pa.concat_arrays([values, new]).take(order)
