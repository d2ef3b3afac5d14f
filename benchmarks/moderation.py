"""What decisions teach, and how a saved guard does month by month beside a refit.

python benchmarks/moderation.py DATA [--only labels,rings,mistakes,replay] [--seeds 3]
"""

from argparse import Namespace
from unittest.mock import patch

import numpy as np
import pandas as pd
from public_sets import each_case, each_table, load, run_sections, seeds_of, show
from public_sets import labels as labels_of
from sklearn.metrics import f1_score, roc_auc_score

import shilling_guard as sg

WORDS = {True: "fake", False: "genuine"}
# Attacks that are missed, or in which nobody is flagged, without decisions.
UNFLAGGED = [
    ("steam-reviews", "drip"),
    ("steam-reviews", "spliced"),
    ("amazon-magazines", "soft"),
    ("amazon-magazines", "drip"),
    ("amazon-magazines", "broker"),
    ("movietweetings", "broker"),
    ("ml-100k", "slow-hijack"),
]
LOGS = ["ml-100k", "ml-latest-small", "movietweetings", "amazon-magazines", "steam-reviews"]
MONTHS = 6


def flagged(result: sg.Result) -> set[str]:
    return set(result.accounts.query("flagged")["user"])


def labels(options: Namespace) -> None:
    rows = []
    for name, wrong, seed in each_case(
        options, ["amazon-spam", "bitcoin-otc"], (None, 0, 0.1), seeds_of(options)
    ):
        ratings, rng = load(options.data, name), np.random.default_rng(seed)
        truth = labels_of(options.data, name).loc[lambda each, users=ratings["user"]: each.index.isin(users)]
        given = truth[rng.random(len(truth)) < 0.2]
        told = None if wrong is None else (given ^ (rng.random(len(given)) < wrong)).map(WORDS)
        accounts, rest = (
            sg.detect(ratings, decisions=told).accounts.set_index("user"),
            truth.drop(given.index),
        )
        found = accounts.loc[rest.index]
        measures = f1_score(rest, found["flagged"]), roc_auc_score(rest, found["score"])
        errors = found["flagged"][~rest].mean(), accounts["flagged"].drop(truth.index).sum()
        rows.append((name, "none" if wrong is None else f"{wrong:.0%} wrong", *measures, *errors))
    columns = ["table", "decisions", "F1", "AUC", "genuine flagged", "unlabelled flagged"]
    runs = pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False)
    worst = runs[["F1", "AUC"]].min().add_prefix("worst ")
    show("A random fifth of the labels as decisions, scored on the rest", runs.mean().join(worst))


def rings(options: Namespace) -> None:
    rows = []
    for table, kind in UNFLAGGED:
        for name, seed in each_case(options, [table], seeds_of(options)):
            attack = sg.evaluation.inject(load(options.data, name), attack=kind, seed=seed)
            members = np.random.default_rng(seed).permutation(attack.ratings["user"][attack.planted].unique())
            told, rest = dict.fromkeys(members[:5], "fake"), set(members[5:])
            before, after = (flagged(sg.detect(attack.ratings, decisions=each)) for each in (None, told))
            shares = (len(found & rest) / len(rest) for found in (before, after))
            rows.append((name, kind, *shares, len(after - before - set(members))))
    columns = ["table", "attack", "rest flagged before", "after", "others newly flagged"]
    runs = pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False)
    show("Five members confirmed", runs.mean().assign(**{"worst after": runs["after"].min()}))


def mistakes(options: Namespace) -> None:
    rows = []
    for name, kind, seed in each_case(options, LOGS[:4], ("average", "farm"), seeds_of(options)):
        attack = sg.evaluation.inject(load(options.data, name), attack=kind, seed=seed, size=60)
        rng, fakes = np.random.default_rng(seed), set(attack.accounts)
        honest = sorted(set(attack.ratings["user"]) - fakes)
        told = dict.fromkeys(rng.choice(sorted(fakes), 5, False), "genuine")
        told |= dict.fromkeys(rng.choice(honest, 5, False), "fake")
        before, after = (
            flagged(sg.detect(attack.ratings, decisions=each)) - set(told) for each in (None, told)
        )
        rows.append((name, len((before - after) & fakes), len(after - before - fakes)))
    runs = pd.DataFrame(rows, columns=["table", "fakes lost", "honest newly flagged"])
    show(
        "Five fakes cleared and five honest accounts confirmed, at worst",
        runs.groupby("table", sort=False).max(),
    )


def replay(options: Namespace) -> None:
    """The log's busiest half year. A guard that holds a third of it stands for one on a larger log."""
    rows = {}
    for name in each_table(options, options.tables or LOGS):
        ratings = load(options.data, name)
        month = pd.to_datetime(ratings["timestamp"], unit="s").dt.to_period("M")
        counts = month.value_counts().sort_index()
        last = (
            counts.where(counts.cumsum().shift(MONTHS) > 0.1 * len(ratings), 0).rolling(MONTHS).sum().argmax()
        )
        months = counts.index[last - MONTHS + 1 : last + 1]
        refits = [sg.detect(ratings[month <= each]) for each in months]
        row = {"batches' accounts": ratings["user"][month.isin(months)].nunique()}
        row["refit"] = tally(refits, [ratings[month == each] for each in months])
        for way, held in {
            "guard": 10**6,
            "never updated": 10**6,
            "a third held": (month <= months[-1]).sum() // 3,
        }.items():
            with patch("shilling_guard.detection.sampling.SAMPLE_RATINGS", held):
                guard, results = sg.ShillingGuard().fit(ratings[month < months[0]]), []
                for each in months:
                    results.append(guard.detect(ratings[month == each]))
                    if way != "never updated":
                        guard.update(results[-1])
            row[way] = tally(results, [ratings[month == each] for each in months])
        rows[name] = row
    show(
        "Untouched logs, month by month: accounts flagged, and ratings set aside",
        pd.DataFrame(rows).T.rename_axis("table"),
    )


def tally(results: list[sg.Result], batches: list[pd.DataFrame]) -> str:
    """Only within each month's own batch."""
    accounts, planted = set(), 0
    for result, batch in zip(results, batches, strict=True):
        accounts |= flagged(result) & set(batch["user"])
        planted += len(result.anomalies.dropna(subset="campaign").merge(batch[["user", "item"]]))
    return f"{len(accounts)}, {planted}"


if __name__ == "__main__":
    run_sections(__doc__, [replay, labels, rings, mistakes])
