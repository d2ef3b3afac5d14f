"""The range and the steps of a table's ratings."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shilling_guard.core.arrays import Floats
from shilling_guard.core.errors import InputError

# Counts lie from here to 1, by their logarithm: even one play is for the item, not against.
_LEAST_LIKING = 0.7
_MOST_STEPS = 100  # A finer grid than a percentage is a real-valued scale written with few digits.


@dataclass(frozen=True)
class Scale:
    """Ratings run from `low` to `high`, in multiples of `step` unless they are real-valued."""

    low: float
    high: float
    step: float | None = None
    counts: bool = False  # Plays, hours and the like, which are weights and not opinions.
    doubtful: float | None = field(default=None, compare=False)  # A lowest value that may mean "not rated".
    stated: bool = field(default=False, compare=False)  # The caller gave it, so no value is a stray.

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends, with room for the error of a narrower float."""
        slack = 1e-6 * (self.high - self.low)
        return self.low - slack, self.high + slack

    def to_unit(self, values: ArrayLike) -> Floats:
        """Map ratings to 0..1. On a scale of one value, every rating is 1."""
        values = np.asarray(values, dtype=np.float64)
        if self.high == self.low:
            return np.ones_like(values)
        if self.counts:
            return _LEAST_LIKING + (1 - _LEAST_LIKING) * np.log1p(values / self._unit) / np.log1p(
                self.high / self._unit
            )
        return (values - self.low) / (self.high - self.low)

    def from_unit(self, values: ArrayLike) -> Floats:
        """Map 0..1 to ratings."""
        values = np.asarray(values, dtype=np.float64)
        if self.counts:
            share = (values - _LEAST_LIKING) / (1 - _LEAST_LIKING)
            return self.clip(self._unit * np.expm1(share * np.log1p(self.high / self._unit)))
        return self.low + values * (self.high - self.low)

    @property
    def _unit(self) -> float:
        return min(self.low or 1, self.high / 10)

    @property
    def repairable(self) -> float:
        """The lowest value, from 0 to 1, that can be a wrong one."""
        return np.inf if self.counts or self.low == self.high else 0 if self.doubtful is None else 1e-6

    def new_ratings(self, values: ArrayLike, rounded: bool) -> Floats:
        """Ratings to write, never the one that may mean "not rated": above it, stars start at 0.5 or 1."""
        if self.doubtful is not None:
            values = np.maximum(values, np.clip(self.step or 0, 0.5, 1))
        return self.snap(values) if rounded else self.clip(values)

    def clip(self, values: ArrayLike) -> Floats:
        return np.clip(np.asarray(values, dtype=np.float64), self.low, self.high)

    def snap(self, values: ArrayLike) -> Floats:
        """The nearest ratings that the scale allows."""
        values = self.clip(values)
        if self.step is None:
            return values
        snapped = self.low + np.rint((values - self.low) / self.step) * self.step
        # 0.1 * 3 is not 0.3: shed the error that the multiplication left.
        digits = 9 - int(np.floor(np.log10(self.step)))
        return self.clip(np.round(snapped, digits)) + 0.0

    def describe(self) -> str:
        steps = "" if self.step is None else f" in steps of {self.step:g}"
        return f"{self.low:g} to {self.high:g}{'' if self.counts else steps}"


def stated_scale(scale: "Scale | tuple[float, ...]") -> Scale:
    """Check a caller's `(low, high)` or `(low, high, step)`."""
    if isinstance(scale, Scale):
        return scale
    try:
        low, high, *step = map(float, scale)
        stated = Scale(low, high, step[0] if step else None, stated=True)
        span = stated.high - stated.low
        usable = len(step) < 2 and 0 < span < np.inf and (stated.step is None or 0 < stated.step <= span)
    except (TypeError, ValueError):
        usable = False
    if not usable or isinstance(scale, str):
        raise InputError(
            f"The scale {scale!r} is not usable. Give the lowest rating, a higher highest one and, "
            "if you like, the step, such as --scale 1,5 or --scale 0.5,5,0.5."
        )
    return stated


def find_scale(ratings: Floats, stated: Scale | None = None) -> Scale:
    """The scale of these ratings. What `stated` leaves open comes from them."""
    if stated is not None and (stated.step is not None or stated.counts):
        return stated
    levels = pd.unique(ratings)
    low, high = (stated.low, stated.high) if stated else (float(levels.min()), float(levels.max()))
    step = _common_step(np.union1d(levels, [low, high]))
    return Scale(low, high, step, stated=stated is not None and stated.stated)


def _common_step(levels: Floats) -> float | None:
    """The widest step that reaches all these sorted values."""
    span = float(levels[-1] - levels[0])
    if not 2 <= len(levels) <= _MOST_STEPS + 1:
        return None
    places = (levels - levels[0]) / span
    for steps in range(len(levels) - 1, _MOST_STEPS + 1):
        if np.abs(places * steps - np.rint(places * steps)).max() < 1e-4:
            step = span / steps
            tidy = float(f"{step:.6g}")
            return tidy if float(f"{step:.4g}") == tidy else step
    return None
