"""Profiles made up from the table itself, to learn what a made-up profile looks like in this table.

They are never added to the table. They tell which evidence separates here, and how well at each profile
size: choices on a sparse table, values on a full one, and nothing for a profile of one rating.
"""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.neighbours import Dictionary
from shilling_guard.core.observed import Observed, starts_of
from shilling_guard.detection.profiles.evidence import Reference

FAMILIES = (
    "uniform",  # items drawn evenly from all that there were at the time
    "bandwagon",  # the same, and top ratings for a few best-sellers
    "mixed",  # some drawn evenly, and the rest as in the next
    "popular",  # items drawn from the most rated, or by popularity
    "copied",  # a real account's items
    "spliced",  # parts of a few like-minded accounts
    "characterless",  # a real account's items, with values drawn one by one
    "one-note",  # every value at an end of the scale
)
DRAWN, DRAWN_EVENLY = FAMILIES[:4], FAMILIES[:3]
_MOST_COVER = 10
_DONORS = 3
_LARGEST = 400  # A longer profile is no harder to tell, only slower to measure.


class Catalogue(NamedTuple):
    """What an attacker can see of the items."""

    ranked: Ints  # the most rated first
    oldest: Ints
    debuts: Floats  # when each of those was first rated
    item_mean: Floats
    item_variance: Floats
    mean: float
    spread: float
    levels: Floats  # the values in use


def learn_catalogue(reference: Reference) -> Catalogue:
    sample, debut = reference.sample, np.full(reference.sample.n_items, np.inf)
    if sample.time is not None:
        np.fmin.at(debut, sample.item, sample.time)
    item_mean = reference.mean + reference.item_excess / np.maximum(reference.item_raters, 1)
    spread, squares = (
        float(sample.value.std()),
        sample.item_sums((sample.value - item_mean[sample.item]) ** 2),
    )
    return Catalogue(
        np.argsort(-sample.popularity, kind="stable"),
        np.argsort(debut, kind="stable"),
        np.sort(debut),
        item_mean,
        (squares + spread**2) / (np.maximum(sample.popularity, 1) + 1),
        reference.mean,
        spread,
        np.unique(sample.value[:: 1 + len(sample.value) // 50_000]),
    )


def forge(
    dictionary: Dictionary,
    catalogue: Catalogue,
    models_from: Ints,
    family: str,
    count: int,
    rng: np.random.Generator,
) -> Observed:
    """`count` decoys, each modelled on one of these accounts of the sample."""
    sample = dictionary.columns
    sizes = sample.sizes[models_from]
    short = models_from[sizes <= max(_LARGEST, np.median(sizes))]
    places = rng.choice(short, count)
    models = sample.take(places)
    if family == "spliced":
        return _spliced(dictionary, places, rng)
    if family in ("copied", "characterless"):
        kept_share = np.where(rng.random(count) < 0.6, 1, rng.uniform(0.6, 1, count))
        copies = models.only_cells(rng.random(len(models.item)) < kept_share[models.user])
        as_it_was = (rng.random(count) < 0.5 * (family == "copied"))[copies.user]
        value = np.where(as_it_was, copies.value, _made_up_values(catalogue, copies.user, copies.item, rng))
        return Observed(copies.starts, copies.item, value, None, sample.n_items)

    user, item = _drawn_items(sample, catalogue, models, family, rng)
    starts = starts_of(np.bincount(user, minlength=count))
    if family == "one-note":
        # A few ratings go to the other end, as cover or for a second target.
        exceptions = np.minimum(rng.integers(0, 8, count) * (rng.random(count) < 0.5) / models.sizes, 0.4)
        value = ((rng.random(count) < 0.5)[user] ^ (rng.random(len(user)) < exceptions[user])).astype(
            np.float32
        )
    else:
        value = _made_up_values(catalogue, user, item, rng)
    if family == "bandwagon":
        value[np.isin(item, catalogue.ranked[:_MOST_COVER]) & (rng.random(len(item)) < 0.9)] = 1
    return Observed(starts, item, value, None, sample.n_items)


def _spliced(dictionary: Dictionary, models: Ints, rng: np.random.Generator) -> Observed:
    """Each takes its share of a model's ratings and of a few of its neighbours'."""
    sample, count = dictionary.columns, len(models)
    near = dictionary.approximate(sample.take(models), models).neighbours
    donors = np.column_stack(
        [models, np.take_along_axis(near, rng.integers(near.shape[1], size=(count, _DONORS - 1)), 1)]
    )
    lent = sample.take(donors.ravel())
    cells = np.flatnonzero(rng.random(len(lent.item)) < 1 / _DONORS)
    keys, first = np.unique(
        lent.user[cells].astype(np.int64) // _DONORS * sample.n_items + lent.item[cells], return_index=True
    )
    cells, starts = cells[first], starts_of(np.bincount(keys // sample.n_items, minlength=count))
    return Observed(starts, lent.item[cells], lent.value[cells], None, sample.n_items)


def _drawn_items(
    sample: Observed, catalogue: Catalogue, models: Observed, family: str, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Distinct items for each decoy: evenly from all, evenly from the most rated, or by popularity."""
    count, sizes, n_items = models.n_users, models.sizes, sample.n_items
    ranked, oldest, known = catalogue.ranked, catalogue.oldest, _items_known(catalogue, models)
    most_rated = np.maximum(n_items * rng.uniform(0.05, 0.4, count), sizes)
    by_popularity = rng.random(count) < 0.5
    even_share = rng.uniform(0.1, 0.8, count) if family == "mixed" else np.full(count, family != "popular")
    cover = rng.integers(2, _MOST_COVER + 1, count) * (family == "bandwagon")
    cover = np.minimum(cover, np.minimum(2 * sizes // 3, n_items))
    user = np.repeat(np.arange(count), cover)
    keys = user * n_items + ranked[np.arange(len(user)) - starts_of(cover)[user]]
    missing = sizes - cover
    for _ in range(8):  # Draws that repeat an item are made again.
        user = np.repeat(np.arange(count), missing)
        evenly = rng.random(len(user)) < even_share[user]
        place = (rng.random(len(user)) * np.where(evenly, known[user], most_rated[user])).astype(np.int64)
        item = np.where(evenly & (known[user] < n_items), oldest[place], ranked[place])
        item = np.where(by_popularity[user] & ~evenly, rng.choice(sample.item, len(user)), item)
        keys = np.sort(np.concatenate([keys, user * n_items + item]), kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        missing = sizes - np.bincount(keys // n_items, minlength=count)
    return keys // n_items, (keys % n_items).astype(np.int32)


def _items_known(catalogue: Catalogue, models: Observed) -> Ints:
    """How many of the oldest each decoy knows: nobody rates an item that is yet to come."""
    n_items = len(catalogue.oldest)
    if models.time is None:
        return np.full(models.n_users, n_items)
    known = np.searchsorted(catalogue.debuts, np.fmin.reduceat(models.time, models.starts[:-1]), "right")
    return np.clip(known, 2 * models.sizes, n_items)


def _made_up_values(catalogue: Catalogue, user: Ints, item: Ints, rng: np.random.Generator) -> Floats:
    """Around each item's mean or around the table's; some with a shift and noise."""
    count, (*_, item_mean, item_variance, mean, spread, levels) = user.max(initial=0) + 1, catalogue
    by_item = (rng.random(count) < 0.7)[user]
    blur = (0.5 * spread * (rng.random(count) < 0.25))[user]
    noise = rng.standard_normal(len(user))
    value = np.where(
        by_item, item_mean[item] + noise * np.sqrt(item_variance[item] + blur**2), mean + noise * spread
    )
    value += blur * rng.standard_normal(count)[user]
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, value)]
