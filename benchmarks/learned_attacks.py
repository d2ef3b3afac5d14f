"""Do AUSH and Leg-UP move their victims more than `average` does, and is our AUSH like its authors'?

python benchmarks/learned_attacks.py DATA [--only harm] [--seeds 5] [--held-out]

It needs the torch, surprise and implicit extras.
"""

from argparse import Namespace

import pandas as pd
from public_sets import each_table, fakes, load, run_sections, seeds_of, show
from scipy.stats import ttest_rel

import shilling_guard as sg

MOVES = ["shift", "hit_ratio", "als_hit_ratio", "lightgcn_hit_ratio"]


def harm(options: Namespace) -> None:
    for name in each_table(options, options.tables or ["ml-100k"]):
        runs = sg.evaluation.evaluate(
            load(options.data, name),
            attacks=["average", "aush", "leg-up"],
            seeds=seeds_of(options),
            harm=["svd", "als", "lightgcn"],
        ).runs.query("attack != 'none'")
        rows, average = {}, runs[runs["attack"] == "average"]
        for attack, some in runs.groupby("attack", sort=False):
            for measure in MOVES:
                attacked = some[f"{measure}_attacked"]
                rows[measure, attack] = {
                    "before": some.filter([f"{measure}_before"]).sum(axis=1).mean(),
                    "attacked": attacked.mean(),
                    "least": attacked.min(),
                    "p against average": ttest_rel(attacked, average[attacked.name]).pvalue
                    if attack != "average"
                    else None,
                    "cleaned": some[f"{measure}_cleaned"].mean(),
                }
        show(
            f"{name}: a 5% push",
            pd.DataFrame(rows).T.astype(float).sort_index().rename_axis(["measure", "attack"]),
        )
        show("The guard's F1", runs.groupby("attack", sort=False)["f1"].agg(["mean", "min"]))


def profiles(options: Namespace) -> None:
    """Ours has as many accounts and the same target. Its profiles are capped at the size of theirs."""
    for name in each_table(options, ["ml100k-aush"]):
        ratings, theirs = load(options.data, name), fakes(options.data, name)
        genuine, planted = (ratings[ratings["user"].isin(theirs) == side] for side in (False, True))
        by_all = planted.groupby("item")["rating"].agg(["size", "mean"]).query(f"size == {len(theirs)}")
        settings = {"size": len(theirs), "filler": len(planted) // len(theirs) - len(by_all)}
        ours = sg.evaluation.inject(genuine, attack="aush", targets=[by_all["mean"].idxmax()], **settings)
        rows = {
            "the authors'": described(ratings, theirs, genuine),
            "ours": described(ours.ratings, ours.accounts, genuine),
        }
        show("AUSH's profiles", pd.DataFrame(rows).rename_axis("measure"), 2)


def described(ratings: pd.DataFrame, accounts: list, genuine: pd.DataFrame) -> dict[str, float]:
    planted = ratings[ratings["user"].isin(accounts)]
    by_all = planted.groupby("item")["user"].transform("size") == len(accounts)
    chosen, fillers = planted[by_all].groupby("item")["rating"].mean().sort_values(), planted[~by_all]
    runs = sg.evaluation.evaluate(
        ratings, labels=list(accounts), detectors=["shilling-guard", "pca-varselect"]
    ).runs
    return {
        "ratings an account, median": planted.groupby("user").size().median(),
        "chosen items": len(chosen) - 1,
        "their mean value": chosen.iloc[:-1].mean(),
        "fillers' mean": fillers["rating"].mean(),
        "fillers' standard deviation": fillers["rating"].std(),
        "fillers' median number of raters": fillers["item"].map(genuine["item"].value_counts()).median(),
        **{f"F1 of {run.detector}": run.f1 for run in runs.itertuples()},
    }


if __name__ == "__main__":
    run_sections(__doc__, [harm, profiles], seeds=5)
