"""The scoreboard of docs/results.md: bought ratings, harmless events and untouched tables, on real logs.

python benchmarks/live_site.py DATA [--only attacks,events] [--seeds 2] [--tables ml-100k,steam-reviews]
"""

from argparse import Namespace
from functools import cache, partial
from itertools import combinations

import numpy as np
import pandas as pd
from public_sets import (
    CLASSIC,
    EVASIVE,
    EVENTFUL,
    FILES,
    each_table,
    fakes,
    labels,
    load,
    run_sections,
    seeds_of,
    show,
)
from sklearn.metrics import f1_score

import shilling_guard as sg

LOGS = ["ml-100k", "movietweetings", "amazon-magazines", "steam-reviews", "ml-latest-small"]
LOUD = ["bomb", "drip", "broker", "farm", "spliced", "many-sellers"]
QUIET = ["soft", "slow-hijack"]
HARMLESS = ["hit", "defect", "onboarding", "club"]
LEARNED = ["ml100k-aush", "ml100k-pga", "gowalla-revadv", "beauty-generated"]
WITH_ATTACKERS = ["amazon-spam", "bitcoin-otc", "ml100k-aush", "ml100k-pga"]
BURSTS = {"amazon-magazines": ["B00009YETQ", "B00077B7M6", "B000HWY1PG"], "movietweetings": ["0091042"]}
DIVISIVE_FILM = "2101441"
PLAIN_BURST = pd.Timedelta(days=31)


def played(options: Namespace, names: list[str], tables: list[str], **settings) -> pd.DataFrame:
    runs = [
        sg.evaluation.evaluate(
            load(options.data, table), attacks=names, seeds=seeds_of(options), **settings
        ).runs.assign(table=table)
        for table in each_table(options, tables)
    ]
    return pd.concat(runs).query("attack != 'none'")


@cache
def untouched_result(folder, name: str, *, values: bool = True) -> sg.Result:
    ratings = load(folder, name)
    ratings = ratings[~ratings["user"].isin(fakes(folder, name))]
    return sg.detect(ratings if values else ratings.drop(columns="rating"))


def flagged(result: sg.Result) -> set:
    return set(result.accounts.query("flagged")["user"])


def attacks(options: Namespace) -> None:
    runs = played(options, LOUD + QUIET, options.tables or LOGS)
    for measure in ("targets_named", "planted_found", "shift_removed"):
        table = runs.pivot_table(measure, "table", "attack", sort=False)
        show(
            measure,
            table.assign(**{"six loud": table[LOUD].mean(axis=1), "two quiet": table[QUIET].mean(axis=1)}),
        )
    worst = runs.pivot_table("shift_removed", "table", "attack", aggfunc="min", sort=False)
    show("shift_removed, the worst seed", worst)


def events(options: Namespace) -> None:
    runs = played(options, HARMLESS, options.tables or LOGS)
    for measure, worst in (("innocents_flagged", "max"), ("innocent_ratings_kept", "min")):
        show(f"{measure}, the worst seed", runs.pivot_table(measure, "table", "attack", worst, sort=False))


def untouched(options: Namespace) -> None:
    rows = {}
    for name in each_table(options, [name for name in FILES if name not in WITH_ATTACKERS + EVENTFUL]):
        ratings = load(options.data, name)
        for values in (True, False) if ratings["rating"].nunique() > 1 else (True,):
            result = untouched_result(options.data, name, values=values)
            facts, targets = result.summary(), result.campaigns.reindex(columns=["campaign", "start", "end"])
            brief = (pd.to_datetime(targets["end"]) - pd.to_datetime(targets["start"])) <= PLAIN_BURST
            accused = result.accounts.query("flagged")
            outside = ~accused["campaign"].isin(targets["campaign"][brief])
            rows[name + ("" if values else ", no values")] = {
                "accounts": facts["accounts"],
                "flagged": facts["flagged"],
                "outside bursts of a month or less": int(outside.sum()),
                "as a percentage": 100 * outside.sum() / facts["accounts"],
                "targets": facts["targets"],
                "events": facts.get("events", 0),
            }
    show("Untouched tables", pd.DataFrame.from_dict(rows, orient="index").rename_axis("table"))
    for name in each_table(options, ["movietweetings"]):
        critics = load(options.data, name).query("item == @DIVISIVE_FILM and rating <= 3")["user"]
        accused = flagged(untouched_result(options.data, name)) & set(critics)
        print(f"\nCritics of film {DIVISIVE_FILM} flagged: {len(accused)} of {len(critics)}")


def bursts(options: Namespace) -> None:
    rows = []
    for name in each_table(options, list(BURSTS)):
        ratings, result = load(options.data, name), untouched_result(options.data, name)
        listed = pd.concat(
            [
                result.campaigns.assign(kind="campaign"),
                getattr(result, "events", pd.DataFrame()).assign(kind="event"),
            ]
        ).reindex(columns=["item", "kind", "start", "end"])
        for item in BURSTS[name]:
            given, periods = ratings[ratings["item"] == item], listed[listed["item"] == item].dropna()
            touched = given["user"].isin(flagged(result)) | given["user"].isin(
                result.anomalies.query("item == @item")["user"]
            )
            when = pd.to_datetime(given["timestamp"][touched], unit="s")
            inside = np.any([when.between(row.start, row.end) for row in periods.itertuples()], axis=0)
            dates = [f"{row.kind} {row.start:%Y-%m-%d} to {row.end:%Y-%m-%d}" for row in periods.itertuples()]
            rows.append((item, "; ".join(dates), int(np.sum(inside)), int(len(when) - np.sum(inside))))
    columns = ["item", "listed as", "ratings touched inside", "outside"]
    show("Real bursts", pd.DataFrame(rows, columns=columns).set_index("item"))


def other_peoples_attacks(options: Namespace) -> None:
    rows = {}
    for name in each_table(options, options.tables or [*LEARNED, "amazon-spam", "bitcoin-otc"]):
        ratings = load(options.data, name)
        users = pd.Index(ratings["user"].unique())
        truth = pd.Series(users.isin(fakes(options.data, name)), users)
        if name not in LEARNED:
            truth = labels(options.data, name).loc[lambda known, users=users: known.index.isin(users)]
        flags = [flagged(sg.detect(ratings, seed=seed)) for seed in seeds_of(options)]
        scores = [f1_score(truth, truth.index.isin(accused)) for accused in flags]
        rows[name] = {"mean F1": np.mean(scores), "worst": min(scores), "overlap": overlap(flags)}
        rows[name]["by seed"] = ", ".join(f"{score:.2f}" for score in scores)
    show("Other people's attacks", pd.DataFrame.from_dict(rows, orient="index").rename_axis("table"))


def overlap(flags: list[set]) -> float:
    """The least, over pairs of seeds, of the accounts flagged by both over those flagged by either."""
    return min((len(a & b) / len(a | b) for a, b in combinations(flags, 2) if a | b), default=np.nan)


def steadiness(options: Namespace) -> None:
    rows = {}
    for name in each_table(options, options.tables or LOGS):
        tables = {"untouched": load(options.data, name)}
        for attack in ("bomb", "farm", "spliced"):
            tables[attack] = sg.evaluation.inject(
                tables["untouched"], attack=attack, seed=options.first_seed
            ).ratings
        rows[name] = {
            case: overlap([flagged(sg.detect(ratings, seed=seed)) for seed in seeds_of(options)])
            for case, ratings in tables.items()
        }
    show(
        "Overlap of the flags between seeds; empty where nobody is flagged",
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("table"),
    )


def false_discoveries(options: Namespace) -> None:
    """Accounts that are flagged with no attack too are not counted: real logs hold real bursts."""
    rows = []
    for name in each_table(options, (options.tables or LOGS)[:3]):
        anyway = flagged(untouched_result(options.data, name))
        for attack in ("bomb", "drip", "farm", "spliced"):
            planted = sg.evaluation.inject(
                load(options.data, name), attack=attack, seed=options.first_seed, keep_ids=True
            )
            for fdr in (0.01, 0.05, 0.2):
                accused = flagged(sg.detect(planted.ratings, fdr=fdr)) - anyway
                rows.append((name, fdr, len(accused), len(accused - set(planted.accounts))))
    counts = (
        pd.DataFrame(rows, columns=["table", "fdr", "flagged", "real"])
        .groupby(["table", "fdr"], sort=False)
        .sum()
    )
    show("False discoveries under four attacks", counts.assign(share=counts["real"] / counts["flagged"]))


def textbook(options: Namespace) -> None:
    """A short cut of detection.py, with its known weak cases."""
    run = partial(played, options)
    cases = {
        "ml-100k, 2%": run(CLASSIC + EVASIVE, ["ml-100k"], sizes=0.02),
        "filmtrust, 3%": run(["copy", "bandwagon"], ["filmtrust"], sizes=0.03),
    }
    table = {case: runs["f1"].agg(["mean", "min"]) for case, runs in cases.items()}
    show("F1 on textbook attacks", pd.DataFrame(table).T.rename_axis("case"))


SECTIONS = [
    attacks,
    events,
    untouched,
    bursts,
    other_peoples_attacks,
    steadiness,
    false_discoveries,
    textbook,
]


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS, seeds=2)
