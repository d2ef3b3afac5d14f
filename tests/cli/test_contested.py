"""A protest, from the verdict to the moderator's decision."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from shilling_guard.cli.app import app
from shilling_guard.evaluation.synthetic import generate

PROTESTERS = 10**6 + np.arange(150)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Most accounts rate once. In three days, newcomers give a well-liked item one star."""
    monkeypatch.chdir(tmp_path)
    rng, usual = np.random.default_rng(0), generate(30_000)
    usual["user"] = rng.integers(0, 60_000, len(usual))
    usual = usual.drop_duplicates(["user", "item"])
    item = usual.groupby("item")["rating"].agg(["size", "mean"]).query("size >= 100")["mean"].idxmax()
    times = int(usual["timestamp"].quantile(0.9)) + rng.integers(0, 3 * 86_400, len(PROTESTERS))
    protest = pd.DataFrame({"user": PROTESTERS, "item": item, "rating": 1, "timestamp": times})
    usual.to_csv("before.csv", index=False)
    protest.to_csv("protest.csv", index=False)
    pd.concat([usual, protest]).to_csv("after.csv", index=False)


def run(arguments, status=0):
    done = CliRunner().invoke(app, arguments.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def test_a_surge_stops_a_job_and_accuses_nobody():
    run("detect before.csv --out monday --fail-on-attack")
    said = run("clean after.csv --out clean.csv --report tuesday --since monday --fail-on-attack", status=3)
    assert "Contested: 1 surge on 1 item." in said
    assert "rows removed as part of a surge" in said
    assert "Since monday: 1 new surge" in said
    assert json.loads(Path("tuesday/summary.json").read_text())["verdict"] == "contested"
    assert pd.read_csv("tuesday/campaigns.csv")["kind"].tolist() == ["surge"]
    said += " ".join(run(f"explain after.csv {pd.read_csv('tuesday/anomalies.csv')['user'][0]}").split())
    assert "set aside with surge 1, which accuses nobody" in said
    assert not re.search("(?i)(?<!a protest or a careful )attack|plant|misus|fake|target", said)


def test_a_saved_guard_calls_it_a_surge_too():
    run("detect before.csv --save-guard saved")
    assert "Contested: 1 surge" in run("detect protest.csv --guard saved --fail-on-attack", status=3)


def test_clearing_a_surges_people_keeps_their_ratings():
    pd.DataFrame({"user": PROTESTERS, "decision": "genuine"}).to_csv("decisions.csv", index=False)
    run("clean after.csv --out clean.csv --decisions decisions.csv --fail-on-attack")
    assert Path("clean.csv").read_text() == Path("after.csv").read_text()
