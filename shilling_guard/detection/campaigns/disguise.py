"""Is an item some planters' target, or did their other ratings only happen to fall on it?"""

import numpy as np
from scipy.special import betainc

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.sources import ALIKE, LIGHT
from shilling_guard.detection.campaigns.odds import Weighed
from shilling_guard.detection.campaigns.suspects import Suspects, distance
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, count_grades, grade_of
from shilling_guard.detection.items.norms import popularity_classes
from shilling_guard.detection.items.periods import LEAST_RATINGS
from shilling_guard.detection.items.scan import Windows
from shilling_guard.detection.ratings import greatest_of

CAUGHT = 0.3  # of a window's planters, from which it may be only their disguise for another
_SHAPE = 8.0  # of the negative binomial: how evenly a disguise falls on like items
_TRIES = 4  # bands in which an item could stand out
_AIMLESS = 100  # made-up accounts, for which one more target is expected
_DISAGREES = 1.5  # log Bayes factor
_FURTHER_AIM = 2.5  # the log odds that it takes, where the planters have a stronger window
_SHORT = 7  # ratings; a shorter profile could be anyone's
_MOST_OF_THEM = 0.8  # of their ratings in the band, that a period must hold to be where they aimed
_MOST_TIMED = 500_000  # accounts, whose times stand for all members'
_AS_MANY = 0.7  # of the ratings on a best-seller


def with_aims(weighed: Weighed, forged: Floats, columns: Columns, counts: Floats) -> Weighed:
    """Of accounts that are known to be made up, the only question is what they aim at."""
    if not forged.any():
        return weighed
    windows, odds = weighed.windows, weighed.log_odds.copy()
    theirs = (windows.source == LIGHT) | ((windows.source == ALIKE) & np.isfinite(odds))
    rows = np.flatnonzero(theirs & ~windows.dated & ~weighed.surprise.best_seller)
    aimed = beyond_disguise(windows.where(rows), _with_short(forged, columns.sizes), columns, counts)
    aimed += np.log(forged.sum() / _AIMLESS)
    if np.count_nonzero(counts.sum(axis=0)) > 1:  # Where everyone agrees with them, they may be a niche.
        aimed = np.minimum(aimed, 2 * (weighed.surprise.values[rows] - _DISAGREES))
    odds[rows] = np.maximum(odds[rows], aimed)
    return weighed._replace(log_odds=odds)


def aimed_at(suspects: Suspects, crowd: Bools, columns: Columns, counts: Floats) -> Bools:
    """Which windows are targets, and not the disguise of a crowd or of another window's planters."""
    user, planted = suspects.ratings.user, suspects.first_guess()
    count, evidence = suspects.per_window(planted), suspects.surprise.total[suspects.window]
    elsewhere = suspects.per_account(evidence * (planted > 0.5), len(crowd))[user] > evidence
    caught, by_stronger = (
        suspects.per_window(planted * those) >= CAUGHT * count
        for those in (elsewhere | crowd[user], elsewhere)
    )
    member = np.maximum(suspects.per_account(planted, len(crowd)), _with_short(crowd * 1.0, columns.sizes))
    aimed = ~caught | (
        beyond_disguise(suspects.windows, member, columns, counts) > _FURTHER_AIM * by_stronger
    )
    # Ratings for best-sellers are cover, if the same crew moves a lesser item with as many.
    crew, best_seller = suspects.crews(planted), suspects.surprise.best_seller
    most = greatest_of(crew, count * (aimed & ~best_seller), len(crew))
    return aimed & ~(best_seller & (most[crew] > _AS_MANY * suspects.surprise.marked))


def beyond_disguise(windows: Windows, member: Floats, columns: Columns, counts: Floats) -> Floats:
    """The log odds that the members' ratings in each window are more than chance would put anywhere."""
    users, n_items = np.flatnonzero(member > 0.01), len(counts)
    weights = member[users]

    def tally(block: Observed, its: Ints) -> Floats:
        return count_grades(
            block.item, block.value, n_items, weights[np.searchsorted(users, its)][block.user]
        )

    own = columns.total(tally, users)
    real = np.maximum(counts - own, 0)
    size, place = real.sum(axis=1), (windows.item, windows.band)
    like = popularity_classes(size)
    # They may draw items evenly or by popularity, and give values of their own or the item's.
    evenly = _typical(own.sum(axis=1), like)
    visits = np.maximum(evenly, size * np.median((evenly / (size + 1))[like == like[size.argmax()]]))
    as_others = visits[:, None] * (real @ BANDS.T + 1) / (size[:, None] + 1)
    as_their_own = np.column_stack([_typical(band, like) for band in BANDS @ own.T])
    count, expected = (own @ BANDS.T)[place], np.maximum(as_others, as_their_own)[place]
    if windows.dated.any() and len(users):
        inside, some = np.zeros(len(count)), users[:: 1 + len(users) // _MOST_TIMED]
        inside[windows.dated] = count_within(windows.where(windows.dated), member * (member > 0.01), columns)
        share = _share_during(windows, columns.take(some), member[some])
        timed = inside > _MOST_OF_THEM * count
        count, expected = np.where(timed, inside, count), expected * np.where(timed, share, 1)
    tail = betainc(np.maximum(count, 1e-3), _SHAPE, (expected + 0.02) / (expected + 0.02 + _SHAPE))
    return -np.log(_TRIES * np.count_nonzero(counts.sum(axis=1) > LEAST_RATINGS) * tail + 1e-300)


def count_within(windows: Windows, member: Floats, columns: Columns) -> Floats:
    """The members' ratings within each window's period and band."""
    inside, ratings = np.zeros(len(windows.item)), columns.on_items(np.unique(windows.item))
    ratings = ratings.where(member[ratings.user] > 0)
    bounds = (np.searchsorted(ratings.item, windows.item, side) for side in ("left", "right"))
    for row, theirs in enumerate(map(ratings.where, map(slice, *bounds))):
        during = distance(theirs.time, windows.start[row], windows.end[row]) == 0
        inside[row] = member[theirs.user] @ (during & BANDS[windows.band[row], grade_of(theirs.value)])
    return inside


def _share_during(windows: Windows, theirs: Observed, member: Floats) -> Floats:
    """Each period's share of some members' ratings."""
    time, weight = np.asarray(theirs.time), member[theirs.user]
    order = np.argsort(time)
    until = np.r_[0, np.cumsum(weight[order])]
    first, last = (
        np.searchsorted(time[order], windows.start),
        np.searchsorted(time[order], windows.end, "right"),
    )
    return (until[last] - until[first]) / max(until[-1], 1)


def _with_short(member: Floats, sizes: Ints) -> Floats:
    """Short profiles count as members too, as far as their ratings do not outnumber the members'."""
    short = sizes < _SHORT
    return np.maximum(member, short * min(float(member @ sizes) / max(sizes[short].sum(), 1), 1))


def _typical(counts: Floats, like: Ints) -> Floats:
    """The mean count of each item's class, without the item itself and with targets cut down to size."""
    members, capped = np.bincount(like)[like], counts
    for _ in range(3):
        mean = (np.bincount(like, capped)[like] - capped + 0.1 * capped.mean()) / (members - 0.9)
        capped = np.minimum(counts, 2 * mean + 3 * np.sqrt(mean) + 1)
    return mean
