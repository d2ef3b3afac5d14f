"""From a scene to rows of features with their labels, for each part of the model."""

import pickle
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.candidates.windows import Candidates, propose
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.detection.features.family import Values
from shilling_guard.detection.features.item import ITEM, Case
from shilling_guard.detection.ratings import looked_up
from shilling_guard.detection.scoring.model import Trees
from shilling_guard.detection.scoring.steps import account_features, last_look, second_look, third_look
from shilling_guard.detection.table import measure_table
from training.logs import FOLDS, LABELLED, SOURCES, TIED
from training.scenes import Scene, make_scene

_MOST_ROWS = 100  # of one label from one scene; the rest are stood for by weights
_NOTABLE = 10  # evidence
Parts: TypeAlias = dict[str, Trees]
Models: TypeAlias = dict[str, Parts]  # by the fold that each was fitted without; "" for none
Examples: TypeAlias = dict[str, pd.DataFrame]  # by part


def measure_scene(folder: Path, path: Path) -> None:
    """The slow part, which no model takes part in. The file's name is the scene's number."""
    if not path.exists():
        scene = make_scene(folder, int(path.stem))
        table = measure_table(LocalColumns(scene.observed), scene.decided, int(path.stem))
        path.write_bytes(pickle.dumps((scene, table)))


def first_examples(path: Path, _: Models) -> Examples:
    scene, table = _opened(path)
    candidates = propose(table)
    values = _kept(path, ".first", ITEM.measure(Case(table, candidates)))
    return {"first": _of_candidates(path, scene, values, *_added_and_aimed(scene, candidates, values))}


def member_examples(path: Path, models: Models) -> Examples:
    scene, table = _opened(path)
    looked = second_look(
        table, propose(table), _opened(path, ".first"), _unaware(path, scene, models)["first"]
    )
    candidates, values, of_members = _kept(path, ".second", looked)
    planted = _planted(scene, candidates)
    added = _holds(scene, candidates, values, planted)
    known = (added == 1)[candidates.owner] & ~np.isnan(scene.fake[candidates.members.user])
    return {"planted": _rows(path, scene, of_members, np.where(known, planted, np.nan), planted)}


def candidate_examples(path: Path, models: Models) -> Examples:
    (scene, table), (candidates, values, of_members) = _opened(path), _opened(path, ".second")
    planted = _unaware(path, scene, models)["planted"].chance(of_members)
    values, planted = _kept(path, ".third", (third_look(table, candidates, values, planted), planted))
    job, (added, target) = _jobs(scene, candidates), _added_and_aimed(scene, candidates, values)
    tied = np.where(target == 1, candidates.total(job == TIED) > candidates.total(job > 0) / 2, np.nan)
    return {
        "added": _of_candidates(path, scene, values | {"likely": expit(values["first"])}, added, target),
        "aimed": _rows(
            path, scene, values | {"is cover": target == 0}, np.where(added == 1, target, np.nan), added
        ),
        "tied": _rows(path, scene, values, tied, target),
    }


def account_examples(path: Path, models: Models) -> Examples:
    scene, table = _opened(path)
    candidates, (values, planted) = _opened(path, ".second")[0], _opened(path, ".third")
    parts = _unaware(path, scene, models)
    features = account_features(last_look(table, candidates, values, planted, parts["added"], parts["aimed"]))
    values = dict(zip(ACCOUNT, features[:].T.astype(np.float32), strict=True))
    label = np.where(scene.decided, np.nan, scene.fake)
    suspect = np.maximum(expit(values["suspect rating"] - 7), values["lookalike chance"])
    return {"fake": _rows(path, scene, values | {"likely": suspect}, label, np.fmax(suspect, label))}


def fold_of(number: int, source: str) -> str:
    return SOURCES[source].fold or FOLDS[number % len(FOLDS)]


def _unaware(path: Path, scene: Scene, models: Models) -> Parts:
    """Parts that never met this log, so that later ones learn how far to trust them on a new site."""
    return models["" if scene.play == "labelled" else fold_of(int(path.stem), scene.source)]


def _opened(path: Path, suffix: str = ".pickle") -> Any:
    return pickle.loads(path.with_suffix(suffix).read_bytes())


def _kept(path: Path, suffix: str, what: Any) -> Any:
    path.with_suffix(suffix).write_bytes(pickle.dumps(what))
    return what


def _planted(scene: Scene, candidates: Candidates) -> Bools:
    return (_jobs(scene, candidates) > 0) | (scene.fake[candidates.members.user] == 1)


def _jobs(scene: Scene, candidates: Candidates) -> Ints:
    observed = scene.observed
    keys = observed.user.astype(np.int64) * observed.n_items + observed.item
    return looked_up(keys, scene.job, candidates.members.keys(observed.n_items))


def _holds(scene: Scene, candidates: Candidates, values: Values, such: Bools) -> Floats:
    """Whether each candidate is made of such members. NaN if it is mixed, or may be a real surge."""
    known = ~np.isnan(scene.fake[candidates.members.user])
    share = candidates.mean(such, candidates.guess * known)
    came = (values["rise"] > 1) | (values["newcomers"] > 1)
    unlabelled = came & (values["gap"] > 0.15) & (values["evidence"] > 2) & (values["debut"] == 0)
    unlabelled &= SOURCES[scene.source].wild
    label = np.select([share > 0.35, (share > 0.1) | unlabelled], [1, np.nan], 0)
    return np.where(candidates.total(candidates.guess * known) > 1, label, np.nan)


def _added_and_aimed(scene: Scene, candidates: Candidates, values: Values) -> tuple[Floats, Floats]:
    planted, aimed = _planted(scene, candidates), _jobs(scene, candidates) > 0
    return _holds(scene, candidates, values, planted), _holds(scene, candidates, values, aimed)


def _of_candidates(path: Path, scene: Scene, values: Values, added: Floats, aimed: Floats) -> pd.DataFrame:
    values = values | {"is cover": (added == 1) & (aimed == 0)}
    return _rows(path, scene, values, added, np.fmax(values["evidence"] > _NOTABLE, added))


def _rows(path: Path, scene: Scene, values: Values, label: Floats, suspect: Floats | Bools) -> pd.DataFrame:
    """`suspect` is how far each row is part of something that stands out, rightly or not."""
    if scene.source in LABELLED and scene.play != "labelled":  # Not all of its fakes have been labelled.
        label = np.where(label == 0, np.nan, label)
    rng, known = np.random.default_rng(int(path.stem)), np.flatnonzero(~np.isnan(label))
    stratum = (2 * (suspect > 0.02) + np.nan_to_num(label))[known].astype(np.intp)
    share = np.minimum(_MOST_ROWS / np.bincount(stratum)[stratum], 1)
    drawn = rng.random(len(known)) < share
    columns = (
        {"is cover": label < 0, "likely": np.zeros(len(label))}
        | values
        | {"label": label, "suspect": suspect * 1.0}
    )
    rows = pd.DataFrame({name: each[known[drawn]] for name, each in columns.items()})
    about = {
        "scene": int(path.stem),
        "source": scene.source,
        "play": scene.play,
        "fold": fold_of(int(path.stem), scene.source),
    }
    return rows.assign(stands_for=1 / share[drawn], **about)
