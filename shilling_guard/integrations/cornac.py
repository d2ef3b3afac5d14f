"""Ratings as a Cornac dataset."""

from typing import TYPE_CHECKING, Any

from shilling_guard.core.errors import require
from shilling_guard.integrations.handover import ratings_of
from shilling_guard.tables.options import Columns

if TYPE_CHECKING:
    from cornac.data import Dataset

__all__ = ["to_cornac"]


def to_cornac(data: Any, *, seed: int | None = None, columns: Columns | None = None) -> "Dataset":
    """A dataset for any Cornac model's `fit`. Its `uid_map` and `iid_map` take your ids to Cornac's.

    Args:
        data: What `detect` returned, or a table, such as `result.clean(mode="repair")`.
        seed: Fixes the dataset's sampling.
        columns: As in `detect`.
    """
    dataset = require("cornac.data", extra="cornac").Dataset
    ratings = ratings_of(data, columns)
    fields = [
        ratings.users.take(ratings.user).tolist(),
        ratings.items.take(ratings.item).tolist(),
        [1.0] * len(ratings.user) if ratings.rating is None else ratings.rating.tolist(),
    ]
    if (seconds := ratings.seconds()) is None:
        return dataset.from_uir(list(zip(*fields, strict=True)), seed=seed)
    return dataset.from_uirt(list(zip(*fields, seconds.tolist(), strict=True)), seed=seed)
