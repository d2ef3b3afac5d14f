"""From an input's rows to its ratings: set aside the unrated, merge repeats and find the scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.meaning.kind import are_counts, with_kind
from shilling_guard.tables.meaning.layout import no_ratings
from shilling_guard.tables.meaning.records import Coded, Records
from shilling_guard.tables.meaning.unrated import far_marker, near_marker, stray_extreme
from shilling_guard.tables.messages import counted
from shilling_guard.tables.options import ReadOptions
from shilling_guard.tables.scale import Scale, find_scale
from shilling_guard.tables.table import Origin, Reading


@dataclass
class Settled:
    """One rating for each pair, in the input's order."""

    user: Coded
    item: Coded
    rating: Floats
    time: Floats | None
    rows: Ints | None  # None if they are all of the input's rows.
    scale: Scale
    has_ratings: bool
    reading: Reading
    origin: Origin
    unrated: pd.DataFrame
    merged: pd.DataFrame


def settle(records: Records, options: ReadOptions) -> Settled:
    has_ratings = records.rating is not None
    rating = np.ones(len(records.user.codes)) if records.rating is None else records.rating
    warnings = list(records.warnings)
    kept = ~np.isnan(rating)
    if has_ratings:
        tally = pd.Series(rating, copy=False).value_counts(sort=False).sort_index()
        kept &= ~np.isin(rating, _markers(records, rating, tally, options, warnings))
        _check_scale(records, rating, kept, options.known_scale())
    if not kept.any():
        raise no_ratings(records.source)

    unrated = np.flatnonzero(~kept)
    merged = _superseded(records, kept)
    kept[merged] = False
    rows = None if kept.all() else np.flatnonzero(kept).astype(np.int32)
    chosen = slice(None) if rows is None else rows
    user, item, values = records.user.only(chosen), records.item.only(chosen), rating[chosen]
    time = None if records.time is None else records.time[chosen]
    scale = find_scale(values, options.known_scale() if has_ratings else None)
    if has_ratings:
        scale = with_kind(scale, tally, records.columns.get("rating", ""), options)

    skipped = {
        cause: count for cause, count in (records.skipped | {"unrated": len(unrated)}).items() if count
    }
    reading = Reading(
        records.source,
        records.layout,
        records.columns,
        scale if has_ratings else None,
        len(values),
        len(user.ids),
        len(item.ids),
        len(merged),
        skipped,
        tuple(warnings),
    )
    return Settled(
        user,
        item,
        values,
        None if time is None or np.isnan(time).all() else time,
        rows,
        scale,
        has_ratings,
        reading,
        records.origin,
        _pairs(records, unrated),
        _pairs(records, merged).assign(rating=rating[merged] if has_ratings else np.nan),
    )


def _pairs(records: Records, rows: Ints) -> pd.DataFrame:
    return pd.DataFrame({"user": records.user.values(rows), "item": records.item.values(rows)}, index=rows)


def _markers(
    records: Records, rating: Floats, tally: pd.Series, options: ReadOptions, warnings: list[str]
) -> list[float]:
    """The numbers that mean "not rated". Only a file's are guessed: data in memory is taken as it is."""
    stated, scale = options.unrated_values(), options.known_scale()
    tally = tally[~tally.index.isin(stated or [])]
    levels, counts = tally.index.to_numpy(), tally.to_numpy()
    if not len(levels) or (scale.counts if scale else are_counts(tally, records.columns.get("rating", ""))):
        return stated or []

    def place(value: float) -> str:
        return f"{records.where(int(np.argmax(rating == value)))}: the rating {value:g}"

    far = 0.0 if records.zero_is_unrated and levels[0] == 0 else far_marker(levels)
    doubt = near_marker(levels, counts) if far is None else far
    if stated is None and doubt is not None and not (scale and scale.low <= doubt <= scale.high):
        times = counted(int(tally[doubt]), "row")
        if far is not None and records.is_file:
            warnings.append(
                f"{place(far)} was read as 'not rated' ({times}). If it is a rating, give --unrated none."
            )
            return [far]
        yes, no = ("--unrated ", "--unrated none") if records.is_file else ("unrated=", "unrated=[]")
        warnings.append(
            f"{place(doubt)} was read as a rating ({times}), but may mean 'not rated'. "
            f"Settle it with {yes}{doubt:g} or {no}."
        )
    elif scale is None and (stray := stray_extreme(levels, counts)) is not None:
        warnings.append(
            f"{place(stray)} lies far from the rest and stretches the scale. If it is a slip, correct it; "
            f"if not, state the scale with {'--scale' if records.is_file else 'scale='}."
        )
    return stated or []


def _check_scale(records: Records, rating: Floats, kept: Bools, scale: Scale | None) -> None:
    if scale is None or scale.counts:  # A new count may well pass the old ones.
        return
    slack = 1e-6 * (scale.high - scale.low)
    for row in np.flatnonzero(kept & ((rating < scale.low - slack) | (rating > scale.high + slack)))[:1]:
        option = "--unrated " if records.is_file else "unrated="
        raise InputError(
            f"{records.where(int(row))}: the rating {rating[row]:g} is outside the scale of {scale.low:g} to "
            f"{scale.high:g}. Correct it, widen the scale, "
            f"or give {option}{rating[row]:g} if it means 'not rated'."
        )


def _superseded(records: Records, kept: Bools) -> Ints:
    """The rows for whose pair there is a later rating: later in time, or else further down."""

    def pairs() -> Ints:
        keys = records.user.codes.astype(np.int64)
        keys *= len(records.item.ids)
        keys += records.item.codes
        return keys

    keys = pairs() if kept.all() else pairs()[kept]
    keys.sort()
    repeated = keys[1:][keys[1:] == keys[:-1]]
    if not len(repeated):
        return np.zeros(0, dtype=np.int64)
    keys = pairs()
    rows = np.flatnonzero(pd.Series(keys, copy=False).isin(repeated).to_numpy() & kept)
    times = np.zeros(len(rows)) if records.time is None else np.nan_to_num(records.time[rows], nan=-np.inf)
    rows = rows[np.lexsort((times, keys[rows]))]
    return np.sort(rows[:-1][keys[rows[:-1]] == keys[rows[1:]]])
