"""What a column's first rows say about it, whatever it is called."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import log
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_bools, as_text
from shilling_guard.tables.formats.grid import HEAD_ROWS, PADDING
from shilling_guard.tables.meaning.guests import PLACEHOLDERS
from shilling_guard.tables.meaning.times import TimeParser, is_time
from shilling_guard.tables.names import Name, meaning_of, words_of
from shilling_guard.tables.numbers import MISSING, is_number

SAMPLE_ROWS = 20_000
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.\w+")
_TELLING_ROWS = 8  # Fewer can all differ by chance.
_PROSE_WORDS, _LONGEST = 6, 500
_STRAYS = 0.1
_BEYOND_CHANCE = 6.0  # in log odds


def shortened(column: pa.Array) -> pa.Array:
    """As text, with as much of each cell as it takes to tell what it is."""
    return pc.utf8_slice_codeunits(as_text(column), 0, _LONGEST)


@dataclass(frozen=True, eq=False)
class Column:
    place: int
    name: Any
    read: Callable[[int], pa.Array]  # the first rows of the column at a place; called only if need be

    @cached_property
    def meaning(self) -> Name | None:
        return meaning_of(self.name)

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.name)

    @cached_property
    def texts(self) -> pa.Array:
        return pc.utf8_trim(shortened(self.read(self.place)), PADDING)

    @cached_property
    def codes(self) -> Ints:
        """The same for the same text, and -1 where there is none."""
        codes = self.texts.dictionary_encode().indices.to_numpy()
        return np.where(as_bools(pc.is_in(pc.utf8_lower(self.texts), pa.array(MISSING))), -1, codes)

    @cached_property
    def head(self) -> list[str]:
        """The first cells that are filled."""
        return self.texts.filter(self.codes >= 0)[:HEAD_ROWS].to_pylist()

    @cached_property
    def levels(self) -> list[str]:
        return pc.unique(self.texts.filter(self.codes >= 0)).to_pylist()

    @cached_property
    def unclaimed(self) -> float:
        """The share of rows in which it would name nobody."""
        nobody = pc.is_in(pc.utf8_lower(self.texts), pa.array([*PLACEHOLDERS, *MISSING, "0"]))
        return float(as_bools(nobody).sum() / max(len(self.texts), 1))

    @cached_property
    def seconds(self) -> Floats:
        """The times in some rows from first to last."""
        parser = TimeParser(None, lenient=True)
        with suppress(InputError):
            parser.add(self.texts.take(np.arange(0, len(self.texts), 1 + len(self.texts) // HEAD_ROWS)), str)
            return (times := parser.finish())[~np.isnan(times)]
        return np.zeros(0)

    def mostly(self, test: Callable[[str], object]) -> bool:
        return bool(self.head) and 2 * sum(bool(test(text)) for text in self.head) >= len(self.head)

    @property
    def holds_numbers(self) -> bool:
        return self.mostly(is_number)

    @property
    def holds_times(self) -> bool:
        return self.mostly(is_time)

    @property
    def holds_dates(self) -> bool:
        return self.holds_times and not self.holds_numbers

    @property
    def holds_emails(self) -> bool:
        return self.mostly(_EMAIL.fullmatch)

    @property
    def holds_prose(self) -> bool:
        return self.mostly(lambda text: text.count(" ") >= _PROSE_WORDS or text.startswith(("<p>", "{", "[")))

    @property
    def is_constant(self) -> bool:
        return len(self.levels) <= 1 and len(self.codes) >= _TELLING_ROWS

    @property
    def is_unique(self) -> bool:
        return len(self.levels) == int(np.count_nonzero(self.codes >= 0)) >= _TELLING_ROWS

    def distinct_with(self, *others: "Column") -> int:
        """How many rows differ in these columns. A row with a gap is like no other."""
        codes = np.stack([column.codes for column in (self, *others)])
        whole = (codes >= 0).all(axis=0)
        return len(np.unique(np.ravel_multi_index(codes[:, whole], [len(self.codes)] * len(codes)))) + int(
            (~whole).sum()
        )

    def follows(self, key: "Column") -> bool:
        """Whether rows with one key have one value here, but for far fewer than chance would leave."""
        repeats, strays = self._against(key)
        return strays <= _STRAYS * (1 - self._alike) * repeats

    def describes(self, key: "Column") -> bool:
        """Whether it follows the key beyond chance, as an item's average or an account's label does."""
        repeats, strays = self._against(key)
        return self.follows(key) and (repeats - strays) * -log(self._alike) > _BEYOND_CHANCE

    @cached_property
    def _alike(self) -> float:
        """The chance that two rows have the same value."""
        counts = np.bincount(self.codes[self.codes >= 0])
        return float(counts @ counts / counts.sum() ** 2) if len(counts) else 1.0

    def _against(self, key: "Column") -> tuple[int, int]:
        """The rows after each key's first, and those that lack their key's most usual value."""
        both = (self.codes >= 0) & (key.codes >= 0)
        pairs, counts = np.unique(
            key.codes[both].astype(np.int64) << 32 | self.codes[both], return_counts=True
        )
        firsts = np.flatnonzero(np.diff(pairs >> 32, prepend=-1))
        return int(both.sum()) - len(firsts), int(both.sum() - np.maximum.reduceat(counts, firsts).sum())
