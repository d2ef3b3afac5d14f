import csv
import errno
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

from shilling_guard import InputError
from shilling_guard.tables.writing.atomic import write_csv, writing


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write_two(folder, then=lambda: None):
    with writing() as outputs:
        outputs.write_text(folder / "a", "new")
        outputs.write_text(folder / "b", "new")
        then()


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failure_leaves_the_earlier_files_and_no_drafts(fault, seen, tmp_path):
    def fail():
        raise fault

    (tmp_path / "a").write_text("old")
    with pytest.raises(seen):
        write_two(tmp_path, fail)
    assert contents(tmp_path) == {"a": "old"}


def test_ctrl_c_between_renames_does_not_mix_old_and_new(tmp_path, monkeypatch):
    rename = os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (rename(*paths), signal.raise_signal(signal.SIGINT)))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_two(tmp_path)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert contents(tmp_path) == {"a": "new", "b": "new"}


def test_a_file_keeps_its_permissions_and_its_links(tmp_path):
    (tmp_path / "real").write_text("old")
    (tmp_path / "real").chmod(0o600)
    (tmp_path / "a").symlink_to("real")
    write_two(tmp_path)
    assert (tmp_path / "a").is_symlink()
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_places_that_are_refused(tmp_path):
    (tmp_path / "in").write_text("old")
    (tmp_path / "link").symlink_to("in")
    for name, message in [
        ("in", "is an input"),
        ("link", "is an input"),
        ("in/x", "not a folder"),
        (".", "a folder"),
    ]:
        with pytest.raises(InputError, match=message), writing(inputs=[tmp_path / "in"]) as outputs:
            outputs.write_text(tmp_path / name, "new")
    assert (tmp_path / "in").read_text() == "old"


def test_csv_for_people(tmp_path):
    ids = ["=1+1", "@ann", "+x", "-2+3", "\t=1", " =1", "-7", "+1.5", "a;=1", "a\rb", 12]
    frame = pd.DataFrame({"user": ids, "flagged": True, "score": -0.5, "campaign": pd.NA})

    def rows(**options):
        write_csv(frame, tmp_path / "out.csv", **options)
        with (tmp_path / "out.csv").open(newline="") as file:
            return list(csv.reader(file))

    assert [row[0] for row in rows()[1:]] == [f"'{user}" for user in ids[:6]] + list(map(str, ids[6:]))
    assert rows(raw=True) == [list(frame.columns)] + [[str(user), "True", "-0.5", ""] for user in ids]
    assert '"a;=1"' in (tmp_path / "out.csv").read_text()


def test_a_killed_runs_drafts_go_with_the_next_run_and_a_live_ones_stay(tmp_path):
    program = f"""
import os
from shilling_guard.tables.writing.atomic import writing
with writing() as outputs:
    outputs.write_text({str(tmp_path / "dead.csv")!r}, "half")
    os._exit(9)
"""
    subprocess.run([sys.executable, "-c", program], check=False)
    (dead,) = tmp_path.iterdir()
    (tmp_path / ".draft-notes.txt").touch()
    with writing() as slow:
        slow.write_text(tmp_path / "slow.csv", "a")
        with writing() as quick:
            quick.write_text(tmp_path / "quick.csv", "b")
    assert dead.name.startswith(".draft-")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".draft-notes.txt", "quick.csv", "slow.csv"]
