"""Time and memory by stage on generated tables, beside Surprise's SVD fit and PCA-VarSelect in the same run.

    python benchmarks/scale.py [--ratings 100000,1000000,10000000] [--threads N] [--no-peers]

Each measurement runs in a process of its own, after a small table has loaded the compiled code.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd
from public_sets import show

import shilling_guard as sg
from shilling_guard.detection.options import Options
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.guard.detect import examine
from shilling_guard.tables.loading import load_table

ATTACKERS = 200
SEED = 100


def peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The best of `repeats`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def warm_up() -> None:
    sg.detect(sg.evaluation.inject(generate(20_000)).ratings)


def write_table(n_ratings: int, folder: Path) -> list[str]:
    genuine = generate(n_ratings, seed=SEED)
    attack = sg.evaluation.inject(genuine, size=min(ATTACKERS, n_ratings // 2000), seed=SEED, keep_ids=True)
    genuine.to_parquet(folder / "genuine.parquet")
    attack.ratings.to_parquet(folder / "attacked.parquet")
    attack.ratings.to_csv(folder / "attacked.csv", index=False)
    return [str(account) for account in attack.accounts]


def by_stage(folder: Path, threads: int | None) -> dict[str, tuple[float, float]]:
    """Each stage's seconds, and the peak memory by its end."""
    warm_up()
    marks = []

    def stage(name: str) -> None:
        marks.append((name, time.perf_counter(), peak_gib()))

    stage("Reading the file")
    examine(load_table(folder / "attacked.csv"), Options(), threads=threads, progress=stage)
    stage("")
    return {name: (end - start, peak) for (name, start, _), (_, end, peak) in pairwise(marks)}


def whole_command(folder: Path, threads: int | None) -> tuple[float, float]:
    command = [
        sys.executable,
        "-m",
        "shilling_guard",
        "detect",
        folder / "attacked.csv",
        "--out",
        folder / "out",
    ]
    command += ["--threads", str(threads)] if threads else []
    took = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    return took, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )


def in_memory(folder: Path, threads: int | None, repeats: int) -> tuple[float, float]:
    """The seconds of `detect` on a frame, and the share that it flags with no attack."""
    warm_up()
    flagged = (
        sg.detect(pd.read_parquet(folder / "genuine.parquet"), threads=threads).accounts["flagged"].mean()
    )
    frame = pd.read_parquet(folder / "attacked.parquet")
    return seconds(lambda: sg.detect(frame, threads=threads).accounts, repeats), flagged


def svd_fit(folder: Path, repeats: int) -> tuple[float, float]:
    """The fit alone, on a trainset that is already built."""
    from surprise import SVD, Dataset, Reader

    frame = pd.read_parquet(folder / "attacked.parquet", columns=["user", "item", "rating"])
    trainset = Dataset.load_from_df(frame, Reader()).build_full_trainset()
    return seconds(lambda: SVD().fit(trainset), repeats), peak_gib()


def pca_varselect(folder: Path, attackers: list[str]) -> tuple[float, float]:
    frame = pd.read_parquet(folder / "attacked.parquet")
    labels = [int(account) for account in attackers]
    run = sg.evaluation.evaluate(frame, labels=labels, detectors=["pca-varselect"], seeds=1).runs.iloc[0]
    return run["seconds"], run["f1"]


def measure(n_ratings: int, threads: int | None, peers: bool) -> dict[str, str]:
    repeats = 3 if n_ratings <= 10**6 else 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        attackers = apart(write_table, n_ratings, folder)
        figures = {
            stage: f"{took:.2f} s, {peak:.2f} GiB"
            for stage, (took, peak) in apart(by_stage, folder, threads).items()
        }
        took, peak = apart(whole_command, folder, threads)
        figures["The `detect` command, file to written results"] = f"{took:.1f} s, {peak:.2f} GiB"
        flagged = pd.read_csv(folder / "out/accounts.csv", dtype={"user": str}).query("flagged")["user"]
        ours, false_alarms = apart(in_memory, folder, threads, repeats)
        figures["`sg.detect` on a frame"] = f"{ours:.2f} s"
        figures["F1"] = f"{2 * flagged.isin(attackers).sum() / (len(flagged) + len(attackers)):.3f}"
        figures["Flagged with no attack"] = f"{false_alarms:.3%}"
        if peers:
            took, peak = apart(svd_fit, folder, repeats)
            figures["Surprise's SVD fit"] = f"{took:.2f} s, {peak:.2f} GiB"
            figures["`sg.detect` over the SVD fit"] = f"{ours / took:.2f}"
            took, f1 = apart(pca_varselect, folder, attackers)
            figures["PCA-VarSelect, told the attack's size"] = f"{took:.2f} s, F1 {f1:.2f}"
            figures["`sg.detect` over PCA-VarSelect"] = f"{ours / took:.2f}"
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ratings", default="100000,1000000,10000000", help="table sizes")
    parser.add_argument("--threads", type=int)
    parser.add_argument(
        "--no-peers", action="store_true", help="Surprise needs about 0.5 GiB a million ratings"
    )
    options = parser.parse_args()
    sizes = map(int, options.ratings.split(","))
    table = pd.DataFrame(
        {f"{size:,}": measure(size, options.threads, not options.no_peers) for size in sizes}
    )
    show("Wall time, and peak memory so far", table.rename_axis("Ratings"))

    def start_up(*words: str) -> float:
        return seconds(lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 10)

    ratio = start_up("-m", "shilling_guard", "--help") / start_up("-c", "import typer")
    print(f"\n--help over importing typer: {ratio:.2f}")


if __name__ == "__main__":
    main()
