"""Unusual periods that are held against nobody: a rush of ratings, or a swing in what they say."""

from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.candidates.windows import cells_during, overlapping
from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.grades import PUSHES
from shilling_guard.detection.ratings import greatest_of
from shilling_guard.detection.table import Table
from shilling_guard.detection.windows.sources import ANYONE

_EXPLAINED = 0.3  # A period with this share of its ratings set aside is a campaign's doing.
_PERIODS = 150  # that chance has a try at, for each item
_LONGEST_RUSH = 100  # days; anything longer is the item's heyday
_COMMON, _OVER_COMMON = 0.8, 3  # An event has so many times the evidence that this share of items stay under.


class Events(NamedTuple):
    """One row a period, the most unusual first. Means run from 0 to 1."""

    item: Ints
    start: Floats
    end: Floats
    ratings: Ints
    mean_during: Floats
    mean_outside: Floats  # NaN if the item has no other ratings
    total: Ints  # the item's ratings
    first: Floats  # the times of its first and last
    last: Floats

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
    return Events(whole, real, real, whole, real, real, whole, real, real)


def find_events(table: Table, distrust: Distrust) -> Events:
    rows, strength, is_rush = _unusual(table)
    if len(rows) == 0:
        return no_events()
    windows = table.windows.where(rows).wide()
    ratings = table.columns.on_items(np.unique(windows.item))
    aside = distrust.flagged[ratings.user] | np.isin(ratings.keys(len(table.counts)), distrust.planted.key)
    during, events = cells_during(ratings, windows.item, windows.start, windows.end), []
    met: dict[int, list[int]] = {}
    push = PUSHES[windows.band]
    for row in np.argsort(-strength, kind="stable"):
        item, start, end = windows.item[row], windows.start[row], windows.end[row]
        # A fall in one period is a rise in the others, which is no second event.
        same = any(
            (start <= windows.end[other] and windows.start[other] <= end)
            or (not is_rush[row] and push[other] != push[row])
            for other in met.setdefault(item, [])
        )
        met[item].append(row)
        cells, life = (
            slice(during[0][row], during[1][row]),
            slice(*np.searchsorted(ratings.item, [item, item + 1])),
        )
        if not same and aside[cells].mean() < _EXPLAINED:
            inside, value, time = (
                ratings.value[cells].astype(float),
                ratings.value[life].astype(float),
                ratings.time[life],
            )
            outside = (value.sum() - inside.sum()) / (len(value) - len(inside) or np.nan)
            events.append(
                (item, start, end, len(inside), inside.mean(), outside, len(value), time[0], np.nanmax(time))
            )
    return Events(*map(np.array, zip(*events, strict=True))) if events else no_events()


def _unusual(table: Table) -> tuple[Ints, Floats, Bools]:
    """Windows that are beyond chance, and beyond what many of this site's items go through."""
    windows, surprise = table.windows, table.surprise
    dated = windows.dated & (windows.source == ANYONE)
    brief = dated & (windows.end - windows.start <= _LONGEST_RUSH * table.clock.day)
    rushes, strengths = np.maximum(surprise.influx, surprise.total * (surprise.influx > surprise.values)), []
    for evidence in (
        rushes * (brief & windows.debut),
        rushes * (brief & ~windows.debut),
        surprise.values * dated,
    ):
        by_item = np.sort(greatest_of(windows.item, evidence, len(table.counts)))[-table.n_scanned :]
        bar = max(np.log(table.n_scanned * _PERIODS), _OVER_COMMON * np.quantile(by_item, _COMMON))
        strengths.append(evidence / bar)
    strength = np.max(strengths, axis=0)
    rows, sets = overlapping(windows, strength, np.flatnonzero(strength > 1))
    rows = rows[np.diff(sets, prepend=-1) > 0]
    return rows, strength[rows], np.maximum(*strengths[:2])[rows] > 1
