"""`evaluate`: score detectors on injected attacks or on known labels."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from shilling_guard.core.errors import InputError, MissingExtraError
from shilling_guard.core.modes import DEFAULT_MODE, MODES
from shilling_guard.evaluation import journal, plots
from shilling_guard.evaluation.attacks.options import check_count, one_of
from shilling_guard.evaluation.attacks.own import OwnAttack
from shilling_guard.evaluation.choices import by_name
from shilling_guard.evaluation.detectors import GUARD, Choice, choose_detectors
from shilling_guard.evaluation.harm import HARM, top_ten_columns
from shilling_guard.evaluation.metrics import CLEANING, DETECTION
from shilling_guard.evaluation.running import Runner
from shilling_guard.evaluation.scenarios import CLASSIC, LABELLED, Scenario, make_grid
from shilling_guard.evaluation.subject import load_subject, tables_in
from shilling_guard.evaluation.summary import compared_measures, tabulate
from shilling_guard.evaluation.typesetting import latex, markdown
from shilling_guard.tables.writing.atomic import check_target, write_csv, writing

_TABLES = ("runs.csv", "summary.csv")
_TEXTS = {"summary.md": markdown, "summary.tex": latex}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The measures, NaN where one does not apply.

    Attributes:
        runs: One row a detector, attack setting and seed. A run that failed has only its `error`.
        summary: One row a detector and setting, with each measure's mean over the seeds. Columns that end
            in `_sd` hold its standard deviation, in `_ci` half of its 95% confidence interval, and in `_p`
            the p-value of a paired test against the best detector.
    """

    runs: pd.DataFrame
    summary: pd.DataFrame

    def to_markdown(self, measure: str = "f1") -> str:
        """A table of one measure, with a row an attack and a column a detector."""
        return markdown(self.summary, measure)

    def to_latex(self, measure: str = "f1") -> str:
        """The same table, for LaTeX with the booktabs package."""
        return latex(self.summary, measure)


def evaluate(
    data: Any,
    *,
    detectors: Choice | Iterable[Choice] | Mapping[str, Choice] = GUARD,
    attacks: str | OwnAttack | Iterable[str | OwnAttack] | Mapping[str, str | OwnAttack] | None = None,
    sizes: float | Iterable[float | None] | None = None,
    fillers: float | Iterable[float | None] | None = None,
    directions: str | Iterable[str] = "push",
    targets: int | Iterable[int | None] | None = None,
    split_targets: bool = False,
    timings: str | Iterable[str] = "blend",
    seeds: int | Iterable[int] = 3,
    labels: Any = None,
    attacker_label: Any = None,
    harm: bool | str | Iterable[str] = False,
    mode: str = DEFAULT_MODE,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    jobs: int = 1,
) -> Evaluation:
    """Run each detector on the table as it is, and under every combination of the attack options.

    Args:
        data: Anything that `detect` takes without options, such as `load_dataset(name)`. Or a dict that
            names several tables, which adds the column `dataset`.
        detectors: Names (shilling-guard, pca-varselect, rdma, unrap, fraudar, rev2, birdnest,
            isolation-forest, supervised, paper-rule) or functions, or a dict that gives each a name. A peer
            takes options, as in "pca-varselect/components=1" or "rev2/best". A function takes a DataFrame of
            user, item, rating and timestamp. It returns the flagged ids, a Series of scores or flags
            indexed by user, a DataFrame of user with score or flagged, or a result of `detect`.
        attacks, sizes, fillers, directions, targets, timings: One value or several of each option of
            `inject`. `targets` are counts. By default the attacks are the five classic ones.
            An attack may be your own function `f(ratings, targets, rng)`, and a dict gives each a name.
        split_targets: As in `inject`.
        seeds: How many seeds, counted from 0, or a list of them.
        labels: Inject nothing and score against these: a file or frame of user and label, a mapping, or a
            list or one-column file of the attackers' ids. For several tables, a dict of these by table.
        attacker_label: The label that marks an attacker, when the labels are not 0 and 1.
        harm: Also train Surprise's SVD, and implicit's ALS and item k-NN, before the attack, under it and
            after cleaning. A tenth of the genuine ratings is then held out, for RMSE and NDCG.
            In place of True, name the victims: svd, als, knn or lightgcn.
        mode: The cleaning mode that is measured. A detector that only flags has its accounts dropped.
        out: A folder for CSV files and plots. Runs that it already holds are not repeated.
        progress: Called with a line of text as each run starts, or with several `jobs` as it ends.
        jobs: How many processes share the grid.
    """
    chosen, named = choose_detectors(detectors), by_name("attacks", CLASSIC if attacks is None else attacks)
    one_of("mode", mode, MODES)
    check_count("jobs", jobs)
    harm = harm if isinstance(harm, str) or not isinstance(harm, Iterable) else list(harm)
    grid = make_grid(
        attacks=named,
        sizes=sizes,
        fillers=fillers,
        directions=directions,
        targets=targets,
        split_targets=split_targets,
        timings=timings,
        seeds=seeds,
        repeat_clean=bool(harm),
    )
    if labels is None and attacker_label is not None:
        raise InputError("attacker_label: there are no labels for it to apply to. Give labels too.")
    if labels is not None:
        settings = {scenario[1:-1] for scenario in grid if scenario.injects}
        if attacks is not None or settings != {(0.05, None, "push", None, False, "blend")}:
            raise InputError("labels: a labelled table is scored as it stands. Leave out the attack options.")
        grid = [Scenario(LABELLED, seed=each.seed * bool(harm)) for each in grid if not each.injects]
    folder, tables = None if out is None else Path(out), tables_in(data, labels)
    if folder is not None:
        check_folder(folder, inputs=[source for pair in tables.values() for source in pair])
    subjects = []
    for name, (table, truth) in tables.items():
        subjects.append(load_subject(name, table, truth, attacker_label, harm, grid, named))

    rows = Runner(chosen, named, mode, folder, progress).run(subjects, grid, jobs)
    for name, failure in {row["detector"]: row["error"] for row in reversed(rows) if "error" in row}.items():
        warnings.warn(f"{name} failed, and those runs have no measures. {failure}", stacklevel=2)
    top_ten = top_ten_columns({name for each in subjects for name in each.victims}) if harm else []
    evaluation = Evaluation(*tabulate(rows, [*DETECTION, *(HARM if harm else ()), *CLEANING, *top_ten]))
    if folder is not None:
        _save(evaluation, folder)
    return evaluation


def check_folder(folder: Path, *, inputs: list[Any]) -> None:
    """Refuse a folder that cannot take the results, or where they would replace an input."""
    files = [source for source in inputs if isinstance(source, str | os.PathLike)]
    for name in (journal.NAME, *_TABLES, *_TEXTS, *plots.NAMES):
        # Every grid leaves its journal, so in a folder without one, such files are somebody else's.
        check_target(folder / name, inputs=files, replace=(folder / journal.NAME).exists())


def _save(evaluation: Evaluation, folder: Path) -> None:
    try:
        figures = plots.draw(evaluation.runs)
    except MissingExtraError as error:
        figures = {}
        warnings.warn(f"No plots were drawn. {error}", stacklevel=3)
    with writing() as outputs:
        for name, frame in zip(_TABLES, (evaluation.runs, evaluation.summary), strict=True):
            write_csv(frame.round(6), outputs.draft(folder / name))
        for name, typeset in _TEXTS.items():
            texts = (typeset(evaluation.summary, each) for each in compared_measures(evaluation.summary))
            outputs.write_text(folder / name, "\n".join(texts))
        for name, figure in figures.items():
            figure.savefig(outputs.draft(folder / name), format="png", dpi=130)
    for name in set(plots.NAMES) - set(figures):  # An earlier grid's plot would pass for this one's.
        (folder / name).unlink(missing_ok=True)
