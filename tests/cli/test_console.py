import os
import subprocess
import sys
import threading

import numba
import pytest
import typer

from shilling_guard.cli import console


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    double, triple = numba.njit(lambda x: 2 * x), numba.njit(lambda x: 3 * x)
    for announcements in (1, 0):
        with console.showing_progress():
            assert double(triple(1)) == 6
        assert capsys.readouterr().err.count("Compiling") == announcements


def test_stages_are_logged_only_when_the_work_is_long(capsys, monkeypatch):
    monkeypatch.setattr(console, "_QUIET_SECONDS", 3600)
    with console.showing_progress() as stage:
        stage("reading")
    assert capsys.readouterr().err == ""

    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    with console.showing_progress() as stage:
        for timer in threading.enumerate():
            if isinstance(timer, threading.Timer):
                timer.join()
        stage("writing")
    assert capsys.readouterr().err.endswith("Writing...\n")


def test_running_out_of_memory_is_one_message(capsys):
    def command():
        raise MemoryError

    with pytest.raises(typer.Exit) as stop:
        console.with_plain_errors(command)()
    assert stop.value.exit_code == 2
    assert capsys.readouterr().err.startswith("Error: The table does not fit")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="only Linux has a device that is always full")
@pytest.mark.parametrize("command", [["detect"], ["clean", "--out", "-"]])
def test_a_full_disk_on_standard_output_is_a_message(command):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "shilling_guard", *command, "-"],
            input="user,item,rating\nann,k1,4\n",
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert done.returncode == 2
    assert done.stderr.endswith(
        "Cannot write to standard output: No space left on device. Make room, or name a file.\n"
    )
