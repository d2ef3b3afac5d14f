"""A table's signals, read from where it came from."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa

from shilling_guard.tables.signals.choosing import SIGNAL_ROWS, Wanted, choose_signals
from shilling_guard.tables.signals.tagging import tags_of
from shilling_guard.tables.table import RatingTable

_GLANCE = 2_000  # rows, for saying which columns would serve


def with_signals(table: RatingTable, wanted: Wanted) -> RatingTable:
    """With no signals wanted, it only notes the columns that would serve."""
    names, roles, item, read = table.origin.further()
    columns = cache(lambda: read(_GLANCE if wanted is None else None))
    # The cells' order does not depend on the rows'.
    rows = table.rows[:: 1 + len(table.rows) // SIGNAL_ROWS]

    @cache
    def sample(place: int) -> pa.Array:
        return columns()(place) if wanted is None else columns()(place).take(rows)

    choice, places = choose_signals(wanted, names, roles, item, sample)
    table = replace(table, reading=replace(table.reading, signals=choice))
    if not places:
        return table
    tags = np.take(tags_of(choice.used, [columns()(place) for place in places]), table.rows, axis=0)
    return replace(table, observed=replace(table.observed, tags=tags))
