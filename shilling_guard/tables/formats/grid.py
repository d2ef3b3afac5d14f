"""What every file format offers: rows of cells to read, and a way to write them back changed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.formats.folders import Folder
from shilling_guard.tables.formats.source import Source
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

    def row(self, row: int) -> "Block":
        raw = None if self.raw is None else self.raw[row : row + 1]
        return Block([column[row : row + 1] for column in self.columns], self.lines[row : row + 1], None, raw)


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
    first_line: int = 0  # Columns are dropped from this line on. A new one is named in it.
    new_column: str = ""  # If it has a name, the cells are all in it.

    @cached_property
    def levels(self) -> Floats:
        return np.unique(self.values)

    def cells(self) -> Iterator[tuple[int, int, float, str]]:
        """The line and column of each that changes, and its new value as a number and as text."""
        texts = self.style.spell(self.values).to_pylist()
        return zip(self.lines.tolist(), self.columns.tolist(), self.values.tolist(), texts, strict=True)

    def kept_columns(self, width: int) -> list[int]:
        return sorted(set(range(width)) - set(self.dropped_columns))

    def within(self, lines: Ints) -> tuple[Bools, Ints, "Patch"]:
        """For a block's lines: which stay, the row of each changed cell, and the patch of those cells."""
        first, last = (lines[0], lines[-1]) if len(lines) else (1, 0)
        gone = slice(*np.searchsorted(self.dropped_lines, [first, last + 1]))
        part = slice(*np.searchsorted(self.lines, [first, last + 1]))
        cells = replace(self, lines=self.lines[part], columns=self.columns[part], values=self.values[part])
        return ~np.isin(lines, self.dropped_lines[gone]), np.searchsorted(lines, cells.lines), cells


class Grid(ABC):
    """A file of one format."""

    kind: str  # Such as "tab-separated text".
    head: list[Row]  # The first rows that are not empty, as trimmed text.
    n_lines: int  # at most
    unit = "row"  # What the format calls a line.
    suffixes: Sequence[str] = ()  # The extensions that mean this format.
    names: list[str] | None = None  # The column names, where the format holds them apart from the rows.
    nested: Sequence[int] = ()  # The columns that are keys within others, such as author.steamid.
    has_fixed_types = False  # Whether a column's type is the same in every block.
    losses = ""  # What a rewritten copy lacks.

    def __init__(self, source: Source | Folder, warnings: Iterable[str] = ()) -> None:
        self.source, self.name, self.warnings = source, source.name, list(warnings)

    @abstractmethod
    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        """All rows, as `width` columns. Columns that are not `wanted` may be left null."""

    @abstractmethod
    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        """Write the table again, changing no cell but as the patch says."""

    def original(self) -> Iterable[bytes] | None:
        """The whole file, for when nothing changes."""
        return self.source.chunks() if isinstance(self.source, Source) else None

    def check_values(self) -> None:  # noqa: B027
        """Refuse a file with cells whose values are not known, before it is written anew."""

    def texts(self, block: Block) -> pa.Array:
        """All cells of a block, row by row."""
        order = np.arange(len(block.columns) * len(block.lines)).reshape(len(block.columns), -1).T.ravel()
        return pa.concat_arrays(list(map(as_text, block.columns))).take(order)


def head_of(columns: Iterable[pa.Array]) -> list[Row]:
    """For a format that holds typed columns, and counts rows and not lines."""
    cells = (as_text(column[:HEAD_ROWS]).to_pylist() for column in columns)
    return [Row(line, list(row)) for line, row in enumerate(zip(*cells, strict=True), start=1)]


def text_columns(rows: Sequence[Sequence[str]], places: Iterable[int]) -> list[pa.Array]:
    """These columns of rows of any length."""
    return [
        pa.array([row[place] if place < len(row) else "" for row in rows], pa.string()) for place in places
    ]
