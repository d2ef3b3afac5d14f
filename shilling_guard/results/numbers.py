"""Ratings, means and probabilities as people read them."""

import numpy as np

from shilling_guard.core.arrays import Floats
from shilling_guard.tables.scale import Scale


def value_texts(values: Floats, scale: Scale) -> list[str]:
    """Ratings from 0 to 1 on the caller's scale, to the digits that survive the detector's own rounding."""
    digits = 5 - int(np.ceil(np.log10(scale.high - scale.low or 1)))
    return [f"{value:.10g}" for value in (np.round(scale.from_unit(values), max(digits, 0)) + 0.0).tolist()]


def mean_text(value: float, scale: Scale) -> str:
    """To about a hundredth of a star, whatever the scale's size."""
    if not np.isfinite(value):
        return ""
    digits = 2 - int(np.floor(np.log10(2 * (scale.high - scale.low) or 1)))
    return f"{round(value, max(digits, 0)) + 0.0:.{max(digits, 0)}f}"


def chance_text(chance: float, digits: int = 2) -> str:
    """Rounded down and never 1, which would read as certainty."""
    return f"{min(int(chance * 10**digits), 10**digits - 1) / 10**digits:.{digits}f}"


def score_texts(scores: Floats) -> list[str]:
    """The same to three digits, for many at once."""
    texts = np.array([f"{thousandths / 1000:.3f}" for thousandths in range(1000)], dtype=object)
    return texts[np.clip(scores * 1000, 0, 999).astype(np.intp)].tolist()
