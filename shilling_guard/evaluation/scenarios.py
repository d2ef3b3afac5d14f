"""The grid of attacks that an evaluation runs."""

from collections.abc import Iterable
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.harmless import HARMLESS_EVENTS
from shilling_guard.evaluation.attacks.options import (
    DEFAULT_SIZE,
    DIRECTIONS,
    NUKES,
    PLAYED,
    campaign_models,
    check_count,
    check_seed,
    one_of,
    share_or_count,
)
from shilling_guard.evaluation.attacks.timing import TIMINGS

CLASSIC = ("random", "average", "bandwagon", "segment", "love-hate")
NO_ATTACK = "none"
LABELLED = "labelled"


class Scenario(NamedTuple):
    """The arguments of one `inject`. Those that do not apply are None."""

    attack: str
    size: float | None = None
    filler: float | None = None
    direction: str | None = None
    targets: int | None = None
    split_targets: bool | None = None
    timing: str | None = None
    seed: int = 0

    @property
    def injects(self) -> bool:
        return self.attack not in (NO_ATTACK, LABELLED)

    def options(self, attacks: dict[str, Any]) -> dict[str, Any]:
        """All that applies but the seed, with the attack that its name stands for."""
        given = {
            name: value for name, value in zip(self._fields, self[:-1], strict=False) if value is not None
        }
        return given | {"attack": attacks[self.attack]}


def make_grid(
    *,
    attacks: dict[str, Any],
    sizes: Any,
    fillers: Any,
    directions: Any,
    targets: Any,
    split_targets: bool,
    timings: Any,
    seeds: int | Iterable[int],
    repeat_clean: bool,
) -> list[Scenario]:
    """Every combination, seed by seed, after the table with no attack. A bad value fails before any work."""
    sizes, fillers, targets = (
        _listed("sizes", sizes),
        _listed("fillers", fillers),
        _listed("targets", targets),
    )
    directions, timings = _listed("directions", directions), _listed("timings", timings)
    seeds = _listed("seeds", range(seeds) if isinstance(seeds, Integral) else seeds)
    attacks = {name: attack for name, attack in attacks.items() if attack != NO_ATTACK}
    for name, attack in attacks.items():
        if name in (NO_ATTACK, LABELLED) and attack != name:
            raise InputError(f"attacks: {name!r} is the name of the table with no attack. Choose another.")
        if not callable(attack):
            campaign_models(attack)
    for size in (size for size in sizes if size is not None):
        share_or_count("sizes", size, 1)
    for filler in set(fillers) - {None}:
        share_or_count("fillers", filler, 1, least=0)
    for count in set(targets) - {None}:
        check_count("targets", count)
    for direction in directions:
        one_of("directions", direction, DIRECTIONS)
    for timing in timings:
        one_of("timings", timing, TIMINGS)
    for seed in seeds:
        check_seed(seed)

    grid = []
    for seed in map(int, seeds):
        grid.append(Scenario(NO_ATTACK, seed=seed if repeat_clean else int(seeds[0])))
        for (name, attack), size, filler, direction, count, timing in product(
            attacks.items(), sizes, fillers, directions, targets, timings
        ):
            size = float(size) if size is not None else None if attack in PLAYED else DEFAULT_SIZE
            filler, count = None if filler is None else float(filler), count and int(count)
            if callable(attack):
                grid.append(Scenario(name, direction=direction, targets=count, timing=timing, seed=seed))
            elif attack == "noise" or attack in HARMLESS_EVENTS:
                grid.append(Scenario(name, size, seed=seed))
            elif attack in PLAYED:
                way = "nuke" if attack in NUKES else direction
                grid.append(Scenario(name, size, direction=way, targets=count, seed=seed))
            else:
                grid.append(Scenario(name, size, filler, direction, count, bool(split_targets), timing, seed))
    return list(dict.fromkeys(grid))


def _listed(option: str, given: Any) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{option}: there is nothing to run. Give at least one.")
    return values
