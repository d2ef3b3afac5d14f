"""Accounts that a moderator confirmed as fake show where to look, and whose fellows are fake too."""

import numpy as np

from shilling_guard.core.arrays import Bools, Floats
from shilling_guard.detection.accounts.sources import POOL
from shilling_guard.detection.campaigns.disguise import beyond_disguise, count_within
from shilling_guard.detection.campaigns.odds import Weighed
from shilling_guard.detection.columns import Columns

LEAST_CONFIRMED = 3  # in a window or a crew; fewer could be mistakes
_MOST_ODDS = 8.0  # that decisions alone can give a window


def with_confirmed(weighed: Weighed, confirmed: Bools, columns: Columns, counts: Floats) -> Weighed:
    """A window is likely attacked if improbably many of them rated there, and would be among its planters."""
    if np.count_nonzero(confirmed) < LEAST_CONFIRMED:
        return weighed
    windows, odds, theirs = weighed.windows, weighed.log_odds.copy(), columns.take(np.flatnonzero(confirmed))
    current = (windows.source < POOL) | np.isfinite(odds)
    rows = np.flatnonzero(current & (theirs.popularity[windows.item] >= LEAST_CONFIRMED))
    held = count_within(windows.where(rows), confirmed * 1.0, columns)
    rows, held = rows[held >= LEAST_CONFIRMED], held[held >= LEAST_CONFIRMED]
    among_planters = held * np.log(weighed.surprise.added[rows] / windows.in_band[rows])
    aimed = beyond_disguise(windows.where(rows), confirmed * 1.0, columns, counts) + among_planters
    odds[rows] = np.maximum(odds[rows], np.minimum(aimed, _MOST_ODDS))
    return weighed._replace(log_odds=odds)
