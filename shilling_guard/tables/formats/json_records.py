"""JSON Lines: one record a line, in JSON or as a Python literal."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from shilling_guard.core.arrays import Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text, joined, text_array, typed_array
from shilling_guard.tables.formats.grid import HEAD_ROWS, Block, Patch, Row, as_bools, replaced
from shilling_guard.tables.formats.json_values import Keys, nested_keys, parse, span_at, value_at
from shilling_guard.tables.formats.text import Text, split_lines
from shilling_guard.tables.messages import shown

_NOT_A_RECORD = r"^\s*(?:$|//|#|```)"
_MOST_NESTED = 200  # keys that become columns
_ARROW_TYPES = {float: pa.float64(), int: pa.int64(), bool: pa.bool_()}


class JsonLines:
    kind, unit = "JSON Lines", "line"
    suffixes: tuple[str, ...] = (".jsonl", ".ndjson")

    def __init__(self, text: Text) -> None:
        self.text, self.name, self.n_lines, self.warnings = (
            text,
            text.source.name,
            text.n_lines,
            text.warnings,
        )
        every = (pair for raw, lines in self._records() for pair in zip(raw, lines, strict=True))
        first = [
            (int(line), self._parse(raw.as_py(), line))
            for raw, line in islice(every, 5 * HEAD_ROWS)
            if not re.match(_NOT_A_RECORD, raw.as_py())
        ]
        records = [record for _, record in first]
        self._keys: list[Keys] = list(dict.fromkeys((key,) for record in records for key in record))
        inner = islice(
            dict.fromkeys(keys for record in records for keys in nested_keys(record)), _MOST_NESTED
        )
        n_plain, self._keys = len(self._keys), [*self._keys, *inner]
        self.nested: Sequence[int] = range(n_plain, len(self._keys))
        self.names: list[str] | None = _names(self._keys)
        values = [[value_at(record, keys) for record in records] for keys in self._keys]
        cells = (as_text(typed_array(column[:HEAD_ROWS])).to_pylist() for column in values)
        self.head = [Row(line, row) for (line, _), *row in zip(first, *cells, strict=False)]
        kinds = [set(map(type, column)) for column in values]
        self._types = [
            next((_ARROW_TYPES[each] for each in _ARROW_TYPES if each in kind), pa.string()) for kind in kinds
        ]

    def blocks(self, width: int, wanted: Sequence[int] | None = None) -> Iterator[Block]:
        """With every column wanted, keys that only later records have become further columns."""
        keys = dict.fromkeys(self._keys)
        for raw, lines in self._records():
            filled = ~as_bools(pc.match_substring_regex(raw, _NOT_A_RECORD))
            records, numbers = raw.filter(pa.array(filled)), lines[filled]
            columns = None if wanted is None else self._fast_columns(records, wanted)
            if columns is None:
                parsed = list(map(self._parse, records.to_pylist(), numbers))
                if wanted is None:
                    keys.update(((key,), None) for record in parsed for key in record)
                    self.names = _names(keys)
                columns = [
                    typed_array([value_at(record, each) for record in parsed])
                    if wanted is None or place in wanted
                    else pa.nulls(len(parsed))
                    for place, each in enumerate(keys)
                ]
            if not filled.all():
                places = pa.array(np.cumsum(filled) - 1, mask=~filled)
                columns = [column.take(places) for column in columns]
            yield Block(columns, lines)

    def rewrite(self, out: IO[bytes], patch: Patch) -> None:
        write = self.text.writer(out)
        for raw, _ in self._patched(patch):
            write(joined(raw))

    def _records(self) -> Iterator[tuple[pa.Array, Ints]]:
        line = 1
        for data in self.text.blocks():
            raw = split_lines(data)
            yield raw, line + np.arange(len(raw))
            line += len(raw)

    def _fast_columns(self, records: pa.Array, wanted: Sequence[int]) -> list[pa.Array] | None:
        """None if a value's type differs from the first records', or anything else is amiss."""
        if any(place in self.nested for place in wanted):
            return None
        data, names = joined(records), self.names or []
        schema = pa.schema([(names[place], self._types[place]) for place in wanted])
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(
                    schema, newlines_in_values=True, unexpected_field_behavior="ignore"
                ),
            )
            table.validate(full=True)
        except pa.ArrowException:
            return None
        if len(table) != len(records):
            return None
        return [
            table[name].combine_chunks() if place in wanted else pa.nulls(len(table))
            for place, name in enumerate(names)
        ]

    def _parse(self, raw: str, line: int) -> dict[str, Any]:
        try:
            record = parse(raw.strip().lstrip("\ufeff").removesuffix(","))
        except ValueError as error:
            cause = str(error)[:100]
        else:
            if isinstance(record, dict):
                return record
            cause = "no object"
        raise InputError(
            f"{self.name}, {self.unit} {line}: {shown(raw.strip())} is not a JSON record ({cause}). "
            'Write one object a line, such as {"user": "ann", "item": "k1", "rating": 4}.'
        )

    def _patched(self, patch: Patch) -> Iterator[tuple[pa.Array, Ints]]:
        for raw, lines in self._records():
            kept, rows, cells = patch.within(lines)
            if len(rows):
                raw = replaced(raw, rows, self._with_values(raw.take(rows), cells))
            yield raw.filter(pa.array(kept)), lines[kept]

    def _with_values(self, records: pa.Array, cells: Patch) -> pa.Array:
        keys = self._keys[cells.columns[0]]
        label = rf"\Q{json.dumps(str(keys[-1]), ensure_ascii=False)}\E\s*:\s*"
        around = rf'(?s)^(?P<before>.*?{label})(?P<old>"[^"]*"|[^,{{}}\s]+)(?P<after>.*)$'
        parts = pc.extract_regex(records, around)
        # The key may be escaped or stand twice, the value may be wrapped, or the record be a Python literal.
        is_plain = as_bools(pc.equal(pc.count_substring_regex(records, label), 1)) & as_bools(
            parts.is_valid()
        )
        unsure = np.flatnonzero(~is_plain | as_bools(pc.match_substring_regex(records, r"^\s*\{\s*u?'")))
        spans = [(raw, span_at(raw, keys)) for raw in records.take(unsure).to_pylist()]
        cuts = [(raw[: span.start], raw[span.start : span.end], raw[span.end :]) for raw, span in spans]
        before, old, after = (
            replaced(part, unsure, pa.array([cut[place] for cut in cuts], pa.string()))
            for place, part in enumerate(parts.flatten())
        )
        return pc.binary_join_element_wise(before, _written_like(old, cells), after, "")


def first_content(lines: list[str]) -> str:
    return next((line for line in lines if not re.match(_NOT_A_RECORD, line)), "")


def _names(keys: Iterable[Keys]) -> list[str]:
    return text_array(".".join(map(str, each)) for each in keys).to_pylist()


def _written_like(old: pa.Array, cells: Patch) -> pa.Array:
    """The new values as the old ones are written: as 4, 4.0, "4" or true."""
    plain = as_text(pa.array(cells.values))
    new = pc.if_else(
        pc.match_substring_regex(old, r"^-?\d+\.0$"),
        pc.replace_substring_regex(plain, r"^(-?\d+)$", r"\1.0"),
        plain,
    )
    for words in (["false", "true"], ["False", "True"]):
        is_word = as_bools(pc.is_in(old, pa.array(words))) & np.isin(cells.values, (0, 1))
        new = pc.if_else(is_word, pa.array(words).take((cells.values == 1).astype(np.int8)), new)
    quote = pc.extract_regex(old, r"""^(?P<quote>u?["'])""").flatten()[0]
    quoted = pc.binary_join_element_wise(
        quote, cells.style.spell(cells.values), pc.utf8_ltrim(quote, "u"), ""
    )
    return pc.coalesce(quoted, new)
