"""The periods in which an item's extreme ratings came thickly, and how many ratings were due in them.

Ratings are in order of item and time. An item's dated ones are the cells from `born` up to `gone`, and a
period is those from `start` up to `stop`. `opens`, `closes` and `now` are readings of the site's clock.
"""

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.detection.accounts.sources import ANYONE

LEAST_RATINGS = 4  # in a window
_RISES = (2.5, 10.0, 60.0, 500.0)  # over the item's own rate; each is sought by a cumulative sum of its own
_SWING = 0.85  # the share within the band that is sought where only the values change
_LEAST_GAIN = 3.0  # in log likelihood; a lesser window is never worth weighing
_LULL = 12.0  # A window ends where it has lost this much, so that two bursts are not taken for one.
_NEIGHBOURS = 6  # ratings on either side, at least, that show an item's rate at the time


@kernel
def best_runs(gain: float, cost: Floats, together: Bools) -> list[tuple[int, int]]:
    """The first and last event of each best run, where event k gains, and costs `cost[k]` to reach.

    A run is not cut between events that came `together`.
    """
    runs, first = [(0, 0)][:0], 0
    while first < len(cost):
        worth, best, last = gain, gain, first
        for k in range(first + 1, len(cost)):
            worth -= cost[k]
            if worth <= max(0.0, best - _LULL) and not together[k]:
                break
            worth += gain
            if worth > best:
                best, last = worth, k
        if best > _LEAST_GAIN and last - first + 1 >= LEAST_RATINGS:
            runs.append((first, last))
        first = last + 1
    return runs


@kernel
def find_periods(
    born: Ints,
    gone: Ints,
    grade: Ints,
    marks: Ints,
    time: Floats,
    opens: Floats,
    closes: Floats,
    now: float,
    all_bands: Bools,
    bands: Ints,
    sources: Ints,
) -> Ints:
    """One row a period: its item's place in `born`, the band, the source, the start and the stop."""
    found, chosen = [0][:0], np.empty(len(grade), np.int64)
    for row in range(len(born)):
        for source in sources:
            for band in bands:
                count = 0
                for cell in range(born[row], gone[row]):
                    chosen[count] = cell
                    count += marks[cell] >> source & all_bands[band, grade[cell]]
                if count < LEAST_RATINGS:
                    continue
                share = count / (gone[row] - born[row]) if source == ANYONE else 1.0
                for first, last in _runs(
                    chosen[:count], time, closes, count / (now - opens[born[row]]), share
                ):
                    start, stop = chosen[first], chosen[last] + 1
                    while start > born[row] and time[start - 1] == time[start]:
                        start -= 1
                    while stop < gone[row] and time[stop] == time[stop - 1]:
                        stop += 1
                    found += [row, int(band), int(source), start, stop]
    return np.array(found, np.int64).reshape(len(found) // 5, 5)


@kernel
def _runs(cells: Ints, time: Floats, closes: Floats, rate: float, share: float) -> list[tuple[int, int]]:
    """The distinct runs in which these cells came above their usual rate, or above their share of
    the item's.
    """
    waits, between, together = np.zeros(len(cells)), np.zeros(len(cells)), np.zeros(len(cells), np.bool_)
    for k in range(1, len(cells)):
        waits[k] = rate * (closes[cells[k]] - closes[cells[k - 1]])
        between[k] = cells[k] - cells[k - 1] - 1
        together[k] = time[cells[k]] == time[cells[k - 1]]
    runs = [(0, 0)][:0]
    for rise in _RISES:
        runs += best_runs(np.log(rise), (rise - 1) * waits, together)
    if share < _SWING:
        runs += best_runs(np.log(_SWING / share), np.log((1 - share) / (1 - _SWING)) * between, together)
    return [run for number, run in enumerate(runs) if run not in runs[:number]]


@kernel
def tally(grade: Ints, marks: Ints, band: Bools, source: Ints, start: Ints, stop: Ints) -> Floats:
    """Each period's ratings, those within its band, its source's, and its source's within the band."""
    counts = np.zeros((len(start), 4))
    for row in range(len(start)):
        counts[row, 0] = stop[row] - start[row]
        for cell in range(start[row], stop[row]):
            inside, theirs = band[row, grade[cell]], marks[cell] >> source[row] & 1
            counts[row, 1] += inside
            counts[row, 2] += theirs
            counts[row, 3] += inside * theirs
    return counts


def expected_counts(
    opens: Floats, closes: Floats, now: float, born: Ints, gone: Ints, start: Ints, stop: Ints
) -> Floats:
    """By the item's rate around the period, or over its life if that is higher: a trend is no burst."""
    count, length = stop - start, closes[stop - 1] - opens[start]
    usual_wait = (now - opens[born] - length + 1) / (gone - born - count + 1)
    near = np.maximum(_NEIGHBOURS, count // 2)
    before, after = np.minimum(near, start - born), np.minimum(near, gone - stop)
    until = np.where(after == near, closes[stop + after - 1], now)
    earlier = before / (opens[start] - opens[start - before] + usual_wait)
    later = after / (until - closes[stop - 1] + usual_wait)
    around = np.where(
        np.minimum(before, after) >= _NEIGHBOURS, np.sqrt(earlier * later), np.maximum(earlier, later)
    )
    # A period that begins and ends on a rating is shorter than the one that gave rise to them.
    return np.minimum(np.maximum(1 / usual_wait, around) * length * (count + 1) / (count - 1), count)
