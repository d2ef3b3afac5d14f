"""One run after another on a growing log."""

import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.guard.storage import read_guard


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


def test_only_a_new_finding_fails_the_job():
    run("detect monday.csv --out results --fail-on-new", status=2)
    run("detect monday.csv --out results")
    for status in (3, 0):
        run("clean tuesday.csv --out clean.csv --report results --since results --fail-on-new", status)
    run("detect monday.csv --since results --fail-on-new")


def test_a_second_attack_on_an_old_target_is_new():
    run("detect monday.csv --out results")
    campaigns = pd.read_csv("results/campaigns.csv")
    campaigns.assign(start="1999-01-01", end="1999-01-02").to_csv("results/campaigns.csv", index=False)
    assert "1 new target" in run("detect monday.csv --since results --fail-on-new", status=3)


@pytest.mark.parametrize("spelt", [("~/monday.csv", "monday.csv"), ("monday.csv", "~/x/../monday.csv")])
def test_the_input_is_never_overwritten_however_it_is_spelt(tmp_path, monkeypatch, spelt):
    monkeypatch.setenv("HOME", str(tmp_path))
    before = Path("monday.csv").read_bytes()
    run("clean {} --out {}".format(*spelt), status=2)
    assert Path("monday.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(
            ("detect monday.csv --out .", name)
            for name in ("accounts.csv", "events.csv", "items.csv", "summary.json", "report.html")
        ),
        ("inject monday.csv --out attacked.csv", "attacked.labels.csv"),
        ("evaluate monday.csv --out .", "summary.csv"),
    ],
)
def test_only_files_that_we_wrote_are_replaced(command, name):
    Path(name).write_text("user,score,email\nann,3,ann@example.org\n")
    run(command, status=2)
    assert sorted(os.listdir()) == sorted([name, "monday.csv", "tuesday.csv"])
    assert "ann@" in Path(name).read_text()


def test_a_released_runs_folder_is_ours():
    shutil.copytree(Path(__file__).parents[1] / "released/results-2", "results")
    run("detect monday.csv --since results --out results")


def test_saved_options_hold_unless_they_are_given_again():
    run("detect monday.csv --fdr 0.001 --seed 4 --save-guard g")
    for flags, expected in (("", (0.001, 4)), ("--seed 0", (0.001, 0))):
        run(f"detect monday.csv --guard g --save-guard g {flags}")
        assert (sg.ShillingGuard.load("g").fdr, sg.ShillingGuard.load("g").seed) == expected


def test_two_runs_that_update_one_guard_lose_nothing(attacks):
    ratings = attacks[0].ratings
    for part, rows in ratings.groupby(np.minimum(ratings["user"] % 10, 2)):
        rows.to_csv(f"{part}.csv", index=False)
    run("detect 2.csv --save-guard g")
    command = [sys.executable, "-m", "shilling_guard", "detect", "--guard", "g", "--save-guard", "g"]
    runs = [subprocess.Popen([*command, f"{part}.csv"]) for part in (0, 1)]
    assert [each.wait() for each in runs] == [0, 0]
    assert read_guard("g")[0].label["accounts"] == ratings["user"].nunique()


def test_a_table_of_accounts_says_whom_to_drop_or_keep(attacks):
    def users(flags):
        run(f"clean monday.csv --out clean.csv {flags}")
        return set(pd.read_csv("clean.csv")["user"])

    expected, (fake, other, *_) = users("--report results"), attacks[0].accounts
    assert users("--drop results/accounts.csv") == expected
    run("clean monday.csv --out clean.csv --keep results/accounts.csv", status=2)
    pd.read_csv("results/accounts.csv").query("user == @fake").to_csv("one.csv", index=False)
    assert users("--keep one.csv") == expected | {fake}
    first, second = sorted(expected)[:2]
    Path("d.csv").write_text(f"user,decision\n{first},genuine\n{second},fake\n{fake},genuine\n{other},\n")
    assert users("--drop d.csv --keep d.csv") == expected - {second} | {fake}
