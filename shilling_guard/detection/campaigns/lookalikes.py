"""Accounts whose profiles are like those of some made-up ones, whether or not their target is seen."""

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.accounts.signature import OWN_RIDGE, fit_signature, log_ratios, terms

_MOST_FITTED = 1000
_REFITS, _STEPS = 4, 20
_UNLIKE = -10.0  # log ratio; accounts below it add up to next to no chance
# Some real accounts resemble any group by chance: so many, and this share of its size.
_REAL, _REAL_SHARE = 2.0, 0.05


def likeness_to(member: Floats, profiles: Profiles, prior: Floats | None = None) -> Floats:
    """Each account's log ratio under the members' own signature, with itself left out of the fit."""
    inside = np.flatnonzero((member > 0.02) & profiles.judged)
    inside = inside[:: 1 + len(inside) // _MOST_FITTED]
    users = np.union1d(inside, profiles.ordinary)
    alike, unlike = (
        np.isin(users, inside) * member[users],
        np.isin(users, profiles.ordinary) * (1 - member[users]),
    )
    signature, left_out = fit_signature(
        terms(profiles.scores[users]), alike, unlike, prior=prior, ridge=OWN_RIDGE
    )
    ratios = profiles.scores.map(lambda scores: log_ratios(scores, signature[None])[:, 0])
    ratios[users] = left_out
    ratios[~profiles.judged] = -np.inf
    return ratios


def others_like(
    member: Floats, start: Floats, profiles: Profiles, prior: Floats | None = None
) -> tuple[Floats, Floats]:
    """Each account's likeness to the members, and its chance of being one more of them, from a
    guess at that.
    """
    others = start
    for _ in range(_REFITS):
        likeness, count = (
            likeness_to(np.maximum(member, others), profiles, prior),
            member.sum() + start.sum() or 1e-3,
        )
        near, others = np.flatnonzero(likeness > _UNLIKE), np.zeros(len(member))
        free, odds = (
            1 - member[near],
            likeness[near].astype(np.float64) - np.log(max(profiles.judged.sum(), 1)),
        )
        real = _REAL + _REAL_SHARE * member.sum()
        for _ in range(_STEPS):
            others[near] = chance = free * expit(odds + np.log(count))
            count = max(chance.sum() - real, 1e-3)
        if count < 1:
            break
    return likeness, others
