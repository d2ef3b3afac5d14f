"""What honest people do that looks like an attack. New accounts and items are numbered on from the real."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shilling_guard.evaluation.attacks.site import DAY, FROM_THE_LOG, Site
from shilling_guard.evaluation.attacks.victim import Rows, pair_keys

_TITLES = 12  # best-sellers shown at sign-up, or titles in a series
_WELL_KNOWN = 20  # ratings
_MONTH = 10  # lengths of a sale
_EXTRA_TRAFFIC = 3  # times the usual, which a sale adds


class HarmlessEvent(NamedTuple):
    play: Callable[[Site, int], Rows]
    people: int  # typical


def hit(site: Site, people: int) -> Rows:
    """A new item is rated as the best one is, half by regulars and half by people who join for it."""
    victim = site.victim
    regulars = site.regulars(people // 2, least=3)
    users = np.r_[regulars, victim.n_users + np.arange(people - len(regulars))]
    values = site.as_others_rate(np.full(people, site.best_liked(_WELL_KNOWN)[0]))
    return Rows(users, np.full(people, victim.n_items), values, site.rng.uniform(*site.period(7), people))


def defect(site: Site, people: int) -> Rows:
    """The last raters of a well-liked item give it the lowest rating."""
    victim = site.victim
    liked = site.best_liked(2 * people)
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


def sale(site: Site, people: int) -> Rows:
    """For some days every item draws several times its traffic, half from regulars and half from newcomers.

    What is usual, both for an item and for a visitor, is taken from the month around the sale.
    """
    victim, rng, (first, last) = site.victim, site.rng, site.victim.period
    length = min(site.about(3) * DAY, (last - first) / _MONTH)
    end = min(rng.choice(site.time) + length, last)  # Nobody holds a sale where the log has a gap.
    opens, closes = max(end - length * _MONTH / 2, first), min(end + length * _MONTH / 2, last)
    usual = np.flatnonzero((site.time >= opens) & (site.time <= closes) & (victim.debut[victim.item] <= end))
    baskets = np.unique(victim.user[usual], return_counts=True)[1]
    if people == FROM_THE_LOG:
        share = length / (closes - opens) if length else 1 / _MONTH
        wanted = max(round(site.about(_EXTRA_TRAFFIC) * share * len(usual)), 1)
        sizes = rng.choice(baskets, wanted)
        people = int(np.searchsorted(np.cumsum(sizes), wanted)) + 1
    else:
        sizes = rng.choice(baskets, people)
    regulars = rng.permutation(np.flatnonzero(victim.lives[0] <= end - length))[: people // 2]
    users = np.r_[regulars, victim.n_users + np.arange(people - len(regulars))]
    person = np.repeat(np.arange(people), sizes[:people])
    items = victim.item[rng.choice(usual, len(person))]
    visits = rng.uniform(end - length, end, people)[person] + rng.uniform(0, 600, len(person))
    times = np.clip(visits, victim.debut[items], end)
    fresh = ~np.isin(pair_keys(users[person], items), pair_keys(victim.user, victim.item))
    return Rows.joined(
        [Rows(users[person][fresh], items[fresh], site.as_others_rate(items[fresh]), times[fresh])]
    )


HARMLESS_EVENTS = {
    "hit": HarmlessEvent(hit, 60),
    "defect": HarmlessEvent(defect, 30),
    "onboarding": HarmlessEvent(onboarding, 300),
    "club": HarmlessEvent(club, 40),
    "sale": HarmlessEvent(sale, FROM_THE_LOG),
}
