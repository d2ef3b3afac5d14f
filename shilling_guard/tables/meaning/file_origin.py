"""What is kept of a file, so that its rows can be given back or written again."""

from dataclasses import dataclass
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Ints
from shilling_guard.tables.formats.grid import Grid
from shilling_guard.tables.formats.source import Source
from shilling_guard.tables.meaning.body import Body
from shilling_guard.tables.meaning.layout import Layout
from shilling_guard.tables.meaning.records import Triples
from shilling_guard.tables.numbers import NumberStyle, RatingParser, is_numeric


@dataclass(frozen=True, eq=False)
class FileOrigin:
    """Columns that detection does not need are read only when they are asked for."""

    source: Source
    grid: Grid
    layout: Layout
    lines: Ints  # Each row's line.
    style: NumberStyle
    decimal: str | None
    cells: Triples | None = None  # A wide sheet's rows are its filled cells,
    columns: Ints | None = None  # each in one of these columns.

    @property
    def roles(self) -> dict[str, int]:
        return self.cells.roles if self.cells else self.layout.roles

    def where(self, row: int) -> str:
        column = "" if self.columns is None else f", column {self.columns[row] + 1}"
        return f"{self.grid.name}, {self.grid.unit} {self.lines[row]}{column}"

    def frame(self) -> pd.DataFrame:
        if self.cells:
            return self.cells.frame()
        table = self.arrow()
        frame = table.rename_columns([str(place) for place in range(table.num_columns)]).to_pandas()
        return frame.set_axis(table.column_names, axis="columns")

    def arrow(self) -> pa.Table:
        """Ids are text, ratings are numbers, and times are numbers if they are written as such."""
        body, parser = Body(self.grid, self.layout), RatingParser(self.decimal)
        parts: list[list[pa.Array]] = []
        for block in body:
            columns = list(block.columns)
            if (place := self.roles.get("rating")) is not None:
                columns[place] = pa.array(
                    parser.parse(columns[place], partial(body.where, block)), from_pandas=True
                )
            parts.append(columns)
        names = self.grid.names or self.layout.names
        columns = [
            _one_column([part[place] if place < len(part) else pa.nulls(len(part[0])) for part in parts])
            for place in range(len(names))
        ]
        if (place := self.roles.get("timestamp")) is not None:
            columns[place] = _numbers_if_possible(columns[place])
        return pa.Table.from_arrays(columns, names)[: len(self.lines)]


def _one_column(parts: list[pa.Array]) -> pa.ChunkedArray:
    kinds = {part.type for part in parts} - {pa.null()}
    if len(kinds) > 1:
        kinds = {pa.float64() if all(is_numeric(pa.nulls(0, kind)) for kind in kinds) else pa.string()}
    kind = kinds.pop() if kinds else pa.string()
    return pa.chunked_array([part.cast(kind, safe=False) for part in parts], kind)


def _numbers_if_possible(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type != pa.string():
        return column
    trimmed = pc.utf8_trim_whitespace(column)
    texts = pc.if_else(pc.equal(trimmed, ""), None, trimmed)
    for kind in (pa.int64(), pa.float64()):
        try:
            return texts.cast(kind)
        except pa.ArrowInvalid:
            continue
    return column
