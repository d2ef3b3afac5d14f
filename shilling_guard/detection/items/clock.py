"""The site's own time, which runs as fast as its ratings come. A sale or a holiday is then no burst."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Floats

_DAY = 86_400.0
_LEAST_DAYS = 100  # A shorter log, or one timed by a counter, is divided into this many.
_MOST_TICKS = 100_000


@dataclass(frozen=True, eq=False)
class Clock:
    ticks: Floats  # evenly spaced among the table's times; none without times
    day: float

    def around(self, time: Floats) -> tuple[Floats, Floats]:
        """The readings half a day before and after. Word gets round within a day, so nothing is briefer."""
        order, (opens, closes) = np.argsort(time), np.empty((2, len(time)))  # Rising times are found faster.
        opens[order] = np.searchsorted(self.ticks, time[order] - self.day / 2, "right")
        closes[order] = np.searchsorted(self.ticks, time[order] + self.day / 2) + 1
        return opens, closes


def learn_clock(time: Floats | None) -> Clock:
    known = np.zeros(0) if time is None else np.sort(time[~np.isnan(time)])
    if len(known) == 0 or known[0] == known[-1]:
        return Clock(known[:0], _DAY)
    return Clock(known[:: 1 + len(known) // _MOST_TICKS], min(_DAY, (known[-1] - known[0]) / _LEAST_DAYS))
