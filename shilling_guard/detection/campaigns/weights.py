"""How each suspect account was weighed, part by part, so that its score can be explained."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from shilling_guard.core.arrays import Bools, Floats, Ints

PARTS = ("rating", "profile", "company")
_WORTH_KEEPING = 0.01


class Weights(NamedTuple):
    """One row for each way in which an account may belong to a group."""

    user: Ints
    log_odds: Floats
    parts: Floats  # rows x PARTS: how much of the log odds each gave
    sure: Floats  # the chance that there is an attack to belong to
    fake: Bools  # whether the account is then a fake one

    def where(self, kept: Bools | Ints) -> "Weights":
        fields: list[Any] = [field[kept] for field in self]
        return Weights(*fields)

    def chance(self, without: str | None = None) -> float:
        """Of being a fake account, by the best of the rows."""
        odds = self.log_odds - (0 if without is None else self.parts[:, PARTS.index(without)])
        return float(np.max(self.sure * self.fake * expit(odds), initial=0))


def weights_of(chance: Floats, **parts: Floats) -> Weights:
    """For accounts that were weighed with no window. All arrays have a row for each account of the table."""
    users = np.flatnonzero(chance > _WORTH_KEEPING)
    by_part = np.column_stack([parts[name][users] if name in parts else 0.0 * users for name in PARTS])
    return Weights(users, logit(chance[users].clip(max=1 - 1e-12)), by_part, np.ones(len(users)), users >= 0)


def no_weights() -> Weights:
    return weights_of(np.zeros(0))
