"""Parquet and Arrow files as pandas, Polars, Spark and Delta write them."""

import datetime

import deltalake
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import shilling_guard as sg
from shilling_guard.tables.loading import load_table

FRAME = pd.DataFrame({"user": ["ann", "bo", "cy"], "item": ["k1", "k1", "k2"], "rating": [4, 5, 1]})
CHANGES = {"drop": ["bo"], "repairs": {("cy", "k2"): 2.5}}


@pytest.mark.parametrize("part", ["", "item=k1"])
def test_a_delta_table_is_not_read_as_its_files(tmp_path, part):
    deltalake.write_deltalake(tmp_path / "t", FRAME, partition_by=["item"])
    deltalake.DeltaTable(tmp_path / "t").delete("rating = 5")
    with pytest.raises(sg.InputError, match="Delta table"):
        sg.read_ratings(tmp_path / "t" / part)


@pytest.mark.parametrize(
    ("kind", "marker", "given"),
    [
        ("Hudi", ".hoodie/hoodie.properties", ""),
        ("Iceberg", "metadata/v1.metadata.json", ""),
        ("Iceberg", "metadata/00001-5f.metadata.json", "data"),
    ],
)
def test_nor_are_its_likes(tmp_path, kind, marker, given):
    FRAME.to_parquet(tmp_path / "data", partition_cols=["item"])
    (tmp_path / marker).parent.mkdir()
    (tmp_path / marker).touch()
    with pytest.raises(sg.InputError, match=f"{kind} table"):
        sg.read_ratings(tmp_path / given)


@pytest.mark.parametrize(
    "last", [np.datetime64("9999-12-31", "us"), np.datetime64("2020-01-02T03:04:05.123456789")]
)
@pytest.mark.parametrize("name", ["out.parquet", "out.feather"])
def test_int96_times_survive(tmp_path, rewrite, last, name):
    table = pa.Table.from_pandas(FRAME).append_column("valid_to", pa.array(np.full(3, last)))
    pq.write_table(table, tmp_path / "r.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    cleaned, unit = rewrite(tmp_path / "r.parquet", name, **CHANGES), table["valid_to"].type.unit
    back = (
        pa.ipc.open_file(cleaned).read_all()
        if "feather" in name
        else pq.read_table(cleaned, coerce_int96_timestamp_unit=unit)
    )
    assert back["valid_to"].equals(table["valid_to"][:2])


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(10, 13), pd.RangeIndex(3, name="review"), pd.Index(list("xyz"), name="ref")]
)
@pytest.mark.parametrize("changes", [CHANGES, {"drop": ["bo"]}])
def test_a_pandas_index_is_kept(tmp_path, rewrite, index, changes):
    FRAME.astype({"rating": "Int64"}).set_axis(index).to_parquet(tmp_path / "r.parquet")
    cleaned = pd.read_parquet(rewrite(tmp_path / "r.parquet", **changes))
    assert (cleaned.index.tolist(), cleaned.index.name) == (index[[0, 2]].tolist(), index.name)
    assert cleaned["rating"].tolist() == [4, 2.5 if "repairs" in changes else 1]


def test_a_partition_behind_a_link_is_read_once(tmp_path, read):
    FRAME.to_parquet(tmp_path / "r", partition_cols=["item"])
    (tmp_path / "r/item=k2").rename(tmp_path / "elsewhere")
    (tmp_path / "r/item=k2").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "r/item=k1/loop").symlink_to(tmp_path / "r")
    assert read(tmp_path / "r") == list(FRAME.itertuples(False))
    assert read(tmp_path / "r").reading.merged == 0


@pytest.mark.parametrize("name", ["out.parquet", "out.feather"])
@pytest.mark.parametrize(("count", "length"), [(100_000, 1000), (5000, 20_000)])
def test_a_long_unused_column_is_never_held_whole(tmp_path, rewrite, name, count, length):
    rows, words = np.arange(count), pa.array([f"{item} " * length for item in range(100, 200)])
    table = {
        "user": rows // 4,
        "item": rows % 100,
        "rating": rows % 7,
        "description": pa.DictionaryArray.from_arrays(rows % 100, words),
    }
    pq.write_table(pa.table(table), tmp_path / "r.parquet", store_schema=False)
    usual, pool = pa.default_memory_pool(), pa.proxy_memory_pool(pa.default_memory_pool())
    POOLS.append(pool)
    pa.set_memory_pool(pool)
    try:
        load_table(tmp_path / "r.parquet", signals=None)
        rewrite(tmp_path / "r.parquet", name, drop=["1"])
    finally:
        pa.set_memory_pool(usual)
    assert pool.max_memory() < count * 4 * length / 2


POOLS = []  # A pool must outlive what it gave out.


@pytest.mark.parametrize("kind", ["ipc", "ipc_stream", "parquet"])
@pytest.mark.parametrize("ids", [pl.String, pl.Categorical, pl.Enum(["ann", "bo", "cy", "k1", "k2"])])
def test_what_polars_writes(tmp_path, read, rewrite, kind, ids):
    more = {"tags": [["a"], [], ["b"]], "by": [{"name": "x"}] * 3, "day": [datetime.date(2020, 1, 2)] * 3}
    frame = pl.DataFrame(FRAME.to_dict("list") | more).cast({"user": ids, "item": ids})
    frame = pl.concat([frame[:1], frame[1:]], rechunk=False).with_columns(shop=pl.col("item"))
    getattr(frame, f"write_{kind}")(tmp_path / "r")
    cleaned = getattr(pl, f"read_{kind}")(rewrite(tmp_path / "r", drop=["bo"]))
    assert cleaned.schema == frame.schema
    assert cleaned.rows() == frame.filter(pl.col("user") != "bo").rows()
    for name in ("out.csv", "out.parquet", "out.feather", "out.jsonl"):
        assert read(rewrite(tmp_path / "r", name, **CHANGES)) == [("ann", "k1", 4), ("cy", "k2", 2.5)]
