"""Programs and files from released versions keep working."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from surprise import SVD, Dataset, Reader
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.integrations.cornac import to_cornac
from shilling_guard.integrations.implicit import to_implicit
from shilling_guard.integrations.recbole import write_recbole
from shilling_guard.integrations.surprise import Guarded, LowRank
from shilling_guard.report import render_report
from tests.released.surface import surface

HERE = Path(__file__).parent
SAMPLE = HERE.parents[1] / "datasets" / "sample"
RELEASED = json.loads((HERE / "surface-1.json").read_text())
# These defaults now follow the attack, and are as they were for the released ones.
BY_ATTACK = {"size", "sizes", "--size"}
# These follow a saved guard's options, and are as they were without one.
GUARDED = {"shilling-guard detect", "shilling-guard clean", "shilling-guard explain"}
BY_GUARD = {"--fdr", "--seed", "--noise"}
# Cleaning's default was "repair". CHANGELOG.md has the upgrade step.
NOW_DROP = {
    ("shilling_guard.Result.clean", "mode"),
    ("shilling_guard.evaluation.evaluate", "mode"),
    ("shilling_guard.integrations.surprise.Guarded.__init__", "mode"),
    ("shilling_guard.integrations.spark.Guard.__init__", "mode"),
    ("shilling_guard.integrations.spark.SparkResult.clean", "mode"),
    ("shilling-guard clean", "--mode"),
    ("shilling-guard evaluate", "--mode"),
}
COLUMNS = {
    "accounts": "user score flagged campaign reason",
    "campaigns": "campaign item direction accounts mean_with mean_without",
    "anomalies": "user item rating expected score",
    "changes": "line user item action reason rating new_rating",
}


def begins_as_released(frame, name):
    return " ".join(frame.columns).startswith(COLUMNS[name])


@pytest.fixture(scope="module")
def ratings():
    return pd.read_csv(SAMPLE / "ratings.csv")


@pytest.fixture(scope="module")
def fakes():
    return set(pd.read_csv(SAMPLE / "labels.csv").query("label == 1")["user"])


def as_promised(name, key, was):
    if (name, key) in NOW_DROP:
        return was | {"default": was["default"].replace("repair", "drop").replace("REPAIR", "DROP")}
    return was | {"default": "None"} if key in BY_ATTACK or (name in GUARDED and key in BY_GUARD) else was


def test_every_name_argument_and_flag_is_still_there():
    today = surface()
    for name, released in RELEASED["surface"].items():
        assert name in today
        for key, was in released.items():
            assert today[name][key] == as_promised(name, key, was), (name, key)
        assert all(each["default"] for key, each in today[name].items() if key not in released), name


def test_a_program_that_detects_and_cleans(ratings, fakes, tmp_path):
    read = sg.read_ratings(SAMPLE / "ratings.csv", columns=["user", "item", "rating", "timestamp"])
    assert len(read) == len(ratings)
    result = sg.detect(ratings, fdr=0.05, scale=(1, 5, 1), columns={"user": "user"}, seed=0, threads=1)
    assert isinstance(result, sg.Result)
    assert set(result.accounts.query("flagged")["user"]) == fakes
    assert all(begins_as_released(getattr(result, name), name) for name in list(COLUMNS)[:3])
    assert set(result.summary()) >= set(RELEASED["summary"])
    assert 1 <= result.predict(ratings["user"][0], ratings["item"][0])[0] <= 5
    for mode in ("repair", "low-rank", "drop"):
        cleaned = result.clean(mode=mode, round=True, keep=[min(fakes)], drop=[])
        assert set(cleaned["user"]) & fakes == {min(fakes)}
    assert "Attack found" in render_report(result, item_names={1: "One"})
    assert to_implicit(result, liked_from=4)[0].shape[0] == to_cornac(result, seed=0).num_users == 400
    assert write_recbole(result, folder=tmp_path / "shop")["dataset"] == "shop"
    with pytest.raises(sg.InputError):
        sg.detect(ratings, fdr=2)


def test_a_program_that_uses_the_estimators(ratings, fakes, tmp_path):
    guard = clone(sg.ShillingGuard(fdr=0.05))
    labels = guard.fit_predict(ratings)
    assert set(labels.index[labels == -1]) == fakes
    guard.save(tmp_path / "saved")
    again = sg.ShillingGuard.load(tmp_path / "saved")
    assert again.predict(ratings).equals(labels)
    assert again.decision_function(ratings).equals(again.score_samples(ratings) - again.offset_)

    table = ratings[["user", "item", "rating"]]
    trainset = Dataset.load_from_df(table, Reader()).build_full_trainset()
    guarded = Guarded(algo_class=SVD, algo_params={"n_epochs": 1}, mode="drop").fit(trainset)
    assert guarded.algo_.trainset.n_users == guarded.trainset.n_users == 400
    assert guarded.result_.summary()["flagged"] == len(fakes)
    assert 1 <= LowRank(seed=1).fit(trainset).predict(*table.iloc[0, :2]).est <= 5

    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 80))
    matrix[:, :3] = rng.normal(size=(40, 3))
    assert isinstance(sg.decompose(matrix), sg.Decomposition)
    assert np.flatnonzero(sg.SparseApproximationDetector().fit_predict(matrix.T) == -1).tolist() == [0, 1, 2]


def test_a_program_that_evaluates(ratings, fakes):
    genuine = ratings[~ratings["user"].isin(fakes)]
    attack = sg.evaluation.inject(genuine, attack="bandwagon", size=20, targets=2, timing="burst", seed=1)
    assert isinstance(attack, sg.evaluation.Injection)
    assert len(attack.accounts) == attack.ratings["user"][attack.planted].nunique() == 20
    assert list(attack.campaigns["item"]) == list(attack.targets)
    evaluation = sg.evaluation.evaluate(genuine, attacks=["average"], seeds=1, harm=True)
    assert isinstance(evaluation, sg.evaluation.Evaluation)
    assert evaluation.runs[["size", "direction", "attackers"]].iloc[-1].tolist() == [0.05, "push", 20]
    for name in ("runs", "summary"):
        released = RELEASED[f"evaluation.{name}"]
        assert list(getattr(evaluation, name).columns[: len(released)]) == released
    assert len(sg.evaluation.load_dataset("movielens-2016")) == 100_004


def test_a_released_folder_and_its_decisions_still_open(ratings, fakes):
    result = sg.detect(ratings, decisions=HERE / "results-2" / "decisions.csv")
    assert (result.summary()["cleared"], result.summary()["confirmed"]) == (1, len(fakes) - 1)
    news = result.since(HERE / "results-2")
    assert news["change"].tolist() == ["known campaign", "no longer flagged"]
    assert news.loc[0, ["earlier_campaign", "kind"]].tolist() == [1, "fake accounts"]


def test_a_script_that_runs_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_bytes((SAMPLE / "ratings.csv").read_bytes())
    for words, status in {
        "detect in.csv --out . --fdr 0.05 --seed 0 --raw-ids --save-guard saved --fail-on-attack": 3,
        "clean in.csv --out clean.csv --mode repair --log changes.csv": 0,
        "inject clean.csv --out attacked.csv --attack copy --size 20 --keep-ids": 0,
        "evaluate attacked.csv --labels attacked.labels.csv --seeds 1": 0,
        "detect absent.csv": 2,
    }.items():
        with warnings.catch_warnings(action="ignore"):
            assert CliRunner().invoke(app, words.split()).exit_code == status, words
    assert all(begins_as_released(pd.read_csv(f"{name}.csv"), name) for name in COLUMNS)
    assert json.loads(Path("summary.json").read_text())["verdict"] == "attack"
