"""What is left of the planters without their planted ratings: a made-up profile, nothing, or an
honest life.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.evidence import KINDS
from shilling_guard.detection.accounts.profiles import SHORTEST, Profiles
from shilling_guard.detection.accounts.signature import fit_signature, terms
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.ratings import Ratings, ratings_of

_DOUBTFUL = 0.3  # A rating that is likelier planted than this makes its account a planter.
_MOST_LIKENESS = 4.0  # in log ratio, so that no single account condemns the others
# A throwaway account may have so many ratings for cover, within so many days of its first job.
_COVER, _COVER_DAYS = 4, 31
_SELDOM_BRIEF = (
    1 / 3
)  # of the accounts with more ratings; where fewer are as short-lived, any number is cover
_TWINS = 0.6  # cosine
_MOST_WORTH = 50  # accounts; the raters of one item are not independent
_RARE = 0.01  # of the table's accounts
_MATCHED = 20  # ordinary accounts for each planter
# Made-up accounts outrank this share of ordinary ones under a signature of their own, and hired ones half.
_APART, _LEAST_APART, _MOST_FITTED = 0.8, 8, 1000


class Lives(NamedTuple):
    """One row a planter."""

    user: Ints  # rising
    likeness: Floats  # planters x families of decoys; 0 with no profile to judge
    scores: Floats  # NaN with none
    size: Ints
    lifeless: Bools

    def made_up(self, weights: sparse.csr_array, toll: float = 0) -> Floats:
        """For each row of weights and each family: the log Bayes factor for half or more being of
        the family.
        """
        ratio, tolls = (
            np.exp(np.minimum(self.likeness, _MOST_LIKENESS)),
            toll * ~np.isnan(self.scores[:, -1:]),
        )
        evidence = np.maximum(
            *(weights @ (np.log(1 - share + share * ratio) - tolls) for share in (0.5, 0.95))
        )
        return evidence / (1 + weights @ ~np.isnan(self.scores[:, -1:]) / _MOST_WORTH)

    def apart(self, weights: sparse.csr_array, profiles: Profiles) -> bool:
        """Whether they differ from ordinary accounts of the same sizes in a way of their own."""
        weight = weights.toarray()[0] * ~np.isnan(self.scores[:, -1])
        if weight.sum() < max(_LEAST_APART, (weights @ (self.size >= SHORTEST)).sum() / 4):
            return False
        rows = np.flatnonzero(weight)[:: 1 + np.count_nonzero(weight) // _MOST_FITTED]
        real = np.setdiff1d(profiles.sample[profiles.judged[profiles.sample]], self.user)
        real = real[np.argsort(profiles.sizes[real], kind="stable")]
        low, high = (
            np.searchsorted(profiles.sizes[real], self.size[rows], side) for side in ("left", "right")
        )
        spread = np.linspace(low - _MATCHED / 2, high + _MATCHED / 2, _MATCHED).clip(0, len(real) - 1)
        if len(real) < _MATCHED:
            return False
        ordinary = profiles.scores[real[np.unique(spread.astype(np.intp))]]
        inputs, alike = (
            terms(np.vstack([self.scores[rows], ordinary])),
            np.r_[weight[rows], np.zeros(len(ordinary))],
        )
        inputs[:, 1:3] = 0
        ratios = fit_signature(inputs, alike, 1.0 * (alike == 0))[1]
        outranked = np.searchsorted(np.sort(ratios[len(rows) :]), ratios[: len(rows)]) / len(ordinary)
        return bool(np.average(outranked, weights=weight[rows]) > _APART + 0.3 / np.sqrt(weight.sum()))

    def weights(self, user: Ints, planted: Floats, part: Ints | None = None) -> sparse.csr_array:
        """Parts x planters, from each rating's account, chance and part. By default all are one part."""
        part, known = 0 * user if part is None else part, np.flatnonzero(planted > _DOUBTFUL)
        known = known[np.unique(part[known].astype(np.int64) << 32 | user[known], return_index=True)[1]]
        cells = planted[known], (part[known], np.searchsorted(self.user, user[known]))
        return sparse.csr_array(cells, shape=(part.max(initial=0) + 1, len(self.user)))


def most_cover(sample: Observed, day: float) -> float:
    """How many ratings a short-lived account may have for cover. On some sites all rate in one sitting."""
    long = sample.sizes > _COVER
    if sample.time is None or not long.any():
        return _COVER
    brief = _is_brief(sample, sample.time[sample.starts[:-1]], day)
    return np.inf if brief[long].mean() < _SELDOM_BRIEF else _COVER


def _is_brief(columns: Observed, moment: Floats, day: float) -> Bools:
    """Whether each account gave all its ratings within a month of its moment."""
    if columns.time is None:
        return columns.sizes == 0
    return columns.user_sums(~(np.abs(columns.time - moment[columns.user]) <= _COVER_DAYS * day)) == 0


def lives_of(
    ratings: Ratings,
    planted: Floats,
    peers: Ints,
    columns: Columns,
    profiles: Profiles,
    day: float,
    cover: float,
    longest: float,
) -> Lives:
    """Each planter's column is measured again, without its planted ratings unless it is longer than
    `longest`.
    """
    jobs = ratings.where(planted > _DOUBTFUL)
    users = np.unique(jobs.user).astype(np.intp)
    whole = columns.take(users)
    is_job = np.isin(ratings_of(whole, users).keys(columns.n_items), jobs.keys(columns.n_items))
    rest = whole.only_cells(~is_job | (whole.sizes > longest)[whole.user])

    began = np.full(len(users), np.nan)
    np.fmin.at(began, np.searchsorted(users, jobs.user), jobs.time)
    only_cover = _is_brief(rest, began, day) & (rest.sizes <= np.maximum(cover, whole.sizes - rest.sizes))
    # Where next to no real account is so short, as on a site that asks for twenty ratings, that is no life.
    others = np.cumsum(profiles.size_counts - np.bincount(whole.sizes, minlength=len(profiles.size_counts)))
    too_short = 2 * rest.sizes < max(np.searchsorted(others, _RARE * others[-1]), 1)

    left = profiles.of(rest, profiles.own[users])
    # Accounts that are each other's twins keep company, as real friends and hired pools do. That
    # proves nothing.
    alike = np.flatnonzero(left.evidence[:][:, KINDS.index("twin")] > _TWINS)
    twin = profiles.reference.dictionary.approximate(
        rest.take(alike), profiles.own[users[alike]], sweeps=0
    ).neighbours
    scores = left.scores[:]
    scores[alike[np.isin(profiles.sample[twin[:, 0]], users)]] = np.nan
    # Signatures are fitted without the oddest accounts, and small items draw odd raters. Both must
    # average even odds.
    flattery = np.zeros(len(profiles.signatures))
    for honest in (profiles.ordinary, peers[profiles.judged[peers]]):
        honest = honest[~np.isin(honest, users) & ~profiles.crowd.members[honest]]
        ratio = np.exp(np.minimum(profiles.likeness[honest], _MOST_LIKENESS))
        flattery = np.maximum(flattery, np.log((ratio.sum(axis=0) + 1) / (len(ratio) + 1)))
    return Lives(
        users,
        (left.likeness[:] - flattery) * ~np.isnan(scores[:, -1:]),
        scores,
        rest.sizes,
        only_cover | too_short,
    )
