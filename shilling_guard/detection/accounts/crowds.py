"""A crowd: many accounts that lie among one family's decoys, with few accounts just outside.

It has to be found before anything else is learnt, or it would be part of what counts as ordinary.
"""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.by_account import ByAccount
from shilling_guard.detection.accounts.decoys import FAMILIES
from shilling_guard.detection.accounts.evidence import KINDS
from shilling_guard.detection.accounts.signature import Norms, learn_norms

# For each family that can form a crowd: the evidence in which real accounts lie above its decoys, or below.
_CHOICES = {"explained": 1, "coherence": 1, "popularity": 1, "depth": 1}
_SIDES = {
    "uniform": _CHOICES,
    "bandwagon": _CHOICES,
    "one-note": {"depth": 1, "extremity": -1},
    "popular": _CHOICES,
}
_LEAST_SIZE = 8  # Fewer choices than this are often aimless in real accounts too.
_LEAST_ACCOUNTS, _LEAST_SHARE, _MOST_SHARE = 20, 0.015, 0.4
_CORE, _FRINGE = 1.4, 2.2  # scores among the decoys
# As a share of the core. Real accounts that keep to well-known items are common, so they need a clearer gap.
_MOST_FRINGE, _THIN_FRINGE = 1.0, 0.3
_PLAIN_ACCOUNTS, _PLAIN_FRINGE, _PLAIN_DISTANCE = 40, 0.5, 3.5


class Crowd(NamedTuple):
    members: Bools
    # Evenly drawn choices, in a table whose other accounts are nothing like that. No target need be seen.
    plain: bool


def find_crowd(measured: ByAccount, sizes: Ints, norms: Norms, decoys: Floats, decoy_sizes: Ints) -> Crowd:
    """The decoys' evidence and sizes have a row a family."""
    members, plain, long = np.zeros(len(sizes), bool), False, np.flatnonzero(sizes >= _LEAST_SIZE)
    evidence, sizes = measured[long], sizes[long]
    for family, sides in _SIDES.items():
        kinds, row = [KINDS.index(kind) for kind in sides], FAMILIES.index(family)
        known = decoy_sizes[row] >= _LEAST_SIZE
        if min(known.sum(), len(long)) < _LEAST_ACCOUNTS or not np.ptp(evidence[:, kinds], axis=0).all():
            continue
        theirs = learn_norms(decoys[row][known][:, kinds], decoy_sizes[row][known], norms.n_items)
        # How far towards the real side each account lies, and a typical one of its size.
        distance, typical = (
            (theirs.standardise(rows[:, kinds], sizes)[:, :-1] * list(sides.values())).max(axis=1)
            for rows in (evidence, norms.typical(sizes))
        )
        core, near = ((distance < bound) & (typical > _CORE) for bound in (_CORE, _FRINGE))
        fringe = (near.sum() - core.sum()) / max(core.sum(), 1)
        if (
            core.sum() >= max(_LEAST_ACCOUNTS, _LEAST_SHARE * len(long))
            and np.mean(distance < _FRINGE) < _MOST_SHARE
            and fringe < (_THIN_FRINGE if family == "popular" else _MOST_FRINGE)
        ):
            members[long[near if fringe < _THIN_FRINGE else core]] = True
            clear = (
                core.sum() >= _PLAIN_ACCOUNTS
                and fringe < _PLAIN_FRINGE
                and np.median(distance) > _PLAIN_DISTANCE
            )
            plain |= family == "uniform" and bool(clear)
    return Crowd(members, plain)
