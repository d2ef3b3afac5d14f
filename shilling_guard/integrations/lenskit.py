"""Ratings as a LensKit dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from shilling_guard.core.errors import InputError, require
from shilling_guard.integrations.handover import Ratings, ratings_of
from shilling_guard.tables.options import Columns

if TYPE_CHECKING:
    from lenskit.data import Dataset

__all__ = ["to_lenskit"]


def to_lenskit(data: Any, *, columns: Columns | None = None) -> "Dataset":
    """A dataset for any LensKit pipeline's `train`. Its `users` and `items` map your ids to LensKit's.

    Args:
        data: What `detect` returned, or a table, such as `result.clean(mode="repair")`.
        columns: As in `detect`.
    """
    lenskit_data = require("lenskit.data", extra="lenskit")
    ratings = ratings_of(data, columns)
    fields = {
        "user_id": _plain_ids(ratings.users, "user")[ratings.user],
        "item_id": _plain_ids(ratings.items, "item")[ratings.item],
        "rating": ratings.rating,
        "timestamp": _times_as_given(ratings),
    }
    frame = pd.DataFrame({name: values for name, values in fields.items() if values is not None})
    return lenskit_data.from_interactions_df(frame)


def _times_as_given(ratings: Ratings) -> Any:
    """Numbers become Unix seconds. Dates stay dates, in their zone: LensKit compares them with datetimes."""
    if (seconds := ratings.seconds()) is None:
        return None
    given = ratings.origin.frame().iloc[:, ratings.origin.roles["timestamp"]]
    if pd.to_numeric(given.head(100).astype(str), errors="coerce").notna().any():
        return seconds
    zone = given.dt.tz if pd.api.types.is_datetime64_any_dtype(given) else None
    return pd.to_datetime(ratings.time, unit="s", utc=True).round("us").tz_convert(zone)


def _plain_ids(ids: pd.Index, role: str) -> np.ndarray:
    kind = infer_dtype(ids)
    if kind == "string":
        return ids.to_numpy(object)
    if kind == "integer" and int(ids.min()) >= -(2**63) and int(ids.max()) < 2**63:
        return ids.to_numpy(np.int64)
    raise InputError(
        f"LensKit needs the {role} ids to be all text or all 64-bit integers. "
        f"Convert the {role} column with astype(str) or astype(int)."
    )
