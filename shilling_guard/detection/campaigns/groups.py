"""From a lead to a group: who is in it, and what it aims at, each refined in the light of the other."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.accounts.decoys import FAMILIES
from shilling_guard.detection.accounts.profiles import Raters, tally
from shilling_guard.detection.accounts.signature import fit_signature, log_ratios, terms
from shilling_guard.detection.campaigns.purpose import purpose_odds
from shilling_guard.detection.campaigns.screening import Scene
from shilling_guard.detection.campaigns.targets import Targets, find_targets
from shilling_guard.detection.grades import REACHES, WIDEST

_ROUNDS = 6
_MOST_MEMBERS = 1000  # that a signature is fitted on
_RIDGE = 8.0
_FULL = 0.95  # of the items


@dataclass(frozen=True, eq=False)
class Group:
    users: Ints  # all but those with no real chance of being members
    chance: Floats
    targets: Targets
    hits: Raters  # the ratings that point the targets' way, whoever gave them
    origin: str  # a family of decoys, "ring" or "unusual"; "ordinary" for misused real accounts


def grow(
    scene: Scene,
    seed: Floats,
    prior: Floats,
    origin: str,
    *,
    anchor: Targets | None = None,
    aimless: bool = False,
    anchor_only: bool = False,
) -> Group | None:
    """`seed` is each account's probability to start from, and `prior` a signature to start from.

    An `anchor` stays a target throughout. With `aimless`, members need not hit any target that is found.
    """
    member, suspect, group = seed, seed, None
    scattered = aimless and origin != "ring"
    for _ in range(_ROUNDS):
        if member.max() < 0.5:
            return None
        theirs = tally(scene.profiles.columns, member)
        real = np.maximum(scene.counts - theirs, 0)
        theirs = theirs if suspect is member else tally(scene.profiles.columns, suspect)
        targets = find_targets(theirs, np.maximum(scene.counts - theirs, 0) + scene.earlier, eager=scattered)
        if anchor is not None and anchor_only:
            targets = anchor
        elif anchor is not None and anchor.item[0] not in targets.item:
            targets = Targets(*(np.r_[first, rest] for first, rest in zip(anchor, targets, strict=True)))
        if len(targets.item) == 0 and not aimless:
            return None
        raters = scene.profiles.raters(targets.item)
        raters = raters.where(scene.free[raters.user])
        push = np.zeros(len(real), bool)
        push[targets.item] = targets.push
        is_hit = REACHES[WIDEST][np.where(push[raters.item], 0, 1), raters.grade]

        # A crowd's seed keeps teaching the signature, or each doubtful member would drag others out with it.
        teachers = np.maximum(member, seed) if scattered else member
        by_profile = _profile_odds(scene, teachers, prior)
        # An account that rated little but the targets has no other ratings to speak for it.
        rest = 1 - np.bincount(raters.user[is_hit], minlength=len(member)) / scene.profiles.sizes
        by_profile = np.maximum(by_profile, by_profile * np.minimum(2 * rest, 1))
        by_profile += _size_odds(scene, member)
        by_purpose = purpose_odds(scene, member, real, raters, is_hit, aimless=aimless)
        member, before = scene.free * expit(by_profile + by_purpose), member
        users = np.flatnonzero(member > 1e-6)
        group = Group(users, member[users], targets, raters.where(is_hit), origin)
        if np.abs(member - before).sum() < 0.01 * member.sum():
            break
        # Accounts that only resemble a crowd may show it a target that it has not found yet.
        alike = scene.free * expit(by_profile + np.log(before.sum() / scene.free.sum()))
        suspect = np.maximum(member, alike) if aimless else member
    if group is None or member.max() < 0.5:
        return None
    # A group that has drifted away from its lead's target has found a community of taste.
    if (
        anchor is not None
        and member[group.hits.user[group.hits.item == anchor.item[0]]].sum() < member.sum() / 2
    ):
        return None
    return group


def _size_odds(scene: Scene, member: Floats) -> Floats | float:
    """A script often gives all its accounts one size, which a smooth signature cannot see."""
    sizes = scene.profiles.sizes
    alike = np.abs(sizes - np.bincount(sizes, member).argmax()) <= 1
    theirs = (member @ alike + 0.5) / (member.sum() + 2)
    others = (scene.free * (1 - member)) @ alike / scene.free.sum() + 0.005
    if theirs < max(0.7, 4 * others):
        return 0.0
    # Half, since the signature has counted part of it.
    return np.log(np.where(alike, theirs / others, (1 - theirs) / (1 - others))) * np.where(alike, 0.5, 1)


def _profile_odds(scene: Scene, member: Floats, prior: Floats) -> Floats:
    """Each account's log ratio under the group's own signature, with itself left out of the fit."""
    scores = scene.profiles.scores
    # Doubtful members teach little, or the signature would drift towards whoever rated the target.
    member = member**2 / (member**2 + (1 - member) ** 2)
    inside = np.flatnonzero(member > 0.02)
    inside = inside[:: 1 + len(inside) // _MOST_MEMBERS]
    outside = np.flatnonzero(scene.free)
    outside = outside[:: 1 + len(outside) // len(scene.calibration.ordinary)]
    users = np.union1d(inside, outside)
    alike, unlike = np.isin(users, inside) * member[users], np.isin(users, outside) * (1 - member[users])
    rows = scores[users]
    if scene.earlier.any():  # A batch of new accounts may hold few ordinary ones.
        ordinary = scene.calibration.ordinary
        rows = np.vstack([rows, ordinary])
        alike, unlike = np.r_[alike, np.zeros(len(ordinary))], np.r_[unlike, np.ones(len(ordinary))]
    signature, left_out = fit_signature(terms(rows), alike, unlike, prior=prior, ridge=_RIDGE)
    ratios = log_ratios(scores, signature[None])[:, 0]
    ratios[users] = left_out[: len(users)]
    # An account that rated nearly everything had no choices to make, so its values alone can give it away.
    full = np.flatnonzero(scene.profiles.sizes >= _FULL * scene.profiles.columns.n_items)
    by_values = scene.calibration.signatures[[FAMILIES.index("characterless")]]
    if len(full) and np.median(log_ratios(scores[member > 0.5], by_values)) > 1:
        ratios[full] = np.maximum(ratios[full], log_ratios(scores[full], by_values)[:, 0])
    return ratios
