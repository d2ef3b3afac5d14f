"""How much better each window is explained by added ratings than by chance.

Three things are asked in turn: how many ratings came, who gave them, and what they say. Each has a null with
a heavy tail, under which the window becomes more likely or less when some ratings are taken out of it.
"""

from math import lgamma, log
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import in_blocks, kernel
from shilling_guard.detection.accounts.sources import ANYONE, MADE_UP
from shilling_guard.detection.grades import BANDS, distinct_bands
from shilling_guard.detection.items.norms import ODD_SHARE, best_seller_size, learn_item_norms
from shilling_guard.detection.items.scan import Scan, Windows

# The shares tried for how many were added: of the source's ratings in the band, and of other raters' there.
_THEIRS = np.array([0.15, 0.35, 0.55, 0.75, 0.9, 1])
_THEIRS_STEP = np.gradient(_THEIRS)
_UNMARKED = np.array([0, 0.4, 0.75, 0.93, 1])
_UNMARKED_STEP = np.gradient(_UNMARKED)
_LEAST_MARKED = 0.2  # of the added ratings; a source need not show in every account of it
_PLAUSIBLE = 0.2
_HANDFUL = 12.0  # k added ratings lose this over k in log odds: a handful is hardly worth buying.
# Volume is beta negative binomial: it varies by about 0.7 of its mean, and its tail falls off as a power.
_VOLUME_SHAPE, _VOLUME_TAIL = 3.0, 8.0
# In ratings, the most that some raters' values say about others' on the same item.
_OTHER_TIME, _AFTER_DEBUT = 30.0, 10.0  # Tastes drift, and the first to come are keener than the rest.
_OWN_TASTE, _NO_TASTE = 15.0, 60.0  # Real people of one kind may have a taste of their own; made-up ones not.
_LIKE_ITEMS = 20.0  # ratings that like items are worth, on who rates this one
_MOST_ROOM = 3.0
_HAS_A_PAST = 3.0  # log odds
_VAGUE, _FANS = 3.0, 15.0  # ratings that the table, and that a unanimous crowd, is worth to a fan's guess
# Honest crowds always hold some dissent. On eleven public tables, the keenest item has about a fifth of the
# usual item's share outside a band: the log of that, its scatter, and the ratings that are granted to each.
_KEENEST, _KEENEST_SCATTER, _GRANTED = 1.6, 0.5, 5
_NEARLY_ALL = 0.9  # A source that gives this share of the ratings says nothing that "anyone" does not.
_WORTH_WEIGHING = 2.5  # Poisson's log likelihood ratio, which is never below the evidence proper


class Surprise(NamedTuple):
    """One row a window. Evidence is in log Bayes factors."""

    influx: Floats  # for an influx of the source's raters, whatever they said
    values: Floats  # for the added raters' having come to rate within the band
    contradiction: Floats  # as much of that as comes from the item's other raters' disagreeing with them
    total: Floats  # for planted ratings against none
    unanimity: Floats  # for a whole life: against any honest crowd's dissenting so little
    added: Floats  # the expected number of planted ratings
    marked: Floats  # those of them that show the source
    organic: Floats  # the expected number of organic ratings within the band, if the window is dated
    room: Floats  # the log of how much more an attacker gains here than on the usual item
    size: Floats  # the item's ratings
    best_seller: Bools  # whether it is one without the added ratings

    def where(self, kept: Bools | Ints) -> "Surprise":
        fields: list[Any] = [field[kept] for field in self]
        return Surprise(*fields)


def weigh_windows(scan: Scan, trusted: Bools) -> tuple[Windows, Surprise]:
    """What is ordinary is learnt from the `trusted` items. Windows that show nothing are left out."""
    windows, grades = scan.windows, scan.counts[:, 0].sum(axis=0)
    norms = learn_item_norms(scan.counts, trusted[scan.items] + 1e-3, distinct_bands(grades))
    row, source = np.searchsorted(scan.items, windows.item), np.searchsorted(scan.sources, windows.source)
    totals, band = scan.counts.sum(axis=2), windows.band
    size, in_band = totals[row, 0], (scan.counts[:, 0] @ BANDS.T)[row, band]

    # The share of the source and of the band: from like items, and then from this one at other times.
    usual, outside = norms.share[row, source], size - windows.ratings
    share = (totals[row, source] - windows.theirs + _LIKE_ITEMS * usual) / (outside + _LIKE_ITEMS)
    share = np.clip(share, 0.7 * usual, 1 - 1e-4)
    worth = np.where(windows.source == ANYONE, 0, norms.shape[source] / (share * (1 - share)))
    known = outside + norms.band_worth[band]
    agree = (in_band - windows.in_band + norms.band_worth[band] * norms.band_share[row, band]) / known
    made_up = MADE_UP[windows.source]
    drifted = 1 / (1 / known + 1 / np.where(windows.debut, _AFTER_DEBUT, _OTHER_TIME))
    known = np.where(windows.dated, drifted, known)
    kinship = np.where(made_up, _NO_TASTE, _OWN_TASTE)

    excess = _excess(windows.theirs, np.fmin(windows.expected, windows.ratings) * share)
    excess += _excess(windows.theirs_in_band, windows.theirs * agree)
    kept = np.flatnonzero((excess > _WORTH_WEIGHING) & ((windows.source == ANYONE) | (usual < _NEARLY_ALL)))
    tallies = windows.ratings, windows.in_band, windows.theirs, windows.theirs_in_band, windows.expected
    facts = np.column_stack(
        [
            field[kept]
            for field in (*tallies, share, worth, agree, known, kinship, norms.lean[row, source, band])
        ]
    )
    has_values = bool(np.count_nonzero(grades) > 1)
    parts = in_blocks(lambda start, stop: weigh(facts[start:stop], has_values), max(len(kept), 1))
    influx, values, total, added, marked = np.concatenate(parts).T

    windows, agree, size = windows.where(kept), agree[kept], size[kept].astype(np.float64)
    dissent, whole = size - in_band[kept], ~windows.dated & (windows.source == ANYONE)
    keenness = np.log((1 - norms.table_share[windows.band]) * size / (dissent + _GRANTED))
    unanimity = has_values * whole * (np.maximum(keenness - _KEENEST, 0) / _KEENEST_SCATTER) ** 2 / 2
    # There the few who dissent are all that shows how many honest raters came.
    hidden = -np.expm1(-unanimity) * np.maximum(in_band[kept] - added - (dissent + 1) * agree / (1 - agree), 0)
    added, marked = added + hidden, marked + hidden
    opposed = _opposition(in_band[kept] - added, dissent, added, norms.table_share[windows.band])
    volume = (_VOLUME_SHAPE + windows.ratings - windows.in_band) / (
        _VOLUME_SHAPE / windows.expected + 1 - agree
    )
    # An item with a past is hard for fans to take over, however few its earlier raters were.
    opposed += _HAS_A_PAST * (windows.dated & ~windows.debut)
    contradiction = np.minimum.reduce([values, total - influx, opposed * has_values])
    room = has_values * np.log(
        np.clip((1 - agree) / (1 - norms.table_share[windows.band]), 1 / _MOST_ROOM, _MOST_ROOM)
    )
    return windows, Surprise(
        influx,
        values,
        contradiction,
        total,
        unanimity,
        added,
        marked,
        volume * agree,
        room,
        size,
        size - added > best_seller_size(totals[:, 0]),
    )


def _opposition(inside: Floats, outside: Floats, added: Floats, table_share: Floats) -> Floats:
    """How much less likely the item's other ratings are, if the added ones are honest fans' and typical."""
    a, b = _VAGUE * table_share, _VAGUE * (1 - table_share)
    fans = a + np.minimum(added, _FANS)
    return (
        betaln(a + inside, b + outside) - betaln(a, b) - betaln(fans + inside, b + outside) + betaln(fans, b)
    )


def _excess(count: Floats, expected: Floats) -> Floats:
    return np.where(count > expected, count * np.log(count / expected) - count + expected, 0)


@kernel
def weigh(facts: Floats, has_values: bool) -> Floats:
    """For each row of `facts`: the influx, values, total, added and marked of `Surprise`."""
    out = np.empty((len(facts), 5))
    arrivals, said = np.empty((2, len(_THEIRS), len(_UNMARKED)))
    for row in range(len(facts)):
        n, in_band, theirs, hits, expected, share, worth, agree, known, kinship, lean = facts[row]
        odd_share = ODD_SHARE if np.isnan(expected) else 1e-300
        as_seen = _arrivals(n, theirs, expected, share, worth)
        values_seen = _values(
            n - theirs, in_band - hits, theirs, hits, agree, known, kinship, lean, worth == 0, odd_share
        )
        influx = -np.inf
        for j, part in enumerate(_THEIRS):
            k = part * theirs
            by_influx = (
                _arrivals(n - k, theirs - k, expected, share, worth)
                + _prior(k)
                + log(theirs * _THEIRS_STEP[j])
            )
            influx = np.logaddexp(influx, by_influx - as_seen)
            for i, rest in enumerate(_UNMARKED):
                m, u = part * hits, rest * (in_band - hits)
                arrivals[j, i], said[j, i] = -np.inf, 0
                if i and (u == 0 or m < max(_LEAST_MARKED, 1.5 * share) * (m + u)):
                    continue
                # Either all the added ratings show the source, or any share of them does.
                ways = (
                    hits * _THEIRS_STEP[j] * ((in_band - hits) * _UNMARKED_STEP[i] / (m + u + 1) if i else 1)
                )
                arrivals[j, i] = (
                    _arrivals(n - m - u, theirs - m, expected, share, worth)
                    - as_seen
                    + _prior(m + u)
                    + log(ways)
                )
                if has_values:
                    others = n - theirs - u, in_band - hits - u
                    said[j, i] = (
                        _values(
                            *others, theirs - m, hits - m, agree, known, kinship, lean, worth == 0, odd_share
                        )
                        - values_seen
                    )
        total = _log_sum(arrivals + said)
        chance = np.exp(arrivals + said - total)
        marked = hits * (chance.sum(axis=1) * _THEIRS).sum()
        # Little tells the unmarked from the organic, so as few of them are counted as is plausible.
        added = (
            marked + (in_band - hits) * _UNMARKED[np.searchsorted(np.cumsum(chance.sum(axis=0)), _PLAUSIBLE)]
        )
        out[row] = influx, total - _log_sum(arrivals), total, added, marked
    return out


@kernel
def _prior(added: float) -> float:
    """Each order of size is about as likely as the next."""
    return -log(4 * (added + 3)) - _HANDFUL / added


@kernel
def _arrivals(count: float, theirs: float, expected: float, share: float, worth: float) -> float:
    """The log chance, up to a constant, of this many organic ratings, so many of them the source's."""
    by_source = log_beta_binomial(theirs, count, share, worth) if worth else 0.0
    if np.isnan(expected):  # Over a whole life, any order of size will do.
        return by_source - log(count + 3)
    scale = expected * (_VOLUME_TAIL - 1) / _VOLUME_SHAPE
    by_volume = lgamma(_VOLUME_SHAPE + count) - lgamma(count + 1) + lgamma(scale + count)
    return by_source + by_volume - lgamma(_VOLUME_TAIL + _VOLUME_SHAPE + scale + count)


@kernel
def _values(
    others: float,
    others_in: float,
    theirs: float,
    hits: float,
    agree: float,
    known: float,
    kinship: float,
    lean: float,
    anyone: bool,
    odd_share: float,
) -> float:
    """The log chance of the other raters' count within the band, and then of the source's."""
    if anyone:
        return np.logaddexp(log_beta_binomial(hits, theirs, agree, known), log(odd_share / (theirs + 1)))
    odd = log(ODD_SHARE / (others + 1))
    by_others = np.logaddexp(log_beta_binomial(others_in, others, agree, known), odd)
    odds = np.exp(lean) * (known * agree + others_in) / (known * (1 - agree) + others - others_in)
    worth = 1 / (1 / (known + others) + 1 / kinship)
    return by_others + log_beta_binomial(hits, theirs, min(max(odds / (1 + odds), 1e-3), 1 - 1e-3), worth)


@kernel
def log_beta_binomial(hits: float, total: float, share: float, worth: float) -> float:
    a, b, misses = worth * share, worth * (1 - share), max(total - hits, 0)
    ways = lgamma(total + 1) - lgamma(hits + 1) - lgamma(misses + 1)
    return (
        ways
        + lgamma(a + hits)
        + lgamma(b + misses)
        - lgamma(worth + total)
        + lgamma(worth)
        - lgamma(a)
        - lgamma(b)
    )


@kernel
def _log_sum(terms: Floats) -> float:
    return terms.max() + log(np.exp(terms - terms.max()).sum())
