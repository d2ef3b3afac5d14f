"""From an input's rows to its ratings: set aside gaps and strays, tell guests and repeats, find the scale."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.meaning.guests import Guests, no_guests, rounding_warnings, separate_guests
from shilling_guard.tables.meaning.kind import are_counts, kind_of, with_kind
from shilling_guard.tables.meaning.layout import no_ratings
from shilling_guard.tables.meaning.records import Coded, Records, Roles, Triples
from shilling_guard.tables.meaning.repeats import Merging, check_merging, count_merging, find_repeats
from shilling_guard.tables.meaning.sightings import sight
from shilling_guard.tables.meaning.strays import NO_STRAYS, Strays, find_strays
from shilling_guard.tables.meaning.unrated import far_marker, near_marker
from shilling_guard.tables.messages import counted, listed
from shilling_guard.tables.options import ReadOptions
from shilling_guard.tables.scale import Scale, find_scale
from shilling_guard.tables.table import Origin, Reading

_FEW = 20  # ratings, which may all be the same by chance


@dataclass
class Settled:
    """One rating for each pair, in the input's order. `RatingTable` explains the rest."""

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
    repeated: pd.DataFrame
    guests: pd.Series
    is_log: bool
    merging: Merging
    strays: Triples  # The rows of `unrated` that hold a rating.


def settle(
    records: Records, options: ReadOptions, counts: bool | None = None, strays: Strays | None = None
) -> Settled:
    """`counts` and `strays` are given where they are settled already, as for a part of a table."""
    has_ratings = records.rating is not None
    written = np.ones(len(records.user.codes)) if records.rating is None else records.rating
    warnings, name = list(records.warnings), records.columns.get("rating", "")
    has_item = records.item.codes >= 0
    kept = ~np.isnan(written) & has_item
    tally = pd.Series(written[kept], copy=False).value_counts(sort=False).sort_index()
    is_stray = np.zeros(len(kept), bool)
    if has_ratings:
        markers, strays = _odd_values(records, written, tally, options, strays, warnings)
        kept &= ~np.isin(written, markers)
        is_stray = kept & strays.among(written)
        kept &= ~is_stray
        tally = tally[~strays.among(tally.index.to_numpy())]
        _check_scale(records, written, kept, options.known_scale())
    if not kept.any():
        raise no_ratings(records.source)
    scale = find_scale(
        written[kept] if not kept.all() else written, options.known_scale() if has_ratings else None
    )
    scale = with_kind(scale, tally, name, options) if has_ratings else scale
    scale = scale if counts is None else replace(scale, counts=counts)
    kind = kind_of(scale, has_ratings)
    if has_ratings and kind == "events" and records.is_file and (scale.low == 1 or kept.sum() > _FEW):
        warnings.append(
            f"{records.source}: every rating is {scale.low:g}, so the values carry no information. "
            "Each row counts as a like."
        )
    guests = _guests(records, warnings)

    unrated, repeats = np.flatnonzero(~kept), find_repeats(guests.user, records.item, records.time, kept)
    merging = count_merging(records, written, repeats)
    way = options.repeats or default_repeats(kind, records.roles)
    if way == "latest" and options.repeats is None:
        check_merging(records.source, records.columns, records.roles, merging, int(kept.sum()))
    kept[repeats.rows] = False
    rating = written
    if len(repeats.rows) and (way == "sum" or (way == "keep" and scale.counts)):
        rating = written + np.bincount(repeats.latest, written[repeats.rows], len(written))
        if has_ratings and not isinstance(options.scale, Scale):  # A guard's scale stays as it was fitted.
            scale = replace(find_scale(rating[kept]), counts=bool(rating[kept].min() >= 0))
    elif len(repeats.rows) and has_ratings:
        own = find_scale(rating[kept], options.known_scale())
        scale = replace(own, counts=scale.counts, doubtful=scale.doubtful)
    stray_rows = np.flatnonzero(is_stray)
    warnings += sight(written, stray_rows, records.where).warnings(scale, is_guards=options.scale is not None)
    rows = None if kept.all() else np.flatnonzero(kept).astype(np.int32)
    chosen = slice(None) if rows is None else rows
    user, item = guests.user.only(chosen), records.item.only(chosen)
    time = None if records.time is None else records.time[chosen]

    n_guests = int(user.ids.isin(guests.written.index).sum()) if len(guests.written) else 0
    skipped = records.skipped | {
        "unrated": int(has_item[unrated].sum()) - len(stray_rows),
        "stray": len(stray_rows),
        "itemless": int((~has_item).sum()),
    }
    reading = Reading(
        records.source,
        records.layout,
        records.columns,
        scale if has_ratings else None,
        len(user.codes) + len(repeats.rows) * (way == "keep"),
        len(user.ids) - n_guests,
        len(item.ids),
        len(repeats.rows) * (way != "keep"),
        {cause: count for cause, count in skipped.items() if count},
        tuple(warnings),
        kind_of(scale, has_ratings),
        n_guests,
        way,
        repeats_stated=options.repeats is not None,
    )
    in_pairs = np.r_[repeats.rows, np.unique(repeats.latest)]
    repeated = pd.DataFrame(
        {
            "latest": np.r_[repeats.latest, in_pairs[len(repeats.rows) :]],
            "rating": written[in_pairs],
            "time": np.nan if records.time is None else records.time[in_pairs],
        },
        index=in_pairs,
    )
    items = records.item.ids.to_numpy(object) if len(unrated) else np.zeros(0, object)
    return Settled(
        user,
        item,
        rating[chosen],
        None if time is None or np.isnan(time).all() else time,
        rows,
        scale,
        has_ratings,
        reading,
        records.origin,
        pd.DataFrame(
            {
                "user": guests.user.values(unrated),
                "item": np.r_[items, [None]][records.item.codes[unrated]],
                "rating": np.where(is_stray[unrated], written[unrated], np.nan),
            },
            index=unrated,
        ),
        repeated.sort_index(),
        guests.written,
        records.roles.is_log,
        merging,
        Triples(
            guests.user.only(stray_rows),
            records.item.only(stray_rows),
            written[stray_rows],
            None if records.time is None else records.time[stray_rows],
        ),
    )


def default_repeats(kind: str, roles: Roles) -> str:
    """A rating gives way to a later one only if the same account plainly rated the item again."""
    rated_again = kind in ("ratings", "thumbs") and not roles.display_names
    return "latest" if rated_again and not roles.is_log else "keep"


def _guests(records: Records, warnings: list[str]) -> Guests:
    if not records.columns:  # A matrix has an account in each place.
        return no_guests(records.user)
    guests = separate_guests(records.user, records.item, *records.among)
    for ids in (records.user.ids, records.item.ids):
        warnings += [] if ids.dtype.kind in "iu" else rounding_warnings(records.source, ids)
    if guests.doubted:
        warnings.append(
            f"{records.source}: the rows of {listed(guests.doubted, most=5)} look like many people's, so "
            "they count as guests'. If they are one account's, give it another id."
        )
    return guests


def _odd_values(
    records: Records,
    rating: Floats,
    tally: pd.Series,
    options: ReadOptions,
    strays: Strays | None,
    warnings: list[str],
) -> tuple[list[float], Strays]:
    """The numbers that mean "not rated", which are guessed only of a file, and the strays among the rest."""
    stated, scale, name = options.unrated_values(), options.known_scale(), records.columns.get("rating", "")
    markers, tally = stated or [], tally[~tally.index.isin(stated or [])]
    if tally.empty or (scale.counts if scale else are_counts(tally, name)):
        return markers, strays or NO_STRAYS

    def far_in(levels: Floats) -> float | None:
        return 0.0 if records.zero_is_unrated and levels[0] == 0 else far_marker(levels)

    def is_open(value: float) -> bool:
        return stated is None and not (scale and scale.low <= value <= scale.high)

    def warn(value: float, reading: str, remedy: str) -> None:
        place, rows = records.where(int(np.argmax(rating == value))), counted(int(tally[value]), "row")
        warnings.append(f"{place}: the rating {value:g} was read as {reading} ({rows}){remedy}.")

    if records.is_file and (far := far_in(tally.index.to_numpy())) is not None and is_open(far):
        warn(far, "'not rated'", ". If it is a rating, give --unrated none")
        return [far], strays or find_strays(tally.drop(far), name, options)
    strays = strays or find_strays(tally, name, options)
    rest = tally[~strays.among(tally.index.to_numpy())]
    if len(levels := rest.index.to_numpy()):
        doubt = near_marker(levels, rest.to_numpy()) if (far := far_in(levels)) is None else far
        if doubt is not None and is_open(doubt):
            remedy = f"Settle it with --unrated {doubt:g} or --unrated none"
            warn(doubt, "a rating", f", but may mean 'not rated'. {remedy}")
    return markers, strays


def _check_scale(records: Records, rating: Floats, kept: Bools, scale: Scale | None) -> None:
    if scale is None or scale.counts:  # A new count may well pass the old ones.
        return
    lowest, highest = scale.bounds
    for row in np.flatnonzero(kept & ((rating < lowest) | (rating > highest)))[:1]:
        raise InputError(
            f"{records.where(int(row))}: the rating {rating[row]:g} is outside the scale of {scale.low:g} to "
            f"{scale.high:g}. Correct it, widen the scale (a guard keeps the one that it was fitted with), "
            f"or give --unrated {rating[row]:g} if it means 'not rated'."
        )
