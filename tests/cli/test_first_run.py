import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from shilling_guard.cli import first_run


def test_the_helper_compiles_the_very_loops_that_a_run_needs(tmp_path):
    def fitting_code_after(*words):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-m", *words], env=environment, check=True, capture_output=True)
        files = *tmp_path.rglob("low_rank.*"), *tmp_path.rglob("model.*")
        return {file: file.stat().st_mtime_ns for file in files}

    ahead, sample = fitting_code_after(first_run.__name__), Path(__file__).parents[2] / "datasets/sample"
    assert fitting_code_after("shilling_guard", "detect", sample / "ratings.csv") == ahead != {}


@pytest.mark.parametrize(("threads", "compiles", "helpers"), [(2, True, 1), (2, False, 0), (1, True, 0)])
def test_a_helper_starts_only_with_work_and_a_core_to_spare(monkeypatch, threads, compiles, helpers):
    tried = []

    def refuse(command, **_):
        tried.append(command)
        raise OSError("no more processes")

    monkeypatch.setattr(first_run.subprocess, "Popen", refuse)
    wrap = numba.njit if compiles else lambda function: function
    with first_run.compiling_ahead(threads):
        assert wrap(lambda x: 2 * x)(wrap(lambda x: 3 * x)(1)) == 6
    assert len(tried) == helpers
