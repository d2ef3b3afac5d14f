"""Rebuild the shipped model and the held-out ones: python -m training DATA

DATA is a folder of the public sets, as for the benchmarks. docs/training.md says what is played on them.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.public_sets import HELD_OUT
from shilling_guard.detection import scoring
from training.examples import measure_scene
from training.fitting import fit_models, model_text, write_held_out
from training.scenes import N_SCENES
from training.ties import N_TIE_SCENES, tie_examples


def _start_worker() -> None:
    threadpool_limits(1)
    warnings.simplefilter("ignore", UserWarning)  # The logs' layouts are known.


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public sets")
    parser.add_argument("--scenes", type=int, default=N_SCENES, help="how many to play")
    parser.add_argument("--out", type=Path, default=Path(scoring.__file__).with_name("model.json"))
    parser.add_argument("--held-out", type=Path, metavar="FOLDER", default=HELD_OUT)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep the measured scenes here, and reuse them"
    )
    options = parser.parse_args()
    os.environ["NUMBA_NUM_THREADS"] = "1"  # Each core has a process of its own.
    with (
        TemporaryDirectory() as scratch,
        ProcessPoolExecutor(initializer=_start_worker) as pool,
    ):
        (folder := options.keep or Path(scratch)).mkdir(exist_ok=True)
        paths = [folder / f"{number}.pickle" for number in range(options.scenes)]
        list(pool.map(partial(measure_scene, options.data), paths, chunksize=10))
        if not (ties := folder / "ties.pickle").exists():
            numbers = range(N_TIE_SCENES * options.scenes // N_SCENES)
            rows = pool.map(partial(tie_examples, options.data), numbers, chunksize=10)
            pd.concat(rows, ignore_index=True).to_pickle(ties)
        models = fit_models(paths, pd.read_pickle(ties), pool)
    options.out.write_text(model_text(models[""]), encoding="utf-8")
    write_held_out(models, options.held_out)


if __name__ == "__main__":
    main()
