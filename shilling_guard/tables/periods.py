"""Periods of an item's life that a moderator has decided on."""

from collections.abc import Sequence
from datetime import date, datetime, time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import spelt, text_array
from shilling_guard.tables.meaning.times import TimeParser, is_time
from shilling_guard.tables.messages import shown
from shilling_guard.tables.numbers import is_number

_DAY, _INSTANT = 86_400, 0.001


class Period(NamedTuple):
    item: str
    start: float  # in Unix seconds, and infinite at an open end. Both ends are inside.
    end: float
    verdict: int

    @property
    def key(self) -> str:
        """Beside a row on an account, pandas writes the item 12 as 12.0."""
        return self.item.removesuffix(".0")

    def contradicts(self, other: "Period") -> bool:
        overlaps = self.key == other.key and self.start <= other.end and other.start <= self.end
        return overlaps and self.verdict != other.verdict

    def texts(self) -> list[str]:
        """Its start and end, as `read_ends` reads them back."""
        return [_text(self.start, self.start), _text(self.end, self.end + _INSTANT)]


class Periods(NamedTuple):
    """The same, by the items' places in a table."""

    item: Ints
    start: Floats
    end: Floats
    verdict: Ints

    def holding(self, item: Ints, when: Floats | None) -> Ints:
        """Each rating's period, or -1. One with no time lies only in a period with no start and no end."""
        place, near = np.full(len(item), -1, np.int32), np.flatnonzero(np.isin(item, self.item))
        item, when = item[near], np.full(len(near), np.nan) if when is None else when[near]
        for row, (its, start, end, _) in enumerate(zip(*self, strict=True)):
            inside = ((when >= start) & (when <= end)) | (start == -end == -np.inf)
            place[near[(item == its) & inside]] = row
        return place

    def verdicts(self, item: Ints, when: Floats | None) -> Ints:
        return np.r_[self.verdict, 0].astype(np.int8)[self.holding(item, when)]


NO_PERIODS = Periods(np.zeros(0, np.intp), np.zeros(0), np.zeros(0), np.zeros(0, np.int8))


def read_ends(ends: Sequence[tuple[Any, Any]], places: Sequence[str]) -> Floats:
    """A start and an end for each period. A date with no time includes its whole day."""
    texts = [_as_text(each) for pair in ends for each in pair]
    parser = TimeParser(None, placeholders=False)
    parser.add(text_array(texts), lambda at: places[at // 2])
    seconds = parser.finish().reshape(-1, 2)
    for doubt in (each for each in parser.warnings if "but may be" in each):
        raise InputError(f"{doubt.split('. Settle')[0]}. Write dates as in 2024-01-31.")
    is_day = [":" not in text and not is_number(text) and is_time(text) for text in texts[1::2]]
    seconds[:, 1] += np.array(is_day) * (_DAY - _INSTANT)
    seconds = np.where(np.isnan(seconds), [-np.inf, np.inf], seconds)
    for row in np.flatnonzero(seconds[:, 0] > seconds[:, 1])[:1]:
        raise InputError(f"{places[row]}: the period ends on {shown(texts[2 * row + 1])}, before it starts.")
    return seconds


def _as_text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    # pandas and spreadsheets hold a date as its midnight.
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date) else spelt(value).strip()


def _text(seconds: float, edge: float) -> str:
    if not 1e8 < seconds < 2.5e11:  # Such times are counters.
        return spelt(seconds) if np.isfinite(seconds) else ""
    moment = np.datetime64(round(1000 * seconds), "ms")
    return str(moment.astype("datetime64[D]") if round(edge, 3) % _DAY == 0 else moment)
