"""The worst that `exposure` finds on real logs, beside what the careful attackers leave on the same items.

python benchmarks/exposure.py DATA [--seeds 1] [--tables ml-100k] [--held-out]
"""

from argparse import Namespace

import pandas as pd
from public_sets import each_case, load, run_sections, seeds_of, show
from real_events import LOGS

import shilling_guard as sg
from shilling_guard.evaluation.attacks.careful import CAREFUL_ATTACKS

BUDGET = 50


def cleaned_means(ratings: pd.DataFrame) -> pd.Series:
    return sg.detect(ratings).items.set_index("item")["mean_without"]


def search(options: Namespace) -> None:
    worst, ratios = [], []
    for name, seed in each_case(options, options.tables or LOGS, seeds_of(options)):
        ratings = load(options.data, name)
        found = sg.evaluation.exposure(ratings, budget=BUDGET, seed=seed)
        worst.append(found.drop_duplicates(["direction", "accounts"]).assign(table=name))
        # One item alone, since a careful attacker shares its size unevenly among several.
        item, before = found["item"].iloc[-1], cleaned_means(ratings)
        alone = sg.evaluation.exposure(ratings, items=[item], budget=BUDGET, seed=seed)
        for direction, kinds in {"push": CAREFUL_ATTACKS.keys() - {"smear"}, "nuke": CAREFUL_ATTACKS}.items():
            settings = {"targets": [item], "size": BUDGET, "direction": direction, "seed": seed + 1}
            attacks = (sg.evaluation.inject(ratings, attack=kind, **settings) for kind in kinds)
            left = max(abs(cleaned_means(each.ratings)[item] - before[item]) for each in attacks)
            ratios.append(
                (name, direction, left, alone["shift_cleaned"][alone["direction"] == direction].max())
            )
    show("The largest shifts that survive", pd.concat(worst).set_index("table").drop(columns="item"), 2)
    runs = pd.DataFrame(ratios, columns=["table", "direction", "best careful", "exposure"]).set_index("table")
    show("On one item", runs.assign(ratio=runs["exposure"] / runs["best careful"]), 2)


if __name__ == "__main__":
    run_sections(__doc__, [search], seeds=1)
