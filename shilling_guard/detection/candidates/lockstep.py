"""Candidates that share their accounts, beyond what the accounts' sizes would bring about by chance."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.ratings import greatest_of
from shilling_guard.detection.windows.surprise import excess_of

_LINKED = 4.0  # log likelihood ratio


class Links(NamedTuple):
    """One row for each ordered pair of candidates on different items that have an account in common."""

    own: Ints
    other: Ints
    share: Floats  # of the own candidate's accounts, beyond chance
    surprise: Floats
    n_candidates: int

    def greatest(self, per_link: Floats) -> Floats:
        return greatest_of(self.own, per_link, self.n_candidates)

    def total(self, per_link: Floats) -> Floats:
        return np.bincount(self.own, per_link, self.n_candidates).astype(np.float64)

    def outdone(self, per_candidate: Floats) -> Floats:
        """The most by which a linked candidate exceeds each, times the share of its accounts there."""
        return self.greatest(self.share * (per_candidate[self.other] - per_candidate[self.own]))

    def groups(self) -> Ints:
        """A number for each candidate, which is the same for those that are linked."""
        kept = (self.surprise > _LINKED) & (self.share > 0.1)
        links = sparse.coo_array(
            (self.share[kept], (self.own[kept], self.other[kept])), [self.n_candidates] * 2
        )
        return connected_components(links, directed=False)[1]


def find_links(candidates: Candidates, weight: Floats, sizes: Ints) -> Links:
    """`weight` is each member's chance of having been added."""
    users, user = np.unique(candidates.members.user, return_inverse=True)
    held = candidates.matrix(weight * (sizes[users] > 1)[user], user, len(users))
    shared = (held @ held.T).tocoo()
    own, other = shared.row, shared.col
    kept = (candidates.windows.item[own] != candidates.windows.item[other]) & (shared.data > 1)
    own, other, count = own[kept], other[kept], shared.data[kept]
    # An account turns up anywhere in step with how much else it rates.
    reach, accounts = held @ (sizes[users] - 1.0) / max(sizes[sizes > 1].sum(), 1), held.sum(axis=1)
    expected = np.maximum(reach[own] * accounts[other], reach[other] * accounts[own]) + 0.1
    share = np.maximum(count - expected, 0) / candidates.total(weight)[own]
    return Links(own, other, share, excess_of(count, expected), len(candidates))


def other_jobs(candidates: Candidates, weight: Floats, sizes: Ints) -> Floats:
    """For each member, the log ratio for its account's being one of a pool, by its other suspect ratings."""
    user, size = np.unique(candidates.members.user, return_inverse=True)[1], sizes[candidates.members.user]
    elsewhere = np.bincount(user, weight)[user] - weight
    by_chance = weight @ (size > 1) / max(sizes[sizes > 1].sum(), 1) * (size - 1) + 0.03
    rates = 2.0 ** np.arange(4)[:, None]
    return np.logaddexp.reduce(elsewhere * np.log1p(rates / by_chance) - rates) - np.log(len(rates))
