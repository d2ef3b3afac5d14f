"""A ring: accounts in lockstep that never dissent, and are most of the raters of their items.

Nobody contradicts a ring, and it can be so large that its items are no rarity. So its members give it away.
"""

from functools import partial

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.evidence import UNANIMITY
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.accounts.signature import (
    N_TERMS,
    OWN_RIDGE,
    SHARP,
    fit_signature,
    log_ratios,
    sharpened,
    terms,
)
from shilling_guard.detection.campaigns.groups import Group
from shilling_guard.detection.campaigns.weights import Weights, weights_of
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, PUSHES, WIDEST, count_grades, grade_of
from shilling_guard.detection.ratings import ratings_of

_SEED_ODDS = 3.0  # the unanimity that makes an account a seed
_ONE_SIDED = 0.7  # of a seed's own ratings
_LEAST_RATERS, _LEAST_SHARE, _LEAST_ITEMS = 20, 0.6, 3  # seeds on an item that the ring owns; such items
_CLUB_DISSENT = 1 / 3  # of the table's rate
_STEPS = 8
_MOST_FITTED = 5000
_LEAST_NAMED = 5  # members on a target


def find_ring(profiles: Profiles, columns: Columns, counts: Floats) -> list[Group]:
    seeds, size = (
        np.flatnonzero(profiles.evidence.map(lambda rows: rows[:, UNANIMITY] > _SEED_ODDS)),
        counts.sum(axis=1),
    )
    if len(seeds) < _LEAST_RATERS:
        return []
    sides = _sides(columns.take(seeds))
    side = int(sides.sum(axis=0).argmax())
    # In a full table anyone's nearest neighbours can be attackers, so its own ratings must be one-sided too.
    seeds = seeds[sides[:, side] >= _ONE_SIDED * profiles.sizes[seeds]]
    theirs, band = columns.take(seeds), WIDEST[side]
    if np.count_nonzero(theirs.popularity >= np.maximum(_LEAST_RATERS, _LEAST_SHARE * size)) < _LEAST_ITEMS:
        return []
    # A club loves its series as a ring does, but its members have lives, and dissent there as anyone does.
    life = theirs.only_cells(2 * theirs.popularity[theirs.item] < size[theirs.item])
    usual = 1 - counts.sum(axis=0) @ BANDS[band] / counts.sum()
    if len(life.item) - _sides(life)[:, side].sum() > _CLUB_DISSENT * usual * len(life.item) + 1:
        return []

    member, weights = _grown(seeds, side, profiles, columns, size)
    users = np.flatnonzero(member > 0.5)
    ratings = ratings_of(columns.take(users), users)
    ratings = ratings.where(BANDS[band, grade_of(ratings.value)])
    owned = np.bincount(ratings.item, minlength=len(size)) >= np.maximum(_LEAST_NAMED, size / 2)
    ratings = ratings.where(owned[ratings.item])
    items, window = np.unique(ratings.item, return_inverse=True)
    every = np.ones(len(items), bool)
    by_target = items, every * PUSHES[band], np.zeros(len(items), np.intp), every, np.full(len(items), np.inf)
    return [Group(*by_target, ratings, window, member[ratings.user], window >= 0, member, weights)]


def _grown(
    seeds: Ints, side: int, profiles: Profiles, columns: Columns, size: Floats
) -> tuple[Floats, Weights]:
    """Each account's chance of membership, by its profile, its dissent and the company that it keeps."""
    member = np.isin(np.arange(len(profiles.sizes)), seeds).astype(np.float64)
    fitted = np.union1d(seeds[:: 1 + len(seeds) // _MOST_FITTED], profiles.sample[:_MOST_FITTED])
    for _ in range(_STEPS):
        alike = sharpened(member)
        plain = _plain_facts(member, side, columns, size)
        inputs = np.hstack([terms(profiles.scores[fitted]) * profiles.judged[fitted, None], plain[fitted]])
        signature, left_out = fit_signature(inputs, alike[fitted], 1 - alike[fitted], ridge=OWN_RIDGE)
        by_profile = profiles.scores.map(partial(log_ratios, signatures=signature[None, :N_TERMS]))[:, 0]
        ratio = by_profile + plain @ signature[N_TERMS:]
        ratio[fitted] = left_out
        member = expit(ratio + np.log(alike.sum() / (1 - alike).sum()))
    usual = np.average(inputs, axis=0, weights=1 - alike[fitted] + 1e-9) * signature
    company, rating = (plain[:, -2:] * signature[-2:] - usual[-2:]).T
    return member, weights_of(
        member, profile=by_profile - usual[:N_TERMS].sum(), company=company, rating=rating
    )


def _plain_facts(member: Floats, side: int, columns: Columns, size: Floats) -> Floats:
    members = columns.total(lambda block, users: block.item_sums(member[users][block.user]))

    def rows(block: Observed, users: Ints) -> tuple[Ints, Floats, Floats]:
        fellows = block.user_sums((members[block.item] - member[users][block.user]) / size[block.item])
        company = (fellows + 0.1) / (block.user_sums(1 - 1 / size[block.item]) + 0.5)
        return users, company, np.minimum(block.sizes - _sides(block)[:, side], 2)

    return (SHARP * np.column_stack([np.ones(len(member)), *columns.gather(rows)[1:]])).astype(np.float32)


def _sides(columns: Observed) -> Floats:
    """Each account's high ratings, and its low ones."""
    return count_grades(columns.user, columns.value, columns.n_users) @ BANDS[WIDEST].T
