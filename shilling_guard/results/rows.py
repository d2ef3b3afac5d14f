"""Edits row by row, and the frame, the file's changes and the log that follow from them.

A row goes or changes only with its cell, or because a later row of its pair replaces it.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.ratings import looked_up
from shilling_guard.results.cleaning import Edits, among
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.meaning.frames import FrameOrigin
from shilling_guard.tables.numbers import NumberStyle
from shilling_guard.tables.table import RatingTable, as_written
from shilling_guard.tables.writing.rewriting import WEIGHT, Changes, check_weighable

_REASONS = ["anomalous", "low-rank", "flagged", "listed", "repeated"]


class RowEdits(NamedTuple):
    """Entries for rows that hold a rating, in the input's order."""

    rows: Ints
    cell: Ints
    old: Floats
    new: Floats
    kept: Bools
    merged: Bools  # whether it goes or changes as one of a repeated pair

    @property
    def changed(self) -> Bools:
        return self.kept & (self.new != self.old)


def row_edits(table: RatingTable, edits: Edits, *, every: bool = False) -> RowEdits:
    """Unless `every`, only for the rows that go, change or repeat a pair: few, in a large table."""
    repeated = table.repeated
    cell_of = np.full(
        int(table.rows.max(initial=repeated.index.max() if len(repeated) else 0)) + 1, -1, np.int32
    )
    wanted = np.full(len(table.rows), every)
    wanted[edits.touched] = True
    if len(repeated):
        wanted |= np.isin(table.rows, repeated["latest"])
    cell_of[table.rows[wanted]] = np.flatnonzero(wanted)
    cell_of[repeated.index] = cell_of[repeated["latest"]]
    rows = np.flatnonzero(cell_of >= 0).astype(np.int32)
    cell = cell_of[rows]
    old, new, kept, merged = (
        table.ratings[cell],
        edits.ratings[cell],
        edits.kept[cell],
        np.zeros(len(rows), bool),
    )
    at, own, way = np.searchsorted(rows, repeated.index), repeated["rating"].to_numpy(), table.reading.repeats
    if way == "keep" or not table.reading.repeats_stated:
        # The cell of counts holds their sum, which is no one row's.
        new[at] = np.where((new[at] == old[at]) | table.scale.counts, own, new[at])
    elif table.has_ratings or way == "latest":
        earlier = repeated.index != repeated["latest"]
        merged[at] = earlier | (own != old[at])
        kept[at[earlier]] = False
    else:  # Likes have no column to hold a sum.
        new[at] = own
    old[at] = own
    return RowEdits(rows, cell, old, new, kept, merged)


def row_weights(table: RatingTable, edits: Edits) -> Floats:
    """One for each row of the input. A row with no rating has its account's."""
    assert edits.weights is not None
    (by_cell, by_user), by_row = edits.weights, row_edits(table, edits, every=True)
    weights = np.empty(len(by_row.rows) + len(table.unrated))
    weights[by_row.rows] = by_cell[by_row.cell]
    weights[table.unrated.index] = np.r_[by_user, 1][table.users.get_indexer(table.unrated["user"])]
    return weights


def kept_unrated(table: RatingTable, edits: Edits) -> Ints:
    """The rows with no rating, a stray one or no item, that stay."""
    return table.unrated.index[~_unrated_that_go(table, edits)].to_numpy()


def cleaned_frame(table: RatingTable, edits: Edits, keep_unrated: bool | None = None) -> pd.DataFrame:
    """The input's columns, id types, index and row order."""
    origin, by_row = table.origin, row_edits(table, edits, every=True)
    rated = by_row.rows[by_row.kept]
    rows = np.union1d(rated, others) if len(others := unrated_in_frame(table, edits, keep_unrated)) else rated
    frame = origin.frame().take(rows)
    if edits.weights is not None:
        check_weighable(frame.columns)
        frame[WEIGHT] = row_weights(table, edits)[rows]
    if table.has_ratings and (edits.weights is None or by_row.changed.any()):
        place, style = (
            origin.roles["rating"],
            origin.style if isinstance(origin, FrameOrigin) else NumberStyle(),
        )
        column, changed = frame.iloc[:, place], by_row.changed
        if column.dtype.kind in "fiub" or not (style.spelt or len(others)):
            values = column.to_numpy(np.float64, True, np.nan) if len(others) else np.empty(len(rows))
            values[np.searchsorted(rows, rated) if len(others) else slice(None)] = by_row.new[by_row.kept]
            frame.isetitem(place, _like(column, values))
        elif changed.any():
            texts = column.to_numpy(object, True)
            texts[np.searchsorted(rows, by_row.rows[changed])] = style.spell(by_row.new[changed]).to_pylist()
            kind = "category" if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
            frame.isetitem(place, pd.Series(texts, column.index).astype(kind))
    return origin.as_given(frame, rows) if isinstance(origin, FrameOrigin) else frame


def unrated_in_frame(table: RatingTable, edits: Edits, keep_unrated: bool | None) -> Ints:
    """A gap among ratings would spoil a trainer. Strays, a log's clicks and itemless rows are no gaps."""
    rows = kept_unrated(table, edits)
    if keep_unrated or (keep_unrated is None and (table.is_log or edits.weights is not None)):
        return rows
    others = table.unrated.loc[rows]
    return rows[(others["rating"].notna() | (others["item"].isna() & (keep_unrated is None))).to_numpy()]


def file_changes(table: RatingTable, edits: Edits) -> Changes:
    by_row, unrated = row_edits(table, edits), table.unrated.index[_unrated_that_go(table, edits)]
    departed = edits.removed[table.observed.owners(by_row.cell)]
    return Changes(
        dropped=np.r_[by_row.rows[~by_row.kept], unrated].astype(np.int64),
        departed=np.r_[by_row.rows[departed], unrated].astype(np.int64),
        rows=by_row.rows[by_row.changed],
        values=_as_printed(table, by_row.new[by_row.changed]),
        weights=None if edits.weights is None else row_weights(table, edits),
    )


def change_log(table: RatingTable, edits: Edits, campaign: Ints) -> pd.DataFrame:
    """One row for each input row that goes or changes. `campaign` is one a user.

    The log's `line` counts from 1: the line of a file, or the row of a frame.
    """
    by_row = row_edits(table, edits)
    fields: list[Any] = [field[~by_row.kept | by_row.changed] for field in by_row]
    rows, cells, old, new, kept, merged = fields
    user, new[kept] = table.observed.owners(cells), _as_printed(table, new[kept])
    by_account = np.where(among(table.users.take(user), edits.listed), 3, 2)
    reason = np.select([merged, edits.removed[user]], [4, by_account], edits.mode == "low-rank")
    planted_by = looked_up(edits.planted, edits.planted_by, cells)
    rated = {
        "user": as_written(table.users.take(user), table.guests),
        "item": table.items.take(table.observed.item[cells]),
        "reason": pd.Categorical.from_codes(reason, _REASONS),
        "rating": old if table.has_ratings else np.nan,
        "new_rating": np.where(kept, new, np.nan),
        "campaign": np.where(edits.removed[user], campaign[user], planted_by) * ~merged,
    }
    unrated = table.unrated[_unrated_that_go(table, edits)]
    unrated = unrated.assign(
        reason=pd.Categorical.from_codes(2 + among(pd.Index(unrated["user"]), edits.listed), _REASONS),
        campaign=np.r_[campaign, 0][table.users.get_indexer(unrated["user"])],
    )
    log = pd.concat([pd.DataFrame(rated, index=rows), *filter(len, [unrated])]).sort_index()
    rows = log.index.to_numpy()
    log["line"] = table.origin.lines_of(rows) if isinstance(table.origin, FileOrigin) else rows + 1
    log["action"] = pd.Categorical.from_codes(
        log["new_rating"].notna().astype(np.int8), ["removed", "changed"]
    )
    log["campaign"] = log["campaign"].where(log["campaign"] > 0).astype("Int64")
    columns = ["line", "user", "item", "action", "reason", "rating", "new_rating", "campaign"]
    return log[columns].reset_index(drop=True)


def _as_printed(table: RatingTable, values: Floats) -> Floats:
    """Six more digits than the scale's span needs: enough for any trainer, and short enough to read."""
    scale = table.scale
    if scale.step is not None and np.array_equal(values, scale.snap(values)):
        return values
    return scale.clip(np.round(values, 6 - int(np.floor(np.log10(scale.high - scale.low or 1))))) + 0.0


def _unrated_that_go(table: RatingTable, edits: Edits) -> Bools:
    users = pd.Index(table.unrated["user"])
    listed = among(users, edits.listed) & ~users.isin(table.guests.index)
    return users.isin(table.users[edits.removed]) | listed


def _like(old: pd.Series, values: Floats) -> pd.Series:
    """The values in the old column's type, if they fit it."""
    new = pd.Series(values, index=old.index)
    is_whole = np.array_equal(values, np.rint(values), equal_nan=True)
    if old.dtype.kind == "f" or (old.dtype.kind in "iub" and is_whole):
        return new.astype(old.dtype)
    return new
