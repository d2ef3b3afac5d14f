"""What to remove and what to repair."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE, MODES, WEIGH
from shilling_guard.detection.distrust import Distrust, cell_keys
from shilling_guard.detection.ratings import looked_up
from shilling_guard.detection.taste.anomalies import ANOMALOUS_DEVIATION
from shilling_guard.tables.messages import listed, shown
from shilling_guard.tables.table import RatingTable


@dataclass(frozen=True, eq=False)
class Edits:
    kept: Bools  # One a cell.
    ratings: Floats  # One a cell, on the caller's scale.
    removed: Bools  # One a user.
    listed: pd.Index  # The accounts that the caller listed to drop.
    mode: str
    planted: Ints  # The cells that a campaign planted in accounts that are not flagged, rising.
    planted_by: Ints
    touched: Ints  # The cells that go or change, rising.
    weights: tuple[Floats, Floats] | None = None  # One a cell, and one a user.


def plan_edits(
    table: RatingTable,
    distrust: Distrust,
    oddness: Floats,
    expected: Floats,
    *,
    mode: str = DEFAULT_MODE,
    round: bool | None = None,
    keep: Iterable[Hashable] = (),
    drop: Iterable[Hashable] = (),
) -> Edits:
    """Decide each cell's fate.

    `oddness` (the anomaly score) and `expected` (L, from 0 to 1) are one a cell. New values are
    rounded to the scale's steps if `round`, which by default holds in `repair` alone. Accounts in `keep`
    count as not flagged, and those in `drop` as flagged.
    """
    check_mode(mode, (*MODES, WEIGH))
    to_keep, to_drop = check_lists(keep, drop)
    removed = (distrust.flagged & ~among(table.users, to_keep)) | among(table.users, to_drop)
    removed &= ~table.is_guest
    if mode == WEIGH:
        account = distrust.held_against()
        account = (
            np.where(among(table.users, to_drop), 1, account * ~among(table.users, to_keep)) * ~table.is_guest
        )
        weights, none = _weights(table, distrust, oddness, account, removed), np.zeros(0, np.intp)
        return Edits(
            oddness >= 0, table.ratings, removed & False, to_drop[:0], mode, none, none, none, weights
        )
    kept, anomalous = np.repeat(~removed, table.observed.sizes), oddness > ANOMALOUS_DEVIATION
    ratings, scale, rounding = table.ratings, table.scale, mode == "repair" if round is None else round
    planted = np.flatnonzero(anomalous)
    rows = distrust.planted.rows_at(table.observed, planted)
    planted, found = planted[rows >= 0], distrust.planted.where(rows[rows >= 0])
    # A count or a like has no wrong value, and a value that may mean "unrated" is no rating at all.
    fixed = (ratings == scale.doubtful) | (not table.has_ratings or (scale.counts and mode != "low-rank"))
    kept &= ~(anomalous & (fixed | (mode == "drop")))
    if mode != "drop":
        cells, ratings = (
            kept & ~fixed & np.isfinite(expected) & (anomalous | (mode == "low-rank")),
            ratings.copy(),
        )
        ratings[cells] = scale.new_ratings(scale.from_unit(np.clip(expected[cells], 0, 1)), rounding)
        # L leans towards the table's mean, and so may rounding. Either would leave some of the shift.
        known = cells[planted] & ~np.isnan(found.honest) & (mode == "repair")
        values, lean = scale.from_unit(found.honest[known]), (found.turn[known] - 0.5) * (scale.step or 0)
        ratings[planted[known]] = scale.new_ratings(values + lean if rounding else values, rounding)
    touched = np.flatnonzero(~kept | (ratings != table.ratings))
    return Edits(kept, ratings, removed, to_drop, mode, planted, found.campaign, touched)


def _weights(
    table: RatingTable, distrust: Distrust, oddness: Floats, account: Floats, removed: Bools
) -> tuple[Floats, Floats]:
    """`account` is each one's chance of being fake. A fake's ratings are planted, so the greater counts."""
    observed, users = table.observed, np.arange(len(table.users))
    planted, of_account = looked_up(*distrust.doubted, cell_keys(observed, users)), account[observed.user]
    # No model gives a lone anomaly's chance. It is a half at the cut-off, and rises beyond it.
    is_lone = (oddness > ANOMALOUS_DEVIATION) & (distrust.planted.rows(observed, users) < 0)
    lone = is_lone * (1 - ANOMALOUS_DEVIATION / 2 / np.maximum(oddness, ANOMALOUS_DEVIATION))
    cleared = distrust.cleared_cells(observed, users) & ~removed[observed.user]
    doubt = np.maximum(np.maximum(planted, lone), of_account) * ~cleared
    return np.round(1 - doubt.astype(np.float64), 3), np.round(1 - account, 3)


def check_mode(mode: str, modes: Sequence[str] = MODES) -> None:
    if mode not in modes:
        raise InputError(f"There is no cleaning mode {shown(mode)} here. Use one of: {', '.join(modes)}.")


def check_lists(keep: Iterable[Hashable], drop: Iterable[Hashable]) -> tuple[pd.Index, pd.Index]:
    to_keep, to_drop = _as_index(keep), _as_index(drop)
    if len(both := to_keep[among(to_keep, to_drop)]):
        raise InputError(f"Accounts are listed both to keep and to drop: {listed(both)}. List each once.")
    return to_keep, to_drop


def among(ids: pd.Index, listed_ids: pd.Index) -> Bools:
    """Which ids are listed. 12 and "12" match, since ids from a file are text; "0012" matches neither."""
    if not len(listed_ids):
        return np.zeros(len(ids), dtype=bool)
    return np.asarray(ids.astype(object).isin(listed_ids) | ids.astype(str).isin(listed_ids.astype(str)))


def _as_index(ids: Iterable[Hashable] | None) -> pd.Index:
    is_judged = isinstance(ids, Mapping) and any(
        word in ("genuine", "fake") for word in map(str, ids.values())
    )
    if is_judged or hasattr(ids, "columns"):
        raise InputError(
            "keep and drop take lists of ids, not a table. Pick the ids, or give it as decisions."
        )
    if ids is None:
        ids = ()
    elif isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        ids = [ids]
    return pd.Index(list(ids), dtype=object, tupleize_cols=False)
