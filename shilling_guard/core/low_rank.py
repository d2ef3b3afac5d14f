"""A low-rank fit on observed cells: biases and factors by variational alternating least squares.

An account is the vector (factors, bias, 1) and an item is (factors, 1, bias), so L is their inner product.
Each side is fitted against the other's second moments, not only its means. That accounts for how little is
known of a rarely rated item, and lets the table set its own penalties. One pass over the accounts both fits
them and adds up what the items need, so the ratings are never regrouped by item.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import Observed

FACTORS = 10
WIDTH = FACTORS + 2
ACCOUNT_BIAS, ITEM_BIAS = FACTORS, FACTORS + 1
# Every rating counts in full, which keeps L unbiased, unless a share is said to be anomalous. Then a residual
# that lies further out than this many deviations weighs as much as its chance of being noise.
NEAR = 1.5
_LEAST_NOISE = 0.01
_MOST_SQUARE = 4.0  # times the noise, that one rating adds to its account's scatter
_AREA, _ITEM_MEAN, _ACCOUNT_MEAN = WIDTH * WIDTH, ACCOUNT_BIAS * WIDTH, ITEM_BIAS * WIDTH
_SCATTER_PRIOR = 12.0  # ratings' worth of the table's scatter in each account's


class AccountFit(NamedTuple):
    vectors: Floats  # accounts x WIDTH
    fitted: Floats  # L in each cell
    left_out: Floats  # the same, as if the cell had been left out of the fit
    deviation: Floats  # each cell's leave-one-out residual, in units of its account's scatter


@dataclass(frozen=True, eq=False)
class ItemModel:
    """Everything but the accounts. Values are standardised inside, by `mean` and `spread`."""

    mean: float
    spread: float
    noise: float  # the variance of a residual
    anomaly_share: float
    moments: Floats  # items x WIDTH x WIDTH; row ACCOUNT_BIAS is the item's mean vector
    account_variance: Floats  # the prior of each place in an account's vector
    item_variance: Floats

    @property
    def anomaly_odds(self) -> float:
        """The odds that a residual is anomalous are this times exp(deviation ** 2 / 2)."""
        density = 2 * self.spread  # Anomalous values fill the far half of the scale.
        return (
            self.anomaly_share / (1 - self.anomaly_share) * density * float(np.sqrt(2 * np.pi * self.noise))
        )

    def statistics(self, columns: Observed) -> Floats:
        """Sums that add up over blocks: a row an item, then one for the accounts and the noise."""
        sums = np.zeros((len(self.moments) + 1, WIDTH + 1, WIDTH), np.float32)
        fitted = self._fit(columns, sums)[1]
        sums[-1, 1, 3] = np.sum(columns.value - self._on_scale(fitted), dtype=np.float64)
        return sums

    def updated(self, statistics: Floats) -> "ItemModel":
        """The next round's model, from the statistics of all accounts."""
        moments = _fit_items(statistics[:-1], self.noise / self.item_variance, self.noise)
        squares, (n_accounts, residual_squares, n_cells, shortfall) = statistics[-1, 0], statistics[-1, 1, :4]
        item_variance = self.item_variance.copy()
        weight = np.minimum(statistics[:-1, ITEM_BIAS, ITEM_BIAS], 20)
        item_variance[ITEM_BIAS] = (weight @ moments[:, ITEM_BIAS, ITEM_BIAS] + 1) / (weight.sum() + 10)
        account_variance = (squares + 5 * self.account_variance) / (n_accounts + 5)
        noise = max(float(residual_squares + 10) / float(n_cells + 10), _LEAST_NOISE)
        # L is cut off at the ends of the scale, which would leave it low where most ratings are the top one.
        mean = self.mean + (0 if self.anomaly_share else float(shortfall / (n_cells + 10)))
        return replace(
            self,
            mean=mean,
            noise=noise,
            moments=moments,
            account_variance=account_variance,
            item_variance=item_variance,
        )

    def with_new_items(self, count: int) -> "ItemModel":
        """With this many more items, of which nothing is known."""
        prior = np.diag(np.where(unknown(ACCOUNT_BIAS), 1, self.item_variance)).astype(np.float32)
        return replace(self, moments=np.concatenate([self.moments, np.tile(prior, (count, 1, 1))]))

    def fit_accounts(self, columns: Observed) -> AccountFit:
        vectors, fitted, left_out, deviation = self._fit(columns, np.zeros((0, WIDTH + 1, WIDTH), np.float32))
        return AccountFit(vectors, self._on_scale(fitted), self._on_scale(left_out), deviation)

    def predict(self, vectors: Floats, items: Ints) -> Floats:
        """L for pairs of an account's vector and an item; item -1 is an unknown one."""
        item_vectors = np.where(items[:, None] >= 0, self.moments[items, ACCOUNT_BIAS], unknown(ACCOUNT_BIAS))
        return self._on_scale(np.einsum("ij,ij->i", vectors, item_vectors))

    def _on_scale(self, standard: Floats) -> Floats:
        return np.clip(np.float32(self.mean) + np.float32(self.spread) * standard, 0, 1)

    def _fit(self, columns: Observed, sums: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        value = ((columns.value - self.mean) / self.spread).astype(np.float32)
        penalty = (self.noise / self.account_variance).astype(np.float64)
        return _fit_accounts(
            columns.starts, columns.item, value, self.moments, penalty, self.noise, self.anomaly_odds, sums
        )


def unknown(fixed: int) -> Floats:
    """The vector of an account (`fixed=ITEM_BIAS`) or an item (`fixed=ACCOUNT_BIAS`) with no ratings."""
    return np.eye(WIDTH, dtype=np.float32)[fixed]


def first_model(sample: Observed, directions: Floats) -> ItemModel:
    """A start from items x directions, such as a few singular vectors of the residuals."""
    mean = float(sample.value.mean(dtype=np.float64)) if len(sample.value) else 0.5
    spread = max(float(sample.value.std(dtype=np.float64)) if len(sample.value) else 0, 1e-3)
    raters = sample.popularity[:, None]
    vectors = np.zeros((sample.n_items, WIDTH), np.float32)
    directions = directions[:, :FACTORS] / (raters + 15) ** 0.75
    size = np.sqrt((raters * directions**2).sum(axis=0) / max(raters.sum(), 1))
    vectors[:, : directions.shape[1]] = 0.25 * directions / np.maximum(size, 1e-9)
    vectors[:, ACCOUNT_BIAS] = 1
    vectors[:, ITEM_BIAS] = sample.item_sums(sample.value - mean) / spread / (sample.popularity + 5)
    variance = np.r_[np.full(FACTORS, 0.1), 0.15, 0.15]
    return ItemModel(
        mean, spread, 0.5, 0.0, vectors[:, :, None] * vectors[:, None, :], 1.5 * variance, variance
    )


@kernel
def posterior(
    gram: Floats, pull: Floats, penalty: Floats, noise: float, fixed: int, work: Floats, out: Floats
) -> None:
    """Write to `out` the second moments of a ridge fit in which place `fixed` is held at 1.

    Row `fixed` of `out` is then the mean. `work` is left holding the inverse of the penalised Gram matrix.
    """
    for a in range(WIDTH):
        for b in range(WIDTH):
            work[a, b] = gram[a, b] if a != fixed and b != fixed else 0.0
        work[a, a] += penalty[a]
    for pivot in range(WIDTH):  # Gauss-Jordan in place; a positive definite matrix needs no pivoting.
        inverse = 1 / work[pivot, pivot]
        work[pivot, pivot] = 1
        for b in range(WIDTH):
            work[pivot, b] *= inverse
        for a in range(WIDTH):
            if a != pivot:
                factor = work[a, pivot]
                work[a, pivot] = 0
                for b in range(WIDTH):
                    work[a, b] -= factor * work[pivot, b]
    work[fixed, fixed] = 0
    for a in range(WIDTH):
        total = 0.0
        for b in range(WIDTH):
            total += work[a, b] * (pull[b] - gram[fixed, b])
        work[WIDTH, a] = total
    work[WIDTH, fixed] = 1
    for a in range(WIDTH):
        for b in range(WIDTH):
            out[a, b] = work[WIDTH, a] * work[WIDTH, b] + noise * work[a, b]


@kernel
def _fit_items(sums: Floats, penalty: Floats, noise: float) -> Floats:
    moments = np.empty((len(sums), WIDTH, WIDTH), np.float32)
    work = np.empty((WIDTH + 1, WIDTH))
    for i in range(len(sums)):
        posterior(sums[i, :WIDTH], sums[i, WIDTH], penalty, noise, ACCOUNT_BIAS, work, moments[i])
    return moments


@kernel
def _fit_accounts(
    starts: Ints,
    item: Ints,
    value: Floats,
    moments: Floats,
    penalty: Floats,
    noise: float,
    odds: float,
    sums: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fit each account, then again with its far-off ratings weighed down.

    If `sums` has rows, the items' statistics are added to it. If not, the cells' deviations are worked out.
    The loops over cells index flat arrays and take no slices, which would cost more than the arithmetic.
    """
    vectors = np.empty((len(starts) - 1, WIDTH), np.float32)
    fitted, deviation = np.empty(len(item), np.float32), np.zeros(len(item), np.float32)
    left_out, weight = np.zeros(len(item), np.float32), np.ones(len(item), np.float32)
    gram, own, work = np.empty(_AREA, np.float32), np.empty(_AREA, np.float32), np.empty((WIDTH + 1, WIDTH))
    pull = np.empty(WIDTH, np.float32)
    square_gram, square_own = gram.reshape(WIDTH, WIDTH), own.reshape(WIDTH, WIDTH)
    items, totals = moments.reshape(len(moments), _AREA), sums.reshape(len(sums), _AREA + WIDTH)
    account = 0
    while account < len(vectors):
        first, last = np.uint64(starts[account]), np.uint64(starts[account + 1])
        copies = _copies(starts, item, value, account)
        gram[:], pull[:] = 0, 0
        for cell in range(first, last):
            i = np.uint32(item[cell])
            for k in range(_AREA):
                gram[k] += items[i, k]
            for k in range(WIDTH):
                pull[k] += value[cell] * items[i, _ITEM_MEAN + k]
        posterior(square_gram, pull, penalty, noise, ITEM_BIAS, work, square_own)

        squares = 0.0
        for cell in range(first, last):
            i, product = np.uint32(item[cell]), np.float32(0)
            for k in range(WIDTH):
                product += own[_ACCOUNT_MEAN + k] * items[i, _ITEM_MEAN + k]
            fitted[cell] = product
            squares += min((value[cell] - product) ** 2, _MOST_SQUARE * noise)
        variance = (squares + _SCATTER_PRIOR * noise) / (last - first + _SCATTER_PRIOR)
        changed = False
        for cell in range(first, last):
            square = (value[cell] - fitted[cell]) ** 2 / variance
            if odds > 0 and square > NEAR * NEAR:
                weight[cell], changed = 1 / (1 + odds * np.exp(min(square / 2, 12.0))), True
                i, lost = np.uint32(item[cell]), np.float32(1 - weight[cell])
                for k in range(_AREA):
                    gram[k] -= lost * items[i, k]
                for k in range(WIDTH):
                    pull[k] -= lost * value[cell] * items[i, _ITEM_MEAN + k]
        if changed:
            posterior(square_gram, pull, penalty, noise, ITEM_BIAS, work, square_own)
        for same in range(account, account + copies):
            for k in range(WIDTH):
                vectors[same, k] = own[_ACCOUNT_MEAN + k]

        if len(sums) == 0:
            for cell in range(first, last):
                i, product, moment = np.uint32(item[cell]), np.float32(0), np.float32(0)
                for k in range(WIDTH):
                    product += own[_ACCOUNT_MEAN + k] * items[i, _ITEM_MEAN + k]
                for k in range(_AREA):
                    moment += own[k] * items[i, k]
                # The fit's variance over the noise is the cell's leverage, on account and item together.
                doubt = max(float(moment - product * product), 0.0)
                kept = 1 - min(weight[cell] * doubt / noise, 0.7)
                fitted[cell], left_out[cell] = product, value[cell] - (value[cell] - product) / kept
                deviation[cell] = (value[cell] - product) / kept / np.sqrt(variance + doubt / kept)
        elif last > first:
            misfit, counted = 0.0, 0.0
            for cell in range(first, last):
                i, share = np.uint32(item[cell]), weight[cell] * np.float32(copies)
                pulled = share * value[cell]
                for k in range(_AREA):
                    totals[i, k] += share * own[k]
                for k in range(WIDTH):
                    totals[i, _AREA + k] += pulled * own[_ACCOUNT_MEAN + k]
                misfit, counted = misfit + pulled * value[cell], counted + share
            for k in range(_AREA):
                misfit += copies * gram[k] * own[k]
            for k in range(WIDTH):
                misfit -= 2 * copies * pull[k] * own[_ACCOUNT_MEAN + k]
                sums[-1, 0, k] += copies * square_own[k, k]
            sums[-1, 1, 0] += copies
            sums[-1, 1, 1] += misfit
            sums[-1, 1, 2] += counted
        for cell in range(last, np.uint64(starts[account + copies])):
            like = cell - (last - first)
            fitted[cell], left_out[cell], deviation[cell] = fitted[like], left_out[like], deviation[like]
        account += copies
    return vectors, fitted, left_out, deviation


@kernel
def _copies(starts: Ints, item: Ints, value: Floats, account: int) -> int:
    """How many accounts in a row have these very ratings. In a shop's log most do, and are fitted as one."""
    size = starts[account + 1] - starts[account]
    for other in range(account + 1, len(starts) - 1):
        if starts[other + 1] - starts[other] != size:
            return other - account
        for cell in range(starts[other], starts[other + 1]):
            if item[cell] != item[cell - size] or value[cell] != value[cell - size]:
                return other - account
    return len(starts) - 1 - account
