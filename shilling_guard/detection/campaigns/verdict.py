"""From groups to decisions: who is flagged, in which campaign, and aiming at what. Positions, not ids."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.evidence import KINDS, UNANIMITY
from shilling_guard.detection.accounts.signature import log_ratios
from shilling_guard.detection.campaigns.groups import Group
from shilling_guard.detection.campaigns.screening import Scene
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.distrust import Distrust

# Likeness to decoys alone never takes a score to one half: outside a group there is no flag.
_AIMLESS_ODDS = -8.0
_BEST_SELLERS = 0.02
_LEAST_ACCOUNTS = 5  # Fewer of a campaign's accounts can agree on a filler item by chance.
_LEAST_SHIFT = 0.1  # of the campaign's largest, for a target that only some of its accounts rated


class Aims(NamedTuple):
    """One row a target, each campaign's most shifted first. Means run from 0 to 1."""

    campaign: Ints
    item: Ints
    push: Bools
    accounts: Ints
    mean_with: Floats
    mean_without: Floats  # NaN if nobody else rated it

    def where(self, kept: Bools | Ints) -> "Aims":
        fields: list[Any] = [field[kept] for field in self]
        return Aims(*fields)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Arrays have a row an account, but for `aims`."""

    score: Floats
    flagged: Bools
    campaign: Ints  # from 1, or 0. An account in a campaign that is not flagged is a real one, misused.
    aim: Ints  # the first row of `aims` that it rated, or -1
    aim_grade: Ints  # the grade that it gave there
    aims: Aims
    planted: Ints  # the misused accounts' ratings of their targets, as rising keys of user x items + item
    evidence: Floats  # accounts x evidence.KINDS
    scores: Floats  # the same as z-scores among accounts of like size
    sizes: Ints

    @property
    def distrust(self) -> Distrust:
        return Distrust(self.flagged, self.planted)

    @property
    def cutoff(self) -> float:
        """The lowest score that is flagged; with no flags, the lowest that could be."""
        return float(self.score[self.flagged].min()) if self.flagged.any() else 0.5


def no_verdict(sizes: Ints) -> Verdict:
    """For a table too small to judge."""
    zeros, blank = np.zeros(len(sizes), np.intp), np.zeros((len(sizes), len(KINDS)), np.float32)
    return Verdict(
        zeros * 0.0, zeros > 0, zeros, zeros - 1, zeros, _joined([]), zeros[:0], blank, blank, sizes
    )


def decide(groups: list[Group], scene: Scene, fdr: float) -> Verdict:
    profiles = scene.profiles
    n_accounts, n_items = len(profiles.sizes), profiles.columns.n_items
    likeness = log_ratios(profiles.scores, scene.calibration.signatures[:-1]).max(axis=1)
    score = expit(np.logaddexp(likeness, 2 * profiles.evidence[:, UNANIMITY]) + _AIMLESS_ODDS) / 2
    campaign, forged = np.zeros(n_accounts, np.intp), np.zeros(n_accounts)
    for group in groups:
        if group.origin != "ordinary":
            forged[group.users] = np.maximum(forged[group.users], group.chance)
    flagged = forged >= _cutoff(forged, fdr)
    score = np.maximum(score, forged)

    totals = _rating_totals(profiles.columns)
    parts: list[Aims] = []
    aim, aim_grade, planted = np.full(n_accounts, -1), np.zeros(n_accounts, np.intp), [np.zeros(0, np.int64)]
    for group in groups:
        is_forged = group.origin != "ordinary"
        users = group.users[(group.chance > 0.5) & (flagged[group.users] == is_forged)]
        if len(users) == 0:
            continue
        campaign[users] = number = len(parts) + 1
        hits = group.hits.where(np.isin(group.hits.user, users))
        rest = totals - _rating_totals(profiles.columns, users)
        aims = _aims(group, number, len(users), hits.item, totals, rest, scene)
        row = np.full(n_items, -1)
        row[aims.item] = sum(len(part.item) for part in parts) + np.arange(len(aims.item))
        hits = hits.where(row[hits.item] >= 0)
        hits = hits.where(np.argsort(-row[hits.item], kind="stable"))  # The last write, the first row, stays.
        aim[hits.user], aim_grade[hits.user] = row[hits.item], hits.grade
        parts.append(aims)
        if not is_forged:
            planted.append(hits.user.astype(np.int64) * n_items + hits.item)
    keys = np.sort(np.concatenate(planted))
    scores = np.nan_to_num(profiles.scores[:, :-1])
    return Verdict(
        score,
        flagged,
        campaign,
        aim,
        aim_grade,
        _joined(parts),
        keys,
        profiles.evidence,
        scores,
        profiles.sizes,
    )


def _cutoff(chance: Floats, fdr: float) -> float:
    """The lowest chance at which the expected share of real accounts among the flagged stays within `fdr`.

    Sure cases never pay for flagging an account that is more likely real than not.
    """
    ranked = -np.sort(-chance[chance > 0.5])
    within = ranked[np.cumsum(1 - ranked) <= fdr * np.arange(1, len(ranked) + 1)]
    return float(within[-1]) if len(within) else np.inf


def _rating_totals(columns: Columns, users: Ints | None = None) -> Floats:
    """Each item's count of ratings, and their sum."""

    def counts(block: Observed, _: Ints) -> Floats:
        return np.stack([block.popularity, block.item_sums(block.value)])

    return columns.total(counts, users)


def _aims(
    group: Group, number: int, n_members: int, hit_items: Ints, totals: Floats, rest: Floats, scene: Scene
) -> Aims:
    item, push, _ = group.targets.where(group.targets.sure)
    totals, rest = totals + scene.earlier_totals, rest + scene.earlier_totals
    accounts = np.bincount(hit_items, minlength=totals.shape[1])[item]
    mean_with = totals[1, item] / np.maximum(totals[0, item], 1)
    mean_without = np.where(rest[0, item] > 0, rest[1, item] / np.maximum(rest[0, item], 1), np.nan)
    usual = rest[1].sum() / max(rest[0].sum(), 1)
    shift = np.where(push, 1, -1) * (mean_with - np.nan_to_num(mean_without, nan=usual))

    # Top ratings for best-sellers are cover: they make a profile look ordinary, and hardly move the item.
    best_seller = (
        rest[0, item] >= np.sort(rest[0])[-min(max(round(_BEST_SELLERS * rest.shape[1]), 10), rest.shape[1])]
    )
    everyone_did = accounts > 0.7 * n_members
    cover = push & best_seller & everyone_did & (shift < shift.max(initial=0) / 2)
    idle = np.abs(shift) < _LEAST_SHIFT * shift.max(initial=0) * ~everyone_did
    order = np.lexsort((-shift, ~everyone_did))
    aims = Aims(np.full(len(item), number), item, push, accounts, mean_with, mean_without)
    return aims.where(order[(~cover & ~idle & (everyone_did | (accounts >= _LEAST_ACCOUNTS)))[order]])


def _joined(parts: list[Aims]) -> Aims:
    whole, real = np.zeros(0, np.intp), np.zeros(0)
    return Aims(
        *map(np.concatenate, zip(Aims(whole, whole, whole > 0, whole, real, real), *parts, strict=True))
    )
