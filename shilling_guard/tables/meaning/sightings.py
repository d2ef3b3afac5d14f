"""The warning that names a table's stray values and their places."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.tables.messages import counted
from shilling_guard.tables.scale import Scale

_PLACES_SHOWN = 8


@dataclass(frozen=True)
class Sightings:
    """How many rows hold a stray, and some of them as (value, place)."""

    rows: int = 0
    shown: tuple[tuple[float, str], ...] = ()

    def __add__(self, other: "Sightings") -> "Sightings":
        both = sorted(self.shown + other.shown)
        chosen = _worth_showing(np.array([value for value, _ in both]))
        return Sightings(self.rows + other.rows, tuple(both[at] for at in chosen))

    def warnings(self, scale: Scale, *, is_guards: bool = False) -> list[str]:
        if not self.rows:
            return []
        places = [f"{place}: the rating {value:g}" for value, place in self.shown]
        places += [f"and {self.rows - len(places):,} more"] * (self.rows > len(places))
        remedy = "fit a guard with a scale that holds them" if is_guards else "state the scale with --scale"
        return [
            f"{'; '.join(places)}. Ratings off the scale of {scale.describe()} ({counted(self.rows, 'row')}) "
            f"are left out of the model, and cleaning keeps them. Correct them, or {remedy}."
        ]


def sight(rating: Floats, rows: Ints, where: Callable[[int], str]) -> Sightings:
    shown = rows[_worth_showing(rating[rows])]
    return Sightings(len(rows), tuple((float(rating[row]), where(int(row))) for row in shown))


def _worth_showing(values: Floats) -> Ints:
    """Each value once, before any is shown again."""
    turn = pd.Series(values).groupby(values).cumcount().to_numpy()
    return np.lexsort((values, turn))[:_PLACES_SHOWN]
