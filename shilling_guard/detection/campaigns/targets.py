"""The items on which a group of accounts gives far more extreme ratings than its other ratings explain."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.grades import PUSHES, REACHES, distinct_reaches

_LEAST_ACCOUNTS = 2.5
_SHAPE = 12.0  # of the negative binomial: how evenly a group's filler ratings fall on like items
_FALSE_TARGET_RATE, _EAGER_RATE = 0.02, 0.3
_MOST_LIKELY = 8  # Doubtful targets bring in doubtful members, who would bring in more targets.
_SHARE_BANDS = 6


class Targets(NamedTuple):
    item: Ints
    push: Bools
    sure: Bools  # enough to be named to the user

    def where(self, kept: Bools | Ints) -> "Targets":
        fields: list[Any] = [field[kept] for field in self]
        return Targets(*fields)


def find_targets(group: Floats, others: Floats, *, eager: bool = False) -> Targets:
    """`group` and `others` are items x grades, for the group's accounts and for everyone else.

    With `eager`, likely targets are included beside the sure ones.
    """
    exposure = _typical(group.sum(axis=1), (2 * np.log2(others.sum(axis=1) + 1)).astype(np.intp))
    log_chance = np.zeros((2, len(group)))
    for reach in distinct_reaches(group.sum(axis=0)):
        inside = group @ REACHES[reach]
        items = np.flatnonzero(inside >= _LEAST_ACCOUNTS)
        expected = (exposure * _share_within(reach, group, others, exposure))[items] + 0.02
        tail = betainc(inside[items], _SHAPE, expected / (expected + _SHAPE))
        side = log_chance[int(PUSHES[reach])]
        side[items] = np.minimum(side[items], np.log(tail + 1e-300))

    # Benjamini and Hochberg's rule, over every item's likelier direction.
    push, best = log_chance[1] < log_chance[0], log_chance.min(axis=0)
    ranked = np.flatnonzero(best < 0)
    ranked = ranked[np.argsort(best[ranked], kind="stable")]
    rates = np.exp(best[ranked]) * len(best) / np.arange(1, len(ranked) + 1)
    rates = np.minimum.accumulate(rates[::-1])[::-1]
    n_sure = np.count_nonzero(rates < _FALSE_TARGET_RATE)
    n_likely = min(int(np.count_nonzero(rates < _EAGER_RATE) - n_sure), _MOST_LIKELY) if eager else 0
    items = ranked[: n_sure + n_likely]
    return Targets(items, push[items], np.arange(len(items)) < n_sure)


def _typical(counts: Floats, band: Ints) -> Floats:
    """Each item's band's mean count, without the item itself and with targets cut down to size."""
    size = np.bincount(band)[band]
    capped = counts
    for _ in range(3):
        mean = (np.bincount(band, capped)[band] - capped + 0.1 * capped.mean()) / (size - 0.9)
        capped = np.minimum(counts, 2 * mean + 3 * np.sqrt(mean) + 1)
    # An item alone in its band, such as the most rated one, has only itself to go by.
    return np.where(size >= 3, mean, np.maximum(mean, np.minimum(counts, counts.sum() * _alone(band))))


def _alone(band: Ints) -> Floats:
    popularity = 2.0 ** (band / 2)
    return 1.5 * popularity / popularity.sum()


def _share_within(reach: int, group: Floats, others: Floats, exposure: Floats) -> Floats:
    """The share of the group's ratings within the reach, on items that others rate as they do this one."""
    raters = others.sum(axis=1)
    usual = (others @ REACHES[reach]).sum() / max(raters.sum(), 1)
    theirs = (others @ REACHES[reach] + 0.5 * usual) / (raters + 0.5)
    band = np.minimum(np.sqrt(theirs) * _SHARE_BANDS, _SHARE_BANDS - 1).astype(np.intp)
    total = group.sum(axis=1)
    outside = group @ ~REACHES[reach]
    inside = np.minimum(total - outside, 2 * exposure + 1)
    overall = inside.sum() / max((inside + outside).sum(), 1e-9)
    band_inside = np.bincount(band, inside)[band] - inside
    band_total = np.bincount(band, inside + outside)[band] - inside - outside
    return (band_inside + 3 * np.maximum(overall, theirs)) / (band_total + 3)
