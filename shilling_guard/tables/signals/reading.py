"""A table's signals, read from where it came from."""

from dataclasses import replace

import numpy as np

from shilling_guard.tables.signals.choosing import SIGNAL_ROWS, Wanted, choose_signals
from shilling_guard.tables.signals.tagging import tags_of
from shilling_guard.tables.table import RatingTable

_GLANCE = 2_000  # rows, for saying which columns would serve


def with_signals(table: RatingTable, wanted: Wanted) -> RatingTable:
    """With no signals wanted, it only notes the columns that would serve."""
    names, roles, item, read = table.origin.further()
    # The cells' order does not depend on the rows'.
    rows = table.rows[:: 1 + len(table.rows) // SIGNAL_ROWS]
    rows = np.arange(min(_GLANCE, len(table.rows))) if wanted is None else rows
    choice, places = choose_signals(wanted, names, roles, item, lambda places: read(places, rows))
    table = replace(table, reading=replace(table.reading, signals=choice))
    if not places:
        return table
    tags = np.take(tags_of(choice.used, read(places, None)), table.rows, axis=0)
    return replace(table, observed=replace(table.observed, tags=tags))
