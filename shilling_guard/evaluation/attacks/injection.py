"""`inject`: a copy of a table with a known attack in it."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from shilling_guard.core.arrays import Bools
from shilling_guard.evaluation.attacks.campaigns import Campaign, plant_campaigns
from shilling_guard.evaluation.attacks.harmless import HARMLESS_EVENTS
from shilling_guard.evaluation.attacks.naming import deal_ids, with_new_ids
from shilling_guard.evaluation.attacks.options import check_seed
from shilling_guard.evaluation.attacks.orders import make_orders
from shilling_guard.evaluation.attacks.own import OwnAttack, own_campaign
from shilling_guard.evaluation.attacks.rows import a_row_with, ids_like, times_like
from shilling_guard.evaluation.attacks.victim import Victim, pair_keys
from shilling_guard.evaluation.plain import load_aloud, plain_frame, plain_table
from shilling_guard.tables.table import RatingTable


@dataclass(frozen=True, eq=False)
class Injection:
    """An attacked table and the truth about it.

    Attributes:
        ratings: Genuine and planted rows, shuffled, in the input's columns.
        accounts: Ids of the fake or hijacked accounts.
        targets: Ids of the target items.
        campaigns: One row a target: campaign, attack, item, direction, accounts.
        planted: For each row of `ratings`, whether the attack wrote it.
        renamed: Old id to new id, for each genuine account whose id went to a fake one.
        innocents: Ids of the people of a harmless event.
    """

    ratings: pd.DataFrame = field(repr=False)
    accounts: list[Any]
    targets: list[Any]
    campaigns: pd.DataFrame = field(repr=False)
    planted: Bools = field(repr=False)
    renamed: dict[Any, Any] = field(repr=False)
    innocents: list[Any] = field(repr=False, default_factory=list)


def inject(
    data: Any,
    *,
    attack: str | OwnAttack = "average",
    size: float | None = None,
    filler: float | None = None,
    direction: str = "push",
    targets: int | Iterable[Any] | None = None,
    split_targets: bool = False,
    timing: str = "blend",
    keep_ids: bool = False,
    seed: int = 0,
) -> Injection:
    """Plant an attack in a copy of a rating table.

    Args:
        data: A DataFrame, a path, or a Surprise dataset or trainset.
        attack: random, average, bandwagon, segment, love-hate, popular-average, popularity, obfuscated,
            copy, real-items, lockstep, hijack, optimised or noise. "average+copy" is two campaigns at once.
            Attacks on a live site: bomb, drip, broker, farm, spliced, many-sellers, soft or slow-hijack.
            The same on 150 items at once: many-at-once. With PyTorch: aush or leg-up.
            Or your own function `f(ratings, targets, rng)`, which returns the rows to add.
            Careful attackers: trickle, smear, wide-broker, hired or launch.
            Harmless events: hit, defect, onboarding, club or sale.
        size: Attacking accounts, as a share of the genuine ones or a count. For noise, of the ratings.
            By default 0.05, or for what happens on a live site, about its typical count. A careful attacker
            adds about as many ratings as each target has.
        filler: Other items that each account rates, as a share of all items or a count. By default
            profile sizes are drawn from the genuine accounts'.
        direction: push, nuke, or both (the targets take turns).
        targets: How many targets each campaign has, or a list of item ids. By default 1; 15 for lockstep;
            on a live site, about the typical count.
        split_targets: Spread the accounts over the targets, one target each.
        timing: blend (like genuine accounts), burst (within a day) or slow (over the whole period).
        keep_ids: Leave every genuine id alone and give the fakes new ones, which may give them away.
            By default fakes take ids at random, and as many genuine accounts move: see `renamed`.
        seed: The same table and seed give the same attack, whatever the order of the rows.
    """
    check_seed(seed)
    table = load_aloud(data)
    if isinstance(data, str | os.PathLike):
        table = plain_table(plain_frame(table))
    victim, rng = victim_of(table), np.random.default_rng(seed)
    orders = make_orders(
        victim,
        table.items,
        rng,
        attack=attack,
        size=size,
        filler=filler,
        direction=direction,
        targets=targets,
        split_targets=split_targets,
        timing=timing,
    )
    if callable(attack):
        return _assemble(table, [own_campaign(attack, table, victim, orders, rng)], keep_ids, rng)
    return _assemble(table, plant_campaigns(victim, orders, rng), keep_ids, rng)


def planted_in_genuine(injection: Injection) -> pd.DataFrame:
    """The planted rows that belong in S: all of a noise attack's, and those of hijacked accounts."""
    ratings, planted = injection.ratings, injection.planted
    if not injection.accounts:
        return ratings[planted & (not injection.innocents)]
    return ratings[planted & ratings["user"].isin(ratings["user"][~planted].unique())]


def victim_of(table: RatingTable) -> Victim:
    observed = table.observed
    timed = observed.time is not None and not np.isnan(observed.time).all()
    return Victim(observed.user, observed.item, table.ratings, observed.time if timed else None)


def _assemble(table: RatingTable, campaigns: list[Campaign], keep_ids: bool, rng: Generator) -> Injection:
    observed, frame, roles = table.observed, table.origin.frame(), table.origin.roles
    user, item, value = (
        np.concatenate([getattr(c, f) for c in campaigns]) for f in ("user", "item", "value")
    )
    # A planted rating replaces the genuine one of the same pair, and keeps the rest of its row.
    genuine_keys, keys = pair_keys(observed.user, observed.item), pair_keys(user, item)
    place = np.minimum(np.searchsorted(genuine_keys, keys), len(genuine_keys) - 1)
    replaces = genuine_keys[place] == keys
    kept = np.ones(len(genuine_keys), bool)
    kept[place[replaces]] = False
    templates = np.where(replaces, table.rows[place], a_row_with(table, observed.item, item))
    order = rng.permutation(kept.sum() + len(user))
    ratings = frame.iloc[np.concatenate([table.rows[kept], templates])[order]].reset_index(drop=True)

    n_fake = max(0, int(user.max()) + 1 - observed.n_users)
    ids = genuine_ids = pd.Index(np.asarray(table.users))
    if n_fake:
        ids = with_new_ids(ids, n_fake, rng)
    if not keep_ids:
        ids = ids.take(deal_ids(observed.n_users, n_fake, rng))
    owners = np.concatenate([observed.user[kept], user])[order]
    ratings.isetitem(roles["user"], ids_like(frame.iloc[:, roles["user"]], ids, owners))
    if (n_new := int(item.max()) + 1 - observed.n_items) > 0:
        items = with_new_ids(pd.Index(np.asarray(table.items)), n_new, rng)
        rated = np.concatenate([observed.item[kept], item])[order]
        ratings.isetitem(roles["item"], ids_like(frame.iloc[:, roles["item"]], items, rated))
    if "rating" in roles:
        rows = np.concatenate([table.rows[kept], a_row_with(table, table.ratings, value)])[order]
        ratings.isetitem(roles["rating"], frame.iloc[rows, roles["rating"]].reset_index(drop=True))
    if campaigns[0].time is not None:
        column = frame.iloc[:, roles["timestamp"]]
        fresh = times_like(column, table, np.concatenate([c.time for c in campaigns if c.time is not None]))
        times = pd.concat([column.iloc[table.rows[kept]], fresh], ignore_index=True)
        ratings.isetitem(roles["timestamp"], times.iloc[order].reset_index(drop=True))

    moved = np.flatnonzero(ids[: observed.n_users] != genuine_ids)
    people = [] if campaigns[0].model == "noise" else ids.take(np.unique(user)).tolist()
    harmless = campaigns[0].model in HARMLESS_EVENTS
    described = _describe(table, campaigns)
    return Injection(
        ratings=ratings,
        accounts=[] if harmless else people,
        innocents=people if harmless else [],
        targets=described["item"].tolist(),
        campaigns=described,
        planted=order >= kept.sum(),
        renamed=dict(zip(genuine_ids.take(moved).tolist(), ids.take(moved).tolist(), strict=True)),
    )


def _describe(table: RatingTable, campaigns: list[Campaign]) -> pd.DataFrame:
    rows = [
        (number, campaign.model, table.items[item], "push" if push else "nuke", (campaign.item == item).sum())
        for number, campaign in enumerate(campaigns, start=1)
        for item, push in zip(campaign.targets, campaign.pushed, strict=True)
    ]
    return pd.DataFrame(rows, columns=["campaign", "attack", "item", "direction", "accounts"])
