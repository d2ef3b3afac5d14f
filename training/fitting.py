"""Fitting the model's parts in turn, and writing them as text."""

import gzip
import json
from collections.abc import Callable, Mapping, Set
from concurrent.futures import Executor
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.detection.features.aim import AIM
from shilling_guard.detection.features.group import GROUP, RATING
from shilling_guard.detection.features.item import ITEM
from shilling_guard.detection.features.signals import SIGNAL
from shilling_guard.detection.scoring.model import Trees
from shilling_guard.detection.scoring.steps import FEATURES
from training import examples
from training.examples import Examples, Models, Parts
from training.logs import FOLDS, SOURCES


class Recipe(NamedTuple):
    """How one part is fitted."""

    trees: int
    free: Set[str] = frozenset()  # features whose direction does not hold here
    blur: float = 0
    full_say: int = 3  # suspects
    settings: Mapping[str, float] = {}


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
    "num_threads": 1,
    "force_col_wise": True,
    "verbosity": -1,
}
# A flag takes a far surer score than a finding does, so its trees are deeper and choose their bounds.
# Each sees half of the rows, which keeps them smooth.
_FINER = {"max_depth": 7, "num_leaves": 24, "learning_rate": 0.08, "extra_trees": False, "max_bin": 63}
_FINER |= {"bagging_fraction": 0.5, "bagging_freq": 1, "feature_fraction": 0.3}
# A direction holds for the question that its feature was written for. These tell a target from cover.
_OF_AIM = {"disguise", "cover", "likely disguise", "widest gap", "most raters", "least known", "rival"}
_OF_AIM |= {"gap", "gap before", "gap after", "beyond taste", "contradiction"}
_OF_BOTH = {"group turnout", "suspects' turnout", "suspects agree", "beyond fillers", "beyond habit"}
RECIPES = {
    "first": Recipe(220, _OF_AIM, blur=0.4),
    "planted": Recipe(250, {*FEATURES["planted"]} - {*RATING}, full_say=30),
    "added": Recipe(400, _OF_AIM, blur=0.3),
    "aimed": Recipe(350, {*FEATURES["aimed"]} - _OF_AIM - _OF_BOTH, blur=0.1),
    "tied": Recipe(50, {*FEATURES["tied"]} - {"jobs"}, blur=0.2),
    "fake": Recipe(500, full_say=30, settings=_FINER),
    "shared": Recipe(800, blur=0.1, settings={"learning_rate": 0.08}),
}
_COVER = 0.2  # An attack has far more cover than targets, and it matters less.
_FOCUS = 6  # Verdicts turn on rows that earlier parts found likely, so the trees are spent there.
_LABELLED = 8  # Real attackers are the rarest scenes, and the only ones that we did not think up.
STAGES = (
    examples.first_examples,
    examples.member_examples,
    examples.candidate_examples,
    examples.account_examples,
)


def fit_models(scenes: list[Path], ties: pd.DataFrame, pool: Executor) -> Models:
    """The whole model, and one without each fold. `ties` are the rows for the part that judges them."""
    models: Models = {fold: {} for fold in ("", *FOLDS)}
    for stage in STAGES:
        fit_parts(gather(stage, scenes, models, pool), models, pool)
    fit_parts({"shared": ties}, models, pool)
    return models


def fit_parts(examples: Examples, models: Models, pool: Executor) -> None:
    for name, rows in examples.items():
        fitted = pool.map(fit_part, repeat(name), (rows[rows["fold"] != fold] for fold in models))
        for parts, part in zip(models.values(), fitted, strict=True):
            parts[name] = part


def gather(
    stage: Callable[[Path, Models], Examples], scenes: list[Path], models: Models, pool: Executor
) -> Examples:
    found = list(pool.map(stage, scenes, repeat(models), chunksize=50))
    return {name: pd.concat([each[name] for each in found], ignore_index=True) for name in found[0]}


def fit_part(name: str, rows: pd.DataFrame) -> Trees:
    import lightgbm

    features, recipe, known = FEATURES[name], RECIPES[name], ITEM | GROUP | RATING | ACCOUNT | AIM | SIGNAL
    directions = [0 if feature in recipe.free else known[feature].direction for feature in features]
    values = rows[features].to_numpy()
    data = lightgbm.Dataset(
        _blurred(values, recipe.blur) if recipe.blur else values, rows["label"], weight=weights(name, rows)
    )
    settings = {**_SETTINGS, **recipe.settings, "monotone_constraints": directions}
    fitted = lightgbm.train(settings, data, recipe.trees)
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
    say = (suspects / RECIPES[name].full_say).clip(lower=1) ** -0.85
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


def model_text(parts: Parts) -> str:
    """One tree a line."""
    texts = (
        f'"{name}": {{"features": {json.dumps(part.features)}, "trees": [\n'
        + ",\n".join(map(json.dumps, part.trees))
        + "\n]}"
        for name, part in parts.items()
    )
    return "{\n" + ",\n".join(texts) + "\n}\n"


def write_held_out(models: Models, folder: Path) -> None:
    """The model without each fold, and which of them lacks each set."""
    folder.mkdir(exist_ok=True)
    for fold in FOLDS:
        (folder / f"{fold}.json.gz").write_bytes(gzip.compress(model_text(models[fold]).encode(), mtime=0))
    folds = {name: source.fold for name, source in SOURCES.items() if source.fold}
    (folder / "folds.json").write_text(json.dumps(folds, indent=1) + "\n", encoding="utf-8")
