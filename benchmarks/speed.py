"""The time of `detect` on real tables, over that of Surprise's SVD and implicit's ALS in the same run.

python benchmarks/speed.py DATA [--seeds 2]
"""

import tempfile
import warnings
from collections.abc import Callable
from timeit import repeat

import pandas as pd
from implicit.als import AlternatingLeastSquares
from public_sets import FILES, load, parser_for, present, show
from scale import COMMAND, run
from surprise import SVD, Dataset, Reader
from threadpoolctl import threadpool_limits

import shilling_guard as sg
from shilling_guard.integrations.implicit import to_implicit

TABLES = ["ml-100k", "amazon-magazines", "steam-reviews", "gowalla-revadv"]


def seconds(work: Callable[[], object], repeats: int) -> float:
    return min(repeat(work, number=1, repeat=repeats))


def first_run(file: object) -> float:
    """The `detect` command with nothing compiled, over the next run."""
    with tempfile.TemporaryDirectory() as cache:
        first, later = (run(*COMMAND, "detect", file, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    return first / later


def ratios(ratings: pd.DataFrame, repeats: int) -> dict[str, float]:
    """The peers' fits alone, with their defaults, on input that is already built."""
    trainset = Dataset.load_from_df(ratings[["user", "item", "rating"]], Reader()).build_full_trainset()
    matrix = to_implicit(ratings).matrix
    ours = seconds(lambda: sg.detect(ratings).accounts, repeats)
    with threadpool_limits(1, "blas"):  # as implicit asks
        als = seconds(lambda: AlternatingLeastSquares().fit(matrix, show_progress=False), repeats)
    return {"over SVD": ours / seconds(lambda: SVD().fit(trainset), repeats), "over ALS": ours / als}


def main() -> None:
    options = parser_for(__doc__).parse_args()
    warnings.simplefilter("ignore", UserWarning)
    run(*COMMAND, "compile")
    rows = {name: ratios(load(options.data, name), options.seeds) for name in present(options.data, TABLES)}
    for name, row in rows.items():
        row["first run over the next"] = first_run(options.data / FILES[name])
    show("The best of each one's runs", pd.DataFrame(rows).T.rename_axis("table"), digits=2)


if __name__ == "__main__":
    main()
