"""When planted ratings are given."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks.plan import Plan
from shilling_guard.evaluation.attacks.site import DAY
from shilling_guard.evaluation.attacks.victim import Cells, places_within

TIMINGS = ("blend", "burst", "slow")
_LIKE_SIZED = 10  # An account borrows its rhythm from one of this many nearest in size, on either side.


def plant_times(plan: Plan, cells: Cells, *, timing: str, follows_donor: bool) -> Floats:
    """Seconds for each cell, inside the table's own period and on its own grid of days or seconds."""
    time, rng = plan.victim.time, plan.rng
    assert time is not None
    first, last = float(np.nanmin(time)), float(np.nanmax(time))
    on_target = np.isin(plan.victim.item, plan.targets)
    debuts = np.full(plan.victim.n_items, np.nan)
    np.fmin.at(debuts, plan.victim.item[on_target], time[on_target])
    opening = np.fmax.reduce(debuts, initial=first)  # By now every target exists.
    times: Floats
    if timing == "burst":
        length = min(DAY, (last - first) / 100)
        start = rng.uniform(min(opening, last - length), last - length)
        times = start + length * rng.random(len(cells.item))
    elif timing == "slow":
        times = rng.uniform(min(opening, (first + last) / 2), last, len(cells.item))
    else:
        sizes = np.bincount(cells.account, minlength=plan.n_accounts)
        models = plan.donors if follows_donor else _like_sized(plan, sizes, opening)
        times = _borrowed(plan, cells, models, sizes, first, last)
    return on_the_tables_grid(time, times)


def on_the_tables_grid(real: Floats, times: Floats) -> Floats:
    """`times` inside the period of the `real` ones, and in whole days or seconds as those are."""
    known = real[~np.isnan(real)]
    first, last = known.min(), known.max()
    tick = next((tick for tick in (DAY, 3600.0, 60.0, 1.0) if not ((known - first) % tick).any()), 0.001)
    return np.clip(first + np.round((times - first) / tick) * tick, first, last)


def _like_sized(plan: Plan, sizes: Ints, opening: float) -> Ints:
    """Genuine accounts of about these sizes, by preference ones still active once the targets existed."""
    victim = plan.victim
    assert victim.time is not None
    pool = np.flatnonzero(np.fmax.reduceat(victim.time, victim.starts[:-1]) >= opening)
    if len(pool) < 2 * plan.n_accounts:  # So few would bunch the campaign in time.
        pool = np.arange(victim.n_users)
    pool = pool[np.lexsort((plan.rng.random(len(pool)), victim.sizes[pool]))]
    low = np.searchsorted(victim.sizes[pool], sizes, side="left") - _LIKE_SIZED
    high = np.searchsorted(victim.sizes[pool], sizes, side="right") + _LIKE_SIZED
    return pool[plan.rng.integers(np.maximum(low, 0), np.minimum(high, len(pool)))]


def _borrowed(plan: Plan, cells: Cells, models: Ints, sizes: Ints, first: float, last: float) -> Floats:
    """The models' own moments, moved by up to three days; the newest items take the latest of them."""
    victim, rng = plan.victim, plan.rng
    assert victim.time is not None
    lent, owner = victim.cells_of(models)
    moments = victim.time[lent][np.lexsort((victim.time[lent], owner))]
    lengths = victim.sizes[models]
    account, place = places_within(sizes)
    position = (place + rng.random(plan.n_accounts)[account]) / sizes[account] * lengths[account]
    times = moments[(np.cumsum(lengths) - lengths)[account] + position.astype(np.int64)]

    reach = min(3 * DAY, (last - first) / 50)
    starts = np.cumsum(lengths) - lengths
    earliest = np.fmax(first - np.fmin.reduceat(moments, starts), -reach)
    latest = np.fmin(last - np.fmax.reduceat(moments, starts), reach)
    times = times + rng.uniform(earliest, latest)[account]

    # An item that already existed when the account began can come at any point in its history.
    debut = np.full(victim.n_items, np.nan)
    np.fmin.at(debut, victim.item, victim.time)
    wait = np.fmax(debut[cells.item] - moments[starts][cells.account], 0)
    placed = np.empty(len(times))
    placed[np.lexsort((rng.random(len(times)), wait, cells.account))] = times
    return placed
