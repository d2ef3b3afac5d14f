"""`shilling-guard exposure`."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from shilling_guard.cli.console import say, showing_progress
from shilling_guard.cli.flags import RatingsFile, ReadingFlags, with_flag_groups
from shilling_guard.cli.steps import read_table
from shilling_guard.core.errors import MissingExtraError

_TABLE, _PLOT = "exposure.csv", "exposure.png"


@with_flag_groups
def exposure(
    file: RatingsFile,
    *,
    item: Annotated[
        list[str] | None, Option(metavar="ID", help="An item to attack. Repeat for more. Four by default.")
    ] = None,
    budget: Annotated[int, Option(metavar="N", min=1, help="The most ratings to plant on each item.")] = 50,
    direction: Annotated[str, Option(metavar="WAY", help="push, nuke or both.")] = "both",
    runs: Annotated[int, Option(metavar="N", min=1, help="The most attacks to try.")] = 24,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same search.")] = 0,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help=f"Write {_TABLE} and {_PLOT} here.")
    ] = None,
    reading: ReadingFlags,
) -> None:
    """Find what an attacker could do to your items with the guard on."""
    from shilling_guard import evaluation
    from shilling_guard.tables.writing.atomic import check_target, write_csv, writing

    if out is not None:
        check_target(out / _TABLE, inputs=[file], ours="item,recipe,planted,")
        # A plot without our table beside it is somebody else's.
        check_target(out / _PLOT, inputs=[file], replace=(out / _TABLE).exists())
    with showing_progress() as stage:
        table = read_table(file, reading, stage)
        found = evaluation.exposure(
            table,
            items=item or None,
            budget=budget,
            direction=direction,
            runs=runs,
            seed=seed,
            progress=stage,
        )
    say(evaluation.exposure_verdict(found))
    if out is None:
        return say("Add --out DIR for every attack as CSV, and a plot.")
    with writing(inputs=[file]) as outputs:
        write_csv(found.round(6), outputs.draft(out / _TABLE))
        try:
            evaluation.exposure_plot(found).savefig(outputs.draft(out / _PLOT), format="png", dpi=130)
        except MissingExtraError as error:
            warnings.warn(f"No plot was drawn. {error}", stacklevel=1)
    say(f"Wrote the results to {out}.")
