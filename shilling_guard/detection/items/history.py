"""How many extreme ratings an item should have, given the rest of its ratings and the table's other items."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln, digamma, expit, gammaln

from shilling_guard.core.arrays import Floats
from shilling_guard.detection.grades import GRADE_VALUE, PUSHES, REACHES

_MOST_ITEMS = 1500
# A few real items are loved or loathed by nearly all, so the model keeps a flat tail for them. The other
# ratings of such an item lean the same way; where they do not, the tail shrinks.
_ODD_SHARE = 0.002
_ODD_LEAN = 4.0
_ODD_BOUNDS = (-5.0, 2.0)
_DOUBTED_SHARE = 0.02  # of the items, while fitting
_MOST_PRECISION = 80.0


@dataclass(frozen=True, eq=False)
class History:
    """A beta-binomial model of the count within each reach, fitted across the table's items."""

    parameters: Floats  # reaches x (level, effect of the other ratings' mean, effect of size, log precision)
    grade_totals: Floats

    def log_chance(self, reach: int, counts: Floats, inside: Floats) -> Floats:
        """The log chance of `inside` ratings within the reach, beside the other ratings in `counts`.

        `counts` is items x grades and `inside` is items x cases.
        """
        outside, lean = _others(reach, counts, self.grade_totals)
        total = inside + outside[:, None]
        level, by_lean, by_size, log_precision = self.parameters[reach]
        share = expit(level + by_lean * lean[:, None] + by_size * _log_size(total))
        ways = gammaln(total + 1) - gammaln(inside + 1) - gammaln(outside + 1)[:, None]
        odd_share = _log_odd_share(reach, counts, self.grade_totals)[:, None]
        usual, odd = _components(inside, total, share, np.exp(log_precision), odd_share)
        # Popularity falls off like a power, so a smaller item is the likelier one.
        return ways + np.logaddexp(usual, odd) - np.log1p(total)


def learn_history(counts: Floats) -> History:
    """`counts` is items x grades."""
    totals = counts.sum(axis=1)
    ranked = np.argsort(-totals, kind="stable")[: max(np.count_nonzero(totals >= 4), 1)]
    top = _MOST_ITEMS // 5
    counts = counts[np.r_[ranked[:top], ranked[top :: 1 + len(ranked) // (_MOST_ITEMS - top)]]]
    grade_totals = counts.sum(axis=0)
    fitted: dict[float, Floats] = {}  # Reaches that hold the same ratings share one fit.
    keys = (REACHES @ grade_totals) * np.where(PUSHES, 1, -1)
    for reach, key in enumerate(keys):
        if key not in fitted:
            fitted[key] = _fit(counts @ REACHES[reach], *_others(reach, counts, grade_totals))
    return History(np.array([fitted[key] for key in keys]), grade_totals)


def _others(reach: int, counts: Floats, grade_totals: Floats) -> tuple[Floats, Floats]:
    """How many ratings lie outside the reach, and how far their mean leans from what is typical."""
    outside, all_outside = counts @ ~REACHES[reach], ~REACHES[reach] * grade_totals
    typical = all_outside @ GRADE_VALUE / max(all_outside.sum(), 1)
    return outside, 10 * (counts @ (~REACHES[reach] * (GRADE_VALUE - typical))) / (outside + 4)


def _log_size(total: Floats) -> Floats:
    return np.log1p(total) - 3


def _shapes(share: Floats, precision: float) -> tuple[Floats, Floats]:
    return share * precision + 1e-3, (1 - share) * precision + 1e-3


def _components(
    inside: Floats, total: Floats, share: Floats, precision: float, odd: Floats | float
) -> tuple[Floats, Floats]:
    """The log chance of one order of the ratings, as a usual item and as an odd one."""
    a, b = _shapes(share, precision)
    usual = betaln(a + inside, b + total - inside) - betaln(a, b)
    return usual, odd + betaln(1 + inside, 1 + total - inside)


def _log_odd_share(reach: int, counts: Floats, grade_totals: Floats) -> Floats:
    outside = ~REACHES[reach] * (grade_totals + 1e-9)
    lean = _ODD_LEAN * (GRADE_VALUE if PUSHES[reach] else -GRADE_VALUE)
    lean = lean - np.log(outside @ np.exp(lean) / outside.sum())
    return np.log(_ODD_SHARE) + np.clip(counts @ (~REACHES[reach] * lean), *_ODD_BOUNDS)


def _fit(inside: Floats, outside: Floats, lean: Floats) -> Floats:
    total = inside + outside
    inputs = np.column_stack([np.ones_like(total), lean, _log_size(total)])
    share = (inside.sum() + 1) / (total.sum() + 2)
    start = np.array([np.log(share / (1 - share)), 0, 0, 2.0])
    pull = np.array([0.1, 1, 4, 2])  # Keeps a table of few items from a confident fit.

    def loss(parameters: Floats, kept: Floats) -> tuple[float, Floats]:
        share, precision = expit(inputs @ parameters[:3]), np.exp(parameters[3])
        a, b = _shapes(share, precision)
        fit = betaln(a + inside, b + outside) - betaln(a, b)
        shared = digamma(a + b) - digamma(a + b + total)
        by_a = kept * (digamma(a + inside) - digamma(a) + shared)
        by_b = kept * (digamma(b + outside) - digamma(b) + shared)
        slope = (
            precision
            * np.r_[((by_a - by_b) * share * (1 - share)) @ inputs, by_a @ share + by_b @ (1 - share)]
        )
        return pull @ (parameters - start) ** 2 / 2 - kept @ fit, pull * (parameters - start) - slope

    parameters, kept = start, np.ones_like(total)
    bounds = [(-12, 12), (-3, 3), (-1, 1), (0, np.log(_MOST_PRECISION))]
    for _ in range(3):  # Each fit leaves out the items that the last found odd, targets among them.
        options = {"ftol": 1e-6}
        parameters = minimize(loss, parameters, (kept,), "L-BFGS-B", True, bounds=bounds, options=options).x
        usual, odd = _components(
            inside, total, expit(inputs @ parameters[:3]), np.exp(parameters[3]), np.log(_DOUBTED_SHARE)
        )
        kept = expit(usual - odd)
    return parameters
