"""JSON as a grid: one record a line, records anywhere in a document, or a table as pandas writes one."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, count, islice
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from shilling_guard.core.arrays import Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_bools, joined, replaced, text_array, typed_array
from shilling_guard.tables.formats import json_values
from shilling_guard.tables.formats.grid import HEAD_ROWS, Block, Grid, Patch, head_of
from shilling_guard.tables.formats.json_values import REMARK, Keys, Record, dotted, text_like, values_in
from shilling_guard.tables.formats.text import Text, split_lines
from shilling_guard.tables.messages import shown

_OPENING = re.compile(r"""\s*(\{\s*(u?["']|\}|$)|\[\s*([{[\]]|$))""")
_NOT_A_RECORD = rf"^\s*$|{REMARK}"
_FIRST_BYTES = 256 * 1024
_MOST_NESTED = 200  # keys that become columns


def open_json(text: Text, member: str | None) -> Grid | None:
    """None if the text is no JSON."""
    start = b""
    for chunk in text.chunks():
        if len(start := start + chunk) > _FIRST_BYTES:
            break
    lines = [
        line for line in start.decode().lstrip("\ufeff").split("\n") if not re.match(_NOT_A_RECORD, line)
    ]
    if not lines or not _OPENING.match(lines[0]):
        return None
    first: list[Any] = []
    with suppress(ValueError):
        for line in lines[:HEAD_ROWS]:
            first += values_in(line)
    is_flat = lines[1:] and first and isinstance(first[0], dict) and len(values_in(lines[0])) == 1
    if is_flat and not json_values.path_to_ratings(first, member, text.source.name)[0]:
        return JsonLines(text)
    whole = b"".join(text.chunks()).decode()
    try:
        values = values_in(whole)
    except ValueError as error:
        at = getattr(error, "pos", 0)
        number, near = (
            whole.count("\n", 0, at) + 1,
            whole[max(at - 20, whole.rfind("\n", 0, at) + 1) : at + 41],
        )
        raise InputError(
            f"{text.source.name}, line {number}: the JSON breaks off at {shown(near)}. "
            "Correct it, or export it again."
        ) from None
    if len(values) == 1 and (orient := _orient_of(values[0])):
        return JsonTable(text, whole, values[0], orient)
    return JsonDocument(text, whole, values, member)


class _Records(Grid):
    def __init__(self, text: Text, first: list[Record]) -> None:
        super().__init__(text.source, text.warnings)
        plain = dict.fromkeys((key,) for record in first for key in record)
        inner = dict.fromkeys(keys for record in first for keys in json_values.nested_keys(record))
        self.text, self._keys = text, list[Keys]([*plain, *islice(inner, _MOST_NESTED)])
        self.nested = range(len(plain), len(self._keys))
        self.head = head_of(self._columns(first[:HEAD_ROWS], None))

    def _columns(self, records: list[Record], wanted: Sequence[int] | None) -> list[pa.Array]:
        """With every column wanted, keys that only later records have become further columns."""
        if wanted is None:
            self._keys = [*dict.fromkeys([*self._keys, *((key,) for record in records for key in record)])]
            self.names = text_array(map(dotted, self._keys)).to_pylist()
        return [
            typed_array([json_values.value_at(record, keys) for record in records])
            if wanted is None or place in wanted
            else pa.nulls(len(records))
            for place, keys in enumerate(self._keys)
        ]

    def _change(self, record: Record, patch: Patch, place: int, number: float, text: str) -> None:
        if patch.new_column:
            record[patch.new_column] = number
        elif (keys := self._keys[place])[0] in record:
            holder = json_values.value_at(record, keys[:-1])
            holder[keys[-1]] = json_values.in_place_of(holder[keys[-1]], number, text)
        else:
            raise InputError(f"In {self.name}, several records share a rating. Write CSV or Parquet instead.")

    def _record(self, value: Any, line: int) -> Record:
        if not isinstance(value, dict):
            raise InputError(
                f"{self.name}, {self.unit} {line}: {shown(value)} is not a JSON record. "
                'Write one object for each rating, such as {"user": "ann", "item": "k1", "rating": 4}.'
            )
        return value


class JsonLines(_Records):
    """Lines that do not change are written back byte for byte."""

    kind, unit, suffixes = "JSON Lines", "line", (".jsonl", ".ndjson")

    def __init__(self, text: Text) -> None:
        self.name, self.text, self.n_lines = text.source.name, text, text.most_lines
        every = (
            pair
            for raw, lines, kept in self._lines()
            for pair in zip(raw.filter(kept), lines[kept], strict=True)
        )
        first = [self._parse(raw.as_py(), line) for raw, line in islice(every, 5 * HEAD_ROWS)]
        super().__init__(text, first)
        self._types = [
            pa.string() if each.null_count == len(each) else each.type for each in self._columns(first, None)
        ]

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        for raw, lines, filled in self._lines():
            records = raw.filter(filled)
            columns = self._fast_columns(records, wanted or ()) or self._columns(
                list(map(self._parse, records.to_pylist(), lines[filled])), wanted
            )
            yield Block(columns, lines[filled])

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        write = self.text.writer(out)
        for raw, lines, _ in self._lines():
            kept, rows, cells = patch.within(lines)
            texts = raw.take(rows).to_pylist()
            for at, (old, (_, place, number, text)) in enumerate(zip(texts, cells.cells(), strict=True)):
                self._change(record := values_in(old, exact=True)[0], patch, place, number, text)
                texts[at] = text_like(old, record) + old[old.rindex("}") + 1 :]
            write(joined(replaced(raw, rows, pa.array(texts, pa.string())).filter(kept)))

    def _lines(self) -> Iterator[tuple[pa.Array, Ints, Any]]:
        line = 1
        for raw in map(split_lines, self.text.blocks()):
            yield raw, line + np.arange(len(raw)), ~as_bools(pc.match_substring_regex(raw, _NOT_A_RECORD))
            line += len(raw)

    def _fast_columns(self, records: pa.Array, wanted: Sequence[int]) -> list[pa.Array]:
        """None of them if a value's type differs from the first records', or anything else is amiss."""
        if not wanted or any(place in self.nested for place in wanted):
            return []
        data, names = joined(records), self.names or []
        schema = pa.schema([(names[place], self._types[place]) for place in wanted])
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(schema, True, "ignore"),
            )
            table.validate(full=True)
        except pa.ArrowException:
            return []
        read = {place: table[names[place]].combine_chunks() for place in wanted}
        return [read.get(place, pa.nulls(len(table))) for place in range(len(names))] * (
            len(table) == len(records)
        )

    def _parse(self, raw: str, line: int) -> Record:
        value = raw.strip()
        with suppress(ValueError):
            (value,) = values_in(raw)
        return self._record(value, line)


class JsonDocument(_Records):
    kind, unit, suffixes = "a JSON array", "record", (".json",)

    def __init__(self, text: Text, whole: str, values: list[Any], member: str | None) -> None:
        self.name, self._whole = text.source.name, whole
        self._path, needs_more = json_values.path_to_ratings(values, member, self.name)
        lines = count(1)
        self._records = [
            json_values.within(around if needs_more else {}, self._record(record, next(lines)))
            for some, around in json_values.lists_at(values, self._path, {})
            for record in json_values.members(some)
        ]
        super().__init__(text, self._records[: 5 * HEAD_ROWS])
        self.n_lines = len(self._records)

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        yield Block(self._columns(self._records, wanted), 1 + np.arange(self.n_lines))

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        values = values_in(self._whole, exact=True)
        lists = [some for some, _ in json_values.lists_at(values, self._path, {})]
        records = list(chain.from_iterable(map(json_values.members, lists)))
        for line, place, number, text in patch.cells():
            self._change(records[line - 1], patch, place, number, text)
        gone = {id(records[line - 1]) for line in patch.dropped_lines}
        for some in lists:
            if isinstance(some, list):
                some[:] = [record for record in some if id(record) not in gone]
            for label in (
                [label for label in some if id(some[label]) in gone] if isinstance(some, dict) else ()
            ):
                del some[label]
        style, end = self._whole[:_FIRST_BYTES], self._whole[len(self._whole.rstrip()) :]
        self.text.writer(out)(("\n".join(text_like(style, value) for value in values) + end).encode())


class JsonTable(Grid):
    """Columns of values, or rows of them."""

    kind, suffixes = "a JSON table", (".json",)

    def __init__(self, text: Text, whole: str, table: Any, orient: str) -> None:
        super().__init__(text.source, text.warnings)
        self.text, self._whole, self._orient, frame = text, whole, orient, _frame(table, orient)
        self.names = None if orient == "values" else text_array(map(str, frame.columns)).to_pylist()
        self._columns = [typed_array(column.tolist()) for _, column in frame.items()]
        self.head, self.n_lines = head_of(self._columns), len(frame)

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        spare = [pa.nulls(self.n_lines)] * (width - len(self._columns))
        yield Block([*self._columns, *spare], 1 + np.arange(self.n_lines))

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        frame = _frame(table := values_in(self._whole, exact=True)[0], self._orient)
        if patch.new_column:
            frame[patch.new_column] = None
        for line, place, number, text in patch.cells():
            frame.iat[line - 1, place] = json_values.in_place_of(frame.iat[line - 1, place], number, text)
        frame = frame.iloc[patch.within(1 + np.arange(len(frame)))[0], patch.kept_columns(frame.shape[1])]
        new = frame.to_numpy().tolist() if self._orient == "values" else frame.to_dict(self._orient)
        new = {key: new.get(key, old) for key, old in table.items()} if self._orient == "split" else new
        self.text.writer(out)(text_like(self._whole[:_FIRST_BYTES], new).encode())


def _frame(table: Any, orient: str) -> pd.DataFrame:
    parts = [table["data"], table.get("index"), table["columns"]] if orient == "split" else [table]
    return pd.DataFrame(*parts, dtype=object)


def _orient_of(table: Any) -> str | None:
    """In the words of pandas' `to_dict`, if it is such a table."""
    is_split = isinstance(table, dict) and isinstance(table.get("columns"), list) and "data" in table
    if is_split or isinstance(table, list):
        rows = table["data"] if is_split else table
        if not rows or not all(
            isinstance(row, list) and row and not isinstance(row[0], dict) for row in rows
        ):
            return None
        widths = set(map(len, [*rows, *([table["columns"]] if is_split else [])]))
        return None if len(widths) > 1 else "split" if is_split else "values"
    columns = list(table.values()) if isinstance(table, dict) else []
    if len(columns) < 2 or not all(isinstance(each, dict | list) and each for each in columns):
        return None
    labels = [list(each) if isinstance(each, dict) else len(each) for each in columns]
    plain = sum(not isinstance(json_values.members(each)[0], dict) for each in columns)
    if plain < 2 or any(each != labels[0] for each in labels) or json_values.is_keyed(table):
        return None
    return "list" if isinstance(columns[0], list) else "dict"
