"""Fitting an attack's options to a table, and refusing what cannot be planted in it."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Ints
from shilling_guard.core.errors import InputError, require
from shilling_guard.evaluation.attacks.campaigns import LEARNED, SITE_ATTACKS, Orders
from shilling_guard.evaluation.attacks.harmless import HARMLESS_EVENTS
from shilling_guard.evaluation.attacks.options import (
    DEFAULT_SIZE,
    DIRECTIONS,
    NUKES,
    OWN,
    PLAYED,
    campaign_models,
    one_of,
    share_or_count,
)
from shilling_guard.evaluation.attacks.site import FROM_THE_LOG, Site
from shilling_guard.evaluation.attacks.timing import TIMINGS
from shilling_guard.evaluation.attacks.victim import Victim

_LOCKSTEP_TARGETS = 15
_ONE_TARGET_EACH = ("spliced", "soft", "many-sellers", "many-at-once", "trickle", "smear", "hired", "launch")


def make_orders(
    victim: Victim,
    items: pd.Index,
    rng: np.random.Generator,
    *,
    attack: Any,
    size: float | None = None,
    filler: float | None = None,
    direction: str = "push",
    targets: int | Iterable[Any] | None = None,
    split_targets: bool = False,
    timing: str = "blend",
) -> Orders:
    models = [OWN] if callable(attack) else campaign_models(attack)
    one_of("direction", direction, DIRECTIONS)
    one_of("timing", timing, TIMINGS)
    left_open = size is None
    if callable(attack) and (size, filler, split_targets) != (None, None, False):
        raise InputError(
            "Your attack sets its own size and profiles. Leave out size, filler and split_targets."
        )
    if {*models} & {*LEARNED}:
        require("torch", extra="torch")
    if attack in PLAYED:
        if (filler, split_targets, timing) != (None, False, "blend"):
            raise InputError(
                f"{attack} sets its own profiles and times. Leave out filler, split_targets and timing."
            )
        if attack in HARMLESS_EVENTS and (targets is not None or direction != "push"):
            raise InputError(f"{attack} is harmless and aims at nothing. Leave out targets and direction.")
        direction = "nuke" if attack in NUKES else direction
        size, targets = _typical(Site(victim, rng), attack, size, targets)
    size = DEFAULT_SIZE if size is None else size
    if victim.low == victim.high and (direction != "push" or attack in ("noise", "defect")):
        raise InputError("The table has no differing rating values, so only a push can be planted in it.")
    if victim.time is None and timing != "blend":
        raise InputError(f"timing: {timing} needs a timestamp column, and the table has none. Leave it out.")
    whole = len(victim.value) if attack == "noise" else victim.n_users
    count = FROM_THE_LOG if left_open and size == FROM_THE_LOG else share_or_count("size", size, whole)
    fillers = None if filler is None else share_or_count("filler", filler, victim.n_items, least=0)
    owners, named = _targets(models, items, targets)
    if attack in HARMLESS_EVENTS:
        owners = owners[:0]
    split_targets |= attack in _ONE_TARGET_EACH
    orders = Orders(models, count, fillers, direction, owners, named, split_targets, timing)
    if attack != "noise" and attack not in HARMLESS_EVENTS and count != FROM_THE_LOG:
        _check_accounts(victim, orders)
    elif attack == "noise" and count > len(victim.value):
        raise InputError(f"size: cannot flip {count:,} of {len(victim.value):,} ratings. Ask for fewer.")
    return orders


def _typical(site: Site, attack: str, size: float | None, targets: Any) -> tuple[float, Any]:
    """The size and targets that the caller left open, drawn from around the scenario's typical ones."""
    if attack in HARMLESS_EVENTS:
        return round(site.about(HARMLESS_EVENTS[attack].people)) if size is None else size, None
    _, accounts, n_targets, _ = SITE_ATTACKS[attack]
    if targets is None:
        targets = min(round(site.about(n_targets)), site.victim.n_items)
    if attack in ("many-sellers", "many-at-once") and isinstance(targets, Integral):
        accounts = accounts // n_targets * max(int(targets), 1)
    return round(site.about(accounts)) if size is None else size, targets


def _check_accounts(victim: Victim, orders: Orders) -> None:
    campaigns = len(orders.models)
    if orders.size < campaigns:
        raise InputError(f"size: {campaigns} campaigns need at least as many accounts. Add accounts.")
    shares = [len(range(number, orders.size, campaigns)) for number in range(campaigns)]
    hijacked = sum(share for share, model in zip(shares, orders.models, strict=True) if model == "hijack")
    if hijacked > victim.n_users:
        raise InputError(f"size: cannot hijack {hijacked:,} of {victim.n_users:,} accounts. Ask for fewer.")
    for share, targets in zip(shares, np.bincount(orders.target_owners), strict=True):
        if orders.split_targets and share < targets:
            raise InputError(f"size: {share} accounts cannot cover {targets} targets singly. Add accounts.")


def _targets(models: list[str], items: pd.Index, targets: Any) -> tuple[Ints, Ints | None]:
    """Each target's campaign, and its item if the caller named it."""
    if targets is None or (
        isinstance(targets, Integral) and not isinstance(targets, bool) and int(targets) > 0
    ):
        counts = [int(targets or (_LOCKSTEP_TARGETS if model == "lockstep" else 1)) for model in models]
        if sum(counts) > len(items):
            raise InputError(f"targets: cannot pick {sum(counts):,} of {len(items):,} items. Ask for fewer.")
        return np.repeat(np.arange(len(models)), counts), None
    if not isinstance(targets, Iterable):
        raise InputError(f"targets: {targets!r} is not a count from 1 up. Give one, or a list of item ids.")
    names = [targets] if isinstance(targets, str) else list(dict.fromkeys(targets))
    if len(names) < len(models):
        raise InputError("targets: each campaign needs an item of its own. Name more.")
    codes = items.get_indexer(names)
    if (codes < 0).any():
        raise InputError(
            f"targets: the table has no item {names[int(np.argmin(codes))]!r}. "
            f"Give ids as it holds them, such as {items[:1].tolist()[0]!r}."
        )
    return np.arange(len(names)) % len(models), codes
