"""How far Spark's results agree with the local engine's, and what the same job costs there.

    python benchmarks/spark_agreement.py [FILE or the name of a public set ...] [--generated 1000000]
        [--master 'local-cluster[2,1,1024]'] [--partitions 7] [--attacks none,average] [--seed 0] [--traffic]

Spark is bound to loopback. A local-cluster master runs the executors as processes of their own.
"""

import argparse
import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import pandas as pd
import pyspark
from pyspark import cloudpickle

import shilling_guard as sg
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.options import Options
from shilling_guard.detection.pipeline import analyse
from shilling_guard.evaluation.attacks.options import PLAYED
from shilling_guard.evaluation.datasets import DATASETS, load_dataset
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.integrations import spark
from shilling_guard.integrations.spark import source
from shilling_guard.integrations.spark.session import start_local
from shilling_guard.tables.loading import load_table

BAR = 0.99
PAIR = ["user", "item"]


class Meter:
    """Columns that note what each of the method's passes would send to the executors and fetch."""

    def __init__(self, columns: LocalColumns) -> None:
        self._columns = columns
        self.passes: list[tuple[str, str, float, float]] = []

    def __getattr__(self, name):
        return getattr(self._columns, name)

    def gather(self, rows, users=None):
        return self._note("gather", rows, users)

    def total(self, counts, users=None):
        return self._note("total", counts, users)

    def by_item(self, work):
        return self._note("by_item", work)

    def _note(self, kind, work, *users):
        result = getattr(self._columns, kind)(work, *users)
        sent, fetched = (len(cloudpickle.dumps(value)) / 1e6 for value in ((work, *users), result))
        self.passes.append((kind, work.__qualname__.partition(".<locals>")[0], sent, fetched))
        return result


def traffic(ratings: pd.DataFrame, seed: int) -> str:
    meter = Meter(LocalColumns(load_table(ratings).observed))
    tracemalloc.start()
    analyse(meter, Options(seed=seed), guests=meter.sizes < 0, decided=0 * meter.sizes)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    passes = pd.DataFrame(meter.passes, columns=["kind", "step", "sent", "result"]).groupby(["kind", "step"])
    table = passes.max().add_suffix(", most MB").round(2).assign(passes=passes.size()).to_string()
    return f"{len(meter.sizes):,} accounts, {meter.n_items:,} items, {peak:.0f} MB of arrays\n{table}"


def compare(ratings: pd.DataFrame, seed: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings.parquet")
        ratings.to_parquet(path)
        started = time.perf_counter()
        local = sg.detect(ratings, seed=seed)
        between = time.perf_counter()
        spread = spark.detect(path, seed=seed)
        ended = time.perf_counter()
        accounts, anomalies, cleaned = (
            frame.toArrow().to_pandas() for frame in (spread.accounts, spread.anomalies, spread.clean())
        )
    both = local.accounts.merge(accounts, on="user")
    odd = local.anomalies.merge(anomalies, on=PAIR, how="outer", indicator=True)
    rows = local.clean().merge(cleaned, on=PAIR, how="outer")
    return {
        "ratings": len(ratings),
        "either flags": int((both["flagged_x"] | both["flagged_y"]).sum()),
        "both flag": int((both["flagged_x"] & both["flagged_y"]).sum()),
        "score gap": (both["score_x"] - both["score_y"]).abs().max(),
        "anomalies": len(odd),
        "not shared": int((odd["_merge"] != "both").sum()),
        "rows that differ": int((rows["rating_x"] != rows["rating_y"]).sum()),
        "time ratio": round((ended - between) / (between - started), 1),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=[])
    parser.add_argument("--generated", type=int, action="append", default=[], metavar="RATINGS")
    parser.add_argument("--attacks", default="none,average,bandwagon,copy,hijack")
    parser.add_argument("--master", default="local[2]")
    parser.add_argument("--partitions", type=int, default=7, help="At least so many, as in a large table.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--traffic", action="store_true", help="Also size what each pass sends and fetches.")
    options = parser.parse_args()

    names = options.tables or ([] if options.generated else ["movielens-2016"])
    tables = {name: load_dataset(name) if name in DATASETS else sg.read_ratings(name) for name in names}
    tables |= {
        f"generated {size}": generate(size, seed=options.seed, shop=True) for size in options.generated
    }
    os.environ.setdefault("SPARK_HOME", os.path.dirname(pyspark.__file__))  # For a local cluster's workers.
    session = start_local(options.master)
    most_rows, rows = source.ROWS_PER_PARTITION, {}
    try:
        for name, table in tables.items():
            source.ROWS_PER_PARTITION = min(most_rows, -(-len(table) // options.partitions))
            for attack in options.attacks.split(","):
                ratings = table
                if attack != "none":
                    size = None if attack in PLAYED else 0.03
                    ratings = sg.evaluation.inject(table, attack=attack, size=size, seed=options.seed).ratings
                rows[name, attack] = compare(ratings, options.seed)
                print(name, attack, rows[name, attack], file=sys.stderr)
                if options.traffic:
                    print(traffic(ratings, options.seed))
    finally:
        session.stop()

    figures = pd.DataFrame.from_dict(rows, orient="index")
    both, either = figures["both flag"], figures["either flags"]
    print(figures.to_string())
    print(f"Spark {pyspark.__version__}, {options.master}: both flag {both.sum():,} of {either.sum():,}.")
    return int((both < BAR * either).any())


if __name__ == "__main__":
    sys.exit(main())
