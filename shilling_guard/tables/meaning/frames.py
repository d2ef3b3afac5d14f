"""Data in memory as records: frames, matrices, and Surprise's datasets and trainsets."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text, from_pandas
from shilling_guard.tables.formats.grid import HEAD_ROWS
from shilling_guard.tables.meaning.layout import no_ratings
from shilling_guard.tables.meaning.records import Coded, Records, Triples
from shilling_guard.tables.meaning.roles import find_roles
from shilling_guard.tables.meaning.times import TimeParser
from shilling_guard.tables.messages import shown
from shilling_guard.tables.names import role_of
from shilling_guard.tables.numbers import RatingParser
from shilling_guard.tables.options import ROLES, ReadOptions

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class FrameOrigin:
    data: pd.DataFrame
    roles: dict[str, int]

    def frame(self) -> pd.DataFrame:
        return self.data


def read_memory(data: Any, options: ReadOptions) -> Records:
    if scipy.sparse.issparse(data) or (isinstance(data, np.ndarray) and data.dtype.names is None):
        return _read_matrix(data, options)
    if isinstance(data, list | tuple) and options.orientation is not None:
        return _read_matrix(data, options)
    if hasattr(data, "all_ratings") and hasattr(data, "to_raw_uid"):
        return _read_frame(_trainset_frame(data), options, "the Surprise trainset")
    if hasattr(data, "raw_ratings"):
        frame = _rows_frame(data.raw_ratings)
        if "timestamp" in frame and frame["timestamp"].isna().all():
            del frame["timestamp"]
        return _read_frame(frame, options, "the Surprise dataset")
    frame = _as_pandas(data)
    return _read_matrix(frame, options) if options.orientation else _read_frame(frame, options, "the frame")


def _as_pandas(data: Any) -> pd.DataFrame:
    library = type(data).__module__.split(".")[0]
    if isinstance(data, pd.DataFrame):
        # A copy, so that what the caller does to the frame later does not reach the result.
        return data.copy(deep=not _COPIES_ON_WRITE)
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if library in ("polars", "pyarrow") and hasattr(data, "schema") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        return pa.table(data).to_pandas()
    if isinstance(data, list) and all(isinstance(row, tuple) and 2 <= len(row) <= 4 for row in data):
        return _rows_frame(data)
    try:
        if isinstance(data, dict | np.ndarray) or (isinstance(data, list) and isinstance(data[0], dict)):
            return pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"The ratings do not form a table: {error}. Give columns of one length.") from None
    raise InputError(
        f"Cannot read ratings from a {type(data).__name__}. Give a path, a pandas, Polars or Arrow frame, "
        "a Surprise dataset or trainset, or a matrix with its orientation."
    )


def _rows_frame(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    frame = pd.DataFrame(rows)
    return frame.set_axis(list(ROLES[: frame.shape[1]]), axis="columns")


def _trainset_frame(trainset: Any) -> pd.DataFrame:
    profiles = [trainset.ur.get(user, ()) for user in range(trainset.n_users)]
    pairs = np.fromiter(chain.from_iterable(chain.from_iterable(profiles)), np.float64).reshape(-1, 2)
    users = pd.Series([trainset.to_raw_uid(user) for user in range(trainset.n_users)])
    items = pd.Series([trainset.to_raw_iid(item) for item in range(trainset.n_items)])
    user = np.repeat(np.arange(len(profiles)), list(map(len, profiles)))
    return pd.DataFrame(
        {
            "user": users.array.take(user),
            "item": items.array.take(pairs[:, 0].astype(int)),
            "rating": pairs[:, 1],
        }
    )


def _read_frame(frame: pd.DataFrame, options: ReadOptions, source: str) -> Records:
    if not len(frame):
        raise no_ratings(source.capitalize())
    in_index = [name for name in frame.index.names if role_of(name) and name not in frame.columns]
    if in_index:
        frame = frame.reset_index(in_index)
    if options.columns is None and frame.shape[1] > 5 and not any(map(role_of, frame.columns[1:])):
        raise InputError(
            "The frame has no user and item columns. Name them with columns=, or if it is a matrix, give "
            'orientation="users-by-items" or "items-by-users".'
        )
    head = frame.iloc[:HEAD_ROWS]
    sample = [as_text(from_pandas(head.iloc[:, place])).to_pylist() for place in range(frame.shape[1])]
    title = source[0].upper() + source[1:]
    roles, warnings = find_roles(
        list(frame.columns), sample, options.columns, named=True, source=title, option="columns="
    )

    def where(row: int) -> str:
        return f"{title}, row {shown(frame.index[row])}"

    user, item = (_code(frame.iloc[:, roles[role]], f"{title}, {role} column") for role in ROLES[:2])
    for role, ids in (("user", user), ("item", item)):
        for row in np.flatnonzero(ids.codes < 0)[:1]:
            raise InputError(f"{where(row)}: the {role} is missing. Fill it in or remove the row.")
    ratings, times = RatingParser(options.decimal), TimeParser(options.time_format, option="time_format=")
    rating = time = None
    if "rating" in roles:
        rating = ratings.parse(from_pandas(frame.iloc[:, roles["rating"]]), where)
    if "timestamp" in roles:
        times.add(from_pandas(frame.iloc[:, roles["timestamp"]]), where)
        time = times.finish()
    columns = {role: str(frame.columns[place]) for role, place in roles.items()}
    warnings += ratings.warnings + times.warnings
    origin = FrameOrigin(frame, roles)
    return Records(
        user, item, rating, time, origin, where, source, "one rating a row", columns, warnings=warnings
    )


def _code(values: pd.Series | pd.Index, place: str) -> Coded:
    """A missing id gets the code -1."""
    try:
        codes, ids = pd.factorize(values)
    except (TypeError, pa.ArrowException) as error:
        raise InputError(f"{place}: these values cannot be ids ({error}). Use text or numbers.") from None
    if isinstance(ids, pd.CategoricalIndex):
        ids = ids.astype(ids.categories.dtype)
    ids = ids.to_flat_index().rename(None)
    try:
        order = ids.argsort()
    except TypeError:  # Ids of several types.
        order = np.argsort([repr(value) for value in ids])
    rank = np.full(len(ids) + 1, -1, dtype=np.int32)
    rank[order] = np.arange(len(ids))
    return Coded(rank[codes], ids[order])


def _read_matrix(matrix: Any, options: ReadOptions) -> Records:
    if options.orientation is None:
        raise InputError(
            'A matrix must name its orientation: give orientation="users-by-items" if each row is a user, '
            'or orientation="items-by-users" if each column is.'
        )
    rows, columns, values = _cells(matrix)
    for cell in np.flatnonzero(np.abs(values) > 1e100)[:1]:
        raise InputError(
            f"The matrix, row {rows[cell]}, column {columns[cell]}: the rating {values[cell]} is infinite or "
            "far too large. Correct it, or use NaN if there is no rating."
        )
    if not len(values):
        raise no_ratings("The matrix")
    if isinstance(matrix, pd.DataFrame):
        down, across = _code(matrix.index, "The index"), _code(matrix.columns, "The columns")
        if min(down.codes.min(), across.codes.min()) < 0:
            raise InputError("The frame's index or columns have a missing label. Give each an id.")
        down, across = down.only(rows), across.only(columns)
    else:
        down, across = (_code(pd.Index(places, dtype=np.int64), "The matrix") for places in (rows, columns))
    user, item = (down, across) if options.orientation == "users-by-items" else (across, down)
    return Records(
        user,
        item,
        values,
        None,
        Triples(user, item, values),
        lambda cell: f"The matrix, row {rows[cell]}, column {columns[cell]}",
        "the matrix",
        options.orientation,
        {},
    )


def _cells(matrix: Any) -> tuple[Ints, Ints, Floats]:
    """Stored cells of a sparse matrix, zeros too, or the cells of a full one that are not NaN or masked."""
    try:
        if isinstance(matrix, pd.DataFrame):
            matrix = matrix.to_numpy(np.float64, na_value=np.nan)
        if np.iscomplexobj(matrix) or np.ndim(matrix) != 2:
            raise ValueError("it must have two dimensions and real values")
        if scipy.sparse.issparse(matrix):
            stored = matrix.tocoo()  # Unlike CSR, this does not add up repeated cells.
            return stored.row, stored.col, stored.data.astype(np.float64)
        full = np.asarray(np.ma.filled(np.ma.asarray(matrix, dtype=np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The matrix cannot be read: {error}. Give numbers, with NaN where there is no rating."
        ) from None
    rows, columns = np.nonzero(~np.isnan(full))
    return rows, columns, full[rows, columns]
