"""From a scene to rows of features with their labels, for each part of the model."""

import pickle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.candidates.windows import Candidates, propose
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.features.account import ACCOUNT, Profiled
from shilling_guard.detection.features.aim import AIM, Aims
from shilling_guard.detection.features.family import Values
from shilling_guard.detection.features.item import ITEM, Case
from shilling_guard.detection.ratings import looked_up
from shilling_guard.detection.scoring.model import Trees
from shilling_guard.detection.scoring.steps import account_features, second_look
from shilling_guard.detection.table import Table, measure_table
from training.logs import LABELLED, SOURCES, TIED
from training.scenes import Scene, make_scene

_MOST_ROWS = 200  # of one label from one scene; the rest are stood for by weights
_NOTABLE = 10  # evidence


class Measured(NamedTuple):
    scene: Scene
    table: Table
    candidates: Candidates


def measure_scene(folder: Path, path: Path) -> None:
    """The slow part, which no model takes part in. The file's name is the scene's number."""
    if not path.exists():
        scene = make_scene(folder, int(path.stem))
        table = measure_table(LocalColumns(scene.observed), scene.decided, int(path.stem))
        path.write_bytes(pickle.dumps(Measured(scene, table, propose(table))))


def first_examples(path: Path, _: dict[str, Trees]) -> dict[str, pd.DataFrame]:
    scene, table, candidates = _opened(path)
    values = ITEM.measure(Case(table, candidates))
    return {"first": _of_candidates(path, scene, candidates, values, _planted(scene, candidates))}


def second_examples(path: Path, parts: dict[str, Trees]) -> dict[str, pd.DataFrame]:
    scene, table, candidates = _opened(path)
    looked = candidates, values, of_members = second_look(table, candidates, parts["first"])
    path.with_suffix(".looked").write_bytes(pickle.dumps(looked))
    planted = _planted(scene, candidates)
    added = _holds(scene, candidates, values, planted)
    known = (added == 1)[candidates.owner] & ~np.isnan(scene.fake[candidates.members.user])
    return {
        "added": _of_candidates(path, scene, candidates, values, planted),
        "planted": _rows(path, scene, of_members, np.where(known, planted, np.nan), planted),
    }


def target_examples(path: Path, parts: dict[str, Trees]) -> dict[str, pd.DataFrame]:
    (scene, table, _), (candidates, values, of_members) = _opened(path), _opened(path.with_suffix(".looked"))
    added, planted = parts["added"].chance(values), parts["planted"].chance(of_members)
    values |= AIM.measure(Aims(Profiled(table, candidates, added, planted, added), values))
    path.with_suffix(".aimed").write_bytes(pickle.dumps((candidates, values, added, planted)))
    job = _jobs(scene, candidates)
    target = _holds(scene, candidates, values, job > 0)
    tied = np.where(target == 1, candidates.total(job == TIED) > candidates.total(job > 0) / 2, np.nan)
    return {
        "target": _rows(path, scene, values, target, np.fmax(added, target)),
        "tied": _rows(path, scene, values, tied, target),
    }


def account_examples(path: Path, parts: dict[str, Trees]) -> dict[str, pd.DataFrame]:
    (scene, table, _), (candidates, values, added, planted) = (
        _opened(path),
        _opened(path.with_suffix(".aimed")),
    )
    features = account_features(Profiled(table, candidates, added, planted, parts["target"].chance(values)))
    values, label = (
        dict(zip(ACCOUNT, features[:].T, strict=True)),
        np.where(scene.decided, np.nan, scene.fake),
    )
    suspect = np.maximum(expit(values["suspect rating"] - 7), values["lookalike chance"])
    return {"fake": _rows(path, scene, values, label, np.fmax(suspect, label))}


def _opened(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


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
    unlabelled = (
        (values["rise"] > 1) & (values["gap"] > 0.3) & (values["evidence"] > 2) & (values["debut"] == 0)
    )
    unlabelled &= SOURCES[scene.source].wild
    label = np.select([share > 0.35, (share > 0.1) | unlabelled], [1, np.nan], 0)
    return np.where(candidates.total(candidates.guess * known) > 1, label, np.nan)


def _of_candidates(
    path: Path, scene: Scene, candidates: Candidates, values: Values, such: Bools
) -> pd.DataFrame:
    label = _holds(scene, candidates, values, such)
    cover = (label == 1) & (_holds(scene, candidates, values, _jobs(scene, candidates) > 0) == 0)
    return _rows(
        path, scene, values | {"is cover": cover}, label, np.fmax(values["evidence"] > _NOTABLE, label)
    )


def _rows(path: Path, scene: Scene, values: Values, label: Floats, suspect: Floats | Bools) -> pd.DataFrame:
    """`suspect` is how far each row is part of something that stands out, rightly or not."""
    if scene.source in LABELLED and scene.play != "labelled":  # Not all of its fakes have been labelled.
        label = np.where((label == 0) & (suspect > 0.02), np.nan, label)
    rng, known = np.random.default_rng(int(path.stem)), np.flatnonzero(~np.isnan(label))
    stratum = (2 * (suspect > 0.02) + np.nan_to_num(label))[known].astype(np.intp)
    share = np.minimum(_MOST_ROWS / np.bincount(stratum)[stratum], 1)
    drawn = rng.random(len(known)) < share
    columns = {"is cover": label < 0} | values | {"label": label, "suspect": suspect * 1.0}
    rows = pd.DataFrame({name: each[known[drawn]] for name, each in columns.items()})
    about = {"scene": int(path.stem), "source": scene.source, "play": scene.play}
    return rows.assign(
        stands_for=1 / share[drawn], attacked=scene.job.any() or np.nansum(scene.fake) > 0, **about
    )
