"""Features of a tie: what its ratings share, how rare that is, and what else sets them apart."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.signals import numbers_of, tags_by_signal
from shilling_guard.detection.candidates.ties import Ties
from shilling_guard.detection.features.family import Family
from shilling_guard.detection.signals.facets import facets_of, keys_of
from shilling_guard.detection.signals.norms import Norms
from shilling_guard.detection.windows.periods import LEAST_RATINGS

_KINDS = {
    "a key": ("key", "address", "e-mail"),
    "a number": ("number",),
    "a date": ("date",),
    "a text": ("text",),
    "a category": ("category",),
}


@dataclass(frozen=True, eq=False)
class Tied:
    ties: Ties
    norms: Norms
    n_items: int  # that are large enough to hold a tie

    @cached_property
    def count(self) -> Floats:
        return self.total(self.ties.chance) + 1e-3

    @property
    def enough(self) -> Bools:
        """A household or a few friends make no finding."""
        return self.count > LEAST_RATINGS + 0.5

    @cached_property
    def ranking(self) -> Ints:
        """Ties x signals: the most telling first."""
        return np.argsort(-self.ties.by_value, axis=1, kind="stable")

    @cached_property
    def elsewhere(self) -> Floats:
        """Ties x signals: how much commoner its values are in other ties than on the site, as a log."""
        members, chance, owner = self.ties.members, self.ties.chance, self.ties.owner
        if not len(owner):
            return self.ties.by_value
        keys, others = keys_of(self.norms.signals, members, {}), (chance.sum() - self.count)[owner]
        best = np.zeros(self.ties.by_value.shape)
        for facet, key, usual in zip(
            facets_of(self.norms.signals), keys, self.norms.usual(members), strict=True
        ):
            alike = _sums(key, chance) - _sums(owner.astype(np.int64) << 32 | key, chance)
            ratio = np.log((alike + 1) / (usual * others + 1)) * (key > 0)
            best[:, facet.signal] = np.maximum(best[:, facet.signal], self.total(chance * ratio) / self.count)
        return best

    def total(self, per_member: Floats) -> Floats:
        return np.bincount(self.ties.owner, per_member, len(self.ties.item)).astype(float)

    def at(self, rank: int, per_signal: Floats | Ints | Bools) -> Floats:
        """For each tie's signal of this rank; zero if it has so few."""
        return np.take_along_axis(per_signal, self.ranking[:, rank : rank + 1], axis=1).sum(axis=1)


SIGNAL = Family[Tied]()


def _sums(keys: Ints, weights: Floats) -> Floats:
    codes = pd.factorize(keys)[0]
    return np.bincount(codes, weights)[codes]


def _of_kind(kinds: tuple[str, ...], per_signal: str, x: Tied) -> Floats:
    its = [signal.kind in kinds for signal in x.norms.signals]
    return getattr(x.ties, per_signal)[:, its].max(axis=1, initial=0)


def _is_facet(x: Tied, *names: str) -> Bools:
    return np.isin([facet.name for facet in facets_of(x.norms.signals)], names)[x.ties.facet]


def _by_facet(x: Tied, name: str) -> Floats:
    return x.ties.by_facet[:, [facet.name == name for facet in facets_of(x.norms.signals)]].clip(min=0)


def _spike(x: Tied) -> Floats:
    """People's numbers are smooth, and a script's are not."""
    return (_by_facet(x, "number") - _by_facet(x, "range")).max(axis=1, initial=0)


def _middling(x: Tied) -> Floats:
    """A crowd of newcomers or of veterans has low numbers or high ones. A script's can lie anywhere."""
    most = np.zeros(len(x.count))
    for place, (signal, tags) in enumerate(tags_by_signal(x.norms.signals, x.ties.members.tags)):
        if len(site := x.norms.numbers.get(signal, np.zeros(0))):
            own = numbers_of(tags[:, 0])
            beyond = np.minimum(site.searchsorted(own), len(site) - site.searchsorted(own, "right"))
            middle = x.total(x.ties.chance * (4 * beyond > len(site))) / x.count
            most = np.maximum(most, x.ties.by_value[:, place] * middle)
    return most


def _rarity(x: Tied) -> Floats:
    """Minus the log share of the other items whose tie is by the same signal, and nearly as strong."""
    strength, chief, count = x.ties.seed / np.sqrt(x.count + x.ties.others), x.ranking[:, 0], 0 * x.count
    for signal in np.unique(chief):
        own = strength[chief == signal]
        count[chief == signal] = len(own) - np.searchsorted(np.sort(own), own / 2) - 1
    return -np.log((count + 0.5) / (x.n_items + 20))


def _at_the_end(x: Tied) -> Floats:
    value, push = x.ties.members.value, x.ties.gap >= 0
    return x.total(x.ties.chance * (value == push[x.ties.owner])) / (x.count + 2)


# fmt: off
add = SIGNAL.add
add("seed", 1, "its values against chance", lambda x: x.ties.seed - np.log(x.n_items))
add("rare tie", 1, "few other items have such a tie", _rarity)
add("tied ratings", 1, "how many ratings it has", lambda x: np.log(x.count))
add("tied share", 0, "those over the item's others", lambda x: np.log(x.count / (x.ties.others + 1)))
add("tied gap", 1, "they contradict the item's other raters", lambda x: np.abs(x.ties.gap))
add("tied push", 0, "which way they do", lambda x: x.ties.gap)
add("at the end", 0, "the share of them at that end of the scale", _at_the_end)
add("same grade", 1, "they give other grades than the item's others", lambda x: x.ties.by_grade)
add("same days", 0, "they came at other times", lambda x: x.ties.by_time)
add("all signals", 1, "all signals together tell them apart", lambda x: x.ties.by_value.sum(axis=1))
add("coarse", 0, "what they chiefly share is a range, not a value",
    lambda x: x.at(0, _is_facet(x, "range", "age", "length", "wide network", "domain")))
add("fresh", 0, "it is a date's distance to the rating",
    lambda x: (x.ties.by_value * _is_facet(x, "age")).max(axis=1))
add("exact number", 1, "they have the very same number",
    lambda x: _by_facet(x, "number").max(axis=1, initial=0))
add("spike", 1, "that tells more than its range does", _spike)
add("middling number", 1, "it is neither among the site's lowest nor among its highest", _middling)
add("elsewhere", 1, "other items' ties have the same values",
    lambda x: np.minimum(x.elsewhere, x.ties.by_value).sum(axis=1))
add("chiefly elsewhere", 1, "that holds for the first signal", lambda x: x.at(0, x.elsewhere))
add("same week", 1, "they have a date in the same week",
    lambda x: _by_facet(x, "week").max(axis=1, initial=0))
add("same text", 0, "they have the very same text", lambda x: _by_facet(x, "text").max(axis=1, initial=0))
add("common value", 0, "how common it is on the site", lambda x: x.at(0, x.ties.usual))
add("even spread", 1, "honest items differ little in it", lambda x: np.log(x.at(0, x.ties.concentration)))
add("other holders", -1, "the item's other raters have it too", lambda x: x.at(0, x.ties.other_holders))
for rank, which in enumerate(("first", "second", "third")):
    add(f"{which} signal", 1, f"how well the {which} signal tells them apart",
        lambda x, rank=rank: x.at(rank, x.ties.by_value))  # type: ignore[misc]
    add(f"{which} holders", 1, "the share of them that have its values",
        lambda x, rank=rank: x.at(rank, x.ties.holders))  # type: ignore[misc]
    add(f"{which} surprise", 1, "that is beyond what honest items show",
        lambda x, rank=rank: x.at(rank, x.ties.surprise))  # type: ignore[misc]
for what, kinds in _KINDS.items():
    add(f"by {what}", 0, f"how well {what} tells them apart", partial(_of_kind, kinds, "by_value"))
    add(f"surprise of {what}", 0, "that is beyond what honest items show",
        partial(_of_kind, kinds, "surprise"))
