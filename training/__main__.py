"""Rebuild the shipped model: python -m training DATA [--held-out FOLDER]

DATA is a folder of the public sets, as for the benchmarks. docs/training.md says what is played on them.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from threadpoolctl import threadpool_limits

from shilling_guard.detection import scoring
from training.examples import measure_scene
from training.fitting import fit_models, write_model
from training.logs import SOURCES
from training.scenes import N_SCENES
from training.ties import N_TIE_SCENES, tie_examples


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public sets")
    parser.add_argument("--scenes", type=int, default=N_SCENES, help="how many to play")
    parser.add_argument("--out", type=Path, default=Path(scoring.__file__).with_name("model.json"))
    parser.add_argument("--held-out", type=Path, metavar="FOLDER", help="write a model without each set here")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep the measured scenes here, and reuse them"
    )
    options = parser.parse_args()
    os.environ["NUMBA_NUM_THREADS"] = "1"  # Each core has a process of its own.
    with (
        TemporaryDirectory() as scratch,
        ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool,
    ):
        (folder := options.keep or Path(scratch)).mkdir(exist_ok=True)
        paths = [folder / f"{number}.pickle" for number in range(options.scenes)]
        list(pool.map(partial(measure_scene, options.data), paths, chunksize=10))
        if not (ties := folder / "ties.pickle").exists():
            numbers = range(N_TIE_SCENES * options.scenes // N_SCENES)
            rows = pool.map(partial(tie_examples, options.data), numbers, chunksize=10)
            pd.concat(rows, ignore_index=True).to_pickle(ties)
        models = fit_models(paths, pd.read_pickle(ties), pool)
    write_model(models[""], options.out)
    if options.held_out:
        options.held_out.mkdir(exist_ok=True)
        for name, source in SOURCES.items():
            if source.fold:
                write_model(models[source.fold], options.held_out / f"{name}.json")


if __name__ == "__main__":
    main()
