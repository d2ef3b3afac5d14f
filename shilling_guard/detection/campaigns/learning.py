"""What decisions of both kinds teach about the undecided accounts.

Moderators do not pick accounts at random. So what is learnt ranks everyone, but flags only accounts that keep
company with confirmed ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.signature import fit_signature
from shilling_guard.detection.campaigns.confirmed import LEAST_CONFIRMED
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, WIDEST, grade_of

_SIDE = 1 + BANDS[WIDEST[0]].astype(np.intp) - BANDS[WIDEST[1]]  # low, middling or high, by grade
_RIDGE, _MOST_FITTED = 3.0, 20_000
_COMPANY = 0.3  # of an account's fellow raters must be fake, going by the confirmed ones among them
_LEAST_REVIEWED = 0.1  # A confirmed account stands for ten fakes at most.
_SCORE_ODDS = (-10.0, 4.0)  # No score is trusted beyond these log odds.


class Lesson(NamedTuple):
    """One row an account."""

    chance: Floats  # of being fake, had it been picked for a decision
    blank_chance: Floats  # the same with `blank` for its score
    in_company: Bools


def learn_from(
    confirmed: Bools, cleared: Bools, score: Floats, blank: float, flagged: Bools, columns: Columns
) -> Lesson | None:
    """A logistic regression, drawn towards the undecided `score`. None with too few of either kind."""
    if min(confirmed.sum(), cleared.sum()) < LEAST_CONFIRMED:
        return None
    decided = confirmed | cleared
    belief = np.where(decided, confirmed, score * (score > 0.5))
    # The share of all fakes that have been confirmed, as the flagged accounts show it.
    reviewed = max((confirmed[flagged].sum() + 2) / (flagged.sum() + 4), decided.mean(), _LEAST_REVIEWED)
    facts, fellows = _facts(np.column_stack([confirmed, cleared, belief, 1 - belief]), reviewed, columns)
    facts = np.column_stack([np.clip(logit(score), *_SCORE_ODDS), facts])
    centre, spread = facts.mean(axis=0), facts.std(axis=0) + 1e-3
    inputs = np.column_stack([np.full(len(score), 10), (facts - centre) / spread])

    rows = np.flatnonzero(decided)[:: 1 + decided.sum() // _MOST_FITTED]
    alike = confirmed[rows] * 1.0
    weights = fit_signature(inputs[rows], alike, 1 - alike, prior=np.eye(len(inputs.T))[1], ridge=_RIDGE)[0]
    odds = inputs @ weights + logit(alike.mean())
    by_score = weights[1] * (facts[:, 0] - logit(blank)) / spread[0]
    # Nobody is their own company. So if the picked accounts are fake, their due share is among the confirmed.
    picked = (fellows > _COMPANY) & (odds > 0) & ~flagged
    borne_out = confirmed[picked].sum() >= LEAST_CONFIRMED + reviewed * picked.sum() / 2
    return Lesson(expit(odds), expit(odds - by_score), (fellows > _COMPANY) & borne_out)


def _facts(kinds: Floats, reviewed: float, columns: Columns) -> tuple[Floats, Floats]:
    """`kinds` is accounts x (confirmed, cleared, thought fake, thought real). None counts for itself."""
    n_places = 3 * columns.n_items
    overall = (kinds.sum(axis=0)[::2] + 1) / (kinds.sum(axis=0).reshape(2, 2).sum(axis=1) + 2)

    def places(block: Observed) -> Ints:
        return 3 * block.item.astype(np.int64) + _SIDE[grade_of(block.value)]

    def tally(block: Observed, users: Ints) -> Floats:
        return np.stack([np.bincount(places(block), each[block.user], n_places) for each in kinds[users].T])

    raters, (count, total) = columns.total(tally), columns.total(lambda block, _: block.item_totals)

    def rows(block: Observed, users: Ints) -> tuple[Ints, Floats, Floats]:
        others = np.maximum(raters[:, places(block)] - kinds[users][block.user].T, 0)
        company = np.log((others[::2] + overall[:, None]) / (others[1::2] + 1 - overall[:, None]))
        company -= logit(overall)[:, None]
        mean = (total[block.item] - block.value + total.sum() / count.sum()) / count[block.item]
        values = np.abs(block.value - mean), block.value, _SIDE[grade_of(block.value)] < 2
        time, firsts = np.zeros(len(mean)) if block.time is None else block.time, block.starts[:-1]
        days = np.nan_to_num(np.fmax.reduceat(time, firsts) - np.fmin.reduceat(time, firsts)) / 86_400
        facts = [block.user_sums(each) / np.sqrt(block.sizes) for each in company]
        facts += [block.user_sums(each) / block.sizes for each in values]
        fellows = block.user_sums(np.minimum(others[0] / (others[2] + others[3] + 2) / reviewed, 1))
        return (
            users,
            np.column_stack([*facts, np.log(block.sizes), np.log1p(days)]),
            fellows / (block.sizes + 0.5),
        )

    _, facts, fellows = columns.gather(rows)
    return facts, fellows
