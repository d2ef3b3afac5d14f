"""`evaluate`: score detectors on injected attacks or on known labels."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.errors import InputError, MissingExtraError, require
from shilling_guard.core.modes import DEFAULT_MODE, MODES
from shilling_guard.evaluation import journal, plots
from shilling_guard.evaluation.attacks.injection import victim_of
from shilling_guard.evaluation.attacks.options import one_of
from shilling_guard.evaluation.attacks.orders import make_orders
from shilling_guard.evaluation.detectors import GUARD, Choice, choose_detectors
from shilling_guard.evaluation.harm import HARM, TOP_TEN, Bench, has_implicit
from shilling_guard.evaluation.labels import truth_from
from shilling_guard.evaluation.metrics import CLEANING, DETECTION
from shilling_guard.evaluation.plain import load_aloud, plain_frame
from shilling_guard.evaluation.scenarios import LABELLED, Scenario, make_grid
from shilling_guard.evaluation.trial import Trial
from shilling_guard.tables.writing.atomic import check_target, write_csv, writing

_SETTING = ["detector", *Scenario._fields[:-1]]
_TABLES = ("runs.csv", "summary.csv")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The measures, NaN where one does not apply.

    Attributes:
        runs: One row a detector, attack setting and seed. A run that failed has only its `error`.
        summary: One row a detector and setting: each measure's mean over the seeds, and its standard
            deviation in a column that ends in `_sd`.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame


def evaluate(
    data: Any,
    *,
    detectors: Choice | Iterable[Choice] | Mapping[str, Choice] = GUARD,
    attacks: str | Iterable[str] | None = None,
    sizes: float | Iterable[float | None] | None = None,
    fillers: float | Iterable[float | None] | None = None,
    directions: str | Iterable[str] = "push",
    targets: int | Iterable[int | None] | None = None,
    split_targets: bool = False,
    timings: str | Iterable[str] = "blend",
    seeds: int | Iterable[int] = 3,
    labels: Any = None,
    attacker_label: Any = None,
    harm: bool = False,
    mode: str = DEFAULT_MODE,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Evaluation:
    """Run each detector on the table as it is, and under every combination of the attack options.

    Args:
        data: Anything that `detect` takes without options, such as `load_dataset(name)`.
        detectors: Names (shilling-guard, pca-varselect, rdma, unrap, fraudar, rev2, birdnest,
            isolation-forest, supervised, paper-rule) or functions, or a dict that gives each a name. A peer
            takes options, as in "pca-varselect/components=1" or "rev2/best". A function takes a DataFrame of
            user, item, rating and timestamp. It returns the flagged ids, a Series of scores or flags
            indexed by user, a DataFrame of user with score or flagged, or a result of `detect`.
        attacks, sizes, fillers, directions, targets, timings: One value or several of each option of
            `inject`. `targets` are counts. By default the attacks are the five classic ones.
        split_targets: As in `inject`.
        seeds: How many seeds, counted from 0, or a list of them.
        labels: Inject nothing and score against these: a file or frame of user and label, a mapping, or a
            list of the attackers' ids.
        attacker_label: The label that marks an attacker, when the labels are not 0 and 1.
        harm: Also train Surprise's SVD, and implicit's ALS and item k-NN, before the attack, under it and
            after cleaning. A tenth of the genuine ratings is then held out, for RMSE and NDCG.
        mode: The cleaning mode that is measured. A detector that only flags has its accounts dropped.
        out: A folder for CSV files and plots. Runs that it already holds are not repeated.
        progress: Called with a line of text as each run starts.
    """
    chosen = choose_detectors(detectors)
    one_of("mode", mode, MODES)
    grid = make_grid(
        attacks=attacks,
        sizes=sizes,
        fillers=fillers,
        directions=directions,
        targets=targets,
        split_targets=split_targets,
        timings=timings,
        seeds=seeds,
        repeat_clean=harm,
    )
    if labels is None and attacker_label is not None:
        raise InputError("attacker_label: there are no labels for it to apply to. Give labels too.")
    if labels is not None:
        settings = {scenario[1:-1] for scenario in grid[1:]}
        if harm or attacks is not None or settings != {(0.05, None, "push", None, False, "blend")}:
            raise InputError(
                "labels: a labelled table is scored as it stands. Leave out harm and attack options."
            )
        grid = [Scenario(LABELLED)]
    folder = None if out is None else Path(out)
    if folder is not None:
        check_folder(folder, inputs=[data, labels])
    table = load_aloud(data)
    if harm:
        require("surprise", extra="surprise")
        if not table.has_ratings:
            raise InputError("harm: SVD needs rating values, and the table has none. Leave harm out.")
        if not has_implicit():
            warnings.warn(
                "ALS and item k-NN are left out. For them, install the implicit extra.", stacklevel=2
            )
    victim = victim_of(table)
    for scenario in grid:  # An attack that does not fit the table fails now, and not an hour in.
        if scenario.injects:
            make_orders(victim, table.items, np.random.default_rng(scenario.seed), **scenario.options)
    genuine, truth = plain_frame(table), None
    if labels is not None:
        truth = pd.Series(truth_from(labels, table.users, attacker_label=attacker_label), table.users)

    done = journal.Journal(
        folder, genuine, (mode, harm, has_implicit(), None if truth is None else truth.tolist())
    )
    prints = [detector.fingerprint() for detector in chosen]
    rows: list[dict[str, Any]] = []
    errors: list[Exception] = []
    bench, total = None, len(grid) * len(chosen)
    for scenario in grid:
        trial = None
        for detector, fingerprint in zip(chosen, prints, strict=True):
            key = done.key(detector.name, fingerprint, scenario)
            row = {"detector": detector.name, **scenario._asdict()}
            if done.find(key) is None:
                if progress:
                    progress(f"Run {len(rows) + 1} of {total}: {detector.name}, {scenario.attack}")
                if harm and (bench is None or bench.seed != scenario.seed):
                    bench = Bench(genuine, scenario.seed)
                trial = trial or Trial(genuine, scenario, labels=truth, bench=bench)
                try:
                    measures = trial.run(detector, mode=mode)
                except Exception as error:  # It is not filed, so that resuming tries it again.
                    errors.append(error)
                    row["error"] = f"{type(error).__name__}: {error}"
                else:
                    done.add(key, measures)
            rows.append(row | (done.find(key) or {}))
    if len(errors) == len(rows):
        raise errors[0]
    for name, failure in {row["detector"]: row["error"] for row in reversed(rows) if "error" in row}.items():
        warnings.warn(f"{name} failed, and those runs have no measures. {failure}", stacklevel=2)

    evaluation = _tabulate(rows, [*DETECTION, *(HARM if harm else ()), *CLEANING, *(TOP_TEN if harm else ())])
    if folder is not None:
        _save(evaluation, folder)
    return evaluation


def check_folder(folder: Path, *, inputs: list[Any]) -> None:
    """Refuse a folder that cannot take the results, or where they would replace an input."""
    files = [source for source in inputs if isinstance(source, str | os.PathLike)]
    for name in (journal.NAME, *_TABLES, *plots.NAMES):
        # Every grid leaves its journal, so in a folder without one, such files are somebody else's.
        check_target(folder / name, inputs=files, ours="" if (folder / journal.NAME).exists() else "(?!)")


def _tabulate(rows: list[dict[str, Any]], measures: list[str]) -> Evaluation:
    counts = dict.fromkeys(("targets", "attackers", "flagged", "wrong_targets"), "Int64")
    runs = pd.DataFrame(rows, columns=[*_SETTING, "seed", *measures, "error"])
    runs = runs.astype(dict.fromkeys(["size", "filler", *measures], float))
    groups = runs.groupby(runs[_SETTING].map(repr).agg(" ".join, axis=1), sort=False)
    means, spreads = groups[measures].mean(), groups[measures].std().add_suffix("_sd")
    figures = means.join(spreads)[[name + end for name in measures for end in ("", "_sd")]]
    settings = groups[_SETTING].first().assign(seeds=groups.size())
    summary = settings.join(figures).assign(errors=groups["error"].count()).reset_index(drop=True)
    return Evaluation(runs.astype(counts), summary.astype({"targets": "Int64"}))


def _save(evaluation: Evaluation, folder: Path) -> None:
    try:
        figures = plots.draw(evaluation.runs)
    except MissingExtraError as error:
        figures = {}
        warnings.warn(f"No plots were drawn. {error}", stacklevel=3)
    with writing() as outputs:
        for name, frame in zip(_TABLES, (evaluation.runs, evaluation.summary), strict=True):
            write_csv(frame.round(6), outputs.draft(folder / name))
        for name, figure in figures.items():
            figure.savefig(outputs.draft(folder / name), format="png", dpi=130)
    for name in set(plots.NAMES) - set(figures):  # An earlier grid's plot would pass for this one's.
        (folder / name).unlink(missing_ok=True)
