"""How ratings are bought on a live site: by throwaway accounts, for hire, or behind borrowed profiles."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.evaluation.attacks.site import DAY, Site
from shilling_guard.evaluation.attacks.victim import Rows

_BOUGHT_SHARE = 15 / 80  # of a pool, by each of its clients
_POPULAR = 50  # items that a farm covers itself with
_DONORS = 3


class Deal(NamedTuple):
    """What a campaign is asked for. New accounts are numbered on from `first_user`."""

    targets: Ints
    values: Floats  # one a target
    accounts: int
    first_user: int
    each: int = 0  # ratings for every target, where a careful attacker has a budget


class LiveAttack(NamedTuple):
    play: Callable[[Site, Deal], Rows]
    accounts: int  # typical, as are the targets
    targets: int = 1
    choose: Callable[[Site, Bools], Ints] = Site.targets


def throwaways(site: Site, deal: Deal, *, days: float) -> Rows:
    return _bought(site, deal, deal.first_user + np.arange(deal.accounts), days)


def many_at_once(site: Site, deal: Deal) -> Rows:
    """Each target gets throwaway accounts of its own, all in the same three days."""
    place = np.arange(deal.accounts) % len(deal.targets)
    times = site.rng.uniform(*site.period(3, after=site.victim.debut[deal.targets].max()), deal.accounts)
    return Rows(deal.first_user + np.arange(deal.accounts), deal.targets[place], deal.values[place], times)


def hijacked(site: Site, deal: Deal, *, days: float) -> Rows:
    return _bought(site, deal, site.regulars(deal.accounts, least=2, without=deal.targets), days)


def broker(site: Site, deal: Deal) -> Rows:
    pool = site.regulars(deal.accounts, least=int(site.rng.integers(1, 6)), without=deal.targets)
    return _bought(site, deal, pool, 14, share=_BOUGHT_SHARE)


def farm(site: Site, deal: Deal) -> Rows:
    jobs = _bought(site, deal, deal.first_user + np.arange(deal.accounts), 14, _BOUGHT_SHARE)
    return with_best_sellers(site, jobs, deal.targets)


def with_best_sellers(site: Site, jobs: Rows, targets: Ints) -> Rows:
    """Each account covers itself in the month before its first job."""
    parts, rng = [jobs], site.rng
    for user in np.unique(jobs.user):
        began = jobs.time[jobs.user == user].min()
        popular = np.setdiff1d(site.best_sellers(_POPULAR, by=began), targets)
        items = rng.permutation(popular)[: rng.integers(2, 5)]
        times = began - rng.uniform(0, 30 * DAY, len(items))
        parts.append(Rows(np.full(len(items), user), items, site.as_others_rate(items), times))
    return Rows.joined(parts)


def spliced(site: Site, deal: Deal, *, days: float, softened: float = 0) -> Rows:
    """The targets share out the accounts."""
    victim, rng = site.victim, site.rng
    crews = np.array_split(deal.first_user + np.arange(deal.accounts), len(deal.targets))
    parts = []
    for number, crew in enumerate(crews):
        own = deal._replace(targets=deal.targets[[number]], values=deal.values[[number]])
        job = _bought(site, own, crew, days)
        milder = job.value + 0.25 * (victim.low + victim.high - 2 * job.value)
        parts.append(job._replace(value=np.where(rng.random(len(crew)) < softened, milder, job.value)))
    return with_spliced_profiles(site, Rows.joined(parts), deal.targets)


def with_spliced_profiles(site: Site, jobs: Rows, targets: Ints) -> Rows:
    """Borrowed ratings keep their dates, give or take three days."""
    victim, rng, parts, users = site.victim, site.rng, [jobs], np.unique(jobs.user)
    leads = site.regulars(len(users), least=int(rng.integers(2, 6)))
    for user, lead in zip(users, np.resize(leads, len(users)).tolist(), strict=True):
        donors = _like_minded(site, lead)
        cells = rng.permutation(victim.cells_of(donors)[0])[: max(round(victim.sizes[donors].mean()), 2)]
        cells = cells[~np.isin(victim.item[cells], targets)]
        times = site.time[cells] + rng.uniform(-3 * DAY, 3 * DAY, len(cells))
        parts.append(Rows(np.full(len(cells), user), victim.item[cells], victim.value[cells], times))
    return Rows.joined(parts)


def _like_minded(site: Site, lead: int) -> Ints:
    """The account, and two of the ten whose choices are most like its own."""
    victim = site.victim
    starts, cells = victim.by_item
    own = victim.item[victim.starts[lead] : victim.starts[lead + 1]]
    met, shared = np.unique(
        victim.user[np.concatenate([cells[starts[item] : starts[item + 1]] for item in own])],
        return_counts=True,
    )
    # An account of one rating has nothing to lend that the lead lacks.
    likeness = shared / np.sqrt(victim.sizes[met]) * (met != lead) * (victim.sizes[met] > 1)
    nearest = met[np.lexsort((site.rng.random(len(met)), -likeness))[:10]]
    return np.unique(np.r_[lead, site.rng.permutation(nearest)[: _DONORS - 1]])


def _bought(site: Site, deal: Deal, pool: Ints, days: float, share: float = 1) -> Rows:
    """Each target is rated by all of the pool or by about a share of it, in a period of its own."""
    parts = []
    for target, value in zip(deal.targets, deal.values, strict=True):
        count = len(pool) if share == 1 else max(round(site.about(share * len(pool))), 1)
        times = site.rng.uniform(*site.period(days, after=site.victim.debut[target]), count)
        parts.append(
            Rows(site.rng.permutation(pool)[:count], np.full(count, target), np.full(count, value), times)
        )
    return Rows.joined(parts)


LIVE_ATTACKS = {
    "bomb": LiveAttack(partial(throwaways, days=3), 30),
    "drip": LiveAttack(partial(throwaways, days=90), 30),
    "broker": LiveAttack(broker, 80, 25),
    "farm": LiveAttack(farm, 80, 25),
    "spliced": LiveAttack(partial(spliced, days=60), 30),
    "many-sellers": LiveAttack(partial(spliced, days=7), 600, 60),
    "soft": LiveAttack(partial(spliced, days=60, softened=0.5), 30),
    "slow-hijack": LiveAttack(partial(hijacked, days=150), 20),
}
