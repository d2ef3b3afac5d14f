"""Generated rating tables with the shape of real ones, for tests and benchmarks.

Items sit in niches, and niches in genres. A user favours a few niches, chooses mostly from them and their
genres in line with a power law of popularity, and rates by biases and taste factors plus noise.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.jit import in_blocks, kernel
from shilling_guard.core.observed import starts_of

_GENRES = 12
_NICHE_SIZE = 40
_FAVOURITES = 3
_FACTORS = 6
_BLOCK = 2048
_DAY = 86_400
_OPENING = 1_577_836_800  # 1 January 2020
_PERIOD = 3 * 365 * _DAY


def generate(
    n_ratings: int,
    *,
    seed: int = 0,
    n_users: int | None = None,
    n_items: int | None = None,
    shop: bool = False,
) -> pd.DataFrame:
    """Exactly `n_ratings` distinct rows of user, item, rating (whole stars, 1 to 5) and timestamp.

    By default a user gives up to 100 ratings on average, and the catalogue grows with the root of the table's
    size. In a `shop`, most accounts rate once or twice, the catalogue is ten times as large, and the stars
    are J-shaped. Ids count from 1, and a row takes 20 bytes.
    """
    if shop:
        n_users, n_items = n_users or max(1, n_ratings // 4), n_items or round(50 * n_ratings**0.5)
    n_users = n_users or max(1, round(n_ratings / min(100, max(n_ratings, 9) ** 0.5 / 3)))
    n_items = n_items or round(5 * max(n_ratings, 1) ** 0.5)
    longest = max(n_items // 2, -(-n_ratings // n_users))
    if n_ratings < n_users or longest > n_items:
        raise InputError(
            f"{n_users:,} users and {n_items:,} items cannot hold {n_ratings:,} ratings. "
            "Each user needs at least one rating and at most one an item."
        )
    rng = np.random.default_rng(seed)
    sizes = _profile_sizes(n_ratings, n_users, longest, 2.2 if shop else 1.1, rng)
    starts = starts_of(sizes)

    # Items are numbered genre by genre and niche by niche, so either is a range of `cumulative`.
    rank = rng.permutation(n_items) + 1
    weight = 1 / (rank + n_items / 2000) if shop else (rank + n_items / 80) ** -1.3
    cumulative = np.concatenate([[0], np.cumsum(weight / weight.sum())])
    niches_a_genre = max(1, n_items // (_GENRES * _NICHE_SIZE))
    niche_edges = np.linspace(0, n_items, min(n_items, _GENRES * niches_a_genre) + 1).astype(np.int64)
    genre_of_item = (np.searchsorted(niche_edges, np.arange(n_items), side="right") - 1) // niches_a_genre
    genre_taste = rng.normal(0, 0.4, (_GENRES, _FACTORS))
    item_taste = genre_taste[genre_of_item] + rng.normal(0, 0.25, (n_items, _FACTORS))
    item_mean = 3.3 + 0.12 * np.log(weight / weight.mean()) + rng.normal(0, 0.4, n_items)
    item_ids = (rng.permutation(n_items) + 1).astype(np.int32)

    item, rating = np.empty(n_ratings, np.int32), np.empty(n_ratings, np.float32)
    timestamp = np.empty(n_ratings, np.int64)

    def fill(first: int, stop: int) -> None:
        rng = np.random.default_rng([seed, 1, first])
        counts, cells = sizes[first:stop], slice(starts[first], starts[stop])
        niches = rng.choice(
            len(niche_edges) - 1, (len(counts), _FAVOURITES), p=np.diff(cumulative[niche_edges])
        )
        chosen = _choose(counts, niches, niche_edges, niches_a_genre, cumulative, rng)
        owner = np.repeat(np.arange(len(counts)), counts)
        taste = 0.5 * genre_taste[niches // niches_a_genre].mean(axis=1)
        taste += rng.normal(0, 0.35, taste.shape)
        value = item_mean[chosen] + rng.normal(0, 0.4, len(counts))[owner]
        value += np.einsum("ij,ij->i", taste[owner], item_taste[chosen])
        value += rng.lognormal(-0.35, 0.25, len(counts))[owner] * rng.standard_normal(len(owner))
        if shop:  # Buyers mostly got what they chose, and the disappointed are angry.
            value = np.where(value < rng.normal(1.6, 0.8, len(value)), value - 1.3, value + 1.3)
        item[cells], rating[cells] = item_ids[chosen], np.clip(np.rint(value), 1, 5)
        timestamp[cells] = _times(counts, owner, rng)

    in_blocks(fill, n_users, block=_BLOCK)
    user = np.repeat(np.arange(1, n_users + 1, dtype=np.int32), sizes)
    return pd.DataFrame({"user": user, "item": item, "rating": rating, "timestamp": timestamp}, copy=False)


def _profile_sizes(n_ratings: int, n_users: int, longest: int, spread: float, rng: Generator) -> Ints:
    """Log-normal sizes above a floor, adding up exactly."""
    sizes = np.full(n_users, max(1, n_ratings // (6 * n_users)))
    appetite = rng.lognormal(0, spread, n_users)
    while missing := n_ratings - int(sizes.sum()):
        share = appetite * (sizes < longest)
        sizes = np.minimum(sizes + rng.multinomial(missing, share / share.sum()), longest)
    return sizes


def _times(counts: Ints, owner: Ints, rng: Generator) -> Ints:
    """Sittings of ratings about a minute apart, with days or weeks between them."""
    gap = rng.exponential(60, len(owner))
    returns = rng.random(len(owner)) < rng.beta(0.5, 6, len(counts))[owner]
    gap[returns] = rng.lognormal(np.log(4 * _DAY), 1.2, np.count_nonzero(returns))
    elapsed, starts = np.cumsum(gap), starts_of(counts)
    elapsed -= elapsed[starts[:-1]][owner]
    life = elapsed[starts[1:] - 1]
    squeeze = _PERIOD / np.maximum(life, _PERIOD)
    joined = rng.random(len(counts)) * (_PERIOD - life * squeeze)
    return (_OPENING + joined[owner] + elapsed * squeeze[owner]).astype(np.int64)


@kernel
def _choose(
    counts: Ints, niches: Ints, edges: Ints, niches_a_genre: int, cumulative: Floats, rng: Generator
) -> Ints:
    """Each user's distinct items: from a favourite niche, from its genre, or from the whole catalogue."""
    n_items = len(cumulative) - 1
    chosen = np.empty(counts.sum(), np.int32)
    last_rater = np.full(n_items, -1, np.int32)
    cell = 0
    for user in range(len(counts)):
        focus = 0.55 + 0.4 * rng.random()
        for _ in range(counts[user]):
            item, attempts = -1, 0
            while item < 0 or last_rater[item] == user:
                attempts += 1
                if attempts > 20:  # The user has seen all that is popular.
                    item = int(rng.random() * n_items)
                    continue
                niche, reach = niches[user, int(rng.random() * niches.shape[1])], rng.random()
                low, high = 0, n_items
                if reach < 0.4 * focus:
                    low, high = edges[niche], edges[niche + 1]
                elif reach < focus:
                    opening = niche - niche % niches_a_genre
                    low, high = edges[opening], edges[opening + niches_a_genre]
                point = cumulative[low] + rng.random() * (cumulative[high] - cumulative[low])
                item = low + np.searchsorted(cumulative[low + 1 : high], point)
            last_rater[item] = user
            chosen[cell] = item
            cell += 1
    return chosen
