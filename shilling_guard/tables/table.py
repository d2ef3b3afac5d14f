"""A rating table: the sparse matrix, the caller's ids, and the way back to the caller's layout."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.core.signals import Signal
from shilling_guard.tables.messages import counted, printable
from shilling_guard.tables.scale import Scale


class Further(NamedTuple):
    """An input's columns, for finding its signals. A matrix has none."""

    names: Sequence[Any] = ()
    roles: Sequence[int] = ()  # the places of those that the ratings are read from
    item: int = 0
    # The cells of the columns at some places, in some rows or in all.
    read: Callable[[Sequence[int], Ints | None], list[pa.Array]] = lambda *_: []


@dataclass(frozen=True)
class SignalChoice:
    used: tuple[Signal, ...] = ()
    left: dict[str, str] = field(default_factory=dict)  # by "auto", and why
    offered: tuple[str, ...] = ()  # those that would serve, if none were asked for

    def as_dict(self) -> dict[str, Any]:
        used = {signal.name: signal.kind for signal in self.used}
        return {"used": used, "left": dict(self.left), "offered": list(self.offered)}


class Origin(Protocol):
    """Where a table came from."""

    @property
    def roles(self) -> dict[str, int]:
        """The position in `frame()` of the user, item, rating and timestamp columns that there are."""

    def frame(self) -> pd.DataFrame:
        """Every row and column of the input. It may be the caller's own frame: do not change it."""

    def further(self) -> Further: ...


@dataclass(frozen=True)
class Reading:
    """How the input was read."""

    source: str
    layout: str
    columns: dict[str, str]
    scale: Scale | None
    ratings: int
    users: int
    items: int
    merged: int
    skipped: dict[str, int]  # Rows by cause, such as "unrated".
    warnings: tuple[str, ...]
    kind: str  # "ratings", "thumbs", "counts" or "events"
    guests: int  # Ratings that belong to no account.
    repeats: str  # One of `options.REPEATS`.
    signals: SignalChoice = SignalChoice()
    repeats_stated: bool = False  # Only then does cleaning merge their rows.

    def describe(self) -> str:
        """One line: layout, columns, scale and counts."""
        counts = (
            f"{counted(self.ratings, 'rating')} by {counted(self.users, 'user')} "
            f"of {counted(self.items, 'item')}"
        )
        if self.guests:
            counts += f", {self.guests:,} of them by guests"
        parts = [
            f"Read {self.source} as {self.layout}: {counts}",
            ", ".join(f"{role} = {name}" for role, name in self.columns.items()),
            f"scale {self.scale.describe()}" if self.scale else "no rating values",
            f"a table of {self.kind}",
        ]
        if self.merged:
            how = "added up" if self.repeats == "sum" else "the latest counts"
            parts.append(f"merged {counted(self.merged, 'repeated rating')} ({how})")
        if self.skipped:
            causes = (counted(count, f"{cause} row") for cause, count in self.skipped.items())
            parts.append(f"skipped {', '.join(causes)}")
        return printable("; ".join(filter(None, parts)) + ".")

    def as_dict(self) -> dict[str, Any]:
        scale = self.scale and {name: getattr(self.scale, name) for name in ("low", "high", "step")}
        plain = {"scale": scale, "warnings": list(self.warnings), "signals": self.signals.as_dict()}
        return {name: each for name, each in asdict(self).items() if name != "repeats_stated"} | plain


@dataclass(frozen=True, eq=False)
class RatingTable:
    """Users, items and cells are all in the order of `observed`."""

    observed: Observed
    users: pd.Index
    items: pd.Index
    ratings: Floats  # float64 on the caller's scale, one a cell
    rows: Ints  # Each cell's row of `origin.frame()`.
    scale: Scale
    has_ratings: bool
    reading: Reading
    origin: Origin
    # Each row that is in no cell, indexed by row: its user, its item if any, and its rating if it is a stray.
    unrated: pd.DataFrame
    # Each row of a pair that has several, indexed by row: its own rating and time, and the `latest` of them.
    repeated: pd.DataFrame
    guests: pd.Series  # What each guest row has for a user, indexed by its stand-in among `users`.
    is_log: bool  # Whether the rows are several kinds of event.
    width: int = 0  # The items of a bare matrix, whose places are their only ids.

    @property
    def signals(self) -> tuple[Signal, ...]:
        """Those whose tags `observed` has."""
        return self.reading.signals.used

    @cached_property
    def is_guest(self) -> Bools:
        """One a user."""
        return np.asarray(self.users.isin(self.guests.index))


def as_written(users: pd.Index, guests: pd.Series) -> pd.Index:
    """With what the input has in place of each stand-in."""
    place = guests.index.get_indexer(users) if len(guests) else np.zeros(0)
    if not (place >= 0).any():
        return users
    ids = users.to_numpy(object, copy=True)
    ids[place >= 0] = guests.to_numpy()[place[place >= 0]]
    if users.dtype.kind in "iu":
        return pd.Index(pd.array(ids)) if pd.isna(ids).any() else pd.Index(ids, users.dtype)
    return pd.Index(ids, users.dtype, tupleize_cols=False)
