"""One campaign's orders: who attacks which items, in which direction, with how long a profile."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.evaluation.attacks.fillers import draw_items
from shilling_guard.evaluation.attacks.victim import Cells, Victim

_ESTABLISHED = 5  # Ratings that an item needs before its mean is worth moving.
_EARLY = 0.1  # of the accounts may have left before a target first appears, or times would tell its raters


@dataclass(frozen=True, eq=False)
class Plan:
    victim: Victim
    donors: Ints  # For each account, the genuine one that lends its size, or its profile, or is hijacked.
    filler: int | None
    targets: Ints
    pushed: Bools  # One a target.
    aims: Bools  # accounts x targets: who rates what.
    rng: Generator
    arrivals: Floats | None = None  # Each account knows the items that were rated by then.

    @property
    def n_accounts(self) -> int:
        return len(self.donors)

    @property
    def filler_sizes(self) -> Ints:
        """How many ratings each account gives beside its targets."""
        if self.filler is not None:
            return np.full(self.n_accounts, self.filler)
        return np.maximum(self.victim.sizes[self.donors] - self.aims.sum(axis=1), 0)

    @property
    def pushes(self) -> Bools:
        """Whether each account mostly pushes."""
        return 2 * self.aims[:, self.pushed].sum(axis=1) >= self.aims.sum(axis=1)

    def target_cells(self) -> Cells:
        """The ratings that the campaign exists to give."""
        account, target = np.nonzero(self.aims)
        value = np.where(self.pushed[target], self.victim.high, self.victim.low)
        return Cells(account, self.targets[target], value)

    def draw(self, weights: Floats, sizes: Ints) -> tuple[Ints, Ints]:
        """`(account, item)`: fillers from the items that existed when each account arrived."""
        order = np.argsort(self.victim.debut, kind="stable")
        known = (
            None
            if self.arrivals is None
            else np.searchsorted(self.victim.debut[order], self.arrivals, "right")
        )
        account, place = draw_items(weights[order], sizes, self.rng, known)
        return account, order[place]

    def without_targets(self, weights: Floats | Ints) -> Floats:
        """A copy of item weights under which no target is drawn."""
        allowed = weights.astype(float)
        allowed[self.targets] = 0
        return allowed


def pick_targets(victim: Victim, pushed: Bools, rng: Generator) -> Ints:
    """Distinct established items, rated below the typical item for a push and above it for a nuke."""
    established = victim.popularity >= _ESTABLISHED
    typical = np.median(victim.item_mean[established] if established.any() else victim.item_mean)
    early = victim.debut <= np.quantile(victim.lives[1], _EARLY)
    targets, taken = np.empty(len(pushed), np.int64), np.zeros(victim.n_items, bool)
    for push, has_room in ((True, victim.item_mean <= typical), (False, victim.item_mean >= typical)):
        # A small table that runs out of fitting items falls back on the next best.
        fitness = 4.0 * established + 2.0 * has_room + early + rng.random(victim.n_items) - 8.0 * taken
        chosen = np.argsort(-fitness)[: np.count_nonzero(pushed == push)]
        targets[pushed == push], taken[chosen] = chosen, True
    return targets


def pick_donors(victim: Victim, count: int, targets: Ints, rng: Generator) -> Ints:
    """Genuine accounts at random, each used once before any is used again. Those that saw `targets` lead."""
    order, missed = (
        rng.permutation(victim.n_users),
        victim.lives[1] < victim.debut[targets].max(initial=-np.inf),
    )
    return np.resize(order[np.argsort(missed[order], kind="stable")], count)


def pick_hijacked(victim: Victim, count: int, targets: Ints, taken: Ints, rng: Generator) -> Ints:
    """Distinct genuine accounts, by preference those that have rated no target."""
    free = np.setdiff1d(np.arange(victim.n_users), taken)
    rated = np.bincount(victim.user[np.isin(victim.item, targets)], minlength=victim.n_users) > 0
    return free[np.argsort(rated[free] + rng.random(len(free)))[:count]]
