"""What an account's ratings of a group's targets say about whether it belongs to the group."""

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.profiles import Raters
from shilling_guard.detection.campaigns.screening import Scene
from shilling_guard.detection.grades import GRADE_VALUE, N_GRADES

_REAL_PRIOR = 2.0  # ratings' worth of trust in what is typical for an item
_SHARED = 0.6  # A target that this share of the members hit is one that every member is expected to hit.
_FURTHER_HITS = 0.3  # Real fans of one item like its kin too, so hits past the best count for this much.
_MOST_HITS = 12
_UNSEEN = 0.1  # the least share of a scattered crowd taken to aim at targets not yet found
_NARROWEST_REACH = np.array([3, 4, 5, 0, 2, 1, 0])  # by grade; the middle one is never a hit


def purpose_odds(
    scene: Scene, member: Floats, real: Floats, raters: Raters, is_hit: Bools, *, aimless: bool
) -> Floats:
    """Each account's log odds of membership, before its profile is weighed.

    `member` is the present estimate, `real` the tally of everyone else, and `raters` all of the targets'
    ratings. With `aimless`, the group may have members that hit none of the targets found.
    """
    hits, n_members = raters.where(is_hit), member.sum()
    prior = np.log(n_members / max(scene.free.sum() - n_members, 1))
    weight = member[hits.user]
    grade_share = (np.bincount(hits.grade, weight, N_GRADES) + 0.1) / (weight.sum() + 0.3)
    hit_share = np.bincount(hits.item, weight, len(real)) / n_members
    by_hit = np.log(hit_share[hits.item] * grade_share[hits.grade] / _real_chance(scene, real, hits) + 1e-12)
    by_hit += _timing(member, raters, is_hit)

    shared = hit_share[hits.item] >= _SHARED
    log_miss = np.where(
        hit_share >= _SHARED, np.log((n_members * (1 - hit_share) + 0.3) / (n_members + 0.6)), 0
    )
    odds = _shared_odds(
        hits.where(shared), np.maximum(by_hit, log_miss[hits.item])[shared], log_miss, len(member)
    )

    others = hits.where(~shared)
    n_hits = np.bincount(others.user, np.where(grade_share[others.grade] > 0.1, 1, 0.01), len(member))
    n_hits = np.minimum(np.where(n_hits > 0, np.maximum(np.floor(n_hits), 1), 0), _MOST_HITS).astype(np.intp)
    missed_all = member[n_hits == 0].sum()
    if shared.any():
        idle = (missed_all + 0.3) / (n_members + 0.3)
        odds[np.bincount(hits.user[shared], minlength=len(member)) == 0] -= 0 if aimless else 4
        # A profile of nothing but its own target had no room for the shared ones.
        no_room = (n_hits > 0) & (np.bincount(hits.user, minlength=len(member)) == scene.profiles.sizes)
        odds[no_room] = np.maximum(odds[no_room], -1.5)
    else:
        # A few real accounts always resemble a group, so it takes many to believe in members with no target.
        idle = max(aimless * (missed_all - 0.05 * n_members - 2), 0.002) / n_members
        # A crowd with many targets that were found is likely to have some that were not.
        idle = max(idle, _UNSEEN * (aimless and len(np.unique(hits.item)) >= 4))
    scattered = _best(others.user, by_hit[~shared], len(member)) + _count_odds(n_hits, member, scene.free)
    return prior + odds + np.logaddexp(scattered, np.log(idle))


def _real_chance(scene: Scene, real: Floats, hits: Raters) -> Floats:
    """The chance that a real account with these habits gives that item that grade."""
    whole = real + scene.earlier
    # The table's grades, tilted towards the item's mean.
    usual = (whole.sum(axis=0) + 1) / (whole.sum() + N_GRADES)
    centred, rated = GRADE_VALUE - usual @ GRADE_VALUE, whole[hits.item]
    tilt = rated @ centred / (rated.sum(axis=1) + 5) / (usual @ centred**2 + 0.01)
    shares = usual * np.exp(0.8 * tilt[:, None] * centred)
    typical = (rated.sum(axis=1) + 1) * shares[np.arange(len(shares)), hits.grade] / shares.sum(axis=1)
    typical *= max(real.sum() / whole.sum(), 0.01)
    expected = (real[hits.item, hits.grade] + _REAL_PRIOR) / (1 + _REAL_PRIOR / typical)
    surprise = scene.surprise(hits.user, hits.item, _NARROWEST_REACH[hits.grade])
    return -np.expm1(-expected / np.clip(surprise, 0.3, 10) / scene.free.sum())


def _best(user: Ints, values: Floats, size: int) -> Floats:
    best = np.full(size, -np.inf)
    np.maximum.at(best, user, values)
    return best


def _shared_odds(hits: Raters, by_hit: Floats, log_miss: Floats, size: int) -> Floats:
    """For the targets that all members should hit: each miss counts in full, and the best hit does."""
    best = np.maximum(_best(hits.user, by_hit, size), 0)
    gains, losses = (np.bincount(hits.user, clip(by_hit, 0), size) for clip in (np.maximum, np.minimum))
    misses = log_miss.sum() - np.bincount(hits.user, log_miss[hits.item], size)
    return best + _FURTHER_HITS * (gains - best) + losses + misses


def _count_odds(n_hits: Ints, member: Floats, free: Bools) -> Floats:
    """How many of the other targets members hit, against how many real accounts do."""
    theirs = np.bincount(n_hits, member, _MOST_HITS + 1)
    others = np.bincount(n_hits, free * (1 - member), _MOST_HITS + 1)
    smoothing = 0.1 * np.convolve(theirs, [1, 0, 1], "same").clip(max=5) + 0.05
    theirs_share = (theirs + smoothing) / (theirs[1:].sum() + 0.2)
    others_share = (others + 3 * 0.3 ** np.arange(_MOST_HITS + 1) + 0.05) / (others[1:].sum() + 1.3)
    return np.log(theirs_share / others_share)[n_hits]


def _timing(member: Floats, raters: Raters, is_hit: Bools) -> Floats:
    """For each hit, the log ratio of falling inside or outside the span in which the members acted."""
    weight, known = member[raters.user], ~np.isnan(raters.time)
    acted = known & is_hit & (weight > 0.5)
    if acted.sum() < 4:
        return np.zeros(is_hit.sum())
    first, last = np.quantile(raters.time[acted], [0.15, 0.85])
    within = np.abs(raters.time - (first + last) / 2) <= last - first
    usual = ((1 - weight) @ within + 2) / ((1 - weight) @ known + 3)
    if usual > 0.3:
        return np.zeros(is_hit.sum())
    theirs = (within[acted].sum() + 0.5) / (acted.sum() + 1)
    return (known * np.log(np.where(within, theirs / usual, (1 - theirs) / (1 - usual))))[is_hit]
