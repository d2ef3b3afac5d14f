"""One run after another on a growing log."""

import json
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.evaluation.synthetic import generate


@pytest.fixture(scope="module")
def attacks():
    first = sg.evaluation.inject(generate(30_000), size=25, seed=1, keep_ids=True)
    return first, sg.evaluation.inject(first.ratings, attack="random", size=40, seed=2, keep_ids=True)


@pytest.fixture(autouse=True)
def files(attacks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, attack in zip(("monday", "tuesday"), attacks, strict=True):
        attack.ratings.to_csv(f"{name}.csv", index=False)


def run(arguments, status=0):
    done = CliRunner().invoke(app, arguments.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def test_clean_writes_the_report_of_its_run_and_says_what_is_new(attacks):
    run("detect monday.csv --out monday")
    said = run("clean tuesday.csv --out clean.csv --report tuesday --since monday")
    assert "Since monday: 1 new campaign, 1 known campaign, 1 new target, 40 newly flagged accounts" in said
    news = pd.read_csv("tuesday/new.csv").groupby("change")
    assert set(news.get_group("newly flagged")["user"]) == set(attacks[1].accounts)
    before, after = (
        pd.read_csv(f"{day}/campaigns.csv").set_index("key")["campaign"] for day in ("monday", "tuesday")
    )
    key = f"push {attacks[0].targets[0]}"
    assert news.get_group("known campaign").iloc[0][["campaign", "earlier_campaign"]].tolist() == [
        after[key],
        before[key],
    ]
    summary = json.loads(Path("tuesday/summary.json").read_text())
    assert (summary["version"], summary["flagged"]) == (version("shilling-guard"), 65)
    assert Path("tuesday/report.html").exists()
    assert "Nothing is new since tuesday." in run("detect tuesday.csv --since tuesday --out tuesday")


def test_a_job_passes_once_everyone_is_cleared(attacks):
    run("detect monday.csv --fail-on-attack", status=3)
    pd.DataFrame({"user": attacks[0].accounts, "decision": "genuine"}).to_csv("decisions.csv", index=False)
    run("clean monday.csv --fail-on-attack --decisions decisions.csv --out clean.csv")
    assert set(pd.read_csv("clean.csv")["user"]) >= set(attacks[0].accounts)
    run("clean monday.csv --decisions decisions.csv --out decisions.csv", status=2)


def test_explain_prints_one_accounts_case(attacks):
    user = attacks[0].accounts[0]
    assert run(f"explain monday.csv {user}").strip() == repr(sg.detect("monday.csv").explain(user))
    run("explain monday.csv nobody", status=2)
