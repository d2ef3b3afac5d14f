"""A live site's log as an attack or a harmless event sees it: its calendar, its items and its regulars."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.evaluation.attacks.victim import Victim

DAY = 86_400.0
FROM_THE_LOG = 0  # In place of a count of accounts: the scenario works it out from the traffic that it meets.
_TARGET_RATINGS = (5, 60)
_VARIES = 0.25  # Each typical number is drawn from this far on either side.


@dataclass(frozen=True, eq=False)
class Site:
    """A table without times is given a calendar of one moment, so that every scenario can be played on it."""

    victim: Victim
    rng: Generator

    def about(self, typical: float) -> float:
        return typical * self.rng.uniform(1 - _VARIES, 1 + _VARIES)

    @property
    def time(self) -> Floats:
        return self.victim.dated

    def period(self, days: float, *, after: float = -np.inf) -> tuple[float, float]:
        """The start and end of about this many days inside the log, as far as possible after a moment.

        Half are drawn from the calendar and half where the site is busy.
        """
        first, last = self.time.min(), self.time.max()
        length = min(self.about(days) * DAY, last - first)
        earliest = np.clip(after, first, last - length)
        busy = self.time[(self.time >= earliest) & (self.time <= last - length)]
        start = self.rng.uniform(earliest, last - length)
        if len(busy) and self.rng.random() < 0.5:
            start = self.rng.choice(busy)
        return start, start + length

    def targets(
        self, pushed: Bools, *, ratings: tuple[int, int] = _TARGET_RATINGS, avoid: Bools | bool = False
    ) -> Ints:
        """Small items, below the table's mean for a push and above it for a nuke, or else the next larger."""
        victim, (least, most) = self.victim, ratings
        misfit = np.maximum(victim.popularity / most, 1) + 1e3 * (victim.popularity < least) + 10 * avoid
        targets = np.empty(len(pushed), np.int64)
        for push in (True, False):
            no_room = (victim.item_mean >= victim.value.mean()) == push
            order = np.lexsort((self.rng.random(victim.n_items), misfit + 1e2 * no_room))
            targets[pushed == push] = chosen = order[: np.count_nonzero(pushed == push)]
            misfit[chosen] = np.inf
        return targets

    def regulars(self, count: int, *, least: int, without: Ints | None = None) -> Ints:
        """Distinct real accounts, by preference with this many ratings and none of the items `without`."""
        victim = self.victim
        misfit = (victim.sizes < least) + self.rng.random(victim.n_users)
        if without is not None:
            misfit[victim.user[np.isin(victim.item, without)]] += 2
        return np.argsort(misfit)[:count]

    def as_others_rate(self, items: Ints) -> Floats:
        """For each item, the value of one of its real ratings."""
        starts, cells = self.victim.by_item
        return self.victim.value[cells[self.rng.integers(starts[items], starts[items + 1])]]

    def best_liked(self, least: int) -> Ints:
        """The items with this many ratings, or else the most rated, from the best liked down."""
        victim = self.victim
        known = np.flatnonzero(victim.popularity >= min(least, victim.popularity.max()))
        return known[np.argsort(-victim.item_mean[known], kind="stable")]

    def best_sellers(self, count: int, *, by: float = np.inf) -> Ints:
        """The most rated items, by preference those that existed by this moment."""
        return np.lexsort((-self.victim.popularity, self.victim.debut > by))[:count]
