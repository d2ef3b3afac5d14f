"""`shilling-guard evaluate`."""

import importlib
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from shilling_guard.cli.console import say, showing_progress
from shilling_guard.cli.flags import ReadingFlags, with_flag_groups
from shilling_guard.cli.inject import ATTACK_HELP, SplitTargets
from shilling_guard.cli.steps import read_table
from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE
from shilling_guard.tables.messages import counted, shown

if TYPE_CHECKING:
    import pandas as pd

_DETECTOR_HELP = (
    "shilling-guard (the default), pca-varselect, rdma, unrap, fraudar, rev2, birdnest, "
    "isolation-forest, supervised, paper-rule, a peer with options as in rev2/best, "
    "or your own as FILE.py:FUNCTION or MODULE:FUNCTION."
)
_HEADINGS = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "f1_sd": "(sd)",
    "auc": "AUC",
    "false_alarm_rate": "false alarms",
    "targets_named": "targets named",
    "anomaly_f1": "F1 of S",
    "shift_attacked": "shift",
    "shift_cleaned": "shift cleaned",
    "rmse_attacked": "RMSE",
    "rmse_cleaned": "RMSE cleaned",
    "shift_removed": "shift removed",
    "innocents_flagged": "innocents flagged",
}
_RECOMMENDERS = {"SVD": "", "ALS": "als_", "item k-NN": "knn_"}
_TOP_TEN, _STAGES = {"hit_ratio": "hit ratio", "ndcg": "NDCG"}, ("before", "attacked", "cleaned")


def _several(metavar: str, help: str) -> Any:
    return Option(metavar=f"{metavar},...", help=help, show_default=False)


@with_flag_groups
def evaluate(
    file: Annotated[
        str | None, Argument(metavar="[FILE]", show_default=False, help="Ratings, as for detect.")
    ] = None,
    *,
    dataset: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Instead of a file: movielens-2016, or ml-100k, ml-1m or jester (downloaded).",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="DIR", help="Write CSV files and plots here. Run again to resume."),
    ] = None,
    detector: Annotated[list[str] | None, _several("NAME", _DETECTOR_HELP)] = None,
    attack: Annotated[list[str] | None, _several("NAME", f"{ATTACK_HELP} The first five by default.")] = None,
    size: Annotated[
        list[str] | None, _several("N", "Shares of the accounts, or counts. As for inject by default.")
    ] = None,
    filler: Annotated[
        list[str] | None,
        _several("N", "Shares of the items, counts, or drawn (the default) from real sizes."),
    ] = None,
    direction: Annotated[list[str] | None, _several("WAY", "push (the default), nuke or both.")] = None,
    targets: Annotated[list[str] | None, _several("N", "Numbers of targets.")] = None,
    split_targets: SplitTargets = False,
    timing: Annotated[list[str] | None, _several("KIND", "blend (the default), burst or slow.")] = None,
    seeds: Annotated[int, Option(metavar="N", min=1, help="How many times to draw each attack.")] = 3,
    labels: Annotated[
        str | None, Option(metavar="FILE", help="Inject nothing; score against these accounts and labels.")
    ] = None,
    attacker_label: Annotated[
        str | None, Option(metavar="LABEL", help="The attackers' label, if the labels are not 0 and 1.")
    ] = None,
    harm: Annotated[
        bool,
        Option("--harm", help="Also measure the harm to SVD, ALS and item k-NN, with and without cleaning."),
    ] = False,
    mode: Annotated[
        str, Option(metavar="NAME", help="How to clean: drop, repair or low-rank.")
    ] = DEFAULT_MODE,
    reading: ReadingFlags,
) -> None:
    """Score detectors on injected attacks, or against known labels."""
    if (file is None) == (dataset is None):
        raise InputError("Give either a file of ratings or --dataset NAME, such as movielens-2016.")
    if dataset is not None and reading != ReadingFlags():
        raise InputError("The options for reading a file do not apply to --dataset. Leave them out.")
    axes: dict[str, Any] = {
        "attacks": _split(attack),
        "sizes": _parsed("--size", size, float),
        "fillers": _parsed("--filler", filler, lambda text: None if text == "drawn" else float(text)),
        "directions": _split(direction),
        "targets": _parsed("--targets", targets, int),
        "timings": _split(timing),
        "detectors": {_name(entry): _load(entry) for entry in _split(detector)},
    }
    if len(axes["detectors"]) < len(set(_split(detector))):
        raise InputError("--detector: two have the same name. Rename one of the functions.")

    with showing_progress() as stage:
        from shilling_guard import evaluation
        from shilling_guard.evaluation.grid import check_folder

        if out is not None:
            check_folder(out, inputs=[file, labels])
        stage("reading the ratings")
        summary = evaluation.evaluate(
            evaluation.load_dataset(str(dataset)) if file is None else read_table(file, reading, stage),
            split_targets=split_targets,
            seeds=seeds,
            labels=labels,
            attacker_label=attacker_label,
            harm=harm,
            mode=mode,
            out=out,
            progress=stage,
            **{name: values for name, values in axes.items() if values},
        ).summary
    say(_digest(summary, _HEADINGS))
    for name, key in _RECOMMENDERS.items() if harm else ():
        headings = {
            f"{key}{measure}_{stage}": f"{label} {stage}"
            for measure, label in _TOP_TEN.items()
            for stage in _STAGES
        }
        if summary[list(headings)].notna().any(axis=None):
            say(f"\nThe top ten of {name}\n{_digest(summary, headings)}")
    say(
        "Add --out DIR for every measure as CSV and plots." if out is None else f"Wrote the results to {out}."
    )
    if failed := summary["errors"].sum():
        raise InputError(f"{counted(failed, 'run')} failed. Mend the detector, or leave it out.")


def _split(given: list[str] | None) -> list[str]:
    return [part.strip() for text in given or () for part in text.split(",")]


def _parsed(flag: str, given: list[str] | None, parse: Callable[[str], Any]) -> list[Any]:
    try:
        return [parse(part) for part in _split(given)]
    except ValueError:
        text = shown(",".join(given or ()))
        raise InputError(f"{flag} {text} is not usable. Give numbers with commas between them.") from None


def _name(entry: str) -> str:
    return entry.rpartition(":")[2]


def _load(entry: str) -> Any:
    """A built-in detector's name, or the function that FILE.py:FUNCTION or MODULE:FUNCTION points at."""
    home, _, name = entry.rpartition(":")
    if not home:
        return name
    is_file = home.endswith(".py")
    # So that it can import the modules beside it.
    sys.path.append(str(Path(home).resolve().parent if is_file else Path.cwd()))
    try:
        names = runpy.run_path(home) if is_file else vars(importlib.import_module(home))
    except (ImportError, OSError, SyntaxError) as error:
        raise InputError(
            f"--detector {entry}: cannot load {home}: {error}. Check the name and the code."
        ) from error
    if not callable(names.get(name)):
        raise InputError(f"--detector {entry}: {home} has no function {shown(name)}. Check the name.")
    return names[name]


def _digest(summary: "pd.DataFrame", headings: dict[str, str]) -> str:
    """The settings that vary and the main measures that apply."""
    varying = [
        name for name in ("size", "filler", "direction", "targets", "timing") if _varies(summary, name)
    ]
    measures = [name for name in headings if name in summary and summary[name].notna().any()]
    settings = summary[["attack", *varying, "detector"]].astype(object)
    settings = settings.map(
        lambda value: f"{value:g}" if isinstance(value, float) else value, na_action="ignore"
    )
    table = settings.fillna("-").join(summary[measures]).rename(columns=headings)
    return str(table.to_string(index=False, na_rep="-", float_format="{:.3f}".format))


def _varies(summary: "pd.DataFrame", name: str) -> bool:
    with_accounts = summary["direction"].notna()
    return bool(summary[name].nunique() > 1 or summary[name][with_accounts].nunique(dropna=False) > 1)
