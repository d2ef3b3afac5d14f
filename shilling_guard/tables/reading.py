"""Read ratings from a file, a stream or data in memory."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from shilling_guard.tables.meaning.files import read_file
from shilling_guard.tables.meaning.frames import read_memory
from shilling_guard.tables.meaning.records import Triples
from shilling_guard.tables.meaning.settling import Settled, settle
from shilling_guard.tables.options import Columns, ReadOptions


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
) -> pd.DataFrame:
    """Read a table as the columns user, item, rating and, if it has times, timestamp in Unix seconds.

    Ids from a file are text, exactly as written. Unrated rows are left out, and of a repeated pair only
    the latest rating stays. If the table has no rating column, every rating is 1. A guess that could be
    wrong gives a warning that names the option below which settles it.

    Args:
        source: A path, "-" for standard input, an open file, or anything else that `detect` takes.
        columns: Roles to column names, as in `{"user": "uid", "timestamp": None}`, or the roles in
            the order of the columns, as in `["item", "user", None, "rating"]`.
        orientation: For a matrix or a wide sheet, "users-by-items" or "items-by-users".
        scale: `(low, high)` or `(low, high, step)`. A rating outside it is refused.
        unrated: The numbers that mean "not rated". An empty list says that none does.
        time_format: "s", "ms", "us", "ns", "excel", "day-first", "month-first", or a strftime pattern.
        decimal: The decimal mark, "." or ",".
        separator: The text between fields. A space means any run of spaces and tabs.
        encoding: The text encoding, such as "cp1251".
        header: Whether the table's first row names its columns.
        skip_lines: How many lines at the top to pass over.
        sheet: The sheet of a workbook.
        member: The file in a zip archive.

    Raises:
        InputError: With the place, the value and the remedy.
    """
    options = ReadOptions(
        columns, orientation, scale, unrated, time_format, decimal,
        separator, encoding, header, skip_lines, sheet, member,
    )  # fmt: skip
    settled = read_settled(source, options)
    for warning in settled.reading.warnings:
        warnings.warn(warning, stacklevel=2)
    return Triples(settled.user, settled.item, settled.rating, settled.time).frame()


def read_settled(data: Any, options: ReadOptions) -> Settled:
    is_file = isinstance(data, str | os.PathLike) or hasattr(type(data), "read")
    return settle(read_file(data, options) if is_file else read_memory(data, options), options)
