"""The plain form in which tables pass between attacks and detectors."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.tables.loading import load_table
from shilling_guard.tables.meaning.records import whole_if_possible
from shilling_guard.tables.meaning.strays import NO_STRAYS
from shilling_guard.tables.table import RatingTable


def load_aloud(data: Any) -> RatingTable:
    """Load a caller's data, passing on the reader's warnings."""
    table = load_table(data)
    for warning in () if table is data else table.reading.warnings:
        warnings.warn(warning, stacklevel=3)
    return table


def plain_frame(table: RatingTable) -> pd.DataFrame:
    """user, item, and rating and timestamp (Unix seconds) if the table has them."""
    observed = table.observed
    columns = {"user": np.asarray(table.users)[observed.user], "item": np.asarray(table.items)[observed.item]}
    if table.has_ratings:
        columns["rating"] = table.ratings
    if observed.time is not None:
        columns["timestamp"] = whole_if_possible(observed.time)
    return pd.DataFrame(columns)


def plain_table(frame: pd.DataFrame) -> RatingTable:
    """Load a plain frame without guessing again at what its first reading settled."""
    return load_table(frame, unrated=(), time_format="s", repeats="latest", strays=NO_STRAYS)
