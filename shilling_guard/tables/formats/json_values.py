"""JSON, and the Python literals that pass for it: their values, and the records in those."""

import ast
import re
import warnings
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any

import simplejson

from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.messages import listed
from shilling_guard.tables.names import meaning_of

Keys = tuple[Any, ...]  # A key, then a key within its value, and so on.
Record = dict[Any, Any]

REMARK = r"^[ \t]*(?://|#|```).*"
_BETWEEN = re.compile(rf"(?:{REMARK}|[\s,\ufeff])*", re.MULTILINE)
_LITERAL = re.compile(r"""[\s\[{]*\{\s*u?'""")
_WRAPPERS = {"$oid", "$date", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$uuid"}
# What is written back must keep every digit.
_DECODERS = [
    simplejson.JSONDecoder(strict=False, allow_nan=True, parse_float=each) for each in (float, Decimal)
]
_FIRST = 200  # records, that show which keys there are


def values_in(text: str, *, exact: bool = False) -> list[Any]:
    """The values that follow one another. Nothing is evaluated. A broken text is a ValueError."""
    values: list[Any] = []
    try:
        if _LITERAL.match(text, at := _after_gap(text, 0)):
            lines = re.sub(r"(?m)(?<=})[ \t\r]*$(?=\n+\{)", ",", re.sub(f"(?m){REMARK}", "", text[at:]))
            with warnings.catch_warnings(action="ignore"):  # About escapes that Python does not know.
                return list(ast.literal_eval(f"[{lines}\n]"))
        while (at := _after_gap(text, at)) < len(text):
            value, at = _DECODERS[exact].raw_decode(text, at)
            values.append(value)
    except simplejson.JSONDecodeError:
        raise
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise ValueError("it holds more than plain values, or is too deeply nested") from None
    return values


def text_like(old: str, value: Any) -> str:
    """The value, spaced and escaped as the old text is."""
    if _LITERAL.match(old.lstrip("\ufeff")):
        return repr(value)
    indent = re.match(r"\s*[\[{]\r?\n([ \t]+)", old)
    colon = ": " if re.match(r'[^"]*"[^"]*": ', old) else ":"
    comma = ", " if colon == ": " and not indent else ","
    style = {"indent": indent and indent[1], "separators": (comma, colon), "ensure_ascii": old.isascii()}
    return simplejson.dumps(value, allow_nan=True, **style).encode(errors="backslashreplace").decode()


def unwrapped(value: Any) -> Any:
    """MongoDB writes {"$oid": "..."} and the like for what JSON has no type for."""
    while isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _WRAPPERS:
        (value,) = value.values()
    return value


def value_at(value: Any, keys: Keys) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return unwrapped(value)


def in_place_of(old: Any, number: float, text: str) -> Any:
    """A new rating as the old one is written: as 4, 4.0, "4", true or {"$numberInt": "4"}."""
    if number != number:
        return None
    if isinstance(old, dict):
        is_whole = number.is_integer() and not {"$numberInt", "$numberLong"}.isdisjoint(old)
        kind = next(iter(old)) if is_whole or "$numberDecimal" in old else "$numberDouble"
        return {kind: str(int(number) if is_whole else number)}
    if isinstance(old, int) and number.is_integer():
        return bool(number) if isinstance(old, bool) and number in (0, 1) else int(number)
    return text if isinstance(old, str) else number


def nested_keys(record: Record, above: Keys = ()) -> Iterator[Keys]:
    """Of the plain values within the record's values, as in author.steamid."""
    for key, value in record.items():
        if isinstance(unwrapped(value), dict):
            yield from nested_keys(value, (*above, key)) if len(above) + 1 < limits.NESTING else ()
        elif above and not isinstance(value, list):
            yield (*above, key)


def dotted(keys: Keys) -> str:
    return ".".join(map(str, keys))


def lists_at(value: Any, path: Keys, around: Record) -> Iterator[tuple[list[Any] | Record, Record]]:
    """Each list of records at the path, with the fields of the records that it lies in."""
    if isinstance(value, list) or is_keyed(value):
        inner = members(value)
        if not path and not (inner and (isinstance(inner[0], list) or is_keyed(inner[0]))):
            yield value, around
        else:
            yield from (found for each in inner for found in lists_at(each, path, around))
    elif isinstance(value, dict) and path:
        own = {key: each for key, each in value.items() if key != path[0]}
        yield from lists_at(value.get(path[0]), path[1:], within(around, own))


def members(records: list[Any] | Record) -> list[Any]:
    return list(records.values()) if isinstance(records, dict) else records


def within(around: Record, record: Record) -> Record:
    return {f"parent.{key}" if key in record else key: value for key, value in around.items()} | record


def path_to_ratings(values: list[Any], member: str | None, source: str) -> tuple[Keys, bool]:
    """The keys that lead to the ratings, and whether these need the fields around them."""
    fits: dict[Keys, tuple[float, bool, bool]] = {}
    paths: list[Keys] = [()]
    for path in paths:
        found = ((each, around) for some, around in lists_at(values, path, {}) for each in members(some))
        first = [pair for pair in islice(found, _FIRST) if isinstance(pair[0], dict)]
        if first:
            own, outer = (_roles(records) for records in zip(*first, strict=True))
            needs_more = own.get("user", 0) + own.get("item", 0) < 2 and (
                bool(outer) or first[0][1] != first[-1][1]
            )
            score = sum(max(own.get(role, 0), outer.get(role, 0) * needs_more) for role in own | outer)
            # A product has a name and a mean rating too. A lone object is an envelope.
            inner = (
                score < 3 and bool(path) and (own.keys() >= {"user", "rating"} or len(values) == 1 > score)
            )
            fits[path] = score + inner / 4, not path, needs_more
        paths += dict.fromkeys(keys for record, _ in first for keys in _list_keys(record, path))
    best = max((fit[:2] for fit in fits.values()), default=None)
    chosen = [
        path for path, fit in fits.items() if (fit[:2] == best if member is None else dotted(path) == member)
    ]
    if len(chosen) > 1 or (member is not None and not chosen):
        lists = listed(filter(None, map(dotted, chosen or fits))) or "of no records"
        raise InputError(f"{source} holds the lists {lists}. Name the ratings with --member.")
    return (chosen[0], fits[chosen[0]][2]) if chosen else ((), False)


def _list_keys(record: Record, above: Keys) -> Iterator[Keys]:
    for key, value in record.items() if len(above) < limits.NESTING else ():
        if is_keyed(value) or (isinstance(value, list) and value and isinstance(value[0], dict)):
            yield (*above, key)
        elif isinstance(value, dict):
            yield from _list_keys(value, (*above, key))


def _roles(records: Sequence[Record]) -> dict[str, float]:
    """How surely the keys name a user, an item and a rating."""
    plain = {key for each in records for key in each if not isinstance(unwrapped(each[key]), dict | list)}
    inner = {dotted(keys) for each in records for keys in islice(nested_keys(each), _FIRST)}
    names = sorted(filter(None, map(meaning_of, plain | inner)), reverse=True)
    return {name.role: 1 - name.weak / 2 for name in names if name.role != "timestamp"}


def is_keyed(value: Any) -> bool:
    """Records by their row labels, as in pandas' orient "index"."""
    if not isinstance(value, dict) or not all(isinstance(each, dict) for each in islice(value.values(), 20)):
        return False
    first = list(islice(value.values(), 2))
    return len(first) > 1 and first[0].keys() & first[1].keys() != set() and len(_roles(first)) > 1


def _after_gap(text: str, start: int) -> int:
    gap = _BETWEEN.match(text, start)
    return gap.end() if gap else start
