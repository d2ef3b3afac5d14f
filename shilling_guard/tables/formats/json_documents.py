"""A JSON document: a list of records, alone or in an envelope, or a table as pandas writes one."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from shilling_guard.core.arrays import Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.cells import text_array, typed_array
from shilling_guard.tables.formats.grid import Block, Grid, Patch, head_of
from shilling_guard.tables.formats.json_records import JsonLines, first_content
from shilling_guard.tables.formats.json_values import (
    Keys,
    Span,
    is_literal,
    nested_keys,
    parse,
    parts_of,
    unwrapped,
)
from shilling_guard.tables.formats.text import Text
from shilling_guard.tables.messages import listed, shown
from shilling_guard.tables.names import roles_named

_BATCH = 50_000
_FENCES = re.compile(r"^[ \t]*(?:```|//|#).*", re.MULTILINE)


class _Placed(NamedTuple):
    span: Span
    run: int  # the same for the records of one list


def open_json(text: Text, lines: list[str], member: str | None) -> Grid | None:
    """None if these first lines are no JSON."""
    first = first_content(lines)
    if not re.match(r"""\s*(\{\s*(u?["']|\}|$)|\[\s*([{[\]]|$))""", first):
        return None
    try:
        record = parse(first.strip().removesuffix(","))
    except ValueError:
        record = None
    is_cut = record is None and first.rstrip().endswith("}")  # A broken line gets a better message so.
    if is_cut or (isinstance(record, dict) and member is None and _is_record(record)):
        return JsonLines(text)
    whole = b"".join(text.blocks()).decode()
    # Comments and code fences become blanks, so that every record keeps its place.
    content = _FENCES.sub(lambda found: " " * len(found[0]), whole)
    try:
        tops = list(parts_of(content, -1, is_literal(content)))
        if len(tops) == 1 and _may_be_table(content, tops[0]):
            table = parse(content[tops[0].start : tops[0].end])
            if (cells := _table_cells(table)) is not None:
                return JsonTable(text, whole, table, *cells)
        return JsonDocument(text, whole, _records_in(content, tops, member, text.source.name))
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        at = getattr(error, "pos", 0)
        line, near = whole.count("\n", 0, at) + 1, whole[max(at - 20, whole.rfind("\n", 0, at) + 1) : at + 41]
        raise InputError(
            f"{text.source.name}, line {line}: the JSON breaks off at {shown(near)}. "
            "Correct it, or export it again."
        ) from None


class JsonDocument(JsonLines):
    """All but the records that change is written back byte for byte."""

    kind, unit = "a JSON array", "record"
    suffixes: tuple[str, ...] = (".json",)

    def __init__(self, text: Text, whole: str, placed: list[_Placed]) -> None:
        self._whole, self._placed = whole, placed
        super().__init__(text)
        self.n_lines = len(placed)

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        new = {
            line: record
            for raw, lines in self._patched(patch)
            for line, record in zip(lines.tolist(), raw.to_pylist(), strict=True)
        }
        write, whole, done = self.text.writer(out), self._whole, 0
        for _, run in groupby(enumerate(self._placed, 1), key=lambda numbered: numbered[1].run):
            spans = [(line, placed.span) for line, placed in run]
            pieces, gap = [whole[done : spans[0][1].opens]], ""
            for (line, span), (_, following) in zip(spans, [*spans[1:], spans[-1]], strict=True):
                if line in new:
                    pieces += gap, whole[span.opens : span.start], new[line]
                    gap = whole[span.end : following.opens]
            write("".join(pieces).encode())
            done = spans[-1][1].end
        write(whole[done:].encode())

    def _records(self) -> Iterator[tuple[pa.Array, Ints]]:
        for first in range(0, len(self._placed), _BATCH):
            raw = pa.array(
                [self._whole[span.start : span.end] for span, _ in self._placed[first : first + _BATCH]]
            )
            yield raw, first + 1 + np.arange(len(raw))


class JsonTable:
    """Columns of values, or rows of them: pandas' orients "columns", "split" and "values"."""

    kind, unit = "a JSON table", "row"
    suffixes: tuple[str, ...] = (".json",)
    nested: Sequence[int] = ()

    def __init__(
        self, text: Text, whole: str, table: Any, names: list[str] | None, columns: list[list[Any]]
    ) -> None:
        self.text, self.name, self.warnings, self._whole, self._table = (
            text,
            text.source.name,
            text.warnings,
            whole,
            table,
        )
        self.names = None if names is None else text_array(names).to_pylist()
        self._columns, self.n_lines = list(map(typed_array, columns)), len(columns[0])
        self.head = head_of(self._columns)

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        yield Block(
            [*self._columns, *[pa.nulls(self.n_lines)] * (width - len(self._columns))],
            1 + np.arange(self.n_lines),
        )

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        if patch.dropped_columns:
            raise InputError(f"Cannot remove columns from {self.name}. Write CSV or Parquet instead.")
        whole = self._whole
        if len(patch.lines) + len(patch.dropped_lines):
            indent = re.match(r"\s*.\r?\n( +)", whole)
            separators = None if indent or ", " in whole[:200] else (",", ":")
            table = self._patched(patch)
            whole = json.dumps(table, indent=indent and len(indent[1]), separators=separators, default=str)
        self.text.writer(out)(whole.encode())

    def _patched(self, patch: Patch) -> Any:
        cells = _table_cells(self._table)
        assert cells is not None
        columns, table = cells[1], self._table
        texts = patch.style.spell(patch.values).to_pylist()
        for line, place, value, text in zip(
            patch.lines, patch.columns, patch.values.tolist(), texts, strict=True
        ):
            columns[place][line - 1] = _in_place_of(columns[place][line - 1], value, text)
        kept = np.setdiff1d(np.arange(self.n_lines), patch.dropped_lines - 1).tolist()
        if isinstance(table, list) or "data" in table:
            rows = [[column[row] for column in columns] for row in kept]
            if isinstance(table, list):
                return rows
            index = {"index": [table["index"][row] for row in kept]} if "index" in table else {}
            return table | index | {"data": rows}
        labels = list(next(iter(table.values())))
        return {
            name: [new[row] for row in kept]
            if isinstance(old, list)
            else {labels[row]: new[row] for row in kept}
            for (name, old), new in zip(table.items(), columns, strict=True)
        }


def _in_place_of(old: Any, value: float, text: str) -> Any:
    if isinstance(old, str):
        return text
    fits = value in (0, 1) if isinstance(old, bool) else isinstance(old, int) and value.is_integer()
    return type(old)(value) if fits else None if np.isnan(value) else value


def _fit(record: Any) -> int:
    if not isinstance(record, dict):
        return 0
    plain = [key for key, value in record.items() if not isinstance(unwrapped(value), dict | list)]
    return len(
        roles_named([*plain, *(".".join(map(str, keys)) for keys in islice(nested_keys(record), 200))])
    )


def _is_record(value: dict[Any, Any]) -> bool:
    """Whether it is one rating, and no envelope or table."""
    return (
        _table_cells(value) is None
        and all(fit <= _fit(value) for fit, _ in _lists_in(value))
        and not _is_keyed(value)
    )


def _is_keyed(value: dict[Any, Any]) -> bool:
    """Records by their row labels, as in pandas' orient "index"."""
    return len(value) > 1 and all(_fit(each) >= 2 for each in islice(value.values(), 20))


def _lists_in(value: Any, keys: Keys = ()) -> Iterator[tuple[int, Keys]]:
    """Each list of records within a value, and how well its first one fits a rating."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield _fit(value[0]), keys
    elif isinstance(value, dict) and _is_keyed(value):
        yield _fit(next(iter(value.values()))), keys
    elif isinstance(value, dict) and len(keys) < limits.NESTING:
        for key, inner in value.items():
            yield from _lists_in(inner, (*keys, key))


def _records_in(content: str, tops: list[Span], member: str | None, source: str) -> list[_Placed]:
    """The values at the top, or in a list there, are the records, or else envelopes such as pages."""
    literal = is_literal(content)
    placed = [
        _Placed(span, top.start if content[top.start] == "[" else -1)
        for top in tops
        for span in (parts_of(content, top.start, literal) if content[top.start] == "[" else [top])
    ]
    first = parse(content[placed[0].span.start : placed[0].span.end]) if placed else None
    if not isinstance(first, dict) or (member is None and _is_record(first)):
        return placed
    lists = {".".join(map(str, keys)): (fit, keys) for fit, keys in _lists_in(first)}
    best = max((fit for fit, _ in lists.values()), default=0)
    found = [name for name, (fit, _) in lists.items() if (fit == best if member is None else name == member)]
    if len(found) != 1:
        raise InputError(
            f"{source} holds the lists {listed(found or lists) or 'of no records'}. "
            "Name the ratings with --member."
        )
    spans = [span for span, _ in placed]
    for key in lists[found[0]][1]:
        objects = (span for span in spans if content[span.start] == "{")
        spans = [
            part for span in objects for part in parts_of(content, span.start, literal) if part.key == key
        ]
    return [
        _Placed(part, span.start)
        for span in spans
        if content[span.start] in "[{"
        for part in parts_of(content, span.start, literal)
    ]


def _may_be_table(content: str, top: Span) -> bool:
    return re.compile(r"\{|\[\s*\[").match(content, top.start) is not None


def _table_cells(table: Any) -> tuple[list[str] | None, list[list[Any]]] | None:
    """The names and the columns, if it is such a table."""
    names, rows = None, table
    if isinstance(table, dict):
        if not isinstance(table.get("columns"), list) or not isinstance(table.get("data"), list):
            columns = list(table.values())
            if (
                len(columns) < 2
                or not all(isinstance(each, dict | list) and each for each in columns)
                or _is_keyed(table)
            ):
                return None
            labels = [list(each) if isinstance(each, dict) else len(each) for each in columns]
            cells = [list(each.values() if isinstance(each, dict) else each) for each in columns]
            is_table = (
                all(each == labels[0] for each in labels)
                and sum(not isinstance(each[0], dict) for each in cells) > 1
            )
            return (
                (list(map(str, table)), cells)
                if is_table and (len(cells[0]) > 1 or isinstance(labels[0], int))
                else None
            )
        names, rows = list(map(str, table["columns"])), table["data"]
    if not rows or not all(
        isinstance(row, list) and row and len(row) == len(names or rows[0]) for row in rows
    ):
        return None
    return names, list(map(list, zip(*rows, strict=True)))
