"""Time, memory and findings of the commands on generated shop logs, from Parquet.

    python benchmarks/scale.py [--ratings 1000000,10000000,100000000] [--folder DIR]

`clean --report` writes all that `detect` does, and the cleaned table. The peer is pandas reading the same
file, sorting it by item and time, and writing it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from timeit import timeit

import pandas as pd
from public_sets import show

import shilling_guard as sg
from shilling_guard.evaluation.synthetic import generate

ATTACKS, SEED = {"broker": {"size": 80}, "average+copy": {"size": 200, "filler": 20}}, 100
COMMAND = "-m", "shilling_guard"
PEER = """import pandas, sys
pandas.read_parquet(sys.argv[1]).sort_values(["item", "timestamp"]).to_parquet(sys.argv[2])"""


def run(*words: object, **environment: str) -> tuple[float, float]:
    """The seconds and the peak GiB of Python with these arguments."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    with subprocess.Popen(command, stdout=sys.stderr, env=os.environ | environment) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def seconds(work: Callable[[], object]) -> float:
    return timeit(work, number=1)


def attacked_shop(n_ratings: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, and the attackers' ratings of their targets."""
    table, jobs = generate(n_ratings, seed=SEED, shop=True), []
    # Planting takes more memory than judging, so attackers see at most about ten million ratings: all those
    # of some items, and of the last account, whose id theirs follow.
    seen = (table["item"] % -(-n_ratings // 10**7) == 0) | (table["user"] == table["user"].max())
    ratings = table[seen]
    for attack, options in ATTACKS.items():
        done = sg.evaluation.inject(ratings, attack=attack, seed=SEED, keep_ids=True, **options)
        jobs.append(done.ratings[done.planted].merge(done.campaigns))
        ratings = done.ratings
    return pd.concat([ratings, table[~seen]], ignore_index=True), pd.concat(jobs)


def write_table(n_ratings: int, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in zip(("ratings", "jobs"), attacked_shop(n_ratings), strict=True):
        frame.to_parquet(folder / f"{name}.parquet")


def findings(folder: Path) -> dict[str, str]:
    jobs, named = pd.read_parquet(folder / "jobs.parquet"), pd.read_csv(folder / "out/campaigns.csv")["item"]
    parts = pd.read_csv(folder / "out/accounts.csv", usecols=["user", "flagged"], chunksize=10**6)
    flagged = pd.concat(part["user"][part["flagged"]] for part in parts)
    figures = {}
    for attack, own in jobs.groupby("attack"):
        items, users = own["item"].drop_duplicates(), own["user"].drop_duplicates()
        figures[f"`{attack}`: targets named; accounts flagged"] = (
            f"{items.isin(named).sum()} of {len(items)}; {users.isin(flagged).sum()} of {len(users)}"
        )
    others = (~named.isin(jobs["item"])).sum(), (~flagged.isin(jobs["user"])).sum()
    return figures | {"Other items named; other accounts flagged": "{}; {}".format(*others)}


def measure(n_ratings: int, folder: Path) -> dict[str, object]:
    table = folder / "ratings.parquet"
    if not table.exists():
        run(__file__, "--ratings", n_ratings, "--folder", folder.parent, "--only-write")
    took, peak = run(*COMMAND, "clean", table, "--out", folder / "clean.parquet", "--report", folder / "out")
    peer_took, peer_peak = run("-c", PEER, table, folder / "clean.parquet")
    return {
        "Seconds": took,
        "Peak GiB": peak,
        "Time over pandas'": took / peer_took,
        "Memory over pandas'": peak / peer_peak,
    } | findings(folder)


def copies() -> str:
    """Among long profiles, and too many for the sample to hold their sources."""
    attack = sg.evaluation.inject(generate(3_500_000, seed=SEED), attack="copy", size=200, seed=SEED)
    flagged = sg.detect(attack.ratings).accounts.query("flagged")["user"]
    return f"{flagged.isin(attack.accounts).sum()} of 200 copies are flagged, among {len(flagged)} accounts."


def many_attacks() -> str:
    """The median and the range of three rounds."""
    quiet = generate(1_000_000, seed=SEED, shop=True)
    attack = sg.evaluation.inject(quiet, attack="many-at-once", targets=1000, size=30_000, seed=SEED)
    named = sg.detect(attack.ratings).campaigns["item"].drop_duplicates()
    low, median, high = sorted(
        seconds(lambda: sg.detect(attack.ratings).accounts) / seconds(lambda: sg.detect(quiet).accounts)
        for _ in range(3)
    )
    return (
        f"it takes {median:.1f} ({low:.1f} to {high:.1f}) times as long as with none, and "
        f"{named.isin(attack.targets).sum()} of the {len(named)} items named are targets."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ratings", default="1000000,10000000,100000000", help="table sizes")
    parser.add_argument("--folder", type=Path, help="keep the tables here, and use those that it has")
    parser.add_argument("--only-write", action="store_true", help="make the tables, and stop")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folders = {int(size): Path(options.folder or temporary, size) for size in options.ratings.split(",")}
        if options.only_write:
            for size, folder in folders.items():
                write_table(size, folder)
            return
        run(*COMMAND, "compile")
        table = pd.DataFrame({f"{size:,}": measure(size, folder) for size, folder in folders.items()})
    show("`clean --report`", table.rename_axis("Ratings"), digits=1)
    print(f"\nAt 3.5 million ratings of long profiles, {copies()}")
    print(f"With 1,000 items attacked in a million ratings, {many_attacks()}")


if __name__ == "__main__":
    main()
