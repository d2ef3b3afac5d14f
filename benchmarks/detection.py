"""The detection figures of docs/results.md.

python benchmarks/detection.py DATA [--only classic,clean] [--seeds 3]
"""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from public_sets import (
    CLASSIC,
    EVASIVE,
    FILES,
    MOVIELENS,
    each_table,
    held_out,
    kept_back,
    labels,
    load,
    run_sections,
    seeds_of,
    show,
)
from sklearn.metrics import f1_score, precision_score, recall_score, roc_auc_score

import shilling_guard as sg

PEERS = [
    f"{name}/best"
    for name in (
        "pca-varselect",
        "rdma",
        "unrap",
        "fraudar",
        "rev2",
        "birdnest",
        "isolation-forest",
        "supervised",
        "codetector",
        "fap",
    )
]
SIZES, BOTH = [0.02, 0.05, 0.1], ["push", "nuke"]


def grid(options: Namespace, names: list[str], **settings: Any) -> pd.DataFrame:
    seeds = seeds_of(options)
    settings = {"directions": BOTH, "seeds": seeds} | settings
    runs = [
        sg.evaluation.evaluate(load(options.data, name), **settings).runs.assign(table=name)
        for name in each_table(options, options.tables or names)
    ]
    return pd.concat(runs).query("attack != 'none'")


def by_attack(title: str, runs: pd.DataFrame) -> None:
    table = runs.pivot_table("f1", "table", "attack", sort=False)
    means = runs.groupby("table")[["f1", "precision", "recall", "targets_named"]].mean()
    table["mean F1"] = means["f1"]
    table["sd over seeds"] = runs.groupby(["table", "seed"])["f1"].mean().groupby("table").std()
    show(f"{title} ({len(runs)} runs)", table.join(means.drop(columns="f1")))


def classic(options: Namespace) -> None:
    runs = grid(options, [*MOVIELENS, "filmtrust"], attacks=CLASSIC, sizes=SIZES, targets=[1, 3])
    by_attack("Classic attacks, 2% to 10%, one and three targets", runs)


def spread(options: Namespace) -> None:
    runs = grid(
        options, [*MOVIELENS, "filmtrust"], attacks=CLASSIC, sizes=[150], targets=[20], split_targets=True
    )
    by_attack("150 accounts over 20 targets, one each", runs)


def evasive(options: Namespace) -> None:
    by_attack("Evasive attacks, 2% to 10%", grid(options, MOVIELENS, attacks=EVASIVE, sizes=SIZES))


def small(options: Namespace) -> None:
    by_attack("1% attacks", grid(options, ["ml-100k"], attacks=CLASSIC + EVASIVE, sizes=[0.01]))


def hard_tables(options: Namespace) -> None:
    names = ["filmtrust", "amazon-grocery", "movietweetings"]
    by_attack("All ten attacks, 2% to 10%", grid(options, names, attacks=CLASSIC + EVASIVE, sizes=SIZES))


def full_table(options: Namespace) -> None:
    by_attack("A nearly full table, 2% to 10%", grid(options, ["jester"], attacks=CLASSIC, sizes=SIZES))


def no_values(options: Namespace) -> None:
    name = "movielens-2016"
    ratings = load(options.data, name)[["user", "item"]]
    seeds = seeds_of(options)
    attacks = ["random", "bandwagon", "popular-average", "popularity", "copy"]
    with held_out(options, name):
        runs = sg.evaluation.evaluate(ratings, attacks=attacks, sizes=SIZES, seeds=seeds).runs.assign(
            table=name
        )
    by_attack("No rating values, pushes of 2% to 10%", runs.query("attack != 'none'"))
    print(f"Flagged with no attack: {runs.loc[runs['attack'] == 'none', 'flagged'].max()}")


def clean(options: Namespace) -> None:
    rows = {}
    for name in each_table(options, ["movielens-2016", *list(FILES)[:6]]):
        seeds = range(options.first_seed, options.first_seed + 3 * options.seeds)
        facts = pd.DataFrame(sg.detect(load(options.data, name), seed=seed).summary() for seed in seeds)
        rows[name] = {
            "accounts": str(facts["accounts"][0]),
            "mean % flagged": 100 * (facts["flagged"] / facts["accounts"]).mean(),
            "most flagged": str(facts["flagged"].max()),
            "most misused": str(facts["misused"].max()),
            "% of ratings in S": 100 * (facts["anomalies"] / facts["ratings"]).mean(),
        }
    show(
        f"No attack, {3 * options.seeds} detector seeds",
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("table"),
    )


def spammers(options: Namespace) -> None:
    rows = {}
    for name in each_table(options, ["amazon-spam", "bitcoin-otc"]):
        ratings, truth = load(options.data, name), labels(options.data, name)
        accounts = sg.detect(ratings).accounts.set_index("user")
        users = pd.Series(pd.unique(ratings["user"]))
        for part, some in {"labels kept back": users[kept_back(users)], "all labels": users}.items():
            y = truth[truth.index.isin(some)]
            flagged, score = accounts["flagged"][y.index], accounts["score"][y.index]
            rows[f"{name}, {part}"] = {
                "AUC": roc_auc_score(y, score),
                "F1": f1_score(y, flagged),
                "precision": precision_score(y, flagged),
                "recall": recall_score(y, flagged),
            }
    show("Real attackers", pd.DataFrame.from_dict(rows, orient="index").rename_axis("table"))


def peers(options: Namespace) -> None:
    settings = {"detectors": ["shilling-guard", *PEERS], "directions": ["push"]}
    runs = grid(options, ["ml-100k"], attacks=[*CLASSIC, *EVASIVE, "lockstep", "optimised"], **settings)
    slow = grid(
        options,
        ["ml-100k"],
        attacks=["average", "copy"],
        detectors=["paper-rule"],
        directions=["push"],
        seeds=[options.first_seed],
    )
    show(
        "F1 beside the peers: MovieLens 100K, 5% push",
        pd.concat([runs, slow]).pivot_table("f1", "attack", "detector", sort=False),
    )
    for name in each_table(options, ["amazon-spam", "bitcoin-otc"]):
        truth = labels(options.data, name).astype(int).to_dict()
        runs = sg.evaluation.evaluate(
            load(options.data, name), labels=truth, detectors=settings["detectors"], seeds=1
        ).runs
        show(f"Peers on {name}", runs.groupby("detector", sort=False)[["f1", "auc"]].mean())


def live_peers(options: Namespace) -> None:
    """A peer drops the accounts that it flags, and so their honest ratings too."""
    attacks = ["bomb", "drip", "broker", "farm", "spliced", "many-sellers"]
    detectors = ["shilling-guard", *PEERS[:-4]]
    runs = grid(
        options,
        ["ml-100k", "amazon-magazines", "steam-reviews"],
        attacks=attacks,
        detectors=detectors,
        directions=["push"],
    )
    for measure in ("f1", "shift_removed"):
        table = runs.pivot_table(measure, ["table", "attack"], "detector", sort=False)
        show(f"{measure} beside the peers, on a live site", table, digits=2)


def false_discoveries(options: Namespace) -> None:
    detectors = {str(fdr): partial(sg.detect, fdr=fdr) for fdr in (0.01, 0.05, 0.2)}
    settings = {"attacks": ["average", "popularity", "copy"], "sizes": [0.01, 0.02], "directions": ["push"]}
    runs = grid(options, ["ml-100k", "filmtrust", "amazon-grocery"], detectors=detectors, **settings)
    runs["observed"] = np.where(runs["flagged"] > 0, 1 - runs["precision"], 0)
    for measure in ("observed", "recall"):
        show(
            f"False discovery rate asked for, and {measure}",
            runs.pivot_table(measure, "table", "detector", sort=False),
        )


def evasion(options: Namespace) -> None:
    cases = [
        {"attacks": ["copy", "optimised"], "sizes": [3, 5]},
        {"attacks": ["hijack"], "sizes": [0.01, 0.02, 0.05], "timings": ["slow", "burst", "blend"]},
        {"attacks": ["copy"], "sizes": [60], "targets": [20], "split_targets": True},
        {"attacks": ["lockstep", "average+copy"], "timings": ["slow"]},
    ]
    runs = pd.concat(grid(options, ["ml-100k"], directions=["push"], harm=True, **case) for case in cases)
    measures = [
        "recall",
        "anomaly_recall",
        "shift_attacked",
        "shift_cleaned",
        "hit_ratio_attacked",
        "hit_ratio_cleaned",
    ]
    show(
        "What evades: MovieLens 100K, push",
        runs.groupby(["attack", "attackers", "timing"], sort=False)[measures].mean(),
    )


SECTIONS = [
    clean,
    spammers,
    classic,
    spread,
    evasive,
    small,
    hard_tables,
    full_table,
    no_values,
    peers,
    live_peers,
    false_discoveries,
    evasion,
]


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS)
