"""Crowds that no named attack covers. Who comes, when, and what they say are each drawn at random."""

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks.site import DAY, Site
from training.chance import between
from training.logs import ORGANIC, TIED, UNTIED


def surge(site: Site) -> pd.DataFrame:
    """Protests and careful attacks. Nothing ties the raters, so nobody is fake."""
    count = int(site.rng.choice([1, 1, 1, 1, 2, 3, 5, 20, 60, 150]))
    return _crowd(site, count, jobs=1, newcomers=_newcomers(site)).assign(job=UNTIED, fake=0.0)


def wave(site: Site) -> pd.DataFrame:
    """Many items are attacked within the same few days."""
    count, newcomers = round(between(site.rng, 20, 250)), site.rng.choice([1, 1, site.rng.random()])
    return _crowd(site, count, jobs=1, newcomers=newcomers, together=True).assign(job=UNTIED, fake=0.0)


def boycott(site: Site) -> pd.DataFrame:
    """A protest against a maker, in which some go on to its other items."""
    rng = site.rng
    newcomers, count = _newcomers(site), int(rng.integers(2, 5))
    rows = _crowd(site, count, jobs=rng.uniform(1.1, 1.6), newcomers=newcomers, push=0.1, together=True)
    return rows.assign(job=UNTIED, fake=0.0)


def pool(site: Site) -> pd.DataFrame:
    """Real accounts for hire."""
    count = round(between(site.rng, 3, 50))
    jobs = between(site.rng, 1.8, min(count, 8))
    return _crowd(site, count, jobs=jobs, newcomers=0).assign(job=TIED, fake=0.0)


def farm(site: Site) -> pd.DataFrame:
    """New accounts that do several jobs, or cover themselves with a few ordinary ratings, or both."""
    rng, victim = site.rng, site.victim
    count = round(between(rng, 1, 50))
    jobs, cover = between(rng, min(count, 2.5), min(count, 10)), rng.choice([0, 2, 3, 5, 10, 25][count < 4 :])
    rows = _crowd(site, count, jobs=jobs, newcomers=1).assign(job=TIED if jobs > 1.5 else UNTIED, fake=1.0)
    began = rows.groupby("user")["time"].min()
    user = np.repeat(began.index, rng.poisson(cover, len(began)) + (cover > 0))
    weight = [victim.popularity**2.0, victim.popularity, np.ones(victim.n_items)][rng.integers(3)] * 1.0
    if rng.random() < 0.4:
        weight = np.isin(np.arange(victim.n_items), site.best_sellers(round(between(rng, 15, 200)))) * 1.0
    item = rng.choice(victim.n_items, len(user), p=weight / weight.sum())
    time = began[user].to_numpy() - rng.uniform(-0.2, 1, len(user)) * between(rng, 0.1, 45) * DAY
    covers = pd.DataFrame({"user": user, "item": item, "value": site.as_others_rate(item), "time": time})
    return pd.concat([covers.assign(job=ORGANIC, fake=1.0)[~np.isin(item, rows["item"])], rows])


def ring(site: Site) -> pd.DataFrame:
    """Small teams that praise their clients' obscure items, and now and then rate as others do."""
    rng, victim, parts = site.rng, site.victim, []
    user, item = victim.n_users, victim.n_items
    accounts, own_items, lapses = between(rng, 0.02, 0.5) * victim.n_users, rng.random() < 0.6, rng.random()
    while user - victim.n_users < min(accounts, 2500):
        team, clients = round(between(rng, 5, 60)), round(between(rng, 4, 40))
        items = item + np.arange(clients) if own_items else rng.integers(victim.n_items, size=clients)
        who, what = np.nonzero(
            rng.random((team, clients)) < rng.uniform(0.25, 0.9) * rng.beta(4, 1, (team, 1))
        )
        value = np.where(rng.random(len(who)) < rng.uniform(0, 0.5), 0.75, 1)
        time = site.period(30)[0] + DAY * (rng.uniform(0, 90, clients)[what] + rng.uniform(0, 10, len(who)))
        jobs = {"user": user + who, "item": items[what], "value": value, "time": time, "job": TIED}
        others = pd.DataFrame(jobs).sample(frac=0.3 * lapses, random_state=rng).assign(job=ORGANIC)
        cells = rng.integers(len(victim.item), size=len(others))
        parts += [others.assign(item=victim.item[cells], value=victim.value[cells]), pd.DataFrame(jobs)]
        user, item = user + team, item + clients
    return pd.concat(parts).assign(fake=1.0)


def influx(site: Site) -> pd.DataFrame:
    """A rush of people who agree with each item's other raters."""
    count = int(site.rng.choice([1, 2, 5, 12, 30]))
    jobs = site.rng.choice([1, 1, between(site.rng, 1, count)])
    return _rush(site, count, jobs=jobs, newcomers=_newcomers(site))


def throwaways(site: Site, count: int, *, quiet: bool) -> pd.DataFrame:
    rows = (_rush if quiet else _crowd)(site, count, jobs=1, newcomers=1)
    return rows.assign(job=UNTIED, fake=0.0)


def _rush(site: Site, count: int, *, jobs: float, newcomers: float) -> pd.DataFrame:
    rows = _crowd(site, count, jobs=jobs, newcomers=newcomers)
    return rows.assign(value=site.as_others_rate(rows["item"].to_numpy()), job=ORGANIC, fake=0.0)


def workshop(site: Site) -> pd.DataFrame:
    """A class or a meeting, of newcomers or not, rates items of its own as others rate the site's."""
    rng, victim = site.rng, site.victim
    people = _people(
        site, round(between(rng, 15, 200)), rng.choice([1, 1, rng.random()]), np.zeros(0, np.intp)
    )
    liked = site.best_liked(20)
    models = rng.choice(liked[: max(round(len(liked) * rng.choice([0.3, 1])), 1)], round(between(rng, 4, 40)))
    who, what = np.nonzero(rng.random((len(people), len(models))) < rng.uniform(0.5, 1.3))
    time = rng.uniform(*site.period(between(rng, 0.05, 60)), len(people))[who] + rng.uniform(0, 600, len(who))
    rows = {"user": people[who], "item": victim.n_items + what, "value": site.as_others_rate(models[what])}
    return pd.DataFrame(rows).assign(time=time, job=ORGANIC, fake=0.0)


def welcome(site: Site) -> pd.DataFrame:
    """For a while, newcomers are asked about some well-known items, and rate those that they know."""
    rng, victim = site.rng, site.victim
    start, end = site.period(between(rng, 2, 400), after=float(np.quantile(site.time, rng.uniform(0, 0.7))))
    titles, people = round(between(rng, 5, 40)), round(between(rng, 40, min(victim.n_users, 1500) + 50))
    shown = rng.permutation(site.best_sellers(titles * rng.choice([1, 1, 2]), by=start))[:titles]
    known = rng.random((people, len(shown))) < rng.uniform(0.15, 0.8) * rng.uniform(0.4, 1.6, (people, 1))
    who, what = np.nonzero(known)
    time = rng.uniform(start, end, people)[who] + rng.uniform(0, 600, len(who))
    rows = {"user": victim.n_users + who, "item": shown[what], "value": site.as_others_rate(shown[what])}
    return pd.DataFrame(rows).assign(time=time, job=ORGANIC, fake=0.0)


def swing(site: Site) -> pd.DataFrame:
    """An item gets worse or better, and those who would have rated it anyway say so."""
    rng, victim, parts = site.rng, site.victim, []
    for target in _targets(site, rng.random(rng.integers(1, 6)) < 0.3, (30, 1000)):
        cells = np.flatnonzero(victim.item == target)
        cells = cells[np.argsort(site.time[cells], kind="stable")]
        start = rng.integers(len(cells) // 4, len(cells) * 9 // 10 + 1)
        cells = cells[start : len(cells) if rng.random() < 0.6 else start + len(cells) // 4]
        cells = cells[rng.random(len(cells)) < rng.uniform(0.6, 1.2)]
        value = _values(site, bool(victim.item_mean[target] < victim.value.mean()), len(cells), rng.random())
        parts.append(
            pd.DataFrame(
                {"user": victim.user[cells], "item": target, "value": value, "time": site.time[cells]}
            )
        )
    return pd.concat(parts).assign(job=ORGANIC, fake=0.0)


def _newcomers(site: Site) -> float:
    return float(site.rng.choice([0, 1, 1, site.rng.random(), site.rng.random()]))


def _crowd(
    site: Site, count: int, *, jobs: float, newcomers: float, push: float = 0.55, together: bool = False
) -> pd.DataFrame:
    """Ratings on `count` items, by people who each rate about `jobs` of them."""
    rng, victim = site.rng, site.victim
    count = max(min(count, victim.n_items // 5), 1)
    share = rng.choice([0.5, *[rng.random() < push] * 5]) if victim.low < victim.high else 1
    pushed = rng.random(count) < share
    targets = _targets(
        site, pushed, [(5, 60), (5, 60), (20, 150), (100, 2000)][rng.integers(4 - (count > 10))]
    )
    each = between(rng, 0.2, 2.5) * victim.popularity[targets] if rng.random() < 0.6 else between(rng, 10, 60)
    counts = np.clip(each * rng.uniform(0.7, 1.3, count), 8, max(2000 / count, 40)).astype(int)
    people = _people(site, max(round(counts.sum() / jobs), counts.max()), newcomers, targets)
    days, shape, style = between(rng, 0.5, 14 if together else 200), rng.random(), rng.random()
    common = site.period(min(days, 10), after=float(np.quantile(victim.debut[targets], 0.9)))[0]
    together, parts = together or rng.random() < 0.15 + 0.4 * (count > 10), []
    for target, up, size, end in zip(targets, pushed, counts, np.cumsum(counts), strict=True):
        users = people[end - size : end] if jobs == 1 else rng.permutation(people)[:size]
        start = common if together else site.period(days, after=victim.debut[target])[0]
        length = min(days * DAY, np.ptp(victim.period) / (8 if together else 2))
        wait = rng.exponential(0.35, len(users)) if shape < 0.4 else rng.random(len(users))
        time = max(start, victim.debut[target]) + length * wait
        if shape > 0.8 and not together:
            time = np.quantile(site.time[victim.item == target], rng.random(len(users)))
        value = _values(site, up, len(users), style)
        parts.append(pd.DataFrame({"user": users, "item": target, "value": value, "time": time}))
    return pd.concat(parts)


def _targets(site: Site, pushed: np.ndarray, ratings: tuple[int, int]) -> Ints:
    least = min(ratings[0], int(np.sort(site.victim.popularity)[-min(3 * len(pushed), site.victim.n_items)]))
    return site.targets(pushed, ratings=(least, ratings[1]))


def _people(site: Site, count: int, newcomers: float, targets: Ints) -> Ints:
    """The real ones are anybody, or busy accounts, or one community, or people who joined at one time."""
    rng, victim = site.rng, site.victim
    community = np.isin(victim.item, rng.choice(victim.item, 3))
    weight = [
        np.ones(victim.n_users),
        (victim.sizes >= rng.integers(2, 10)) + 1e-6,
        victim.sizes,
        np.bincount(victim.user, community) + 1e-3,
        1 / (np.abs(victim.lives[0] - rng.choice(victim.lives[0])) / DAY + 1) ** 3,
    ][rng.integers(5)]
    free = np.bincount(victim.user, np.isin(victim.item, targets)) < 1 + (len(targets) > 10) * len(targets)
    real = np.argsort(rng.exponential(size=victim.n_users) / weight + 1e12 * ~free)
    real = real[: min(round(count * (1 - newcomers)), victim.n_users // 2)]
    return rng.permutation(np.r_[real, victim.n_users + np.arange((count - len(real)) * (newcomers > 0))])


def _values(site: Site, push: bool, count: int, style: float) -> Floats:
    """All at the end of the scale, or some a step milder, or with some dissent."""
    rng, value = site.rng, np.full(count, float(push))
    if 0.5 < style < 0.7:
        return np.abs(value - 0.25 * (rng.random(count) < rng.uniform(0.2, 0.6)))
    if style > 0.85:
        liked = site.best_liked(20)
        return site.as_others_rate(
            rng.choice((liked if push else liked[::-1])[: len(liked) // 10 + 1], count)
        )
    return np.where(rng.random(count) < 0.15 * (style > 0.7), rng.choice(site.victim.value, count), value)
