"""The accounts and ratings that a verdict sets aside."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.ratings import looked_up
from shilling_guard.tables.decisions import GENUINE
from shilling_guard.tables.periods import NO_PERIODS, Periods


def cell_keys(block: Observed, users: Ints) -> Ints:
    return users[block.user].astype(np.int64) * block.n_items + block.item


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
        return self._rows(cell_keys(block, users))

    def rows_at(self, table: Observed, cells: Ints) -> Ints:
        """The same for a few cells of the whole table."""
        return self._rows(table.owners(cells) * table.n_items + table.item[cells])

    def _rows(self, keys: Ints) -> Ints:
        return looked_up(self.key, np.arange(len(self.key)) + 1, keys) - 1


class Doubted(NamedTuple):
    """The ratings that may have been planted, whether or not a finding names them."""

    key: Ints  # as in `Planted`
    chance: Floats


NO_DOUBTS = Doubted(np.zeros(0, np.int64), np.zeros(0))
LEAST_DOUBT = 0.0005  # A smaller chance rounds to none.


@dataclass(frozen=True, eq=False)
class Distrust:
    """The ratings that L must not learn from."""

    flagged: Bools  # whole accounts
    planted: Planted
    cleared: Bools  # accounts whose ratings all stay, by a moderator's decision
    periods: Periods = NO_PERIODS
    score: Floats | None = None  # each account's chance of being fake
    doubted: Doubted = NO_DOUBTS

    def held_against(self) -> Floats:
        """The scores of those who are likelier fake than not. A lower one is mostly the base rate."""
        return self.flagged * 1.0 if self.score is None else self.score * (self.score >= 0.5)

    def cleared_cells(self, block: Observed, users: Ints) -> Bools:
        cleared = np.repeat(self.cleared[users], block.sizes)
        return (
            cleared | (self.periods.verdicts(block.item, block.time) == GENUINE)
            if len(self.periods.item)
            else cleared
        )

    def trusted_cells(self, block: Observed, users: Ints) -> Bools:
        return ~np.repeat(self.flagged[users], block.sizes) & (self.planted.rows(block, users) < 0)

    def trusted(self, block: Observed, users: Ints) -> Observed:
        if len(self.planted.key) == 0 and not self.flagged[users].any():
            return block
        return block.only_cells(self.trusted_cells(block, users))

    def totals(self, block: Observed, users: Ints) -> Floats:
        """Each item's count of trusted ratings, and their sum."""
        return self.trusted(block, users).item_totals

    def renumbered(self, place: Ints, n_users: int, n_items: int) -> "Distrust":
        """For another list of accounts. `place` is each account's in it, or -1."""

        def moved(per_account: Any) -> Any:
            new = np.zeros(n_users, per_account.dtype)
            new[place[place >= 0]] = per_account[place >= 0]
            return new

        def rekeyed(rows: Any) -> Any:
            user, item = np.divmod(rows.key, n_items)
            key = place[user].astype(np.int64) * n_items + item
            order = np.argsort(key)[np.count_nonzero(place[user] < 0) :]
            return type(rows)(key[order], *(field[order] for field in rows[1:]))

        score = None if self.score is None else moved(self.score)
        return Distrust(
            moved(self.flagged),
            rekeyed(self.planted),
            moved(self.cleared),
            self.periods,
            score,
            rekeyed(self.doubted),
        )
