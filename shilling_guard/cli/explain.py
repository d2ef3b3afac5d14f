"""`shilling-guard explain`."""

import sys
from typing import Annotated

from typer import Argument

from shilling_guard.cli.console import say, showing_progress
from shilling_guard.cli.flags import DetectionFlags, RatingsFile, ReadingFlags, with_flag_groups
from shilling_guard.cli.steps import Run


@with_flag_groups
def explain(
    file: RatingsFile,
    user: Annotated[str, Argument(metavar="USER", show_default=False, help="The account's id.")],
    *,
    detection: DetectionFlags,
    reading: ReadingFlags,
) -> None:
    """Give the case for and against one account. Use the flags of the run that flagged it."""
    from shilling_guard.results.result import account_place

    run = Run(file, detection, reading)
    with showing_progress() as stage, run.underway(stage):
        table = run.read(stage, report_to=sys.stderr)
        account_place(table, user)
        result = run.examine(table, stage)
    say(result.explain(user))
    run.exit_if_attacked(result)
