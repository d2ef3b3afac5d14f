"""When planted ratings are given. An account's time is settled first, and it rates what existed by then."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks.plan import Plan
from shilling_guard.evaluation.attacks.site import DAY
from shilling_guard.evaluation.attacks.victim import Cells, Victim, places_within

TIMINGS = ("blend", "burst", "slow")
_LIKE_SIZED = 10  # An account borrows its rhythm from one of this many nearest in size, on either side.
_MOST_DELAY, _DRIFT = 3, 0.2  # of a visit: in days, and as a share of the time between two visits
_JITTER = 0.25  # of a gap within a visit, on a log scale


class Schedule(NamedTuple):
    timing: str
    arrivals: Floats  # Each account picks its fillers from the items that had been rated by then.
    models: Ints  # the genuine accounts that lend their rhythm
    own: bool = False  # whether they are the attacking accounts themselves


def plan_times(plan: Plan, timing: str, *, follows_donor: bool, own: bool) -> Schedule:
    victim, (first, last) = plan.victim, plan.victim.period
    opening = float(victim.debut[plan.targets].max(initial=first))
    if timing == "blend":
        models = plan.donors if follows_donor else _like_sized(plan, opening)
        return Schedule(timing, victim.lives[0][models], models, own)
    latest = last - _burst_length(victim)
    start = plan.rng.uniform(min(opening, latest), latest) if timing == "burst" else last
    return Schedule(timing, np.full(plan.n_accounts, start), plan.donors)


def plant_times(plan: Plan, cells: Cells, schedule: Schedule) -> Floats:
    """Seconds for each cell, inside the table's own period and on its own grid of days or seconds."""
    victim, rng, (first, last) = plan.victim, plan.rng, plan.victim.period
    assert victim.time is not None
    debut = victim.debut[cells.item]
    if schedule.timing == "burst":
        times = schedule.arrivals[cells.account] + _burst_length(victim) * rng.random(len(debut))
    elif schedule.timing == "slow":
        opening = min(victim.debut[plan.targets].max(initial=first), (first + last) / 2)
        times = rng.uniform(np.maximum(debut, opening), last)
    else:
        sizes = np.bincount(cells.account, minlength=plan.n_accounts)
        # The newest items take the latest moments. One that is older than the account can come at any.
        wait = np.fmax(debut - schedule.arrivals[cells.account], 0)
        times = np.empty(len(debut))
        times[np.lexsort((rng.random(len(debut)), wait, cells.account))] = _borrowed(
            victim, schedule, sizes, rng
        )
    # An item that is still too new is rated at the account's last visit, or on one more.
    ends, needed = np.full((2, plan.n_accounts), first)
    np.fmax.at(ends, cells.account, times)
    np.fmax.at(needed, cells.account, debut)
    again = np.where(ends >= needed, ends, rng.uniform(needed, last))
    return on_the_tables_grid(victim.time, np.where(times < debut, again[cells.account], times))


def on_the_tables_grid(real: Floats, times: Floats) -> Floats:
    """`times` inside the period of the `real` ones, and in whole days or seconds as those are."""
    known = real[~np.isnan(real)]
    first, last = known.min(), known.max()
    tick = next((tick for tick in (DAY, 3600.0, 60.0, 1.0) if not ((known - first) % tick).any()), 0.001)
    return np.clip(first + np.round((times - first) / tick) * tick, first, last)


def _burst_length(victim: Victim) -> float:
    return min(DAY, np.ptp(victim.period) / 100)


def _like_sized(plan: Plan, opening: float) -> Ints:
    """Genuine accounts of about the planned sizes, by preference ones that saw the targets appear."""
    victim, sizes = plan.victim, plan.filler_sizes + plan.aims.sum(axis=1)
    pool = np.flatnonzero(victim.lives[1] >= opening)
    if len(pool) < 2 * plan.n_accounts:  # So few would bunch the campaign in time.
        pool = np.arange(victim.n_users)
    pool = pool[np.lexsort((plan.rng.random(len(pool)), victim.sizes[pool]))]
    low = np.searchsorted(victim.sizes[pool], sizes, side="left") - _LIKE_SIZED
    high = np.searchsorted(victim.sizes[pool], sizes, side="right") + _LIKE_SIZED
    return pool[plan.rng.integers(np.maximum(low, 0), np.minimum(high, len(pool)))]


def _borrowed(victim: Victim, schedule: Schedule, sizes: Ints, rng: Generator) -> Floats:
    """Rising moments for each account: its model's visits, each a little later, with gaps drawn anew."""
    assert victim.time is not None
    models, day = schedule.models, min(DAY, np.ptp(victim.period) / 50) or 1.0
    lent, owner = victim.cells_of(models)
    moments, lengths = victim.time[lent][np.lexsort((victim.time[lent], owner))], victim.sizes[models]
    account, place = places_within(sizes)
    position = (place + rng.random(len(sizes))[account]) / sizes[account] * lengths[account]
    times = moments[(np.cumsum(lengths) - lengths)[account] + position.astype(np.int64)]

    opens = (place == 0) | ~(np.diff(times, prepend=0) < day / 24)
    visit, starts, visitor = np.cumsum(opens) - 1, times[opens], account[opens]
    # A visit moves by whole days, and so keeps its time of day to within an hour or so.
    since = np.nan_to_num(np.diff(starts, prepend=0)) * (place[opens] > 0)
    room = np.nan_to_num(victim.period[1] - starts) // day
    delay = rng.uniform(0, _MOST_DELAY + 1, len(sizes))[visitor] + _DRIFT * since / day * rng.random(
        len(since)
    )
    if schedule.own:  # A hijacked account rates during its own visits.
        starts = starts + rng.uniform(0, day / 1000, len(starts))
    else:
        starts = starts + day * (delay // 1 % (room + 1) + rng.uniform(-1, 1, len(starts)) / 24)

    short = (np.diff(owner) == 0) & (np.diff(moments) < day / 24)
    counts = np.bincount(owner[1:][short], minlength=len(sizes))
    drawn = (np.cumsum(counts) - counts)[account] + rng.integers(np.maximum(counts, 1)[account])
    gaps = np.r_[np.diff(moments)[short], 0][drawn] * rng.lognormal(0, _JITTER, len(drawn))
    elapsed = np.cumsum(gaps * (~opens & (counts[account] > 0)))
    times = starts[visit] + elapsed - elapsed[opens][visit]
    return times[np.lexsort((times, account))]
