"""What ties a finding's ratings together, in counts that anyone with the table can check.

Addresses, keys, e-mails and text are personal, so their values are counted and never given.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.core.signals import Signal, numbers_of
from shilling_guard.detection.dossier import Dossier
from shilling_guard.detection.signals.facets import facets_of
from shilling_guard.detection.verdict import Targets
from shilling_guard.results.dates import DAY, day_texts
from shilling_guard.tables.messages import counted, listed, shown
from shilling_guard.tables.table import SignalChoice

_MOST_LISTED = 3
_NEARLY = 0.85  # A finer facet is plainer to read, so it is used if it tells nearly as much.
_SHARED = {
    "network": ("a network in", "network"),
    "wide network": ("a wide network in", "wide network"),
    "domain": ("a domain in", "domain"),
    "name": ("a name, less its digits, in", "name"),
    "text": ("the words of their", "text"),
    "wording": ("much of the wording of their", "wording"),
}


class _Count(NamedTuple):
    theirs: int
    others: int
    words: str


def tie_sentences(
    targets: Targets, dossier: Dossier, signals: Sequence[Signal], *, guarded: bool
) -> list[str]:
    """One a target, and an empty one where no signal ties its ratings."""
    sentences = (_sentence(targets, dossier, signals, row) for row in range(len(targets.item)))
    return [
        each + ", counting the ratings that the guard holds" * bool(guarded and each) for each in sentences
    ]


def describe_signals(choice: SignalChoice) -> str:
    if choice.offered:
        return (
            f"Other columns could serve as evidence, such as {listed(choice.offered[:6])}. "
            'To use them, give --signals auto, or signals="auto" in Python.'
        )
    used = ", ".join(f"{shown(signal.name)} ({signal.kind})" for signal in choice.used) or "none"
    left = "; ".join(f"{shown(name)}, since {why}" for name, why in choice.left.items())
    return f"Signals used: {used}." * bool(choice.used or left) + f" Left out: {left}." * bool(left)


def _sentence(targets: Targets, dossier: Dossier, signals: Sequence[Signal], row: int) -> str:
    if not (chosen := targets.facets[row][targets.facets[row] >= 0]).size:
        return ""
    cells = dossier.on_target(targets.item[row])
    keys, theirs = (
        dossier.keys[:, cells],
        dossier.their_campaign[cells] == targets.campaign[row],
    )
    facets, count, others, clauses = facets_of(signals), int(theirs.sum()), int((~theirs).sum()), []
    for last in chosen:
        finer = [place for place in range(last + 1) if facets[place].signal == facets[last].signal]
        counts = [
            _count(signals[facets[last].signal], facets[place].name, keys[place], theirs) for place in finer
        ]
        gaps = np.array([each.theirs / max(count, 1) - each.others / max(others, 1) for each in counts])
        if gaps.max() > 0:
            best = counts[int(np.argmax(gaps >= _NEARLY * gaps.max()))]
            against = f", against {best.others:,} of the item's other {others:,}" * bool(others)
            clauses.append(f"{best.theirs:,} of these {count:,} ratings {best.words}{against}")
    return "; ".join(clauses)


def _count(signal: Signal, facet: str, keys: Ints, theirs: Bools) -> _Count:
    values, counts = np.unique(keys[theirs & (keys > 0)], return_counts=True)
    values, counts = values[counts > 1], counts[counts > 1]
    others = np.sort(keys[~theirs])
    elsewhere = np.searchsorted(others, values, "right") - np.searchsorted(others, values)
    excess = counts / max(theirs.sum(), 1) - elsewhere / max(len(others), 1)
    best = np.argsort(-excess, kind="stable")[:_MOST_LISTED]
    best = best[excess[best] > excess.max(initial=0) / 10]
    if words := _with_values(signal, facet, values[best]):
        return _Count(int(counts[best].sum()), int(elsewhere[best].sum()), words)
    what, noun = _SHARED.get(facet, ("a value of", "value"))
    words = f"share {what} {shown(signal.name)} with another of them ({counted(len(values), noun)} in all)"
    return _Count(int(counts.sum()), int(elsewhere.sum()), words)


def _with_values(signal: Signal, facet: str, tags: Ints) -> str:
    """Empty where the values are not to be given."""
    name, numbers = shown(signal.name), np.sort(numbers_of(tags))
    match facet:
        case "value" if set(tags.tolist()) <= set(signal.labels):
            return f"have {' or '.join(sorted(shown(signal.labels[tag]) for tag in tags.tolist()))} in {name}"
        case "number":
            return f"have {' or '.join(map(_number, numbers))} in {name}"
        case "range":
            return f"have {_ranges(numbers, 1)} in {name}"
        case "day" | "week":
            days = " or ".join(day_texts(numbers.astype(float) * DAY))
            return f"have {'a day of the week from ' * (facet == 'week')}{days} in {name}"
        case "age":
            return f"came {_ranges(numbers, 0)} days after their {name}"
        case "length":
            return f"have {_ranges(numbers, 0)} words in {name}"
    return ""


def _ranges(ends: np.ndarray, bits: int) -> str:
    far = (ends.view(np.uint32) + np.uint32(1 << 23 - bits)).view(np.float32)
    return " or ".join(
        f"{_number(near)} to {'under' if near > 0 else 'over'} {_number(end)}" if near else "0"
        for near, end in zip(ends, far, strict=True)
    )


def _number(value: np.float32) -> str:
    return np.format_float_positional(value, trim="-")
