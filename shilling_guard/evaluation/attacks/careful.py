"""Attackers who know what a guard looks for. Each adds about as many ratings as its target has."""

from functools import partial

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.live import Deal, LiveAttack
from shilling_guard.evaluation.attacks.site import DAY, FROM_THE_LOG, Site
from shilling_guard.evaluation.attacks.victim import Rows

_TARGET_RATINGS = (20, 100)
_MODEL_SHARE = 0.1  # of the well-known items, whose ratings a trickle imitates
_JOBS = 2  # of each account of a wide broker
_FOUNDERS = 0.1  # of the accounts
_FORTNIGHT = 14
_VISIT = 600  # seconds

_established = partial(Site.targets, ratings=_TARGET_RATINGS)


def trickle(site: Site, deal: Deal) -> Rows:
    counts = _counts(site, deal)
    return with_the_traffic(site, deal, [*map(partial(lifelike_values, site), deal.values, counts)])


def smear(site: Site, deal: Deal) -> Rows:
    values = [mixed_values(site, site.victim.low, count) for count in _counts(site, deal)]
    return with_the_traffic(site, deal, values)


def lifelike_values(site: Site, end: float, count: int) -> Floats:
    """Drawn from the best liked items' ratings, dissent included; for a nuke, the least liked."""
    liked = site.best_liked(_TARGET_RATINGS[0])
    few = max(round(_MODEL_SHARE * len(liked)), 1)
    return site.as_others_rate(
        site.rng.choice(liked[:few] if end == site.victim.high else liked[-few:], count)
    )


def mixed_values(site: Site, end: float, count: int) -> Floats:
    """The two values at that end of the scale."""
    levels = site.victim.levels[:: 1 if end == site.victim.low else -1]
    return site.rng.choice(levels[: 2 if len(levels) > 2 else 1], count)  # The second lowest thumb is up.


def wide_broker(site: Site, deal: Deal) -> Rows:
    counts = _counts(site, deal, jobs=_JOBS)
    size = deal.accounts or max(counts.sum() // _JOBS, counts.max())
    pool, parts = site.regulars(size, least=2, without=deal.targets), []
    for target, value, count in zip(deal.targets, deal.values, counts, strict=True):
        users = site.rng.permutation(pool[_strangers(site, target)[pool]])[:count]
        period = site.period(_FORTNIGHT, after=site.victim.debut[target])
        parts.append(_job(users, target, value, site.rng.uniform(*period, len(users))))
    return _all_jobs(parts)


def hired(site: Site, deal: Deal) -> Rows:
    """Each account rates within minutes of a rating of its own, by preference while the target is rated."""
    victim, rng, parts = site.victim, site.rng, []
    unused = np.ones(victim.n_users, bool)
    for target, value, count in zip(deal.targets, deal.values, _counts(site, deal), strict=True):
        life = site.time[victim.item == target]
        free = (unused & _strangers(site, target))[victim.user]
        cells = np.flatnonzero(free & (site.time >= life.min()))
        cells = cells[np.argsort((site.time[cells] > life.max()) + rng.random(len(cells)))]
        visits = cells[np.sort(np.unique(victim.user[cells], return_index=True)[1])][:count]
        unused[victim.user[visits]] = False
        times = site.time[visits] + rng.uniform(0, _VISIT, len(visits))
        parts.append(_job(victim.user[visits], target, value, times))
    return _all_jobs(parts)


def launch(site: Site, deal: Deal) -> Rows:
    """The target opens a fortnight early, so that its real ratings are left to say what it deserves."""
    victim, rng, parts = site.victim, site.rng, []
    unused = np.ones(victim.n_users, bool)
    for target, value, count in zip(deal.targets, deal.values, _counts(site, deal), strict=True):
        start, end = before_its_debut(site, target)
        free = np.flatnonzero(unused & _strangers(site, target))
        too_young = victim.lives[0][free] > start
        users = free[np.argsort(too_young + rng.random(len(free)))[:count]]
        unused[users] = False
        parts.append(_job(users, target, value, rng.uniform(start, end, len(users))))
    return _all_jobs(parts)


def before_its_debut(site: Site, target: int) -> tuple[float, float]:
    end = site.victim.debut[target]
    return max(end - site.about(_FORTNIGHT) * DAY, site.victim.period[0]), end


def _latecomers(site: Site, pushed: Bools) -> Ints:
    """By preference, targets that came out well after the site had its first accounts to hire."""
    earliest = np.quantile(site.victim.lives[0], _FOUNDERS) + 2 * _FORTNIGHT * DAY
    return _established(site, pushed, avoid=site.victim.debut < earliest)


def _counts(site: Site, deal: Deal, *, jobs: int = 1) -> Ints:
    """Ratings for each target: about as many as it has, or else its share by size of the deal's."""
    sizes = site.victim.popularity[deal.targets]
    if deal.each:
        return np.full(len(sizes), deal.each)
    if deal.accounts == FROM_THE_LOG:
        return np.array([round(site.about(size)) for size in sizes])
    spare = max(jobs * deal.accounts - len(sizes), 0)  # Each target gets one first.
    return 1 + np.diff(spare * np.cumsum(sizes) // sizes.sum(), prepend=0)


def with_the_traffic(site: Site, deal: Deal, values: list[Floats]) -> Rows:
    """One new account a value, at moments between the target's real ratings: most where those are dense."""
    parts, first = [], deal.first_user
    for target, given in zip(deal.targets, values, strict=True):
        times = np.quantile(site.time[site.victim.item == target], site.rng.random(len(given)))
        parts.append(Rows(first + np.arange(len(given)), np.full(len(given), target), given, times))
        first += len(given)
    return Rows.joined(parts)


def _strangers(site: Site, target: int) -> Bools:
    """For each account, whether it has yet to rate the target."""
    victim = site.victim
    return np.bincount(victim.user[victim.item == target], minlength=victim.n_users) == 0


def _job(users: Ints, target: int, value: float, times: Floats) -> Rows:
    return Rows(users, np.full(len(users), target), np.full(len(users), value), times)


def _all_jobs(parts: list[Rows]) -> Rows:
    rows = Rows.joined(parts)
    if not len(rows.user):
        raise InputError(
            "targets: every account that could be hired has rated them already. "
            "Name other items, or use an attack with new accounts, such as trickle."
        )
    return rows


CAREFUL_ATTACKS = {
    "trickle": LiveAttack(trickle, FROM_THE_LOG, 4, _established),
    "smear": LiveAttack(smear, FROM_THE_LOG, 4, _established),
    "wide-broker": LiveAttack(wide_broker, FROM_THE_LOG, 25, _established),
    "hired": LiveAttack(hired, FROM_THE_LOG, 4, _established),
    "launch": LiveAttack(launch, FROM_THE_LOG, 4, _latecomers),
}
