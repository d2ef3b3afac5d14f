"""The accounts and ratings that a verdict sets aside."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.ratings import looked_up


class Planted(NamedTuple):
    """The planted ratings of accounts that are not flagged."""

    key: Ints  # user x items + item, rising
    campaign: Ints
    honest: Floats  # the mean of the item's other ratings, from 0 to 1; NaN if it has none
    turn: Floats  # spread evenly from 0 to 1 over each item's, so that rounding can keep their mean

    def where(self, kept: Bools | Ints) -> "Planted":
        fields: list[Any] = [field[kept] for field in self]
        return Planted(*fields)

    def rows(self, block: Observed, users: Ints) -> Ints:
        """For each cell, its row here or -1."""
        keys = users[block.user].astype(np.int64) * block.n_items + block.item
        return looked_up(self.key, np.arange(len(self.key)) + 1, keys) - 1


@dataclass(frozen=True, eq=False)
class Distrust:
    """The ratings that L must not learn from."""

    flagged: Bools  # whole accounts
    planted: Planted
    cleared: Bools  # accounts whose ratings all stay, by a moderator's decision

    def trusted_cells(self, block: Observed, users: Ints) -> Bools:
        return ~np.repeat(self.flagged[users], block.sizes) & (self.planted.rows(block, users) < 0)

    def trusted(self, block: Observed, users: Ints) -> Observed:
        if len(self.planted.key) == 0 and not self.flagged[users].any():
            return block
        return block.only_cells(self.trusted_cells(block, users))

    def totals(self, block: Observed, users: Ints) -> Floats:
        """Each item's count of trusted ratings, and their sum."""
        return self.trusted(block, users).item_totals
