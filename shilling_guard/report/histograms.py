"""The page's three charts: a target's ratings by value and by time, and the accounts by score."""

from typing import Any

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.verdict import Verdict
from shilling_guard.report.charts import Chart, Mark, logarithmic, stacked
from shilling_guard.results.dates import moments, on_calendar
from shilling_guard.results.numbers import score_texts
from shilling_guard.tables.scale import Scale

_MOST_LEVELS = 21
_BANDS = 10
_MOST_PERIODS = 60
_SCORE_BINS = 40
_PERIODS = (
    ("m", 1, "minute"),
    ("m", 10, "10 minutes"),
    ("h", 1, "hour"),
    ("h", 6, "6 hours"),
    ("D", 1, "day"),
    ("D", 7, "week"),
    ("M", 1, "month"),
    ("M", 3, "quarter"),
    ("M", 6, "half year"),
    ("Y", 1, "year"),
    ("Y", 10, "decade"),
    ("Y", 500, "500 years"),
)


def by_value(ratings: Floats, theirs: Bools, scale: Scale) -> Chart:
    """One bar a step of the scale, or ten bands where it has too many."""
    unit, span = np.clip(scale.to_unit(ratings), 0, 1), scale.high - scale.low
    steps = round(span / scale.step) if scale.step else None
    if span == 0 or (steps is not None and steps < _MOST_LEVELS):
        steps = steps or 0
        slot = np.rint(unit * steps).astype(np.intp)
        names = [f"{level:.4g}" for level in scale.snap(np.linspace(scale.low, scale.high, steps + 1))]
        ticks = _centred(names, range(0, len(names), 1 if len(names) <= 11 else 4))
    else:
        slot = np.minimum((unit * _BANDS).astype(np.intp), _BANDS - 1)
        edges = [f"{edge:.4g}" for edge in np.linspace(scale.low, scale.high, _BANDS + 1)]
        names = [f"{edges[band]} to {edges[band + 1]}" for band in range(_BANDS)]
        ticks = [Mark(100 * edge / _BANDS, edges[edge]) for edge in (0, _BANDS // 2, _BANDS)]
    return Chart("Ratings by value", *stacked(_split(slot, theirs, len(names)), names), ticks)


def by_time(times: Floats, theirs: Bools, noun: str) -> Chart | None:
    known = np.isfinite(times)
    times, theirs = times[known], theirs[known]
    if not theirs.any() or times.min() == times.max():
        return None
    slot, names, period = _calendar_slots(times) if on_calendar(times) else _even_slots(times)
    shown = np.unique(np.linspace(0, len(names) - 1, 2 if len(names[0]) > 10 else 3).round().astype(int))
    ticks = _centred(names, shown)
    if len(ticks) > 1:
        ticks[0], ticks[-1] = Mark(0, ticks[0].text), Mark(100, ticks[-1].text)
    description = f"{noun.capitalize()}s {period}"
    return Chart(description, *stacked(_split(slot, theirs, len(names)), names), ticks)


def by_score(verdict: Verdict) -> tuple[Chart, Mark]:
    """The chart, and the cut-off, which is drawn just before the first flagged bar."""
    slot = np.clip(verdict.score * _SCORE_BINS, 0, _SCORE_BINS - 1).astype(np.intp)
    names = [f"{start / _SCORE_BINS:g} to {(start + 1) / _SCORE_BINS:g}" for start in range(_SCORE_BINS)]
    ticks = [Mark(at, f"{at / 100:g}") for at in range(0, 101, 25)]
    bars, grid = logarithmic(_split(slot, verdict.flagged, _SCORE_BINS), names)
    at = min((bar.x - 0.2 for bar in bars if bar.series == "theirs"), default=100 * verdict.cutoff)
    cutoff = Mark(round(at, 2), score_texts(np.array([verdict.cutoff]))[0])
    return Chart("Accounts by score, on a log scale", bars, grid, ticks), cutoff


def _split(slot: Ints, theirs: Bools, size: int) -> dict[str, Ints]:
    return {
        "rest": np.bincount(slot[~theirs], minlength=size),
        "theirs": np.bincount(slot[theirs], minlength=size),
    }


def _centred(names: list[str], slots: Any) -> list[Mark]:
    return [Mark(round(100 * (slot + 0.5) / len(names), 2), names[slot]) for slot in slots]


def _calendar_slots(times: Floats) -> tuple[Ints, list[str], str]:
    ends = moments(np.array([times.min(), times.max()]))
    for unit, length, period in _PERIODS:  # noqa: B007
        first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64) // length
        if last - first < _MOST_PERIODS:
            break
    slot = moments(times).astype(f"datetime64[{unit}]").astype(np.int64) // length - first
    starts = (np.arange(first, last + 1) * length).astype(f"datetime64[{unit}]")
    names = starts.astype("datetime64[m]" if unit == "h" else starts.dtype).astype(str)
    return slot, [name.replace("T", " ") for name in names], f"each {period} (UTC)"


def _even_slots(times: Floats) -> tuple[Ints, list[str], str]:
    edges = np.linspace(times.min(), times.max(), _MOST_PERIODS // 2 + 1)
    return np.searchsorted(edges[1:-1], times, "right"), [f"{edge:.6g}" for edge in edges[:-1]], "over time"
