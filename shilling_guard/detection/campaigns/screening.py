"""One pass over all ratings that picks the cohorts worth a close look."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import kernel
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.accounts.suspicion import resemblance
from shilling_guard.detection.campaigns.calibration import Calibration
from shilling_guard.detection.grades import REACHES, distinct_reaches, grade_of

LEAST_COHORT = 4
_SHORTLIST = 40
_LEAST_PROMISE = 3.0  # log odds
_SHARES = np.array([0.1, 0.7])  # of a cohort that is planted
_DISCOUNT = 0.6  # on each ratio, standing in for the close look's allowance for communities
_LEEWAY = 1.3
_TOO_SHORT = 2  # The rating under test is most of such a profile's evidence.
_SLACK_BOUNDS = (0.33, 0.55)


@dataclass(frozen=True, eq=False)
class Scene:
    """One round of the search: the accounts not yet accused, against what is ordinary."""

    profiles: Profiles
    calibration: Calibration
    free: Bools
    counts: Floats  # items x grades, of the free accounts
    earlier: Floats  # the same for accounts outside this search; zeros when the whole table is searched
    earlier_totals: Floats  # their count of each item's ratings, and the sum

    @cached_property
    def rates(self) -> tuple[Floats, Floats]:
        """Each account's habits, without the rating under test."""
        return self.profiles.habits.rates(self.profiles.by_band, self.profiles.by_reach, left_out=1)

    @cached_property
    def _free_rates(self) -> tuple[Floats, Floats]:
        profiles = self.profiles
        return profiles.habits.rates(profiles.by_band[self.free], profiles.by_reach[self.free], left_out=0)

    @cached_property
    def mean_rate(self) -> Floats:
        """Bands x reaches."""
        band, reach = self._free_rates
        return band.T @ reach / len(band)

    @cached_property
    def _mean_band_rate(self) -> Floats:
        return self._free_rates[0].mean(axis=0)

    def surprise(self, user: Ints, item: Ints | int, reach: Ints | int) -> Floats:
        """How much likelier the account is in this cohort if planted than by its habits."""
        band = self.profiles.habits.band[item]
        return self.mean_rate[band, reach] / (self.rates[0][user, band] * self.rates[1][user, reach])

    def band_surprise(self, user: Ints, item: int) -> Floats:
        """The same for rating the item at all."""
        band = self.profiles.habits.band[item]
        return self._mean_band_rate[band] / self.rates[0][user, band]

    def likeness(self, scores: Floats) -> Floats:
        """Accounts x signatures: resemblance as a multiple of the ordinary account's."""
        return resemblance(scores, self.calibration.signatures) / self.calibration.mean_resemblance


@dataclass(frozen=True)
class Shortlist:
    items: Ints  # the most promising first
    reaches: Ints  # the reaches to try on each
    n_cohorts: int  # how many were screened
    slack: Floats  # one a signature: how much real cohorts differ in the log of their mean likeness


def screen(scene: Scene) -> Shortlist:
    reaches = distinct_reaches(scene.counts.sum(axis=0))
    cohort_sizes = scene.counts @ REACHES[reaches].T
    items, which = np.nonzero(cohort_sizes >= LEAST_COHORT)
    n_signatures = len(scene.calibration.signatures)
    if len(items) == 0:
        return Shortlist(items, reaches, 0, np.full(n_signatures, _SLACK_BOUNDS[1]))
    place = np.full(cohort_sizes.shape, -1, np.int32)
    place[items, which] = np.arange(len(items))
    sizes = cohort_sizes[items, which]

    profiles = scene.profiles
    likeness = scene.likeness(profiles.scores)
    likeness[profiles.sizes <= _TOO_SHORT] = 1
    by_band, by_reach = scene.rates
    free, by_band, by_reach = scene.free, by_band.astype(np.float32), by_reach[:, reaches].astype(np.float32)
    within, band = REACHES[reaches], profiles.habits.band
    mean_rate = scene.mean_rate[:, reaches].astype(np.float32)

    def counts(block: Observed, users: Ints) -> Floats:
        cells = (block.starts, block.item, grade_of(block.value))
        return add_up_cohorts(
            *cells,
            free[users],
            likeness[users],
            by_band[users],
            by_reach[users],
            place,
            within,
            band,
            mean_rate,
            len(sizes),
        )

    sums = profiles.columns.total(counts)
    slack, promise = _slack(sums[:, :, 0], sizes), np.empty(len(items))
    for k, reach in enumerate(reaches):
        rows = np.flatnonzero(which == k)
        whole = (scene.counts + scene.earlier)[items[rows]]
        planted = sizes[rows, None] * np.r_[0, _SHARES, 0.9, 0.98, 1]
        chance = scene.calibration.history.log_chance(
            reach, whole, (whole @ REACHES[reach])[:, None] - planted
        )
        history = chance[:, 1:] - chance[:, :1]
        by_mixture = (sums[rows, :, 1:] + history[:, None, : len(_SHARES)]).max(axis=2)
        # The close look will allow for communities, which bounds what a mild enrichment can prove.
        enrichment = np.log(np.maximum(_LEEWAY * sums[rows, :, 0] / sizes[rows, None], 1))
        bound = enrichment**2 / (2 * slack**2) + history.max(axis=1, keepdims=True) - 2
        promise[rows] = np.maximum(np.minimum(by_mixture, bound).max(axis=1), history.max(axis=1))

    ranked = np.argsort(-promise, kind="stable")
    ranked = items[ranked[promise[ranked] > _LEAST_PROMISE]]
    first_seen = np.sort(np.unique(ranked, return_index=True)[1])
    return Shortlist(ranked[first_seen[:_SHORTLIST]], reaches, len(items), slack)


def _slack(likeness: Floats, sizes: Floats) -> Floats:
    large = sizes >= 30
    if large.sum() < 20:
        return np.full(likeness.shape[1], np.mean(_SLACK_BOUNDS))
    return np.clip(
        np.quantile(np.log(likeness[large] / sizes[large, None]), 0.9, axis=0) / 1.28, *_SLACK_BOUNDS
    )


@kernel
def add_up_cohorts(
    starts: Ints,
    item: Ints,
    grade: Ints,
    free: Bools,
    likeness: Floats,
    by_band: Floats,
    by_reach: Floats,
    place: Ints,
    reaches: Bools,
    band: Ints,
    mean_rate: Floats,
    n_cohorts: int,
) -> Floats:
    """Cohorts x signatures x (the members' total ratio, then the mixture's log likelihood at each share)."""
    sums = np.zeros((n_cohorts, likeness.shape[1], 1 + len(_SHARES)))
    # Logarithms are slow, so factors are multiplied up and folded in only before they could overflow.
    products = np.ones((n_cohorts, likeness.shape[1], len(_SHARES)))
    factors = np.zeros(n_cohorts, np.int32)
    for user in range(len(free)):
        if not free[user]:
            continue
        for cell in range(starts[user], starts[user + 1]):
            for reach in range(len(reaches)):
                cohort = place[item[cell], reach]
                if cohort < 0 or not reaches[reach, grade[cell]]:
                    continue
                b = band[item[cell]]
                surprise = mean_rate[b, reach] / (by_band[user, b] * by_reach[user, reach])
                factors[cohort] += 1
                for signature in range(likeness.shape[1]):
                    ratio = likeness[user, signature] * surprise
                    sums[cohort, signature, 0] += ratio
                    for k in range(len(_SHARES)):
                        products[cohort, signature, k] *= 1 + _SHARES[k] * (_DISCOUNT * ratio - 1)
                        if factors[cohort] % 32 == 0:
                            sums[cohort, signature, 1 + k] += np.log(products[cohort, signature, k])
                            products[cohort, signature, k] = 1
    for cohort in range(n_cohorts):
        for signature in range(likeness.shape[1] if factors[cohort] else 0):
            for k in range(len(_SHARES)):
                sums[cohort, signature, 1 + k] += np.log(products[cohort, signature, k])
    return sums
