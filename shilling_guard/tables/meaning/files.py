"""A file's rows as records."""

import unicodedata
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.memory import release_memory
from shilling_guard.tables import limits
from shilling_guard.tables.cells import as_bools, as_text, from_pandas, replaced
from shilling_guard.tables.formats.grid import Grid
from shilling_guard.tables.formats.opening import open_grid
from shilling_guard.tables.meaning.body import Body
from shilling_guard.tables.meaning.event_types import rating_cells
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.meaning.layout import Layout, find_layout, no_ratings
from shilling_guard.tables.meaning.records import Coded, IdCoder, Records
from shilling_guard.tables.meaning.times import TimeParser
from shilling_guard.tables.meaning.wide import read_wide
from shilling_guard.tables.messages import shown
from shilling_guard.tables.names import TOTAL, has_name
from shilling_guard.tables.numbers import RatingParser
from shilling_guard.tables.options import ReadOptions


def read_file(given: Any, options: ReadOptions) -> Records:
    grid = open_grid(given, options)
    if grid.n_lines > limits.ROWS:
        raise InputError(
            f"{grid.name} has more than {limits.ROWS:,} rows, which is the limit. Split it by user."
        )
    layout = find_layout(grid, options)
    records = (read_wide if layout.wide else _read_long)(grid, layout, options)
    records.is_file = True
    records.warnings[:0] = [*grid.warnings, *layout.warnings]
    records.warnings += _near_twins(grid.name, records.user.ids) + _near_twins(grid.name, records.item.ids)
    release_memory(len(records.user.codes))
    return records


def _read_long(grid: Grid, layout: Layout, options: ReadOptions) -> Records:
    roles, body = layout.roles.places, Body(grid, layout, layout.roles.used)
    ratings, times = RatingParser(options.decimal), TimeParser(options.time_format)
    users, items = IdCoder(grid.n_lines), IdCoder(grid.n_lines)
    lines, values, count = np.empty(grid.n_lines, np.int32), np.empty(grid.n_lines), 0
    for block in body:
        where, part = partial(body.where, block), slice(count, count + len(block.lines))
        users.add(block.columns[roles["user"]])
        items.add(block.columns[roles["item"]])
        lines[part], count = block.lines, part.stop
        if "rating" in roles:
            values[part] = ratings.parse(rating_cells(block.columns.__getitem__, layout.roles), where)
        if "timestamp" in roles:
            times.add(block.columns[roles["timestamp"]], where)
    if not count:
        raise no_ratings(grid.name)
    user, item = users.finish(), items.finish()
    rating = values[:count] if "rating" in roles else None
    time = times.finish() if "timestamp" in roles else None
    rows = slice(-1 if rating is not None and _ends_in_total(user, item, rating) else None)
    body.skipped["total"] += rows.stop is not None

    origin = FileOrigin(grid, layout, _compact(lines[:count][rows]), ratings.style, options.decimal)
    return Records(
        user.only(rows),
        item.only(rows).without_blanks(),
        None if rating is None else rating[rows],
        None if time is None else time[rows],
        origin,
        origin.where,
        grid.name,
        grid.kind,
        {role: (layout.header and layout.names[at]) or f"column {at + 1}" for role, at in roles.items()},
        layout.roles,
        zero_is_unrated=has_name(layout.names, "Book-Rating") and has_name(layout.names, "ISBN"),
        skipped=dict(body.skipped),
        warnings=body.warnings + ratings.warnings + times.warnings,
    )


def _compact(lines: Ints) -> Ints | range:
    """Most files have no line that is passed over."""
    return range(lines[0], lines[-1] + 1) if (np.diff(lines) == 1).all() else lines


def _ends_in_total(user: Coded, item: Coded, rating: Floats) -> bool:
    """A last row named "Total" that adds up the others, with a sum of ids where the other id would be."""
    if len(rating) < 3 or not any(TOTAL.fullmatch(ids.values(slice(-1, None))[0]) for ids in (user, item)):
        return False
    others = np.nan_to_num(rating[:-1])
    return bool(np.isclose(rating[-1], others.sum()) and rating[-1] > 2 * np.abs(others).max())


def _near_twins(source: str, ids: pd.Index) -> list[str]:
    """Ids stay as written, even if two look the same. That deserves a warning."""
    texts = as_text(from_pandas(ids))
    plain = pc.utf8_trim(texts, " \t\0\N{NO-BREAK SPACE}")
    accented = np.flatnonzero(as_bools(pc.match_substring_regex(plain, r"\p{Mn}")))
    composed = [unicodedata.normalize("NFC", text) for text in plain.take(accented).to_pylist()]
    plain = replaced(plain, accented, pa.array(composed, pa.string()))
    differs = pc.not_equal(texts, plain)
    if not pc.any(differs).as_py():
        return []
    return [
        f"{source}: the id {shown(text)} differs from another only in spaces or in how its accents are "
        "stored, and the two count as different. If they are one, write them alike."
        for text in texts.filter(pc.and_(differs, pc.is_in(plain, texts)))[:1].to_pylist()
    ]
