"""What each part of the detector adds: mean F1 with that part taken out.

    python benchmarks/ablation.py DATA [--each-kind]

The cases are the hard ones, since nearly any variant solves the easy ones.
"""

from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from public_sets import CLASSIC, EVASIVE, labels, load, parser_for, present, show
from sklearn.metrics import f1_score

import shilling_guard as sg
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.profiles.evidence import KINDS, Reference
from shilling_guard.detection.profiles.weighing import weigh_accounts
from shilling_guard.tables.loading import load_table

PARTS = {
    "SA": ["explained", "twin", "dominance", "unanimity"],
    "subspace of choices": ["coherence"],
    "popularity": ["popularity", "depth"],
    "values": ["character", "quality", "slope", "extremity"],
}
CASES = {
    "MovieLens 100K, 1%": ("ml-100k", CLASSIC + EVASIVE, {"size": 0.01}),
    "FilmTrust, 1%": ("filmtrust", CLASSIC + EVASIVE, {"size": 0.01}),
    "FilmTrust, 20 targets": ("filmtrust", CLASSIC[:3], {"size": 150, "targets": 20, "split_targets": True}),
    "grocery, 1%": ("amazon-grocery", CLASSIC + EVASIVE, {"size": 0.01}),
    "Jester, 2%": ("jester", CLASSIC[:2], {"size": 0.02}),
    "MovieTweetings, loud": (
        "movietweetings",
        ["bomb", "drip", "broker", "farm", "spliced", "many-sellers"],
        {},
    ),
}


def accused(ratings: pd.DataFrame) -> pd.Index:
    """Flagged, or with a rating that a campaign planted."""
    result = sg.detect(ratings, threads=1)
    planters = result.anomalies.dropna(subset="campaign")["user"]
    return pd.Index(result.accounts.query("flagged")["user"]).union(planters.unique())


def without(kinds: list[str], ratings: pd.DataFrame) -> pd.Index:
    measure, kept = Reference.measure, ~np.isin(KINDS, kinds)
    with patch.object(Reference, "measure", lambda *given, **named: measure(*given, **named) * kept):
        return accused(ratings)


def without_campaigns(ratings: pd.DataFrame) -> pd.Index:
    """Flag whoever is twenty times likelier a decoy than not, which is even odds under a 5% attack."""
    table, rng = load_table(ratings), np.random.default_rng(0)
    profiles = weigh_accounts(LocalColumns(table.observed), rng.permutation(len(table.users)), rng)
    return table.users[profiles.likeness[:].max(axis=1) > np.log(20)]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--each-kind", action="store_true", help="take out one kind of evidence at a time")
    options = parser.parse_args()
    parts = {kind: [kind] for kind in KINDS} if options.each_kind else PARTS
    variants: dict[str, Callable[[pd.DataFrame], pd.Index]] = {"nothing": accused}
    variants |= {name: partial(without, kinds) for name, kinds in parts.items()}
    if not options.each_kind:
        variants["time"] = lambda ratings: accused(ratings.drop(columns="timestamp", errors="ignore"))
        variants["campaign step"] = without_campaigns

    rows = []
    for case, (name, attacks, settings) in CASES.items():
        for number, attack in enumerate(attacks * options.seeds if present(options.data, [name]) else []):
            direction, seed = ("push", "nuke")[number % 3 == 2], options.first_seed + number
            planted = sg.evaluation.inject(
                load(options.data, name), attack=attack, direction=direction, seed=seed, **settings
            )
            for variant, detector in variants.items():
                found = detector(planted.ratings)
                rows.append(
                    (
                        variant,
                        case,
                        2 * found.isin(planted.accounts).sum() / (len(found) + len(planted.accounts)),
                    )
                )
    if present(options.data, ["amazon-spam"]):
        ratings, truth = load(options.data, "amazon-spam"), labels(options.data, "amazon-spam")
        truth = truth[truth.index.isin(ratings["user"])]
        for variant, detector in variants.items():
            rows.append((variant, "amazon-spam", f1_score(truth, truth.index.isin(detector(ratings)))))
    runs = pd.DataFrame(rows, columns=["Without", "case", "f1"])
    show("Mean F1", runs.pivot_table("f1", "Without", "case", sort=False))


if __name__ == "__main__":
    main()
