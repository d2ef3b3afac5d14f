"""Ties: an item's ratings that share values of the site's own columns, far more often than is usual.

The most surprising values are a seed. A mixture of tied and organic ratings then finds what else the seed's
ratings have in common, and so takes in those that lack its values.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import starts_of
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import N_GRADES, grade_of
from shilling_guard.detection.ratings import Ratings, joined
from shilling_guard.detection.signals.facets import facets_of, keys_of
from shilling_guard.detection.signals.mixture import GAP, RARE, log_ratios
from shilling_guard.detection.signals.norms import LEAST_ALIKE, Norms, runs_of

_NOTABLE = 3.0  # A seed needs this much more surprise than chance gives once an item.
_STEPS = 6
_OWN_WORTH = 10.0  # ratings, that an even spread over periods or grades is worth
_TELLING = np.log(2)  # A value is the tie's if it is this much commoner there, as a log ratio.
_LEAST_GAIN = 0.15  # A column that tells less is noise.
_UNLIKELY = 0.02
MOST_NAMED = 3  # signals, for one finding


class Ties(NamedTuple):
    # One row a tie, in item order. An item has one at most.
    item: Ints
    seed: Floats  # its surprise
    others: Floats  # the item's other ratings
    gap: Floats  # from their mean to the tie's
    by_time: Floats  # its members' mean log ratio for their periods
    by_grade: Floats
    by_facet: Floats  # a row each
    # Ties x signals, each by the facet that tells most.
    facet: Ints
    by_value: Floats  # the members' mean log ratio
    surprise: Floats  # the sum over its values
    holders: Floats  # the share of the members that have one of its values
    other_holders: Floats  # the same for the item's other ratings
    usual: Floats  # the mean log share of those values on the site
    concentration: Floats
    # One row a member.
    chance: Floats
    members: Ratings

    @property
    def owner(self) -> Ints:
        return np.searchsorted(self.item, self.members.item)

    @property
    def chief_facets(self) -> Ints:
        """Ties x `MOST_NAMED`: those that best show each tie, or -1."""
        room = (0, 0), (0, MOST_NAMED)
        strength = np.pad(self.by_value * self.holders, room)
        best = np.argsort(-strength, axis=1, kind="stable")[:, :MOST_NAMED]
        telling = np.take_along_axis(strength, best, 1) > strength.max(axis=1, keepdims=True) / 3
        return np.where(telling, np.take_along_axis(np.pad(self.facet, room), best, 1), -1)

    def where(self, kept: Bools) -> "Ties":
        rows = kept[self.owner]
        fields: list[Any] = [
            *(field[kept] for field in self[:-2]),
            self.chance[rows],
            self.members.where(rows),
        ]
        return Ties(*fields)


class _Values(NamedTuple):
    """Facets x ratings."""

    run: Ints  # the same for an item's ratings with the same value, from 2; or GAP or RARE
    usual: Floats
    surprise: Floats
    part: Floats  # its part of its value's surprise beyond chance


def find_ties(columns: Columns, norms: Norms) -> Ties:
    parts = columns.by_item(partial(_of_block, norms))
    *fields, chance = joined(part[:-1] for part in parts)
    members = Ratings(*joined(part.members for part in parts))
    ties, rows = np.argsort(fields[0]), np.argsort(members.item, kind="stable")
    ordered: list[Any] = [*(field[ties] for field in fields), chance[rows], members.where(rows)]
    return Ties(*ordered)


def _of_block(norms: Norms, ratings: Ratings) -> Ties:
    periods = norms.periods(ratings)
    values, item = _weighed(norms, ratings, periods), periods[0]
    by_facet = np.stack([np.bincount(item, part) for part in values.part])
    seed, best = by_facet.max(axis=0), by_facet.argmax(axis=0)
    rows = np.flatnonzero(seed[item] > _NOTABLE)
    beyond = values.surprise[best[item[rows]], rows] - np.log(np.bincount(item)[item[rows]])
    fields: list[Any] = [field.take(rows, axis=1) for field in values]
    return _grown(norms, ratings.where(rows), _Values(*fields), seed[seed > _NOTABLE], expit(beyond - 1))


def _weighed(norms: Norms, ratings: Ratings, periods: list[Ints]) -> _Values:
    keys, usual = keys_of(norms.signals, ratings, norms.boilerplate), norms.usual(ratings)
    values = _Values(np.zeros(keys.shape, np.int32), usual, np.zeros_like(usual), np.zeros_like(usual))
    by_chance = np.log(np.bincount(periods[0]), dtype=np.float32)[periods[0]]
    for facet, concentrations in enumerate(norms.concentration):
        order, spans = runs_of(keys[facet], usual[facet], periods, LEAST_ALIKE)
        surprise, part = np.zeros((2, len(order)), np.float32)
        values.run[facet] = np.where(keys[facet], RARE, GAP)
        values.run[facet, order] = 2 + np.repeat(np.arange(len(spans[0].alike)), spans[0].alike)
        for runs, concentration in zip(spans, concentrations, strict=True):
            own = np.repeat(runs.surprise(concentration), runs.alike)
            surprise = np.maximum(surprise, own)
            part = np.maximum(part, (own - by_chance[order]) / np.repeat(runs.alike, runs.alike))
        values.surprise[facet, order], values.part[facet, order] = surprise, part
    return values


def _grown(norms: Norms, ratings: Ratings, values: _Values, seed: Floats, chance: Floats) -> Ties:
    tie, *periods = norms.periods(ratings)
    count, size = len(seed), np.bincount(tie)
    # When a rating came, and its grade, are two more columns.
    spread = [1 / np.bincount(tie, 1 / np.bincount(period)[period])[tie] for period in periods]
    run = np.vstack(
        [values.run, *(period + 2 for period in periods), N_GRADES * tie + grade_of(ratings.value) + 2]
    )
    usual = np.vstack([values.usual, *spread, np.full(len(tie), 1 / N_GRADES)], dtype=np.float32)
    worth = np.r_[norms.concentration[:, 0], [_OWN_WORTH] * (len(periods) + 1)]
    signals = len(norms.signals)
    column = np.r_[
        [facet.signal for facet in facets_of(norms.signals)], [signals] * len(periods), signals + 1
    ]

    def total(per_rating: Floats) -> Floats:
        return np.add.reduceat(per_rating, starts_of(size)[:-1], axis=1, dtype=np.float64)

    lapses, everyone = np.full((len(run), count), 0.1), np.arange(len(tie))
    for _ in range(_STEPS):
        ratios = log_ratios(tie, chance, run, usual, worth, lapses)
        theirs = np.bincount(tie, chance, count) + 1e-6
        gains = total(ratios * chance.astype(np.float32)) / theirs
        # Facets of one column repeat one another, so only the most telling speaks.
        facet = np.stack(
            [
                np.where((column == each)[:, None], gains, -np.inf).argmax(axis=0)
                for each in range(signals + 2)
            ]
        )
        gain = np.take_along_axis(gains, facet, axis=0).clip(min=0)
        ratio = ratios[facet[:, tie], everyone] * (gain > _LEAST_GAIN)[:, tie]
        chance = expit(ratio.sum(axis=0) + np.log(theirs / (np.maximum(size - theirs, 0) + 1))[tie])

    theirs = np.bincount(tie, chance, count) + 1e-6
    others, chosen, holds = (
        np.maximum(size - theirs, 0),
        (facet[:signals, tie], everyone),
        ratio[:signals] > _TELLING,
    )
    mean = np.bincount(tie, chance * ratings.value, count) / theirs
    by_signal: list[Any] = [
        facet[:signals],
        gain[:signals],
        total(chance * values.part[chosen]),
        total(chance * holds) / theirs,
        total((1 - chance) * holds) / (others + 1),
        total(chance * holds * np.log(values.usual[chosen])) / (total(chance * holds) + 1e-6),
        norms.concentration[facet[:signals], 0],
    ]
    gap, kept = (mean * size - np.bincount(tie, ratings.value, count)) / (others + 2), chance > _UNLIKELY
    fields: list[Any] = [
        *gain[signals:],
        gains[: len(values.run)].T,
        *(each.T for each in by_signal),
        chance[kept],
        ratings.where(kept),
    ]
    return Ties(np.unique(ratings.item), seed, others, gap, *fields)
