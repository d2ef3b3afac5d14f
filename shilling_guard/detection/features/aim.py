"""Features that tell an attack's targets from its cover, by all that its accounts rated."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.features.account import ACCOUNT, Profiled
from shilling_guard.detection.features.family import Family, Values
from shilling_guard.detection.grades import BANDS, ENDS, count_grades
from shilling_guard.detection.ratings import greatest_of
from shilling_guard.detection.windows.surprise import excess_of


@dataclass(frozen=True, eq=False)
class Aims:
    accounts: Profiled
    values: Values  # the candidates' other features

    @property
    def c(self) -> Candidates:
        return self.accounts.candidates

    @cached_property
    def count(self) -> Floats:
        return self.c.total(self.accounts.planted)

    @cached_property
    def suspicion(self) -> Floats:
        """One an account: that it planted a rating, or is like those that did."""
        return np.maximum(self.accounts.at_chief(self.accounts.chance), self.accounts.lookalikes[1])

    @cached_property
    def by_suspects(self) -> Floats:
        """Items x grades: the ratings that are expected to be the suspects'."""
        table, some = self.accounts.table, self.suspicion > 0.05
        users, suspicion = self.accounts.users[some], self.suspicion[some]

        def counts(block: Observed, its: Ints) -> Floats:
            weight = suspicion[np.searchsorted(users, its)][block.user]
            return count_grades(block.item, block.value, block.n_items, weight)

        return table.columns.total(counts, users) if len(users) else 0 * table.counts

    @cached_property
    def tallies(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The suspects' ratings of each candidate's item, and those at its end; then the others'."""
        item, end = self.c.windows.item, BANDS[np.where(self.c.push, *ENDS)]
        theirs, others = self.by_suspects[item], self.accounts.table.counts[item] - self.by_suspects[item]
        return theirs.sum(axis=1), (theirs * end).sum(axis=1), others.sum(axis=1), (others * end).sum(axis=1)

    def against_best(self, per_candidate: Floats) -> Floats:
        """How far it falls short of the greatest among each member's candidates, on average."""
        accounts, own = self.accounts, per_candidate[self.c.owner]
        best = greatest_of(accounts.place, own * accounts.chance, len(accounts.users))
        return self.c.mean(np.minimum(own - best[accounts.place], 0), accounts.planted)


AIM = Family[Aims]()
_OF_ACCOUNTS = (
    "fellows made up",
    "fellows whole",
    "fellows alike",
    "fellows fleeting",
    "fellows' jobs",
    "each made up",
    "crowd",
    "all suspects",
    "apart",
)


def _beyond_fillers(x: Aims) -> Floats:
    """Fillers are drawn evenly or by popularity."""
    theirs, _, others, _ = x.tallies
    counts, total = x.accounts.table.counts, x.by_suspects.sum()
    return excess_of(theirs, total * np.maximum(others / (counts.sum() - total + 1), 1 / len(counts)) + 0.1)


def _beyond_habit(x: Aims) -> Floats:
    theirs, at_end, others, agreeing = x.tallies
    return excess_of(at_end, theirs * np.maximum(_habit(x, x.c.push), agreeing / (others + 1)) + 0.1)


def _habit(x: Aims, high: Bools) -> Floats:
    """The share of the suspects' ratings of other items that lie at one end of the scale."""
    elsewhere = x.by_suspects.sum(axis=0) - x.by_suspects[x.c.windows.item]
    return (elsewhere * BANDS[np.where(high, *ENDS)]).sum(axis=1) / (elsewhere.sum(axis=1) + 1)


def _turnout(x: Aims) -> Floats:
    people = x.accounts.fellows.sum(axis=1)[x.accounts.group]
    return x.count / (np.maximum(people, x.count) + 1)


def _peers(x: Aims, push: Bools) -> Floats:
    group, full = x.accounts.group, x.accounts.added * _turnout(x) ** 4
    by_side = np.bincount(2 * group + x.c.push, full, 2 * len(group))
    return by_side[2 * group + push] - full * (push == x.c.push)


def _of_accounts(name: str, x: Aims) -> Floats:
    return x.c.mean(ACCOUNT[name].measure(x.accounts)[x.accounts.place], x.accounts.planted)


# fmt: off
add = AIM.add
add("planted", 0, "how many", lambda x: np.log1p(x.count))
add("group turnout", 1, "the share of its group that rated it", _turnout)
add("suspects' turnout", 1, "the share of all suspects that did",
    lambda x: x.tallies[1] / (x.suspicion.sum() + 1))
add("suspects agree", 1, "they all went to the end of the scale", lambda x: x.tallies[1] / (x.tallies[0] + 1))
add("beyond fillers", 1, "more suspects rated it than drew it as a filler", _beyond_fillers)
add("beyond habit", 1, "they rated it more extremely than they rate other items", _beyond_habit)
add("raters made up", 1, "all who rated so look made up", lambda x: x.accounts.raters_made_up)
add("habit", 0, "they rate other items at this end of the scale", lambda x: _habit(x, x.c.push))
add("other end", 0, "they rate other items at the other end", lambda x: _habit(x, ~x.c.push))
add("peers", 0, "how many other items they all rate so", lambda x: _peers(x, x.c.push))
add("opposites", 0, "how many they all rate the other way", lambda x: _peers(x, ~x.c.push))
for name in _OF_ACCOUNTS:
    add(name, 1, ACCOUNT[name].sentence, partial(_of_accounts, name))
add("group size", 0, "how many likely candidates its group has",
    lambda x: np.bincount(x.accounts.group, x.accounts.added)[x.accounts.group])
add("widest gap", 1, "its accounts contradict no other item's raters more",
    lambda x: x.against_best(x.values["gap"].clip(min=0)))
add("most raters", 1, "no other of their items has more of them", lambda x: x.against_best(np.log1p(x.count)))
add("least known", 1, "no other of their items is less known",
    lambda x: x.against_best(1 / np.log(2 + np.expm1(x.values["others"]))))
