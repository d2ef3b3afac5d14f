"""Each item's mean with and without what is set aside."""

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats
from shilling_guard.core.observed import Observed


def item_totals(block: Observed, ratings: Floats, kept: Bools) -> Floats:
    """Each item's count and sum of all its ratings, and then of those that are kept."""
    totals, aside = np.stack([block.popularity, block.item_sums(ratings)]), np.flatnonzero(~kept)
    gone = [np.bincount(block.item[aside], each, block.n_items) for each in (None, ratings[aside])]
    return np.vstack([totals, totals - gone])


def items_frame(items: pd.Index, totals: Floats, *, rated: bool) -> pd.DataFrame:
    count, total, kept, kept_total = totals
    frame = pd.DataFrame(
        {
            "item": items,
            "ratings": count.astype(np.int64),
            "set_aside": np.rint(count - kept).astype(np.int64),
            "mean_with": np.where(rated, total / np.maximum(count, 1), np.nan),
            "mean_without": np.where(rated & (kept > 0), kept_total / np.maximum(kept, 1), np.nan),
        }
    )
    return frame[count > 0].sort_values(
        ["set_aside", "ratings"], ascending=False, kind="stable", ignore_index=True
    )
