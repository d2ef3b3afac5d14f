"""Small files that go with a rating table: the items' names, lists of accounts, and earlier results."""

import re
from collections.abc import Sequence
from typing import Any

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.formats.delimited import Delimited, first_lines
from shilling_guard.tables.formats.grid import PADDING, Grid
from shilling_guard.tables.formats.opening import open_grid
from shilling_guard.tables.messages import shown
from shilling_guard.tables.names import has_name, role_of
from shilling_guard.tables.numbers import is_number
from shilling_guard.tables.remedies import reading_side_file

_ACCOUNTS_ROW = re.compile(
    r'(?:"(?P<quoted>(?:[^"]|"")*)"|(?P<plain>.*?))(?P<mark>[,;\t])"?\d[\d.,e+-]*"?(?P=mark)"?(?P<flagged>true|false)\b',
    re.IGNORECASE,
)
_VERDICT_COLUMNS = ("decision", "flagged", "label")
_FAKE, _GENUINE = ("fake", "true", "1", "yes", "wahr"), ("genuine", "false", "0", "no", "falsch")
_ID_COLUMNS = ("parent_asin", "item_id", "id")
_NAME_COLUMNS = (
    "title",
    "name",
    "movie_title",
    "book_title",
    "item_name",
    "product_name",
    "product_title",
    "label",
)


@reading_side_file()
def read_item_names(path: Any) -> dict[str, str]:
    """Item ids to names, from columns that a header names so, or else from the first two."""
    grid = open_grid(path)
    if isinstance(grid, Delimited):
        grid = max(_readings(grid), key=_starts_with_ids)
    width = len(names := _names(grid))
    if width < 2:
        raise InputError(f"{grid.name} has no item names. Give a file with an id and a name on each line.")
    label = next((at for word in _NAME_COLUMNS for at in range(width) if has_name([names[at]], word)), None)
    keys = [at for word in _ID_COLUMNS for at in range(width) if has_name([names[at]], word)]
    keys += [at for at in range(width) if role_of(names[at]) == "item" and at != label]
    has_header = grid.names is None and bool(keys or (label is not None and not is_number(names[0])))
    key = keys[0] if keys else int(label == 0)
    if label is None:
        later = [at for at in range(width) if at != key]
        worded = [
            at for at in later if any(_is_word(row.cells[at : at + 1]) for row in grid.head[has_header:])
        ]
        label = (worded or later)[0]
    ids, labels = _cells(grid, width, [key, label], has_header=has_header)[1]
    return {item.strip(PADDING): name.strip() for item, name in zip(ids, labels, strict=True) if name.strip()}


@reading_side_file()
def read_accounts(path: Any, *, to_drop: bool) -> list[str]:
    """One id a line, or a table with a user column. If the table says who is fake, that is honoured."""
    grid = open_grid(path)
    names = _names(grid)
    place = next((at for at, name in enumerate(names) if role_of(name, surely=True) == "user"), None)
    if isinstance(grid, Delimited) and any(map(_ACCOUNTS_ROW.match, first_lines(grid.text)[:1])):
        place = None  # A word of its reason is no heading.
    if isinstance(grid, Delimited) and (place is None or len(names) == 1):
        lines = _cells(Delimited(grid.text, separator="\x1e"), 1, [0], has_header=place is not None)[1][0]
        column, rows = "flagged", list(map(_account_in, lines))  # A line is an id, spaces and commas too.
    else:
        plain = [name.strip().lower() for name in names]
        column = next((name for name in _VERDICT_COLUMNS if name in plain), "")
        places = [place or 0, *([plain.index(column)] if column else [])]
        ids, *marks = _cells(grid, max(1, len(names)), places, has_header=place is not None)[1]
        rows = list(zip(map(unguarded, ids), marks[0] if marks else [None] * len(ids), strict=True))
    rows = [(user, mark and mark.strip().lower()) for user, mark in rows if user.strip(PADDING)]
    for mark in {mark for _, mark in rows} - {*_FAKE, *_GENUINE, "", None}:
        raise InputError(
            f"{grid.name}: {shown(mark)} in the column {column} says neither fake nor genuine. Correct it."
        )
    if to_drop or column == "decision":
        return [user for user, mark in rows if mark is None or mark in (_FAKE if to_drop else _GENUINE)]
    if {mark in _FAKE for _, mark in rows if mark} == {True, False}:
        raise InputError(
            f"{grid.name} lists both accounts that are {column} and others, so it is not clear whom to keep. "
            "Leave only the rows of those to keep, or give their ids alone."
        )
    return [user for user, _ in rows]


@reading_side_file()
def read_table(path: Any, wanted: Sequence[str]) -> tuple[str, list[str], dict[str, list[str]]]:
    """The file's name and each row's place, for messages; and as text, the wanted columns that it has."""
    grid = open_grid(path)
    plain = [name.strip().lower() for name in _names(grid)]
    found = [name for name in wanted if name in plain]
    lines, columns = (
        _cells(grid, len(plain), list(map(plain.index, found)), has_header=True) if found else ([], [])
    )
    return (
        grid.name,
        [f"{grid.name}, {grid.unit} {line}" for line in lines],
        dict(zip(found, columns, strict=True)),
    )


def _names(grid: Grid) -> list[str]:
    return grid.names or (grid.head[0].cells if grid.head else [])


def _cells(
    grid: Grid, width: int, places: list[int], *, has_header: bool
) -> tuple[list[int], list[list[str]]]:
    start = grid.head[0].line if has_header and grid.names is None else 0
    blocks = [block.only(block.lines > start) for block in grid.blocks(width, places)]
    columns = [[text for block in blocks for text in as_text(block.columns[at]).to_pylist()] for at in places]
    return [line for block in blocks for line in block.lines.tolist()], columns


def _account_in(line: str) -> tuple[str, str | None]:
    """The whole line, unless it is a row of accounts.csv, as an editor or a spreadsheet copies one."""
    if (row := _ACCOUNTS_ROW.match(line)) is None:
        return line.strip(PADDING), None
    return unguarded(row["plain"] if row["quoted"] is None else row["quoted"].replace('""', '"')), row[
        "flagged"
    ]


def unguarded(text: str) -> str:
    """accounts.csv puts an apostrophe before an id that looks like a formula."""
    return re.sub(r"^'(?=\s*[=+@-])", "", text)


def _readings(grid: Delimited) -> list[Delimited]:
    """Titles are full of spaces, commas and bars, so the separator that suits ratings may not suit here."""
    return [Delimited(grid.text, separator=mark) for mark in ("::", "\t", "|", ";", ",")] + [grid]


def _starts_with_ids(grid: Grid) -> int:
    return sum(
        len(row.cells) > 1 and not any(mark in row.cells[0] for mark in ",;|\t") and "::" not in row.cells[0]
        for row in grid.head
    )


def _is_word(cells: list[str]) -> bool:
    return any(cell and cell != "NULL" and not is_number(cell) for cell in cells)
