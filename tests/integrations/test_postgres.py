"""Ratings from a real PostgreSQL server, which these tests start and stop. Run `make test-postgres`."""

import datetime
import os
import shutil
import subprocess
import tempfile
import traceback
import uuid
import zipfile
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.tables.formats import query

pytest.importorskip("psycopg")
sql = pytest.importorskip("sqlalchemy")

SAMPLE = pd.read_csv(Path(__file__).parents[2] / "datasets/sample/ratings.csv")
PASSWORD, ALL = "tr0ub4dor", "select * from reviews order by id"
ZONE = datetime.timezone(datetime.timedelta(hours=5, minutes=30))


@pytest.fixture(scope="module")
def url():
    programs = Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))).parent
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            user = "nobody" if os.getuid() == 0 else None  # The server refuses to run as root.
            subprocess.run([programs / program, "-D", "data", *arguments], cwd=folder, user=user, check=True)

        os.chmod(folder, 0o777)
        Path(folder, "password").write_text(PASSWORD)
        run("initdb", "-U", "shop", "-A", "scram-sha-256", "--pwfile=password", "-E", "UTF8", "--no-locale")
        run("pg_ctl", "-w", "-l", "log", "-o", f"-h '' -k {folder} -c timezone=America/New_York", "start")
        try:
            yield f"postgresql+psycopg://shop:{PASSWORD}@/postgres?host={folder}"
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")


@pytest.fixture(scope="module", autouse=True)
def engine(url):
    engine = sql.create_engine(url)
    rows = [
        (
            row,
            uuid.UUID(int=int(user)),
            int(item),
            Decimal(int(rating)) / 2,
            datetime.datetime.fromtimestamp(time, ZONE),
        )
        for row, (user, item, rating, time) in enumerate(SAMPLE.itertuples(False))
    ]
    with engine.begin() as connection:
        connection.exec_driver_sql(
            "create sequence numbers; create table reviews (id int, user_id uuid, product_id bigint, "
            "rating numeric(2, 1), created_at timestamptz, paid numeric, extra jsonb, address inet)"
        )
        connection.exec_driver_sql("insert into reviews values (%s, %s, %s, %s, %s)", rows)
        connection.exec_driver_sql(
            """update reviews set paid = id * 1.000000000000000000001, extra = '{"a": [1]}',
            address = '10.0.0.1' where id > 9000"""
        )
    yield engine
    engine.dispose()


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(query, "_ROWS_AT_ONCE", 2000)


def test_decimals_uuids_and_zones(url):
    table = sg.read_ratings(url, query=ALL)
    assert table["user"].tolist() == [str(uuid.UUID(int=user)) for user in SAMPLE["user"]]
    assert table["rating"].tolist() == (SAMPLE["rating"] / 2).tolist()
    assert table["timestamp"].tolist() == SAMPLE["timestamp"].tolist()


def test_cleaning_keeps_each_cell_and_no_file_has_the_password(url, tmp_path):
    files = ["--out", tmp_path / "c.parquet", "--report", tmp_path, "--save-guard", tmp_path / "guard"]
    done = CliRunner().invoke(app, ["clean", url, "--query", ALL, *map(str, files)])
    assert done.exit_code == 0, done.output
    cleaned, expected = pq.read_table(tmp_path / "c.parquet").to_pylist(), sg.detect(SAMPLE).clean()
    assert [row["id"] for row in cleaned] == expected.index.tolist()
    last = cleaned[-1]
    assert str(last["paid"]) == f"{last['id']}.{last['id']:021}"
    assert (last["extra"], last["address"]) == ('{"a": [1]}', "10.0.0.1")
    assert last["created_at"].timestamp() == expected["timestamp"].iloc[-1]
    with zipfile.ZipFile(tmp_path / "guard") as guard:
        written = [*map(guard.read, guard.namelist()), *map(Path.read_bytes, tmp_path.iterdir())]
    assert not any(PASSWORD.encode() in content for content in [*written, done.output.encode()])


def test_rows_come_from_a_cursor_on_the_server(url):
    cursors = "select 'ann' as user, 'k' as item, count(*) as rating from pg_cursors where name <> ''"
    assert sg.read_ratings(url, query=cursors)["rating"].tolist() == [1]


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "AUTOCOMMIT"])
@pytest.mark.parametrize(
    "text",
    [
        "select nextval('numbers')",
        "with a as (delete from reviews returning *) select * from a",
        "select 1 into t",
    ],
)
def test_nothing_is_written_and_the_callers_connection_goes_on(engine, text, isolation):
    with engine.connect().execution_options(isolation_level=isolation) as connection:
        connection.exec_driver_sql("create temporary table if not exists mine as select 1")
        with pytest.raises(sg.InputError, match="Cannot read from the database"):
            sg.read_ratings(connection, query=text)
        assert len(sg.read_ratings(connection, query=ALL)) == len(SAMPLE)
        assert connection.exec_driver_sql("insert into mine values (2)").rowcount == 1
        assert not connection.exec_driver_sql("select is_called from numbers").scalar()


@pytest.mark.parametrize("change", [(PASSWORD, "wr0ng"), ("/postgres?", f"/{PASSWORD}?")])
def test_a_failed_login_shows_no_password(url, change):
    with pytest.raises(sg.InputError, match=r"authentication failed|does not exist") as refusal:
        sg.detect(url.replace(*change), query=ALL)
    assert not any(each in "".join(traceback.format_exception(refusal.value)) for each in (PASSWORD, "wr0ng"))
