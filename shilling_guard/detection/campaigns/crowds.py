"""Crowds of accounts whose own evidence is overwhelming, however thinly they spread over targets.

A large crowd hides from a test of one item's raters, since it is part of what that test takes as ordinary.
Most crowds are only leads, accused if they turn out to have targets.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.decoys import FAMILIES
from shilling_guard.detection.accounts.evidence import KINDS, UNANIMITY
from shilling_guard.detection.accounts.profiles import Profiles, tally
from shilling_guard.detection.accounts.signature import Norms, learn_norms
from shilling_guard.detection.accounts.suspicion import Decoys
from shilling_guard.detection.grades import WIDEST

# For each family that can form a crowd: the evidence in which real accounts lie above its decoys, or below.
_CHOICES = {"explained": 1, "coherence": 1, "popularity": 1, "depth": 1}
_MARKS = {
    "uniform": _CHOICES,
    "bandwagon": _CHOICES,
    "one-note": {"depth": 1, "extremity": -1},
    "popular": _CHOICES,
}
_LEAST_SIZE = 8  # Fewer choices than this are often aimless in real accounts too.
_LEAST_ACCOUNTS, _LEAST_SHARE, _MOST_SHARE = 20, 0.015, 0.4
_CORE, _FRINGE = 1.4, 2.2  # scores among the decoys
_THIN_FRINGE, _DISTINCT_FRINGE, _MOST_FRINGE = 0.3, 0.7, 1.5  # as a share of the core
_OVERWHELMING_ACCOUNTS, _OVERWHELMING_FRINGE, _OVERWHELMING_DISTANCE = 40, 0.5, 3.5

_RING_ODDS = 3.0  # the unanimity that makes an account a seed
_RING_SIDE = 0.7
_RING_RATERS, _RING_SHARE, _RING_ITEMS = 20, 0.6, 3


def learn_clouds(decoys: Decoys, ordinary: Floats, sizes: Ints, n_items: int) -> dict[str, Norms]:
    """Where each family's decoys lie, for the families that most ordinary accounts lie well away from."""
    clouds, judged = {}, sizes >= _LEAST_SIZE
    for family in _MARKS:
        evidence, their_sizes = decoys.evidence[FAMILIES.index(family)], decoys.sizes[FAMILIES.index(family)]
        long = their_sizes >= _LEAST_SIZE
        varies = np.ptp(ordinary[:, [KINDS.index(kind) for kind in _MARKS[family]]], axis=0).all()
        if varies and min(long.sum(), judged.sum()) >= _LEAST_ACCOUNTS:
            cloud = learn_norms(evidence[long], their_sizes[long], n_items)
            if np.mean(_distance(family, cloud, ordinary[judged], sizes[judged]) < _FRINGE) < _MOST_SHARE:
                clouds[family] = cloud
    return clouds


class Crowd(NamedTuple):
    origin: str
    members: Floats  # 1 or 0 an account
    # Odd real accounts grow fewer towards the decoys. A distinct crowd has few accounts just outside it.
    distinct: bool
    # Evenly drawn choices, in a table whose other accounts are nothing like that. No target is needed.
    overwhelming: bool


def drawn_crowds(profiles: Profiles, clouds: dict[str, Norms], free: Bools) -> Iterator[Crowd]:
    """For each family, the accounts that lie among its decoys, if they are many."""
    sizes, size_of = np.unique(profiles.sizes, return_inverse=True)
    typical = profiles.norms.typical(sizes)
    for family, cloud in clouds.items():
        # Only sizes at which the typical account lies clear of the decoys can tell anything.
        telling = (sizes >= _LEAST_SIZE) & (_distance(family, cloud, typical, sizes) > _CORE)
        judged = free & telling[size_of]
        distance = np.where(judged, _distance(family, cloud, profiles.evidence, profiles.sizes), np.inf)
        core, near = distance < _CORE, distance < _FRINGE
        fringe = (near.sum() - core.sum()) / max(core.sum(), 1)
        if (
            core.sum() >= max(_LEAST_ACCOUNTS, _LEAST_SHARE * np.count_nonzero(profiles.sizes >= _LEAST_SIZE))
            and fringe < _MOST_FRINGE
        ):
            # Real accounts that keep to well-known items are common, so they need the clearest gap.
            distinct = fringe < (_THIN_FRINGE if family == "popular" else _DISTINCT_FRINGE)
            overwhelming = (
                family == "uniform"
                and core.sum() >= _OVERWHELMING_ACCOUNTS
                and fringe < _OVERWHELMING_FRINGE
                and np.median(distance[judged]) > _OVERWHELMING_DISTANCE
            )
            members = (near if fringe < _THIN_FRINGE else core).astype(np.float64)
            yield Crowd(family, members, bool(distinct), bool(overwhelming))


def _distance(family: str, cloud: Norms, evidence: Floats, sizes: Ints) -> Floats:
    """How far towards the real side each account lies, in the evidence where it lies furthest."""
    kinds = [KINDS.index(kind) for kind in _MARKS[family]]
    marks = replace(cloud, centre=cloud.centre[:, kinds], scatter=cloud.scatter[:, kinds])
    return (marks.standardise(evidence[:, kinds], sizes)[:, :-1] * list(_MARKS[family].values())).max(axis=1)


def ring(profiles: Profiles, counts: Floats, free: Bools) -> Floats | None:
    """Who is in a ring: accounts in lockstep that never dissent, and are most of some items' raters."""
    odds = profiles.evidence[:, UNANIMITY]
    # In a full table anyone's nearest neighbours can be attackers, so its own ratings must be one-sided too.
    one_sided = profiles.by_reach[:, WIDEST].max(axis=1) >= _RING_SIDE * profiles.sizes
    core = free & one_sided & (odds > _RING_ODDS)
    if core.sum() < _RING_RATERS:
        return None
    theirs = tally(profiles.columns, core.astype(np.float64)).sum(axis=1)
    if (
        np.count_nonzero((theirs >= _RING_RATERS) & (theirs >= _RING_SHARE * counts.sum(axis=1)))
        < _RING_ITEMS
    ):
        return None
    return core.astype(np.float64)
