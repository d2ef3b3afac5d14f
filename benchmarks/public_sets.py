"""The public sets that the detection benchmarks read, from a folder laid out as datasets/README.md says."""

import argparse
import gzip
import io
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, redirect_stdout
from functools import cache, partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import shilling_guard as sg
from shilling_guard.detection.scoring import model

Section = Callable[[argparse.Namespace], None]

HELD_OUT = Path(__file__).with_name("held_out")
POLLS = ["polis-brexit", "polis-taxes", "polis-uber", "polis-climate"]
# Protests, a farm and camps of voters, which the tables of untouched sets do not mix with the others.
EVENTFUL = ["steam-2015", "steam-january-2025", *POLLS, "wiki-elections"]
# The item, the first day, and the day after the last.
PROTESTS = {
    "steam-2015": [("72850", "2015-04-23", "2015-04-28")],
    "amazon-magazines": [
        ("B00009YETQ", "2014-09-01", "2014-10-01"),
        ("B00077B7M6", "2009-07-01", "2009-08-01"),
    ],
}
FILES = {
    "ml-100k": "ml-100k/u.data",
    "ml-latest-small": "ml-latest-small/ratings.csv",
    "filmtrust": "filmtrust/ratings.txt",
    "movietweetings": "movietweetings/ratings.dat",
    "amazon-grocery": "amazon-grocery/ratings.dat",
    "jester": "jester/ratings.csv",
    "amazon-spam": "amazon-spam/profiles.txt",
    "bitcoin-otc": "bitcoin-otc/otc_network.csv",
    "amazon-magazines": "amazon-magazines/ratings.csv.gz",
    "steam-reviews": "steam-reviews/ratings.csv.gz",
    "steam-purchases": "steam-purchases/ratings.csv.gz",
    "lastfm": "lastfm/ratings.csv.gz",
    "gowalla-revadv": "gowalla-revadv/ratings.csv.gz",
    "beauty-generated": "beauty-generated/ratings.csv.gz",
    "ml100k-aush": "ml100k-aush/ratings.csv.gz",
    "ml100k-pga": "ml100k-pga/ratings.csv.gz",
    **{name: f"{name}/ratings.csv.gz" for name in EVENTFUL},
}
MOVIELENS = ["ml-100k", "movielens-2016", "ml-latest-small"]
CLASSIC = ["random", "average", "bandwagon", "segment", "love-hate"]
EVASIVE = ["popular-average", "popularity", "obfuscated", "copy", "real-items"]


def parser_for(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public sets; those it lacks are passed over")
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument(
        "--first-seed", type=int, default=100, help="the defaults were tuned on seeds below 100"
    )
    return parser


def run_sections(description: str, sections: list[Section], **defaults: int | str) -> None:
    parser, named = parser_for(description), {section.__name__: section for section in sections}
    parser.add_argument("--only", default=",".join(named), help=f"some of: {','.join(named)}")
    parser.add_argument("--tables", type=lambda text: text.split(","), help="in place of a section's own")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="sections to run at once")
    parser.add_argument(
        "--held-out", action="store_true", help="judge each table by the model that was fitted without it"
    )
    parser.set_defaults(**defaults)
    options = parser.parse_args()
    chosen = [named[name] for name in options.only.split(",")]
    with ProcessPoolExecutor(options.jobs) as pool:
        for text in (pool.map if chosen[1:] else map)(partial(_printed_by, options), chosen):
            print(text, end="", flush=True)


def _printed_by(options: argparse.Namespace, section: Section) -> str:
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),
        redirect_stdout(io.StringIO()) as text,
    ):
        section(options)
    return text.getvalue()


def seeds_of(options: argparse.Namespace) -> list[int]:
    return list(range(options.first_seed, options.first_seed + options.seeds))


def present(folder: Path, names: list[str]) -> list[str]:
    return [name for name in names if name not in FILES or (folder / FILES[name]).exists()]


@cache
def held_out_model(fold: str) -> model.Model:
    return model.parse_model(gzip.decompress((HELD_OUT / f"{fold}.json.gz").read_bytes()))


@contextmanager
def held_out(options: argparse.Namespace, name: str) -> Iterator[None]:
    """Inside, the detector uses the model that was fitted without this table, if `--held-out` asks for it."""
    fold = json.loads((HELD_OUT / "folds.json").read_bytes()).get(name)
    if not options.held_out or fold is None:  # No model has met a table that is in no fold.
        yield
        return
    with patch.object(model, "shipped", return_value=held_out_model(fold)):
        yield


def each_table(options: argparse.Namespace, names: list[str]) -> Iterator[str]:
    """The names that are present, each `held_out` for its turn of the loop. A list made of them is not."""
    for name in present(options.data, names):
        with held_out(options, name):
            yield name


def each_case(options: argparse.Namespace, names: list[str], *settings: Iterable) -> Iterator[tuple]:
    """`product(each_table(...), ...)` would use up the names before any work is done on them."""
    for name in each_table(options, names):
        yield from product([name], *settings)


@cache
def load(folder: Path, name: str) -> pd.DataFrame:
    if name not in FILES:
        return sg.evaluation.load_dataset(name)
    with warnings.catch_warnings(action="ignore"):  # These layouts are known.
        return sg.read_ratings(folder / FILES[name])


def labels(folder: Path, name: str) -> pd.Series:
    """True for each labelled attacker and False for each labelled genuine account, by id."""
    path, separator, attacker = {
        "amazon-spam": ("amazon-spam/labels.txt", "\t", 1),
        "bitcoin-otc": ("bitcoin-otc/otc_gt.csv", ",", -1),
    }[name]
    frame = pd.read_csv(folder / path, sep=separator, names=["user", "label"], dtype={"user": str})
    return frame.drop_duplicates("user").set_index("user")["label"] == attacker


def kept_back(users: pd.Series) -> pd.Series:
    """Half of a labelled set's accounts. No model is fitted on their labels."""
    return pd.Series(pd.util.hash_array(users.to_numpy(object)) % 2 == 1, users.index)


def fakes(folder: Path, name: str) -> pd.Series:
    """The ids of the accounts that a set's publishers added to it; none if it lists none."""
    path = folder / name / "fakes.csv"
    return pd.read_csv(path, dtype=str)["user"] if path.exists() else pd.Series([], dtype=str)


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    """As a Markdown table."""
    table = table.reset_index()
    rows = [map(str, table.columns), ["---"] * table.shape[1]]
    rows += [
        [
            "" if pd.isna(cell) else f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell)
            for cell in row
        ]
        for row in table.itertuples(index=False)
    ]
    print(f"\n{title}\n", *(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)
