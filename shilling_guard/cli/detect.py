"""`shilling-guard detect`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from shilling_guard.cli.console import say, showing_progress
from shilling_guard.cli.flags import DetectionFlags, RatingsFile, ReadingFlags, with_flag_groups
from shilling_guard.cli.outputs import FILES, ReportFlags, ResultsFolder
from shilling_guard.cli.spark import Engine, EngineFlag, detect_on_spark, refuse_local_flags
from shilling_guard.cli.steps import Run, SaveGuard


@with_flag_groups
def detect(
    file: RatingsFile,
    *,
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="DIR", help=f"Write {', '.join(FILES)} here."),
    ] = None,
    save_guard: SaveGuard = None,
    engine: EngineFlag = Engine.LOCAL,
    reporting: ReportFlags,
    detection: DetectionFlags,
    reading: ReadingFlags,
) -> None:
    """Flag fake accounts, name their targets and find anomalous ratings."""
    from shilling_guard.tables.writing.atomic import writing

    run = Run(file, detection, reading, save_guard, [reporting.item_names])
    if engine == Engine.SPARK:
        refuse_local_flags(reading, guard=detection.guard, save_guard=save_guard)
    folder = ResultsFolder(out, reporting, run.inputs)
    run.lines += ["Add --out DIR for the full tables and a report."] * (out is None)
    if engine == Engine.SPARK:
        return detect_on_spark(run, folder)

    with showing_progress() as stage, run.underway(stage):
        table = run.read(stage)
        folder.check_names(table.items)
        result = run.examine(table, stage)
        stage("writing the results")
        with writing(inputs=run.inputs) as outputs:
            folder.write(result, outputs, **run.save_guard(outputs))
    say("\n".join([repr(result), *folder.lines, *run.lines]))
    run.exit_if_attacked(result, alarming=folder.alarming)
