"""What is known of each account before any campaign is looked for."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.evidence import Reference
from shilling_guard.detection.accounts.habits import Habits
from shilling_guard.detection.accounts.signature import Norms
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import count_grades, grade_of

# In a longer profile one rating hardly moves the evidence.
_SHORT_PROFILE = 16


class Raters(NamedTuple):
    """Some items' ratings."""

    user: Ints
    item: Ints
    grade: Ints
    time: Floats  # NaN where unknown

    def where(self, kept: Bools | Ints) -> "Raters":
        fields: list[Any] = [field[kept] for field in self]
        return Raters(*fields)


@dataclass(frozen=True, eq=False)
class Profiles:
    """The accounts under test, with the means to look at their ratings again."""

    columns: Columns
    reference: Reference
    norms: Norms
    habits: Habits
    own: Ints  # each account's place in the reference sample, or -1
    evidence: Floats  # accounts x kinds
    scores: Floats  # the same, standardised
    by_band: Floats
    by_reach: Floats

    @property
    def sizes(self) -> Ints:
        return self.columns.sizes

    def raters(self, items: Ints) -> Raters:
        wanted = np.zeros(self.columns.n_items, bool)
        wanted[items] = True

        def rows(block: Observed, users: Ints) -> tuple[Ints, Ints, Ints, Floats]:
            cells = np.flatnonzero(wanted[block.item])
            user = users[np.searchsorted(block.starts, cells, side="right") - 1]
            time = np.full(len(cells), np.nan) if block.time is None else block.time[cells]
            return user, block.item[cells], grade_of(block.value[cells]), time

        return Raters(*self.columns.gather(rows))

    def scores_apart(self, user: Ints, item: Ints) -> Floats:
        """For each pair, the account's scores without its rating of the item, which is the one under test."""
        scores = self.scores[user]
        # What is left must be no shorter than real profiles are, or it would look odd for that alone.
        sizes, shortest = self.sizes[user], np.quantile(self.reference.sample.sizes, 0.05)
        short = np.flatnonzero((sizes <= _SHORT_PROFILE) & ((sizes > shortest) | (sizes == 1)))
        if len(short) == 0:
            return scores
        short = short[np.argsort(user[short], kind="stable")]
        reference, own, user, item = self.reference, self.own, user[short], item[short]

        def rows(block: Observed, users: Ints) -> tuple[Ints, Floats]:
            place = np.minimum(np.searchsorted(users, user), len(users) - 1)
            here = users[place] == user
            copies = block.take(place[here])
            copies = copies.only_cells(copies.item != item[here][copies.user])
            return user[here], reference.measure(copies, own[user[here]])

        evidence = self.columns.gather(rows, np.unique(user))[1]
        scores[short] = self.norms.standardise(evidence, self.sizes[user] - 1)
        return scores


def measure_accounts(
    columns: Columns, reference: Reference, habits: Habits, own: Ints
) -> tuple[Floats, Floats, Floats]:
    """Every account's raw evidence, and its ratings counted by band and by reach."""

    def rows(block: Observed, users: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        return users, reference.measure(block, own[users]), *habits.counts(block)

    _, evidence, by_band, by_reach = columns.gather(rows)
    return evidence, by_band, by_reach


def tally(columns: Columns, weight: Floats | None = None) -> Floats:
    """Items x grades: the ratings of all accounts, or each account's counted `weight` times."""
    n_items = columns.n_items
    if weight is None:
        return columns.total(lambda block, _: count_grades(block.item, block.value, n_items))
    counted = np.flatnonzero(weight > 0.01)
    counts = weight[counted]

    def weighted(block: Observed, users: Ints) -> Floats:
        return count_grades(
            block.item, block.value, n_items, counts[np.searchsorted(counted, users)][block.user]
        )

    return columns.total(weighted, counted)
