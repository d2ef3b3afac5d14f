"""A list of features, each a function of one kind of subject."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from shilling_guard.core.arrays import Floats

Subject = TypeVar("Subject")
Values: TypeAlias = dict[str, Floats]


class Feature(NamedTuple):
    measure: Callable[[Any], Any]
    sentence: str
    direction: int  # 1 if more of it can only raise the score, -1 if only lower it, and 0 if either
    part: str  # of an explanation


class Family(dict[str, Feature], Generic[Subject]):
    def add(
        self, name: str, direction: int, sentence: str, measure: Callable[[Subject], Any], part: str = ""
    ) -> None:
        self[name] = Feature(measure, sentence, direction, part)

    def measure(self, subject: Subject) -> Values:
        return {
            name: np.nan_to_num(np.asarray(feature.measure(subject), np.float32))
            for name, feature in self.items()
        }


def log_odds(chance: Floats) -> Floats:
    """Finite, and in double precision."""
    chance = np.clip(np.asarray(chance, np.float64), 1e-6, 1 - 1e-6)
    return np.log(chance / (1 - chance))
