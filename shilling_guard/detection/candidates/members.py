"""Which of a candidate's members are like one another, and unlike the raters of like items.

A mixture of added and organic ratings is fitted to each group of candidates. Its terms become features.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import in_blocks
from shilling_guard.detection.candidates.lockstep import find_links
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.grades import BAND_BITS, BANDS, N_GRADES, grade_of
from shilling_guard.detection.profiles.signature import OWN_RIDGE, fit_signature, made_up, sharpened, terms
from shilling_guard.detection.ratings import Ratings, ratings_of
from shilling_guard.detection.table import Table
from shilling_guard.detection.windows.sources import BY_HISTORY, holds

_STEPS, _SETTLED = 5, 0.001  # at most; and the change in any member's chance that ends them sooner
_OWN_SIGNATURE = 20  # added ratings; smaller groups share one signature
_COMPARED = 1000  # organic ratings, and as many members at most


class Mixture(NamedTuple):
    """One row a member: the log ratios for its being an added rating, if its candidate holds any."""

    by_counts: Floats
    by_value: Floats
    by_profile: Floats
    by_company: Floats

    @property
    def log_odds(self) -> Floats:
        return np.sum(self, axis=0)


def fit_mixture(table: Table, candidates: Candidates, chance: Floats) -> Mixture:
    """`chance` is that each candidate holds added ratings."""
    weight = candidates.guess * chance[candidates.owner]
    group = find_links(candidates, weight, table.profiles.sizes).groups()
    large = np.bincount(group, candidates.total(weight))[group] >= _OWN_SIGNATURE
    # Doubtful candidates are kept apart, so that they do not blur the signature of sure ones.
    batch, found = np.where(large, group, -1 - (chance < 0.5)), np.zeros((4, len(weight)))
    numbers, organic = np.unique(batch), _Organic(table)

    def fit(start: int, stop: int) -> None:
        # Selecting in two steps spares each of a thousand batches a pass over all the members.
        here = np.isin(batch, numbers[start:stop])
        several, places, rows = (
            candidates.where(here),
            np.flatnonzero(here),
            np.flatnonzero(here[candidates.owner]),
        )
        for number in numbers[start:stop]:
            kept = batch[here] == number
            some = several.where(kept), chance[places[kept]], group[places[kept]]
            found[:, rows[kept[several.owner]]] = _fitted(table, *some, organic)

    in_blocks(fit, len(numbers), block=math.isqrt(len(numbers)) + 1)
    return Mixture(*found)


def _fitted(table: Table, some: Candidates, chance: Floats, group: Ints, organic: "_Organic") -> Mixture:
    owner, members, profiles, planted = some.owner, some.members, table.profiles, some.guess
    account, trust = np.unique(members.user, return_inverse=True)[1], (chance / chance.max())[owner]
    signature = _Signature(table, some, planted * trust, organic.like(some, planted * trust))
    grade, usual = grade_of(members.value), (table.grade_totals + 1) / table.grade_totals.sum()
    inside, reach = some.distance == 0, (profiles.sizes[members.user] - 1) / table.grade_totals.sum()
    pair = np.unique(account * (group.max() + 1) + group[owner], return_inverse=True)[1]
    for _ in range(_STEPS):
        count = some.total(planted) + 1e-3
        # Never fewer organic ratings than the item leads one to expect, or all could be taken in.
        left = (some.surprise.size - count + 1) * ~some.windows.dated
        due = np.maximum(some.surprise.volume, left) * some.surprise.agree
        honest = np.maximum((some.total((1 - planted) * inside * some.in_band) + 2) / (1 + 2 / due), due)
        # To take in a rating beyond its edge, a period must stretch over the wait for it.
        stretch = np.minimum(
            some.distance * (count / np.fmax(some.windows.end - some.windows.start, 1))[owner], 30
        )
        by_counts = np.log(count / honest)[owner] - stretch

        theirs = np.bincount(owner * N_GRADES + grade, planted, len(some) * N_GRADES).reshape(-1, N_GRADES)
        share = usual[grade] / (BANDS[some.windows.band] @ usual)[owner]
        own = theirs[owner, grade] - planted + np.where(some.in_band, share, 0.02)
        by_value = np.log(own / (count[owner] - planted + 1) / share)

        # Its other ratings speak too: each of its group's candidates that it missed, and each that it hit.
        most = np.zeros(pair.max() + 1)
        np.maximum.at(most, pair, planted)
        people = np.bincount(group[owner], (most / np.bincount(pair))[pair], group.max() + 1)[group]
        turnout = np.minimum(count / (people + 0.3), 0.99)
        missed = chance * np.log1p(-turnout)
        by_hit = np.log(turnout[owner] / (-np.expm1(-honest[owner] * reach) + 1e-6)) - stretch
        hit = np.maximum(0.3 * chance[owner] * (by_hit + by_value) - missed[owner], 0)
        by_company = (np.bincount(group, missed)[group] - missed)[owner] + np.bincount(pair, hit)[pair] - hit

        by_profile = signature.refit(account, planted, trust)
        before, planted = planted, expit(by_counts + by_value + by_profile + by_company)
        if np.abs(planted - before).max(initial=0) < _SETTLED:
            break
    return Mixture(by_counts, by_value, by_profile, by_company)


class _Signature:
    """A logistic regression of the added ratings' accounts against the raters of like items."""

    def __init__(self, table: Table, some: Candidates, weight: Floats, compared: Ratings) -> None:
        profiles, members = table.profiles, some.members
        # Accounts with no profile differ only in their history, so one row stands for many.
        history = table.mark(compared) % 2 ** len(BY_HISTORY)
        who = np.where(profiles.judged[compared.user], compared.user, -profiles.sizes[compared.user])
        keys = who.astype(np.int64) * 2 ** len(BY_HISTORY) + history
        _, first, self._repeats = np.unique(keys, return_index=True, return_counts=True)
        compared = compared.where(first)
        self._facts = np.vstack([self._of(table, members), self._of(table, compared)])
        self._sizes = profiles.sizes[np.r_[members.user, compared.user]]
        # Where they look like one family of decoys, its signature is a far better start than none.
        evidence = made_up(profiles.likeness[members.user], weight[None])[0]
        self._prior = np.zeros(self._facts.shape[1])
        self._prior[: profiles.signatures.shape[1]] = profiles.signatures[evidence.argmax()]
        self._prior *= expit(evidence.max() - 6)
        self._fitted: Floats = self._prior

    def refit(self, account: Ints, planted: Floats, trust: Floats) -> Floats:
        """Each member's log ratio, under a signature that is fitted without its account."""
        order = np.lexsort((-planted * trust, account))
        chief = order[np.diff(account[order], prepend=-1) > 0]
        rows = np.concatenate([chief, np.arange(len(account), len(self._facts))])
        member, sizes = sharpened(planted[chief]), self._sizes[rows]
        alike = np.concatenate([member * trust[chief], np.zeros(len(self._repeats))])
        # A script often gives all its accounts one size, which a smooth signature cannot see.
        same_size = np.convolve(np.bincount(sizes, alike, 3), np.ones(3), "same")[sizes] - alike
        inputs = self._facts[rows]
        inputs[:, -1] = 5 * same_size / (alike.sum() + 1)
        unlike = np.concatenate([(1 - member) / 4, self._repeats])
        some = np.arange(0, len(chief), 1 + len(chief) // _COMPARED)
        used = np.concatenate([some, np.arange(len(chief), len(rows))])
        self._fitted, left_out = fit_signature(
            inputs[used],
            alike[used],
            unlike[used],
            prior=self._prior,
            start=self._fitted,
            ridge=OWN_RIDGE,
            left_out=len(some),
        )
        ratios = inputs[: len(chief)] @ self._fitted
        ratios[some] = left_out
        return ratios[account]

    @staticmethod
    def _of(table: Table, ratings: Ratings) -> Floats:
        """The last column is for `refit` to fill."""
        profile = terms(table.profiles.scores[ratings.user]) * table.profiles.judged[ratings.user, None]
        history = holds(table.mark(ratings)[:, None], np.arange(len(BY_HISTORY)))
        return np.hstack([profile, 5 * history, np.zeros((len(history), 1))], dtype=np.float32)


class _Organic:
    """A sample of the table's ratings, for added ones to be compared with."""

    def __init__(self, table: Table) -> None:
        ratings = ratings_of(table.profiles.reference.sample, table.profiles.sample)
        self._ratings = ratings = ratings.where(slice(None, None, 1 + len(ratings.user) // (30 * _COMPARED)))
        self._bands, self._log_size = (
            BAND_BITS[grade_of(ratings.value)],
            np.log1p(table.item_sizes[ratings.item]),
        )
        self._spread = np.arange(len(ratings.user)) * (5**0.5 - 1) / 2 % 1

    def like(self, some: Candidates, weight: Floats) -> Ratings:
        """Ratings in the same bands, of other items about as popular. Larger candidates get more."""
        count, ratings = some.total(weight), self._ratings
        share = np.cumsum(count + 1e-9)
        dealt = np.searchsorted(share[:-1] / share[-1], self._spread)
        rows = np.flatnonzero(self._bands >> some.windows.band[dealt] & 1)
        rows = rows[~np.isin(ratings.item[rows], some.windows.item[count >= 1])]
        rows = rows[~np.isin(ratings.user[rows], some.members.user[weight > 0.5])]
        gap = np.abs(self._log_size[rows] - np.log1p(some.surprise.size - count)[dealt[rows]])
        if len(rows) > _COMPARED:
            near = gap <= np.partition(gap, _COMPARED)[_COMPARED]
            rows, gap = rows[near], gap[near]
        return ratings.where(rows[np.argsort(gap, kind="stable")[:_COMPARED]])
