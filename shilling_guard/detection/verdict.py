"""What was found, by position and not by id."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.decide import SURGE
from shilling_guard.detection.distrust import NO_DOUBTS, Distrust, Doubted, Planted
from shilling_guard.detection.events import Events, no_events
from shilling_guard.detection.profiles.by_account import ByAccount
from shilling_guard.detection.profiles.evidence import KINDS
from shilling_guard.detection.scoring.model import Trees
from shilling_guard.tables.decisions import FAKE, GENUINE
from shilling_guard.tables.periods import NO_PERIODS, Periods


class Targets(NamedTuple):
    """One row a target, each campaign's most shifted first. Means run from 0 to 1."""

    campaign: Ints
    item: Ints
    push: Bools
    accounts: Ints
    mean_with: Floats
    mean_without: Floats  # NaN if nobody else rated it
    start: Floats  # NaN without times
    end: Floats
    kind: Ints  # as in `decide.KINDS`
    probability: Floats
    facets: Ints  # a row each: those of the signals that tie its ratings, or -1

    def where(self, kept: Bools | Ints) -> "Targets":
        fields: list[Any] = [field[kept] for field in self]
        return Targets(*fields)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Arrays have a row an account."""

    score: Floats
    flagged: Bools
    campaign: Ints  # from 1, or 0. An account in a campaign that is not flagged may be a real one.
    target: Ints  # the first row of `targets` that it rated, or -1
    evidence: ByAccount  # by evidence.KINDS
    scores: ByAccount  # the same as z-scores among accounts of like size, and then one for the size
    sizes: Ints
    features: ByAccount
    usual: Floats  # the median of each feature
    trees: Trees | None  # what turned the features into scores, unless the table is too small to judge
    decided: Ints  # by a moderator, as in `tables.decisions`
    floor: float  # the lowest score that could be flagged
    targets: Targets
    planted: Planted
    events: Events
    periods: Periods = NO_PERIODS  # that a moderator decided on
    doubted: Doubted = NO_DOUBTS

    @property
    def distrust(self) -> Distrust:
        return Distrust(
            self.flagged, self.planted, self.decided == GENUINE, self.periods, self.score, self.doubted
        )

    @property
    def has_findings(self) -> bool:
        return bool(self.campaign.any())

    @property
    def is_attack(self) -> bool:
        """Surges alone are none: they may be protests."""
        return bool(self.flagged.any() or (self.targets.kind != SURGE).any())

    @property
    def cutoff(self) -> float:
        """The lowest score that is flagged; with no flags, the lowest that could be."""
        return float(self.score[self.flagged].min()) if self.flagged.any() else self.floor

    def is_doubtful(self, users: int | slice = slice(None)) -> Bools:
        """At least as likely fake as not, yet left out of every campaign."""
        return (self.score[users] >= 0.5) & (self.campaign[users] == 0)

    def on_batch(self, first: int, batch: Observed) -> "Verdict":
        """The part on these ratings of the accounts from `first` on, with only their campaigns."""
        rows, n_items = self.planted.rows(batch, first + np.arange(batch.n_users)), batch.n_items
        planted = self.planted.where(rows[rows >= 0])
        campaign = self.campaign[first:] * (self.flagged[first:] | (batch.user_sums(rows >= 0) > 0))
        numbers = np.union1d(0, np.r_[campaign, planted.campaign])
        kept = np.isin(self.targets.campaign, numbers)
        targets, row = self.targets.where(kept), np.r_[np.cumsum(kept) - 1, -1]
        return replace(
            self,
            **{name: getattr(self, name)[first:] for name in ("score", "flagged", "sizes", "decided")},
            **{name: getattr(self, name).onward(first) for name in ("evidence", "scores", "features")},
            campaign=np.searchsorted(numbers, campaign),
            target=np.where(campaign, row[self.target[first:]], -1),
            doubted=self.doubted._replace(key=self.doubted.key - first * n_items),
            events=self.events.where(self.events.meet(batch)),
            targets=targets._replace(campaign=np.searchsorted(numbers, targets.campaign)),
            planted=planted._replace(
                key=planted.key - first * n_items, campaign=np.searchsorted(numbers, planted.campaign)
            ),
        )


def no_verdict(sizes: Ints, decided: Ints | int = 0) -> Verdict:
    """Only confirmed accounts are flagged."""
    zeros, whole, real = np.zeros(len(sizes), np.int32), np.zeros(0, np.intp), np.zeros(0)
    blank, fake = ByAccount(zeros, np.zeros((1, len(KINDS)), np.float32)), zeros + decided == FAKE
    by_account = fake * 1.0, fake, zeros + fake, zeros - 1, blank, blank, sizes, blank
    targets = Targets(whole, whole, whole > 0, whole, real, real, real, real, whole, real, whole[:, None])
    decided = np.full(len(sizes), decided, np.int8)
    return Verdict(
        *by_account, real, None, decided, 0.5, targets, Planted(whole, whole, real, real), no_events()
    )
