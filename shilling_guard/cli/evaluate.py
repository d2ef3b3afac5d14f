"""`shilling-guard evaluate`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from shilling_guard.cli.console import say, showing_progress
from shilling_guard.cli.flags import ReadingFlags, with_flag_groups
from shilling_guard.cli.functions import by_name
from shilling_guard.cli.inject import ATTACK_HELP, SplitTargets
from shilling_guard.cli.steps import read_table
from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE
from shilling_guard.tables.messages import counted, shown

if TYPE_CHECKING:
    import pandas as pd

_DETECTOR_HELP = (
    "shilling-guard (the default), pca-varselect, rdma, unrap, fraudar, rev2, birdnest, "
    "isolation-forest, supervised, codetector, fap, paper-rule, a peer with options as in rev2/best, "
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
_TOP_TEN, _STAGES = {"hit_ratio": "hit ratio", "ndcg": "NDCG"}, ("before", "attacked", "cleaned")


def _several(metavar: str, help: str) -> Any:
    return Option(metavar=f"{metavar},...", help=help, show_default=False)


@with_flag_groups
def evaluate(
    file: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE]...", show_default=False, help="Ratings, as for detect. Give several to compare."
        ),
    ] = None,
    *,
    dataset: Annotated[
        list[str] | None,
        _several("NAME", "Public tables: movielens-2016, or ml-100k, ml-1m or jester (downloaded)."),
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
        list[str] | None,
        Option(metavar="FILE", help="Inject nothing; score against these labels. Repeat it for each table."),
    ] = None,
    attacker_label: Annotated[
        str | None, Option(metavar="LABEL", help="The attackers' label, if the labels are not 0 and 1.")
    ] = None,
    harm: Annotated[
        bool,
        Option("--harm", help="Also measure the harm to SVD, ALS and item k-NN, with and without cleaning."),
    ] = False,
    victim: Annotated[
        list[str] | None, _several("NAME", "Measure the harm to these: svd, als, knn or lightgcn.")
    ] = None,
    jobs: Annotated[int, Option(metavar="N", min=1, help="How many processes share the grid.")] = 1,
    mode: Annotated[
        str, Option(metavar="NAME", help="How to clean: drop, repair or low-rank.")
    ] = DEFAULT_MODE,
    reading: ReadingFlags,
) -> None:
    """Score detectors on injected attacks, or against known labels."""
    files, public = file or [], _split(dataset)
    names = files or public
    if bool(files) == bool(public):
        raise InputError("Give either a file of ratings or --dataset NAME, such as movielens-2016.")
    if len(set(names)) < len(names) or (labels and len(labels) != len(names)):
        raise InputError("Name each table once. With labels, give one --labels for each, in the same order.")
    if public and reading != ReadingFlags():
        raise InputError("The options for reading a file do not apply to --dataset. Leave them out.")
    axes: dict[str, Any] = {
        "attacks": by_name("--attack", _split(attack)),
        "sizes": _parsed("--size", size, float),
        "fillers": _parsed("--filler", filler, lambda text: None if text == "drawn" else float(text)),
        "directions": _split(direction),
        "targets": _parsed("--targets", targets, int),
        "timings": _split(timing),
        "detectors": by_name("--detector", _split(detector)),
    }

    with showing_progress() as stage:
        from shilling_guard import evaluation
        from shilling_guard.evaluation.grid import check_folder
        from shilling_guard.evaluation.harm import VICTIMS

        if out is not None:
            check_folder(out, inputs=[*files, *(labels or ())])
        stage("reading the ratings")
        tables = [read_table(each, reading, stage) for each in files] + [
            *map(evaluation.load_dataset, public)
        ]
        summary = evaluation.evaluate(
            _one_or_by_name(names, tables),
            split_targets=split_targets,
            seeds=seeds,
            labels=_one_or_by_name(names, labels) if labels else None,
            attacker_label=attacker_label,
            harm=_split(victim) or harm,
            jobs=jobs,
            mode=mode,
            out=out,
            progress=stage,
            **{name: values for name, values in axes.items() if values},
        ).summary
    say(_digest(summary, _HEADINGS))
    for kind in VICTIMS.values():
        headings = {
            f"{kind.key}{measure}_{stage}": f"{label} {stage}"
            for measure, label in _TOP_TEN.items()
            for stage in _STAGES
        }
        if summary.filter(list(headings)).notna().any(axis=None):
            say(f"\nThe top ten of {kind.title}\n{_digest(summary, headings)}")
    say(
        "Add --out DIR for every measure as CSV, Markdown, LaTeX and plots."
        if out is None
        else f"Wrote the results to {out}."
    )
    if failed := summary["errors"].sum():
        raise InputError(f"{counted(failed, 'run')} failed. Mend the detector, or leave it out.")


def _one_or_by_name(names: list[str], values: list[Any]) -> Any:
    return dict(zip(names, values, strict=True)) if names[1:] else values[0]


def _split(given: list[str] | None) -> list[str]:
    return [part.strip() for text in given or () for part in text.split(",")]


def _parsed(flag: str, given: list[str] | None, parse: Callable[[str], Any]) -> list[Any]:
    try:
        return [parse(part) for part in _split(given)]
    except ValueError:
        text = shown(",".join(given or ()))
        raise InputError(f"{flag} {text} is not usable. Give numbers with commas between them.") from None


def _digest(summary: "pd.DataFrame", headings: dict[str, str]) -> str:
    """The settings that vary and the main measures that apply."""
    from shilling_guard.evaluation.typesetting import varying_settings

    measures = [name for name in headings if name in summary and summary[name].notna().any()]
    table = varying_settings(summary).join(summary[["detector", *measures]]).rename(columns=headings)
    return str(table.to_string(index=False, na_rep="-", float_format="{:.3f}".format))
