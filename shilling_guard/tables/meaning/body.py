"""The rows of a file that hold data, with the others counted and set aside."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Bools
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_bools, as_text, replaced
from shilling_guard.tables.formats.delimited import Delimited
from shilling_guard.tables.formats.grid import PADDING, Block, Grid
from shilling_guard.tables.meaning.layout import Layout
from shilling_guard.tables.messages import counted, shown
from shilling_guard.tables.names import TOTAL

# Code fences, comments, the rules of a drawn table, and the footers of SQL shells.
_REMARK = re.compile(r"(```|#|//).*|[-+=:|]{3,}|\(?\d+ rows?( affected| selected)?[).]?", re.IGNORECASE)


class Body:
    """Iterate for the blocks. Their id columns are text."""

    def __init__(self, grid: Grid, layout: Layout, wanted: Sequence[int] | None = None) -> None:
        self._grid, self._layout, self._wanted = grid, layout, wanted
        self._ids: dict[str, int] = {
            role: place for role, place in layout.roles.places.items() if role in ("user", "item")
        }
        if layout.wide and layout.wide.id_column is not None:
            self._ids = {layout.wide.orientation[:4]: layout.wide.id_column}
        self._used = list(layout.roles.places.values()) or list(range(layout.width))
        if layout.wide and isinstance(grid, Delimited):  # Its cells come from `texts`.
            self._wanted = list(self._ids.values()) or [0]
        self.skipped = Counter({"title": len(layout.titles)})
        self._padded: list[str] = []

    @property
    def warnings(self) -> list[str]:
        return self._padded[:1]

    def __iter__(self) -> Iterator[Block]:
        for whole in self._grid.blocks(self._layout.width, self._wanted):
            block = whole.only(whole.lines >= self._layout.start)
            columns = list(block.columns)
            for place in self._ids.values():
                columns[place] = self._id_column(block, place)
            block = replace(block, columns=columns)
            block = block.only(self._holds_data(block))
            if len(block.lines):
                yield block

    def where(self, block: Block, row: int) -> str:
        return f"{self._grid.name}, {self._grid.unit} {block.lines[row]}"

    def _id_column(self, block: Block, place: int) -> pa.Array:
        """In delimited text, spaces around an id are padding unless they stand inside quotes."""
        ids = as_text(block.columns[place])
        if block.raw is None:
            return ids
        trimmed = pc.utf8_trim(ids, PADDING)
        padded = pc.not_equal(pc.binary_length(trimmed), pc.binary_length(ids))
        if not pc.any(padded).as_py():
            return ids
        rows = np.flatnonzero(as_bools(pc.and_(padded, pc.match_substring(block.raw, '"'))))
        pairs = zip(ids.take(rows).to_pylist(), block.raw.take(rows).to_pylist(), strict=True)
        quoted = rows[
            np.array(['"' + text.replace('"', '""') + '"' in raw for text, raw in pairs], dtype=bool)
        ]
        loose = as_bools(pc.and_(padded, pc.not_equal(trimmed, "")))
        loose[quoted] = False
        if 0 < loose.sum() < len(loose) / 2:
            row = int(np.argmax(loose))
            self._padded.append(
                f"{self.where(block, row)}: the spaces around the id {shown(ids[row].as_py())} were taken as "
                "padding. If they belong to the id, put it in quotes."
            )
        return replaced(trimmed, quoted, ids.take(quoted))

    def _holds_data(self, block: Block) -> Bools:
        """Plain rows and empty ones are told apart in bulk. The few others are looked at one by one."""
        odd = (
            np.zeros(len(block.lines), dtype=bool)
            if block.sizes is None
            else block.sizes != self._layout.width
        )
        for place in self._ids.values():
            ids, name = block.columns[place], self._layout.names[place] if self._layout.header else ""
            odd |= as_bools(pc.is_in(ids, pa.array(["", name, name.lower(), name.upper(), name.title()])))
            odd |= as_bools(pc.or_(pc.starts_with(ids, "--"), pc.starts_with(ids, ":-")))
        if not len(odd) or (self._ids and not odd.any()):
            return ~odd
        rows = np.flatnonzero(odd) if self._ids else np.arange(len(odd))
        empty = (
            np.ones(len(rows), dtype=bool) if block.sizes is None else block.sizes[rows] <= self._layout.width
        )
        some = block.only(odd) if self._ids else block
        used = some if self._layout.wide else Block([some.columns[place] for place in self._used], some.lines)
        empty &= (
            as_bools(pc.equal(pc.utf8_trim(self._grid.texts(used), PADDING), ""))
            .reshape(len(rows), -1)
            .all(axis=1)
        )
        kept = np.ones(len(odd), dtype=bool)
        kept[rows[empty]] = False
        self.skipped["empty"] += int(empty.sum())
        if block.sizes is not None:  # A row may leave off columns that are not used.
            odd &= ~self._is_merely_short(block)
        odd &= ~self._merely_lacks_an_id(block)
        for row in np.flatnonzero(odd & kept).tolist():
            if cause := self._cause_to_skip(block, row):
                self.skipped[cause] += 1
                kept[row] = False
        return kept

    def _merely_lacks_an_id(self, block: Block) -> Bools:
        """A guest's row has no user. In an export with further columns, a review of the shop has no item."""
        layout = self._layout
        if layout.wide:
            return np.zeros(len(block.lines), dtype=bool)
        user, item = (block.columns[self._ids[role]] for role in ("user", "item"))
        no_user, no_item = (as_bools(pc.equal(ids, "")) for ids in (user, item))
        named = pc.if_else(no_user, item, user)
        remark = pc.match_substring_regex(named, rf"^(?:{TOTAL.pattern}$|#|//|```|--|:-)", ignore_case=True)
        is_export = layout.width > len(self._used)
        rated = np.ones(len(user), dtype=bool)
        if (place := layout.roles.places.get("rating")) is not None:
            rated = as_bools(pc.not_equal(as_text(block.columns[place]), ""))
        whole = block.sizes is None or (block.sizes > max(self._used)) & (block.sizes <= layout.width)
        lacking = (no_user & ~no_item) | (no_item & is_export & (~no_user | (rated & (place is not None))))
        # A row of totals or of units may have its words in any column, so the first rows get a closer look.
        return (
            whole
            & lacking
            & ~as_bools(remark)
            & ~self._opens_with_total(block)
            & ~(no_user & no_item & (block.lines <= layout.start))
        )

    def _opens_with_total(self, block: Block) -> Bools:
        return as_bools(
            pc.match_substring_regex(as_text(block.columns[0]), f"^(?:{TOTAL.pattern})$", ignore_case=True)
        )

    def _is_merely_short(self, block: Block) -> Bools:
        assert block.sizes is not None
        short = (block.sizes > max(self._used)) & (block.sizes < self._layout.width)
        for place in self._ids.values():
            short &= ~as_bools(pc.is_in(block.columns[place], pa.array(["", self._layout.names[place]])))
        return short

    def _cause_to_skip(self, block: Block, row: int) -> str | None:
        """None for a row of data. A broken one is refused."""
        layout, texts = self._layout, self._grid.texts(block.row(row))
        cells = pc.utf8_trim(texts, PADDING).to_pylist()
        filled = [cell for cell in cells if cell]
        size = layout.width if block.sizes is None else int(block.sizes[row])
        lacking = [role for role, place in self._ids.items() if not block.columns[place][row].as_py()]
        if layout.header and all(cells[at].casefold() == layout.names[at].casefold() for at in self._used):
            return "header"
        if any(filled == [cell for cell in title.cells if cell] for title in layout.titles):
            return "title"
        if lacking or size != layout.width:
            if filled and TOTAL.fullmatch(filled[0]):
                return "total"
            is_whole = size >= layout.width and len(filled) > 1
            if filled and not is_whole and _REMARK.fullmatch(" ".join(filled)):
                return "comment"
        if filled and all(re.fullmatch(r"[-+=:]{3,}", cell) for cell in filled):
            return "comment"
        is_next = layout.header and block.lines[row] == layout.header.line + 1 > 1
        if is_next and len(lacking) == len(self._ids) > 0 and not any(cell[0].isdigit() for cell in filled):
            return "header"  # A row of units.
        raw = ", ".join(cells[:size]) if block.raw is None else block.raw[row].as_py().strip()
        if size != layout.width:
            remedy = (
                "Complete or remove the line."
                if size < layout.width
                else "Put quotes around a field that holds the separator, or check --separator."
            )
            raise InputError(
                f"{self.where(block, row)}: {shown(raw)} has {counted(size, 'field')}, but the table has "
                f"{layout.width}. {remedy}"
            )
        if lacking:
            raise InputError(
                f"{self.where(block, row)}: the {lacking[0]} is empty in {shown(raw)}. "
                "Fill it in or remove the row."
            )
        return None
