"""The periods in which an item's extreme ratings came thickly, and how many ratings were due in them.

Ratings are in order of item and time. An item's dated ones are the cells from `born` up to `gone`, and a
period is those from `start` up to `stop`. `closes` are readings of the site's clock.
"""

from math import log

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.detection.windows.clock import Clock
from shilling_guard.detection.windows.sources import ANYONE

LEAST_RATINGS = 4  # in a window
_RISES = (2.5, 10.0, 60.0, 500.0)  # over the item's own rate; each is sought by a cumulative sum of its own
_SWING = 0.85  # the share within the band that is sought where only the values change
_LEAST_GAIN = 3.0  # in log likelihood; a lesser window is never worth weighing
_LULL = 12.0  # A window ends where it has lost this much, so that two bursts are not taken for one.
_NEIGHBOURS = 6  # ratings on either side, at least, that show an item's rate at the time


def find_periods(
    cells: tuple[Ints, Ints, Floats, Floats], born: Ints, gone: Ints, band: Ints, source: Ints, life: Floats
) -> tuple[Ints, Ints, Ints]:
    """The distinct periods of some hypotheses: whose each is, its start and its stop.

    `cells` are each rating's bands as bits, marks, time and `closes`. `life` is on the site's clock.
    """
    chosen = np.empty(np.max(gone - born, initial=0), np.int64)
    found = np.empty((len(cells[0]) // 4 + 1, 3), np.int64)
    while (count := _periods(*cells, born, gone, band, source, life, chosen, found)) > len(found):
        found = np.empty((count, 3), np.int64)
    found = found[:count][np.lexsort(found[:count].T[::-1])]
    row, start, stop = np.ascontiguousarray(found[np.diff(found, axis=0, prepend=-1).any(axis=1)].T)
    return row, start, stop


@kernel
def _periods(
    bands: Ints,
    marks: Ints,
    time: Floats,
    closes: Floats,
    born: Ints,
    gone: Ints,
    band: Ints,
    source: Ints,
    life: Floats,
    chosen: Ints,
    found: Ints,
) -> int:
    """The best runs in which the source's ratings in the band came above their usual rate, or their share.

    Each rating gains, and costs its wait or the other ratings before it. Gives how many were found, though
    `found` may not hold them all.
    """
    n_found = 0
    for row in range(len(born)):
        count = 0
        for cell in range(born[row], gone[row]):
            chosen[count] = cell
            count += marks[cell] >> source[row] & bands[cell] >> band[row] & 1
        share = count / (gone[row] - born[row])
        for way in range(len(_RISES) + (source[row] == ANYONE and share < _SWING)):
            gain, per_wait, per_other = log(_SWING / share), 0.0, log((1 - share) / (1 - _SWING))
            if way < len(_RISES):
                gain, per_wait, per_other = log(_RISES[way]), (_RISES[way] - 1) * count / life[row], 0.0
            first = 0
            while first < count:
                worth, best, last = gain, gain, first
                for k in range(first + 1, count):
                    here, before = chosen[k], chosen[k - 1]
                    worth -= per_wait * (closes[here] - closes[before]) + per_other * (here - before - 1)
                    # A run is not cut between ratings that came together.
                    if (worth <= 0 or worth <= best - _LULL) and time[here] != time[before]:
                        break
                    worth += gain
                    if worth > best:
                        best, last = worth, k
                if best > _LEAST_GAIN and last - first + 1 >= LEAST_RATINGS:
                    start, stop = chosen[first], chosen[last] + 1
                    while start > born[row] and time[start - 1] == time[start]:
                        start -= 1
                    while stop < gone[row] and time[stop] == time[stop - 1]:
                        stop += 1
                    if n_found < len(found):
                        found[n_found, 0], found[n_found, 1], found[n_found, 2] = row, start, stop
                    n_found += 1
                first = last + 1
    return n_found


def tally(bands: Ints, marks: Ints, band: Ints, source: Ints, start: Ints, stop: Ints) -> Floats:
    """Each period's ratings, those within its band, its source's, and its source's within the band."""
    counts = np.empty((4, len(start)))
    _tally(bands, marks, band, source, start, stop, counts)
    return counts


@kernel
def _tally(
    bands: Ints, marks: Ints, band: Ints, source: Ints, start: Ints, stop: Ints, counts: Floats
) -> None:
    for row in range(len(start)):
        inside, theirs, both = 0, 0, 0
        for cell in range(start[row], stop[row]):
            in_band, marked = bands[cell] >> band[row] & 1, marks[cell] >> source[row] & 1
            inside, theirs, both = inside + in_band, theirs + marked, both + in_band * marked
        counts[0, row], counts[1, row] = stop[row] - start[row], inside
        counts[2, row], counts[3, row] = theirs, both


def expected_counts(clock: Clock, time: Floats, born: Ints, gone: Ints, start: Ints, stop: Ints) -> Floats:
    """By the item's rate around the period, or over its life if that is higher: a trend is no burst."""
    opens, closes = clock.opens(time[start]), clock.closes(time[stop - 1])
    count, length = stop - start, closes - opens
    usual_wait = (clock.now - clock.opens(time[born]) - length + 1) / (gone - born - count + 1)
    near = np.maximum(_NEIGHBOURS, count // 2)
    before, after = np.minimum(near, start - born), np.minimum(near, gone - stop)
    until = np.where(after == near, clock.closes(time[stop + after - 1]), clock.now)
    earlier = before / (opens - clock.opens(time[start - before]) + usual_wait)
    later = after / (until - closes + usual_wait)
    around = np.where(
        np.minimum(before, after) >= _NEIGHBOURS, np.sqrt(earlier * later), np.maximum(earlier, later)
    )
    # A period that begins and ends on a rating is shorter than the one that gave rise to them.
    return np.minimum(np.maximum(1 / usual_wait, around) * length * (count + 1) / (count - 1), count)
