"""Ratings as numbers, from however they were written, and back in the same style."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Floats
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.messages import shown
from shilling_guard.tables.spellings import number_in, read_spelt, spelt_like

# What databases, R, pandas and spreadsheets write for "no value".
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", "?"})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BOOLEANS = ("true", "false")
_LARGEST = 1e100  # Squares and spans of larger numbers overflow.


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_numeric(column: pa.Array) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(is_kind(column.type) for is_kind in kinds)


@dataclass(frozen=True)
class NumberStyle:
    """How a file writes its ratings."""

    mark: str = "."
    decimals: int = 0  # The fewest that it writes: 1 if four stars are 4.0.
    gap: str = ""  # What stands for no rating.
    spelt: dict[float, str] = field(default_factory=dict)  # Each rating that it writes as more than digits.

    def spell(self, values: Floats) -> pa.Array:
        if not self.spelt:
            return self._digits(values)
        # A middling rating shows the most: a plural, or empty stars beside full ones.
        model, (levels, codes) = (
            self.spelt[sorted(self.spelt)[(len(self.spelt) - 1) // 2]],
            np.unique(values, return_inverse=True),
        )
        texts = [
            self.spelt.get(level) or (digits if np.isnan(level) else spelt_like(model, level, digits))
            for level, digits in zip(levels.tolist(), self._digits(levels).to_pylist(), strict=True)
        ]
        return pa.array(texts, pa.string()).take(codes)

    def _digits(self, values: Floats) -> pa.Array:
        texts = as_text(pa.array(values))
        if self.decimals:
            texts = pc.replace_substring_regex(texts, r"^(-?\d+)$", r"\1.")
            for digits in range(self.decimals):
                texts = pc.replace_substring_regex(texts, rf"(\.\d{{{digits}}})$", r"\10")
        return pc.if_else(np.isnan(values), self.gap, pc.replace_substring(texts, ".", self.mark))


class RatingParser:
    """Turns one column after another into float64, NaN where unrated, and notes how they were written."""

    def __init__(self, decimal: str | None = None) -> None:
        self._decimal = decimal
        self._decimals: int | None = None
        self._commas = False
        self._has_digits = False
        self._spelt: dict[float, str] = {}
        self._top: tuple[float, str] | None = None  # The scale's top that a text stated, and that text.
        self._doubtful: tuple[str, str] | None = None  # The place and the text of a value such as 1,234.
        self._commas_are_decimal = decimal == ","

    @property
    def style(self) -> NumberStyle:
        return NumberStyle(
            self._decimal or ("," if self._commas else "."), self._decimals or 0, spelt=self._spelt
        )

    @property
    def warnings(self) -> list[str]:
        if self._doubtful is None or self._commas_are_decimal:
            return []
        place, text = self._doubtful
        return [f"{place}: the comma in {shown(text)} was read as a decimal mark. Settle it with --decimal."]

    def parse(self, column: pa.Array, where: Callable[[int], str]) -> Floats:
        """`where` names the place of a row for a message."""
        if is_numeric(column):
            if pa.types.is_decimal(column.type):
                column = column.cast(pa.string())  # The direct cast can be off in the last digit.
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            column = as_text(column)
            values = self._parse_text(column, where)
        for row in np.flatnonzero(np.abs(values) > _LARGEST)[:1]:
            raise InputError(
                f"{where(row)}: the rating {shown(column[row].as_py())} is infinite or far too large. "
                "Correct it, or leave it empty if there is no rating."
            )
        return np.asarray(values)

    def _parse_text(self, column: pa.Array, where: Callable[[int], str]) -> Floats:
        coded = column.dictionary_encode()
        texts, codes = coded.dictionary, coded.indices.to_numpy()
        if self._decimals is None:
            written = list(filter(is_number, (number_in(text.strip()) for text in texts[:200].to_pylist())))
            digits = (len(re.sub(r"^[^.,]*[.,]?|[eE].*", "", text)) for text in written)
            self._decimals = min((min(count, 6) for count in digits), default=None)
        self._has_digits |= (
            pc.any(pc.match_substring_regex(texts, r"^\s*[+-]?\d+([.,][05]0*)?\s*$")).as_py() or False
        )
        if self._decimal != ",":
            with suppress(pa.ArrowInvalid):
                return np.asarray(texts.cast(pa.float64()).to_numpy()[codes])
        first_rows = np.unique(codes, return_index=True)[1].tolist()
        pairs = zip(texts.to_pylist(), first_rows, strict=True)
        return np.array([self._parse_one(text, partial(where, row)) for text, row in pairs])[codes]

    def _parse_one(self, written: str, place: Callable[[], str]) -> float:
        text = unicodedata.normalize("NFKC", written).strip().replace("\N{MINUS SIGN}", "-").lower()
        if text in MISSING:
            return np.nan
        if self._decimal is not None:
            grouping = re.escape("," if self._decimal == "." else ".")
            text = re.sub(rf"(?<=\d){grouping}(?=\d{{3}}(?!\d))", "", text)
        if not is_number(text) or (self._decimal == "." and "," in text):
            if text.lstrip("+-") in ("inf", "infinity"):
                return np.inf
            return self._parse_spelt(written.strip(), place)
        if "," in text:
            self._commas = True
            if not _THOUSANDS.fullmatch(text):
                self._commas_are_decimal = True
            elif self._doubtful is None:
                self._doubtful = place(), written
        return float(text.replace(",", "."))

    def _parse_spelt(self, text: str, place: Callable[[], str]) -> float:
        spelt = None if is_number(text) else read_spelt(text)
        # One word among digits is more likely a slip, or a row out of step, than a rating.
        if spelt is None or (
            self._has_digits and not re.search(r"\d", text) and text.lower() not in _BOOLEANS
        ):
            raise InputError(
                f"{place()}: the rating {shown(text)} is not a number. "
                "Correct it, or leave it empty if there is no rating."
            )
        if spelt.top is not None:
            self._top = self._top or (spelt.top, text)
            if spelt.top != self._top[0]:
                raise InputError(
                    f"{place()}: the rating {shown(text)} is on another scale than {shown(self._top[1])}. "
                    "Put all ratings on one scale."
                )
        self._commas |= "," in number_in(text)
        if not self._has_digits:
            self._spelt.setdefault(spelt.value, text)
        return spelt.value
