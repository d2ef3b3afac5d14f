"""A wide sheet's filled cells as records."""

from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.cells import as_bools, as_text
from shilling_guard.tables.formats.grid import Block, Grid
from shilling_guard.tables.meaning.body import Body
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.meaning.layout import Layout, no_ratings
from shilling_guard.tables.meaning.records import IdCoder, Records, Triples
from shilling_guard.tables.names import TOTAL
from shilling_guard.tables.numbers import NumberStyle, RatingParser
from shilling_guard.tables.options import ReadOptions


def read_wide(grid: Grid, layout: Layout, options: ReadOptions) -> Records:
    wide = layout.wide
    assert wide is not None
    if grid.n_lines * layout.width > limits.WIDE_CELLS:
        raise InputError(
            f"{grid.name} is a wide sheet of {grid.n_lines:,} by {layout.width:,} cells, past the limit of "
            f"{limits.WIDE_CELLS:,}. Export it with one rating a row."
        )
    body, parser = Body(grid, layout), RatingParser(options.decimal)
    labels, parts, count = [], [], 0
    for block in body:
        rows, columns, values = _filled_cells(grid.texts(block), block, wide.value_columns, parser, body)
        rated = ~np.isnan(values) & ~np.isin(values, wide.gaps)
        parts.append((rows[rated] + count, block.lines[rows[rated]], columns[rated], values[rated]))
        numbers = pa.array(count + 1 + np.arange(len(block.lines)))
        labels.append(as_text(numbers if wide.id_column is None else block.columns[wide.id_column]))
        count += len(block.lines)
    if not parts:
        raise no_ratings(grid.name)
    rows, lines, columns, values = map(np.concatenate, zip(*parts, strict=True))
    body.skipped["total"] += (
        totals := len(list(takewhile(TOTAL.fullmatch, labels[-1][-5:].to_pylist()[::-1])))
    )
    end = np.searchsorted(rows, count - totals)
    rows, lines, columns, values = rows[:end], lines[:end], columns[:end], values[:end]

    first = min(wide.value_columns, default=0)
    names = layout.names if layout.header else [str(place + 1 - first) for place in range(layout.width)]
    for place in np.unique(columns):
        if not names[place]:
            raise InputError(f"{grid.name}: column {place + 1} holds ratings but has no name. Give it an id.")
    down = IdCoder(count).add(pa.concat_arrays(labels)).finish().only(rows)
    across = IdCoder(len(names)).add(pa.array(names)).finish().only(columns)
    user, item = (down, across) if wide.orientation == "users-by-items" else (across, down)

    style = NumberStyle(
        parser.style.mark, parser.style.decimals, "".join(f"{gap:g}" for gap in wide.gaps[:1])
    )
    origin = FileOrigin(grid, layout, lines, style, options.decimal, Triples(user, item, values), columns)
    sides = [
        "row number"
        if wide.id_column is None
        else (layout.header and layout.names[wide.id_column]) or f"column {wide.id_column + 1}",
        "header" if layout.header else "column number",
    ]
    return Records(
        user,
        item,
        values,
        None,
        origin,
        origin.where,
        grid.name,
        f"a wide {wide.orientation} table in {grid.kind}",
        dict(zip((wide.orientation[:4], wide.orientation[-5:-1]), sides, strict=True)),
        skipped=dict(body.skipped),
        warnings=body.warnings + parser.warnings,
    )


def _filled_cells(
    texts: pa.Array, block: Block, places: list[int], parser: RatingParser, body: Body
) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the value of each, row by row."""
    filled = as_bools(pc.not_equal(texts, "")).reshape(len(block.lines), -1)
    rows, columns = np.nonzero(filled & np.isin(np.arange(filled.shape[1]), places))
    values = parser.parse(
        texts.take(rows * filled.shape[1] + columns),
        lambda cell: f"{body.where(block, rows[cell])}, column {columns[cell] + 1}",
    )
    return rows.astype(np.int32), columns.astype(np.int32), values
