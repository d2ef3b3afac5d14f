"""A moderator's decisions: which accounts were cleared, and which were confirmed as fake."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.id_lists import read_columns, unguarded
from shilling_guard.tables.ids import find_ids
from shilling_guard.tables.messages import counted, listed, shown

GENUINE, FAKE = -1, 1
WORDS = {GENUINE: "genuine", FAKE: "fake"}
_VERDICTS = {word: verdict for verdict, word in WORDS.items()}
_COLUMNS = ("user", "decision")


@dataclass(frozen=True)
class Decisions:
    by_id: dict[str, int] = field(default_factory=dict)

    def as_words(self) -> dict[str, str]:
        return {user: WORDS[verdict] for user, verdict in self.by_id.items()}

    def on(self, users: pd.Index, guests: Bools) -> tuple[Ints, list[str]]:
        """GENUINE, FAKE or 0 for each account; and the ids that are no account's."""
        decided, ids = np.zeros(len(users), np.int8), pd.Index(list(self.by_id), dtype=object)
        if not len(ids):
            return decided, []
        place, verdicts = find_ids(users, ids), np.array(list(self.by_id.values()), np.int8)
        if (place < 0).any():
            place[place < 0] = find_ids(users, ids[place < 0].map(unguarded))
        found = (place >= 0) & ~guests[place]
        decided[place[found]] = verdicts[found]
        for user in users[place[found][decided[place[found]] != verdicts[found]]][:1]:
            raise _contradiction("The decisions", user)
        return decided, ids[~found].tolist()


NO_DECISIONS = Decisions()


def absent_warning(absent: list[str]) -> tuple[str, ...]:
    count = counted(len(absent), "account")
    return (f"The decisions name {count} with no ratings here: {listed(absent, most=3)}.",) * bool(absent)


def read_decisions(given: Any) -> Decisions:
    """From a mapping, a frame or a file. An account whose decision is empty is undecided."""
    if given is None or isinstance(given, Decisions):
        return given or NO_DECISIONS
    by_id: dict[str, int] = {}
    for place, user, word in _entries(given):
        if pd.isna(word) is True or not str(word).strip():
            continue
        if (verdict := _VERDICTS.get(str(word).strip().lower())) is None:
            raise InputError(
                f"{place}: the decision on {shown(user)} is {shown(word)}. Give genuine or fake."
            )
        if pd.isna(user) is True or user == "":
            raise InputError(f"{place}: a decision names no account. Fill in its user.")
        if by_id.setdefault(str(user), verdict) != verdict:
            raise _contradiction(place, user)
    return Decisions(by_id)


def _contradiction(place: str, user: object) -> InputError:
    return InputError(f"{place}: account {shown(user)} is called both genuine and fake. Keep one decision.")


def _entries(given: Any) -> Iterator[tuple[str, Any, Any]]:
    pairs: Iterable[tuple[Any, Any]]
    if isinstance(given, str | os.PathLike):
        return read_columns(given, _COLUMNS)
    if isinstance(given, Mapping | pd.Series):
        pairs = given.items()
    elif hasattr(given, "columns"):
        names = list(getattr(given, "column_names", given.columns))
        if not set(_COLUMNS) <= set(names):
            raise InputError(f"decisions has the columns {listed(names)}. Give it user and decision.")
        if hasattr(given, "toLocalIterator"):
            pairs = given.select(*_COLUMNS).collect()
        else:
            cells = (given[name] for name in _COLUMNS)
            lists = (each.to_pylist() if hasattr(each, "to_pylist") else each.to_list() for each in cells)
            pairs = zip(*lists, strict=True)
    else:
        raise InputError(
            f"decisions is a {type(given).__name__}. Give a mapping from user to 'genuine' or 'fake', or a "
            "table with the columns user and decision."
        )
    return (("decisions", user, word) for user, word in pairs)
