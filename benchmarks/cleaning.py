"""The cleaning figures of docs/results.md: what it costs with no attack, and what it saves under one.

python benchmarks/cleaning.py DATA [--only no_attack,predictor] [--seeds 3] [--tables movielens-2016]
"""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd
from public_sets import (
    CLASSIC,
    EVASIVE,
    FILES,
    MOVIELENS,
    each_table,
    load,
    present,
    run_sections,
    seeds_of,
    show,
)
from surprise import SVD, AlgoBase, BaselineOnly, Dataset, Reader

import shilling_guard as sg
from shilling_guard.integrations.implicit import to_implicit

COUNTS = ["lastfm"]
RATED = [name for name in ("movielens-2016", *FILES) if name not in COUNTS]
FLIPPED = 0.1
PAIR, TRIPLE = ["user", "item"], ["user", "item", "rating"]


def rated_tables(options: Namespace, names: list[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in present(options.data, options.tables or names):
        if (ratings := load(options.data, name))["rating"].nunique() > 1:
            yield name, ratings


def splits(ratings: pd.DataFrame, options: Namespace) -> Iterator[tuple[int, pd.DataFrame, pd.DataFrame]]:
    """For each seed, four fifths to train on, and test ratings that are never flipped or cleaned."""
    for seed in seeds_of(options):
        rng = np.random.default_rng(seed)
        # SVD takes rows in turn, so a file's own order would be part of the result.
        shuffled, held = ratings.take(rng.permutation(len(ratings))), len(ratings) // 5
        yield seed, shuffled[held:], shuffled[:held]


def errors_of(algo: AlgoBase, train: pd.DataFrame, test: pd.DataFrame, whole: pd.DataFrame) -> np.ndarray:
    reader = Reader(rating_scale=(whole["rating"].min(), whole["rating"].max()))
    algo.fit(Dataset.load_from_df(train[TRIPLE], reader).build_full_trainset())
    return np.array([each.est - each.r_ui for each in algo.test(test[TRIPLE].itertuples(index=False))])


def rmse(*arguments) -> float:
    return np.sqrt(np.mean(errors_of(*arguments) ** 2))


def no_attack(options: Namespace) -> None:
    rows = {}
    for name, ratings in rated_tables(options, RATED):
        result = sg.detect(ratings)
        both = ratings.merge(result.clean(mode="repair")[TRIPLE], "left", PAIR, suffixes=("", "_cleaned"))
        planted = ratings.merge(result.anomalies[[*PAIR, "campaign"]], "left")["campaign"].notna()
        honest = both[~planted & both["rating_cleaned"].notna()]
        value = honest["rating"].round(0 if honest["rating"].nunique() > 21 else 1)
        rises = [
            rmse(SVD(random_state=seed), sg.detect(train).clean(mode="repair"), test, ratings)
            - rmse(SVD(random_state=seed), train, test, ratings)
            for seed, train, test in splits(ratings, options)
        ]
        rows[name] = {
            "rows in campaigns": len(ratings) - len(honest),
            "% of a value changed, at most": 100
            * (honest["rating"] != honest["rating_cleaned"]).groupby(value).mean().max(),
            "mean moves by": honest["rating_cleaned"].mean() - honest["rating"].mean(),
            "the same with campaigns": both["rating_cleaned"].mean() - ratings["rating"].mean(),
            "SVD's RMSE rises by": np.mean(rises),
        }
    show("No attack", pd.DataFrame.from_dict(rows, orient="index").rename_axis("table"), digits=4)


def predictor(options: Namespace) -> None:
    rows = []
    for name, ratings in rated_tables(options, RATED):
        for seed, train, test in splits(ratings, options):
            result = sg.detect(train)
            peers = SVD(random_state=seed), BaselineOnly(verbose=False)
            errors = [errors_of(algo, train, test, ratings) for algo in peers]
            errors.append(result.predict(test["user"], test["item"]) - test["rating"].to_numpy())
            honest = ~test["user"].isin(result.accounts.query("flagged")["user"]).to_numpy()
            overall, on_honest = (
                np.sqrt(np.mean(np.array(errors)[:, some] ** 2, axis=1)) for some in (slice(None), honest)
            )
            rows.append((name, *overall, errors[2].mean(), on_honest[2] - on_honest[:2].min()))
    columns = [
        "table",
        "SVD",
        "BaselineOnly",
        "L",
        "L's mean error",
        "L less the better, on unflagged accounts",
    ]
    table = pd.DataFrame(rows, columns=columns)
    show("Test RMSE", table.groupby("table", sort=False).mean(), digits=4)


def flipped(options: Namespace) -> None:
    rows = []
    for name, ratings in rated_tables(options, ["ml-100k"]):
        low, high = ratings["rating"].min(), ratings["rating"].max()
        for seed, train, test in splits(ratings, options):
            far_end = np.where(train["rating"] >= (low + high) / 2, low, high)
            damaged = train.assign(
                rating=np.where(np.arange(len(train)) < FLIPPED * len(train), far_end, train["rating"])
            )
            damaged = damaged.sample(frac=1, random_state=seed)
            plain, told = sg.detect(damaged), sg.detect(damaged, noise=FLIPPED)
            versions = {
                "as it was": train,
                "flipped": damaged,
                "low-rank": plain.clean(mode="low-rank"),
                "repair": plain.clean(mode="repair"),
                f"repair, noise={FLIPPED}": told.clean(mode="repair"),
            }
            rows += [
                (name, way, rmse(SVD(random_state=seed), table, test, ratings))
                for way, table in versions.items()
            ]
    errors = (
        pd.DataFrame(rows, columns=["table", "training", "RMSE"])
        .groupby(["table", "training"], sort=False)
        .mean()
    )
    worst, best = (errors.xs(way, level="training") for way in ("flipped", "as it was"))
    show(
        f"SVD with {FLIPPED:.0%} of its training ratings flipped",
        errors.assign(**{"loss undone": (worst - errors) / (worst - best)}),
        digits=4,
    )


def attacks(options: Namespace) -> None:
    """Nukes are left out of the hit ratios, which they can hardly lower."""
    rows = {}
    for name, ratings in rated_tables(options, RATED):
        settings = {"attacks": CLASSIC + EVASIVE, "sizes": [0.05], "directions": ["push", "nuke"]}
        runs = sg.evaluation.evaluate(ratings, harm=True, seeds=seeds_of(options), **settings).runs.query(
            "attack != 'none'"
        )
        pushes = runs.query("direction == 'push'")
        for measure, some in (
            ("mean_shift", runs),
            ("shift", runs),
            *((f"{key}hit_ratio", pushes) for key in ("", "als_", "knn_")),
        ):
            before = some.get(f"{measure}_before", 0)
            gain, left = (
                (some[f"{measure}_{stage}"] - before).abs().mean() for stage in ("attacked", "cleaned")
            )
            rows[name, measure] = {
                "under attack": gain,
                "after cleaning": left,
                "removed": 1 - left / (gain or np.nan),
            }
    show(
        "Classic and evasive attacks of 5%",
        pd.DataFrame(rows).T.rename_axis(["table", "change in"]),
        digits=4,
    )


def weights(options: Namespace) -> None:
    rows = []
    for name in each_table(options, [*MOVIELENS, "movietweetings", "amazon-magazines", "steam-reviews"]):
        for seed in seeds_of(options):
            attack = sg.evaluation.inject(load(options.data, name), attack="broker", seed=seed)
            weight = sg.detect(attack.ratings).clean(mode="weigh")["weight"]
            rows.append((name, weight[attack.planted].mean(), weight[~attack.planted].mean()))
    runs = pd.DataFrame(rows, columns=["table", "planted", "the rest"]).groupby("table", sort=False)
    show("Mean weights under a broker, at worst", runs.agg({"planted": "max", "the rest": "min"}), 4)


def counts(options: Namespace) -> None:
    for name in present(options.data, COUNTS):
        ratings = load(options.data, name)
        result = sg.detect(ratings)
        same = len(result.clean().merge(ratings))
        differ = (to_implicit(result).matrix != to_implicit(ratings).matrix).nnz
        print(f"\n{name}: {same:,} of {len(ratings):,} counts unchanged; {differ} differ in to_implicit.")


if __name__ == "__main__":
    run_sections(__doc__, [no_attack, predictor, flipped, attacks, weights, counts])
