"""Rows of the same user and item."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.meaning.records import Coded, Records, Roles
from shilling_guard.tables.messages import shown

# Of the rows, that may be replaced by a later rating before the reading is doubted.
_MOST_MERGED, _MOST_MERGED_BY_GUESS, _HANDFUL = 0.5, 0.2, 8


class Repeats(NamedTuple):
    """The rows for whose pair there is a later one: later in time, or else further down."""

    rows: Ints  # rising
    latest: Ints  # the row of the same pair that is the latest


class Merging(NamedTuple):
    rows: int  # for whose pair there is a later one
    differing: int  # from that one, in value or time


def find_repeats(user: Coded, item: Coded, time: Floats | None, kept: Bools) -> Repeats:
    def pairs() -> Ints:
        keys = user.codes.astype(np.int64)
        keys *= len(item.ids)
        keys += item.codes
        return keys

    keys = pairs() if kept.all() else pairs()[kept]
    keys.sort()
    repeated = keys[1:][keys[1:] == keys[:-1]]
    if not len(repeated):
        return Repeats(repeated, repeated)
    keys = pairs()
    rows = np.flatnonzero(pd.Series(keys, copy=False).isin(repeated).to_numpy() & kept)
    times = np.zeros(len(rows)) if time is None else np.nan_to_num(time[rows], nan=-np.inf)
    rows = rows[np.lexsort((times, keys[rows]))]
    latest = rows[np.searchsorted(keys[rows], keys[rows], "right") - 1]
    order = np.argsort(rows)
    order = order[rows[order] != latest[order]]
    return Repeats(rows[order], latest[order])


def count_merging(records: Records, rating: Floats, repeats: Repeats) -> Merging:
    differs = rating[repeats.rows] != rating[repeats.latest]
    if records.time is not None:
        differs |= np.abs(records.time[repeats.rows] - records.time[repeats.latest]) > 0
    return Merging(len(differs), int(differs.sum()))


def check_merging(source: str, columns: dict[str, str], roles: Roles, merging: Merging, n_rated: int) -> None:
    """People seldom rate an item again, so many such rows mean that the ids are not what they seem."""
    # Rows that only came twice, as from two exports of one table, show nothing wrong.
    count = merging.rows if merging.differing > merging.rows / 4 else merging.differing
    if not roles.in_parts and count > max(
        (_MOST_MERGED_BY_GUESS if roles.guessed else _MOST_MERGED) * n_rated, _HANDFUL
    ):
        user, item = (shown(columns.get(role, role)) for role in ("user", "item"))
        raise InputError(
            f"{source}: with {user} as the user and {item} as the item, {merging.rows:,} of {n_rated:,} rows "
            "would be replaced by a later rating of the same pair. If those are the wrong columns, name the "
            "right ones with --columns. If not, give --repeats keep or --repeats latest."
        )
