"""Does the verdict say no more than the evidence shows? Real protests, polls and a farm, and hard attacks.

python benchmarks/real_events.py DATA [--only protests,careful] [--tables ml-100k] [--held-out]
"""

from argparse import Namespace
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from live_site import flagged, untouched_result
from public_sets import (
    CLASSIC,
    POLLS,
    PROTESTS,
    each_case,
    each_table,
    kept_back,
    labels,
    load,
    run_sections,
    seeds_of,
    show,
)

import shilling_guard as sg
from shilling_guard.evaluation.synthetic import generate

LOGS = ["ml-100k", "movietweetings", "amazon-magazines", "steam-reviews"]
UNTOUCHED = [*POLLS, "wiki-elections", "steam-2015", *LOGS]
LAUNCH = "287700"  # of steam-2015
NIGHTS = pd.date_range("2017-12-24", "2017-12-29")
KINDS = ["fake accounts", "bought ratings", "surge"]
BANDS, LEAST_IN_A_BAND = [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1], 20
# Attacks whose accounts are all fake, so that a score has a truth to be held against.
FAKES = {
    "ml-100k": ["average", "popularity", "copy", "spliced"],
    "filmtrust": ["average", "bandwagon", "popularity", "copy"],
    "movietweetings": ["popularity", "farm", "spliced"],
    "amazon-magazines": ["farm", "spliced"],
}
CAREFUL, CATCHABLE = ["trickle", "smear", "wide-broker", "hired", "launch"], 3
PAIR = ["user", "item"]


def pairs(ratings: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(ratings[PAIR])


def set_aside(ratings: pd.DataFrame, result: sg.Result) -> np.ndarray:
    return ~pairs(ratings).isin(pairs(result.clean(mode="drop")))


def findings(result: sg.Result) -> pd.DataFrame:
    columns = ["campaign", "item", "direction", "start", "end", "kind"]
    return result.campaigns.reindex(columns=columns).astype({"kind": object}).fillna({"kind": "campaign"})


def listing(result: sg.Result, item: str, start: str = "1970", end: str = "2200") -> str:
    """The campaigns and events on an item that overlap a period. One without dates covers every period."""
    listed = pd.concat([findings(result), result.events.assign(kind="event")])
    listed = listed[(listed["item"] == item) & ~(listed["end"] < start) & ~(listed["start"] >= end)]
    dates = listed["start"].dt.strftime(" %Y-%m-%d") + listed["end"].dt.strftime(" to %Y-%m-%d")
    rows = zip(listed["kind"], listed["direction"], dates.fillna(""), strict=True)
    return "; ".join(f"{kind} ({way}){when}" for kind, way, when in rows) or "not listed"


def protests(options: Namespace) -> None:
    """A protester rated the item in the lowest quarter of the scale during the protest."""
    rows = {}
    for name in each_table(options, [name for name in PROTESTS if name in (options.tables or PROTESTS)]):
        ratings, result = load(options.data, name), untouched_result(options.data, name)
        when, gone = pd.to_datetime(ratings["timestamp"], unit="s"), set_aside(ratings, result)
        angry = ratings["rating"] <= 0.75 * ratings["rating"].min() + 0.25 * ratings["rating"].max()
        cases = [
            (f"protest on {item}", (item, start, end), angry & (when >= start) & (when < end))
            for item, start, end in PROTESTS[name]
        ]
        for case, where, during in cases + [(f"launch of {LAUNCH}", (LAUNCH,), True)] * (
            name == "steam-2015"
        ):
            given = ratings["item"] == where[0]
            rows[case] = {
                "people": (given & during).sum(),
                "flagged": ratings["user"][given & during].isin(flagged(result)).sum(),
                "set aside": gone[given & during].sum(),
                "mean": ratings["rating"][given].mean(),
                "cleaned": ratings["rating"][given & ~gone].mean(),
                "listed as": listing(result, *where),
            }
    show("Real protests, and a launch", pd.DataFrame.from_dict(rows, orient="index").rename_axis("case"))


def untouched(options: Namespace) -> None:
    rows = {}
    for name in each_table(options, options.tables or UNTOUCHED):
        ratings, result = load(options.data, name), untouched_result(options.data, name)
        campaigns = findings(result).drop_duplicates(["campaign", "kind"])
        rows[name] = {
            "flagged": len(flagged(result)),
            "campaigns": result.summary()["campaigns"],
            **{kind: (campaigns["kind"] == kind).sum() for kind in KINDS},
            "items named": result.campaigns["item"].nunique(),
            "events an item": len(result.events) / ratings["item"].nunique(),
        }
    show(
        "Untouched polls, elections and review logs",
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("table"),
    )


def six_nights(options: Namespace) -> None:
    """An account is settled if, up to the last night, it has no rating from the month before the first."""
    for name in each_table(options, ["amazon-magazines"]):
        ratings = load(options.data, name)
        when = pd.to_datetime(ratings["timestamp"], unit="s")
        latest = when[when <= NIGHTS[-1]].groupby(ratings["user"]).max()
        settled = latest.index[latest < NIGHTS[0] - pd.DateOffset(months=1)]
        nights = [sg.detect(ratings[when <= night]).accounts.set_index("user") for night in NIGHTS]
        flags, scores = (
            np.array([each[column][settled] for each in nights]) for column in ("flagged", "score")
        )
        row = {
            "flagged each night": ", ".join(str(each["flagged"].sum()) for each in nights),
            "settled accounts": len(settled),
            "flip back and forth": (np.diff(flags, axis=0).sum(axis=0) >= 2).sum(),
            "score jumps by a half": (np.abs(np.diff(scores, axis=0)) >= 0.5).any(axis=0).sum(),
        }
        show("Six nights running", pd.DataFrame([row], pd.Index([name], name="table")))


def detector_seeds(options: Namespace) -> None:
    rows = []
    for name, seed in each_case(options, options.tables or ["amazon-magazines"], seeds_of(options)):
        farm = sg.evaluation.inject(load(options.data, name), attack="farm", seed=seed)
        for detector_seed in range(options.first_seed, options.first_seed + 4):
            result = sg.detect(farm.ratings, seed=detector_seed)
            caught, gone = flagged(result) & set(farm.accounts), set_aside(farm.ratings, result)
            bought = farm.planted & farm.ratings["item"].isin(farm.targets)
            rows.append(
                (
                    name,
                    seed,
                    detector_seed,
                    len(farm.accounts),
                    len(caught),
                    len(flagged(result) - caught),
                    gone[bought].mean(),
                )
            )
    columns = [
        "table",
        "attack's seed",
        "detector's seed",
        "farm",
        "flagged",
        "others flagged",
        "bought ratings set aside",
    ]
    show("One farm under four detector seeds", pd.DataFrame(rows, columns=columns).set_index("table"))


def labelled(folder: Path, name: str, result: sg.Result) -> pd.DataFrame:
    accounts = result.accounts[kept_back(result.accounts["user"])]
    return accounts.join(labels(folder, name).rename("fake"), "user", "inner")


def show_bands(title: str, accounts: pd.DataFrame) -> None:
    band = pd.cut(accounts["score"], BANDS, include_lowest=True, labels=BANDS[1:]).astype(float)
    bands = accounts.groupby(band.rename("scores up to")).agg(
        accounts=("fake", "size"), score=("score", "mean"), fakes=("fake", "mean")
    )
    bands["gap"] = (bands["score"] - bands["fakes"]).abs().where(bands["accounts"] >= LEAST_IN_A_BAND)
    show(f"Calibration on {title}: the largest gap is {bands['gap'].max():.3f}", bands)


def calibration(options: Namespace) -> None:
    for name in each_table(options, ["amazon-spam"]):
        show_bands(name, labelled(options.data, name, untouched_result(options.data, name)))
    pooled = []
    for name, seed in each_case(options, options.tables or list(FAKES), seeds_of(options)):
        for kind in FAKES.get(name, CLASSIC):
            size = None if kind in ("farm", "spliced") else 0.02
            attack = sg.evaluation.inject(load(options.data, name), attack=kind, size=size, seed=seed)
            accounts = sg.detect(attack.ratings).accounts
            pooled.append(accounts[["score"]].assign(fake=accounts["user"].isin(attack.accounts)))
    show_bands(f"{len(pooled)} planted attacks", pd.concat(pooled, ignore_index=True))


def fdr(options: Namespace) -> None:
    for name in each_table(options, ["amazon-spam"]):
        rows = []
        for asked in (0.01, 0.05, 0.2):
            result = sg.detect(load(options.data, name), fdr=asked)
            fake = labelled(options.data, name, result).query("flagged")["fake"]
            rows.append((asked, len(flagged(result)), 1 - fake.mean()))
        show(
            f"fdr on {name}", pd.DataFrame(rows, columns=["fdr", "flagged", "genuine share"]).set_index("fdr")
        )


@cache
def baseline(folder: Path, name: str) -> tuple[pd.DataFrame, sg.Result, pd.MultiIndex]:
    """A table with nothing planted, its result, and the ratings that cleaning sets aside anyway."""
    if name == "generated":
        ratings = generate(100_000, shop=True).astype({"user": str, "item": str})
        result = sg.detect(ratings)
    else:
        ratings, result = load(folder, name), untouched_result(folder, name)
    return ratings, result, pairs(ratings[set_aside(ratings, result)])


def outcome(
    folder: Path, name: str, ratings: pd.DataFrame, planted: np.ndarray, targets: list, **options: str
) -> dict:
    """What the untouched table loses, names or flags anyway is not counted: real logs hold real bursts."""
    (_, before, anyway), result = baseline(folder, name), sg.detect(ratings, **options)
    gone, aimed = set_aside(ratings, result), ratings["item"].isin(targets).to_numpy()
    true, attacked, cleaned = (
        ratings[aimed & some].groupby("item")["rating"].mean() for some in (~planted, True, ~gone)
    )
    # As in `evaluate`: overshooting is no better than falling short, and an emptied target is not put right.
    shift, left = (attacked - true).abs(), (cleaned - true).abs()
    named = set(result.campaigns["item"]) - set(before.campaigns["item"])
    return {
        "planted": planted.sum(),
        "planted set aside": gone[planted].mean(),
        "shift removed": 1 - left.fillna(shift).mean() / shift.mean() if targets else np.nan,
        "honest lost for each planted": (gone & ~planted & ~pairs(ratings).isin(anyway)).sum()
        / planted.sum(),
        "named": len(named),
        "named targets": len(named & set(targets)),
        "flagged": len(flagged(result) - flagged(before)),
    }


def played(folder: Path, name: str, kind: str, seed: int, **options: object) -> dict:
    attack = sg.evaluation.inject(baseline(folder, name)[0], attack=kind, seed=seed, keep_ids=True, **options)
    return outcome(folder, name, attack.ratings, attack.planted, attack.targets)


def many_at_once(options: Namespace) -> None:
    rows, sales = [], []
    for name, seed in each_case(options, options.tables or [*LOGS, "generated"], seeds_of(options)):
        for count in (20, 50, 200) if name == "generated" else (150,):
            for way in ("nuke", "push"):
                case = {"table": name, "direction": way, "items": count}
                rows.append(
                    case | played(options.data, name, "many-at-once", seed, targets=count, direction=way)
                )
        sales.append({"table": name} | played(options.data, name, "sale", seed))
    show(
        "Many items attacked within three days", pd.DataFrame(rows).groupby(list(case), sort=False).mean(), 2
    )
    columns = {
        "planted": "ratings added",
        "planted set aside": "set aside",
        "named": "items named",
        "flagged": "flagged",
    }
    worst = pd.DataFrame(sales).groupby("table", sort=False)[list(columns)].max()
    show("A site-wide sale, at worst", worst.rename(columns=columns))


def careful(options: Namespace) -> None:
    runs = pd.DataFrame(
        {"table": name, "attack": kind} | played(options.data, name, kind, seed)
        for name, kind, seed in each_case(options, options.tables or LOGS, CAREFUL, seeds_of(options))
    )
    for measure in ("shift removed", "honest lost for each planted"):
        table = runs.pivot_table(measure, "table", "attack", sort=False)
        table.loc["mean"] = table.mean()
        show(
            f"Careful attackers: {measure}",
            table.assign(**{"first three": table[CAREFUL[:CATCHABLE]].mean(axis=1)}),
        )
    named = runs.groupby("attack", sort=False)[["named", "named targets"]].sum()
    named.loc["all"] = named.sum()
    show(
        "Careful attackers: named items that are targets",
        named.assign(share=named["named targets"] / named["named"]),
    )


def confirmed_farm(options: Namespace) -> None:
    rows = {}
    for name in each_table(options, ["steam-january-2025"]):
        ratings, _, anyway = baseline(options.data, name)
        farm = pd.read_csv(options.data / name / "farm.csv", dtype=str)
        others, anyway = ~ratings["user"].isin(farm["user"]), pairs(ratings).isin(anyway)
        for seed in seeds_of(options):
            told = np.random.default_rng(seed).choice(farm["user"].unique(), 200, replace=False)
            gone = set_aside(ratings, sg.detect(ratings, decisions=dict.fromkeys(told, "fake")))
            rest = pairs(ratings).isin(pairs(farm)) & ~ratings["user"].isin(told)
            rows[seed] = {
                "rest of the farm set aside": gone[rest].mean(),
                "with no decisions": anyway[rest].mean(),
                "others' ratings set aside": gone[others].sum(),
                "beyond those with no decisions": (gone & ~anyway)[others].sum(),
            }
    show("200 of a real farm confirmed", pd.DataFrame.from_dict(rows, orient="index").rename_axis("seed"))


def small_tables(name: str, ratings: pd.DataFrame, seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    if name == "amazon-magazines":  # A sample of its accounts would share hardly any items.
        while not (
            kept := np.minimum(*(ratings.groupby(key)[key].transform("size") for key in PAIR)) >= 3
        ).all():
            ratings = ratings[kept]
        yield "3-core", ratings
        return
    users = np.random.default_rng(seed).permutation(ratings["user"].unique())
    for count in (600, 1500):
        yield f"{count} accounts", ratings[ratings["user"].isin(users[:count])]


def small_shops(options: Namespace) -> None:
    names = options.tables or ["amazon-grocery", "amazon-magazines", "movietweetings"]
    settings = {"attacks": CLASSIC, "sizes": [0.03, 0.1], "directions": ["push", "nuke"], "mode": "drop"}
    runs = pd.concat(
        sg.evaluation.evaluate(ratings, seeds=[seed], **settings).runs.assign(table=f"{name}, {part}")
        for name, seed in each_case(options, names, seeds_of(options))
        for part, ratings in small_tables(name, load(options.data, name), seed)
    )
    attacked = runs.query("attack != 'none'")
    table = attacked.pivot_table("f1", "table", "attack", sort=False)
    table["mean F1"] = attacked.groupby("table")["f1"].mean()
    table["attacks missed"] = (attacked["recall"] == 0).groupby(attacked["table"]).sum()
    table["flagged with no attack"] = runs.query("attack == 'none'").groupby("table")["flagged"].max()
    show(
        f"Textbook attacks on small tables: mean F1 {attacked['f1'].mean():.3f} over {len(attacked)} runs",
        table,
    )


SECTIONS = [
    protests,
    untouched,
    six_nights,
    detector_seeds,
    calibration,
    fdr,
    many_at_once,
    careful,
    confirmed_farm,
    small_shops,
]


if __name__ == "__main__":
    run_sections(__doc__, SECTIONS, seeds=1)
