"""Where planted ratings may come from. A source is a kind of rater, and one bit in each rating's mark."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.profiles.decoys import DRAWN_EVENLY, FAMILIES
from shilling_guard.detection.profiles.evidence import KINDS, UNANIMITY
from shilling_guard.detection.profiles.weighing import Profiles
from shilling_guard.detection.ratings import Ratings

BY_HISTORY = (
    "anyone",
    "new",  # it rated nothing else
    "light",  # it is among the accounts that rate least
    "regular",  # it has other ratings, as an account for hire must
    "lone",  # it rated nothing else that day
    "dormant",  # nor that month
)
# Decoys differ in how well they can be told from real accounts, so each family is a source at two log ratios.
_LIKENESS = (0.5, 2.5)
BY_PROFILE = tuple(family for _ in _LIKENESS for family in FAMILIES)
BY_COMPANY = (
    "ring",  # it moves in lockstep with accounts that never dissent
    "confirmed",  # a moderator confirmed it as fake
)
SOURCES = (*BY_HISTORY, *BY_PROFILE, *BY_COMPANY)
ANYONE, NEW, LIGHT, REGULAR, LONE, DORMANT = range(len(BY_HISTORY))
RING, CONFIRMED = SOURCES.index("ring"), SOURCES.index("confirmed")
MADE_UP = np.isin(SOURCES, FAMILIES)
_LIGHT_SHARE = 0.2  # of the ratings
TELLING = 5  # ratings; in a shorter profile the one under test would make up much of the evidence
DAYS_A_MONTH = 30


@dataclass(frozen=True, eq=False)
class Marks:
    """Gives each rating its sources."""

    of_account: Ints
    day: float

    def __call__(self, ratings: Ratings) -> Ints:
        lone, dormant = ratings.pause > self.day, ratings.pause > DAYS_A_MONTH * self.day
        return (
            self.of_account[ratings.user]
            | lone.astype(np.int32) << LONE
            | dormant.astype(np.int32) << DORMANT
        )


def mark_accounts(profiles: Profiles, confirmed: Bools, day: float) -> Marks:
    sizes = profiles.sizes
    share_up_to = np.cumsum(np.bincount(sizes, sizes)) / sizes.sum()
    light = max(int(np.searchsorted(share_up_to, _LIGHT_SHARE)), 2)
    marks = np.zeros(len(sizes), np.int32)
    for source, holds in {
        ANYONE: sizes > 0,
        NEW: sizes == 1,
        LIGHT: sizes <= light,
        REGULAR: sizes > 2,
        RING: profiles.evidence.map(lambda rows: rows[:, UNANIMITY] > _LIKENESS[-1]),
        CONFIRMED: confirmed,
    }.items():
        marks |= holds.astype(np.int32) << source
    # Items drawn evenly are not explained by a few neighbours, however odd the profile is otherwise.
    explained = np.outer(
        profiles.scores.rows[:, KINDS.index("explained")] > 1, np.isin(FAMILIES, DRAWN_EVENLY)
    )
    tiers = (family for least in _LIKENESS for family in (~explained & (profiles.likeness.rows > least)).T)
    by_profile = np.zeros(len(explained), np.int32)
    for source, holds in enumerate(tiers, start=len(BY_HISTORY)):
        by_profile |= holds.astype(np.int32) << source
    marks |= by_profile[profiles.likeness.row] * (sizes >= TELLING)
    return Marks(marks, day)


def holds(marks: Ints, source: Ints | int) -> Floats:
    return (marks >> source & 1).astype(np.float64)
