"""Fitting the model's parts in turn, and writing them as text."""

import json
from collections.abc import Callable
from concurrent.futures import Executor
from itertools import product, repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.detection.features.aim import AIM
from shilling_guard.detection.features.group import GROUP, RATING
from shilling_guard.detection.features.item import ITEM
from shilling_guard.detection.scoring.model import Trees
from shilling_guard.detection.scoring.steps import FEATURES
from training import examples
from training.examples import Examples, Models, Parts
from training.logs import FOLDS

_TREES = {"first": 220, "planted": 250, "added": 400, "aimed": 350, "tied": 50, "fake": 700}
_SETTINGS = {
    "objective": "binary",
    "max_depth": 6,
    "num_leaves": 16,
    "learning_rate": 0.15,
    "extra_trees": True,  # Bounds drawn at random add up to smoother curves.
    "feature_fraction": 0.4,  # No finding should hang on one feature.
    "min_sum_hessian_in_leaf": 2,
    "lambda_l2": 6,
    "monotone_constraints_method": "advanced",
    "max_delta_step": 2,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
# A flag takes a far surer score than a finding does, so this part gets finer trees.
_OWN_SETTINGS = {"fake": {"max_depth": 7, "num_leaves": 24, "learning_rate": 0.12}}
# A direction holds for the question that its feature was written for. These tell a target from cover.
_OF_AIM = {"disguise", "cover", "likely disguise", "widest gap", "most raters", "least known", "rival"}
_OF_AIM |= {"gap", "gap before", "gap after", "beyond taste", "contradiction"}
_OF_BOTH = {"group turnout", "suspects' turnout", "suspects agree", "beyond fillers", "beyond habit"}
_FREE = {
    "first": _OF_AIM,
    "planted": {*FEATURES["planted"]} - {*RATING},
    "added": _OF_AIM,
    "aimed": {*FEATURES["aimed"]} - _OF_AIM - _OF_BOTH,
    "tied": {*FEATURES["tied"]} - {"jobs"},
}
_BLUR = {"first": 0.4, "planted": 0, "added": 0.3, "aimed": 0.1, "tied": 0.2, "fake": 0}
_FULL_SAY = {"first": 3, "added": 3, "planted": 30, "aimed": 3, "tied": 3, "fake": 30}  # suspects
_COVER = 0.2  # An attack has far more cover than targets, and it matters less.
_FOCUS = 6  # Verdicts turn on rows that earlier parts found likely, so the trees are spent there.
_LABELLED = 8  # Real attackers are the rarest scenes, and the only ones that we did not think up.
STAGES = (
    examples.first_examples,
    examples.member_examples,
    examples.candidate_examples,
    examples.account_examples,
)


def fit_models(scenes: list[Path], pool: Executor) -> tuple[Models, Examples]:
    """The whole model and one without each fold, and the rows that they were fitted on."""
    models: Models = {fold: {} for fold in ("", *FOLDS)}
    rows: Examples = {}
    for stage in STAGES:
        rows |= (new := gather(stage, scenes, models, pool))
        for (name, its), fold in product(new.items(), models):
            models[fold][name] = fit_part(name, its[its["fold"] != fold])
    return models, rows


def gather(
    stage: Callable[[Path, Models], Examples], scenes: list[Path], models: Models, pool: Executor
) -> Examples:
    found = list(pool.map(stage, scenes, repeat(models), chunksize=50))
    return {name: pd.concat([each[name] for each in found], ignore_index=True) for name in found[0]}


def fit_part(name: str, rows: pd.DataFrame) -> Trees:
    import lightgbm

    features, known = FEATURES[name], ITEM | GROUP | RATING | ACCOUNT | AIM
    free = _FREE.get(name, set())
    directions = [0 if feature in free else known[feature].direction for feature in features]
    data = lightgbm.Dataset(
        _blurred(rows[features].to_numpy(), _BLUR[name]), rows["label"], weight=weights(name, rows)
    )
    fitted = lightgbm.train(
        _SETTINGS | _OWN_SETTINGS.get(name, {}) | {"monotone_constraints": directions}, data, _TREES[name]
    )
    return Trees(
        features, [_tree(each["tree_structure"], features) for each in fitted.dump_model()["tree_info"]]
    )


def _blurred(values: Floats, blur: float) -> Floats:
    """A real log's oddities recur in hundreds of scenes. Noise keeps them from being learnt by heart."""
    scaled = np.arcsinh(values)
    noise = np.random.default_rng(0).standard_normal(values.shape, np.float32) * (values != 0)
    return np.sinh(scaled + blur * scaled.std(axis=0) * noise)


def weights(name: str, rows: pd.DataFrame) -> pd.Series:
    """A scene's suspects stand or fall together, so a thousand say little more than a few."""
    suspects = (
        (rows["stands_for"] * rows["suspect"]).groupby([rows["scene"], rows["is cover"]]).transform("sum")
    )
    say = (suspects / _FULL_SAY[name]).clip(lower=1) ** -0.85
    if name == "fake":  # Their labels are of accounts, and say little about any one item.
        say *= np.where(rows["play"] == "labelled", _LABELLED, 1)
    if name == "added":
        say *= np.where(rows["is cover"], _COVER, 1)
    return rows["stands_for"] * say * (1 + _FOCUS * rows["likely"])


def _tree(node: dict[str, Any], features: list[str]) -> Any:
    if "leaf_value" in node:
        return round(node["leaf_value"], 3)
    branches = (_tree(node[side], features) for side in ("left_child", "right_child"))
    return [features[node["split_feature"]], float(f"{node['threshold']:.4g}"), *branches]


def write_model(parts: Parts, path: Path) -> None:
    """One tree a line."""
    texts = (
        f'"{name}": {{"features": {json.dumps(part.features)}, "trees": [\n'
        + ",\n".join(map(json.dumps, part.trees))
        + "\n]}"
        for name, part in parts.items()
    )
    path.write_text("{\n" + ",\n".join(texts) + "\n}\n", encoding="utf-8")
