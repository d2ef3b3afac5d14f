"""The windows under suspicion, one for each period on an item, with the ratings that may be planted there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.canonical import inverse
from shilling_guard.core.observed import spans
from shilling_guard.detection.accounts.sources import MADE_UP, holds
from shilling_guard.detection.campaigns.odds import Weighed
from shilling_guard.detection.campaigns.pools import crews
from shilling_guard.detection.campaigns.rivals import Overlaps
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, PUSHES, grade_of
from shilling_guard.detection.items.scan import Windows
from shilling_guard.detection.items.surprise import Surprise
from shilling_guard.detection.ratings import Ratings, greatest_of

_PLAUSIBLE = 3.0  # To stand for others, a window must have these log odds, or lack no more of the best.
_MADE_UP_OTHERWISE = 10  # times as likely to be planted, for an unmarked rater that looks made up
_MOST = 0.87  # of the greatest extent
_NEARLY = 0.75  # of the best window's evidence


class Suspects(NamedTuple):
    windows: Windows
    surprise: Surprise
    log_odds: Floats
    own_odds: Floats
    # The rest have a row for each rating within a window's band, on its item. Only its nearest window has it.
    ratings: Ratings
    window: Ints
    marks: Ints

    @property
    def distance(self) -> Floats:
        """How far each rating lies outside its window, in time."""
        return distance(self.ratings.time, self.windows.start[self.window], self.windows.end[self.window])

    def first_guess(self) -> Floats:
        """Each window's added ratings, shared out evenly among its source's and among the others."""
        windows, marked = self.windows, self.surprise.marked
        theirs = (marked / windows.theirs_in_band)[self.window]
        shows, inside = holds(self.marks, windows.source[self.window]), self.distance == 0
        made_up = self.marks & (1 << np.flatnonzero(MADE_UP)).sum()
        weight = (1 - shows) * inside * np.where(made_up, _MADE_UP_OTHERWISE, 1)
        share = (self.surprise.added - marked) / np.maximum(np.bincount(self.window, weight, len(marked)), 1)
        unmarked = np.maximum(windows.in_band - windows.theirs_in_band, 1)
        others = np.maximum(
            weight * share[self.window], ((self.surprise.added - marked) / unmarked)[self.window] ** 2
        )
        return np.where(shows, theirs, np.minimum(others, 1)) * inside

    def where(self, kept: Bools) -> "Suspects":
        """`kept` is one a window."""
        rows, place = kept[self.window], np.cumsum(kept) - 1
        by_window = Weighed(self.windows, self.surprise, self.log_odds, self.own_odds).where(kept)
        return Suspects(*by_window, self.ratings.where(rows), place[self.window[rows]], self.marks[rows])

    def per_window(self, values: Floats) -> Floats:
        """Sums of what is one a rating."""
        return np.bincount(self.window, values, len(self.log_odds)).astype(np.float64)

    def per_account(self, values: Floats, n_accounts: int) -> Floats:
        """The greatest of what is one a rating."""
        return greatest_of(self.ratings.user, values, n_accounts)

    def crews(self, planted: Floats) -> Ints:
        """A number for each window, which is the same where planters are shared."""
        return crews(self.ratings.user, self.window, planted, len(self.log_odds))

    def chance(self, leniency: float = 0) -> Floats:
        """That each rating's window is under attack."""
        return expit(self.log_odds + leniency)[self.window]


def distance(time: Floats, start: Floats, end: Floats) -> Floats:
    """A whole life holds every rating, and a period none whose time is unknown."""
    outside = np.maximum(np.maximum(start - time, time - end), 0)
    return np.where(np.isnan(start), 0, np.nan_to_num(outside, nan=np.inf))


def apart(windows: Windows, evidence: Floats, extent: Floats, candidates: Ints) -> tuple[Ints, Ints]:
    """The candidates fall into sets that overlap on one item and side: each set's chief, and each one's set.

    The chief has the best evidence, unless one nearly as good has a far greater `extent`.
    """
    places = np.lexsort((-evidence[candidates], PUSHES[windows.band[candidates]], windows.item[candidates]))
    rows = candidates[places]
    side, start, end = (
        2 * windows.item[rows] + PUSHES[windows.band[rows]],
        windows.start[rows],
        windows.end[rows],
    )
    best, left = np.zeros(len(rows), np.intp), np.arange(len(rows))
    while len(left):  # On each side, the best that is left takes all that it meets.
        best[left] = first = left[np.searchsorted(side[left], side[left])]
        left = left[(start[left] > end[first]) | (start[first] > end[left])]
    firsts, member = np.unique(best, return_inverse=True)
    evidence, extent = evidence[rows], extent[rows]
    nearly = evidence >= evidence[best] - (1 - _NEARLY) * abs(evidence[best])
    whole = nearly & (extent >= _MOST * greatest_of(member, extent * nearly, len(firsts))[member])
    order = np.lexsort((~whole, member))
    return rows[order[np.diff(member[order], prepend=-1) > 0]], member[inverse(places)]


def _chiefs(weighed: Weighed, least: float) -> Weighed:
    """One window for each overlapping set with log odds over `least`, which is given the best odds
    of the set.
    """
    windows, surprise, odds, own = weighed
    rows = np.flatnonzero(np.isin(windows.item, windows.item[odds > least]) & np.isfinite(odds))
    near = windows.where(rows)
    best = Overlaps(near.item, near.start, near.end).greatest(odds[rows], PUSHES[near.band])
    rows = rows[odds[rows] >= np.minimum(best - _PLAUSIBLE, _PLAUSIBLE)]
    # Only a profile gives a rating away at any date.
    extent = surprise.marked * np.where(windows.dated | MADE_UP[windows.source], 1, _NEARLY)
    chiefs, member = apart(windows, surprise.total, extent, rows)
    greatest = np.full((2, len(chiefs)), -np.inf)
    for found, each in zip(greatest, (odds, own), strict=True):
        np.maximum.at(found, member, each[rows])
    kept = greatest[0] > least
    return weighed.where(chiefs[kept])._replace(log_odds=greatest[0, kept], own_odds=greatest[1, kept])


def gather_suspects(
    columns: Columns, mark: Callable[[Ratings], Ints], weighed: Weighed, least: float
) -> Suspects:
    """Of the windows with log odds over `least`."""
    chiefs = _chiefs(weighed, least)
    windows = chiefs.windows
    ratings = columns.on_items(np.unique(windows.item))
    first, last = (np.searchsorted(ratings.item, windows.item, side) for side in ("left", "right"))
    window, row = np.repeat(np.arange(len(first)), last - first), spans(first, last - first)
    inside = BANDS[windows.band[window], grade_of(ratings.value[row])]
    window, row = window[inside], row[inside]
    order = np.lexsort((distance(ratings.time[row], windows.start[window], windows.end[window]), row))
    nearest = order[np.diff(row[order], prepend=-1) > 0]
    ratings = ratings.where(row[nearest])
    return Suspects(*chiefs, ratings, window[nearest], mark(ratings))
