"""Which accounts stand for the table."""

import numpy as np
from scipy.ndimage import median_filter

from shilling_guard.core.arrays import Ints

SAMPLE_RATINGS = 1_000_000
_BINS_PER_LOG_UNIT = 10
_NEARBY_BINS = 7


def sample_accounts(sizes: Ints, shuffled: Ints, share: float = 1) -> Ints:
    """Whole accounts, up to this share of a full sample. One that would fill much of it is passed over."""
    ratings = int(share * SAMPLE_RATINGS)
    if sizes.sum() > ratings:
        shuffled = shuffled[sizes[shuffled] <= max(ratings // 50, np.median(sizes))]
    return shuffled[: np.searchsorted(np.cumsum(sizes[shuffled]), ratings) + 1].copy()


def without_spikes(sizes: Ints, shuffled: Ints) -> Ints:
    """`shuffled`, thinned where one profile size is far commoner than the sizes around it.

    A script often gives all its accounts one size. They must not become the norm for that size.
    """
    bin_of_size = np.unique(
        (_BINS_PER_LOG_UNIT * np.log(np.arange(1, sizes[shuffled].max() + 1))).astype(np.intp),
        return_inverse=True,
    )[1]
    bins, widths = bin_of_size[sizes[shuffled] - 1], np.bincount(bin_of_size)
    counts = np.bincount(bins, minlength=len(widths))
    used = counts > 0
    usual = np.zeros(len(counts))
    usual[used] = median_filter((counts / widths)[used], _NEARBY_BINS, mode="mirror") * widths[used]
    allowed = np.where(counts > 1.6 * usual + 3 * np.sqrt(usual) + 5, usual / 3, counts)
    order = np.argsort(bins, kind="stable")
    place_in_bin = np.empty(len(bins), np.intp)
    place_in_bin[order] = np.arange(len(bins)) - (np.cumsum(counts) - counts)[bins[order]]
    kept = place_in_bin < allowed[bins]
    # Where the spikes are most of the table, they are its nature.
    return shuffled[kept] if kept.mean() > 0.75 else shuffled
