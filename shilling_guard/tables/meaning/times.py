"""Times as Unix seconds, from counts of any unit and from dates."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Floats
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text, from_pandas
from shilling_guard.tables.meaning.zones import OFFSETS, with_offsets
from shilling_guard.tables.messages import shown
from shilling_guard.tables.numbers import MISSING, is_number, is_numeric
from shilling_guard.tables.options import DATE_ORDERS, TIME_UNITS

_YEAR_LAST = (
    r"^(?P<first>\d{1,2})[./ -]+(?P<second>\d{1,2})[.,/ -]+(?P<year>\d{4}|\d{2})\b[ ,]*(?P<clock>.*)$"
)
_DATE = re.compile(r"\d{4}\D+\d|\d{1,2}([./-])\w{1,3}\1\d{2}|\d\D+\d{4}|\d{8}T")
_CODE = re.compile(
    r"[A-Z][0-9A-Z]{7,}|[0-9a-f]{12,}|[0-9a-fA-F-]{36}"
)  # An id may have digits as a date has.
_GROUPED = r"^\d{1,3}(?:[,.' \xa0]\d{3}){2,}$"  # A count with its thousands set apart.
# For each count of days: its name, its 1970, and the counts that are taken for it.
_DAY_COUNTS = {
    "excel": ("Excel's count of days", 25569, 32874, 58441),
    "julian": ("Julian days", 2440587.5, 2440587, 2488070),
}
_YEAR = 365.25 * 86400
_CLOCK = (
    r"(?is)^(?P<before>.*?\d[ ,T]+|.*? )(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:\.\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?(?P<after>.*)$"
)
_NO_DATE = r"^0+\D0+\D0+[0\WTZ]*$|(^|\D)-0001\b"  # MySQL's, and what PHP makes of it.


def is_time(text: str) -> bool:
    """Whether this is a date, or a number too large for a rating."""
    if is_number(text):
        return float(text.replace(",", ".")) >= 1e7 or re.fullmatch(r"24[4-8]\d{4}\.\d+", text) is not None
    if _CODE.fullmatch(text):
        return False
    return bool(_DATE.search(text[:40]) or re.fullmatch(_GROUPED, text) or text.startswith("/Date("))


class TimeParser:
    """Takes one column after another. The unit and the date order are settled over all of them."""

    def __init__(self, time_format: str | None, *, lenient: bool = False, placeholders: bool = True) -> None:
        """If `lenient`, what is no time is unknown, and no error. `placeholders` count as none."""
        self._format, self._lenient, self._placeholders = time_format, lenient, placeholders and not lenient
        self._parts: list[Floats] = []
        self._is_count: list[np.ndarray | bool] = []
        self._month_first: dict[int, Floats] = {}  # For the parts in which the date order matters.
        self._ruled_out: dict[str, str] = {}
        self._example: tuple[str, str] | None = None
        self._zone_doubted = False
        self.warnings: list[str] = []

    def add(self, column: pa.Array, where: Callable[[int], str]) -> None:
        pattern = self._format if "%" in (self._format or "") else None
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            return self._keep(_seconds(column), counts=False)
        if not is_numeric(column) or pattern:
            column = pc.utf8_trim_whitespace(as_text(column))
            with suppress(pa.ArrowInvalid):
                column = column if pattern else column.cast(pa.float64())
        if is_numeric(column):
            counts = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            self._refuse(np.isinf(counts), column, where)
            return self._keep(counts, counts=True)
        absent = pc.or_(
            pc.is_in(pc.utf8_lower(column), pa.array(MISSING)), pc.match_substring_regex(column, _NO_DATE)
        )
        column = pc.if_else(absent, None, column)
        for kind in () if pattern else (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            with suppress(pa.ArrowInvalid):
                return self._keep(_seconds(column.cast(kind)), counts=False)
        return self._add_mixed(column, pattern, where)

    def finish(self) -> Floats:
        if self._month_first and self._date_order() == "month-first":
            for place, part in self._month_first.items():
                self._parts[place] = part
        sizes = map(len, self._parts)
        is_count = np.concatenate([*map(np.broadcast_to, self._is_count, sizes), np.zeros(0, bool)])
        times = np.concatenate([*self._parts, np.zeros(0)])
        self._parts.clear()
        known = is_count & ~np.isnan(times)
        if self._format in TIME_UNITS:
            np.divide(times, TIME_UNITS[self._format], out=times, where=known)
        elif (days := self._day_count(times, known)) is not None:
            times[known] = np.rint((times[known] - _DAY_COUNTS[days][1]) * 86400)
        elif known.any():
            _counts_to_seconds(times, known)
        return self._without_placeholders(times) if self._placeholders else times

    def _day_count(self, times: Floats, known: np.ndarray) -> str | None:
        low, high = times.min(where=known, initial=np.inf), times.max(where=known, initial=-np.inf)
        for form, (name, _, first, last) in _DAY_COUNTS.items():
            if self._format not in _DAY_COUNTS and first <= low <= high <= last:
                self.warnings.append(
                    f"Times such as {low:.8g} were read as {name}. "
                    f"Settle it with --time-format: {form}, or s for seconds."
                )
                return form
        return self._format if self._format in _DAY_COUNTS else None

    def _without_placeholders(self, times: Floats) -> Floats:
        """Among recent times, a 0, an 81 or the year 9999 stands for none."""
        odd = (times < _YEAR) | (times > 230 * _YEAR)
        recent = odd.any() and np.count_nonzero(~odd & (times > 10 * _YEAR))
        if recent and (recent >= odd.sum() or len(np.unique(times[odd])) <= 2):
            times[odd] = np.nan
            self.warnings.append(
                "Some times lie before 1971 or after 2200, far from the others. Their rows have no time."
            )
        return times

    def _keep(self, times: Floats, *, counts: np.ndarray | bool) -> None:
        self._parts.append(times)
        self._is_count.append(counts)

    def _add_mixed(self, column: pa.Array, pattern: str | None, where: Callable[[int], str]) -> None:
        present = column.is_valid().to_numpy(zero_copy_only=False)
        if pattern:
            times = _by_level(column, lambda texts: _parse_dates(texts, pattern))
            self._refuse(present & np.isnan(times), column, where)
            return self._keep(times, counts=False)
        column = self._with_offsets(column, where)
        grouped = pc.match_substring_regex(column, _GROUPED)
        if pc.any(grouped).as_py():
            column = pc.if_else(grouped, pc.replace_substring_regex(column, r"\D", ""), column)
        is_count = pc.match_substring_regex(column, r"^[+-]?\d+([.,]\d*)?([eE][+-]?\d{1,2})?$")
        counts = pc.replace_substring(pc.if_else(is_count, column, None), ",", ".").cast(pa.float64())
        days, clock = _without_clock(column)
        parts = pc.extract_regex(days, _YEAR_LAST)
        others = _by_level(pc.if_else(pc.or_(is_count, parts.is_valid()), None, days), _parse_dates) + clock
        times = np.fmax(counts.to_numpy(zero_copy_only=False), others)
        by_order = dict.fromkeys(DATE_ORDERS, times)
        if parts.null_count < len(parts):
            by_order = {
                order: np.fmax(times, _parse_year_last(parts, order) + clock) for order in DATE_ORDERS
            }
            self._weigh_orders(by_order, column, where)
            self._month_first[len(self._parts)] = by_order["month-first"]
        readable = by_order[self._format] if self._format in by_order else np.fmax(*by_order.values())
        self._refuse(present & ~np.isfinite(readable), column, where)
        return self._keep(by_order["day-first"], counts=counts.is_valid().to_numpy(zero_copy_only=False))

    def _with_offsets(self, column: pa.Array, where: Callable[[int], str]) -> pa.Array:
        column, doubtful = with_offsets(column)
        if doubtful is not None and not self._zone_doubted:
            self._zone_doubted = True
            self.warnings.append(
                f"{where(doubtful[0])}: {doubtful[1]} names several time zones, and was read as "
                f"UTC{OFFSETS[doubtful[1]]}. If that is wrong, write its offset in its place."
            )
        return column

    def _weigh_orders(
        self, by_order: dict[str, Floats], column: pa.Array, where: Callable[[int], str]
    ) -> None:
        day_first, month_first = by_order.values()
        for order, times in by_order.items():
            for row in np.flatnonzero(np.isnan(times) & ~np.isnan(np.fmax(day_first, month_first)))[:1]:
                self._ruled_out.setdefault(order, f"{where(row)} has {shown(column[row].as_py())}")
        for row in np.flatnonzero(np.abs(day_first - month_first) > 0)[:1]:
            self._example = self._example or (where(row), column[row].as_py())

    def _date_order(self) -> str:
        if self._format in DATE_ORDERS:
            return str(self._format)
        possible = [order for order in DATE_ORDERS if order not in self._ruled_out]
        if not possible:
            places = " but ".join(self._ruled_out.values())
            raise InputError(f"Day and month change places: {places}. Write all dates the same way.")
        if len(possible) == 1 or self._example is None:
            return possible[0]
        place, text = self._example
        order, other = DATE_ORDERS if re.match(r"\d+[.-]", text) else DATE_ORDERS[::-1]
        self.warnings.append(
            f"{place}: dates such as {shown(text)} were read {order}, but may be {other}. "
            f"Settle it with --time-format: {order} or {other}."
        )
        return order

    def _refuse(self, bad: np.ndarray, column: pa.Array, where: Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad)[: not self._lenient]:
            raise InputError(
                f"{where(row)}: the time {shown(column[row].as_py())} cannot be read. Correct it, leave it "
                f"empty, or give its form with --time-format, such as '%d.%m.%Y %H:%M'. To do without times, "
                "give --columns timestamp=none."
            )


def _counts_to_seconds(times: Floats, known: np.ndarray) -> None:
    """In place. Each count shows its own unit by its size, so merged exports may mix them."""
    low, high = times.min(where=known, initial=np.inf), times.max(where=known, initial=-np.inf)
    for digits, pattern in ((8, "%Y%m%d"), (14, "%Y%m%d%H%M%S")):
        if low >= 1970 * 10 ** (digits - 4) and high < 2100 * 10 ** (digits - 4):
            dates = _by_level(as_text(pa.array(times[known])), partial(_parse_dates, pattern=pattern))
            if not np.isnan(dates).any():
                times[known] = dates
                return
    for ticks in (1e9, 1e6, 1e3):
        if high >= 1e8 * ticks:  # 1e11 seconds is the year 5138, and 1e11 milliseconds is 1973.
            np.divide(times, ticks, out=times, where=known & (times >= 1e8 * ticks))


def _seconds(column: pa.Array) -> Floats:
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    ticks = pc.fill_null(column.cast(pa.int64()), 0).to_numpy()
    per_second = int(TIME_UNITS[column.type.unit])
    seconds = ticks // per_second + ticks % per_second / per_second
    return np.where(column.is_valid().to_numpy(zero_copy_only=False), seconds, np.nan)


def _without_clock(column: pa.Array) -> tuple[pa.Array, Floats]:
    """The dates at midnight, of which there are few, and the seconds since then."""
    parts = pc.extract_regex(column, _CLOCK)
    before, *fields, half, after = parts.flatten()
    hour, minute, second = (
        pc.binary_join_element_wise("0", pc.fill_null(field, ""), "").cast(pa.float64()).to_numpy()
        for field in fields
    )
    half = pc.utf8_lower(pc.fill_null(half, ""))
    is_am, is_pm = (pc.equal(half, letter).to_numpy(zero_copy_only=False) for letter in "ap")
    hour = np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour)
    midnight = pc.coalesce(pc.binary_join_element_wise(before, "00:00:00", after, ""), column)
    return midnight, 3600 * hour + 60 * minute + second


def _by_level(column: pa.Array, parse: Callable[[pd.Series], Floats]) -> Floats:
    """Parse each distinct text once."""
    coded = column.dictionary_encode()
    levels = parse(pd.Series(coded.dictionary.to_pylist(), dtype=object))
    return np.append(levels, np.nan)[pc.fill_null(coded.indices, -1).to_numpy()]


def _parse_dates(texts: pd.Series, pattern: str | None = None) -> Floats:
    """NaN for what is no date. A time with no zone is UTC."""
    seconds = np.full(len(texts), np.nan)
    if pattern is None:  # The lenient parser would fill what is missing from today's date.
        texts = texts.where([_DATE.search(text[:40]) is not None for text in texts])
        texts = texts.str.replace(r"\s*(UTC|GMT)$", "", regex=True) if texts.notna().any() else texts
    for form in [pattern] if pattern else ["ISO8601", "mixed"]:
        left = np.isnan(seconds)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                dates = pd.to_datetime(texts[left], format=form, utc=True, errors="coerce")
            except (ValueError, re.error) as error:
                raise InputError(f"The time format {shown(form)} is not usable: {error}") from None
        seconds[left] = _seconds(from_pandas(dates))
    return seconds


def _parse_year_last(parts: pa.Array, order: str) -> Floats:
    """Dates such as 31.12.2024 00:00 +0100."""
    first, second, year, clock = parts.flatten()
    day, month = (first, second) if order == "day-first" else (second, first)
    dates = pc.binary_join_element_wise(year, month, day, "-")
    days = np.fmax(
        _by_level(dates, lambda texts: _parse_dates(texts, "%Y-%m-%d")),
        _by_level(dates, lambda texts: _parse_dates(texts, "%y-%m-%d")),
    )
    return days + _by_level(clock, lambda texts: _parse_dates(("1970-01-01 " + texts).str.strip()))
