"""S: the planted ratings, and the lone ones that honest noise cannot account for.

Honest noise is whatever the table shows: how often each value is given where L expects each other. So a
shop's few percent of one-star reviews of a well-liked product are no anomalies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.low_rank import AccountFit, ItemModel
from shilling_guard.core.observed import Observed
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.events import Events

ANOMALOUS_DEVIATION = 3.0  # Scores are scaled so that a rating is in S above this.
_BINS = 21  # of values, and of expected ones
# A value is unaccounted for where it is this rare, and this much rarer than it is in the table at large.
# The second also bounds the share of any one value that can be in S.
_RARE, _RARER = 0.001, 0.01
_PLAINLY, _LEAST_IN_BIN = 0.04, 200  # a share of the ratings; a count of them
_DEVIATIONS = np.arange(0, 8, 0.02)


@dataclass(frozen=True, eq=False)
class Taste:
    model: ItemModel
    unaccounted: Bools  # expected x given values
    cutoff: float  # the deviation beyond which lies the share that the caller believes corrupted
    repairable: float  # the lowest value that can be a lone anomaly
    events: Events

    def judge(self, distrust: Distrust, block: Observed, users: Ints) -> tuple[Floats, Floats]:
        """Each cell's L, and its anomaly score: 0 in flagged accounts."""
        model, trusted = self.model, distrust.trusted(block, users)
        fit = model.fit_accounts(trusted)
        deviation = np.abs(fit.deviation)
        cutoff = np.minimum(
            self.cutoff, np.where(self.unaccounted.flat[_cases(fit, trusted)], ANOMALOUS_DEVIATION, np.inf)
        )
        by_value = (deviation * ANOMALOUS_DEVIATION / cutoff).astype(np.float32)
        cleared = distrust.cleared_cells(trusted, users)
        by_value[(trusted.value < self.repairable) | self.events.hold(trusted) | cleared] = 0
        if trusted is block:
            return fit.fitted, by_value
        kept = distrust.trusted_cells(block, users)
        expected, score = np.empty(len(kept), np.float32), np.zeros(len(kept), np.float32)
        expected[kept], score[kept] = fit.fitted, by_value
        expected[~kept] = model.predict(fit.vectors[block.user[~kept]], block.item[~kept])
        # A planted rating is anomalous by its campaign's evidence, however plausible its value is.
        planted = distrust.planted.rows(block, users) >= 0
        deviation = np.abs(block.value[planted] - expected[planted]) / (model.spread * np.sqrt(model.noise))
        score[planted] = ANOMALOUS_DEVIATION + 0.01 + deviation
        return expected, score


class Residuals(NamedTuple):
    cases: Floats  # expected x given values
    beyond: Floats  # how many deviate by at least each of `_DEVIATIONS`

    @property
    def corruption(self) -> float:
        """The share of lowest ratings that come whatever L expects, if it is plainly too large to be honest.

        Honest lowest ratings grow rare with the other low ones as L rises. Corrupt ones do not.
        """
        liked = self.cases[_BINS // 2 + 1 :]
        size = liked.sum(axis=1)
        if np.count_nonzero(size >= _LEAST_IN_BIN) < 3:
            return 0.0
        lowest, low = (
            liked[:, 0] / np.maximum(size, 1),
            liked[:, 1 : _BINS // 3 + 1].sum(axis=1) / np.maximum(size, 1),
        )
        inputs = np.column_stack([np.ones(len(size)), low])
        inverse = np.linalg.pinv(inputs.T @ (size[:, None] * inputs), hermitian=True)
        floor, _ = inverse @ (inputs.T @ (size * lowest))
        doubt = np.sqrt(inverse[0, 0] * np.average(lowest, weights=size))
        best = np.average(lowest[-_BINS // 4 :], weights=size[-_BINS // 4 :] + 1e-9)
        return (
            float(min(floor, best))
            if low @ size >= _LEAST_IN_BIN and min(floor - 3 * doubt, best) > _PLAINLY
            else 0.0
        )


def count_residuals(model: ItemModel, columns: Columns, distrust: Distrust) -> Residuals:
    def counts(block: Observed, users: Ints) -> Floats:
        trusted = distrust.trusted(block, users)
        fit = model.fit_accounts(trusted)
        steps = np.searchsorted(_DEVIATIONS, np.abs(fit.deviation), "right") - 1
        return (
            np.bincount(np.r_[_cases(fit, trusted), _BINS**2 + steps], minlength=_BINS**2 + len(_DEVIATIONS))
            * 1.0
        )

    tally = columns.total(counts)
    return Residuals(tally[: _BINS**2].reshape(_BINS, _BINS), np.cumsum(tally[: _BINS**2 - 1 : -1])[::-1])


def taste_of(
    model: ItemModel, residuals: Residuals, noise: float, repairable: float, events: Events
) -> Taste:
    cases, beyond = residuals
    given = (cases + 1) / (cases.sum(axis=1, keepdims=True) + 1)
    unaccounted = given < np.minimum(_RARE, _RARER * cases.sum(axis=0) / max(cases.sum(), 1))
    within = _DEVIATIONS[1:][beyond[1:] <= noise * beyond[0]]
    cutoff = float(within[0] if len(within) else _DEVIATIONS[-1]) if noise else np.inf
    return Taste(model, unaccounted, cutoff, repairable, events)


def _cases(fit: AccountFit, columns: Observed) -> Ints:
    expected, given = (
        np.rint(value * (_BINS - 1)).astype(np.intp) for value in (fit.left_out, columns.value)
    )
    return expected * _BINS + given
