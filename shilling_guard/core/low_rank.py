"""A low-rank fit on observed cells: biases and factors by variational alternating least squares.

An account is the vector (factors, bias, 1) and an item is (factors, 1, bias), so L is their inner product.
Each side is fitted against the other's second moments, not only its means. That accounts for how little is
known of a rarely rated item, and lets the table set its own penalties. One pass over the accounts both fits
them and adds up what the items need, so the ratings are never regrouped by item.
"""

from dataclasses import dataclass, replace
from math import exp, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import in_blocks, kernel
from shilling_guard.core.observed import Observed

FACTORS = 10
WIDTH = FACTORS + 2
ACCOUNT_BIAS, ITEM_BIAS = FACTORS, FACTORS + 1
# Every rating counts in full, which keeps L unbiased, unless a share is said to be anomalous. Then a residual
# that lies further out than this many deviations weighs as much as its chance of being noise.
NEAR = 1.5
_LEAST_NOISE = 0.01
_LEAST_SPREAD = 1e-3
_MOST_SQUARE = 4.0  # times the noise, that one rating adds to its account's scatter
_AREA, _ITEM_MEAN, _ACCOUNT_MEAN = WIDTH * WIDTH, ACCOUNT_BIAS * WIDTH, ITEM_BIAS * WIDTH
_SCATTER_PRIOR = 12.0  # ratings' worth of the table's scatter in each account's

Whole: TypeAlias = int | np.int64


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
        moments = np.empty((len(statistics) - 1, WIDTH, WIDTH), np.float32)

        def fit(start: int, stop: int) -> None:
            penalty, sums, out = self.noise / self.item_variance, statistics[start:stop], moments[start:stop]
            _fit_items(_flat(sums), penalty, self.noise, ACCOUNT_BIAS, _work(), _flat(out))

        in_blocks(fit, len(moments), block=2048)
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

    @property
    def is_flat(self) -> bool:
        """Whether all the ratings had one value, as likes do. L is then that value from the start."""
        return self.spread <= _LEAST_SPREAD

    def fit_accounts(self, columns: Observed) -> AccountFit:
        if self.is_flat and (columns.value == self.mean).all():
            vectors = np.tile(unknown(ITEM_BIAS), (columns.n_users, 1))
            return AccountFit(vectors, columns.value.copy(), columns.value.copy(), 0 * columns.value)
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
        weight, fitted, left_out, deviation = np.ones((4, len(value)), np.float32)
        found = np.empty((columns.n_users, WIDTH), np.float32), fitted, left_out, deviation
        model = _flat(self.moments), penalty, self.noise, self.anomaly_odds
        work = np.empty((1, _AREA + WIDTH), np.float32), np.empty((1, _AREA), np.float32), _work(), weight
        _fit_accounts(columns.starts, columns.item, value, *model, _flat(sums), *work, *found)
        return found


def _flat(matrices: Floats) -> Floats:
    return matrices.reshape(len(matrices), matrices.shape[1] * WIDTH)


def _work() -> Floats:
    return np.empty(_AREA + WIDTH)


def unknown(fixed: int) -> Floats:
    """The vector of an account (`fixed=ITEM_BIAS`) or an item (`fixed=ACCOUNT_BIAS`) with no ratings."""
    return np.eye(WIDTH, dtype=np.float32)[fixed]


def first_model(sample: Observed, directions: Floats) -> ItemModel:
    """A start from items x directions, such as a few singular vectors of the residuals."""
    mean = float(sample.value.mean(dtype=np.float64)) if len(sample.value) else 0.5
    spread = max(float(sample.value.std(dtype=np.float64)) if len(sample.value) else 0, _LEAST_SPREAD)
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
    sums: Floats, row: Whole, penalty: Floats, noise: float, fixed: Whole, work: Floats, out: Floats
) -> None:
    """Write to a row of `out` the second moments of a ridge fit in which place `fixed` is held at 1.

    That row of `sums` is a Gram matrix and then its right-hand side. Row `fixed` of the moments is the mean.
    """
    for k in range(_AREA):
        work[k] = sums[row, k]
    for a in range(WIDTH):
        work[a * WIDTH + fixed] = work[fixed * WIDTH + a] = 0
        work[a * WIDTH + a] += penalty[a]
    # The sweep operator leaves minus the inverse in the lower triangle. Being positive definite, the matrix
    # needs no pivoting. Unsigned places spare the test for a negative one.
    for pivot in range(WIDTH):
        for a in range(WIDTH):
            work[_AREA + a] = work[np.uint64(a * WIDTH + pivot if a > pivot else pivot * WIDTH + a)]
        inverse = 1 / work[np.uint64(_AREA + pivot)]
        work[np.uint64(_AREA + pivot)] -= 1
        for a in range(WIDTH):
            factor = work[_AREA + a] * inverse
            for b in range(WIDTH):
                if b <= a:
                    work[a * WIDTH + b] -= factor * work[_AREA + b]
        work[np.uint64(pivot * WIDTH + pivot)] = -inverse
    work[fixed * WIDTH + fixed] = 0
    for a in range(WIDTH):
        for b in range(WIDTH):
            if b < a:
                work[b * WIDTH + a] = work[a * WIDTH + b]
    for a in range(WIDTH):
        total = 1.0 * (a == fixed)
        for b in range(WIDTH):
            total -= work[a * WIDTH + b] * (sums[row, _AREA + b] - sums[row, fixed * WIDTH + b])
        work[_AREA + a] = total
    for a in range(WIDTH):
        for b in range(WIDTH):
            out[row, a * WIDTH + b] = work[_AREA + a] * work[_AREA + b] - noise * work[a * WIDTH + b]


@kernel
def _fit_items(
    sums: Floats, penalty: Floats, noise: float, fixed: int, work: Floats, moments: Floats
) -> None:
    for i in range(len(sums)):
        posterior(sums, i, penalty, noise, fixed, work, moments)


@kernel
def _fit_accounts(
    starts: Ints,
    item: Ints,
    value: Floats,
    items: Floats,
    penalty: Floats,
    noise: float,
    odds: float,
    totals: Floats,
    gram: Floats,
    own: Floats,
    work: Floats,
    weight: Floats,
    vectors: Floats,
    fitted: Floats,
    left_out: Floats,
    deviation: Floats,
) -> None:
    """Fit each account, then again with its far-off ratings weighed down.

    If `totals` has rows, the items' statistics are added to it. If not, the cells' deviations are worked out.
    The loops over cells index flat arrays and take no slices, which would cost more than the arithmetic.
    """
    account = len(vectors) * 0  # A literal would have the callee compiled twice.
    while account < len(vectors):
        first, last = np.uint64(starts[account]), np.uint64(starts[account + 1])
        copies, variance = _copies(starts, item, value, account), noise
        for again in range(2):
            for k in range(_AREA + WIDTH):
                gram[0, k] = 0
            for cell in range(first, last):
                i, share = np.uint32(item[cell]), weight[cell]
                for k in range(_AREA):
                    gram[0, k] += share * items[i, k]
                for k in range(WIDTH):
                    gram[0, _AREA + k] += share * value[cell] * items[i, _ITEM_MEAN + k]
            posterior(gram, np.int64(0), penalty, noise, np.int64(ITEM_BIAS), work, own)
            squares = 0.0
            for cell in range(first, last):
                i, product = np.uint32(item[cell]), np.float32(0)
                for k in range(WIDTH):
                    product += own[0, _ACCOUNT_MEAN + k] * items[i, _ITEM_MEAN + k]
                fitted[cell], square = product, (value[cell] - product) * (value[cell] - product)
                squares += square if square < _MOST_SQUARE * noise else _MOST_SQUARE * noise
            if again:
                break
            variance = (squares + _SCATTER_PRIOR * noise) / (last - first + _SCATTER_PRIOR)
            if odds == 0:
                break
            for cell in range(first, last):
                square = (value[cell] - fitted[cell]) * (value[cell] - fitted[cell]) / variance
                if square > NEAR * NEAR:
                    weight[cell] = 1 / (1 + odds * exp(square / 2 if square < 24 else 12.0))
        for same in range(account, account + copies):
            for k in range(WIDTH):
                vectors[same, k] = own[0, _ACCOUNT_MEAN + k]

        if len(totals) == 0:
            for cell in range(first, last):
                i, product, moment = np.uint32(item[cell]), fitted[cell], np.float32(0)
                for k in range(_AREA):
                    moment += own[0, k] * items[i, k]
                # The fit's variance over the noise is the cell's leverage, on account and item together.
                doubt = moment - product * product if moment > product * product else 0.0
                kept = 1 - weight[cell] * doubt / noise
                kept = kept if kept > 0.3 else 0.3
                left_out[cell] = value[cell] - (value[cell] - product) / kept
                deviation[cell] = (value[cell] - product) / kept / sqrt(variance + doubt / kept)
        elif last > first:
            misfit, counted, table = 0.0, 0.0, len(totals) - 1
            for cell in range(first, last):
                i, share = np.uint32(item[cell]), weight[cell] * np.float32(copies)
                pulled = share * value[cell]
                for k in range(_AREA):
                    totals[i, k] += share * own[0, k]
                for k in range(WIDTH):
                    totals[i, _AREA + k] += pulled * own[0, _ACCOUNT_MEAN + k]
                misfit, counted = misfit + pulled * (value[cell] - 2 * fitted[cell]), counted + share
            product = np.float32(0)
            for k in range(_AREA):
                product += gram[0, k] * own[0, k]
            for k in range(WIDTH):
                totals[table, k] += copies * own[0, k * WIDTH + k]
            totals[table, WIDTH] += copies
            totals[table, WIDTH + 1] += misfit + copies * product
            totals[table, WIDTH + 2] += counted
        for cell in range(last, np.uint64(starts[account + copies])):
            like = cell - (last - first)
            fitted[cell], left_out[cell], deviation[cell] = fitted[like], left_out[like], deviation[like]
        account += copies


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
