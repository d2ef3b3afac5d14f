"""The site's own columns. Each cell of one becomes a few tags: 32-bit numbers, of which zero is a gap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from shilling_guard.core.arrays import Floats, Ints

SIGNATURE = 8  # tags, each with a byte of four MinHashes
# How many tags a cell of each kind has. They are part of a saved guard's format, as are their recipes.
WIDTHS = {"category": 1, "key": 1, "number": 1, "date": 1, "address": 3, "e-mail": 3, "text": 2 + SIGNATURE}
_NOT_A_NUMBER = np.uint32(0x7FC00001)


@dataclass(frozen=True)
class Signal:
    name: str
    kind: str  # one of `WIDTHS`
    labels: Mapping[int, str] = field(default_factory=dict, compare=False)  # a category's values, by tag


def tags_by_signal(signals: Sequence[Signal], tags: Ints) -> Iterator[tuple[Signal, Ints]]:
    """`tags` has a row a rating, with those of each signal in turn."""
    stops = np.cumsum([WIDTHS[signal.kind] for signal in signals], dtype=int)
    return zip(signals, np.split(tags, stops, axis=1), strict=False)


def number_tags(numbers: Floats) -> Ints:
    """Unlike a hash, these can be read back."""
    with np.errstate(over="ignore"):
        single = (numbers + 0.0).astype(np.float32)
    return (single.view(np.uint32) ^ _NOT_A_NUMBER) * np.isfinite(single)


def numbers_of(tags: Ints) -> Floats:
    return (tags ^ _NOT_A_NUMBER).view(np.float32)
