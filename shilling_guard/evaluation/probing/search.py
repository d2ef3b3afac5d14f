"""`exposure`: search for the attacks that get furthest past the guard, on a copy of the caller's table."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.injection import victim_of
from shilling_guard.evaluation.attacks.options import DIRECTIONS, check_count, check_seed, one_of
from shilling_guard.evaluation.attacks.site import Site
from shilling_guard.evaluation.attacks.victim import Rows, Victim
from shilling_guard.evaluation.plain import load_aloud, plain_table
from shilling_guard.evaluation.probing.recipes import NEW, REAL, Recipe, cook
from shilling_guard.guard.detect import detect
from shilling_guard.tables.table import RatingTable

_ITEMS, _TYPICAL = 4, (20, 100)  # ratings
_SETTLED = 0.97  # A recipe must promise more than this much of what is already found.


def exposure(
    ratings: Any,
    *,
    items: int | Iterable[Any] | None = None,
    budget: int = 50,
    direction: str = "both",
    runs: int = 24,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """What could someone do to these items' mean ratings, with the guard on?

    Args:
        ratings: Anything that `detect` takes without options. It is never changed.
        items: Ids of the items to attack, or how many to pick. By default four, with 20 to 100 ratings.
        budget: The most ratings that are planted on each item.
        direction: push, nuke or both.
        runs: The most attacks that are tried. Each costs one `detect`, and the untouched table one more.
        seed: The same table and seed give the same search.
        progress: Called with a line of text as each run starts.

    Returns:
        One row an item and recipe, from the largest surviving shift down: `item`, `recipe`, `planted`,
        `shift_attacked`, `shift_cleaned`, `direction` and `accounts`. A shift is the distance that the
        item's mean moved, on the table's own scale.
    """
    check_seed(seed)
    one_of("direction", direction, DIRECTIONS)
    for option, count in (("budget", budget), ("runs", runs)):
        check_count(option, count)
    table = load_aloud(ratings)
    victim = victim_of(table)
    if victim.low == victim.high:
        raise InputError(
            "exposure measures mean ratings, and this table has no values. Use evaluate with harm."
        )
    site = Site(victim, np.random.default_rng(seed))
    probe = Probe(victim, _chosen(table, site, _ITEMS if items is None else items), budget, seed)
    ways = DIRECTIONS[:2] if direction == "both" else [direction]
    climbs = [Climb(probe, site, Recipe(*each)) for each in product(ways, (REAL, NEW))]
    tried: list[pd.DataFrame] = []
    while climbs and len(tried) < runs:
        climb = climbs.pop(0)
        if recipe := climb.next_recipe():
            if progress:
                progress(f"Run {len(tried) + 1} of at most {runs}")
            tried.append(climb.run(recipe))
            climbs.append(climb)
    if not tried:
        raise InputError("No rating can move these items that way. Name other items, or another direction.")
    found = pd.concat(tried).sort_values("shift_cleaned", ascending=False, kind="stable", ignore_index=True)
    return found.assign(item=np.asarray(table.items)[found["item"]])


class Probe:
    """Plants recipes, and measures what the guard leaves of them."""

    def __init__(self, victim: Victim, targets: Ints, budget: int, seed: int) -> None:
        self._victim, self._targets, self._budget, self._seed = victim, targets, budget, seed
        self._genuine = Rows(
            victim.user, victim.item, victim.value, victim.dated if victim.time is None else victim.time
        )
        self._cooked: dict[Recipe, Rows] = {}
        # What the guard would set aside anyway is not the attacker's doing.
        self._before = self._cleaned_means(self._genuine)

    def planted(self, recipe: Recipe) -> Rows:
        if recipe not in self._cooked:
            site = Site(self._victim, np.random.default_rng(self._seed))
            try:
                self._cooked[recipe] = cook(site, recipe, self._targets, self._budget)
            except InputError:  # Every real account has rated the items already.
                self._cooked[recipe] = Rows._make(column[:0] for column in self._genuine)
        return self._cooked[recipe]

    def shifts(self, recipe: Recipe) -> Floats:
        """With no guard, in the recipe's direction."""
        victim, rows = self._victim, self.planted(recipe)
        extra, count = (
            np.bincount(rows.item, each, victim.n_items)
            for each in (rows.value - victim.item_mean[rows.item], None)
        )
        return (extra / (victim.popularity + count))[self._targets] * (
            1 if recipe.direction == "push" else -1
        )

    def measure(self, recipe: Recipe) -> pd.DataFrame:
        rows = self.planted(recipe)
        after = self._cleaned_means(Rows._make(map(np.concatenate, zip(self._genuine, rows, strict=True))))
        return pd.DataFrame(
            {
                "item": self._targets,
                "recipe": recipe.words(self._budget, timed=self._victim.time is not None),
                "planted": np.bincount(rows.item, minlength=self._victim.n_items)[self._targets],
                "shift_attacked": np.abs(self.shifts(recipe)),
                "shift_cleaned": np.abs(after - self._before),
                "direction": recipe.direction,
                "accounts": recipe.accounts,
            }
        )

    def _cleaned_means(self, rows: Rows) -> Floats:
        frame = pd.DataFrame(dict(zip(("user", "item", "rating", "timestamp"), rows, strict=True)))
        items = detect(plain_table(frame.iloc[:, : 3 + (self._victim.time is not None)])).items.set_index(
            "item"
        )
        # An item that is left with no ratings is taken to keep the mean that it has.
        return items["mean_without"].fillna(items["mean_with"]).loc[self._targets].to_numpy(float)


class Climb:
    """The search for one direction and kind of account. It changes one setting at a time."""

    def __init__(self, probe: Probe, site: Site, start: Recipe) -> None:
        self._probe, self._site, self._start = probe, site, start
        self._left: dict[Recipe, Floats] = {}

    def run(self, recipe: Recipe) -> pd.DataFrame:
        rows = self._probe.measure(recipe)
        self._left[recipe] = np.minimum(rows["shift_cleaned"].to_numpy(), self._probe.shifts(recipe)).clip(
            min=0
        )
        return rows

    def next_recipe(self) -> Recipe | None:
        """The one that is expected to add most. It can leave no more than it would shift with no guard."""
        best = np.max([0 * self._probe.shifts(self._start), *self._left.values()], axis=0)
        near = [self._start, *(other for recipe in self._left for other in recipe.neighbours(self._site))]
        gains = {
            recipe: (_SETTLED * self._probe.shifts(recipe) - best).clip(min=0) @ self._chances(recipe)
            for recipe in dict.fromkeys(near)
            if recipe not in self._left
        }
        recipe = max(gains, key=gains.__getitem__, default=None)
        return recipe if recipe and gains[recipe] > 0 else None

    def _chances(self, recipe: Recipe) -> Floats:
        """That it survives on each item: even at first, and then as the recipes most like it did."""
        survived, weight = np.full(len(self._probe.shifts(recipe)), 0.05), 0.1
        for other, left in self._left.items():
            likeness = 0.3 ** sum(ours != theirs for ours, theirs in zip(recipe, other, strict=True))
            survived += likeness * left / np.maximum(self._probe.shifts(other), 1e-9)
            weight += likeness
        return survived / weight


def _chosen(table: RatingTable, site: Site, items: Any) -> Ints:
    if not isinstance(items, Iterable):
        check_count("items", items)
        return np.sort(site.targets(np.arange(min(items, len(table.items))) % 2 == 0, ratings=_TYPICAL))
    names = [items] if isinstance(items, str) else list(items)
    codes = table.items.astype(str).get_indexer([str(name) for name in names])  # 7 and "7" are one item.
    if not names or (codes < 0).any():
        raise InputError(
            f"items: the table has no item {names[int(np.argmin(codes))] if names else ''!r}. "
            f"Give ids as it holds them, such as {table.items[:1].tolist()[0]!r}."
        )
    return np.unique(codes)
