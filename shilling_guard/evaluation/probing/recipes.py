"""The ways to spend a budget of ratings on an item, as settings that can be changed one at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks import careful, live
from shilling_guard.evaluation.attacks.live import Deal
from shilling_guard.evaluation.attacks.site import Site
from shilling_guard.evaluation.attacks.timing import on_the_tables_grid
from shilling_guard.evaluation.attacks.victim import Rows

NEW, REAL = "new", "real"
# In each setting, the one that a careful attacker would try first comes first.
_TIMINGS = {
    "traffic": "in step with its traffic",
    "launch": "as its first ratings",
    "season": "over three months",
    "burst": "within three days",
}
_VALUES = {
    "extreme": "the {} value",
    "mixed": "the two {} values",
    "lifelike": "values like those of the {} rated items",
}
_COVERS = {"none": "", "spliced": " with borrowed profiles", "best-sellers": " that also rate best-sellers"}
_SHARES = (1.0, 0.5, 0.25, 0.1)
_DAYS = {"season": 90, "burst": 3}


class Recipe(NamedTuple):
    direction: str
    accounts: str
    values: str = "extreme"
    timing: str = "traffic"
    cover: str = "none"
    share: float = 1.0  # of the budget

    def count(self, budget: int) -> int:
        return max(round(self.share * budget), 1)

    def words(self, budget: int, *, timed: bool) -> str:
        values = _VALUES[self.values].format("highest" if self.direction == "push" else "lowest")
        when = f", {_TIMINGS[self.timing]}" * timed
        who = f"{self.accounts} accounts{_COVERS[self.cover]}"
        return f"{who} give {values}{when} ({self.count(budget):,} an item)"

    def neighbours(self, site: Site) -> Iterator["Recipe"]:
        """Those that differ in one setting which means something on this table."""
        if len(site.victim.levels) > 2:
            yield self._replace(values="mixed")
        yield from (self._replace(values=each) for each in ("extreme", "lifelike"))
        if site.victim.time is not None:
            yield from (self._replace(timing=each) for each in _TIMINGS)
        if self.accounts == NEW:
            yield from (self._replace(cover=each) for each in _COVERS)
        yield from (self._replace(share=each) for each in _SHARES)


def cook(site: Site, recipe: Recipe, targets: Ints, budget: int) -> Rows:
    """No account does two jobs. A table with too few real accounts gets fewer ratings from them."""
    victim, count = site.victim, recipe.count(budget)
    end = victim.high if recipe.direction == "push" else victim.low
    deal = Deal(targets, np.full(len(targets), end), 0, victim.n_users, count)
    if recipe.accounts == NEW:
        jobs = careful.with_the_traffic(site, deal, [np.full(count, end)] * len(targets))
    else:
        jobs = (careful.launch if recipe.timing == "launch" else careful.hired)(site, deal)
    for target in targets:
        own = jobs.item == target
        jobs.value[own] = _values(site, recipe, end, own.sum())
        if recipe.timing in _DAYS:
            start, stop = site.period(_DAYS[recipe.timing], after=victim.debut[target])
            jobs.time[own] = site.rng.uniform(max(start, victim.debut[target]), stop, own.sum())
        elif recipe.timing == "launch" and recipe.accounts == NEW:
            jobs.time[own] = site.rng.uniform(*careful.before_its_debut(site, target), own.sum())
    if recipe.cover != "none":
        jobs = (live.with_spliced_profiles if recipe.cover == "spliced" else live.with_best_sellers)(
            site, jobs, targets
        )
    return jobs if victim.time is None else jobs._replace(time=on_the_tables_grid(victim.time, jobs.time))


def _values(site: Site, recipe: Recipe, end: float, count: int) -> Floats:
    if recipe.values == "extreme":
        return np.full(count, end)
    return (careful.mixed_values if recipe.values == "mixed" else careful.lifelike_values)(site, end, count)
