"""Do the site's own columns show a farm or a careless attacker, and leave honest people alone?

python benchmarks/signals.py DATA [--only farm,slips] [--tables ml-100k] [--held-out]
"""

import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from live_site import flagged
from public_sets import FILES, PROTESTS, each_case, each_table, load, run_sections, seeds_of, show
from real_events import LOGS, listing, outcome, pairs, set_aside

import shilling_guard as sg
from shilling_guard.evaluation.columns import SLIPS
from shilling_guard.evaluation.synthetic import generate

JANUARY, FOUR = "steam-january-2025", ["user", "item", "rating", "timestamp"]


def whole(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / FILES[name], dtype={"user": str, "item": str})


def farm(options: Namespace) -> None:
    for name in each_table(options, [JANUARY]):
        ratings, rows = whole(options.data, name), {}
        theirs = pairs(ratings).isin(pairs(pd.read_csv(options.data / name / "farm.csv", dtype=str)))
        others = list(ratings.columns.drop(FOUR))
        cases = {"none": [], "auto": "auto", **{f"only {each}": [each] for each in others}}
        for gone in (["minutes_played"], ["minutes_played", "games_owned"], ["minutes_played", "text"]):
            cases[f"all but {' and '.join(gone)}"] = [each for each in others if each not in gone]
        for case, signals in cases.items():
            result = sg.detect(ratings, signals=signals)
            aside = set_aside(ratings, result)
            rows[case] = {
                "farm set aside": aside[theirs].mean(),
                "others set aside": aside[~theirs].sum(),
                "their share": aside[~theirs].mean(),
                "other items named": (~result.campaigns["item"].isin(ratings["item"][theirs])).sum(),
                "flagged": len(flagged(result)),
            }
        show("A real farm", pd.DataFrame.from_dict(rows, orient="index").rename_axis("signals"), 4)


def protest(options: Namespace) -> None:
    for name in each_table(options, ["steam-2015"]):
        ratings, rows = whole(options.data, name), {}
        for case, signals in {"none": [], "auto": "auto"}.items():
            result = sg.detect(ratings, signals=signals)
            rows[case] = {
                "flagged": len(flagged(result)),
                "set aside": set_aside(ratings, result).sum(),
                "items with bought ratings": (result.campaigns["kind"] == "bought ratings").sum(),
                "the protest": listing(result, *PROTESTS[name][0]),
            }
        show("A real protest", pd.DataFrame.from_dict(rows, orient="index").rename_axis("signals"))


def removed(options: Namespace, name: str, kind: str, seed: int, slip: str) -> dict:
    attack = sg.evaluation.inject(load(options.data, name), attack=kind, seed=seed, keep_ids=True)
    ratings = attack.ratings
    if slip != "four columns":
        ratings = sg.evaluation.add_columns(attack, slips=[slip] * (slip in SLIPS), seed=seed)
    found = outcome(options.data, name, ratings, attack.planted, attack.targets, signals="auto")
    return {"table": name, "attack": kind, "slip": slip} | found


def slips(options: Namespace) -> None:
    cases = each_case(options, options.tables or LOGS, ["trickle", "smear"], seeds_of(options), SLIPS)
    runs = pd.DataFrame(removed(options, *case) for case in cases)
    for measure in ("shift removed", "honest lost for each planted"):
        table = runs.pivot_table(measure, ["attack", "table"], "slip", sort=False)
        table.loc[("both", "mean"), :] = table.mean()
        show(f"Careless attackers: {measure}", table, 2)


def brokers(options: Namespace) -> None:
    columns = ["four columns", "honest columns"]
    cases = each_case(options, options.tables or LOGS, ["broker", "wide-broker"], seeds_of(options), columns)
    runs = pd.DataFrame(removed(options, *case) for case in cases)
    show("Brokers: shift removed", runs.pivot_table("shift removed", ["attack", "table"], "slip", sort=False))


def honest(options: Namespace) -> None:
    rows = []
    for name, seed in each_case(options, options.tables or [*LOGS, "ml-latest-small"], seeds_of(options)):
        ratings = sg.evaluation.add_columns(load(options.data, name), seed=seed)
        without, beside = sg.detect(ratings), sg.detect(ratings, signals="auto")
        more = set_aside(ratings, beside) & ~set_aside(ratings, without)
        rows.append((name, len(flagged(beside) - flagged(without)), more.sum()))
    runs = pd.DataFrame(rows, columns=["table", "more flagged", "more set aside"])
    show("Untouched logs with honest columns, at worst", runs.groupby("table", sort=False).max())


def speed(options: Namespace) -> None:
    """Run it alone, on idle cores."""
    rows = {}
    for name in options.tables or ["ml-100k", "amazon-magazines", JANUARY, "1000000", "10000000"]:
        if name == JANUARY:
            ratings = whole(options.data, name).drop(columns="free_copy")
        else:
            ratings = generate(int(name), shop=True) if name.isdecimal() else load(options.data, name)
            ratings = sg.evaluation.add_columns(ratings)
        sg.detect(ratings.head(20_000), signals="auto")  # So that nothing is compiled while it is timed.
        seconds = []
        for _ in range(options.seeds):
            for frame, signals in ((ratings[FOUR], None), (ratings, list(ratings.columns.drop(FOUR)))):
                start = time.perf_counter()
                sg.detect(frame, signals=signals)
                seconds.append(time.perf_counter() - start)
        ratios = np.divide(seconds[1::2], seconds[::2])
        rows[name] = {"ratings": len(ratings), "median": np.median(ratios), "worst": ratios.max()}
    show("Time with six signals, over the time without", pd.DataFrame.from_dict(rows, orient="index"), 2)


if __name__ == "__main__":
    run_sections(
        __doc__,
        [farm, protest, slips, brokers, honest, speed],
        seeds=1,
        only="farm,protest,slips,brokers,honest",
    )
