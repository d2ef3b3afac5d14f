"""Fitting the model's parts in turn, and writing them as text."""

import json
from collections.abc import Callable
from concurrent.futures import Executor
from itertools import repeat
from pathlib import Path
from typing import Any

import pandas as pd

from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.detection.features.aim import AIM
from shilling_guard.detection.features.group import GROUP, RATING
from shilling_guard.detection.features.item import ITEM
from shilling_guard.detection.scoring.model import Trees
from shilling_guard.detection.scoring.steps import FEATURES
from training.examples import account_examples, first_examples, second_examples, target_examples

_TREES = {"first": 150, "added": 350, "planted": 180, "fake": 450, "target": 450, "tied": 50}
_SETTINGS = {
    "objective": "binary",
    "max_depth": 6,
    "num_leaves": 16,
    "learning_rate": 0.15,
    "extra_trees": True,  # Bounds drawn at random add up to smoother curves.
    "feature_fraction": 0.4,  # No finding should hang on one feature.
    "min_sum_hessian_in_leaf": 0.5,
    "lambda_l2": 2,
    "monotone_constraints_method": "advanced",
    "max_delta_step": 2,
    "max_bin": 63,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
_FULL_SAY = {"first": 3, "added": 3, "planted": 30, "target": 10, "tied": 3, "fake": 30}  # suspects
# Real tables are attacked far less often than scenes are, and a false alarm costs more than a miss.
_UNATTACKED = 1.5
_LABELLED = 12  # Real attackers are the rarest scenes, and the only ones that we did not think up.
STAGES = first_examples, second_examples, target_examples, account_examples


def fit_model(scenes: list[Path], pool: Executor) -> tuple[dict[str, Trees], dict[str, pd.DataFrame]]:
    """The parts, and the rows that each was fitted on."""
    parts: dict[str, Trees] = {}
    rows: dict[str, pd.DataFrame] = {}
    for stage in STAGES:
        rows |= gather(stage, scenes, parts, pool)
        parts |= {name: fit_part(name, rows[name]) for name in rows if name not in parts}
    return parts, rows


def gather(
    stage: Callable[..., dict[str, pd.DataFrame]], scenes: list[Path], parts: dict[str, Trees], pool: Executor
) -> dict[str, pd.DataFrame]:
    found = list(pool.map(stage, scenes, repeat(parts), chunksize=10))
    return {name: pd.concat([each[name] for each in found], ignore_index=True) for name in found[0]}


def fit_part(name: str, rows: pd.DataFrame) -> Trees:
    import lightgbm

    features, known = FEATURES[name], ITEM | GROUP | RATING | ACCOUNT | AIM
    # A direction holds for the question that its feature was written for.
    cover = {
        "disguise",
        "cover",
        "likely disguise",
        "gap",
        "gap before",
        "gap after",
        "beyond taste",
        "contradiction",
        "rival",
    }
    free = {
        "tied": {*features} - {"jobs"},
        "planted": {*features} - {*RATING},
        "first": cover,
        "added": cover,
    }.get(name, set())
    directions = [0 if feature in free else known[feature].direction for feature in features]
    data = lightgbm.Dataset(rows[features].to_numpy(), rows["label"], weight=weights(name, rows))
    fitted = lightgbm.train(_SETTINGS | {"monotone_constraints": directions}, data, _TREES[name])
    return Trees(
        features, [_tree(each["tree_structure"], features) for each in fitted.dump_model()["tree_info"]]
    )


def weights(name: str, rows: pd.DataFrame) -> pd.Series:
    """A scene's suspects stand or fall together, so a thousand say little more than a few."""
    suspects = (
        (rows["stands_for"] * rows["suspect"]).groupby([rows["scene"], rows["is cover"]]).transform("sum")
    )
    say = (suspects / _FULL_SAY[name]).clip(lower=1) ** -0.85
    say *= (rows["play"] == "labelled").map({True: _LABELLED, False: 1})
    return rows["stands_for"] * say * rows["attacked"].map({True: 1, False: _UNATTACKED})


def _tree(node: dict[str, Any], features: list[str]) -> Any:
    if "leaf_value" in node:
        return round(node["leaf_value"], 3)
    branches = (_tree(node[side], features) for side in ("left_child", "right_child"))
    return [features[node["split_feature"]], float(f"{node['threshold']:.4g}"), *branches]


def write_model(parts: dict[str, Trees], path: Path) -> None:
    """One tree a line."""
    texts = (
        f'"{name}": {{"features": {json.dumps(part.features)}, "trees": [\n'
        + ",\n".join(map(json.dumps, part.trees))
        + "\n]}"
        for name, part in parts.items()
    )
    path.write_text("{\n" + ",\n".join(texts) + "\n}\n", encoding="utf-8")
