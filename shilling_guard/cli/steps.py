"""The steps that `detect`, `clean` and `explain` share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from shilling_guard.cli.console import ATTACK_FOUND, say, warn
from shilling_guard.cli.first_run import compiling_ahead
from shilling_guard.cli.flags import DetectionFlags, ReadingFlags
from shilling_guard.core.errors import InputError

if TYPE_CHECKING:
    from shilling_guard.guard.learnt import Guard
    from shilling_guard.results.result import Result
    from shilling_guard.tables.table import RatingTable
    from shilling_guard.tables.writing.atomic import Outputs

SaveGuard = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Save what was learnt, for --guard. With --guard, that guard updated."),
]


def read_table(
    file: str,
    reading: ReadingFlags,
    stage: Callable[[str], None],
    *,
    report_to: TextIO | None = None,
    **fixed: Any,
) -> "RatingTable":
    """Load the file, and say how it was read before the long work starts."""
    stage("reading the ratings")
    from shilling_guard.tables.loading import load_table

    table = load_table(file, caller=None, **reading.keywords() | fixed)
    say(table.reading.describe(), file=report_to)
    warn(table.reading.warnings)
    return table


class Run:
    """Make it before the long work: it refuses bad options and side files."""

    def __init__(
        self,
        file: str,
        detection: DetectionFlags,
        reading: ReadingFlags,
        save_to: Path | None = None,
        side_files: Iterable[str | None] = (),
    ) -> None:
        from shilling_guard.tables.decisions import read_decisions
        from shilling_guard.tables.writing.atomic import check_target, real_path

        self.file, self.detection, self.reading, self._save_to = file, detection, reading, save_to
        in_place = save_to and detection.guard and real_path(save_to) == real_path(detection.guard)
        given = file, None if in_place else detection.guard, detection.decisions, *side_files
        self.inputs, self.lines = [path for path in given if path], list[str]()
        if save_to is not None:
            check_target(save_to, inputs=self.inputs)
        self.options, self.decisions = detection.options(), read_decisions(detection.decisions)
        self._guard: Guard | None = None

    @contextmanager
    def underway(self, stage: Callable[[str], None]) -> Iterator[None]:
        """Hold it from reading to writing. Two runs that update one guard at once would lose one's batch."""
        from filelock import FileLock

        from shilling_guard.tables.writing.atomic import real_path

        with compiling_ahead(self.detection.threads), ExitStack() as stack:
            if self._save_to is not None:
                stage("waiting for any other run that saves this guard")
                path = real_path(self._save_to)
                try:
                    stack.enter_context(FileLock(path.with_name(f".{path.name}.lock")))
                except OSError as error:
                    raise InputError(
                        f"Cannot lock {self._save_to}: {error.strerror}. Check the permissions."
                    ) from None
            yield

    def read(self, stage: Callable[[str], None], *, report_to: TextIO | None = None) -> "RatingTable":
        wanted = self.detection.wanted_signals()
        if self.detection.guard is None:
            return read_table(self.file, self.reading, stage, report_to=report_to, signals=wanted)
        from shilling_guard.guard.matching import signals_for
        from shilling_guard.guard.storage import read_guard

        self._guard, saved = read_guard(self.detection.guard)
        self.options = self.detection.options(saved)
        if self.reading.scale is not None:
            raise InputError("A guard has its own scale. Leave out --scale, or --guard.")
        own = {"scale": self._guard.scale, "signals": signals_for(self._guard.signals, wanted)}
        return read_table(self.file, self.reading, stage, report_to=report_to, **own)

    def examine(self, table: "RatingTable", stage: Callable[[str], None]) -> "Result":
        from shilling_guard.core.jit import using_threads
        from shilling_guard.guard.batches import judge_batch
        from shilling_guard.guard.detect import examine
        from shilling_guard.guard.learnt import guard_of
        from shilling_guard.results.result import Result

        self._learn: Callable[[], Guard]
        threads = self.detection.threads
        with using_threads(threads):
            if self._guard is None:
                findings = examine(table, self.options, self.decisions, threads=threads, progress=stage)
                self._learn = partial(guard_of, findings)
            else:
                batch = judge_batch(table, self._guard, self.options, self.decisions, progress=stage)
                findings, self._learn = batch.findings(), batch.updated_guard
        warn(findings.warnings)
        return Result(findings)

    def save_guard(self, outputs: "Outputs") -> dict[str, Any]:
        """If it was asked for. Gives what the summary says of it."""
        from shilling_guard.core.jit import using_threads
        from shilling_guard.guard.storage import write_guard

        if self._save_to is None:
            return {}
        with using_threads(self.detection.threads):
            guard = self._learn()
        write_guard(guard, self.options, outputs.draft(self._save_to))
        self.lines.append(f"Saved the guard to {self._save_to}.")
        return {"saved_guard": guard.label | {"file": str(self._save_to)}}

    def exit_if_attacked(self, result: "Result", *, alarming: bool = False) -> None:
        if alarming or (self.detection.fail_on_attack and result._findings.verdict.has_findings):
            raise typer.Exit(ATTACK_FOUND)
