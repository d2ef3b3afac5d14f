"""What to remove and what to repair, and the table and the log that follow from it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.ratings import looked_up
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.messages import listed, shown
from shilling_guard.tables.table import RatingTable
from shilling_guard.tables.writing.rewriting import Changes

MODES = ("repair", "low-rank", "drop")


@dataclass(frozen=True, eq=False)
class Edits:
    kept: Bools  # One a cell.
    ratings: Floats  # One a cell, on the caller's scale.
    removed: Bools  # One a user.
    listed: pd.Index  # The accounts that the caller listed to drop.
    mode: str
    planted: Ints  # The cells that a campaign planted in accounts that are not flagged, rising.
    planted_by: Ints


def plan_edits(
    table: RatingTable,
    distrust: Distrust,
    anomalous: Bools,
    expected: Floats,
    *,
    mode: str = "repair",
    round: bool | None = None,
    keep: Iterable[Hashable] = (),
    drop: Iterable[Hashable] = (),
) -> Edits:
    """Decide each cell's fate.

    `anomalous` and `expected` (L, from 0 to 1) are one a cell. New values are
    rounded to the scale's steps if `round`, which by default holds in `repair` alone. Accounts in `keep`
    count as not flagged, and those in `drop` as flagged.
    """
    if mode not in MODES:
        raise InputError(f"There is no cleaning mode {shown(mode)}. Use one of: {', '.join(MODES)}.")
    to_keep, to_drop = check_lists(keep, drop)
    removed = (distrust.flagged & ~among(table.users, to_keep)) | among(table.users, to_drop)
    kept = ~removed[table.observed.user]
    ratings, scale, rounding = table.ratings, table.scale, mode == "repair" if round is None else round
    planted = np.flatnonzero(anomalous)
    rows = distrust.planted.rows(table.observed.only_cells(anomalous), np.arange(len(removed)))
    planted, found = planted[rows >= 0], distrust.planted.where(rows[rows >= 0])
    # A count or a like has no wrong value, and a value that may mean "unrated" is no rating at all.
    fixed = (ratings == scale.doubtful) | (not table.has_ratings or (scale.counts and mode != "low-rank"))
    kept &= ~(anomalous & (fixed | (mode == "drop")))
    if mode != "drop":
        cells, ratings = (
            kept & ~fixed & np.isfinite(expected) & (anomalous | (mode == "low-rank")),
            ratings.copy(),
        )
        values = scale.from_unit(np.clip(expected[cells], 0, 1))
        ratings[cells] = scale.snap(values) if rounding else scale.clip(values)
        # L leans towards the table's mean, and so may rounding. Either would leave some of the shift.
        known = cells[planted] & ~np.isnan(found.honest) & (mode == "repair")
        values, lean = scale.from_unit(found.honest[known]), (found.turn[known] - 0.5) * (scale.step or 0)
        ratings[planted[known]] = scale.snap(values + lean) if rounding else scale.clip(values)
    return Edits(kept, ratings, removed, to_drop, mode, planted, found.campaign)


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


def cleaned_frame(table: RatingTable, edits: Edits) -> pd.DataFrame:
    """The input's columns, id types, index and row order. Unrated rows, which break trainers, go."""
    cells = _in_row_order(table, edits.kept)
    frame = table.origin.frame().take(table.rows[cells])
    if table.has_ratings:
        place = table.origin.roles["rating"]
        frame.isetitem(place, _like(frame.iloc[:, place], edits.ratings[cells]))
    return frame


def file_changes(table: RatingTable, edits: Edits) -> Changes:
    """The edits by row. The unrated rows of the accounts that stay are not touched."""
    cells = _in_row_order(table, edits.kept & (edits.ratings != table.ratings))
    unrated, merged = _unrated_rows_to_drop(table, edits), table.merged
    gone = table.users[edits.removed]
    # Six more digits than the scale's span needs: enough for any trainer, and short enough to read.
    digits = 6 - int(np.floor(np.log10(table.scale.high - table.scale.low or 1)))
    values = edits.ratings[cells]
    is_level = table.scale.step is not None and np.array_equal(values, table.scale.snap(values))
    return Changes(
        dropped=np.concatenate([table.rows[~edits.kept], unrated.index, merged.index]).astype(np.int64),
        departed=np.concatenate(
            [
                table.rows[edits.removed[table.observed.user]],
                unrated.index,
                merged.index[merged["user"].isin(gone)],
            ]
        ).astype(np.int64),
        rows=table.rows[cells],
        values=values if is_level else table.scale.clip(np.round(values, digits)) + 0.0,
    )


def change_log(table: RatingTable, edits: Edits, campaign: Ints) -> pd.DataFrame:
    """One row for each input row that goes or changes. `campaign` is one a user.

    The log's `line` counts from 1: the line of a file, or the row of a frame.
    """
    changes = file_changes(table, edits)
    cells = _in_row_order(table, ~edits.kept | (edits.ratings != table.ratings))
    user, kept = table.observed.user[cells], edits.kept[cells]
    reasons = ["anomalous", "low-rank", "flagged", "listed", "repeated"]
    by_account = np.where(among(table.users, edits.listed), 3, 2).astype(np.int8)
    reason = np.where(edits.removed[user], by_account[user], edits.mode == "low-rank")
    new = np.full(len(cells), np.nan)
    new[kept] = changes.values
    rated = {
        "user": table.users.take(user),
        "item": table.items.take(table.observed.item[cells]),
        "reason": pd.Categorical.from_codes(reason, reasons),
        "rating": table.ratings[cells] if table.has_ratings else np.nan,
        "new_rating": new,
        "campaign": np.where(
            edits.removed[user], campaign[user], looked_up(edits.planted, edits.planted_by, cells)
        ),
    }
    unrated = _unrated_rows_to_drop(table, edits)
    is_listed = among(pd.Index(unrated["user"]), edits.listed)
    others = [
        table.merged.assign(reason=pd.Categorical(["repeated"] * len(table.merged), reasons)),
        unrated.assign(
            reason=pd.Categorical.from_codes(2 + is_listed, reasons),
            campaign=np.r_[campaign, 0][table.users.get_indexer(unrated["user"])],
        ),
    ]
    log = pd.concat([pd.DataFrame(rated, index=table.rows[cells]), *filter(len, others)]).sort_index()
    rows = log.index.to_numpy()
    log["line"] = table.origin.lines[rows] if isinstance(table.origin, FileOrigin) else rows + 1
    log["action"] = pd.Categorical.from_codes(
        log["new_rating"].notna().astype(np.int8), ["removed", "changed"]
    )
    log["campaign"] = log["campaign"].where(log["campaign"] > 0).astype("Int64")
    return log[["line", "user", "item", "action", "reason", "rating", "new_rating", "campaign"]].reset_index(
        drop=True
    )


def _as_index(ids: Iterable[Hashable] | None) -> pd.Index:
    if ids is None:
        ids = ()
    elif isinstance(ids, str | bytes) or not isinstance(ids, Iterable):
        ids = [ids]
    return pd.Index(list(ids), dtype=object, tupleize_cols=False)


def _in_row_order(table: RatingTable, chosen: Bools) -> Ints:
    cell_of = np.full(int(table.rows.max()) + 1, -1, dtype=np.int32)
    cell_of[table.rows[chosen]] = np.flatnonzero(chosen)
    return cell_of[cell_of >= 0]


def _unrated_rows_to_drop(table: RatingTable, edits: Edits) -> pd.DataFrame:
    users = pd.Index(table.unrated["user"])
    return table.unrated[users.isin(table.users[edits.removed]) | among(users, edits.listed)]


def _like(old: pd.Series, values: Floats) -> pd.Series:
    """The values in the old column's type, if they fit it."""
    new = pd.Series(values, index=old.index)
    is_whole = np.array_equal(values, np.rint(values))
    if old.dtype.kind == "f" or (old.dtype.kind in "iub" and is_whole):
        return new.astype(old.dtype)
    return new
