"""Work out from a file's first rows where its table starts and how it is laid out."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.formats.grid import Grid, Row
from shilling_guard.tables.meaning.records import Roles
from shilling_guard.tables.meaning.roles import find_roles, is_counter
from shilling_guard.tables.meaning.sample import SAMPLE_ROWS, shortened
from shilling_guard.tables.meaning.wide_layout import Wide, find_wide
from shilling_guard.tables.names import has_name, is_header, meaning_of, role_of
from shilling_guard.tables.numbers import MISSING, is_number
from shilling_guard.tables.options import ReadOptions

_MOST_SAMPLED_BLOCKS = 3


@dataclass(frozen=True)
class Layout:
    names: list[str]  # One a column. Without a header: its role, or "column 5".
    header: Row | None
    titles: list[Row]  # What stands above the table.
    start: int  # The first line that may hold ratings.
    roles: Roles  # Empty for a wide sheet.
    wide: Wide | None
    warnings: list[str]

    @property
    def width(self) -> int:
        return len(self.names)


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    titles, header, body = _split_head(grid, options)
    if not body:
        raise no_ratings(grid.name)
    width = len(header.cells) if header else _usual_width(body)
    if width > limits.COLUMNS:
        raise InputError(
            f"{grid.name}, {grid.unit} {(header or body[0]).line}: {width:,} columns are past the limit of "
            f"{limits.COLUMNS:,}. Export the table with one rating a row."
        )
    if header and _lacks_row_names(header, body):
        header, width = Row(header.line, ["", *header.cells]), width + 1
    start = min(body[0].line, header.line + 1) if header else body[0].line

    # Among a wide sheet's many item names, one may be "Hotel" or "Game".
    is_long = header and is_header(header.cells) and (width < 9 or any(map(_names_ratings, header.cells)))
    if options.orientation is not None or (options.columns is None and not is_long):
        # The header of a wide sheet may be all numbers, and so look like one more row.
        may_be_header = header is None and options.header is None and len(body) > 1
        for top, rows in [(body[0], body[1:])] * may_be_header + [(header, body)]:
            if wide := find_wide(top, rows, options, source=grid.name, sure_of_header=top is header):
                names = top.cells if top else [f"column {place + 1}" for place in range(width)]
                return Layout(
                    names, top, titles, top.line + 1 if top else start, Roles(), wide, wide.warnings
                )

    names = header.cells if header else [f"column {place + 1}" for place in range(width)]
    sample = partial(_sample, grid, width, body, header)
    roles = find_roles(names, options.columns, sample, named=header is not None, source=grid.name)
    warnings = list(roles.warnings)
    if header is None:
        role_at = {place: role for role, place in roles.places.items()}
        names = [role_at.get(place, name) for place, name in enumerate(names)]
    elif header.line > start:
        warnings.append(
            f"{grid.name}, {grid.unit} {header.line}: the rows above this header look like ratings and were "
            "read as such. If they are a title, pass over them with --skip-lines."
        )
    return Layout(names, header, titles, start, roles, None, warnings)


def no_ratings(source: str) -> InputError:
    return InputError(
        f"{source} has no ratings. Check the export: each row needs a user, an item and a rating."
    )


def _names_ratings(cell: str) -> bool:
    name = meaning_of(cell)
    return name is not None and name.role == "rating" and not (name.weak and name.compound)


def _sample(
    grid: Grid, width: int, body: list[Row], header: Row | None, places: list[int]
) -> Callable[[int], pa.Array]:
    """The first rows that have all their fields; or, if none has, the head's."""
    parts, count = [], 0
    for block in grid.blocks(width, places):
        whole = block.lines > (max(header.line, body[0].line - 1) if header else body[0].line - 1)
        rows = np.flatnonzero(whole if block.sizes is None else whole & (block.sizes == width))
        parts.append({at: shortened(block.columns[at].take(rows[: SAMPLE_ROWS - count])) for at in places})
        if (count := count + len(rows)) >= SAMPLE_ROWS or len(parts) > _MOST_SAMPLED_BLOCKS:
            break
    if not count:
        return lambda place: pa.array([row.cells[place] if place < len(row.cells) else "" for row in body])
    return lambda place: pa.concat_arrays([part[place] for part in parts])


def _split_head(grid: Grid, options: ReadOptions) -> tuple[list[Row], Row | None, list[Row]]:
    """The titles, the header and the first rows of the table."""
    head = grid.head
    if grid.names is not None:
        return [], Row(0, grid.names), head
    stated = (
        [name for name in options.columns.values() if name] if isinstance(options.columns, Mapping) else []
    )
    stated = [name for name in stated if not str(name).isdecimal()]
    for place, row in enumerate(head if options.header is not False else []):
        if is_header(row.cells) or (stated and all(has_name(row.cells, name) for name in stated)):
            first = next((at for at in range(place) if _fits_under(head[at].cells, row.cells)), place)
            return head[:first], row, head[first:place] + head[place + 1 :]
    width = _usual_width(head)
    count = 0
    while count < len(head) - 1 and width > 1 and _is_title(head[count], head[count + 1], width):
        count += 1
    titles, rows = head[:count], head[count:]
    if rows and (_looks_like_header(rows[0].cells, rows[1:]) if options.header is None else options.header):
        return titles, rows[0], rows[1:]
    return titles, None, rows


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def _fits_under(cells: list[str], names: list[str]) -> bool:
    """Whether a row above the header is a rating, as when a file was sorted with its header."""
    values = {role_of(name): cell for name, cell in zip(names, cells, strict=False)}
    if len(cells) != len(names) or not (values.get("user") and values.get("item")):
        return False
    return is_number(values["rating"]) if "rating" in values else all(cells) and not cells[0].endswith(":")


def _is_title(row: Row, following: Row, width: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    if all(map(is_number, filled)):
        return False
    is_short = len(filled) < min(3, width)
    is_remark = filled[0].startswith(("#", "%", "//")) or filled[0].endswith(":")
    stands_apart = following.line > row.line + 1 and len(filled) < width and not is_number(filled[-1])
    names_groups = not any(map(is_number, filled)) and len(filled) + 2 <= sum(map(bool, following.cells))
    return (
        len(filled) == 1
        or stands_apart
        or names_groups
        or (is_remark and (is_short or len(row.cells) != width))
    )


def _looks_like_header(cells: list[str], below: list[Row]) -> bool:
    if len(cells) > 3 and [cell for cell in cells if cell] == [
        str(place) for place in range(len(cells) - (not cells[0]))
    ]:
        return True  # What pandas writes for columns with no names.
    if any(map(is_number, cells)):
        return not below and role_of(cells[0], surely=True) == "user"
    if sum(role_of(cell, surely=True) is not None for cell in cells[:500]) > (len(cells) < 3):
        return True
    if any(
        row.cells[place : place + 1] == [cell]
        for row in below
        for place, cell in enumerate(cells[:2])
        if cell
    ):
        return False  # An id that comes again.
    return any(
        cell.lower() not in MISSING
        and any(is_number(row.cells[place]) for row in below if place < len(row.cells))
        for place, cell in enumerate(cells[:50])
    )


def _lacks_row_names(header: Row, body: list[Row]) -> bool:
    """R's write.table gives its column of row numbers no name."""
    longer = all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in body)
    return longer and is_counter([row.cells[0] for row in body])
