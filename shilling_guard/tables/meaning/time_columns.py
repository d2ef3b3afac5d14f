"""Which column holds the time of each rating."""

import re
from collections.abc import Sequence

import numpy as np

from shilling_guard.tables.meaning.id_columns import rank
from shilling_guard.tables.meaning.sample import Column
from shilling_guard.tables.meaning.times import is_time
from shilling_guard.tables.names import is_own
from shilling_guard.tables.numbers import is_number

_RELATIVE = re.compile(
    r"(?i)\b(ago|yesterday)$|^(vor|hace|il y a|há) \w+ \w+$|\b(fa|geleden|назад)$|\d.{1,3}前$"
)
_ONE_VISIT = re.compile(r"(?i)session|visit(?!or)|order|basket|invoice|transaction|event|review(?!er)")
_SERIAL = re.compile(r"(3[3-9]|4\d)\d{3}([.,]\d+)?")  # Excel's count of days
_BRIEF = 3 * 86_400  # seconds, that a crawl takes


def time_column(
    free: Sequence[Column], user: Column, item: Column, by_place: bool
) -> tuple[Column | None, Column | None]:
    """The likeliest; or else None, and any that looks like it and will not do."""

    def is_fact(column: Column) -> bool:
        """The day that an item came out or an account was opened. One visit does have one day."""
        is_visits = _ONE_VISIT.search(f"{user.name} {column.name}")
        return column.describes(item) or (column.describes(user) and not is_visits)

    relative = [column for column in free if column.mostly(_RELATIVE.search) and not column.holds_prose]
    named = [column for column in free if column.meaning and column.meaning.role == "timestamp"]
    found = [c for c in named if not rank(c).compound or ((c.holds_times or _are_days(c)) and not is_fact(c))]
    if found[1:]:
        found.sort(key=lambda column: (not column.holds_times, is_fact(column), rank(column)))
    found += [
        column for column in free if by_place and column.holds_times and is_own(column.words, "timestamp")
    ]
    dates = [c for c in free if c.holds_dates and is_own(c.words, "timestamp") and all(map(is_time, c.head))]
    if not any(column.holds_times for column in found):
        unnamed = [column for column in dates if not is_fact(column) and len(column.seconds)]
        found = unnamed * (len(unnamed) == 1) + found
    fit = [c for c in found if not c.head or any(is_number(text) or is_time(text) for text in c.head)]
    fit = [c for c in fit if not (c.holds_times and _is_crawl(c, item, found, bool(relative)))]
    if fit and (fit[0].head or not relative):
        return fit[0], None
    return None, next(iter([*relative, *found, *(c for c in dates if not c.describes(item))]), None)


def stands_between(second: Column, third: Column) -> bool:
    """With no header: whether the second column is a count of seconds or the like, and the third the item."""
    is_recent = all(re.fullmatch(r"1\d{9}(\d{3}){0,2}", text) for text in second.head)
    is_rating = len(third.levels) < len(second.levels) and third.mostly(
        re.compile(r"-?\d\d?([.,]\d+)?").fullmatch
    )
    return is_recent and len(second.levels) > 2 * len(third.levels) and not is_rating


def _are_days(column: Column) -> bool:
    return bool(column.head) and all(map(_SERIAL.fullmatch, column.head))


def _is_crawl(column: Column, item: Column, others: Sequence[Column], beside_relative: bool) -> bool:
    """Whether these are the times at which the rows were fetched."""
    by_item = (
        np.count_nonzero(np.diff(item.codes)) < len(item.levels) < len(item.codes) / 4 and item.levels[3:]
    )
    if not (by_item or beside_relative or others[1:]) or not len(column.seconds):
        return False
    widest = max(np.ptp(other.seconds) for other in others if len(other.seconds))
    in_turn = by_item and (np.diff(column.seconds) >= 0).all() and rank(column).compound
    return bool(np.ptp(column.seconds) < _BRIEF and (in_turn or beside_relative or widest > 20 * _BRIEF))
