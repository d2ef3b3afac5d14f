import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(ROOT / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_clean_before_training(run):
    printed = run("examples/clean_before_training.py")
    predicted = dict(re.findall(r"item 562, (\w+): ([\d.]+)", printed))
    assert float(predicted["cleaned"]) < float(predicted["raw"]) - 0.3


def test_flag_accounts(run, fakes, tmp_path):
    listed = {
        f"u{user}" for user in re.findall(r"Account '(\d+)': gave item", run("examples/flag_accounts.py"))
    }
    assert listed <= fakes
    assert len(listed) >= 18
    assert "<h1>Attack found</h1>" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_cleaning_benchmark_prints_its_figures(run, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    options = "--only", "predictor", "--tables", "movielens-2016", "--seeds", 1
    printed = run("benchmarks/cleaning.py", tmp_path, *options)
    svd, baseline, low_rank, bias, _ = map(float, re.findall(r"-?\d\.\d{4}", printed))
    assert 0.8 < low_rank < min(svd, baseline)
    assert abs(bias) < 0.02


def test_score_new_sign_ups(run):
    printed = run("examples/score_new_sign_ups.py")
    assert "20 of 60 accounts flagged" in printed
    assert "push item 562" in printed


def test_the_nightly_job_asks_for_a_review_once_and_trains_each_night(run, tmp_path):
    first = run("examples/nightly_job.py")
    assert ("To review" in first, "Trained on 15,000 ratings" in first) == (True, True)
    (tmp_path / "out/nightly/decisions.csv").write_text(
        "item,start,end,decision\n562,2001-01-01,2001-01-02,genuine\n"
    )
    assert run("examples/nightly_job.py") == "Trained on 15,000 ratings.\n"
