"""Scenes for the part that judges ties: logs with further columns, honest crowds, and careless attackers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.public_sets import FILES
from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.canonical import arrange
from shilling_guard.core.errors import InputError
from shilling_guard.detection.candidates.ties import find_ties
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.features.signals import SIGNAL, Tied
from shilling_guard.detection.signals.norms import learn_norms
from shilling_guard.detection.windows.periods import LEAST_RATINGS
from shilling_guard.evaluation.attacks.site import DAY
from shilling_guard.evaluation.columns import SLIPS, honest_columns, reworded
from shilling_guard.tables.cells import from_pandas
from shilling_guard.tables.loading import load_table
from shilling_guard.tables.signals.tagging import signal_of, tags_of
from training.chance import between, drawn
from training.examples import fold_of
from training.logs import BALLOTS, LABELLED, SOURCES, sample_log, victim_of
from training.scenes import played

_FIRST_SEED = 100_000  # No other scene has these.
_REAL = "steam-2015"  # the log whose own columns are used
_SHARES = {name: each.share for name, each in SOURCES.items() if name not in (*BALLOTS, *LABELLED)} | {
    _REAL: 40
}
_CROWDS = {
    "surge": 5,
    "boycott": 1,
    "influx": 3,
    "hit": 1,
    "sale": 0.3,
    "club": 0.3,
    "swing": 0.5,
}
_ATTACKS = {"trickle": 3, "smear": 2, "live": 2, "surge": 3, "pool": 1, "wave": 0.5, "plain": 1}
_ATTACKS |= {"quiet_raids": 7, "quiet_farm": 3, "raids": 1}
_MOST_RATINGS = 60_000


class Series(NamedTuple):
    """Add a new series last, so that earlier scenes keep their numbers."""

    scenes: int
    careless: float = 0.5  # the share of the plays that are attacks
    crowds: dict[str, float] = _CROWDS
    attacks: dict[str, float] = _ATTACKS
    slips: tuple[int, ...] = (1, 1, 1, 1, 2, 2, 3, 4, 5)  # how many columns an attacker is careless in
    slogans: bool = False


SERIES = [
    Series(1200),
    Series(150, careless=0, crowds={"surge": 3, "boycott": 1}, slogans=True),
    Series(250, careless=1, attacks={"quiet_raids": 3, "quiet_farm": 1}, slips=(2, 3, 4)),
]
N_TIE_SCENES = sum(series.scenes for series in SERIES)


def tie_examples(folder: Path, number: int) -> pd.DataFrame:
    rng = np.random.default_rng(_FIRST_SEED + number)
    series = SERIES[np.searchsorted(np.cumsum([each.scenes for each in SERIES]), number, "right")]
    source = drawn(_SHARES, rng)
    log, plays = (
        sample_log(folder, source, rng, core=False, least=0, most=_MOST_RATINGS).assign(turn=0),
        {0: ""},
    )
    careless = np.r_[False, rng.random(rng.integers(1, 6)) < series.careless]
    while (turn := len(plays)) < len(careless):
        with suppress(InputError):  # Not everything can be played on every log.
            log = played(log, play := drawn(series.attacks if careless[turn] else series.crowds, rng), rng)
            log["turn"], plays[turn] = log["turn"].fillna(turn).astype(int), play

    columns, telling = _columns(folder, source, log, rng), np.zeros(len(plays), bool)
    kept = set(rng.permutation(columns.columns)[: rng.integers(1, columns.shape[1] + 1)])
    for turn, play in list(plays.items())[1:]:
        rows = np.flatnonzero(log["turn"] == turn)
        if careless[turn]:
            rows = rows[rng.random(len(rows)) < rng.uniform(0.6, 2)]
            kept |= (slipped := _slip(columns, rows, log["time"].to_numpy(), series.slips, rng))
            # A shared category alone shows no more than an honest crowd's might, unless all give top marks.
            telling[turn] = not slipped <= {"kind", "other kind"} or log["value"][rows].mean() > 0.97
        elif play not in ("sale", "club", "swing"):
            _like_minded(columns, rows, log["time"].to_numpy(), rng)
            if series.slogans:
                kept.add("text")
                _paste_slogans(columns, log.iloc[rows], rng)

    tied, members = _ties_in(log, columns[sorted(kept)])
    turns, values = log["turn"].to_numpy()[members], SIGNAL.measure(tied)
    shares = np.array([tied.total(tied.ties.chance * (turns == turn)) for turn in plays]) / tied.count
    label = np.select([careless @ shares < 0.2, telling @ shares > 0.6], [0, 1], np.nan)
    # The real log holds farms that nobody has labelled.
    maybe = (values["same days"] > 0.5) & (values["tied push"] > 0.1) & (values["surprise of a number"] > 10)
    label[maybe & (shares[0] > 0.8) & (source == _REAL) | ~tied.enough] = np.nan
    turn = shares.argmax(axis=0)
    about = {
        "source": source,
        "fold": fold_of(number, source),
        "is cover": False,
        "stands_for": 1.0,
        "likely": 0.0,
    }
    found = pd.DataFrame(values).assign(
        label=label, scene=10 * number + turn, play=pd.Series(turn).map(plays), **about
    )
    return found.assign(suspect=np.fmax(label, tied.ties.seed > 30)).dropna(subset="label")


def _ties_in(log: pd.DataFrame, columns: pd.DataFrame) -> tuple[Tied, Ints]:
    """Also each member's row of the log."""
    victim = victim_of(log)
    observed, _, _, cells = arrange(victim.user, victim.item, victim.value, victim.time)
    arrays = {name: from_pandas(column) for name, column in columns.items()}
    signals = tuple(signal_of(str(name), array[:: 1 + len(array) // 3000]) for name, array in arrays.items())
    observed = replace(observed, tags=tags_of(signals, list(arrays.values()))[cells])
    norms = learn_norms(signals, observed, DAY)
    ties = find_ties(LocalColumns(observed, signals), norms)
    keys = observed.user.astype(np.int64) * observed.n_items + observed.item
    tied = Tied(ties, norms, max(int(np.sum(observed.popularity > LEAST_RATINGS)), 1))
    return tied, cells[np.searchsorted(keys, ties.members.keys(observed.n_items))]


@cache
def _real_columns(folder: Path) -> pd.DataFrame:
    """In the order of the whole log."""
    table = load_table(folder / FILES[_REAL])
    frame = table.origin.frame().iloc[table.rows]
    return frame.drop(columns=frame.columns[list(table.origin.roles.values())]).reset_index(drop=True)


def _columns(folder: Path, source: str, log: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    user, item, time = (log[name].to_numpy() for name in ("user", "item", "time"))
    columns = honest_columns(user, item, time, rng).drop(columns=["browser", "lucky_number"])
    for name in ("kind", "other kind"):
        columns[name] = _categories(item, rng)
    columns["amount"] = _amounts(item, time, rng)
    columns["other amount"] = np.ceil(rng.lognormal(np.log(np.bincount(user)), rng.uniform(0.3, 2)))[user]
    if source == _REAL:
        real, rows = _real_columns(folder), log["row"]
        # Whoever was added writes and plays as somebody else did.
        real = real.iloc[np.where(rows.isna(), rng.integers(len(real), size=len(log)), rows).astype(int)]
        columns["text"] = real["text"].array
        for name, its in (("amount", "hours_played"), ("other amount", "games_owned")):
            columns[name] = pd.to_numeric(real[its]).to_numpy()
    return columns


def _categories(item: Ints, rng: Generator) -> Ints:
    """As with languages, items differ in who rates them."""
    usual = rng.dirichlet(np.full(rng.choice([2, 2, 3, 8, 25]), rng.uniform(0.4, 2))) + 0.01
    by_item = (
        rng.gamma(usual * between(rng, 2, 300), size=(item.max() + 1, len(usual))).cumsum(axis=1) + 1e-30
    )
    return pd.Index(list("abcdefghijklmnopqrstuvwxy")).take(
        ((by_item / by_item[:, -1:])[item, :-1] < rng.random(len(item))[:, None]).sum(axis=1)
    )


def _amounts(item: Ints, time: Floats, rng: Generator) -> Floats:
    """As with time spent or a price paid, items differ, and so do an item's first ratings from its last."""
    age = pd.Series(time).groupby(item).rank(pct=True).fillna(1).to_numpy()
    centre, spread = (
        rng.normal(rng.uniform(1, 6), rng.uniform(0, 1.5), item.max() + 1),
        rng.uniform(0.2, 1.5, item.max() + 1),
    )
    amounts = np.ceil(rng.lognormal(centre[item] + rng.uniform(0, 0.7) * np.log(age), spread[item]))
    return amounts * (rng.random(len(item)) > rng.choice([0, 0, 0.5]))


def _like_minded(columns: pd.DataFrame, rows: Ints, time: Floats, rng: Generator) -> None:
    """An honest crowd may share a language or a slogan, or be newcomers or veterans."""

    def some(most: float = 1.2, often: float = 0.45) -> Ints:
        return rows[rng.random(len(rows)) < rng.uniform(0.1, most) * (rng.random() < often)]

    for name in ("kind", "other kind"):
        columns.loc[some(), name] = rng.choice(columns[name].unique())
    for name in ("amount", "other amount"):
        rank = columns[name].rank(pct=True, method="first", ascending=rng.random() < 0.75)
        theirs, extreme = some(), columns[name][rank < rng.uniform(0.05, 0.4)]
        columns.loc[theirs, name] = rng.choice(extreme, len(theirs))
    theirs = some()
    theirs = theirs[~np.isnan(time[theirs])]
    joined = time[theirs] - rng.exponential(between(rng, 0.05, 3) * DAY, len(theirs))
    columns.loc[theirs, "signed_up"] = joined.astype(np.int64).astype("datetime64[s]")
    reviews = _sentences(columns, rng)
    theirs = some(rng.uniform(0.1, 0.5), 0.25)
    columns.loc[theirs, "text"] = reworded(reviews, rng.integers(1, 4), len(theirs), rng.uniform(0, 0.4), rng)
    theirs, slogan = some(), " ".join(reviews[-1][: rng.integers(2, 8)])
    columns.loc[theirs, "text"] = f"{slogan} " + columns["text"][theirs]


def _sentences(columns: pd.DataFrame, rng: Generator) -> list[list[str]]:
    texts = columns["text"].dropna().sample(300, replace=True, random_state=rng)
    return [words for text in texts if len(words := text.split()) > 5]


def _paste_slogans(columns: pd.DataFrame, crowd: pd.DataFrame, rng: Generator) -> None:
    """A slogan spreads only where a crowd comes within a few weeks."""
    times = crowd.groupby("item")["time"]
    rows = crowd.index[times.transform("max") - times.transform("min") < 40 * DAY]
    rows = rows[rng.random(len(rows)) < rng.uniform(0.1, 0.65)]
    columns.loc[rows, "text"] = reworded(
        _sentences(columns, rng), rng.integers(1, 4), len(rows), rng.choice([0, 0.15]), rng
    )


def _slip(
    columns: pd.DataFrame, rows: Ints, time: Floats, counts: tuple[int, ...], rng: Generator
) -> set[str]:
    """Gives the columns in which the attacker was careless."""
    slips: dict[str, Callable[[pd.DataFrame, Ints, Floats, Generator], None]]
    slips = dict(zip(("address", "device", "signed_up", "text"), SLIPS.values(), strict=True))
    slips |= {name: partial(_few_values, name) for name in columns if name not in slips}
    slips["text"] = slips["text"] if rng.random() < 0.7 else _stock_reviews
    often = np.array([{"text": 3, "kind": 0.5, "other kind": 0.5}.get(name, 1) for name in slips])
    chosen = rng.choice(list(slips), rng.choice(counts), False, often / often.sum()).tolist()
    for name in chosen if len(rows) else ():
        slips[name](columns, rows, time, rng)
    return set(chosen)


def _stock_reviews(columns: pd.DataFrame, rows: Ints, _: Floats, rng: Generator) -> None:
    """A farm pastes from a stock of reviews, and writes some afresh."""
    rows = rows[rng.random(len(rows)) < rng.uniform(0.5, 1.3)]
    stock = columns["text"].sample(round(between(rng, 3, len(rows) / 4 + 4)), replace=True, random_state=rng)
    columns.loc[rows, "text"] = rng.choice(stock, len(rows))


def _few_values(name: str, columns: pd.DataFrame, rows: Ints, _: Floats, rng: Generator) -> None:
    """A script fills a column in one way, or in a few."""
    values = rng.choice(
        columns[name].dropna().unique() if "kind" in name else columns[name].dropna(), rng.integers(1, 3)
    )
    if "amount" in name and rng.random() < 0.5:
        values = values[0] + np.arange(rng.integers(2, 7)) * (1 if values[0] % 1 == 0 else 0.1)
    columns.loc[rows, name] = rng.choice(values, len(rows), p=rng.dirichlet(np.full(len(values), 2)))
