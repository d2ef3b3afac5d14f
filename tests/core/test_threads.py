"""The process is left as it was found, and its limits are respected."""

import os
import shutil
import subprocess
import sys
from contextvars import Context
from pathlib import Path

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import shilling_guard
from shilling_guard.core.jit import in_blocks, thread_count, using_threads

SAMPLE = Path(__file__).parents[2] / "datasets" / "sample" / "ratings.csv"


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip() or done.stderr


def test_overlapping_runs_give_blas_its_threads_back():
    def counts():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    one, other = Context(), Context()  # as two threads have
    with threadpool_limits(2, "blas"):
        before, first, second = counts(), using_threads(1), using_threads(1)
        one.run(first.__enter__)
        other.run(second.__enter__)
        one.run(first.__exit__, None, None, None)
        during = counts()
        other.run(second.__exit__, None, None, None)
        assert (min(during), counts()) == (1, before)


def test_the_default_count_respects_a_quota_and_joblibs_limits(monkeypatch):
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)([joblib.delayed(thread_count)()]) == [1]
    monkeypatch.setattr(joblib, "cpu_count", lambda: 7)  # It reads the quota.
    assert thread_count() == 7


def test_blocks_come_back_in_order_and_an_error_comes_through():
    with using_threads(3):
        assert in_blocks(range, 10, block=4) == [range(4), range(4, 8), range(8, 10)]
        with pytest.raises(ZeroDivisionError):
            in_blocks(lambda start, stop: 1 / (start - 4), 10, block=4)


def test_detection_works_in_a_thread_that_outlives_the_main_one():
    code = f"""
import threading, shilling_guard as sg
def late():
    threading.main_thread().join()
    print(sg.detect({str(SAMPLE)!r}, threads=2).summary()["flagged"])
threading.Thread(target=late).start()
"""
    assert python(code) == "20"


def test_kernels_run_from_a_zip_with_no_home_folder(tmp_path):
    package = Path(shilling_guard.__file__).parent
    shutil.copytree(package, tmp_path / "src" / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    archive = shutil.make_archive(str(tmp_path / "package"), "zip", tmp_path / "src")
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], os.path.join(archive, "no folder"))
    code = f"""
import sys; sys.path.insert(0, {archive!r})
import numpy as np, shilling_guard.core.observed as observed
print(".zip" in observed.__file__, observed.group_cells(np.array([1, 0]), np.array([0, 1, 2])))
"""
    assert python(code, env=os.environ | nowhere, cwd=tmp_path) == "True [1 0]"
