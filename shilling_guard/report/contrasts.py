"""How a campaign's accounts differ from the rest."""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.profiles.evidence import KINDS
from shilling_guard.detection.profiles.weighing import SHORTEST
from shilling_guard.results.findings import Findings

# What it means to be low, and to be high, in each kind of evidence.
_OF_CHOICES = {
    "size": ("They have short histories", "They have long histories"),
    "explained": ("Few other accounts choose as they do", "A few other accounts mirror their choices"),
    "twin": ("No other account is close to them", "Each has a near twin"),
    "dominance": ("Several accounts are equally close to each", "Each looks copied from one other account"),
    "coherence": ("Their items do not go together", "Their items belong to one tight group"),
    "popularity": ("They pick little-known items", "They pick popular items"),
    "depth": (
        "Best-sellers aside, they pick obscure items",
        "Best-sellers aside, they pick well-known items",
    ),
}
_OF_VALUES = {
    "character": ("Their ratings show no personal leaning", "Their ratings show a strong personal leaning"),
    "quality": ("They pick poorly rated items", "They pick well rated items"),
    "slope": ("They ignore how well an item is liked", "They follow the crowd closely"),
    "extremity": ("They avoid the ends of the scale", "They keep to the ends of the scale"),
    "unanimity": ("The accounts nearest to them often dissent", "They move in step with one-sided accounts"),
}
_MOST_COMPARED = 20_000
_MOST_SHOWN = 5
_MOST = 0.75  # of the members must have a profile, for anything to be said of their profiles
_NOTABLE = 25  # Percentiles from the middle.


class Contrast(NamedTuple):
    """Where the members' quartiles fall among the other accounts, in percent."""

    label: str
    lower: int
    median: int
    upper: int


class Yardstick:
    """The accounts outside every campaign, ranked in each kind of evidence."""

    def __init__(self, findings: Findings) -> None:
        verdict = findings.verdict
        kinds = [kind for kind in ("size", *KINDS) if findings.table.has_ratings or kind not in _OF_VALUES]
        rest, self._verdict = np.flatnonzero((verdict.campaign == 0) & ~verdict.flagged), verdict
        self._ranked = {kind: np.sort(self._measured(kind, rest)) for kind in kinds}

    def _measured(self, kind: str, users: Ints) -> Floats:
        """Only the size of a very short history is known."""
        sizes = self._verdict.sizes
        if kind == "size":
            return sizes[_thinned(users)].astype(np.float64)
        return np.nan_to_num(
            self._verdict.scores[_thinned(users[sizes[users] >= SHORTEST])][:, KINDS.index(kind)]
        )

    def contrasts(self, members: Ints) -> list[Contrast]:
        """The clearest differences first; none if the members are like everyone else."""
        found, have_profiles = (
            {},
            np.count_nonzero(self._verdict.sizes[members] >= SHORTEST) > _MOST * len(members),
        )
        for kind in self._ranked if len(members) else ():
            if not len(self._ranked[kind]) or not (have_profiles or kind == "size"):
                continue
            places = _percentiles(self._measured(kind, members), self._ranked[kind])
            lower, median, upper = np.quantile(places, [0.25, 0.5, 0.75])
            if abs(median - 50) >= _NOTABLE:
                low, high = (_OF_CHOICES | _OF_VALUES).get(kind, (f"Low in {kind}", f"High in {kind}"))
                # Rounded towards the middle, so that "more so than 99%" is never an overstatement.
                claim = 50 + int(np.clip(median - 50, -49, 49))
                found[kind] = Contrast(high if median > 50 else low, round(lower), claim, round(upper))
        if "popularity" in found:
            found.pop("depth", None)  # It would say the same again.
        return sorted(found.values(), key=lambda contrast: -abs(contrast.median - 50))[:_MOST_SHOWN]


def _percentiles(values: Floats, ranked: Floats) -> Floats:
    """Of the places that ties allow, the one nearest the middle."""
    below, up_to = (100 * np.searchsorted(ranked, values, side) / len(ranked) for side in ("left", "right"))
    return np.clip(50, below, up_to)


def _thinned(users: Ints) -> Ints:
    return users[:: len(users) // _MOST_COMPARED + 1]
