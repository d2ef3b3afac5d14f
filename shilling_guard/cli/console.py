"""What reaches the terminal: results on standard output; progress, warnings and errors on standard error."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TextIO

import typer

from shilling_guard.cli.first_run import on_first_compilation
from shilling_guard.core.errors import InputError, MissingExtraError
from shilling_guard.tables.messages import printable

BAD_INPUT = 2
ATTACK_FOUND = 3
_QUIET_SECONDS = 2.0  # Work that ends sooner leaves no progress in a log.
_COMPILING = "Compiling for this machine. Only the first run waits for this."

_warned: set[str] = set()


def say(text: object, *, file: TextIO | None = None) -> None:
    """Print, with control characters spelt out."""
    stream = file or sys.stdout
    with reader_may_leave(stream):
        print("\n".join(map(printable, str(text).split("\n"))), file=stream, flush=True)


@contextmanager
def reader_may_leave(stream: TextIO) -> Iterator[None]:
    """A reader such as `head` may have had enough, while the run's files are still wanted."""
    try:
        yield
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Or Python would try again as it ends.
        if not isinstance(error, BrokenPipeError) and stream is not sys.stderr:
            raise InputError(
                f"Cannot write to standard output: {error.strerror}. Make room, or name a file."
            ) from None


def warn(messages: Iterable[object]) -> None:
    """Each message is shown once a run."""
    for message in map(str, messages):
        if message not in _warned:
            _warned.add(message)
            say(f"Warning: {printable(message)}", file=sys.stderr)


def with_plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Make what the user can mend one message and exit status 2, and each warning one line."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        _warned.clear()
        try:
            with warnings.catch_warnings(action="always", category=UserWarning):
                warnings.showwarning = lambda message, *_, **__: warn([message])
                command(**arguments)
            return
        except (InputError, MissingExtraError) as error:
            message = str(error)
        except MemoryError:
            message = "The table does not fit in the memory that is free. Free some, or use a larger machine."
        say(f"Error: {printable(message)}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT)

    return run


@contextmanager
def showing_progress() -> Iterator[Callable[[str], None]]:
    """Yields a function to call with the name of each stage as it starts."""
    announcing = on_first_compilation(lambda: say(_COMPILING, file=sys.stderr))
    with (_spinner if sys.stderr.isatty() else _stage_lines)() as stage, announcing:
        yield stage


@contextmanager
def _spinner() -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task("Starting", total=None)
        yield lambda name: progress.update(task, description=_sentence(name))


@contextmanager
def _stage_lines() -> Iterator[Callable[[str], None]]:
    latest = "Starting"
    is_long = threading.Event()

    def stage(name: str) -> None:
        nonlocal latest
        latest = name
        if is_long.is_set():
            say(f"{_sentence(name)}...", file=sys.stderr)

    def speak_up() -> None:
        is_long.set()
        stage(latest)

    timer = threading.Timer(_QUIET_SECONDS, speak_up)
    timer.start()
    try:
        yield stage
    finally:
        timer.cancel()
        timer.join()


def _sentence(name: str) -> str:
    return printable(name[:1].upper() + name[1:])
