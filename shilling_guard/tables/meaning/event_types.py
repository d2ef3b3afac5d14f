"""In a log of several kinds of event, only some rows are ratings."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.tables.cells import as_text
from shilling_guard.tables.meaning.records import Roles

RATING_EVENT = re.compile(r"(\w+[ _-])?(rat(e|ed|ing)|review(ed)?|stars?)([ _-]\w+)?", re.IGNORECASE)


def rating_cells(column_at: Callable[[int], pa.Array], roles: Roles) -> pa.Array:
    """The rating column, without the prices and lengths that other events put in it."""
    values = column_at(roles.places["rating"])
    if roles.event is None:
        return values
    events = pc.utf8_trim_whitespace(as_text(column_at(roles.event)))
    is_rating = pc.match_substring_regex(events, f"^(?:{RATING_EVENT.pattern})$", ignore_case=True)
    return values.take(pc.if_else(is_rating, np.arange(len(values)), None))
