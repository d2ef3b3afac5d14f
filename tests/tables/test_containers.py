"""The same ratings in every container: read alike, and written back with nothing else changed."""

import ast
import gzip
import io
import json
import sqlite3
import tarfile
from contextlib import closing

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import shilling_guard as sg
from shilling_guard.tables import limits

ROWS = [("ann", "k1", 4), ("ann", "k2", 2), ("bo", "k1", 5), ("cy", "k2", 1), ("cy", "k1", 3)]
CLEANED = [("ann", "k1", 4), ("ann", "k2", 3), ("cy", "k2", 1), ("cy", "k1", 3)]
CHANGES = {"drop": ["bo"], "repairs": {("ann", "k2"): 3}}
FRAME = pd.DataFrame(ROWS, columns=["user", "item", "rating"])
RECORDS = FRAME.to_dict("records")
NESTED = [
    {"app": item, "author": {"steamid": user, "hours": 2}, "review": {"stars": n}} for user, item, n in ROWS
]
MONGO = [
    {"_id": {"$oid": f"{row:024}"}, "userId": {"$oid": user}, "item": item, "rating": {"$numberInt": str(n)}}
    for row, (user, item, n) in enumerate(ROWS)
]


def lines(records, write=json.dumps):
    return "".join(f"{write(record)}\n" for record in records)


TEXTS = {
    "envelope": json.dumps({"page": 1, "links": [{"rel": "next"}], "data": {"reviews": RECORDS}}, indent=2),
    "envelope on one line": json.dumps({"reviews": RECORDS, "total": 5}),
    "pages": lines([{"reviews": RECORDS[:3]}, {"reviews": []}, {"reviews": RECORDS[3:]}]),
    "list of pages": json.dumps([{"reviews": RECORDS[:2]}, {"reviews": RECORDS[2:]}]),
    "indented records": lines(RECORDS, lambda record: json.dumps(record, indent=1)),
    "nested": lines(NESTED),
    "nested array": json.dumps(NESTED),
    "mongo": lines(MONGO),
    "mongo array": json.dumps(MONGO),
    "literal lines": lines([record | {"text": 'It\'s {"ok"}', "seen": None} for record in RECORDS], repr),
    "literal list": repr(RECORDS),
    "literal envelope": repr({"ok": True, "reviews": NESTED}),
    "lists": json.dumps(FRAME.to_dict("list")),
    **{orient: FRAME.to_json(orient=orient) for orient in ("columns", "index", "split", "table", "values")},
    "indented columns": FRAME.to_json(indent=2),
}


@pytest.mark.parametrize("name", TEXTS)
def test_json(save, read, rewrite, name):
    path = save(TEXTS[name], "ratings.json")
    assert read(path) == ROWS
    assert rewrite(path).read_text() == TEXTS[name]
    assert read(rewrite(path, **CHANGES)) == read(rewrite(path, "other.csv", **CHANGES)) == CLEANED


def test_an_envelope_and_nested_keys_keep_all_else(save, rewrite):
    document = {"before": [1, 2], "reviews": NESTED, "after": "x"}
    expected = json.loads(json.dumps(document))
    expected["reviews"][1]["review"]["stars"] = 3
    del expected["reviews"][2]
    for write in (lambda value: json.dumps(value, indent=3), repr):
        assert rewrite(save(write(document), "r.json"), **CHANGES).read_text() == write(expected)
    assert (
        ast.literal_eval(rewrite(save(repr(document), "r.json"), drop=["ann", "bo", "cy"]).read_text())[
            "reviews"
        ]
        == []
    )


def test_nested_keys_can_be_named_and_only_those_with_a_role_become_columns(save):
    path = save(lines(NESTED))
    assert sg.read_ratings(path, columns={"item": "author.steamid", "user": "app"})["item"][0] == "ann"
    with pytest.warns(match="too small"):
        assert list(sg.detect(path).clean()) == ["app", "author", "review", "author.steamid", "review.stars"]


def test_a_literal_is_never_evaluated(save, tmp_path):
    marker = tmp_path / "ran"
    text = f"{{'user': 'a', 'item': 'k', 'rating': open({str(marker)!r}, 'w').write('4')}}"
    for content in (text, f"[{text}]"):
        with pytest.raises(sg.InputError, match=r"more than plain values|breaks off"):
            sg.read_ratings(save(content))
    assert not marker.exists()


@pytest.mark.parametrize(
    "text", ['{"a":' * 5000 + "1" + "}" * 5000, "[{'a':" + "[" * 5000 + "]" * 5000 + "}]"]
)
def test_endless_nesting_is_refused(save, text):
    with pytest.raises(sg.InputError):
        sg.read_ratings(save(text))


def test_two_lists_of_ratings_need_a_choice(save, read):
    path = save(json.dumps({"old": RECORDS[:1], "new": RECORDS}))
    with pytest.raises(sg.InputError, match=r"'old', 'new'.*member="):
        sg.read_ratings(path)
    assert read(path, member="new") == ROWS


@pytest.mark.parametrize("table", [pa.Table.from_pandas(FRAME), pa.Table.from_pylist(NESTED)])
@pytest.mark.parametrize("name", ["r.feather", "r.arrow", "r.parquet"])
def test_arrows_formats(tmp_path, read, rewrite, table, name):
    path = tmp_path / name
    if name == "r.arrow":
        with pa.ipc.new_stream(str(path), table.schema) as writer:
            writer.write_table(table, 2)
    else:
        (pq.write_table if name == "r.parquet" else pyarrow.feather.write_feather)(table, path)
    assert read(path) == ROWS
    cleaned = rewrite(path, **CHANGES)
    assert read(cleaned) == CLEANED
    if name != "r.arrow":
        assert (pq.read_table if name == "r.parquet" else pyarrow.feather.read_table)(
            cleaned
        ).schema == table.schema


def test_a_folder_of_parquet(tmp_path, read, rewrite):
    folder = tmp_path / "ratings"
    FRAME.assign(item=FRAME["item"].str.replace("k", "00")).to_parquet(folder, partition_cols=["item"])
    (folder / "_SUCCESS").touch()
    assert sorted(read(folder)) == sorted((user, item.replace("k", "00"), n) for user, item, n in ROWS)
    assert len(pd.read_parquet(rewrite(folder, "clean.parquet", drop=["bo"]))) == 4
    (folder / "notes.txt").write_text("x")
    with pytest.raises(sg.InputError, match="not one of Parquet files"):
        read(folder)


def tar_of(files, mode="w:gz"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "mode"), [("r.tar", "w"), ("r.tar.gz", "w:gz"), ("r.tgz", "w:gz"), ("r.tar.xz", "w:xz")]
)
def test_tar(save, read, rewrite, name, mode):
    path = save(
        tar_of({"set/README": b"words", "set/ratings.csv": FRAME.to_csv(index=False).encode()}, mode), name
    )
    assert read(path) == ROWS
    cleaned = rewrite(path, **CHANGES)
    assert read(cleaned) == CLEANED
    with tarfile.open(cleaned) as archive:
        assert archive.getnames() == ["ratings.csv"]


def test_the_limit_on_unpacking_holds_for_each_container(save, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "unpacked_bytes", lambda _: 100_000)
    large = pd.DataFrame(ROWS * 20_000, columns=FRAME.columns)
    large.to_feather(tmp_path / "r.feather")
    large.to_parquet(tmp_path / "folder", partition_cols=["item"])
    with closing(sqlite3.connect(":memory:")) as database:
        large.to_sql("ratings", database)
        packed = save(gzip.compress(database.serialize()), "r.db.gz")
    for path in (
        tmp_path / "r.feather",
        tmp_path / "folder",
        packed,
        save(tar_of({"a": bytes(200_000)}), "r.tgz"),
    ):
        with pytest.raises(sg.InputError, match="unpacks to more than"):
            sg.read_ratings(path)


@pytest.mark.parametrize(
    "content",
    [b"ARROW1\0\0" + bytes(40), b"SQLite format 3\0" + b"x" * 200, tar_of({"a": bytes(9999)}, "w")[:2000]],
)
def test_a_damaged_container_is_refused(save, content):
    with pytest.raises(sg.InputError):
        sg.read_ratings(save(content))


def test_records_on_one_very_long_line(tmp_path, read, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 10_000)
    frame = pd.DataFrame({"user": range(20_000), "item": "k", "rating": 4})
    frame.to_json(tmp_path / "r.json", orient="records")
    assert len(read(tmp_path / "r.json")) == 20_000


def test_mongos_numbers_and_long_decimals_are_written_back_valid(save, rewrite):
    for write in (lines, json.dumps):
        text = write([record | {"cost": 0.125} for record in MONGO]).replace(
            "0.125", "0.12345678901234567890"
        )
        cleaned = rewrite(save(text, "r.json"), repairs={("ann", "k1"): 2.5, ("ann", "k2"): 3}).read_text()
        expected = text.replace('{"$numberInt": "4"}', '{"$numberDouble": "2.5"}')
        assert cleaned == expected.replace('{"$numberInt": "2"}', '{"$numberInt": "3"}')
