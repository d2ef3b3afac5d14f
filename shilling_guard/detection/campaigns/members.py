"""Which of the ratings in some attacked windows are the planted ones.

A rating's odds are its window's planted count over its organic one, times how much more its rater is like
the planters than like the raters of like items. The counts and the likeness are fitted in turn.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.accounts.signature import (
    N_TERMS,
    OWN_RIDGE,
    SHARP,
    fit_signature,
    sharpened,
    terms,
)
from shilling_guard.detection.accounts.sources import BY_HISTORY, Marks, holds
from shilling_guard.detection.campaigns.suspects import Suspects, distance
from shilling_guard.detection.grades import BANDS, N_GRADES, grade_of
from shilling_guard.detection.ratings import Ratings, ratings_of

_STEPS = 7
_FULL = 0.95  # of the items
_DOUBTED = 0.25  # A suspect that seems organic counts for this much of a known organic rating.
_FURTHER_HITS = 0.3  # Real fans of one item like its kin too, so further hits count for this much.
_ORGANIC_RATINGS = 100_000
_COMPARED, _MOST_FITTED = 1500, 2000  # organic ratings; suspect ones
_GOLDEN = 0.618034  # Its multiples spread evenly from 0 to 1.
_ORGANIC_WORTH = 2.0  # ratings' worth of trust in the organic count that the item leads one to expect


@dataclass(frozen=True, eq=False)
class Organic:
    """A sample of the table's ratings, and each item's count by grade."""

    ratings: Ratings
    marks: Ints
    counts: Floats

    @cached_property
    def by_grade(self) -> Floats:
        return self.counts.sum(axis=0)

    @cached_property
    def by_item(self) -> Floats:
        return self.counts.sum(axis=1)

    @property
    def has_values(self) -> bool:
        return bool(np.count_nonzero(self.by_grade) > 1)

    def like(self, suspects: Suspects, planted: Floats) -> Ints:
        """The sample's rows in the same bands, of other items about as popular. Larger jobs get more."""
        if len(suspects.log_odds) == 0:
            return np.zeros(0, np.intp)
        windows, size, count = suspects.windows, self.by_item, suspects.per_window(planted)
        honest, share = np.log1p(size[windows.item] - count), np.cumsum(count + 1e-9)
        dealt = np.searchsorted(share / share[-1], np.arange(len(self.marks)) * _GOLDEN % 1)
        in_band = BANDS[windows.band[dealt], grade_of(self.ratings.value)]
        rows = np.flatnonzero(in_band & ~np.isin(self.ratings.item, windows.item))
        gap = np.abs(np.log1p(size[self.ratings.item[rows]]) - honest[dealt[rows]])
        near = np.flatnonzero(
            gap <= (np.partition(gap, _COMPARED)[_COMPARED] if len(gap) > _COMPARED else np.inf)
        )
        return rows[near[np.argsort(gap[near], kind="stable")[:_COMPARED]]]


def sample_organic(profiles: Profiles, mark: Marks, counts: Floats) -> Organic:
    ratings = ratings_of(profiles.reference.sample, profiles.sample)
    ratings = ratings.where(slice(None, None, 1 + len(ratings.user) // _ORGANIC_RATINGS))
    return Organic(ratings, mark(ratings), counts)


def planted_chances(
    suspects: Suspects, crew: Ints, profiles: Profiles, organic: Organic, prior: Floats
) -> tuple[Floats, Ints, Floats]:
    """One a rating, given that its window is under attack. `crew` is one a window; `prior` is a signature.

    Also the rating at which each account was judged, and there the log odds that the window's counts, the
    rating, the profile and the company gave.
    """
    window, ratings, planted = suspects.window, suspects.ratings, suspects.first_guess()
    start, end = suspects.windows.start, suspects.windows.end
    account, sizes = np.unique(ratings.user, return_inverse=True)[1], profiles.sizes[ratings.user]
    raters = _Raters(suspects, profiles, organic, prior)
    for _ in range(_STEPS):
        count, outside = (
            suspects.per_window(planted) + 1e-3,
            distance(ratings.time, start[window], end[window]),
        )
        # Never fewer than the item leads one to expect, or a loose signature could take everyone in.
        expected = _expected(suspects, planted)
        honest = suspects.per_window((1 - planted) * (outside == 0))
        honest = np.maximum((honest + _ORGANIC_WORTH) / (1 + _ORGANIC_WORTH / expected), expected)
        # To take in a rating beyond its edge, a window must stretch over the wait for it.
        stretch = np.minimum(outside * (count / np.fmax(end - start, 1))[window], 100)
        by_counts = np.log(count / honest)[window]
        by_window = by_counts + raters.by_value(planted) - stretch
        # An account is judged once, at its most telling rating.
        order = np.lexsort((-by_window, account))
        chief = order[np.diff(account[order], prepend=-1) > 0]

        # Its other ratings speak too: each of its crew's windows that it missed, and each that it hit.
        own_crew = crew[window[chief]]
        crew_size = np.bincount(own_crew, planted[chief], crew.max() + 1)[crew]
        turnout = np.minimum(count / (crew_size + 0.3), 0.99)
        missed = np.log1p(-turnout)
        by_hit = (
            np.log(turnout[window] / -np.expm1(-honest[window] * sizes / organic.by_grade.sum())) - stretch
        )
        further = np.maximum(_FURTHER_HITS * by_hit - missed[window], 0) * (crew[window] == own_crew[account])
        further[chief] = -missed[window[chief]]
        by_company = np.bincount(crew, missed)[own_crew] + np.bincount(account, further)
        # An account that rated nothing else had no room for more.
        no_room = (np.bincount(account) == sizes[chief]) & ~suspects.surprise.best_seller[window[chief]]
        by_company[no_room] = np.maximum(by_company[no_room], 0)

        by_profile = raters.by_profile(chief, planted[chief])
        member = expit(by_window[chief] + by_profile + by_company)
        planted = member[account] * expit(by_hit)
        planted[chief] = member
        start, end = _edges(suspects, planted)
    by_rating = by_window[chief] - by_counts[chief]
    return planted, chief, np.column_stack([by_counts[chief], by_rating, by_profile, by_company])


class _Raters:
    """The suspect ratings beside organic ones of like items, and the log ratios that tell the two apart."""

    def __init__(self, suspects: Suspects, profiles: Profiles, organic: Organic, prior: Floats) -> None:
        ratings, guess = suspects.ratings, suspects.first_guess()
        rows = organic.like(suspects, guess)
        rows = rows[~np.isin(organic.ratings.user[rows], ratings.user[guess > 0.5])]
        compared = organic.ratings.where(rows)
        self._facts = np.vstack(
            [_facts(ratings, suspects.marks, profiles), _facts(compared, organic.marks[rows], profiles)]
        )
        self._sizes = profiles.sizes[np.r_[ratings.user, compared.user]]
        # An account that rated nearly everything made no choices, so the others' signature says
        # nothing of it.
        self._full = self._sizes >= _FULL * len(organic.counts)
        self._as_decoy = logsumexp(profiles.likeness[ratings.user], axis=1) - np.log(len(profiles.signatures))
        self._signature = self._prior = np.r_[prior, np.zeros(self._facts.shape[1] - N_TERMS + 1)]
        self._grade = grade_of(ratings.value)
        self._window, self._bands = suspects.window, BANDS[suspects.windows.band]
        self._usual_grades = (organic.by_grade + 1e-9) * self._bands.any(axis=0)

    def by_value(self, planted: Floats) -> Floats:
        """Within each window's own band, since being in it is already counted."""
        usual = self._usual_grades / self._usual_grades.sum() + 1e-12
        theirs = np.bincount(self._grade, planted, N_GRADES) + usual
        by_band = np.log(self._bands @ theirs / (self._bands @ usual))
        return np.log(theirs / usual)[self._grade] - by_band[self._window]

    def by_profile(self, chief: Ints, planted: Floats) -> Floats:
        """For one rating of each account, under a signature that is fitted without it."""
        rows = np.r_[chief, len(self._grade) : len(self._facts)]
        member, sizes = np.r_[planted, np.zeros(len(rows) - len(chief))], self._sizes[rows]
        # A script often gives all its accounts one size, which a smooth signature cannot see.
        same_size = np.convolve(np.bincount(sizes, member, 3), np.ones(3), "same")[sizes] - member
        inputs = np.column_stack([self._facts[rows], SHARP * same_size / (member.sum() + 1)])
        alike = sharpened(member)
        unlike = (1 - alike) * np.where(rows < len(self._grade), _DOUBTED, 1)
        fitted = np.r_[0 : len(chief) : 1 + len(chief) // _MOST_FITTED, len(chief) : len(rows)]
        fitted = fitted[~self._full[rows[fitted]] | self._full[rows].all()]
        self._signature, left_out = fit_signature(
            inputs[fitted],
            alike[fitted],
            unlike[fitted],
            prior=self._prior,
            start=self._signature,
            ridge=OWN_RIDGE,
        )
        ratios = inputs @ self._signature
        ratios[fitted] = left_out
        return np.where(self._full[chief], self._as_decoy[chief], ratios[: len(chief)])


def _facts(ratings: Ratings, marks: Ints, profiles: Profiles) -> Floats:
    """The inputs of a signature for each rating: its account's profile, and its history."""
    history = holds(marks[:, None], np.arange(len(BY_HISTORY)))
    return np.hstack(
        [terms(profiles.scores[ratings.user]) * profiles.judged[ratings.user, None], SHARP * history]
    )


def _edges(suspects: Suspects, planted: Floats) -> tuple[Floats, Floats]:
    start, end = suspects.windows.start.copy(), suspects.windows.end.copy()
    likely = (planted > 0.5) & suspects.windows.dated[suspects.window]
    np.minimum.at(start, suspects.window[likely], suspects.ratings.time[likely])
    np.maximum.at(end, suspects.window[likely], suspects.ratings.time[likely])
    return start, end


def _expected(suspects: Suspects, planted: Floats) -> Floats:
    """The organic ratings within each window's band. A whole life has all that were not planted."""
    surprise = suspects.surprise
    unplanted = surprise.size - suspects.per_window(planted) + 1
    return np.maximum(surprise.volume, unplanted * ~suspects.windows.dated) * surprise.agree
