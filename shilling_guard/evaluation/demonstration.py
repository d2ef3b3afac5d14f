"""The whole job on real ratings: attack MovieLens, detect, clean, and train SVD at each stage."""

from dataclasses import dataclass

import pandas as pd

from shilling_guard.core.errors import require
from shilling_guard.detection.progress import Progress
from shilling_guard.evaluation.attacks.injection import Injection, inject
from shilling_guard.evaluation.datasets import movielens_2016
from shilling_guard.evaluation.harm import Bench
from shilling_guard.guard.detect import detect
from shilling_guard.results.result import Result


@dataclass(frozen=True, eq=False)
class Case:
    attack: Injection
    result: Result
    cleaned: pd.DataFrame
    outlook: dict[str, tuple[float, float]]  # By stage: the targets' mean prediction and top-10 share.


@dataclass(frozen=True, eq=False)
class Demonstration:
    genuine: pd.DataFrame
    titles: dict[int, str]
    chosen: Case
    broker: Case


def demonstrate(*, attack: str, seed: int, progress: Progress) -> Demonstration:
    require("surprise", extra="demo")
    progress("loading MovieLens")
    films = movielens_2016()
    genuine, titles = films.drop(columns="title"), dict(films[["item", "title"]].dropna().to_numpy())
    bench = Bench(genuine, seed, held_out=0)
    chosen = _play(inject(genuine, attack=attack, targets=1, seed=seed), bench, progress)
    return Demonstration(
        genuine, titles, chosen, _play(inject(genuine, attack="broker", seed=seed), bench, progress)
    )


def _play(injection: Injection, bench: Bench, progress: Progress) -> Case:
    progress("looking for attackers")
    result = detect(injection.ratings)
    cleaned = result.clean()
    progress("training SVD")
    models = {
        "before the attack": bench.before,
        "attacked": bench.fit(injection.ratings, injection.renamed),
        "guarded": bench.fit(cleaned, injection.renamed),
    }
    outlook = {}
    for stage, fitted in models.items():
        predicted, listed = bench.outlook(fitted[""], injection.targets)
        outlook[stage] = (float(predicted.mean()), float(listed.mean()))
    return Case(injection, result, cleaned, outlook)
