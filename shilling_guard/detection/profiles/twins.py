"""Accounts that may be copies of each other, found over the whole table.

A copy shows only beside its source, which a sample of a large table seldom holds.
"""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.canonical import inverse
from shilling_guard.core.observed import Observed
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.sampling import sample_accounts

_RAREST = 5  # of an account's items. Each is left out in turn, as it may be a target or not have been copied.
_BEYOND_CHANCE = 3.0  # the log of how much rarer the rest must be than one account in the table
_SHARE = 0.25  # of a full sample, that twins may add to it


def with_twins(sample: Ints, columns: Columns, popularity: Floats) -> Ints:
    """The sample, and then the accounts that share their rarest items with another, the plainest first."""
    sizes = columns.sizes
    if len(sample) == len(sizes):
        return sample
    order = np.argsort(popularity, kind="stable")
    place, surprisal = inverse(order), np.log(len(sizes) / np.maximum(popularity[order], 1))
    code = np.random.default_rng(0).integers(2**60, size=len(order))
    least = np.log(len(sizes)) + _BEYOND_CHANCE

    def keys_of(block: Observed, users: Ints) -> tuple[Ints, Ints]:
        ranked = block.sorted_by_user(place[block.item])
        long = np.flatnonzero(block.sizes >= _RAREST)
        rarest = ranked[block.starts[long, None] + np.arange(_RAREST)]
        keys, rarity = (each.sum(axis=1, keepdims=True) - each for each in (code[rarest], surprisal[rarest]))
        return users[long[np.nonzero(rarity > least)[0]]].astype(np.int32), keys[rarity > least]

    users, keys = columns.gather(keys_of)
    by_key = np.argsort(keys)
    same = np.diff(keys[by_key]) == 0
    twins, shared = np.unique(users[np.union1d(by_key[1:][same], by_key[:-1][same])], return_counts=True)
    twins = twins[np.argsort(-shared, kind="stable")]
    twins = twins[~np.isin(twins, sample)]
    return np.r_[sample, sample_accounts(sizes, twins, _SHARE)] if len(twins) else sample
