"""A peer with options: `pca-varselect/components=1`, or `pca-varselect/best`."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from shilling_guard.core.arrays import Floats
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.options import one_of
from shilling_guard.evaluation.metrics import account_metrics
from shilling_guard.evaluation.peers.roster import PEERS
from shilling_guard.evaluation.verdict import Verdict, told_the_size
from shilling_guard.tables.table import RatingTable

_BEST = "best"


def settings_of(choice: str) -> list[dict[str, Any]]:
    """Those that a name asks for: one, or with `best` all that its other options leave open."""
    name, *words = choice.split("/")
    options = PEERS[name].options
    axes = {key: values if _BEST in words else values[:1] for key, values in options.items()}
    for key, _, text in (word.partition("=") for word in words if word != _BEST):
        one_of(f"detectors, {name}", key, [*options, _BEST])
        if key == _BEST:
            raise InputError(f"detectors, {name}: {_BEST} takes no value. Write {name}/{_BEST}.")
        if isinstance(options[key][0], str):
            one_of(f"detectors, {name}/{key}", text, options[key])
        elif not (text.isdecimal() and int(text) >= min(1, *options[key])):
            least = min(1, *options[key])
            raise InputError(f"detectors, {name}: {key} is {text!r}. Give a whole number from {least} up.")
        axes[key] = (type(options[key][0])(text),)
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def run_peer(choice: str, table: RatingTable, truth: Floats) -> Verdict:
    """`truth` has one entry an account: 1 for an attacker, 0 for a genuine one, NaN where it is not known."""
    name, *words = choice.split("/")
    peer = PEERS[name]

    def verdicts() -> Iterator[Verdict]:
        for setting in settings_of(choice):
            answer = peer.judge(table, *[truth] * peer.learns, **setting)
            yield (verdict := answer if isinstance(answer, Verdict) else Verdict(answer))
            if verdict.scores is not None:  # Its ranking may be better cut at the true size, or upside down.
                yield from (Verdict(sign * verdict.scores, None, verdict.targets) for sign in (1, -1))

    def merit(verdict: Verdict) -> float:
        measures = account_metrics(told_the_size(verdict, truth), truth)
        return measures.get("f1", 0) + measures.get("average_precision", 0)

    return max(verdicts(), key=merit) if _BEST in words and np.nansum(truth) else next(verdicts())
