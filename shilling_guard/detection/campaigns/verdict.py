"""The decision: the least that removes the harm. Positions, not ids.

An account is flagged if it is surely a planter and has no honest life. Of anyone else, only the planted
ratings are set aside: as many as each window is expected to hold, the most suspect first.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.by_account import ByAccount
from shilling_guard.detection.accounts.evidence import KINDS, UNANIMITY
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.campaigns.aims import with_true_aims
from shilling_guard.detection.campaigns.events import Events, no_events
from shilling_guard.detection.campaigns.groups import LEAST_FLAGGED, SURE, Group
from shilling_guard.detection.campaigns.weights import Weights, no_weights
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.distrust import Distrust, Planted
from shilling_guard.detection.items.periods import LEAST_RATINGS
from shilling_guard.detection.ratings import joined
from shilling_guard.tables.decisions import GENUINE

_AIMLESS_ODDS = -8.0  # Likeness to decoys alone never takes a score to one half: without a campaign, no flag.
BLANK_SCORE = float(expit(np.log(2) + _AIMLESS_ODDS) / 2)  # of an account with no profile and no campaign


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
    ranks: Floats  # its score without a campaign, and without its profile either
    decided: Ints  # by a moderator, as in `tables.decisions`
    unaided: Floats  # its score with no decisions
    targets: Targets
    planted: Planted
    events: Events
    weights: Weights

    @property
    def distrust(self) -> Distrust:
        return Distrust(self.flagged, self.planted, self.decided == GENUINE)

    @property
    def is_attack(self) -> bool:
        return bool(self.campaign.any())

    @property
    def cutoff(self) -> float:
        """The lowest score that is flagged; with no flags, the lowest that could be."""
        return float(self.score[self.flagged].min()) if self.flagged.any() else LEAST_FLAGGED

    def is_doubtful(self, users: int | slice = slice(None)) -> Bools:
        """At least as likely fake as not, yet left out of every campaign."""
        score = self.score[users]
        return (score >= 0.5) & (score > self.ranks[users, 0]) & (self.campaign[users] == 0)

    def on_batch(self, first: int, batch: Observed) -> "Verdict":
        """The part on these ratings of the accounts from `first` on, with only their campaigns."""
        rows, n_items = self.planted.rows(batch, first + np.arange(batch.n_users)), batch.n_items
        planted = self.planted.where(rows[rows >= 0])
        campaign = self.campaign[first:] * (self.flagged[first:] | (batch.user_sums(rows >= 0) > 0))
        numbers = np.union1d(0, np.r_[campaign, planted.campaign])
        kept = np.isin(self.targets.campaign, numbers)
        targets, row = self.targets.where(kept), np.r_[np.cumsum(kept) - 1, -1]
        by_account = ("score", "flagged", "sizes", "ranks", "decided", "unaided")
        weights = self.weights.where(self.weights.user >= first)
        return replace(
            self,
            **{name: getattr(self, name)[first:] for name in by_account},
            evidence=self.evidence.onward(first),
            scores=self.scores.onward(first),
            campaign=np.searchsorted(numbers, campaign),
            weights=weights._replace(user=weights.user - first),
            target=np.where(campaign, row[self.target[first:]], -1),
            events=self.events.where(self.events.meet(batch)),
            targets=targets._replace(campaign=np.searchsorted(numbers, targets.campaign)),
            planted=planted._replace(
                key=planted.key - first * n_items, campaign=np.searchsorted(numbers, planted.campaign)
            ),
        )


def no_verdict(sizes: Ints) -> Verdict:
    zeros, whole, real = np.zeros(len(sizes), np.int32), np.zeros(0, np.intp), np.zeros(0)
    blank, ranks = ByAccount(zeros, np.zeros((1, len(KINDS)), np.float32)), np.zeros((len(sizes), 2))
    targets, planted = (
        Targets(whole, whole, whole > 0, whole, real, real, real, real),
        Planted(whole, whole, real, real),
    )
    score = np.zeros(len(sizes))
    by_account = score, zeros > 0, zeros, zeros - 1, blank, blank, sizes, ranks, zeros, score
    return Verdict(*by_account, targets, planted, no_events(), no_weights())


@dataclass(frozen=True, eq=False)
class Judging:
    """What it takes to turn groups into a verdict."""

    profiles: Profiles
    columns: Columns
    counts: Floats
    fdr: float
    immune: Bools  # columns that are never flagged, such as guests'
    unseen: Floats | float  # each item's count and sum of honest ratings that `columns` lacks

    def decide(self, groups: list[Group], spared: Bools) -> Verdict:
        """Nothing is held against `spared` accounts, and nobody else is suspected in their place."""
        profiles = self.profiles
        suspected, best = np.zeros(len(spared)), np.zeros(len(spared), np.int32)
        for number, group in enumerate(groups):
            chance = group.fake_chances(len(spared), self.counts.sum(axis=1))
            users = np.flatnonzero((chance > suspected) & ~self.immune)
            suspected[users], best[users] = chance[users], number
        fake, least = suspected * ~spared, cutoff(suspected, self.fdr)
        looks = np.logaddexp(profiles.likeness.rows.max(axis=1), 2 * profiles.evidence.rows[:, UNANIMITY])
        both = np.broadcast_arrays(expit(looks.astype(np.float64) + _AIMLESS_ODDS) / 2, BLANK_SCORE)
        ranks = np.column_stack(both)[profiles.evidence.row]
        score, flagged = np.maximum(ranks[:, 0], fake), fake >= least
        verdict = replace(
            no_verdict(profiles.sizes),
            score=score,
            unaided=score,
            flagged=flagged,
            evidence=profiles.evidence,
            scores=profiles.scores,
            ranks=ranks,
            weights=Weights(*joined([no_weights(), *(group.weights for group in groups)])),
        )
        if not groups:
            return verdict
        rows = pd.concat(
            [_set_aside(group, suspected >= least).assign(group=at) for at, group in enumerate(groups)]
        )
        rows = rows[~spared[rows["user"]]].sort_values("chance", ascending=False, kind="stable")
        rows, campaign = _numbered(rows.drop_duplicates(["user", "item"]), flagged, best)
        rows = with_true_aims(rows, flagged, campaign, self.columns, self.counts)
        return _with_targets(replace(verdict, campaign=campaign), rows, self.columns, self.unseen)


def _numbered(rows: pd.DataFrame, flagged: Bools, best: Ints) -> tuple[pd.DataFrame, Ints]:
    """Campaigns are numbered from the largest. An account with no known target joins its `best` group's."""
    size = rows.groupby(["group", "crew"])["user"].transform("nunique")
    rows = rows.assign(campaign=rows.assign(size=-size).groupby(["size", "group", "crew"]).ngroup() + 1)
    campaign = np.zeros(len(flagged), np.intp)
    campaign[rows["user"].to_numpy()[::-1]] = rows["campaign"].to_numpy()[::-1]
    for number in np.unique(best[flagged]):
        own = rows["campaign"][rows["group"] == number]
        campaign[flagged & (campaign == 0) & (best == number)] = (
            own.min() if len(own) else max(campaign.max(), rows["campaign"].to_numpy().max(initial=0)) + 1
        )
    return rows, campaign


def cutoff(chance: Floats, fdr: float) -> float:
    """The lowest chance at which the expected share of real accounts among the flagged stays within `fdr`.

    Sure cases never pay for flagging a doubtful account.
    """
    ranked = -np.sort(-chance[chance > LEAST_FLAGGED])
    within = (np.cumsum(1 - ranked) <= fdr * np.arange(1, len(ranked) + 1)) & (np.diff(ranked, append=0) < 0)
    return float(ranked[within][-1]) if within.any() else np.inf


def _set_aside(group: Group, flagged: Bools) -> pd.DataFrame:
    """One row for each of the group's ratings that is a flagged account's, or among its window's
    likeliest.
    """
    by_window = {name: getattr(group, name)[group.window] for name in ("push", "crew", "aimed", "log_odds")}
    rows = pd.DataFrame(
        group.ratings._asdict() | by_window | {"window": group.window, "chance": group.planted}
    )
    theirs, likely = flagged[group.ratings.user], group.planted > 0.5
    # Among fakes, a doubtful rating is a real one. Among real accounts, some doubtful one must go
    # for the mean.
    by_real_accounts = group.per_window(theirs * group.planted) < group.per_window(group.planted) / 2
    rows = rows[(theirs & likely) | (group.likeliest & (likely | by_real_accounts) & rows["aimed"])]
    # A doubtful case falls if its raters, once looked at, leave too few to have made a window.
    crew = rows.groupby("crew")["log_odds"]
    return rows[(crew.transform("size") >= LEAST_RATINGS) | (crew.transform("max") >= logit(SURE))]


def _with_targets(verdict: Verdict, rows: pd.DataFrame, columns: Columns, unseen: Floats | float) -> Verdict:
    single = rows[~verdict.flagged[rows["user"]]]
    single = single.assign(
        key=single["user"].astype(np.int64) * columns.n_items + single["item"]
    ).sort_values("key")
    on_item = single.groupby("item")["key"]
    turn = ((on_item.cumcount() + 0.5) / on_item.transform("size")).to_numpy()
    planted = Planted(single["key"].to_numpy(), single["campaign"].to_numpy(), turn, turn)
    totals = columns.total(lambda block, _: block.item_totals) + unseen
    honest = columns.total(replace(verdict.distrust, planted=planted).totals) + unseen
    mean_with, mean_without = (
        np.where(count > 0.5, total / np.maximum(count, 1), np.nan) for count, total in (totals, honest)
    )

    rows = rows[rows["aimed"]]
    targets = rows.groupby(["campaign", "item", "push", "window"], as_index=False).agg(
        accounts=("user", "size"), start=("time", "min"), end=("time", "max")
    )
    item = targets["item"].to_numpy()
    targets = targets.assign(mean_with=mean_with[item], mean_without=mean_without[item])
    shift = np.abs(
        mean_with[item] - np.nan_to_num(mean_without[item], nan=honest[1].sum() / max(honest[0].sum(), 1))
    )
    targets = targets.take(np.lexsort((-targets["accounts"], -shift, targets["campaign"]))).reset_index(
        drop=True
    )

    hits = rows.merge(targets.reset_index(names="row")[["campaign", "window", "row"]])
    hits = hits[verdict.campaign[hits["user"]] == hits["campaign"]].sort_values("row").drop_duplicates("user")
    target = verdict.target.copy()
    target[hits["user"]] = hits["row"]
    fields: list[Any] = [targets[name].to_numpy() for name in Targets._fields]
    planted = planted._replace(honest=mean_without[single["item"]])
    return replace(verdict, target=target, targets=Targets(*fields), planted=planted)
