"""One contract for every kind of input."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

from shilling_guard import InputError
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.scale import Scale, find_scale

TRIPLES = [(0, 0, 4.0), (0, 2, 0.0), (1, 0, 5.0), (3, 1, 1.0), (3, 2, 2.0)]
FRAME = pd.DataFrame(TRIPLES, columns=["user", "item", "rating"])


def full():
    matrix = np.full((4, 3), np.nan)
    matrix[FRAME.user, FRAME.item] = FRAME.rating
    return matrix


def sparse(kind):
    return kind((FRAME.rating, (FRAME.user, FRAME.item)))


def dataset():
    surprise = pytest.importorskip("surprise")
    return surprise.Dataset.load_from_df(FRAME, surprise.Reader(rating_scale=(0, 5)))


BY_USER, BY_ITEM = {"orientation": "users-by-items"}, {"orientation": "items-by-users"}
INPUTS = {
    "pandas": (FRAME.copy, {}),
    "other names": (
        lambda: FRAME.set_axis(["a", "b", "c"], axis=1)[["c", "b", "a"]],
        {"columns": {"user": "a", "item": "b", "rating": "c"}},
    ),
    "no names": (lambda: pd.DataFrame(TRIPLES), {}),
    "categories": (lambda: FRAME.astype("category"), {}),
    "nullable": (lambda: FRAME.convert_dtypes(), {}),
    "arrow types": (lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"), {}),
    "ids in the index": (lambda: FRAME.set_index(["user", "item"]), {}),
    "polars": (lambda: pytest.importorskip("polars").from_pandas(FRAME), {}),
    "lazy polars": (lambda: pytest.importorskip("polars").from_pandas(FRAME).lazy(), {}),
    "arrow": (lambda: pa.Table.from_pandas(FRAME), {}),
    "tuples": (lambda: TRIPLES, {}),
    "dataset": (dataset, {}),
    "trainset": (lambda: dataset().build_full_trainset(), {}),
    "array": (full, BY_USER),
    "transposed": (lambda: full().T, BY_ITEM),
    "masked": (lambda: np.ma.masked_equal(np.nan_to_num(full(), nan=9), 9), BY_USER),
    "pivot": (lambda: FRAME.pivot(index="item", columns="user", values="rating"), BY_ITEM),
    "csr": (lambda: sparse(scipy.sparse.csr_matrix), BY_USER),
    "csc array": (lambda: sparse(scipy.sparse.csc_array).T, BY_ITEM),
}


def triples(table):
    users, items = table.users[table.observed.user], table.items[table.observed.item]
    return list(zip(users, items, table.ratings, strict=True))


@pytest.mark.parametrize("name", INPUTS)
def test_contract(name):
    make, options = INPUTS[name]
    table = pickle.loads(pickle.dumps(load_table(make(), **options)))
    assert triples(table) == triples(load_table(FRAME))
    assert sorted(triples(table)) == TRIPLES
    assert table.users.dtype.kind == "i"
    assert table.scale == Scale(0, 5, 1)
    np.testing.assert_allclose(table.observed.value, table.ratings / 5, atol=1e-6)
    rows = table.origin.frame().iloc[table.rows, [table.origin.roles[role] for role in FRAME.columns]]
    assert list(rows.itertuples(index=False, name=None)) == triples(table)
    assert load_table(table) is table


def test_the_frame_is_neither_changed_nor_followed():
    frame = FRAME.copy()
    table = load_table(frame)
    pd.testing.assert_frame_equal(frame, FRAME)
    frame.loc[0, "rating"] = 1
    pd.testing.assert_frame_equal(table.origin.frame(), FRAME)


def test_repeated_sparse_cells_are_not_added():
    table = load_table(scipy.sparse.coo_matrix(([2, 5], ([0, 0], [1, 1]))), **BY_USER)
    assert triples(table) == [(0, 1, 5)]
    assert table.reading.merged == 1


def test_ids_of_mixed_types_and_huge_ids():
    frame = pd.DataFrame(
        {"user": [12, "12", (1, 2)], "item": [2**62, 900_000_000, 2**62], "rating": [1, 2, 3]}
    )
    assert sorted(triples(load_table(frame)), key=lambda row: row[2]) == list(frame.itertuples(index=False))
    huge = scipy.sparse.coo_array(([3.0], ([900_000_000], [800_000_000])))
    assert triples(load_table(huge, **BY_USER)) == [(900_000_000, 800_000_000, 3)]


@pytest.mark.parametrize(
    "frame", [FRAME.assign(rating=3), FRAME[["user", "item"]]], ids=["constant", "likes"]
)
def test_tables_whose_values_say_nothing(frame):
    table = load_table(frame)
    assert table.observed.value.tolist() == [1] * 5
    assert table.has_ratings == ("rating" in frame)


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime([60, None], unit="s"),
        pd.to_datetime([60, None], unit="s", utc=True).tz_convert("Asia/Tokyo"),
        ["1970-01-01 00:01", None],
    ],
)
def test_times_become_seconds(times):
    table = load_table(FRAME[:2].assign(timestamp=times))
    np.testing.assert_array_equal(np.sort(table.observed.time), [60, np.nan])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (full(), {}, "must name its orientation"),
        (sparse(scipy.sparse.csr_matrix), {}, "must name its orientation"),
        (pd.DataFrame(np.ones((3, 8))), {}, "orientation"),
        (np.ones(3), BY_USER, "two dimensions"),
        (np.array([[1, np.inf]]), BY_USER, "row 0, column 1"),
        (np.full((2, 2), np.nan), BY_USER, "no ratings"),
        (FRAME[:0], {}, "no ratings"),
        (
            FRAME[["user", "item", "rating"]].assign(item=[0, None, 1, 3, 3]),
            {},
            "row '1': the item is missing",
        ),
        (FRAME.assign(item=[[1]] * 5), {}, "cannot be ids"),
        (FRAME.assign(rating=[1, 2, "x", 4, 5]), {}, "row '2': the rating 'x'"),
        (FRAME.assign(rating=np.inf), {}, "row '0'.*infinite"),
        (FRAME[["item", "rating"]], {}, "holds the user.*columns="),
        (None, {}, "Cannot read ratings from a NoneType"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises(InputError, match=message):
        load_table(data, **options)


@pytest.mark.parametrize(
    ("levels", "step"),
    [
        ([1, 2, 5], 1),
        ([0.5, 2, 4], 0.5),
        ([20, 40, 100], 20),
        ([0.1, 0.3, 0.4], 0.1),
        ([-9.95, 0.01, 9.9], None),
        ([3], None),
    ],
)
def test_steps(levels, step):
    scale = find_scale(np.array(levels, dtype=float))
    assert scale.step == step
    assert scale.snap(levels).tolist() == levels
    assert scale.snap([-100, 1000]).tolist() == [levels[0], levels[-1]]
