"""What is ordinary for an item, learnt from the table's other items: who rates it, and what they say."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.grades import BANDS, GRADE_VALUE
from shilling_guard.detection.profiles.signature import fit_signature
from shilling_guard.detection.windows.likelihood import ODD_SHARE, log_beta_binomial

_SHAPES = np.array([0.25, 0.5, 1, 2, 4, 8, 16])  # tried for how alike items are in their share of a source
_MOST_FITTED = 1000  # items
_LIKE_ITEMS = 40  # in the top class of popularity; each further class is half as large again
_LARGE_ITEM = 200  # ratings; no item counts for much more
_WORTH_BOUNDS = (2.0, 12.0)  # ratings that the table's word on an item's values is worth
# Honest crowds always hold some dissent. On eleven public tables, the keenest item has about a fifth of the
# usual item's share outside a band: the log of that, its scatter, and the ratings that are granted to each.
_KEENEST, _KEENEST_SCATTER, _GRANTED = 1.6, 0.5, 5
_KEEN_ITEMS = 3  # If so many are keener, that is how this table's crowds are.
SHARE_BOUNDS = (0.003, 0.997)  # As evidence, no band is taken to be rarer or commoner than this.


class ItemNorms(NamedTuple):
    share: Floats  # items x sources: the source's share of the ratings
    shape: Floats  # sources: one over the variance of that share's log odds
    lean: Floats  # sources x bands x items: the log odds by which the source is likelier to rate in the band
    band_share: Floats  # items x bands: going by the item's ratings outside the band
    band_worth: Floats  # bands
    unanimity: Floats  # items x bands: the log Bayes factor against any honest crowd's dissenting so little


def learn_item_norms(counts: Floats, bands: Ints) -> ItemNorms:
    """`counts` is items x sources x grades, with all raters first. No item vouches for itself."""
    totals, in_band = (
        np.einsum("isg->is", counts).astype(np.float64),
        counts[:, 0] @ BANDS.T.astype(np.float64),
    )
    share, shares = _usual_shares(totals), in_band / totals[:, :1]
    band_share, band_worth = np.full(shares.shape, 0.5), np.ones(len(BANDS))
    for band in bands:
        band_share[:, band], band_worth[band] = _band_shares(
            counts[:, 0] * ~BANDS[band], shares[:, band], totals[:, 0]
        )
    table_share = np.clip(shares.sum(axis=0) / max(len(shares), 1), 0.005, 0.995)
    lean = np.zeros((counts.shape[1], len(BANDS), len(counts)), np.float32)
    for source in range(1, counts.shape[1]):
        theirs = BANDS[bands].astype(np.float32) @ counts[:, source].T
        lean[source, bands] = _leans(totals[:, source], theirs, totals[:, 0], in_band.T[bands])
    return ItemNorms(
        share,
        _shapes(totals, share),
        lean,
        band_share,
        band_worth,
        _unanimity(totals[:, :1], in_band, table_share),
    )


def popularity_classes(size: Floats) -> Ints:
    rank = pd.Series(-size).rank().to_numpy()  # SciPy's would add half a second to the start of a command.
    return (np.log1p(rank / _LIKE_ITEMS / 2) / np.log(1.5)).astype(np.intp)


def _unanimity(size: Floats, in_band: Floats, table_share: Floats) -> Floats:
    keenness = np.log((1 - table_share) * size / (size - in_band + _GRANTED))
    known = np.vstack([keenness, np.full((_KEEN_ITEMS, len(table_share)), _KEENEST)])
    usual = np.partition(known, -_KEEN_ITEMS, axis=0)[-_KEEN_ITEMS]
    return (np.maximum(keenness - usual, 0) / _KEENEST_SCATTER) ** 2 / 2


def _usual_shares(totals: Floats) -> Floats:
    """Among other items that are as popular, with outliers cut down to size."""
    size = totals[:, :1]
    like = popularity_classes(size[:, 0])
    share: Floats
    weight, share = 1 / (1 + size / _LARGE_ITEM), (totals.sum(axis=0) + 0.5) / (size.sum() + 1)
    overall = share
    for _ in range(3):
        counted = weight * np.minimum(totals, 2 * share * size + 2 * np.sqrt(share * size) + 1)
        others = np.column_stack([np.bincount(like, source)[like] for source in counted.T]) - counted
        share = (others + 100 * overall) / (others[:, :1] + 100)
    return np.clip(share, 1e-4, 1 - 1e-4)


def _shapes(totals: Floats, usual: Floats) -> Floats:
    """By maximum likelihood, drawn towards 2."""
    some = slice(None, None, 1 + len(totals) // _MOST_FITTED)
    hits, size, share = totals[some], totals[some, :1], usual[some]
    worth = _SHAPES[:, None, None] / (share * (1 - share))
    fit = np.log(np.exp(log_beta_binomial(hits, size, share, worth)) + ODD_SHARE / (size + 1))
    return _SHAPES[(fit.sum(axis=1) - np.log(_SHAPES / 2)[:, None] ** 2).argmax(axis=0)]


def _leans(theirs: Floats, theirs_in: Floats, size: Floats, in_band: Floats) -> Floats:
    """Mantel and Haenszel's log odds ratio, never below zero. A few targets cannot raise it much."""
    more: Floats
    less: Floats
    less = (theirs - theirs_in) * (in_band - theirs_in) / size
    more = theirs_in * (size - in_band - theirs + theirs_in) / size
    more = np.minimum(more, 2 * less + 1 + size / _LARGE_ITEM)
    more, less = (side.sum(axis=1, keepdims=True) - side + 3 for side in (more, less))
    return np.log(np.maximum(more / less, 1))


def _band_shares(others: Floats, share: Floats, size: Floats) -> tuple[Floats, float]:
    """A regression of the share within a band on where the other ratings lie, and what it is worth."""
    typical = others.sum(axis=0) @ GRADE_VALUE / max(others.sum(), 1)
    inputs = np.column_stack(
        [np.ones(len(size)), 10 * others @ (GRADE_VALUE - typical) / (others.sum(axis=1) + 4)]
    )
    weight = size / (size + 10)
    inside, outside = weight * share, weight * (1 - share)
    offset = logit((inside.sum() + 1e-3) / (weight.sum() + 2e-3))
    likeliest = expit(inputs @ fit_signature(inputs, inside, outside, ridge=0.3)[0] + offset)
    fitted = np.clip(likeliest, *SHARE_BOUNDS)
    spread = weight**2 @ ((share - fitted) ** 2 - fitted * (1 - fitted) / size)
    worth = weight**2 @ (fitted * (1 - fitted)) / max(spread, 1e-9) - 1
    return likeliest, float(np.clip(worth, *_WORTH_BOUNDS))
