"""SQLite files with logs, keys and indexes."""

import shutil
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import pytest

from shilling_guard import InputError

ROWS = [("ann", "k1", 4), ("ann", "k2", 2), ("bo", "k1", 5), ("cy", "k2", 1)]


@pytest.fixture
def shop(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ratings.db")) as shop:
        yield shop


def fill(shop, script="create table reviews (user text, item text, rating integer)"):
    shop.executescript(script)
    shop.executemany("insert into reviews (user, item, rating) values (?, ?, ?)", ROWS)
    shop.commit()


def rows(path, query="select user, item, rating from reviews"):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def test_rows_in_the_log_are_read_however_the_file_is_reached(tmp_path, shop, read, rewrite):
    fill(shop, "pragma journal_mode = wal; create table reviews (user, item, rating)")
    (tmp_path / "link.db").symlink_to(tmp_path / "ratings.db")
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as packed, tarfile.open(tmp_path / "r.tgz", "w:gz") as tar:
        for path in tmp_path.glob("ratings.db*"):
            packed.write(path, f"backup/{path.name}")
            tar.add(path, path.name)
    for name in ("ratings.db", "link.db", "r.zip", "r.tgz"):
        assert read(tmp_path / name) == rows(rewrite(tmp_path / name, "out.db")) == ROWS


def test_what_a_crash_left_half_written_is_taken_back(tmp_path, shop, read):
    fill(shop)
    shop.executescript("pragma cache_size = 1; begin; update reviews set rating = 3")
    shop.executemany("insert into reviews values (?, 'k9', 1)", zip(map(str, range(20_000))))
    for ending in ("", "-journal"):
        shutil.copy(tmp_path / f"ratings.db{ending}", tmp_path / f"crashed.db{ending}")
    before = (tmp_path / "crashed.db").read_bytes()
    assert len(before) > 100_000
    assert read(tmp_path / "crashed.db") == ROWS
    assert (tmp_path / "crashed.db").read_bytes() == before


def test_an_older_outputs_log_is_not_played_onto_the_new_one(tmp_path, shop, rewrite):
    fill(shop)
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript("pragma journal_mode = wal; create table stale (x); insert into stale values (1)")
        shutil.copy(tmp_path / "old.db-wal", tmp_path / "out.db-wal")
    assert rows(rewrite(tmp_path / "ratings.db", "out.db", drop=["bo"])) == [*ROWS[:2], ROWS[3]]


@pytest.mark.parametrize("key", ["id integer primary key)", "id, primary key (user, item)) -- "])
def test_a_changed_copy_is_one_plain_table_and_an_unchanged_one_is_whole(tmp_path, shop, read, rewrite, key):
    fill(shop, f"create table reviews (user text, item text, rating integer, {key}")
    shop.executescript("""
        create table replies (review integer references reviews, body);
        insert into replies values (3, 'thanks');
        create virtual table words using fts5(user, content = reviews);
        insert into words (words) values ('rebuild');
    """)
    path = tmp_path / "ratings.db"
    assert rows(rewrite(path), "select body from replies") == [("thanks",)]
    assert not rewrite.said
    cleaned = rewrite(path, drop=["bo"], repairs={("ann", "k2"): 3})
    assert rows(cleaned) == [("ann", "k1", 4), ("ann", "k2", 3), ("cy", "k2", 1)]
    assert rows(cleaned, "select name from sqlite_master") == [("reviews",)]
    assert "plain table" in rewrite.said[0]
    assert b"bok1" not in cleaned.read_bytes()
    with pytest.raises(InputError, match="no table 'other'"):
        read(path, member="other")


def test_a_table_without_row_ids(tmp_path, shop, rewrite):
    fill(shop, "create table reviews (user, item, rating, primary key (item, user)) without rowid")
    assert sorted(rows(rewrite(tmp_path / "ratings.db", drop=["ann"]))) == ROWS[2:]


def test_generated_columns_and_julian_days(tmp_path, shop, read):
    shop.executescript("""
        create table reviews (user, item, halves, rating as (halves / 2.0), created_at);
        insert into reviews values ('ann', 'k1', 7, julianday('2023-11-15 12:00:07'));
    """)
    found = read(tmp_path / "ratings.db")
    assert (found, found.times) == ([("ann", "k1", 3.5)], [1700049607])
