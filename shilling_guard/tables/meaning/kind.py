"""What a table's numbers are: opinions on a scale, thumbs, counts, or nothing at all."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from shilling_guard.tables.meaning.unrated import may_mean_unrated
from shilling_guard.tables.options import ReadOptions
from shilling_guard.tables.scale import Scale

COUNT_NAME = re.compile(
    r"(?<!ac)(?<!dis)count(?!r|y)|plays|playtime|hours|minutes|listens|clicks|(?<!re)views|quantity|qty"
    r"|freq|(?<![a-z])(n|num|nb|cnt|times)(?![a-z])(?!.*(star|rat|scor))",
    re.IGNORECASE,
)
_LEAST_LEVELS = 12  # more than any scale of stars has
_LONG_TAIL = 5  # times the median, that a hundredth of the values reach


def are_counts(tally: pd.Series, name: str) -> bool:
    """`tally` is how many rows hold each value, rising."""
    levels, below = tally.index.to_numpy(), np.cumsum(tally.to_numpy()) / max(tally.sum(), 1)
    if len(levels) < 3 or levels[0] < 0:
        return False
    median, far = levels[np.searchsorted(below, [0.5, 0.99])]
    long_tailed = len(levels) >= _LEAST_LEVELS and far >= _LONG_TAIL * max(median, levels[levels > 0][0])
    return bool(long_tailed or COUNT_NAME.search(name))


def kind_of(scale: Scale, has_ratings: bool) -> str:
    if not has_ratings or scale.low == scale.high:
        return "events"
    if scale.counts:
        return "counts"
    is_pair = scale.step == scale.high - scale.low
    return "thumbs" if is_pair and scale.low <= 0 < scale.high else "ratings"


def with_kind(scale: Scale, tally: pd.Series, name: str, options: ReadOptions) -> Scale:
    """A scale that the caller stated is one of opinions, and all its values are meant."""
    if options.known_scale() is not None:
        return scale
    tally = tally[(tally.index >= scale.low) & (tally.index <= scale.high)]
    if are_counts(tally, name):
        return replace(scale, counts=True)
    doubtful = options.unrated_values() is None and may_mean_unrated(tally.index.to_numpy())
    return replace(scale, doubtful=scale.low if doubtful else None)
