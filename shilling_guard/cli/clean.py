"""`shilling-guard clean`."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from shilling_guard.cli.console import reader_may_leave, say, showing_progress, warn
from shilling_guard.cli.flags import DetectionFlags, RatingsFile, ReadingFlags, with_flag_groups
from shilling_guard.cli.outputs import ReportFlags, ResultsFolder
from shilling_guard.cli.spark import Engine, EngineFlag, clean_on_spark, refuse_local_flags
from shilling_guard.cli.steps import Run, SaveGuard
from shilling_guard.core.errors import InputError
from shilling_guard.core.modes import DEFAULT_MODE
from shilling_guard.tables.messages import counted, listed

if TYPE_CHECKING:
    from shilling_guard.tables.table import RatingTable
    from shilling_guard.tables.writing.atomic import Outputs


class Mode(StrEnum):
    REPAIR = "repair"
    LOW_RANK = "low-rank"
    DROP = "drop"
    WEIGH = "weigh"


_DEFAULT_MODE = Mode(DEFAULT_MODE)


@with_flag_groups
def clean(
    file: RatingsFile,
    *,
    out: Annotated[
        str,
        Option(
            "--out",
            "-o",
            metavar="FILE",
            help="The cleaned table, in the input's layout unless the extension differs. '-' prints it.",
        ),
    ],
    mode: Annotated[
        Mode,
        Option(
            help="drop removes anomalous ratings, repair gives them their expected value, "
            "and low-rank gives it to all ratings. weigh keeps every row, and adds a column weight."
        ),
    ] = _DEFAULT_MODE,
    rounding: Annotated[
        bool | None,
        Option(
            "--round/--no-round",
            show_default=False,
            help="Round new values to the scale's steps. By default only repair does.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, Option(metavar="FILE", help="Accounts never to remove, one id a line.")
    ] = None,
    drop: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Accounts always to remove: ids, or a table's flagged or fake."),
    ] = None,
    log: Annotated[Path | None, Option(metavar="FILE", help="Write a CSV of every change.")] = None,
    report: Annotated[
        Path | None, Option(metavar="DIR", help="Also write the tables, summary and report of detect here.")
    ] = None,
    save_guard: SaveGuard = None,
    engine: EngineFlag = Engine.LOCAL,
    reporting: ReportFlags,
    detection: DetectionFlags,
    reading: ReadingFlags,
) -> None:
    """Write the table without its fake accounts and anomalous ratings."""
    from shilling_guard.results.cleaning import check_lists
    from shilling_guard.results.effects import describe_edits
    from shilling_guard.results.kinds import is_surge
    from shilling_guard.results.rows import change_log, file_changes
    from shilling_guard.tables.id_lists import read_accounts
    from shilling_guard.tables.writing.atomic import check_target, real_path, write_csv, writing
    from shilling_guard.tables.writing.rewriting import formula_warnings, output_format, write_table

    run = Run(file, detection, reading, save_guard, [reporting.item_names, *(keep or ()), *(drop or ())])
    targets = [target for target in (None if out == "-" else out, log) if target is not None]
    for target in targets if engine == Engine.LOCAL else ():
        check_target(target, inputs=run.inputs)
    if len(set(map(real_path, targets))) < len(targets):
        raise InputError(f"--out and --log both name {out}. Give each its own file.")
    folder = ResultsFolder(report, reporting, run.inputs)
    to_keep, to_drop = (
        [user for path in paths or () for user in read_accounts(path, to_drop=to_drop)]
        for paths, to_drop in ((keep, False), (drop, True))
    )
    check_lists(to_keep, to_drop)
    if engine == Engine.SPARK:
        refuse_local_flags(reading, log=log, guard=detection.guard, save_guard=save_guard)
        choices = {"mode": mode.value, "round": rounding, "keep": to_keep, "drop": to_drop}
        return clean_on_spark(run, folder, out, **choices)
    report_to = sys.stderr if out == "-" else None

    with showing_progress() as stage, run.underway(stage):
        table = run.read(stage, report_to=report_to)
        folder.check_names(table.items)
        output_format(table, out)
        warn(_absent_warning(table, "--keep", to_keep) + _absent_warning(table, "--drop", to_drop))
        result = run.examine(table, stage)
        findings = result._findings

        stage("writing the cleaned table")
        edits = findings.edits(mode=mode.value, round=rounding, keep=to_keep, drop=to_drop)
        with writing(inputs=run.inputs) as outputs, _draft(outputs, out) as draft:
            risks = write_table(table, file_changes(table, edits), target=out, draft=draft)
            if log is not None:
                write_csv(
                    change_log(table, edits, findings.verdict.campaign),
                    outputs.draft(log),
                    raw=reporting.raw_ids,
                )
            risks += formula_warnings(table, edits.kept, out)
            done = describe_edits(
                table, edits, is_surge(findings.verdict), "standard output" if out == "-" else out
            )
            del edits  # It is as large as the ratings.
            folder.write(result, outputs, **run.save_guard(outputs))

    warn(risks)
    say("\n".join([repr(result), done, *folder.lines, *run.lines]), file=report_to)
    run.exit_if_attacked(result, alarming=folder.alarming)


@contextmanager
def _draft(outputs: "Outputs", out: str) -> Iterator[Path]:
    """Standard output, too, gets the table only when it is whole."""
    if out != "-":
        yield outputs.draft(out)
        return
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "table")
        yield draft
        with draft.open("rb") as file, reader_may_leave(sys.stdout):
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()


def _absent_warning(table: "RatingTable", flag: str, accounts: list[str]) -> list[str]:
    absent = sorted(set(accounts) - set(table.users.astype(str))) if accounts else []
    if not absent:
        return []
    return [f"{flag} lists {counted(len(absent), 'account')} with no ratings here: {listed(absent, most=3)}."]
