"""Once accounts are flagged, their ratings show their targets better than any one window did."""

from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.campaigns.disguise import beyond_disguise
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, ENDS, GRADE_VALUE, PUSHES, WIDEST, count_grades, grade_of
from shilling_guard.detection.items.norms import best_seller_size
from shilling_guard.detection.items.periods import LEAST_RATINGS
from shilling_guard.detection.items.scan import Windows
from shilling_guard.detection.ratings import ratings_of

_MOST_OF_THEM = 0.8  # of a target's planters must have a surer one, for it to be their disguise


def with_true_aims(
    rows: pd.DataFrame, flagged: Bools, campaign: Ints, columns: Columns, counts: Floats
) -> pd.DataFrame:
    """`rows` is one for each rating that is set aside. Only which are `aimed` changes, and more are added."""
    if not flagged.any() or np.count_nonzero(counts.sum(axis=0)) < 2:
        return rows

    def stand_out(items: Ints, bands: Ints) -> Bools:
        unknown: list[Any] = [np.full(len(items), np.nan)] * (len(Windows._fields) - 2)
        return beyond_disguise(Windows(items, bands, *unknown), flagged * 1.0, columns, counts) > 0

    rows = rows.reset_index(drop=True)
    side_job = flagged[rows["user"]] & (
        rows["log_odds"] < rows["log_odds"].where(rows["aimed"]).groupby(rows["user"]).transform("max")
    )
    targets = pd.DataFrame({"side": side_job, "fake": flagged[rows["user"]]}).groupby(
        [rows["item"], rows["push"]]
    )
    doubted = rows[(targets["side"].transform("mean") > _MOST_OF_THEM) & targets["fake"].transform("all")]
    at_end = pd.Series(_at_an_end(doubted["value"].to_numpy()), doubted.index)
    all_at_end, side = at_end.groupby(doubted["item"]).transform("all"), 1 - doubted["push"].to_numpy(int)
    bands = np.where(all_at_end, np.take(ENDS, side), np.take(WIDEST, side))
    rows.loc[doubted.index, "aimed"] &= stand_out(doubted["item"].to_numpy(), bands)

    users = np.flatnonzero(flagged)
    ratings = ratings_of(columns.take(users), users)
    items, bands = _worth_attacking(count_grades(ratings.item, ratings.value, len(counts)), counts)
    aims, named = np.zeros((len(counts), 2), bool), rows[rows["aimed"]]
    aims[items, PUSHES[bands] * 1] = stand_out(items, bands)
    aims[named["item"], named["push"].astype(np.intp)] = False
    push = ratings.value > 0.5
    jobs = pd.DataFrame(ratings._asdict() | {"push": push, "campaign": campaign[ratings.user], "aimed": True})
    jobs = jobs[aims[ratings.item, push * 1] & _at_an_end(ratings.value)]
    if jobs.empty:
        return rows
    most = jobs.groupby(["item", "push"])["campaign"].transform(lambda numbers: numbers.mode()[0])
    return pd.concat([rows, jobs.assign(campaign=most, window=-1 - 2 * jobs["item"] - jobs["push"])])


def _worth_attacking(own: Floats, counts: Floats) -> tuple[Ints, Ints]:
    """The items and bands in which the flagged accounts go against most others.

    A push on a best-seller is cover, and so is a nuke on one that people dislike anyway.
    """
    real = counts - own
    is_small = real.sum(axis=1) <= best_seller_size(counts.sum(axis=1))
    is_liked = real @ (GRADE_VALUE - real.sum(axis=0) @ GRADE_VALUE / max(real.sum(), 1)) > 0
    opposed = 2 * real @ BANDS[ENDS].T <= real.sum(axis=1, keepdims=True)
    several = own @ BANDS[ENDS].T >= LEAST_RATINGS
    items, side = np.nonzero(np.column_stack([is_small, is_small | is_liked]) & opposed & several)
    return items, np.take(ENDS, side)


def _at_an_end(value: Floats) -> Bools:
    return (BANDS[ENDS[0]] | BANDS[ENDS[1]])[grade_of(value)]
