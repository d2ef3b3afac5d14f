"""The ways in which two ratings can have the same value of a signal: exactly, or more coarsely."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.core.signals import Signal, number_tags, numbers_of, tags_by_signal
from shilling_guard.detection.ratings import Ratings
from shilling_guard.detection.signals.wording import boilerplate_of, near_copies

_FACETS = {
    "category": ("value",),
    "key": ("key",),
    "number": ("number", "range"),
    "date": ("day", "week", "age"),
    "address": ("address", "network", "wide network"),
    "e-mail": ("mailbox", "domain", "name"),
    "text": ("text", "wording", "length"),
}
_FRESH = 3  # days. A date nearer to its rating only says when that was given, which any crowd shares.
_A_SENTENCE = 5  # words; to repeat fewer is no evidence


class Facet(NamedTuple):
    signal: int
    name: str


def facets_of(signals: Sequence[Signal]) -> list[Facet]:
    return [Facet(place, name) for place, signal in enumerate(signals) for name in _FACETS[signal.kind]]


def learn_boilerplate(signals: Sequence[Signal], sample: Observed) -> dict[Signal, Bools]:
    by_signal = tags_by_signal(signals, sample.tags_at())
    return {
        signal: boilerplate_of(sample.item, tags[:, 2:])
        for signal, tags in by_signal
        if signal.kind == "text"
    }


def keys_of(signals: Sequence[Signal], ratings: Ratings, boilerplate: Mapping[Signal, Bools]) -> Ints:
    """Facets x ratings, which are in item order. Zero is a gap.

    Near copies are looked for only in the texts whose boilerplate is given.
    """
    by_signal = tags_by_signal(signals, ratings.tags)
    return np.stack(
        [keys for signal, tags in by_signal for keys in _keys(signal, tags, ratings, boilerplate.get(signal))]
    )


def range_of(numbers: Floats, bits: int = 1) -> Floats:
    """The end nearer zero. With one bit, ranges start at 1, 1.5, 2, 3 and so on. With none they double."""
    return (numbers.astype(np.float32).view(np.uint32) >> 23 - bits << 23 - bits).view(np.float32)


def _keys(signal: Signal, tags: Ints, ratings: Ratings, boilerplate: Bools | None) -> list[Ints]:
    match signal.kind:
        case "number":
            return [tags[:, 0], number_tags(range_of(numbers_of(tags[:, 0])))]
        case "date":
            day = numbers_of(tags[:, 0])
            age = ratings.time // 86_400 - day
            day = np.where(np.abs(age) < _FRESH, np.nan, day)
            monday = day - (day + 3) % 7
            return list(map(number_tags, (day, monday, range_of(age, 0))))
        case "text":
            words = numbers_of(tags[:, 1])
            wording = text = tags[:, 0] * (words >= _A_SENTENCE)
            if boilerplate is not None:
                wording = text[near_copies(ratings.item, tags[:, 2:], words * (text > 0), boilerplate)]
            return [text, wording, number_tags(range_of(words, 0))]
    return list(tags.T)
