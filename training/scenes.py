"""A scene is a log with something played on it, and the truth about each rating and account."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.canonical import arrange
from shilling_guard.core.errors import InputError
from shilling_guard.core.observed import Observed
from shilling_guard.evaluation.attacks.campaigns import MODELS, plant_campaigns
from shilling_guard.evaluation.attacks.harmless import HARMLESS_EVENTS
from shilling_guard.evaluation.attacks.live import LIVE_ATTACKS
from shilling_guard.evaluation.attacks.orders import make_orders
from shilling_guard.evaluation.attacks.site import Site
from shilling_guard.evaluation.attacks.timing import on_the_tables_grid
from shilling_guard.evaluation.probing.recipes import NEW, Recipe, cook
from shilling_guard.tables.decisions import FAKE, GENUINE
from training import crowds
from training.chance import between, drawn
from training.logs import (
    BALLOTS,
    LABELLED,
    ORGANIC,
    SOURCES,
    TIED,
    UNTIED,
    renumbered,
    sample_log,
    victim_of,
    whole_log,
)

_MADE_UP = {*MODELS, "farm", "spliced", "many-sellers", "soft"} - {"hijack"}
_SEVERAL = 5
_LEAST_GAP = 0.12  # of the scale. Raters who come closer to an item's others are an influx that agrees.


class Scene(NamedTuple):
    source: str
    play: str
    observed: Observed
    job: Ints  # one a cell
    fake: Floats  # one an account; NaN where unknown
    decided: Ints


def named(site: Site, attack: str, **options: Any) -> pd.DataFrame:
    victim, parts = site.victim, []
    orders = make_orders(victim, pd.RangeIndex(victim.n_items), site.rng, attack=attack, **options)
    for each in plant_campaigns(victim, orders, site.rng):
        rows = pd.DataFrame({name: getattr(each, name) for name in ("user", "item", "value", "time")})
        aimed = rows["item"].isin(each.targets[each.pushed]) & (rows["value"] > 0.5)
        aimed |= rows["item"].isin(each.targets[~each.pushed]) & (rows["value"] < 0.5)
        tied = aimed.sum() > 1.5 * rows["user"][aimed].nunique()
        parts.append(rows.assign(job=aimed * (TIED if tied else UNTIED), fake=float(each.model in _MADE_UP)))
    return pd.concat(parts)


def textbook(site: Site) -> pd.DataFrame:
    rng, victim = site.rng, site.victim
    models = [name for name in MODELS if name != "optimised" or len(victim.item) < 110_000]
    share = between(rng, 0.1, 0.6) if rng.random() < 0.08 else between(rng, 0.006, 0.15)
    size, targets = int(np.clip(share * victim.n_users, 6, 2000)), rng.choice([1, 1, 1, 1, 2, 3, 5, 10, 20])
    attack = "+".join(rng.choice(models, 1 + (rng.random() < 0.1)))
    filler = int(min(between(rng, 4, 170), victim.n_items / 2, 60_000 / size))
    rows = named(
        site,
        attack,
        size=size,
        targets=None if attack == "lockstep" and rng.random() < 0.7 else int(targets),
        split_targets=bool(size >= 5 * targets and rng.random() < 0.15 + 0.6 * (targets > 5)),
        filler=filler if rng.random() < 0.3 and "hijack" not in attack else None,
        direction=rng.choice(["push", "push", "push", "nuke", "nuke", "both"])
        if victim.low < victim.high
        else "push",
        timing="blend" if victim.time is None else rng.choice(["blend", "blend", "blend", "burst", "slow"]),
    )
    aimless = rng.random() < 0.06 and "hijack" not in attack
    return rows[rows["job"] == ORGANIC] if aimless else rows


def plain(site: Site, *, spread: bool = False) -> pd.DataFrame:
    """A textbook attack as papers plant it: on one item, or spread over many."""
    rng, victim = site.rng, site.victim
    targets = min(round(between(rng, 8, 40)), victim.n_items // 4) if spread else 1
    size = (
        targets * between(rng, 5, 15)
        if spread
        else np.clip(between(rng, 0.01, 0.12) * victim.n_users, 8, 2000)
    )
    attack = rng.choice(sorted({*MODELS} - {"hijack", "lockstep"}))
    direction = rng.choice(["push", "nuke"]) if victim.low < victim.high else "push"
    return named(site, attack, size=int(size), targets=targets, split_targets=spread, direction=direction)


def subtle(site: Site) -> pd.DataFrame:
    """A small attack with profiles that are hard to tell, on one item or a few."""
    rng, victim = site.rng, site.victim
    models = ["average", "popular-average", "popularity", "obfuscated", "copy", "real-items", "optimised"]
    size = int(np.clip(between(rng, 0.01, 0.1) * victim.n_users, 8, 400))
    direction = rng.choice(["push", "nuke"]) if victim.low < victim.high else "push"
    attack, targets = rng.choice(models), int(rng.choice([1, 1, 1, 2, 3, 5]))
    return named(site, attack, size=size, targets=targets, direction=direction)


def aimless(site: Site) -> pd.DataFrame:
    """Fake accounts that have yet to be used."""
    rows = plain(site, spread=True)
    return rows[rows["job"] == ORGANIC]


def shuffled(site: Site) -> pd.DataFrame:
    """Values that say nothing of their items."""
    victim = site.victim
    rows = {"user": victim.user, "item": victim.item, "value": site.rng.permutation(victim.value)}
    return pd.DataFrame(rows).assign(time=site.time, job=ORGANIC, fake=0.0)


def careful(site: Site) -> pd.DataFrame:
    return named(site, site.rng.choice(["trickle", "smear", "drip", "soft"]))


def patient(site: Site) -> pd.DataFrame:
    """What `exposure` gets furthest with: new accounts that take their time, most of them under cover."""
    rng, victim = site.rng, site.victim
    recipe = Recipe(
        rng.choice(["push", "nuke"]) if victim.low < victim.high else "push",
        NEW,
        values=rng.choice(["extreme", "mixed"]) if victim.low < victim.high else "extreme",
        timing="traffic" if victim.time is None else rng.choice(["traffic", "season"]),
        cover=rng.choice(["none", "spliced", "best-sellers"]),
    )
    targets = site.targets(np.full(rng.integers(1, 5), recipe.direction == "push"), ratings=(20, 100))
    rows = pd.DataFrame(cook(site, recipe, targets, round(between(rng, 20, 80)))._asdict())
    return rows.assign(job=rows["item"].isin(targets) * UNTIED, fake=float(recipe.cover != "none"))


def live(site: Site) -> pd.DataFrame:
    attack = site.rng.choice([*LIVE_ATTACKS, "trickle", "smear", "wide-broker"])
    return named(site, attack, direction="nuke" if site.rng.random() < 0.25 else "push")


def harmless(site: Site) -> pd.DataFrame:
    return named(site, site.rng.choice(list(HARMLESS_EVENTS)))


def quiet_farm(site: Site) -> pd.DataFrame:
    """One-rating accounts with ordinary values. Only a moderator's decisions can show them."""
    return crowds.throwaways(site, round(between(site.rng, 2, 20)), quiet=True)


def raids(site: Site, *, quiet: bool) -> pd.DataFrame:
    """A farm that comes back to each item several times, for some hours."""
    rng, victim = site.rng, site.victim
    rows = crowds.throwaways(site, round(between(rng, 1, 10)), quiet=quiet).reset_index(drop=True)
    hours = between(rng, 2, 48)
    for item, its in rows.groupby("item"):
        days = rng.choice(site.time[victim.item == item], rng.integers(1, 9))
        rows.loc[its.index, "time"] = rng.choice(days, len(its)) + rng.uniform(0, 3600 * hours, len(its))
    return rows


PLAYS: dict[str, Callable[[Site], pd.DataFrame]] = {
    **{
        play.__name__: play
        for play in (harmless, textbook, plain, subtle, live, careful, aimless, shuffled, quiet_farm)
    },
    **{play.__name__: play for play in (crowds.influx, crowds.swing, crowds.workshop, crowds.surge)},
    **{play.__name__: play for play in (crowds.wave, crowds.boycott, crowds.pool, crowds.farm, crowds.ring)},
    **{name: partial(named, attack=name) for name in (*HARMLESS_EVENTS, "trickle", "smear")},
    "patient": patient,
    "welcome": crowds.welcome,
    "raids": partial(raids, quiet=False),
    "quiet_raids": partial(raids, quiet=True),
    "noise": partial(named, attack="noise", size=0.1),
    "spread": partial(plain, spread=True),
}


_LOGS = tuple(name for name in SOURCES if name not in BALLOTS)


class Series(NamedTuple):
    """Scenes of some kinds. Add a new series last, so that earlier scenes keep their numbers."""

    scenes: int
    plays: dict[str, float]  # in proportion
    sources: tuple[str, ...] = _LOGS
    core: bool = False  # whether each log is cut down to its regular accounts and items
    reviewed: float = 0.13  # the share with a moderator's decisions
    least: int = 0  # ratings, if the log has so many


_HONEST = {"untouched": 10.0, "harmless": 10, "influx": 4, "swing": 3, "noise": 1}
_ATTACKS = {
    "textbook": 36,
    "live": 14,
    "surge": 13,
    "boycott": 3,
    "pool": 4,
    "farm": 5,
    "ring": 2,
    "quiet_farm": 3,
}
_SHOPS = ("amazon-grocery", "amazon-magazines", "beauty-generated", "movietweetings", "steam-reviews")
_STEAM = ("steam-reviews", "steam-2015")
_PROFILES = ("ml-100k", "movielens-2016", "filmtrust", "amazon-grocery", "lastfm", "generated")
_WELCOMES = {"onboarding": 2.0, "welcome": 3}
SERIES = [
    Series(2400, _HONEST | _ATTACKS),
    Series(260, {"plain": 7, "untouched": 1, "surge": 1}, _SHOPS, core=True),
    Series(740, {"plain": 26, "spread": 20, "workshop": 12, "wave": 8, "careful": 8}),
    Series(300, {"aimless": 4, "farm": 3, "spread": 2, "shuffled": 1}),
    Series(200, {"surge": 3, "plain": 3, "live": 3, "quiet_farm": 2}, reviewed=1),
    Series(260, {"sale": 4, "harmless": 3, "workshop": 2, "influx": 1}),
    Series(420, _HONEST | {"untouched": 22, "textbook": 12, "surge": 4, "pool": 2, "farm": 2}, (*BALLOTS,)),
    Series(120, _WELCOMES | {"live": 5, "farm": 1, "smear": 2}, _STEAM, least=250_000),
    Series(300, _WELCOMES | {"defect": 2, "club": 2, "trickle": 4, "smear": 4, "live": 5}, _SHOPS + _STEAM),
    Series(160, {"welcome": 1, "trickle": 2, "smear": 1, "defect": 1, "club": 1}),
    Series(500, {"subtle": 7, "spread": 2, "live": 2}, _PROFILES),
    Series(200, {"quiet_raids": 4, "raids": 1}, (*_STEAM, "amazon-magazines", "movietweetings"), reviewed=1),
    Series(100, {"raids": 1}),
    Series(120, {"plain": 1}, ("amazon-magazines", "movietweetings", "generated"), least=60_000),
    Series(160, {"plain": 6, "spread": 1, "untouched": 1}, ("amazon-magazines", "steam-reviews"), core=True),
    Series(110, {"ring": 1}, (*_SHOPS[:4], "generated")),
    Series(130, {"live": 2, "surge": 1, "pool": 1}, _PROFILES, reviewed=1),
    Series(320, {"defect": 5, "hit": 4, "swing": 2}),
    Series(240, {"patient": 5, "welcome": 1}, (*_SHOPS, "ml-100k", "movielens-2016", "generated")),
]
N_SCENES = sum(series.scenes for series in SERIES)
_LABELLED_EVERY = 60  # scenes


def make_scene(folder: Path, number: int) -> Scene:
    rng = np.random.default_rng(number)
    if number % _LABELLED_EVERY < len(LABELLED):
        return _labelled(folder, LABELLED[number % _LABELLED_EVERY], rng)
    series = SERIES[np.searchsorted(np.cumsum([each.scenes for each in SERIES]), number, "right")]
    source = drawn({name: SOURCES[name].share for name in series.sources}, rng)
    log = sample_log(folder, source, rng, core=series.core, least=series.least)
    while True:
        play = drawn(series.plays, rng)
        with suppress(InputError):  # Not everything can be played on every log.
            log = played(log, play, rng)
            break
    if play in ("textbook", "live", "surge", "pool", "farm") and rng.random() < 0.15:
        with suppress(InputError):
            log = played(log, rng.choice(["harmless", "influx", "surge"]), rng)
    share = between(rng, 0.02, 0.3) if play == "quiet_farm" or rng.random() < series.reviewed else 0
    return _arranged(source, play, _as_far_as_shown(_with_decisions(log, share, rng)))


def played(log: pd.DataFrame, name: str, rng: Generator) -> pd.DataFrame:
    if name == "untouched":
        return log
    victim = victim_of(log)
    if victim.time is None and name == "swing":
        raise InputError("A swing takes times.")
    rows = PLAYS[name](Site(victim, rng))
    if name == "noise":
        rows["time"] = (
            log.set_index(["user", "item"])["time"]
            .loc[pd.MultiIndex.from_frame(rows[["user", "item"]])]
            .to_numpy()
        )
    time = np.nan if victim.time is None else on_the_tables_grid(victim.time, rows["time"].to_numpy(float))
    return renumbered(pd.concat([log, rows.assign(value=victim.snapped(rows["value"]), time=time)]))


def _with_decisions(log: pd.DataFrame, share: float, rng: Generator) -> pd.DataFrame:
    """A moderator reviews this share of those who did jobs, and some others, and is sometimes wrong."""
    accounts = log.groupby("user")[["job", "fake"]].max()
    suspect, decided = (accounts["job"] > 0) | (accounts["fake"] > 0), np.zeros(len(accounts), np.int8)
    if share:
        reviewed = suspect & (rng.random(len(accounts)) < max(share, 4 / max(suspect.sum(), 1)))
        decided[reviewed] = np.where(rng.random(reviewed.sum()) < rng.choice([0, 0, 0.1]), GENUINE, FAKE)
        others = np.flatnonzero(~suspect)
        decided[rng.choice(others, rng.choice([0, 5, int(share * len(others))]))] = GENUINE
        decided[rng.choice(others, rng.choice([0, 0, 5, 20]))] = FAKE
    log = log.assign(decided=decided[log["user"]])
    # Where several of an item's planters are confirmed, the rest are tied to them, and fake as they are.
    confirmed = ((log["decided"] == FAKE) & (log["job"] > 0)).groupby(log["item"]).transform("sum")
    vouched = (log["job"] > 0) & (confirmed > 0) & ((decided == FAKE)[suspect].sum() >= 3)
    return log.assign(job=log["job"].mask(vouched, TIED), fake=log["fake"].mask(vouched, 1.0))


def _as_far_as_shown(log: pd.DataFrame) -> pd.DataFrame:
    """The truth, less what the detector must not say even where it happens to be right."""
    sizes = np.bincount(log["user"])
    untied, honest = log["job"] == UNTIED, log["value"].where(log["job"] == ORGANIC)
    gap = log["value"].where(untied).groupby(log["item"]).transform("mean") - honest.groupby(
        log["item"]
    ).transform("mean")
    agrees = untied & (log["fake"] == 0) & (gap.abs() < _LEAST_GAP)
    # Rating nothing else is no evidence about a person, unless enough fellows have profiles that show it.
    unproven = np.count_nonzero(sizes[log["user"][untied & (log["fake"] == 1)].unique()] > 3) < _SEVERAL
    lone = untied & (sizes[log["user"]] < 3) & unproven
    return log.assign(job=log["job"].mask(agrees, ORGANIC), fake=log["fake"].mask(lone, 0.0))


def _labelled(folder: Path, source: str, rng: Generator) -> Scene:
    """A random part of a labelled set, at times with a share of its labels as decisions."""
    log = whole_log(folder, source)
    log = renumbered(log[(rng.random(log["user"].max() + 1) < rng.uniform(0.7, 1.3))[log["user"]]])
    told = (rng.random(log["user"].max() + 1) < rng.choice([0, 0, rng.uniform(0.05, 0.6)]))[log["user"]]
    # Most of those whom nobody labelled are honest, so a few stand in as such.
    stand_in = (rng.random(log["user"].max() + 1) < 0.1)[log["user"]] & log["fake"].isna()
    fake = log["fake"].where(log["shown"]).mask(stand_in, 0.0)
    decided = np.select([told & (fake == 1), told & (fake == 0)], [FAKE, GENUINE])
    return _arranged(source, "labelled", log.assign(fake=fake, decided=decided, job=(fake == 1) * TIED))


def _arranged(source: str, play: str, log: pd.DataFrame) -> Scene:
    victim = victim_of(log)
    observed, users, _, cells = arrange(victim.user, victim.item, victim.value, victim.time)
    accounts = log.groupby("user")[["fake", "decided"]].max().iloc[users]
    job, decided = log["job"].to_numpy(np.int8)[cells], accounts["decided"].to_numpy(np.int8)
    return Scene(source, play, observed, job, accounts["fake"].to_numpy(), decided)
