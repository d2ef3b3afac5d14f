"""Delimited text: which separator it has, its rows, and writing it back byte for byte."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Ints
from shilling_guard.tables import limits
from shilling_guard.tables.cells import as_bools, joined, replaced
from shilling_guard.tables.formats.fields import SPACES, Splitter
from shilling_guard.tables.formats.grid import HEAD_ROWS, PADDING, Block, Grid, Patch, Row
from shilling_guard.tables.formats.text import Text, split_lines
from shilling_guard.tables.names import is_header, roles_named
from shilling_guard.tables.numbers import is_number

# In order of preference when two fit equally well.
_SEPARATORS = {
    "::": "'::'",
    "\t": "tab",
    ";": "semicolon",
    ",": "comma",
    "|": "'|'",
    "\x01": "Ctrl-A",
    SPACES: "space",
}
_SUFFIXES = {",": (".csv",), ";": (".csv",), "\t": (".tsv",)}
_HEAD_BYTES = 256 * 1024
_FEW_COLUMNS = 1000  # Of a wider table, only the wanted columns are built.
_SPLICED_COLUMNS = 100  # A pattern that passes more fields grows too large.


class Delimited(Grid):
    unit = "line"

    def __init__(self, text: Text, *, separator: str | None = None, skip_lines: int = 0) -> None:
        super().__init__(text.source, text.warnings)
        self.text, self.n_lines = text, text.most_lines
        lines = first_lines(text, skip_lines)
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None  # Excel's own hint.
        separator = separator or (declared[1] if declared and declared[1] not in '"\0\r' else None)
        self._splitter = Splitter(separator or _likely_separator(lines))
        self.head = [
            Row(line + skip_lines, cells)
            for line, cells in _rows(self._splitter, lines)
            if line > bool(declared)
        ]
        self.kind = f"{_SEPARATORS.get(self.separator, repr(self.separator))}-separated text"
        if not text.encoding.startswith("utf-8"):
            self.kind += f" in {text.encoding}"
        self.suffixes = _SUFFIXES.get(self.separator, ())

    @property
    def separator(self) -> str:
        return self._splitter.separator

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        rest, line = b"", 1
        for data in chain(self.text.blocks(), [b""]):
            final = not data or len(rest) > limits.LINE_BYTES
            if lines := split_lines(rest + data):
                block, used = self._splitter.block(
                    lines, line, width, wanted if width > _FEW_COLUMNS else None, final=final
                )
                rest, line = joined(lines[used:]), line + used
                yield block

    def texts(self, block: Block) -> pa.Array:
        if (width := len(block.columns)) <= _FEW_COLUMNS or block.raw is None:
            return super().texts(block)
        rows = (self._splitter.records([record], width)[0][0] for record in block.raw.to_pylist())
        return pa.array(
            chain.from_iterable(row[:width] + [""] * (width - len(row)) for row in rows), pa.string()
        )

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        write = self.text.writer(out)
        for block in self.blocks(patch.width, (patch.columns[:1] % patch.width).tolist() or [0]):
            kept, rows, cells = patch.within(block.lines)
            records = block.raw
            if patch.new_column:
                records = self._extended(block, rows, cells)
            elif patch.is_wide or cells.columns.max(initial=0) > _SPLICED_COLUMNS:
                records = self._rebuilt(block, rows, cells)
            elif len(rows):
                records = self._spliced(block, rows, cells)
            assert records is not None
            write(joined(records.filter(pa.array(kept))))

    def _extended(self, block: Block, rows: Ints, cells: Patch) -> pa.Array:
        """Put a new field after the last column. A short row is filled up first."""
        assert block.raw is not None
        named = np.flatnonzero(block.lines == cells.first_line)
        texts = [*[cells.new_column] * len(named), *cells.style.spell(cells.values).to_pylist()]
        rows, records = np.r_[named, rows], []
        for record, text in zip(block.raw.take(rows).to_pylist(), texts, strict=True):
            body = record.rstrip("\r\n\x1a")
            fields = self._splitter.records([record], cells.width)[0][0]
            gap = "\t" if self.separator == SPACES and "\t" in body else self.separator
            for _ in fields[cells.width :]:
                body = body[: body.rindex(gap)]
            field = f'"{text}"' if gap in text else text
            records.append(body + gap * max(1, 1 + cells.width - len(fields)) + field + record[len(body) :])
        return replaced(block.raw, rows, pa.array(records, pa.string()))

    def _spliced(self, block: Block, rows: Ints, cells: Patch) -> pa.Array:
        """Put new values into one column, between the very bytes that surrounded the old ones."""
        assert block.raw is not None
        column, new = int(cells.columns[0]), cells.style.spell(cells.values)
        parts = pc.extract_regex(block.raw.take(rows), self._around_field(column))
        before, old, after = parts.flatten()
        read = pc.utf8_trim(block.columns[column].take(rows), PADDING)
        if not as_bools(
            pc.equal(pc.utf8_trim(old, PADDING + '"'), read)
        ).all():  # Quotes that break the rules.
            return self._rebuilt(block, rows, cells)
        quote = pc.if_else(pc.or_(pc.starts_with(old, '"'), pc.match_substring(new, self.separator)), '"', "")
        return replaced(block.raw, rows, pc.binary_join_element_wise(before, quote, new, quote, after, ""))

    def _around_field(self, column: int) -> str:
        gap = r"[ \t]+" if self.separator == SPACES else _literal(self.separator)
        start = r"\x{FEFF}?[ \t]*" if self.separator == SPACES else r"\x{FEFF}?"
        quoted = r'(?: *"(?:[^"]|"")*")?' if self._splitter.has_quotes else ""
        return (
            rf"(?s)^(?P<before>{start}(?:{quoted}.*?{gap}){{{column}}} *)"
            rf'(?P<old>"[^"]*"|[^"\r\n]*?)(?P<after>[ \t]*?(?:[\r\n]|{gap}|$).*)$'
        )

    def _rebuilt(self, block: Block, rows: Ints, cells: Patch) -> pa.Array:
        """Join the fields of each row that changes anew."""
        assert block.raw is not None
        touched = (
            np.flatnonzero(block.lines >= cells.first_line) if cells.dropped_columns else np.unique(rows)
        )
        table = np.full((len(touched), cells.width), "", dtype=object)
        for row, record in zip(table, block.raw.take(touched).to_pylist(), strict=True):
            fields = self._splitter.records([record], cells.width)[0][0][: cells.width]
            row[: len(fields)] = fields
        table[np.searchsorted(touched, rows), cells.columns] = cells.style.spell(cells.values).to_pylist()
        table = np.delete(table, cells.dropped_columns, axis=1)
        records = [
            self._join(fields.tolist(), old)
            for fields, old in zip(table, block.raw.take(touched).to_pylist(), strict=True)
        ]
        return replaced(block.raw, touched, pa.array(records, pa.string()))

    def _join(self, fields: Sequence[str], old: str) -> str:
        body = old.rstrip("\r\n")
        if not body.strip(PADDING):
            return old
        risky = re.compile(
            rf'["\r\n]|{re.escape(self.separator)}' + ("|^$" if self.separator == SPACES else "")
        )

        def written(field: str) -> str:
            quoted = '"' + field.replace('"', '""') + '"'
            was_quoted = '"' in body and field != "" and quoted in body
            return quoted if self._splitter.has_quotes and (was_quoted or risky.search(field)) else field

        return self.separator.join(map(written, fields)) + old[len(body) :]


class Netflix(Delimited):
    """The Netflix Prize layout: a line `item:`, then that item's lines of user, rating and date."""

    def __init__(self, text: Text, *, separator: str | None = None, skip_lines: int = 0) -> None:
        super().__init__(text, separator=separator or ",", skip_lines=skip_lines)
        self.kind, self.suffixes = "Netflix Prize text", ()
        self.head = [Row(line, [cells[0], "item", *cells[1:]]) for line, cells in self.head if len(cells) > 1]
        self.names = ["user", "item", "rating", "timestamp"][: len(self.head[0].cells)]

    @staticmethod
    def fits(lines: list[str]) -> bool:
        filled = [line.strip() for line in lines if line.strip() and not line.startswith("```")]
        ratings = [line.split(",") for line in filled if not line.endswith(":")][:1]
        if not (ratings and re.fullmatch(r"[^,;\t ]+:", filled[0]) and len(ratings[0]) in (2, 3)):
            return False
        # A title such as "Ratings:" above user,item,rating is not an item.
        return is_number(ratings[0][1].strip()) and not any(
            is_number(cell.strip()) for cell in ratings[0][2:]
        )

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        item = pa.array([""])
        for block in super().blocks(width - 1):
            assert block.sizes is not None
            first = pc.utf8_trim(block.columns[0], PADDING)
            opens = (block.sizes == 1) & as_bools(pc.ends_with(first, ":"))
            items = pa.concat_arrays([item, pc.utf8_slice_codeunits(first.filter(pa.array(opens)), 0, -1)])
            item = items[-1:]
            holds_text = pc.or_(pc.not_equal(first, ""), pc.not_equal(block.columns[1], ""))
            column = pc.if_else(pc.and_(holds_text, block.sizes > 1), items.take(np.cumsum(opens)), "")
            columns = [block.columns[0], column, *block.columns[1:]]
            yield Block(columns, block.lines, block.sizes + 1, block.raw).only(~opens)

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        plain = Delimited(self.text, separator=self.separator)
        plain.rewrite(out, replace(patch, width=patch.width - 1, columns=patch.columns - 1))


def first_lines(text: Text, skip: int = 0) -> list[str]:
    """Enough lines to tell the layout by."""
    lines: list[str] = []
    size = 0
    every = (line.as_py() for block in text.blocks() for line in split_lines(block))
    for line in islice(every, skip, skip + 10 * HEAD_ROWS):
        lines.append(line)
        size += len(line)
        if size > _HEAD_BYTES and len(lines) > 5:
            break
    return lines


def _rows(splitter: Splitter, lines: list[str]) -> list[Row]:
    records, starts = splitter.records(lines)
    rows = (
        Row(start + 1, [cell.strip(PADDING) for cell in cells])
        for start, cells in zip(starts, records, strict=False)
    )
    return list(islice((row for row in rows if any(row.cells)), HEAD_ROWS))


def _likely_separator(lines: list[str]) -> str:
    sample = "".join(lines)
    present = [mark for mark in _SEPARATORS if mark in sample or (mark == SPACES and "\t" in sample)]
    fits = {mark: _fit(mark, lines) for mark in present}
    # Sentences have spaces and commas too, but not the same number on each line.
    return max(
        (mark for mark, fit in fits.items() if any(fit[:2]) or fit[3] > 0.4),
        key=fits.__getitem__,
        default="\t",
    )


def _fit(separator: str, lines: list[str]) -> tuple[bool, bool, bool, float]:
    """How well a separator explains the lines. Larger is better."""
    rows = [row.cells for row in _rows(Splitter(separator), lines)]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return False, False, False, 0.0
    width, count = widths.most_common(1)[0]
    body = [cells for cells in rows if len(cells) == width]
    share = count / len(rows)
    numbers = sum(any(map(is_number, cells[2:])) for cells in body)
    others = [mark for mark in _SEPARATORS if mark not in (separator, SPACES)]
    clean_ids = sum(not any(mark in "".join(cells[:2]) for mark in others) for cells in body)
    rated = numbers >= count / 2 and share >= 0.3
    named = any(is_header(cells) and abs(len(cells) - width) <= 1 for cells in rows) and share >= 0.3
    named |= share >= 0.9 and len(rows[0]) == width and len(roles_named(rows[0])) > 1
    return named, rated, rated and clean_ids > count / 2, share


def _literal(text: str) -> str:
    return "".join(rf"\x{{{ord(char):X}}}" for char in text)
