"""JSON, and the Python literals that pass for it: their values, and where each stands in the text."""

import ast
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from shilling_guard.tables import limits

Keys = tuple[Any, ...]  # A key, then a key within its value, and so on.

_DECODER = json.JSONDecoder(strict=False)
_GAP = re.compile(r"[\s,:]*")
_TOKEN = re.compile(
    r"""[ub]?(?:"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')|[][{}()]|[^][{}()\s,:'"]+|['"]""", re.DOTALL
)
_LITERAL = re.compile(r"""[\s\[{]*\{\s*u?'""")
_WRAPPERS = frozenset(
    {"$oid", "$date", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$uuid"}
)


class Span(NamedTuple):
    key: Any  # None in a list
    opens: int  # where its key, if it has one, begins
    start: int
    end: int


def is_literal(text: str) -> bool:
    return _LITERAL.match(text) is not None


def parse(text: str) -> Any:
    """Nothing is evaluated. Raises a ValueError whose text is the cause."""
    try:
        try:
            return _DECODER.decode(text)
        except json.JSONDecodeError as error:
            if "'" not in text:
                raise ValueError(error.msg) from None
            cause = "it holds more than plain values" if is_literal(text) else error.msg
        try:
            with warnings.catch_warnings(action="ignore"):  # About escapes that Python does not know.
                return ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError):
            raise ValueError(cause) from None
    except (RecursionError, MemoryError):
        raise ValueError("too large or too deeply nested") from None


def end_of(text: str, start: int, literal: bool) -> int:
    """Where the value that starts here ends."""
    if not literal:
        return _DECODER.raw_decode(text, start)[1]
    depth = 0
    for token in _TOKEN.finditer(text, start):
        depth += (token[0] in "[{(") - (token[0] in "]})")
        if depth <= 0:
            if depth == 0:
                return token.end()
            break
    raise json.JSONDecodeError("it breaks off", text, start)


def parts_of(text: str, start: int, literal: bool) -> Iterator[Span]:
    """The members of the list or object that starts here; or, from -1, the values that the text holds."""
    is_object, end = start >= 0 and text[start] == "{", start + 1
    while (at := _after_gap(text, end)) < len(text) or start >= 0:
        if start >= 0 and text[at : at + 1] == ("}" if is_object else "]"):
            return
        key, value = None, at
        if is_object:
            key_end = end_of(text, at, literal)
            key, value = parse(text[at:key_end]), _after_gap(text, key_end)
        yield Span(key, at, value, end := end_of(text, value, literal))


def span_at(record: str, keys: Keys) -> Span:
    """Of a plain value, within any of MongoDB's wrappers."""
    span, literal = Span(None, 0, record.index("{"), 0), is_literal(record)
    for key in keys:
        span = [part for part in parts_of(record, span.start, literal) if part.key == key][-1]
    while record[span.start] == "{":
        span = next(parts_of(record, span.start, literal))
    return span


def unwrapped(value: Any) -> Any:
    """MongoDB writes {"$oid": "..."} and the like for what JSON has no type for."""
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _WRAPPERS:
        (value,) = value.values()
    return value


def value_at(record: dict[Any, Any], keys: Keys) -> Any:
    value: Any = record
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return unwrapped(value) if isinstance(value, dict) else value


def nested_keys(record: dict[Any, Any], above: Keys = ()) -> Iterator[Keys]:
    """Of the plain values within the record's values, as in author.steamid."""
    for key, value in record.items():
        if isinstance(unwrapped(value), dict):
            yield from nested_keys(value, (*above, key)) if len(above) + 1 < limits.NESTING else ()
        elif above and not isinstance(value, list):
            yield (*above, key)


def _after_gap(text: str, start: int) -> int:
    gap = _GAP.match(text, start)
    assert gap is not None
    return gap.end()
