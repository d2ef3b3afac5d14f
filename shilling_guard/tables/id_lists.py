"""Small files that go with a rating table: the items' names, lists of accounts, and earlier results."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.formats.delimited import Delimited, first_lines
from shilling_guard.tables.formats.grid import PADDING, Grid
from shilling_guard.tables.formats.opening import open_grid
from shilling_guard.tables.messages import listed
from shilling_guard.tables.names import has_name, role_of
from shilling_guard.tables.numbers import is_number
from shilling_guard.tables.remedies import reading_side_file

_ACCOUNTS_ROW = re.compile(
    r'(?:"(?P<quoted>(?:[^"]|"")*)"|(?P<plain>.*?))(?P<mark>[,;\t])"?\d[\d.,e+-]*"?(?P=mark)"?(?:true|false)\b',
    re.IGNORECASE,
)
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
    names = grid.names or (grid.head[0].cells if grid.head else [])
    width = len(names)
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
    found: dict[str, str] = {}
    for block in grid.blocks(width, [key, label]):
        rows = block.only(block.lines > (grid.head[0].line if has_header else 0))
        ids, labels = (as_text(rows.columns[at]).to_pylist() for at in (key, label))
        found.update(
            (item.strip(PADDING), name.strip())
            for item, name in zip(ids, labels, strict=True)
            if name.strip()
        )
    return found


@reading_side_file()
def read_accounts(path: Any) -> list[str]:
    """One id a line, or a table whose header names a user column, such as a part of accounts.csv."""
    grid = open_grid(path)
    names = grid.names or (grid.head[0].cells if grid.head else [])
    place = next((at for at, name in enumerate(names) if role_of(name, surely=True) == "user"), None)
    if isinstance(grid, Delimited) and any(map(_ACCOUNTS_ROW.match, first_lines(grid.text)[:1])):
        place = None  # A word of its reason is no heading.
    if isinstance(grid, Delimited) and (
        place is None or len(names) == 1
    ):  # A whole line is an id, spaces and commas too.
        grid, names = Delimited(grid.text, separator="\x1e"), names[:1]
    start = grid.head[0].line if place is not None and grid.names is None else 0
    ids: list[str] = []
    for block in grid.blocks(max(1, len(names)), [place or 0]):
        ids += as_text(block.only(block.lines > start).columns[place or 0]).to_pylist()
    return [unguarded(text) if len(names) > 1 else _id_in(text) for text in ids if text.strip(PADDING)]


def read_columns(path: Any, wanted: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    """For each row of a table with these headings: its place, for messages, and then its cells as text."""
    with reading_side_file():
        grid = open_grid(path)
        names = grid.names or (grid.head[0].cells if grid.head else [])
        plain = [name.strip().lower() for name in names]
        if not set(wanted) <= set(plain):
            raise InputError(
                f"{grid.name} begins with {listed(names) or 'nothing'}. Head it {listed(wanted)}."
            )
        places, start = list(map(plain.index, wanted)), 0 if grid.names else grid.head[0].line
        for block in grid.blocks(len(names), places):
            rows = block.only(block.lines > start)
            cells = (as_text(rows.columns[at]).to_pylist() for at in places)
            yield from zip((f"{grid.name}, {grid.unit} {line}" for line in rows.lines), *cells, strict=True)


def _id_in(line: str) -> str:
    """The whole line, unless it is a row of accounts.csv, as an editor or a spreadsheet copies one."""
    if (row := _ACCOUNTS_ROW.match(line)) is None:
        return line.strip(PADDING)
    return unguarded(row["plain"] if row["quoted"] is None else row["quoted"].replace('""', '"'))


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
