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

    @property
    def now(self) -> float:
        return len(self.ticks) + 1.0

    def opens(self, time: Floats) -> Floats:
        """The reading half a day before. Word gets round within a day, so nothing is briefer."""
        return np.searchsorted(self.ticks, time - self.day / 2, "right").astype(np.float64)

    def closes(self, time: Floats) -> Floats:
        """The reading half a day after."""
        order, readings = np.argsort(time), np.empty(len(time))  # Rising times are found faster.
        readings[order] = np.searchsorted(self.ticks, time[order] + self.day / 2) + 1
        return readings


def learn_clock(time: Floats | None) -> Clock:
    known = np.zeros(0) if time is None else np.sort(time[~np.isnan(time)])
    if len(known) == 0 or known[0] == known[-1]:
        return Clock(known[:0], _DAY)
    return Clock(known[:: 1 + len(known) // _MOST_TICKS], min(_DAY, (known[-1] - known[0]) / _LEAST_DAYS))
