"""Findings by their kind. A surge is always counted apart, since it accuses nobody."""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.detection.decide import FAKE_ACCOUNTS, SURGE
from shilling_guard.detection.verdict import Verdict
from shilling_guard.results.findings import Findings

SURGE_MAY_BE = "may be a protest or a careful attack"


def campaign_kinds(verdict: Verdict) -> Ints:
    """By campaign number. Only flagged accounts make a campaign that has no target."""
    targets = verdict.targets
    kinds = np.full(max(verdict.campaign.max(initial=0), targets.campaign.max(initial=0)) + 1, FAKE_ACCOUNTS)
    kinds[targets.campaign] = targets.kind
    return kinds


def is_surge(verdict: Verdict) -> Bools:
    """By campaign number."""
    return campaign_kinds(verdict) == SURGE


class Tally(NamedTuple):
    numbers: Ints  # of the campaigns
    items: int
    ratings: int  # that are set aside without their accounts
    accounts: int  # that gave those
    guests: bool  # whether guests gave some


def tally(found: Findings, *, surges: bool) -> Tally:
    """Of the surges, or else of the other campaigns."""
    verdict, targets, planted = found.verdict, found.verdict.targets, found.verdict.planted
    wanted = is_surge(verdict) == surges
    numbers = np.union1d(verdict.campaign[verdict.campaign > 0], targets.campaign)
    users = planted.key[wanted[planted.campaign]] // len(found.table.items)
    is_guest = found.table.is_guest[np.unique(users)]
    items = len(np.unique(targets.item[wanted[targets.campaign]]))
    return Tally(numbers[wanted[numbers]], items, len(users), int((~is_guest).sum()), bool(is_guest.any()))
