"""Data in memory as records: frames, matrices, and Surprise's datasets and trainsets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import from_pandas, to_frame
from shilling_guard.tables.formats.query import fetch, is_database
from shilling_guard.tables.meaning.event_types import rating_cells
from shilling_guard.tables.meaning.layout import no_ratings
from shilling_guard.tables.meaning.records import Coded, Records, Triples
from shilling_guard.tables.meaning.roles import find_roles
from shilling_guard.tables.meaning.sample import SAMPLE_ROWS
from shilling_guard.tables.meaning.times import TimeParser
from shilling_guard.tables.messages import shown
from shilling_guard.tables.names import meaning_of
from shilling_guard.tables.numbers import NumberStyle, RatingParser
from shilling_guard.tables.options import ROLES, ReadOptions
from shilling_guard.tables.table import Further

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class FrameOrigin:
    data: pd.DataFrame
    roles: dict[str, int]
    style: NumberStyle
    index: pd.Index  # The caller's.
    levels: list[Any]  # Those of its levels that were made columns.
    used: list[int]  # The roles' columns, and any that says which rows are ratings.

    def frame(self) -> pd.DataFrame:
        return self.data

    def further(self) -> Further:
        def read(places: Sequence[int], rows: Ints | None) -> list[pa.Array]:
            return [from_pandas(self.data.iloc[slice(None) if rows is None else rows, at]) for at in places]

        return Further(list(self.data.columns), self.used, self.roles["item"], read)

    def as_given(self, frame: pd.DataFrame, rows: Ints) -> pd.DataFrame:
        """These rows of `frame()`, with the caller's index again."""
        rating = self.roles.get("rating", len(self.levels))
        if not self.levels or rating < len(self.levels):
            return frame
        return frame.iloc[:, len(self.levels) :].set_axis(self.index[rows])


def read_memory(data: Any, options: ReadOptions) -> Records:
    if options.query is not None or is_database(data):
        if options.orientation is not None:
            raise InputError("A query must give one rating a row. Leave out --orientation.")
        return _read_frame(to_frame(fetch(data, options.query)), options, "the query")
    if scipy.sparse.issparse(data) or (isinstance(data, np.ndarray) and data.dtype.names is None):
        return _read_matrix(data, options)
    if isinstance(data, list | tuple) and options.orientation is not None:
        return _read_matrix(data, options)
    if hasattr(data, "__array__") and not hasattr(data, "shape") and options.orientation is not None:
        return _read_matrix(np.asarray(data), options)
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
    if isinstance(data, pd.Series) and isinstance(data.index, pd.MultiIndex):
        data = data.to_frame("rating" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        # A copy, so that what the caller does to the frame later does not reach the result.
        return data.copy(deep=not _COPIES_ON_WRITE)
    if library == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if library in ("polars", "pyarrow") and hasattr(data, "schema") and hasattr(data, "to_pandas"):
        arrow = data.to_arrow() if library == "polars" else pa.table(data)
        return to_frame(arrow, data.to_pandas())
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        return to_frame(pa.table(data))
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
    index, stated = (
        frame.index,
        list(options.columns.values()) if isinstance(options.columns, Mapping) else [],
    )
    levels = [name for name in index.names if name is not None and name not in frame.columns]
    levels = [name for name in levels if meaning_of(name) or name in stated]
    frame = frame.reset_index(levels) if levels else frame
    if options.columns is None and frame.shape[1] > 5 and not any(map(meaning_of, frame.columns[1:])):
        raise InputError(
            "The frame has no user and item columns. Name them with --columns, or if it is a matrix, give "
            "--orientation users-by-items or --orientation items-by-users."
        )
    title = source[0].upper() + source[1:]

    def column_at(place: int, rows: int | None = None) -> pa.Array:
        return from_pandas(frame.iloc[:rows, place])

    def where(row: int) -> str:
        return f"{title}, row {shown(frame.index[row])}"

    sample = partial(column_at, rows=SAMPLE_ROWS)
    roles = find_roles(list(frame.columns), options.columns, lambda _: sample, named=True, source=title)
    places = roles.places
    user, item = (code_ids(frame.iloc[:, places[role]], f"{title}, {role} column") for role in ROLES[:2])
    for row in np.flatnonzero(item.codes < 0)[: frame.shape[1] == len(places)]:
        raise InputError(f"{where(row)}: the item is missing. Fill it in or remove the row.")
    ratings, times = RatingParser(options.decimal), TimeParser(options.time_format)
    rating = time = None
    if "rating" in places:
        rating = ratings.parse(rating_cells(column_at, roles), where)
    if "timestamp" in places:
        times.add(column_at(places["timestamp"]), where)
        time = times.finish()
    columns = {role: str(frame.columns[place]) for role, place in places.items()}
    warnings = roles.warnings + ratings.warnings + times.warnings
    origin = FrameOrigin(frame, places, ratings.style, index, levels, roles.used)
    return Records(
        user, item, rating, time, origin, where, source, "one rating a row", columns, roles, warnings=warnings
    )


def code_ids(values: pd.Series | pd.Index, place: str) -> Coded:
    """A missing id gets the code -1."""
    if isinstance(values.dtype, pd.ArrowDtype) and pa.types.is_dictionary(kind := values.dtype.pyarrow_dtype):
        values = pd.Series(pd.arrays.ArrowExtensionArray(from_pandas(values).cast(kind.value_type)))
    elif isinstance(values.dtype, pd.SparseDtype):
        values = pd.Series(np.asarray(values))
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
            "A matrix must name its orientation: give --orientation users-by-items if each row is a user, "
            "or --orientation items-by-users if each column is."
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
        down, across = code_ids(matrix.index, "The index"), code_ids(matrix.columns, "The columns")
        if min(down.codes.min(), across.codes.min()) < 0:
            raise InputError("The frame's index or columns have a missing label. Give each an id.")
        down, across = down.only(rows), across.only(columns)
    else:
        down, across = (
            code_ids(pd.Index(places, dtype=np.int64), "The matrix") for places in (rows, columns)
        )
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
            if any(isinstance(kind, pd.SparseDtype) for kind in matrix.dtypes):
                return _stored_cells(matrix)
            matrix = matrix.to_numpy(np.float64, na_value=np.nan)
        # scikit-learn's checks look for these words.
        if np.iscomplexobj(matrix):
            raise ValueError("Complex data not supported")
        if np.ndim(matrix) != 2:
            raise ValueError("it must have two dimensions. Reshape your data")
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


def _stored_cells(frame: pd.DataFrame) -> tuple[Ints, Ints, Floats]:
    """A sparse column's fill value, which is often 0, is no rating."""
    parts = []
    for place, (_, column) in enumerate(frame.items()):
        cells = (
            column.array
            if isinstance(column.dtype, pd.SparseDtype)
            else pd.arrays.SparseArray(column, dtype=float)
        )
        rows, values = cells.sp_index.indices, cells.sp_values.astype(np.float64)
        parts.append(
            (
                rows[~np.isnan(values)],
                np.full(np.count_nonzero(~np.isnan(values)), place),
                values[~np.isnan(values)],
            )
        )
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(rows, kind="stable")
    return rows[order], columns[order], values[order]
