"""Read ratings from a file, a stream or data in memory."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.tables.formats.query import is_database
from shilling_guard.tables.meaning.files import read_file
from shilling_guard.tables.meaning.frames import read_memory
from shilling_guard.tables.meaning.records import Triples
from shilling_guard.tables.meaning.settling import Settled, settle
from shilling_guard.tables.meaning.strays import NO_STRAYS, Strays
from shilling_guard.tables.options import Columns, ReadOptions
from shilling_guard.tables.remedies import READ_RATINGS, Caller, speaking_to
from shilling_guard.tables.table import as_written

_SETTLED = "shilling_guard"  # In a frame's `attrs`: what its reading settled, so that it is not asked again.


def read_ratings(
    source: Any,
    *,
    columns: Columns | None = None,
    orientation: str | None = None,
    scale: tuple[float, ...] | None = None,
    unrated: float | Sequence[float] | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int | None = None,
    sheet: str | None = None,
    member: str | None = None,
    repeats: str | None = None,
    query: Any = None,
) -> pd.DataFrame:
    """Read a table as the columns user, item, rating and, if it has times, timestamp in Unix seconds.

    Ids from a file are text, exactly as written. Unrated rows are left out. Stray values stay.
    If the table has no rating column, every rating is 1. A guess that could be
    wrong gives a warning that names the option below which settles it.

    Args:
        source: A path, "-" for standard input, an open file, or anything else that `detect` takes.
        columns: Roles to column names, as in `{"user": "uid", "timestamp": None}`, or the roles in
            the order of the columns, as in `["item", "user", None, "rating"]`.
        orientation: For a matrix or a wide sheet, "users-by-items" or "items-by-users".
        scale: `(low, high)` or `(low, high, step)`. A rating outside it is refused.
        unrated: The numbers that mean "not rated". An empty list says that none does.
        time_format: "s", "ms", "us", "ns", "excel", "julian", "day-first", "month-first", or a strftime
            pattern.
        decimal: The decimal mark, "." or ",".
        separator: The text between fields. A space means any run of spaces and tabs.
        encoding: The text encoding, such as "cp1251".
        header: Whether the table's first row names its columns.
        skip_lines: How many lines at the top to pass over.
        sheet: The sheet of a workbook.
        member: The file in an archive, the table in a database, or the key of a JSON document's records.
        repeats: For rows of one user and item: "latest", "sum" or "keep". By default ratings take the latest,
            and counts and events are kept.
        query: A SELECT, for a `source` that is a SQLAlchemy URL, engine or connection.

    Raises:
        InputError: With the place, the value and the remedy.
    """
    with speaking_to(READ_RATINGS):
        options = ReadOptions(
            columns, orientation, scale, unrated, time_format, decimal,
            separator, encoding, header, skip_lines, sheet, member, repeats, query,
        )  # fmt: skip
    settled = read_settled(source, options, READ_RATINGS)
    for warning in settled.reading.warnings:
        warnings.warn(warning, stacklevel=2)
    frame = _plain_frame(settled)
    stated = {
        "unrated": None if unrated is None else [],
        "time_format": time_format and "s",
        "scale": None if scale is None or repeats == "sum" else [float(end) for end in scale],
        "repeats": "keep" if settled.reading.repeats == "keep" and len(settled.repeated) else None,
    }
    settled_options = {name: value for name, value in stated.items() if value is not None}
    if settled_options or settled.scale.counts:  # The column's name may be all that showed them to be counts.
        note = {"options": settled_options, "range": _range_of(frame), "counts": settled.scale.counts}
        frame.attrs[_SETTLED] = note
    return frame


def read_settled(
    data: Any, options: ReadOptions, caller: Caller | None = None, strays: Strays | None = None
) -> Settled:
    """Messages name their remedies as `caller` takes them, or else as flags."""
    note = (
        data.attrs.get(_SETTLED) if isinstance(data, pd.DataFrame) and options.orientation is None else None
    )
    if note and note["range"] == _range_of(data):  # The note outlives a change of the ratings' unit.
        carried, strays = note["options"], NO_STRAYS if note.get("counts") else strays
        options = replace(
            options, **{name: carried[name] for name in carried if getattr(options, name) is None}
        )
    is_file = isinstance(data, str | os.PathLike) or hasattr(type(data), "read")
    is_file &= options.query is None and not is_database(data)
    with speaking_to(caller):
        settled = settle((read_file if is_file else read_memory)(data, options), options, strays=strays)
    if caller is not None:
        settled.reading = replace(
            settled.reading, warnings=tuple(map(caller.reworded, settled.reading.warnings))
        )
    return settled


def _range_of(frame: pd.DataFrame) -> list[float]:
    ratings = frame.get("rating")
    return (
        [float(ratings.min()), float(ratings.max())] if getattr(ratings, "dtype", None) == np.float64 else []
    )


def _plain_frame(settled: Settled) -> pd.DataFrame:
    user, item, rating, time = settled.user, settled.item, settled.rating, settled.time
    rows = settled.rows
    if settled.reading.repeats == "keep" and len(repeated := settled.repeated):
        assert settled.rows is not None
        rows = np.union1d(settled.rows, repeated.index)
        own, latest = np.searchsorted(rows, repeated.index), rows.copy()
        latest[own] = repeated["latest"]
        pairs = np.searchsorted(settled.rows, latest)
        user, item, rating, time = (
            user.only(pairs),
            item.only(pairs),
            rating[pairs],
            None if time is None else time[pairs],
        )
        rating[own] = repeated["rating"]
        if time is not None:
            time[own] = repeated["time"]

    def written(part: Triples) -> pd.DataFrame:
        return replace(part, user=part.user._replace(ids=as_written(part.user.ids, settled.guests))).frame()

    frame = written(Triples(user, item, rating, time))
    if rows is None or not len(settled.strays.rating):
        return frame
    order = np.argsort(np.r_[rows, settled.unrated["rating"].dropna().index])
    return pd.concat([frame, written(settled.strays)[frame.columns]]).iloc[order].reset_index(drop=True)
