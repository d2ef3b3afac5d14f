"""The command as its own process."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

GOOD = "user,item,rating\nZoë,k1,4\nbo,k1,2\n"
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's rlimits, pipes and /dev/stdin")


def run(*arguments, before="", **options):
    code = f"{before}\nfrom shilling_guard.cli.app import main\nmain()"
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, **options)


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "shilling_guard", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "numba", "pyarrow", "scipy", "sklearn", "rich"}
    assert all(command in done.stdout for command in ("detect", "clean", "inject", "evaluate", "demo"))


def test_a_pipeline_in_an_ascii_locale():
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    text = GOOD.replace("item", "artikel (ü)").encode()
    done = run("clean", "-", "--out", "-", input=text, env=ascii_only)
    assert (done.returncode, done.stdout) == (0, text)
    assert b"Read standard input" in done.stderr


@posix_only
def test_a_reader_that_leaves_early_is_no_error(tmp_path):
    closed, pipe = os.pipe()
    os.close(closed)
    command = [sys.executable, "-m", "shilling_guard", "clean", "-", "--out", "-", "--log", tmp_path / "log"]
    done = subprocess.run(command, input=GOOD.encode(), stdout=pipe)
    os.close(pipe)
    assert done.returncode == 0
    assert (tmp_path / "log").exists()


@posix_only
def test_a_redirected_input_is_not_overwritten(tmp_path):
    (tmp_path / "r.csv").write_bytes(GOOD.encode())
    with (tmp_path / "r.csv").open() as file:
        done = run("clean", "-", "--out", tmp_path / "r.csv", stdin=file)
    assert done.returncode == 2
    assert b"is an input" in done.stderr


@posix_only
def test_a_full_disk_leaves_the_earlier_results(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    # Once without the limit, so that compiled code is cached and only the report is too large.
    assert run("detect", "-", "--out", tmp_path, input=GOOD.replace("bo", "al").encode()).returncode == 0
    earlier = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    done = run("detect", "-", "--out", tmp_path, before=limit, input=GOOD.encode())
    assert done.returncode == 2
    assert b"Cannot write" in done.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == earlier


@posix_only
@pytest.mark.parametrize("filler", [b"x", b"a,k,4\n"])
def test_a_bomb_is_refused_under_a_memory_cap(filler, tmp_path):
    member = gzip.compress(filler * (2**24 // len(filler)))
    (tmp_path / "bomb.gz").write_bytes(member * 120)  # About 2 GiB.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**29, 3 * 2**29))"
    few_threads = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = run("detect", tmp_path / "bomb.gz", before=limit, env=few_threads)
    assert done.returncode == 2
    assert b"unpacks to" in done.stderr


def test_after_compile_a_run_compiles_nothing(tmp_path):
    def run(*words):
        command, environment = (
            [sys.executable, "-m", "shilling_guard", *words],
            {"NUMBA_CACHE_DIR": str(tmp_path)},
        )
        return subprocess.run(
            command, env=os.environ | environment, capture_output=True, text=True, check=True
        )

    assert "Compiled" in run("compile").stdout
    kept = sorted(tmp_path.rglob("*.nbc"))
    assert "Attack found" in run("detect", Path(__file__).parents[2] / "datasets/sample/ratings.csv").stdout
    assert sorted(tmp_path.rglob("*.nbc")) == kept != []
