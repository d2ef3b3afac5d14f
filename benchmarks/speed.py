"""The time of `detect` on real tables, over that of Surprise's SVD and implicit's ALS in the same run.

python benchmarks/speed.py DATA [--seeds ROUNDS]
"""

import tempfile
import warnings
from pathlib import Path

import pandas as pd
from implicit.als import AlternatingLeastSquares
from public_sets import FILES, load, parser_for, present, show
from scale import COMMAND, run, seconds
from surprise import SVD, Dataset, Reader
from threadpoolctl import threadpool_limits

import shilling_guard as sg
from shilling_guard.integrations.implicit import to_implicit

TABLES = ["ml-100k", "amazon-magazines", "steam-reviews", "gowalla-revadv"]


def first_run(file: Path) -> float:
    """The `detect` command with nothing compiled, over the next run."""
    with tempfile.TemporaryDirectory() as cache:
        first, later = (run(*COMMAND, "detect", file, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    return first / later


def ratios(ratings: pd.DataFrame, file: Path, rounds: int) -> pd.DataFrame:
    """The peers' fits alone, with their defaults, on input that is already built.

    Each round times all three in turn, so that a drift in the machine's speed touches them alike.
    """
    trainset = Dataset.load_from_df(ratings[["user", "item", "rating"]], Reader()).build_full_trainset()
    matrix, rows = to_implicit(ratings).matrix, []
    sg.detect(ratings)  # The first call loads the compiled code.
    for _ in range(rounds):
        ours, svd = seconds(lambda: sg.detect(ratings).accounts), seconds(lambda: SVD().fit(trainset))
        with threadpool_limits(1, "blas"):  # as implicit asks
            als = seconds(lambda: AlternatingLeastSquares().fit(matrix, show_progress=False))
        rows.append({"over SVD": ours / svd, "over ALS": ours / als})
    firsts = pd.Series([first_run(file) for _ in range(min(rounds, 3))], name="first run over the next")
    return pd.DataFrame(rows).join(firsts)


def summed_up(values: pd.Series) -> str:
    return f"{values.median():.2f} ({values.min():.2f} to {values.max():.2f})"


def main() -> None:
    (parser := parser_for(__doc__)).set_defaults(seeds=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    run(*COMMAND, "compile")
    rows = {
        name: ratios(load(options.data, name), options.data / FILES[name], options.seeds).apply(summed_up)
        for name in present(options.data, TABLES)
    }
    show("The median of the rounds, and their range", pd.DataFrame(rows).T.rename_axis("table"))


if __name__ == "__main__":
    main()
