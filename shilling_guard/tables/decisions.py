"""A moderator's decisions: which accounts and periods are genuine, and which are fake."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import spelt
from shilling_guard.tables.id_lists import read_table, unguarded
from shilling_guard.tables.ids import find_ids
from shilling_guard.tables.messages import counted, listed, shown
from shilling_guard.tables.periods import NO_PERIODS, Period, Periods, read_ends
from shilling_guard.tables.remedies import reading_side_file

GENUINE, FAKE = -1, 1
WORDS = {GENUINE: "genuine", FAKE: "fake"}
_VERDICTS = {word: verdict for verdict, word in WORDS.items()}
_COLUMNS = ("user", "item", "start", "end", "decision")
_REMEDY = "the columns user and decision, or item, start, end and decision, or all five"


@dataclass(frozen=True)
class Decisions:
    by_id: dict[str, int] = field(default_factory=dict)
    periods: tuple[Period, ...] = ()

    def __or__(self, later: "Decisions") -> "Decisions":
        """The later ones replace those that they contradict."""
        older = [old for old in self.periods if not any(map(old.contradicts, later.periods))]
        return Decisions(self.by_id | later.by_id, tuple(sorted({*older, *later.periods})))

    def as_words(self) -> dict[str, str] | list[dict[str, str]]:
        """Ready for JSON, and for `read_decisions`."""
        by_user = {user: WORDS[verdict] for user, verdict in self.by_id.items()}
        rows = [[user, "", "", "", word] for user, word in by_user.items()]
        rows += [["", period.item, *period.texts(), WORDS[period.verdict]] for period in self.periods]
        return [dict(zip(_COLUMNS, row, strict=True)) for row in rows] if self.periods else by_user

    def on_items(self, items: pd.Index) -> Periods:
        """Without those of other items."""
        if not self.periods:
            return NO_PERIODS
        ids, *fields = zip(*self.periods, strict=True)
        place = _places(items, pd.Index(ids, dtype=object))
        return Periods(place[place >= 0], *(np.array(field)[place >= 0] for field in fields))

    def as_in(self, items: pd.Index) -> list[Period]:
        """The periods, with each item written as the table has it."""
        places = _places(items, pd.Index([period.item for period in self.periods], dtype=object))
        return [
            each if at < 0 else each._replace(item=str(items[at]))
            for each, at in zip(self.periods, places, strict=True)
        ]

    def warnings(self, users: pd.Index, guests: Bools, items: pd.Index, *, timed: bool) -> tuple[str, ...]:
        named = pd.Index(list({period.item: 0 for period in self.periods}), dtype=object)
        absent = {"account": self.on(users, guests)[1], "item": named[_places(items, named) < 0].tolist()}
        said = [
            f"The decisions name {counted(len(ids), noun)} with no ratings here: {listed(ids, most=3)}."
            for noun, ids in absent.items()
            if ids
        ]
        is_dated = any(np.isfinite([period.start, period.end]).any() for period in self.periods)
        return (
            *said,
            *["The decisions name dates, but the ratings have no times."] * (is_dated and not timed),
        )

    def on(self, users: pd.Index, guests: Bools) -> tuple[Ints, list[str]]:
        """GENUINE, FAKE or 0 for each account; and the ids that are no account's."""
        decided, ids = np.zeros(len(users), np.int8), pd.Index(list(self.by_id), dtype=object)
        if not len(ids):
            return decided, []
        place, verdicts = _places(users, ids), np.array(list(self.by_id.values()), np.int8)
        found = (place >= 0) & ~guests[place]
        decided[place[found]] = verdicts[found]
        for user in users[place[found][decided[place[found]] != verdicts[found]]][:1]:
            raise _contradiction("The decisions", user)
        return decided, ids[~found].tolist()


NO_DECISIONS = Decisions()


def read_decisions(given: Any) -> Decisions:
    """From a mapping, a frame or a file. A row whose decision is empty is undecided."""
    if given is None or isinstance(given, Decisions):
        return given or NO_DECISIONS
    by_id: dict[str, int] = {}
    on_items = []
    for place, user, item, start, end, word in _rows(given):
        if _is_empty(word):
            continue
        name = item if _is_empty(user) else user
        if (verdict := _VERDICTS.get(str(word).strip().lower())) is None:
            raise InputError(
                f"{place}: the decision on {shown(name)} is {shown(word)}. Give genuine or fake."
            )
        if _is_empty(name):
            raise InputError(
                f"{place}: a decision names no account. Fill in its user, or its item and period."
            )
        if _is_empty(user):
            on_items.append((place, spelt(item), (start, end), verdict))
        elif by_id.setdefault(str(user), verdict) != verdict:
            raise _contradiction(place, user)
    return Decisions(by_id, _periods(*zip(*on_items, strict=True)) if on_items else ())


def _periods(
    places: Sequence[str], items: Sequence[str], ends: Any, verdicts: Sequence[int]
) -> tuple[Period, ...]:
    with reading_side_file("Write dates as in 2024-01-31."):
        periods = list(map(Period, items, *read_ends(ends, places).T.tolist(), verdicts))
    by_item: dict[str, list[Period]] = {}
    for place, period in zip(places, periods, strict=True):
        if any(map(period.contradicts, own := by_item.setdefault(period.key, []))):
            raise InputError(
                f"{place}: a period of item {shown(period.item)} is called both genuine and fake. "
                "Keep one decision, or shorten a period."
            )
        own.append(period)
    return tuple(sorted(set(periods)))


def _places(known: pd.Index, ids: pd.Index) -> Ints:
    place = find_ids(known, ids) if len(ids) else np.zeros(0, np.intp)
    if (place < 0).any():
        place[place < 0] = find_ids(known, ids[place < 0].map(unguarded))
    return place


def _is_empty(cell: Any) -> bool:
    return pd.isna(cell) is True or not str(cell).strip()


def _contradiction(place: str, user: object) -> InputError:
    return InputError(f"{place}: account {shown(user)} is called both genuine and fake. Keep one decision.")


def _rows(given: Any) -> Iterable[tuple[Any, ...]]:
    """Each one's place, for messages, and then its cells."""
    if isinstance(given, Mapping | pd.Series):
        return (("decisions", user, None, None, None, word) for user, word in given.items())
    source, places = "decisions", None
    if isinstance(given, str | os.PathLike):
        source, places, table = read_table(given, _COLUMNS)
    elif isinstance(given, list) and all(isinstance(row, Mapping) for row in given):
        table = {name: [row.get(name) for row in given] for name in _COLUMNS}
    elif hasattr(given, "columns"):
        given = given.toArrow() if hasattr(given, "toLocalIterator") else given
        cells = {
            name: given[name] for name in _COLUMNS if name in getattr(given, "column_names", given.columns)
        }
        table = {
            name: each.to_pylist() if hasattr(each, "to_pylist") else each.to_list()
            for name, each in cells.items()
        }
    else:
        raise InputError(
            f"decisions is a {type(given).__name__}. Give a mapping from user to 'genuine' or 'fake', or a "
            f"table with {_REMEDY}."
        )
    if not (table.keys() >= {"user", "decision"} or table.keys() >= set(_COLUMNS[1:])):
        raise InputError(
            f"{source} has {listed(table) or 'none'} of the columns of decisions. Give it {_REMEDY}."
        )
    # Without both ends, an item is only a note on an account.
    nothing, has_periods = [None] * len(table["decision"]), table.keys() >= set(_COLUMNS[1:])
    columns = (table.get(name, nothing) if has_periods or name != "item" else nothing for name in _COLUMNS)
    return zip(places or [source] * len(nothing), *columns, strict=True)
