"""`shilling-guard detect`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from shilling_guard.cli.console import say, showing_progress, warn
from shilling_guard.cli.flags import DetectionFlags, RatingsFile, RawIds, ReadingFlags, with_flag_groups
from shilling_guard.cli.spark import Engine, EngineFlag, detect_on_spark, refuse_local_flags
from shilling_guard.cli.steps import examine_table, exit_if_attacked, open_guard, read_table
from shilling_guard.core.errors import InputError

if TYPE_CHECKING:
    from shilling_guard.tables.table import RatingTable

_TABLES = ("accounts", "campaigns", "anomalies", "events")
_FILES = (*(f"{name}.csv" for name in _TABLES), "summary.json", "report.html")


@with_flag_groups
def detect(
    file: RatingsFile,
    *,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="DIR", help=f"Write {', '.join(_FILES)} here."),
    ] = None,
    item_names: Annotated[
        str | None, Option(metavar="FILE", help="Item ids and names for the report, such as movies.csv.")
    ] = None,
    save_guard: Annotated[
        Path | None, Option(metavar="FILE", help="Save what was learnt, to judge new accounts with --guard.")
    ] = None,
    raw_ids: RawIds = False,
    engine: EngineFlag = Engine.LOCAL,
    detection: DetectionFlags,
    reading: ReadingFlags,
) -> None:
    """Flag fake accounts, name their targets and find anomalous ratings."""
    from shilling_guard.tables.id_lists import read_item_names
    from shilling_guard.tables.writing.atomic import check_target, write_csv, writing

    inputs = [path for path in (file, item_names, detection.guard) if path]
    for name in _FILES if out else ():
        check_target(Path(str(out), name), inputs=inputs)
    if save_guard is not None:
        if detection.guard is not None:
            raise InputError(
                "--guard learns nothing new, so there is nothing for --save-guard to save. Give one."
            )
        check_target(save_guard, inputs=inputs)
    detection.options()
    if engine == Engine.SPARK:
        refuse_local_flags(reading, item_names=item_names, guard=detection.guard, save_guard=save_guard)
        return detect_on_spark(file, out=out, raw_ids=raw_ids, detection=detection, reading=reading)
    names = None if item_names is None else read_item_names(item_names)

    with showing_progress() as stage:
        guard = open_guard(detection)
        table = read_table(file, reading, stage, guard=guard)
        _check_names(table, names, item_names)
        findings = examine_table(table, detection, stage, guard)

        from shilling_guard.results.result import Result

        result = Result(findings)
        with writing(inputs=inputs) as outputs:
            if save_guard is not None:
                from shilling_guard.guard.learnt import guard_of
                from shilling_guard.guard.storage import write_guard

                stage("saving the guard")
                write_guard(guard_of(findings), findings.options, outputs.draft(save_guard))
            if out is not None:
                from shilling_guard.report import render_report

                stage("writing the results")
                for name in _TABLES:
                    write_csv(getattr(result, name), outputs.draft(out / f"{name}.csv"), raw=raw_ids)
                outputs.write_text(out / "summary.json", json.dumps(result.summary(), indent=2) + "\n")
                outputs.write_text(out / "report.html", render_report(findings, item_names=names))
    say(result)
    say(f"Wrote {', '.join(_FILES)} to {out}." if out else "Add --out DIR for the full tables and a report.")
    if save_guard is not None:
        say(f"Saved the guard to {save_guard}.")
    exit_if_attacked(findings, detection)


def _check_names(table: "RatingTable", names: dict[str, str] | None, path: str | None) -> None:
    if names is not None and not table.items.isin(list(names)).any():
        warn([f"{path} names none of the rated items. Give a file whose ids are those of the ratings."])
