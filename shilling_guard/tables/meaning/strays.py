"""The few values that lie off the scale of the rest. One 7 among five stars would hide every push."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.tables.meaning.kind import are_counts
from shilling_guard.tables.options import ReadOptions
from shilling_guard.tables.scale import Scale, find_scale

_FEW = 0.005  # of the ratings, at most, beyond either end or between the steps
_HANDFUL, _FEW_IN_SMALL_TABLE = 5, 0.05
_USUAL_TOPS = (1, 5, 10, 100)
# How many times rarer than the end's values a stray is: past a gap, and right beside a usual end.
_RARER_PAST_GAP, _RARER_BESIDE = 50, 200
_MOST_BETWEEN, _MOST_HALVES = 10, 2  # distinct values; more show a finer scale


@dataclass(frozen=True)
class Strays:
    """Which values are. The ends are bounds and not lists, since Spark tallies real values coarsely."""

    below: float = -np.inf
    above: float = np.inf
    between: tuple[float, ...] = ()

    def among(self, values: Floats) -> Bools:
        return (values < self.below) | (values > self.above) | np.isin(values, self.between)


NO_STRAYS = Strays()


def find_strays(tally: pd.Series, name: str, options: ReadOptions) -> Strays:
    """`tally` is how many rows hold each value, rising. `name` is their column's."""
    known, levels, counts = options.known_scale(), tally.index.to_numpy(), tally.to_numpy()
    few = int(max(_FEW * counts.sum(), min(_HANDFUL, _FEW_IN_SMALL_TABLE * counts.sum())))
    if not few or options.repeats == "sum":
        return NO_STRAYS
    if (known.stated or known.counts) if known else are_counts(tally, name):
        return NO_STRAYS
    if known is None:
        grid = _common_grid(levels, counts, few)
        below, above = _bounds(levels, counts, few, grid.step if grid else None)
    else:  # A guard's. A batch with more than a few values outside it is on another scale, and is refused.
        grid, (below, above) = known, known.bounds
        if max(counts[levels < below].sum(), counts[levels > above].sum()) > few:
            return NO_STRAYS
    inside = (levels >= below) & (levels <= above)
    between = _between(levels[inside], counts[inside], grid) if grid else ()
    return Strays(below, above, between)


def _common_grid(levels: Floats, counts: Ints, few: int) -> Scale | None:
    """The steps of the common values, if nearly all ratings keep to them."""
    common = levels[counts > few]
    if len(common) < 2 or (step := (grid := find_scale(common)).step) is None:
        return None
    if len(common) < 4 and common.tolist() != [-1, 1]:  # 1s and 5s alone do not make a 3 odd.
        grid = Scale(grid.low, grid.high, min(step, 1))
    return grid if counts[_off_steps(levels, grid)].sum() <= 3 * few else None


def _off_steps(levels: Floats, grid: Scale, parts: int = 1) -> Bools:
    """Which values lie between the steps, each of which is cut into `parts`."""
    if grid.step is None:
        return np.zeros(len(levels), bool)
    places = (levels - grid.low) / grid.step * parts
    return np.asarray(np.abs(places - np.rint(places)) > 0.01)


def _between(levels: Floats, counts: Ints, grid: Scale) -> tuple[float, ...]:
    off = _off_steps(levels, grid)
    halves = off & ~_off_steps(levels, grid, 2)
    is_finer = off.sum() > _MOST_BETWEEN or halves.sum() > _MOST_HALVES
    return () if is_finer or counts[off].sum() > _FEW * counts.sum() else tuple(levels[off].tolist())


def _bounds(levels: Floats, counts: Ints, few: int, step: float | None) -> tuple[float, float]:
    """From the bulk outwards, as far as the values go on with its scale."""
    first, last = np.searchsorted(np.cumsum(counts), [few + 1, counts.sum() - few])
    low, high = levels[first], levels[last]
    floor, ceiling = _room(low, high, step)
    span = ceiling - floor
    reach = 1.01 * max(step or 0, span / 10)

    def outwards(values: Floats, rows: Ints, start: int, sure: float, usual: tuple[float, ...]) -> float:
        total = np.r_[0, np.cumsum(rows)]
        edge, gap = values[start:-1], np.diff(values[start:])
        at_edge = total[start + 1 : -1] - total[np.searchsorted(values, edge - reach)]
        beyond = total[np.searchsorted(values, edge + gap + 0.9 * reach, "right")] - total[start + 1 : -1]
        is_usual, rarer = np.isin(edge, usual), at_edge / np.maximum(beyond, 1)
        breaks = np.where(
            gap <= reach,
            is_usual & (rarer > _RARER_BESIDE),
            # A usual end may be rare itself, as 0 of ten is.
            (rarer > _RARER_PAST_GAP) | (is_usual & (beyond < _FEW * total[-1])) | (gap > 2 * span),
        )
        breaks &= edge + gap > sure + 1e-6 * span
        return float((edge + gap / 2)[breaks][0]) if breaks.any() else np.inf

    below = -outwards(-levels[::-1], counts[::-1], len(levels) - 1 - first, -floor, (-floor,))
    return below, outwards(levels, counts, last, ceiling, (*_USUAL_TOPS, -low))


def _room(low: float, high: float, step: float | None) -> tuple[float, float]:
    """What the scale of a bulk from `low` to `high` surely holds, however rare it is."""
    if low == high and low in (-1, 0, 1):  # Thumbs that nearly all point one way.
        return -1, 1
    if low == -1 and high > 1:  # That -1 may mean "not rated".
        return low, high
    if low < 0:
        return min(low, -high), max(high, -low)
    whole_stars = low >= 1 and high == 5 and step != 0.5
    return (1 if whole_stars else 0), high
