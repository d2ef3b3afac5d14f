"""The ratings that every hand-over starts from."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE, WEIGH
from shilling_guard.results.result import Result
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.meaning.records import Origin
from shilling_guard.tables.messages import counted
from shilling_guard.tables.options import Columns
from shilling_guard.tables.remedies import Caller


@dataclass(frozen=True, eq=False)
class Ratings:
    """In the input's row order, with no repeated pair and no gap. Each id in the maps has a rating."""

    users: pd.Index
    items: pd.Index
    user: Ints
    item: Ints
    rating: Floats | None
    time: Floats | None
    origin: Origin
    weight: Floats | None = None

    def seconds(self) -> Ints | None:
        """Whole Unix seconds, if every rating has a time: no host can hold a missing one."""
        if self.time is None:
            return None
        if missing := int(np.isnan(self.time).sum()):
            message = f"The timestamps are left out, since there is none for {counted(missing, 'rating')}."
            warnings.warn(message, stacklevel=3)
            return None
        return np.floor(self.time).astype(np.int64)


def ratings_of(data: Any, columns: Columns | None, *, weigh: bool = False) -> Ratings:
    """A `Result` is cleaned in the default mode. Anything else is only read, as `detect` reads it."""
    weights = None
    if isinstance(data, Result):
        found = data._findings
        table = found.table
        edits = found.edits(mode=WEIGH if weigh else DEFAULT_MODE)
        weights = edits.weights[0] if edits.weights else None
        cells, ratings = np.flatnonzero(edits.kept), edits.ratings
    elif weigh:
        raise InputError("weigh=True takes what detect returned, since a table holds no findings.")
    else:
        table = load_table(data, columns=columns, caller=Caller(["columns"]))
        for message in table.reading.warnings:
            warnings.warn(message, stacklevel=3)
        cells, ratings = np.arange(len(table.rows)), table.ratings
    cells, observed = cells[np.argsort(table.rows[cells])], table.observed
    user, users = pd.factorize(observed.user[cells])
    item, items = pd.factorize(observed.item[cells])
    return Ratings(
        table.users.take(users),
        table.items.take(items),
        user,
        item,
        ratings[cells] if table.has_ratings else None,
        None if observed.time is None else observed.time[cells],
        table.origin,
        None if weights is None else weights[cells],
    )
