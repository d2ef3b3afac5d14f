"""An input's rows as arrays, before any is skipped or merged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.canonical import inverse
from shilling_guard.tables.table import Further, Origin

_IDS_AT_ONCE = 1_000_000
_SMALL = 2  # times the rows; a table with a place for each number must stay cheap


class Coded(NamedTuple):
    """A column of ids."""

    codes: Ints  # int32
    ids: pd.Index  # Sorted, so that the codes do not depend on the order of the rows.

    def values(self, rows: Ints | slice = slice(None)) -> pd.Index:
        return self.ids.take(self.codes[rows])

    def only(self, rows: Ints | slice) -> "Coded":
        """These rows, without the ids that they do not use."""
        codes = self.codes[rows]
        used = np.zeros(len(self.ids) + 1, dtype=bool)
        used[codes] = True
        return Coded(codes, self.ids) if used[:-1].all() else Coded(codes, self.ids).without(~used[:-1])

    def without_blanks(self) -> "Coded":
        """Sorted texts begin with the empty one."""
        return self.without(np.arange(len(self.ids)) == 0) if self.ids[0] == "" else self

    def without(self, gone: Bools) -> "Coded":
        """The rows of these ids get the code -1."""
        place = np.where(gone, -1, np.cumsum(~gone) - 1)
        return Coded(np.r_[place, -1].astype(np.int32)[self.codes], self.ids[~gone])


class IdCoder:
    """Numbers the ids of one block after another, holding each text only once.

    While all are small whole numbers, as a database's keys are, each is its own code and nothing is hashed.
    """

    def __init__(self, most_rows: int) -> None:
        self._codes = np.empty(most_rows, dtype=np.int32)
        self._count = 0
        self._all_small = True
        self._known = pa.array([], pa.large_string())
        self._waiting: list[pa.Array] = []

    def add(self, ids: pa.Array) -> "IdCoder":
        ids = ids.cast(pa.large_string())
        if self._all_small and _are_plain_numbers(ids):
            numbers = ids.cast(pa.int32()).to_numpy()
            if numbers.max(initial=0) < _SMALL * len(self._codes):
                self._append(numbers)
                return self
        self._name_numbers()
        self._waiting.append(ids)
        # The known ids are hashed again each time, so wait until they are the smaller part of the work.
        if sum(map(len, self._waiting)) > max(_IDS_AT_ONCE, 3 * len(self._known)):
            self._code_waiting()
        return self

    def finish(self) -> Coded:
        self._name_numbers()
        if self._waiting:
            self._code_waiting()
        order = pc.sort_indices(self._known).to_numpy()
        codes, self._codes = inverse(order)[self._codes[: self._count]], self._codes[:0].copy()
        return Coded(codes, pd.Index(self._known.take(order).to_pandas()))

    def _append(self, codes: Ints) -> None:
        self._codes[self._count : self._count + len(codes)] = codes
        self._count += len(codes)

    def _name_numbers(self) -> None:
        """From here on, codes are places among the known texts."""
        if self._all_small:
            numbers, self._all_small = self._codes[: self._count], False
            used = np.zeros(numbers.max(initial=0) + 1, bool)
            used[numbers] = True
            self._known = pa.array(np.flatnonzero(used)).cast(pa.large_string())
            numbers[:] = (np.cumsum(used, dtype=np.int32) - 1)[numbers]

    def _code_waiting(self) -> None:
        coded = pa.concat_arrays([self._known, *self._waiting]).dictionary_encode()
        self._append(coded.indices.to_numpy()[len(self._known) :])
        self._known, self._waiting = coded.dictionary, []


def _are_plain_numbers(ids: pa.Array) -> bool:
    """Whether each text comes back the same from an int32."""
    digits = pc.binary_length(ids)
    padded = pc.and_(pc.starts_with(ids, "0"), pc.greater(digits, 1))
    plain = pc.and_not(pc.and_(pc.ascii_is_decimal(ids), pc.less(digits, 10)), padded)
    return bool(plain.true_count == len(ids))


@dataclass(frozen=True)
class Roles:
    places: dict[str, int] = field(default_factory=dict)  # of the user, item, rating and timestamp there are
    event: int | None = None  # the column that says which rows of an event log are ratings
    is_log: bool = False  # whether the rows are several kinds of event
    display_names: bool = False  # whether several people may share a value of the user column
    guessed: bool = False  # whether the names leave the ids in doubt
    in_parts: bool = False  # whether a pair has a row for each of a few aspects
    warnings: list[str] = field(default_factory=list)

    @property
    def used(self) -> list[int]:
        return [*self.places.values(), *([] if self.event is None else [self.event])]


@dataclass
class Records:
    """All arrays have one entry for each row of `origin.frame()`."""

    user: Coded  # -1 where it is missing, as for the item
    item: Coded
    rating: Floats | None  # NaN where unrated.
    time: Floats | None
    origin: Origin
    where: Callable[[int], str]  # A row's place, for a message.
    source: str
    layout: str
    columns: dict[str, str]
    roles: Roles = field(default_factory=Roles)
    among: tuple[Any, ...] = ()  # for a part of a table: the last arguments of `separate_guests`
    is_file: bool = False
    zero_is_unrated: bool = False
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Triples:
    """The origin of an input that has no rows of its own, such as a matrix."""

    user: Coded
    item: Coded
    rating: Floats
    time: Floats | None = None

    @property
    def roles(self) -> dict[str, int]:
        return {"user": 0, "item": 1, "rating": 2} | ({} if self.time is None else {"timestamp": 3})

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({"user": self.user.values(), "item": self.item.values(), "rating": self.rating})
        return frame if self.time is None else frame.assign(timestamp=whole_if_possible(self.time))

    def further(self) -> Further:
        return Further()


def whole_if_possible(values: Floats) -> Floats | Ints:
    is_whole = bool((np.abs(values) < 2**53).all()) and np.array_equal(values, np.rint(values))
    return values.astype(np.int64) if is_whole else values
