"""What honest people do that looks like an attack. New accounts and items are numbered on from the real."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Ints
from shilling_guard.evaluation.attacks.site import Site
from shilling_guard.evaluation.attacks.victim import Rows

_TITLES = 12  # best-sellers shown at sign-up, or titles in a series
_WELL_KNOWN = 20  # ratings


class HarmlessEvent(NamedTuple):
    play: Callable[[Site, int], Rows]
    people: int  # typical


def hit(site: Site, people: int) -> Rows:
    """A new item is rated as the best one is, half by regulars and half by people who join for it."""
    victim = site.victim
    regulars = site.regulars(people // 2, least=3)
    users = np.r_[regulars, victim.n_users + np.arange(people - len(regulars))]
    values = site.as_others_rate(np.full(people, _best_liked(site, _WELL_KNOWN)[0]))
    return Rows(users, np.full(people, victim.n_items), values, site.rng.uniform(*site.period(7), people))


def defect(site: Site, people: int) -> Rows:
    """The last raters of a well-liked item give it the lowest rating."""
    victim = site.victim
    liked = _best_liked(site, 2 * people)
    cells = np.flatnonzero(victim.item == site.rng.choice(liked[: len(liked) // 2 + 1]))
    cells = cells[np.lexsort((site.rng.random(len(cells)), site.time[cells]))][-people:]
    return Rows(victim.user[cells], victim.item[cells], np.full(len(cells), victim.low), site.time[cells])


def onboarding(site: Site, people: int) -> Rows:
    """Over a week to some months, new people rate some best-sellers within minutes, as others rated them."""
    rng = site.rng
    start, end = site.period(rng.choice([7, 30, 90]), after=float(np.median(site.time)))
    shown = site.best_sellers(_TITLES, by=start)
    sizes = rng.integers(3, 11, people)
    person, title = np.nonzero(rng.random((people, len(shown))).argsort(axis=1) < sizes[:, None])
    times = rng.uniform(start, end, people)[person] + rng.uniform(0, 600, len(person))
    return Rows(site.victim.n_users + person, shown[title], site.as_others_rate(shown[title]), times)


def club(site: Site, people: int) -> Rows:
    """Regulars love most of a series that nobody else rates, each title at some time after they joined."""
    victim, rng = site.victim, site.rng
    members = site.regulars(people, least=3)
    person, title = np.nonzero(rng.random((len(members), _TITLES)) < rng.uniform(0.7, 1.1))
    milder = victim.high - 0.25 * (victim.high - victim.low)
    values = np.where(rng.random(len(person)) < rng.uniform(0, 0.4), milder, victim.high)
    joined = np.minimum.reduceat(site.time, victim.starts[:-1])[members]
    return Rows(members[person], victim.n_items + title, values, rng.uniform(joined[person], site.time.max()))


def _best_liked(site: Site, least: int) -> Ints:
    """The items with this many ratings, or else the most rated, from the best liked down."""
    victim = site.victim
    known = np.flatnonzero(victim.popularity >= min(least, victim.popularity.max()))
    return known[np.argsort(-victim.item_mean[known], kind="stable")]


HARMLESS_EVENTS = {
    "hit": HarmlessEvent(hit, 60),
    "defect": HarmlessEvent(defect, 30),
    "onboarding": HarmlessEvent(onboarding, 300),
    "club": HarmlessEvent(club, 40),
}
