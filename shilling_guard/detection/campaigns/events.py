"""Unusual periods that are held against nobody: a rush of ratings, or a swing in what they say."""

from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.sources import ANYONE
from shilling_guard.detection.campaigns.rivals import log_tries
from shilling_guard.detection.campaigns.search import Found
from shilling_guard.detection.campaigns.suspects import apart
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.grades import PUSHES
from shilling_guard.detection.ratings import looked_up

_EXPLAINED = 0.3  # A period with this share of its ratings set aside is a campaign's doing.
_LONGEST_RUSH = 100  # days; anything longer is the item's heyday
_PART = 3.0  # the log Bayes factor from which a rush, or a swing, is said to be part of an event


class Events(NamedTuple):
    """One row a period, the most unusual first. Means run from 0 to 1."""

    item: Ints
    push: Bools
    start: Floats
    end: Floats
    ratings: Ints
    mean_during: Floats
    mean_outside: Floats  # NaN if the item has no other ratings
    expected: Floats  # ratings
    rush: Bools
    swing: Bools

    def where(self, kept: Bools | Ints) -> "Events":
        fields: list[Any] = [field[kept] for field in self]
        return Events(*fields)

    def hold(self, block: Observed) -> Bools:
        """Which cells lie within an event."""
        held = np.zeros(len(block.item), bool)
        held[np.concatenate([np.zeros(0, np.intp), *self._cells(block)])] = True
        return held

    def meet(self, block: Observed) -> Bools:
        """Which events hold any of the cells."""
        return np.array([len(cells) > 0 for cells in self._cells(block)], bool)

    def _cells(self, block: Observed) -> list[Ints]:
        near = np.flatnonzero(np.isin(block.item, self.item))
        item, time = block.item[near], np.full(len(near), np.nan) if block.time is None else block.time[near]
        periods = zip(self.item, self.start, self.end, strict=True)
        return [near[(item == its) & (time >= start) & (time <= end)] for its, start, end in periods]


def no_events() -> Events:
    whole, real = np.zeros(0, np.intp), np.zeros(0)
    return Events(whole, whole > 0, real, real, whole, real, real, real, whole > 0, whole > 0)


def find_events(found: Found, columns: Columns, distrust: Distrust, usual: float, day: float) -> Events:
    """`usual` is the table's mean rating."""
    windows, surprise = found.weighed[:2]
    brief = windows.end - windows.start <= _LONGEST_RUSH * day
    evidence = np.where(
        brief, np.maximum.reduce([surprise.influx, surprise.values, surprise.total]), surprise.values
    )
    unusual = (
        windows.dated & (windows.source == ANYONE) & (evidence > log_tries(windows, surprise, found.n_items))
    )
    rows = apart(windows, evidence, evidence, np.flatnonzero(unusual))[0]
    if len(rows) == 0:
        return no_events()
    ratings = columns.on_items(np.unique(windows.item[rows]))
    aside = distrust.flagged[ratings.user] | looked_up(
        distrust.planted.key, distrust.planted.campaign > 0, ratings.keys(columns.n_items)
    )

    events: list[tuple[Any, ...]] = []
    met: dict[int, list[int]] = {}
    for row in rows[np.argsort(-evidence[rows], kind="stable")]:
        item, start, end, rush = (
            windows.item[row],
            windows.start[row],
            windows.end[row],
            brief[row] and surprise.influx[row] > _PART,
        )
        # A fall in one period is a rise in the others, which is no second event.
        same = [
            (start <= windows.end[other] and windows.start[other] <= end)
            or (not rush and PUSHES[windows.band[other]] != PUSHES[windows.band[row]])
            for other in met.get(item, [])
        ]
        met.setdefault(item, []).append(row)
        cells = slice(*np.searchsorted(ratings.item, [item, item + 1]))
        value, during = (
            ratings.value[cells].astype(np.float64),
            (ratings.time[cells] >= start) & (ratings.time[cells] <= end),
        )
        if any(same) or aside[cells][during].mean() >= _EXPLAINED:
            continue
        others = value[~during & ~aside[cells]]
        inside, outside = value[during].mean(), others.mean() if len(others) else np.nan
        swing = len(others) > 0 and (surprise.values[row] > _PART or not rush)
        push = inside >= (outside if len(others) else usual)
        events.append(
            (
                item,
                push,
                start,
                end,
                during.sum(),
                inside,
                outside,
                windows.expected[row],
                rush or not swing,
                swing,
            )
        )
    return Events(*map(np.array, zip(*events, strict=True))) if events else no_events()
