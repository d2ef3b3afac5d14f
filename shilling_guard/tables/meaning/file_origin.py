"""What is kept of a file, so that its rows can be given back or written again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Ints
from shilling_guard.tables.cells import as_text, to_frame
from shilling_guard.tables.formats.grid import Block, Grid
from shilling_guard.tables.formats.source import Folder, Source
from shilling_guard.tables.meaning.body import Body
from shilling_guard.tables.meaning.event_types import rating_cells
from shilling_guard.tables.meaning.layout import Layout
from shilling_guard.tables.meaning.records import Roles, Triples
from shilling_guard.tables.numbers import NumberStyle, RatingParser, is_numeric
from shilling_guard.tables.table import Further


@dataclass(frozen=True, eq=False)
class FileOrigin:
    """Columns that detection does not need are read only when they are asked for."""

    source: Source | Folder
    grid: Grid
    layout: Layout
    lines: Ints | range  # Each row's line.
    style: NumberStyle
    decimal: str | None
    cells: Triples | None = None  # A wide sheet's rows are its filled cells,
    columns: Ints | None = None  # each in one of these columns.

    @property
    def roles(self) -> dict[str, int]:
        if self.cells:
            return self.cells.roles
        places = self.layout.roles.places
        return {role: at - sum(other < at for other in self._hidden) for role, at in places.items()}

    def lines_of(self, rows: Ints) -> Ints:
        return self.lines.start + rows if isinstance(self.lines, range) else self.lines[rows]

    def where(self, row: int) -> str:
        column = "" if self.columns is None else f", column {self.columns[row] + 1}"
        return f"{self.grid.name}, {self.grid.unit} {self.lines[row]}{column}"

    def frame(self) -> pd.DataFrame:
        if self.cells:
            return self.cells.frame()
        table = self.arrow()
        frame = to_frame(table.rename_columns([str(place) for place in range(table.num_columns)]))
        return frame.set_axis(table.column_names, axis="columns")

    def further(self) -> Further:
        if self.cells:
            return Further()
        roles, names = self.layout.roles, self.grid.names or self.layout.names
        if not (self.grid.names or self.layout.header):
            names = [f"column {place + 1}" for place in range(self.layout.width)]

        def read(rows: int | None) -> Callable[[int], pa.Array]:
            parts = [block.columns for block in islice(Body(self.grid, self.layout), rows and 1)]
            return cache(lambda place: _column_of(parts, place)[: len(self.lines)][:rows])

        return Further(names, roles.used, roles.places["item"], read)

    def arrow(self) -> pa.Table:
        """Ids are text, ratings are numbers, and times are numbers if they are written as such."""
        body, parser = Body(self.grid, self.layout), RatingParser(self.decimal)
        parts: list[list[pa.Array]] = []
        for block in body:
            columns = list(block.columns)
            if (place := self.layout.roles.places.get("rating")) is not None:
                columns[place] = _as_numbers(parser, block, self.layout.roles, partial(body.where, block))
            parts.append(columns)
        names = self.grid.names or self.layout.names
        columns = [_column_of(parts, place) for place in range(len(names))]
        if (place := self.layout.roles.places.get("timestamp")) is not None:
            columns[place] = _numbers_if_possible(columns[place])
        shown = [place for place in range(len(names)) if place not in self._hidden]
        return pa.Table.from_arrays(columns, names).select(shown)[: len(self.lines)]

    @property
    def _hidden(self) -> set[int]:
        """Keys within other columns, which become columns of their own only if they have a role."""
        return set(self.grid.nested) - set(self.layout.roles.used)


def _as_numbers(parser: RatingParser, block: Block, roles: Roles, where: Callable[[int], str]) -> pa.Array:
    """Other events' values stay too, as far as they are numbers."""
    values = parser.parse(rating_cells(block.columns.__getitem__, roles), where)
    if roles.event is not None:
        texts = as_text(block.columns[roles.places["rating"]]).to_pandas()
        values = np.where(np.isnan(values), pd.to_numeric(texts, errors="coerce"), values)
    return pa.array(values, from_pandas=True)


def _column_of(blocks: list[list[pa.Array]], place: int) -> pa.ChunkedArray:
    parts = [block[place] if place < len(block) else pa.nulls(len(block[0])) for block in blocks]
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
