"""Any supported input as a `RatingTable`."""

from typing import Any

import numpy as np
from scipy import sparse

from shilling_guard.core.canonical import arrange
from shilling_guard.tables.meaning.strays import Strays
from shilling_guard.tables.options import Columns, ReadOptions
from shilling_guard.tables.reading import read_settled
from shilling_guard.tables.remedies import NO_OPTIONS, Caller, speaking_to
from shilling_guard.tables.scale import Scale
from shilling_guard.tables.signals.choosing import Wanted
from shilling_guard.tables.signals.reading import with_signals
from shilling_guard.tables.table import RatingTable


def load_table(
    data: Any,
    *,
    columns: Columns | None = None,
    orientation: str | None = None,
    scale: Scale | tuple[float, ...] | None = None,
    caller: Caller | None = NO_OPTIONS,
    strays: Strays | None = None,
    signals: Wanted = (),
    **options: Any,
) -> RatingTable:
    """Takes what `read_ratings` takes, or a `RatingTable`. Warnings are left in the table's `reading`."""
    if isinstance(data, RatingTable):
        return data
    with speaking_to(caller):
        reading = ReadOptions(columns, orientation, scale, **options)
    settled = read_settled(data, reading, caller, strays)
    unit = settled.scale.to_unit(settled.rating).astype(np.float32).clip(0, 1)
    arranged = arrange(settled.user.codes, settled.item.codes, unit, settled.time)
    del unit
    table = RatingTable(
        observed=arranged.observed,
        users=settled.user.ids[arranged.users],
        items=settled.item.ids[arranged.items],
        ratings=settled.rating[arranged.cells],
        rows=arranged.cells if settled.rows is None else settled.rows[arranged.cells],
        scale=settled.scale,
        has_ratings=settled.has_ratings,
        reading=settled.reading,
        origin=settled.origin,
        unrated=settled.unrated,
        repeated=settled.repeated,
        guests=settled.guests,
        is_log=settled.is_log,
        width=np.shape(data)[orientation == "users-by-items"] if orientation and is_bare(data) else 0,
    )
    with speaking_to(caller):
        return with_signals(table, signals)


def is_bare(data: Any) -> bool:
    """Whether it could be a matrix that has no labels."""
    return (
        isinstance(data, list | tuple)
        or sparse.issparse(data)
        or (isinstance(data, np.ndarray) and data.ndim == 2)
    )
