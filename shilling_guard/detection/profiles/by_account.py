"""Facts on accounts, most of which are blank: in a shop's log, few accounts have a profile."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from shilling_guard.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ByAccount:
    """Indexed by accounts, it gives their rows as an array with a row an account would."""

    row: Ints  # one an account; the blank ones share row 0
    rows: Floats

    def __getitem__(self, users: Ints | slice) -> Floats:
        return self.rows[self.row[users]]

    def map(self, of_rows: Callable[[Floats], np.ndarray[Any, Any]]) -> Any:
        """What this gives for each account's row."""
        return of_rows(self.rows)[self.row]

    def onward(self, first: int) -> "ByAccount":
        return ByAccount(self.row[first:], self.rows)
