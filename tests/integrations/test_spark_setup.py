"""What happens before a session starts. None of this needs Java."""

import pickle
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.core.canonical import refine
from shilling_guard.core.errors import MissingExtraError
from shilling_guard.integrations import spark
from shilling_guard.integrations.spark import session, shipping


def fake_java(home, says):
    java = home / "bin" / "java"
    java.parent.mkdir()
    java.write_text(f"#!/bin/sh\necho '{says}' >&2\n")
    java.chmod(0o755)


@pytest.fixture
def without_java(monkeypatch, tmp_path):
    for name in ("JAVA_HOME", "PYSPARK_GATEWAY_PORT", "PYSPARK_SUBMIT_ARGS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"user": [1], "item": [2], "rating": [3]}).to_parquet("in.parquet")


def test_missing_java_is_explained(without_java, monkeypatch, tmp_path):
    run = CliRunner().invoke(app, ["detect", "in.parquet", "--engine", "spark"])
    assert run.exit_code == 2
    assert "Spark needs Java 17 or later, but there is no java on the path" in run.output
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(MissingExtraError, match="which has no bin/java"):
        spark.detect("in.parquet")


@pytest.mark.skipif(sys.platform == "win32", reason="The stand-in for Java is a shell script.")
@pytest.mark.parametrize(
    ("says", "message"),
    [
        ('java version "1.8.0_402"', "is Java 8"),
        ('openjdk version "11.0.2"', "is Java 11"),
        ("Unable to locate a Java Runtime.", "does not start"),
    ],
)
def test_unfit_java_is_explained(without_java, tmp_path, says, message):
    fake_java(tmp_path, says)
    with pytest.raises(MissingExtraError, match=message):
        session.check_java()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("detect absent.parquet", "There is no file or folder absent.parquet"),
        ("detect in.csv", "in.csv is not Parquet"),
        ("detect in.parquet --separator ;", "--separator does not go with --engine spark"),
        ("detect in.parquet --no-header", "--header does not go with"),
        ("detect in.parquet --save-guard saved", "--save-guard does not go with"),
        ("clean in.parquet --out out --guard in.csv", "--guard does not go with"),
        ("detect in.parquet --fdr 2", "fdr is 2"),
        ("detect . --out results", "is inside the input"),
        ("clean in.parquet --out in.parquet", "replaces nothing"),
        ("clean in.parquet --out .", "replaces nothing"),
        ("clean in.parquet --out out.csv", "writes a folder of Parquet"),
        ("clean in.parquet --out -", "writes a folder of Parquet"),
        ("clean in.parquet --out out --log log.csv", "--log does not go with"),
        ("clean . --out out", "is inside the input"),
    ],
)
def test_commands_refuse_before_starting_spark(without_java, tmp_path, words, message):
    (tmp_path / "in.csv").write_text("user,item\n1,2\n")
    run = CliRunner().invoke(app, [*words.split(), "--engine", "spark"])
    assert run.exit_code == 2
    assert message in run.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "in.parquet"]


def test_a_table_in_memory_is_sent_to_the_local_engine():
    with pytest.raises(sg.InputError, match=r"use shilling_guard\.detect"):
        spark.detect(pd.DataFrame({"user": [1], "item": [2]}))


def test_kernels_travel_by_name():
    parcel = pickle.dumps(shipping._Parcel(lambda: refine))
    assert b"numba" not in parcel
    assert pickle.loads(parcel)() is refine


def test_missing_pyspark_names_the_extra():
    code = "import sys; sys.modules['pyspark'] = None; import shilling_guard.integrations.spark"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[spark]"' in run.stderr


def test_spark_connect_is_refused_for_a_path(monkeypatch, tmp_path):
    connected = type("SparkSession", (), {"__module__": "pyspark.sql.connect.session"})()
    monkeypatch.setenv("SPARK_REMOTE", "local")
    for running in (connected, None):
        monkeypatch.setattr("shilling_guard.integrations.spark.session.running_session", lambda s=running: s)
        with pytest.raises(sg.InputError, match="Spark Connect"):
            spark.detect(tmp_path)
