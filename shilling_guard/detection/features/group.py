"""Features that rest on a first score: what ties a candidate to the other likely ones, and its members."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.candidates.lockstep import Links, find_links, other_jobs
from shilling_guard.detection.candidates.members import Mixture, fit_mixture
from shilling_guard.detection.candidates.windows import cells_during
from shilling_guard.detection.features.family import Family, log_odds
from shilling_guard.detection.features.item import Case
from shilling_guard.detection.windows.sources import holds
from shilling_guard.tables.decisions import FAKE

_NEARBY = 8  # members on either side


@dataclass(frozen=True, eq=False)
class Shortlist(Case):
    """The candidates that a first score left in doubt."""

    chance: Floats

    @cached_property
    def mixture(self) -> Mixture:
        return fit_mixture(self.table, self.c, self.chance)

    @cached_property
    def planted(self) -> Floats:
        return expit(self.mixture.log_odds)

    @cached_property
    def links(self) -> Links:
        return find_links(self.c, self.planted, self.table.profiles.sizes)

    @cached_property
    def jobs(self) -> Floats:
        return other_jobs(self.c, self.planted * self.chance[self.c.owner], self.table.profiles.sizes)

    @cached_property
    def same_day(self) -> tuple[Ints, Ints]:
        """Where the members that came within half a day of each start and stop."""
        members, half = self.c.members._replace(item=self.c.owner), self.table.clock.day / 2
        return cells_during(members, self.c.owner, members.time - half, members.time + half)

    def elsewhere(self) -> Floats:
        """How many candidates on other items are likely."""
        return self.chance.sum() - np.bincount(self.c.windows.item, self.chance)[self.c.windows.item]

    def nearby(self) -> tuple[Ints, Ints]:
        """The first and last of each member's neighbours in time, within its candidate."""
        place, owner = np.arange(len(self.c.owner)), self.c.owner
        first, last = np.searchsorted(owner, owner), np.searchsorted(owner, owner, "right") - 1
        return np.maximum(place - _NEARBY, first), np.minimum(place + _NEARBY, last)

    def each(self, per_candidate: Any) -> Any:
        return per_candidate[self.c.owner]


GROUP, RATING = Family[Shortlist](), Family[Shortlist]()


def _like_others(x: Shortlist) -> Floats:
    source = 2 * x.c.windows.source + x.c.windows.dated
    return np.log1p(np.bincount(source, x.chance)[source] - x.chance)


def _rate(x: Shortlist) -> Floats:
    first, last = x.nearby()
    time, clock, windows = x.c.members.time, x.table.clock, x.c.windows
    length = x.each(clock.closes(windows.end) - clock.opens(windows.start))
    due = x.each(windows.expected * x.c.surprise.agree) * (
        clock.closes(time[last]) - clock.opens(time[first])
    )
    return np.log((last - first + 1) / (due / length + 0.5))


def _confirmed_among(x: Shortlist, first: Ints, stop: Ints) -> Floats:
    """How many of these members are confirmed, besides each member itself."""
    confirmed = x.decided == FAKE
    running = np.r_[0, np.cumsum(confirmed)]
    return running[stop] - running[first] - confirmed


def _confirmed_nearby(x: Shortlist) -> Floats:
    first, last = x.nearby()
    return _confirmed_among(x, first, last + 1) / (last - first + 1)


def _confirmed_that_day(x: Shortlist) -> Floats:
    """Over the share that confirmed accounts meet, which is about the share of a group that was reviewed."""
    first, stop = x.same_day
    share, theirs = _confirmed_among(x, first, stop) / (stop - first + 1), x.decided == FAKE
    return share / ((share @ theirs + 0.2) / (theirs.sum() + 1))


def _busy_day(x: Shortlist) -> Floats:
    others = np.log(x.same_day[1] - x.same_day[0])
    return others - x.each(x.c.mean(others, np.ones(len(others))))


def _family(x: Shortlist) -> Floats:
    likeness = x.table.profiles.likeness[x.c.members.user]
    own = likeness[np.arange(len(likeness)), x.each(x.made_up.argmax(axis=1))]
    return own * x.each(expit(x.made_up.max(axis=1) - 3))


# fmt: off
add = GROUP.add
add("mixture", 0, "the added ratings by the mixture, over the first count",
    lambda x: np.log((x.c.total(x.planted) + 0.5) / (x.count + 0.5)))
add("signature", 1, "their profiles are like other added ratings' accounts",
    lambda x: x.c.mean(np.clip(x.mixture.by_profile, -6, 6), x.planted))
add("jobs", 1, "they turn up in other likely candidates",
    lambda x: x.c.mean(np.logaddexp(0, np.minimum(x.jobs, 5)) - np.log(2), x.planted))
add("likely link", 0, "the strongest overlap with a likely candidate",
    lambda x: x.links.greatest(x.links.surprise * x.chance[x.links.other]))
add("likely links", 0, "their share in all likely candidates",
    lambda x: x.links.total(x.links.share * x.chance[x.links.other]))
add("likely disguise", -1, "they belong to a likelier candidate",
    lambda x: x.links.outdone(log_odds(x.chance)))
add("base rate", 0, "how many other items are likely attacked", lambda x: np.log1p(x.elsewhere()))
add("like others", 1, "how many likely candidates have the same source", _like_others)

add = RATING.add
add("mixture odds", 1, "its log odds by the mixture", lambda x: np.clip(x.mixture.log_odds, -20, 20))
add("by counts", 1, "its candidate's added ratings over the organic ones", lambda x: x.mixture.by_counts)
add("by value", 1, "its value is the added ratings'", lambda x: x.mixture.by_value)
add("by profile", 1, "its account is like theirs", lambda x: x.mixture.by_profile)
add("by company", 1, "its account is in linked candidates", lambda x: x.mixture.by_company)
add("guess", 1, "its share by the windows", lambda x: log_odds(x.c.guess))
add("best guess", 1, "its share by the window that gives it most", lambda x: x.c.best_guess)
add("marked", 1, "it is from the window's source", lambda x: holds(x.c.marks, x.each(x.c.windows.source)))
add("in band", 1, "it is within the window's band", lambda x: x.c.in_band)
add("rate", 1, "ratings came thickly around it", _rate)
add("off taste", 0, "it goes further than its account's taste predicts", lambda x: x.by_taste / x.spread)
add("family", 1, "its account is like the decoys that the added ratings' are like", _family)
add("other jobs", 1, "its account turns up in other likely candidates", lambda x: x.jobs)
add("size", 0, "how much its account rates", lambda x: np.log(x.sizes))
add("size apart", 0, "the same, beside the added ratings' accounts",
    lambda x: np.log(x.sizes) - x.each(x.c.mean(np.log(x.sizes), x.planted)))
add("busy day", 1, "its day was busier than the other members'", _busy_day)
add("confirmed that day", 1, "confirmed accounts rated on its day", _confirmed_that_day)
add("confirmed nearby", 1, "confirmed accounts rated around it", _confirmed_nearby)
