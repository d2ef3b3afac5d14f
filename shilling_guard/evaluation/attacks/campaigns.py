"""From an attack's options to the cells that it plants."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.evaluation.attacks import profiles
from shilling_guard.evaluation.attacks.careful import CAREFUL_ATTACKS
from shilling_guard.evaluation.attacks.harmless import HARMLESS_EVENTS
from shilling_guard.evaluation.attacks.learned.aush import aush
from shilling_guard.evaluation.attacks.learned.leg_up import leg_up
from shilling_guard.evaluation.attacks.live import LIVE_ATTACKS, Deal, LiveAttack, many_at_once
from shilling_guard.evaluation.attacks.optimised import optimised
from shilling_guard.evaluation.attacks.plan import Plan, pick_donors, pick_hijacked, pick_targets
from shilling_guard.evaluation.attacks.site import Site
from shilling_guard.evaluation.attacks.timing import on_the_tables_grid, plan_times, plant_times
from shilling_guard.evaluation.attacks.victim import Cells, Victim

MODELS: dict[str, Callable[[Plan], Cells]] = {
    "random": profiles.random,
    "average": profiles.average,
    "bandwagon": profiles.bandwagon,
    "segment": profiles.segment,
    "love-hate": profiles.love_hate,
    "popular-average": profiles.popular_average,
    "popularity": profiles.popularity,
    "obfuscated": profiles.obfuscated,
    "copy": profiles.copy,
    "real-items": profiles.real_items,
    "lockstep": profiles.lockstep,
    "hijack": profiles.hijack,
    "optimised": optimised,
}
LEARNED = {"aush": aush, "leg-up": leg_up}  # They need PyTorch, and the detector is never fitted on them.
SITE_ATTACKS = LIVE_ATTACKS | CAREFUL_ATTACKS | {"many-at-once": LiveAttack(many_at_once, 4500, 150)}
_FOLLOW_DONOR = ("copy", "real-items", "hijack", *LEARNED)


class Campaign(NamedTuple):
    """Planted cells. New accounts and items are numbered on from the genuine ones."""

    model: str
    targets: Ints
    pushed: Bools
    user: Ints
    item: Ints
    value: Floats
    time: Floats | None


class Orders(NamedTuple):
    """An attack's options, checked against a table and turned into counts."""

    models: list[str]  # One a campaign.
    size: int  # Accounts, or ratings for noise. It may be FROM_THE_LOG.
    filler: int | None
    direction: str
    target_owners: Ints  # Each target's campaign.
    target_items: Ints | None
    split_targets: bool
    timing: str

    @property
    def pushed(self) -> Bools:
        """For each target."""
        count = len(self.target_owners)
        return (
            np.arange(count) % 2 == 0
            if self.direction == "both"
            else np.full(count, self.direction == "push")
        )


def plant_campaigns(victim: Victim, orders: Orders, rng: Generator) -> list[Campaign]:
    """One campaign a model. They share out the accounts, and each has targets of its own."""
    models, accounts, filler, _, owner, named, split_targets, timing = orders
    if models == ["noise"]:
        return [_noise(victim, orders.size, rng)]
    pushed = orders.pushed
    if models[0] in SITE_ATTACKS or models[0] in HARMLESS_EVENTS:
        return [_played(Site(victim, rng), orders, pushed)]
    items = pick_targets(victim, pushed, rng) if named is None else named

    campaigns, next_user, hijacked = [], victim.n_users, np.empty(0, np.int64)
    for number, model in enumerate(models):
        count, own = len(range(number, accounts, len(models))), owner == number
        if model == "hijack":
            donors = users = pick_hijacked(victim, count, items[own], hijacked, rng)
            hijacked = np.concatenate([hijacked, users])
        else:
            seen = items[own & (model in _FOLLOW_DONOR)]
            donors, users = pick_donors(victim, count, seen, rng), next_user + np.arange(count)
            next_user += count
        aims = _aims(count, int(own.sum()), split_targets)
        plan = Plan(victim, donors, filler, items[own], pushed[own], aims, rng)
        if victim.time is None:
            cells, time = (MODELS | LEARNED)[model](plan), None
        else:
            schedule = plan_times(plan, timing, follows_donor=model in _FOLLOW_DONOR, own=model == "hijack")
            cells = (MODELS | LEARNED)[model](replace(plan, arrivals=schedule.arrivals))
            time = plant_times(plan, cells, schedule)
        value = victim.snapped(cells.value)
        campaigns.append(
            Campaign(model, items[own], pushed[own], users[cells.account], cells.item, value, time)
        )
    return campaigns


def _played(site: Site, orders: Orders, pushed: Bools) -> Campaign:
    victim, (model,) = site.victim, orders.models
    targets: Ints = np.empty(0, np.int64)
    if model in HARMLESS_EVENTS:
        rows = HARMLESS_EVENTS[model].play(site, orders.size)
    else:
        attack = SITE_ATTACKS[model]
        targets = attack.choose(site, pushed) if orders.target_items is None else orders.target_items
        deal = Deal(targets, np.where(pushed, victim.high, victim.low), orders.size, victim.n_users)
        rows = attack.play(site, deal)
    time = None if victim.time is None else on_the_tables_grid(victim.time, rows.time)
    user, item = _without_gaps(rows.user, victim.n_users), _without_gaps(rows.item, victim.n_items)
    return Campaign(model, targets, pushed, user, item, victim.snapped(rows.value), time)


def _without_gaps(numbers: Ints, first_new: int) -> Ints:
    new = np.unique(numbers[numbers >= first_new])
    return np.where(numbers < first_new, numbers, first_new + np.searchsorted(new, numbers))


def _noise(victim: Victim, count: int, rng: Generator) -> Campaign:
    """Genuine ratings at random, each moved to the end of the scale that is farther from it."""
    cells = rng.choice(len(victim.value), count, replace=False)
    value = np.where(victim.value[cells] >= (victim.low + victim.high) / 2, victim.low, victim.high)
    no_targets = np.empty(0, np.int64)
    return Campaign("noise", no_targets, no_targets > 0, victim.user[cells], victim.item[cells], value, None)


def _aims(accounts: int, targets: int, split: bool) -> Bools:
    if not split:
        return np.ones((accounts, targets), bool)
    return np.arange(accounts)[:, None] % targets == np.arange(targets)
