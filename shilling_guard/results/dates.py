"""Times as people read them."""

from typing import Any

import numpy as np

from shilling_guard.core.arrays import Floats

DAY = 86_400
# Earlier "times" are counters, not dates of the 1970s; later ones are past the year 9999.
_CALENDAR = (1e8, 2.5e11)


def on_calendar(times: Floats) -> bool:
    """Whether these known times are dates."""
    return bool(len(times)) and times.max() > _CALENDAR[0] and np.abs(times).max() < _CALENDAR[1]


def moments(times: Floats) -> Any:
    return np.floor(times).astype(np.int64).astype("datetime64[s]")


def day_texts(times: Floats) -> list[str]:
    """Dates in UTC, and an empty text for an unknown time."""
    known, texts = np.isfinite(times), np.full(len(times), "", dtype=object)
    if on_calendar(times[known]):
        days, day_of = np.unique(moments(times[known]).astype("datetime64[D]"), return_inverse=True)
        texts[known] = days.astype(str).astype(object)[day_of]
    else:
        texts[known] = [f"{time:.12g}" for time in times[known]]
    return texts.tolist()


def period_text(start: float, end: float) -> str:
    """Empty where the times are no dates."""
    first, last = day_texts(np.array([start, end]))
    return (f"on {first}" if first == last else f"from {first} to {last}") * bool(first)
