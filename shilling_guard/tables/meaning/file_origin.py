"""What is kept of a file, so that its rows can be given back or written again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Ints
from shilling_guard.tables.cells import as_text, to_frame, unified
from shilling_guard.tables.formats.grid import Block, Grid
from shilling_guard.tables.meaning.body import Body
from shilling_guard.tables.meaning.event_types import rating_cells
from shilling_guard.tables.meaning.layout import Layout
from shilling_guard.tables.meaning.records import Roles, Triples
from shilling_guard.tables.meaning.sample import shortened
from shilling_guard.tables.numbers import NumberStyle, RatingParser
from shilling_guard.tables.table import Further


@dataclass(frozen=True, eq=False)
class FileOrigin:
    """Columns that detection does not need are read only when they are asked for."""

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
        table = pa.concat_tables(self.tables())
        frame = to_frame(table.rename_columns([str(place) for place in range(table.num_columns)]))
        return frame.set_axis(table.column_names, axis="columns")

    def further(self) -> Further:
        if self.cells:
            return Further()
        roles, names = self.layout.roles, self.grid.names or self.layout.names
        if not (self.grid.names or self.layout.header):
            names = [f"column {place + 1}" for place in range(self.layout.width)]

        return Further(names, roles.used, roles.places["item"], self._read)

    def tables(self) -> Iterator[pa.Table]:
        """Ids are text, ratings are numbers, and times are numbers if they are written as such."""
        body, parser, roles = Body(self.grid, self.layout), RatingParser(self.decimal), self.layout.roles
        place, left = roles.places.get("rating"), len(self.lines)

        def columns_of(block: Block) -> list[pa.Array]:
            ratings = [] if place is None else [_as_numbers(parser, block, roles, partial(body.where, block))]
            return (
                [*block.columns[:place], *ratings, *block.columns[place + 1 :]]
                if place is not None
                else block.columns
            )

        blocks = map(columns_of, body)
        for parts in ([each] for each in blocks) if self.grid.has_fixed_types else [list(blocks)]:
            names = self.grid.names or self.layout.names
            shown = [at for at in range(len(names)) if at not in self._hidden]
            # A key that first comes in a late record is a column that the early blocks lack.
            columns = [
                unified([each[at] if at < len(each) else pa.nulls(len(each[0])) for each in parts])
                for at in shown
            ]
            if "timestamp" in self.roles and not self.grid.has_fixed_types:
                columns[self.roles["timestamp"]] = _numbers_if_possible(columns[self.roles["timestamp"]])
            yield (table := pa.Table.from_arrays(columns, [names[at] for at in shown])[:left])
            left -= len(table)

    def _read(self, places: Sequence[int], rows: Ints | None) -> list[pa.Array]:
        rising, parts, done = None if rows is None else np.unique(rows), [], 0
        for block in Body(self.grid, self.layout, [*dict.fromkeys([*self.layout.roles.used, *places])]):
            start, done = done, done + len(block.lines)
            here = None if rising is None else rising[(rising >= start) & (rising < done)] - start
            parts.append(
                [block.columns[at] if here is None else _sampled(block.columns[at], here) for at in places]
            )
            if rising is not None and done > rising[-1]:
                break
        columns = list(map(unified, zip(*parts, strict=True)))
        return (
            columns
            if rising is None or rows is None
            else [each.take(np.searchsorted(rising, rows)) for each in columns]
        )

    @property
    def _hidden(self) -> set[int]:
        """Keys within other columns, which become columns of their own only if they have a role."""
        return set(self.grid.nested) - set(self.layout.roles.used)


def _sampled(column: pa.Array, rows: Ints) -> pa.Array:
    some = column.take(rows)
    return shortened(some) if some.type in (pa.string(), pa.large_string()) else some


def _as_numbers(parser: RatingParser, block: Block, roles: Roles, where: Callable[[int], str]) -> pa.Array:
    """Other events' values stay too, as far as they are numbers."""
    values = parser.parse(rating_cells(block.columns.__getitem__, roles), where)
    if roles.event is not None:
        texts = as_text(block.columns[roles.places["rating"]]).to_pandas()
        values = np.where(np.isnan(values), pd.to_numeric(texts, errors="coerce"), values)
    return pa.array(values, from_pandas=True)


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
