"""Ratings from a database. tests/integrations/test_postgres.py has what only a server shows."""

import sqlite3
import traceback
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.tables.formats import query

SAMPLE = Path(__file__).parents[2] / "datasets/sample/ratings.csv"
ALL = "select * from ratings"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with closing(sqlite3.connect(path := tmp_path_factory.mktemp("database") / "shop.db")) as shop:
        pd.read_csv(SAMPLE).to_sql("ratings", shop, index=False)
    return f"sqlite:///{path}"


@pytest.fixture
def engine(url):
    yield (engine := sqlalchemy.create_engine(url))
    engine.dispose()


def test_a_query_gives_what_the_frame_does(url, monkeypatch):
    monkeypatch.setattr(query, "_ROWS_AT_ONCE", 1000)
    ours, theirs = sg.detect(url, query=ALL), sg.detect(pd.read_csv(SAMPLE))
    assert ours.accounts["flagged"].sum() == 20
    pd.testing.assert_frame_equal(ours.accounts, theirs.accounts)
    pd.testing.assert_frame_equal(ours.clean(), theirs.clean())


def test_the_command_cleans_into_a_file_and_never_over_the_database(url, tmp_path):
    def clean(out):
        return CliRunner().invoke(app, ["clean", url, "--query", ALL, "--out", str(out)])

    expected = sg.detect(pd.read_csv(SAMPLE)).clean().reset_index(drop=True)
    for name, load in (("out.csv", pd.read_csv), ("out.parquet", pd.read_parquet)):
        assert clean(tmp_path / name).exit_code == 0
        pd.testing.assert_frame_equal(load(tmp_path / name), expected)
    assert "is an input" in clean(url.removeprefix("sqlite:///")).output


def test_engines_connections_and_selects(engine):
    odd = "select * from ratings where ':x; 5%' like '%;%' limit 7; -- a remark"
    with engine.connect() as connection:
        for source in (engine, engine.url, connection):
            for select in (odd, sqlalchemy.select(sqlalchemy.text("* from ratings limit 7"))):
                assert len(sg.read_ratings(source, query=select)) == 7
        assert not connection.in_transaction()
        connection.exec_driver_sql("delete from ratings where rowid > 9")
        assert len(sg.read_ratings(connection, query=ALL)) == 9
        assert connection.exec_driver_sql("delete from ratings").rowcount == 9
    assert len(sg.read_ratings(engine, query=ALL)) > 15_000


@pytest.mark.parametrize(
    "text",
    [
        "drop table ratings",
        f"{ALL}; delete from ratings",
        "with a as (select 1) delete from ratings returning *",
    ],
)
def test_nothing_is_written(url, text):
    before = Path(url.removeprefix("sqlite:///")).read_bytes()
    with pytest.raises(sg.InputError, match=r"one SELECT|readonly"):
        sg.read_ratings(url, query=text)
    assert Path(url.removeprefix("sqlite:///")).read_bytes() == before


def test_mistakes_are_named(url, tmp_path):
    for source, text, message in [
        (url, None, "query="),
        (SAMPLE, ALL, "SQLAlchemy URL"),
        (url, "select * from absent", "no such table: absent"),
        (url, f"{ALL} where 0", "has no ratings"),
        (f"sqlite:///{tmp_path}/typo.db", ALL, "no SQLite file"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            sg.read_ratings(source, query=text)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "form",
    ["nosuch://ann:{}@db/x", "postgresql://ann:a@{}@db/x", "postgresql://ann:{}", "sqlite://ann:{}@/x"],
)
@pytest.mark.parametrize("flags", [[], ["--query", ALL], ["--engine", "spark"]])
def test_a_password_reaches_no_message(form, flags):
    secret = form.format("hunter" + "2")
    done = CliRunner().invoke(app, ["detect", secret, *flags])
    assert done.exit_code == 2
    with pytest.raises(sg.InputError) as refusal:
        sg.read_ratings(secret, query=ALL)
    assert "hunter2" not in done.output + "".join(traceback.format_exception(refusal.value))
