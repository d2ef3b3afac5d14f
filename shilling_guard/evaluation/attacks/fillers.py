"""Choosing the items that disguise a profile, and their values."""

import numpy as np
from numpy.random import Generator

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks.victim import Victim, pair_keys

_REDRAWS = 6


def draw_items(weights: Floats, sizes: Ints, rng: Generator, known: Ints | None = None) -> tuple[Ints, Ints]:
    """`(account, item)`: that many distinct items for each account, drawn in turn by `weights`.

    An account draws from the first `known` items, as far as those suffice.
    """
    pool = np.flatnonzero(weights)
    if not len(pool):
        return pool, pool
    chance = weights[pool] / weights[pool].sum()
    sizes = np.clip(sizes, 0, len(pool))
    reach = (
        np.full(len(sizes), len(pool)) if known is None else np.maximum(np.searchsorted(pool, known), sizes)
    )
    rising = np.cumsum(chance)
    accounts, keys, missing = np.arange(len(sizes)), np.empty(0, np.int64), sizes
    # Redrawing repeats is quick for short profiles, however large the catalogue.
    for _ in range(_REDRAWS):
        owner = np.repeat(accounts, missing)
        drawn = np.searchsorted(rising, rng.random(len(owner)) * rising[reach[owner] - 1])
        keys = np.sort(np.concatenate([keys, pair_keys(owner, drawn)]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        missing = sizes - np.bincount(keys >> 32, minlength=len(sizes))
    # A long profile keeps hitting what it has, so it is finished by a race among the items it lacks.
    parts, bounds = [keys], np.searchsorted(keys >> 32, np.arange(len(sizes) + 1))
    for account in np.flatnonzero(missing):
        arrival = rng.exponential(size=reach[account]) / chance[: reach[account]]
        arrival[keys[bounds[account] : bounds[account + 1]] & 0xFFFFFFFF] = np.inf
        parts.append((account << 32) | np.argpartition(arrival, missing[account] - 1)[: missing[account]])
    keys = np.concatenate(parts)
    return keys >> 32, pool[keys & 0xFFFFFFFF]


def around_table_mean(victim: Victim, items: Ints, rng: Generator) -> Floats:
    """Normal values with the mean and spread of all ratings."""
    return rng.normal(victim.value.mean(), victim.value.std(), len(items))


def around_item_means(victim: Victim, items: Ints, rng: Generator) -> Floats:
    """Normal values with each item's own mean and spread."""
    return rng.normal(victim.item_mean[items], victim.item_spread[items])


def top(score: Floats | Ints, count: int, *, without: Ints) -> Ints:
    """The `count` items of highest score, best first."""
    order = np.argsort(-score, kind="stable")
    return order[~np.isin(order, without)][:count]
