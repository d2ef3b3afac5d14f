"""The `shilling-guard` command. Nothing heavy is imported until a command runs."""

import io
import signal
import sys
from typing import Annotated

import typer

from shilling_guard.cli.clean import clean
from shilling_guard.cli.compile import compile
from shilling_guard.cli.console import with_plain_errors
from shilling_guard.cli.demo import demo
from shilling_guard.cli.detect import detect
from shilling_guard.cli.evaluate import evaluate
from shilling_guard.cli.explain import explain
from shilling_guard.cli.exposure import exposure
from shilling_guard.cli.inject import inject

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Plain help, without the time that it takes to import rich.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (detect, clean, explain, inject, evaluate, exposure, demo, compile):
    app.command()(with_plain_errors(command))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"shilling-guard {version('shilling-guard')}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find fake accounts and anomalous ratings in a rating table before you train a recommender.

    Exit status: 0 done, 2 bad input or options, 3 a finding under --fail-on-attack or --fail-on-new.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # An id may not fit the terminal's encoding.
    # Unwind when told to stop, so that half-written drafts are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    app(prog_name="shilling-guard")
