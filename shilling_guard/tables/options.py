"""The caller's word on how to read a table. Each option left at None is worked out from the data."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import shown
from shilling_guard.tables.scale import Scale, stated_scale

ROLES = ("user", "item", "rating", "timestamp")
ORIENTATIONS = ("users-by-items", "items-by-users")
REPEATS = ("latest", "sum", "keep")
TIME_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
DATE_ORDERS = ("day-first", "month-first")

Columns: TypeAlias = Mapping[str, Any] | Sequence[str | None]


@dataclass(frozen=True)
class ReadOptions:
    """`read_ratings` describes the options."""

    columns: Columns | None = None
    orientation: str | None = None
    scale: Scale | tuple[float, ...] | None = None
    unrated: float | Sequence[float] | None = None
    time_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int | None = None
    sheet: str | None = None
    member: str | None = None
    repeats: str | None = None
    query: Any = None

    def __post_init__(self) -> None:
        _check_choice("orientation", self.orientation, ORIENTATIONS)
        _check_choice("way to treat repeats", self.repeats, REPEATS)
        _check_choice("decimal mark", self.decimal, (".", ","))
        if "%" not in str(self.time_format):
            _check_choice(
                "time format", self.time_format, (*TIME_UNITS, "excel", "julian", *DATE_ORDERS, "%d.%m.%Y")
            )
        if self.separator is not None and (not self.separator or set(self.separator) & set('"\r\n\0')):
            raise InputError(f"{shown(self.separator)} cannot be a separator. Give one such as ';' or '::'.")
        if self.skip_lines is not None and self.skip_lines < 0:
            raise InputError(f"Cannot skip {self.skip_lines} lines. Give 0 or more.")
        if self.columns is not None and self.orientation is not None:
            raise InputError(
                "Columns are for a table with one rating a row, and an orientation is for a matrix. "
                "Give only one of them."
            )
        _check_columns(self.columns)
        _check_encoding(self.encoding)
        self.known_scale()
        self.unrated_values()

    def known_scale(self) -> Scale | None:
        return None if self.scale is None else stated_scale(self.scale)

    def unrated_values(self) -> list[float] | None:
        if self.unrated is None:
            return None
        try:
            return [float(value) for value in np.ravel(self.unrated)]
        except (TypeError, ValueError):
            raise InputError(f"unrated={self.unrated!r} is not usable. Give a number or a list.") from None


def _check_choice(what: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        known = ", ".join(map(shown, choices))
        raise InputError(f"{shown(value)} is no {what}. Use one such as: {known}.")


def _check_columns(columns: Columns | None) -> None:
    if columns is None:
        return
    if isinstance(columns, str) or not isinstance(columns, Mapping | Sequence):
        raise InputError(
            f"columns={columns!r} is not usable. Map roles to names, as in {{'user': 'uid'}}, "
            "or list the roles in the order of the columns, as in ['item', 'user', 'rating']."
        )
    roles = [role for role in columns if role not in (None, "", "-")]
    for role in roles:
        _check_choice("role of a column", role, ROLES)
    if len(set(roles)) < len(roles):
        raise InputError("The list of columns names a role twice. Write '-' for a column to pass over.")
    absent = (
        [role for role in ROLES[:2] if role in columns and columns[role] is None]
        if isinstance(columns, Mapping)
        else [role for role in ROLES[:2] if role not in roles]
    )
    if absent:
        raise InputError(f"The columns leave out the {absent[0]}. A table needs both a user and an item.")


def _check_encoding(encoding: str | None) -> None:
    try:
        if encoding is not None:
            "a".encode(encoding)
            codecs.getincrementaldecoder(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"{shown(encoding)} is no text encoding. Use one such as utf-8, cp1252, cp1251, gbk or cp932."
        ) from None


NO_CHOICES = ReadOptions()
