"""The steps that `detect` and `clean` share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TextIO

import typer

from shilling_guard.cli.console import ATTACK_FOUND, say, warn
from shilling_guard.cli.flags import DetectionFlags, ReadingFlags
from shilling_guard.core.errors import InputError

if TYPE_CHECKING:
    from shilling_guard.guard.learnt import Guard
    from shilling_guard.results.findings import Findings
    from shilling_guard.tables.table import RatingTable


def read_table(
    file: str,
    reading: ReadingFlags,
    stage: Callable[[str], None],
    *,
    guard: "Guard | None" = None,
    report_to: TextIO | None = None,
) -> "RatingTable":
    """Load the file, and say how it was read before the long work starts."""
    stage("reading the ratings")
    from shilling_guard.tables.loading import load_table

    options = reading.keywords()
    if guard is not None:
        if options["scale"] is not None:
            raise InputError("A guard has its own scale. Leave out --scale, or --guard.")
        options["scale"] = guard.scale
    table = load_table(file, caller=None, **options)
    say(table.reading.describe(), file=report_to)
    warn(table.reading.warnings)
    return table


def open_guard(detection: DetectionFlags) -> "Guard | None":
    if detection.guard is None:
        return None
    from shilling_guard.guard.storage import read_guard

    return read_guard(detection.guard)[0]


def examine_table(
    table: "RatingTable",
    detection: DetectionFlags,
    stage: Callable[[str], None],
    guard: "Guard | None" = None,
) -> "Findings":
    from shilling_guard.guard.detect import examine
    from shilling_guard.guard.newcomers import examine_newcomers

    if guard is None:
        findings = examine(table, detection.options(), threads=detection.threads, progress=stage)
    else:
        findings = examine_newcomers(
            table, guard, detection.options(), threads=detection.threads, progress=stage
        )
    warn(findings.warnings)
    return findings


def exit_if_attacked(findings: "Findings", detection: DetectionFlags) -> None:
    if detection.fail_on_attack and findings.verdict.is_attack:
        raise typer.Exit(ATTACK_FOUND)
