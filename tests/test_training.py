"""The training script, on scenes that need no public set."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import shilling_guard as sg
from benchmarks.public_sets import HELD_OUT, held_out_model
from shilling_guard.detection.scoring.model import parse_model
from shilling_guard.detection.scoring.steps import FEATURES
from training import examples, scenes, ties
from training.fitting import fit_models, gather, model_text
from training.logs import BALLOTS, FOLDS, ORGANIC, SOURCES


def generated(monkeypatch, plays):
    series = scenes.Series(100, dict.fromkeys(plays, 1), ("generated",), reviewed=0)
    monkeypatch.setattr(scenes, "SERIES", [series])


@pytest.mark.parametrize(
    "play", ["surge", "boycott", "wave", "pool", "influx", "workshop", "welcome", "raids"]
)
def test_people_whom_nothing_shows_to_be_made_up_are_never_taught_as_fake(monkeypatch, play):
    generated(monkeypatch, [play])
    scene = scenes.make_scene(None, 8)
    assert not scene.fake.any()
    assert (scene.job != ORGANIC).any() == (play not in ("influx", "workshop", "welcome"))


@pytest.mark.parametrize("seed", range(10_000, 10_004))  # No scene has these numbers.
@pytest.mark.parametrize("name", BALLOTS)
def test_honest_voters_in_lockstep_are_not_accused(name, seed):
    votes = BALLOTS[name](20_000, np.random.default_rng(seed))
    assert sg.detect(votes, unrated=[]).summary()["verdict"] == "no attack"


def test_a_fitted_model_is_written_as_the_package_reads_it(monkeypatch, tmp_path):
    generated(monkeypatch, ["plain", "surge", "farm"])
    monkeypatch.setattr(ties, "_SHARES", {"generated": 1})
    paths = [tmp_path / f"{number}.pickle" for number in range(2, 12)]
    for path in paths:
        examples.measure_scene(None, path)
    with ThreadPoolExecutor(1) as pool:
        models = fit_models(paths, pd.concat(ties.tie_examples(None, number) for number in range(4)), pool)
        rows = gather(examples.account_examples, paths, models, pool)["fake"]
    parts = parse_model(model_text(models[""]))._asdict()
    assert {name: part.features for name, part in parts.items()} == FEATURES
    score = expit(parts["fake"].of_rows(rows[FEATURES["fake"]].to_numpy()))
    assert np.median(score[rows["label"] == 1]) > 0.5 > 0.05 > np.median(score[rows["label"] == 0])


@pytest.mark.parametrize("fold", FOLDS)
def test_the_held_out_models_have_todays_features_and_folds(fold):
    assert {name: part.features for name, part in held_out_model(fold)._asdict().items()} == FEATURES
    stored = json.loads((HELD_OUT / "folds.json").read_bytes())
    assert {name for name in stored if stored[name] == fold} == {
        name for name, source in SOURCES.items() if source.fold == fold
    }
