"""The accounts worth scoring, and what is left of them without the ratings that may have been planted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.candidates.lockstep import Links, find_links
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.profiles.decoys import DRAWN
from shilling_guard.detection.profiles.evidence import KINDS
from shilling_guard.detection.profiles.signature import OWN_RIDGE, fit_signature, log_ratios, terms
from shilling_guard.detection.profiles.weighing import SHORTEST, Profiles
from shilling_guard.detection.ratings import greatest_of, ratings_of
from shilling_guard.detection.table import Table

_DOUBTFUL = 0.3  # A rating that is likelier planted than this is left out of its account's profile.
_COVER = 0.25
_MOST_FITTED = 1000


@dataclass(frozen=True, eq=False)
class Accounts:
    """Those with a profile or in a candidate. Arrays have a row for each, unless they say otherwise."""

    table: Table
    candidates: Candidates
    added: Floats  # one a candidate: the chance that it holds added ratings
    planted: Floats  # one a member: the chance that it is one of them, if so
    target: Floats  # one a candidate: the chance that they are no mere cover

    @cached_property
    def likely(self) -> Floats:
        """One a candidate. Cover counts for little, but some candidate of each group is its target."""
        weight = self.added[self.candidates.owner] * self.planted
        group = find_links(self.candidates, weight, self.table.profiles.sizes).groups()
        among = self.target / (greatest_of(group, self.target, len(group))[group] + 0.05)
        return np.maximum(self.target, self.added * np.maximum(among, _COVER))

    @cached_property
    def users(self) -> Ints:
        scored = self.table.profiles.sizes >= SHORTEST
        scored[self.candidates.members.user] = True
        return np.flatnonzero(scored)

    @cached_property
    def sizes(self) -> Ints:
        return self.table.profiles.sizes[self.users]

    @cached_property
    def place(self) -> Ints:
        """Each member's account."""
        return np.searchsorted(self.users, self.candidates.members.user)

    @cached_property
    def chance(self) -> Floats:
        """That each member is planted."""
        return self.likely[self.candidates.owner] * self.planted

    @cached_property
    def chief(self) -> Ints:
        """Each account's most suspect member, or -1."""
        chief, order = np.full(len(self.users), -1), np.argsort(self.chance, kind="stable")
        chief[self.place[order]] = order
        return chief

    @cached_property
    def links(self) -> Links:
        return find_links(self.candidates, self.chance, self.table.profiles.sizes)

    @cached_property
    def group(self) -> Ints:
        """One a candidate."""
        return self.links.groups()

    def at_chief(self, per_member: Any) -> Any:
        return np.r_[per_member, 0][self.chief]

    def of_candidate(self, per_candidate: Any) -> Any:
        return self.at_chief(per_candidate[self.candidates.owner])

    @cached_property
    def fellows(self) -> sparse.csr_array:
        """Groups x accounts: each account's chance of having planted a rating, if its candidate holds any."""
        rows, owner = np.flatnonzero(self.chief >= 0), self.candidates.owner
        chief, surest = self.chief[rows], greatest_of(self.group, self.likely, len(self.group))
        group = self.group[owner[chief]]
        cells = self.chance[chief] / surest[group], (group, rows)
        return sparse.csr_array(cells, (len(self.group), len(self.users)))

    def of_group(self, per_group: Any) -> Any:
        return self.of_candidate(per_group[self.group])

    def among_fellows(self, per_account: Any) -> Floats:
        """The mean in each account's group, drawn towards zero in a small one."""
        return self.of_group(self.fellows @ per_account / (self.fellows.sum(axis=1) + 1))

    @cached_property
    def suspects(self) -> Ints:
        """The rows of the accounts that may have planted a rating."""
        return np.unique(self.place[self.chance > _DOUBTFUL])

    @cached_property
    def rest(self) -> Observed:
        """The suspects' other ratings."""
        users, n_items = self.users[self.suspects], self.table.columns.n_items
        whole, jobs = self.table.columns.take(users), self.candidates.members.where(self.chance > _DOUBTFUL)
        return whole.only_cells(~np.isin(ratings_of(whole, users).keys(n_items), jobs.keys(n_items)))

    @cached_property
    def scores(self) -> Floats:
        """Each profile's standardised evidence, less what may be planted. NaN with too little left."""
        profiles, users = self.table.profiles, self.users[self.suspects]
        scores, left = profiles.scores[self.users], profiles.of(self.rest, profiles.own[users])
        scores[self.suspects] = left.scores[:]
        return scores

    @cached_property
    def likeness(self) -> Floats:
        """To each family of decoys, such that ordinary accounts average even odds."""
        profiles = self.table.profiles
        ordinary = profiles.ordinary[~np.isin(profiles.ordinary, self.users[self.suspects])]
        ratio = np.exp(np.minimum(profiles.likeness[ordinary], 4))
        flattery = np.log((ratio.sum(axis=0) + 1) / (len(ratio) + 1), dtype=np.float32).clip(min=0)
        return (log_ratios(self.scores, profiles.signatures) - flattery) * ~np.isnan(self.scores[:, -1:])

    @cached_property
    def crowding(self) -> Floats:
        """For each family, the log of the profiles among its decoys over those just outside."""
        likeness = self.table.profiles.likeness.rows[1:]
        inside, near = (expit(3 * (likeness - least)).sum(axis=0) for least in (1.5, -0.5))
        return np.log((inside + 1) / (near - inside + 10))

    @cached_property
    def lookalikes(self) -> tuple[Floats, Floats]:
        """Each profile's log ratio for being like the suspects', and its chance of being one of them."""
        prior = 4 * expit(4 * self.crowding + 1) - 6
        drawn = expit((self.likeness + prior)[:, : len(DRAWN)].max(axis=1))
        return _grown(self.table.profiles, self.users, self.scores, self.at_chief(self.chance), drawn)

    def z(self, kind: str) -> Floats:
        return np.nan_to_num(self.scores[:, KINDS.index(kind)])


def _grown(
    profiles: Profiles, users: Ints, scores: Floats, seeds: Floats, others: Floats
) -> tuple[Floats, Floats]:
    """A signature of the seeds against ordinary accounts, refitted with the accounts that it takes in."""
    judged, ordinary = ~np.isnan(scores[:, -1]), np.searchsorted(users, profiles.ordinary)
    ratios: Floats = np.zeros(len(users))
    member = np.maximum(seeds, others) * judged
    lead = member**2
    for _ in range(3 if len(ordinary) else 0):
        inside = np.flatnonzero(member > 0.02)
        inside = inside[:: 1 + len(inside) // _MOST_FITTED]
        rows = np.union1d(inside, ordinary[judged[ordinary]])
        inputs = terms(scores[rows])
        inputs[:, 1:3] = 0  # Size alone says nothing: whoever hires real accounts may pick large ones.
        alike, unlike = np.isin(rows, inside) * member[rows], np.isin(rows, ordinary) * (1 - member[rows])
        signature, left_out = fit_signature(inputs, alike, unlike, ridge=OWN_RIDGE)
        ratios = log_ratios(scores, signature[None])[:, 0]
        ratios[rows] = left_out
        member[judged] = seeds[judged] + _others_among(ratios[judged], lead[judged], 1 - seeds[judged])
    return ratios, member


def _others_among(ratios: Floats, lead: Floats, free: Floats) -> Floats:
    """The chance that each of the `free` accounts belongs with the `lead` ones, by a mixture of two humps.

    The ratios cannot be taken as they are: the group's unknown members were fitted as ordinary accounts.
    """

    def hump(weight: Floats) -> tuple[float, float]:
        centre = weight @ ratios / (weight.sum() + 1e-9)
        return centre, 0.72 * (weight @ np.abs(ratios - centre) + 1) / (weight.sum() + 1)

    def density(at: Floats, centre: float, scale: float) -> Floats:
        """The log of the logistic one. Real accounts stray further than a normal one allows."""
        far = np.abs(at - centre) / scale
        return -far - 2 * np.log1p(np.exp(-far)) - np.log(scale)

    high, wide = hump(lead)
    others = free * expit(3 * (ratios - high))
    for _ in range(10):  # The count shrinks unless the humps are apart.
        (low, narrow), count = hump(free - others), min(0.8 * others.sum(), 10 * lead.sum()) + 0.1
        at = np.clip(ratios, low, high)
        odds = density(at, high, wide) - density(at, low, narrow) + np.log(count / (free.sum() - count + 1))
        others = free * expit(odds)
    return others
