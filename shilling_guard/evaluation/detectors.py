"""The detectors of an evaluation: ours, the peers and the caller's own, behind one call."""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.options import one_of
from shilling_guard.evaluation.peers.roster import PEERS
from shilling_guard.evaluation.peers.tuning import run_peer, settings_of
from shilling_guard.evaluation.plain import plain_table
from shilling_guard.evaluation.verdict import Verdict, read_answer, told_the_size

GUARD = "shilling-guard"
Choice: TypeAlias = str | Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class Detector:
    name: str
    choice: Choice

    def judge(self, ratings: pd.DataFrame, users: pd.Index, truth: Floats) -> Verdict:
        """The verdict on `users`. `truth` serves only for the help that is documented."""
        if self.choice == GUARD:
            from shilling_guard.guard.detect import detect

            return read_answer(detect(plain_table(ratings)), users, detector=self.name)
        if not isinstance(self.choice, str):
            return told_the_size(read_answer(self.choice(ratings.copy()), users, detector=self.name), truth)
        table = plain_table(ratings)
        truth = truth[users.get_indexer(table.users)]
        verdict = told_the_size(run_peer(self.choice, table, truth), truth)
        back = table.users.get_indexer(users)
        scores, flagged = (None if part is None else part[back] for part in (verdict.scores, verdict.flagged))
        return replace(verdict, scores=scores, flagged=flagged)

    def fingerprint(self) -> str:
        """Changes when the detector's source file or bound options do, so that old runs are not reused."""
        return hashlib.sha256(repr(_traits(self.choice)).encode()).hexdigest()


def choose_detectors(given: Choice | Iterable[Choice] | Mapping[str, Choice]) -> list[Detector]:
    if isinstance(given, Mapping):
        detectors = [Detector(str(name), choice) for name, choice in given.items()]
    else:
        single = isinstance(given, str) or not isinstance(given, Iterable)
        choices: list[Any] = [given] if single else list(given)  # type: ignore[arg-type]
        detectors = [Detector(_name_of(choice), choice) for choice in dict.fromkeys(choices)]
    for detector in detectors:
        if isinstance(detector.choice, str) and detector.choice.partition("/")[0] in PEERS:
            settings_of(detector.choice)
        elif not callable(detector.choice):
            one_of("detectors", detector.choice, [GUARD, *PEERS])
    if not detectors:
        raise InputError(f"detectors: none was given. Name at least one, such as {GUARD}.")
    if len({detector.name for detector in detectors}) < len(detectors):
        raise InputError(
            'detectors: two have the same name. Name them with a dict: {"a": first, "b": second}.'
        )
    return detectors


def _name_of(choice: Any) -> str:
    if isinstance(choice, partial):
        return _name_of(choice.func)
    return choice if isinstance(choice, str) else getattr(choice, "__name__", type(choice).__name__)


def _traits(choice: Any) -> list[Any]:
    if isinstance(choice, str):
        return [choice]
    if isinstance(choice, partial):
        return [_traits(choice.func), choice.args, sorted(choice.keywords.items())]
    if not inspect.isfunction(choice):
        return [repr(choice)]  # An object that shows its address is never taken for an earlier one.
    code, source = choice.__code__, ""
    with suppress(OSError):  # Typed at a prompt.
        source = Path(code.co_filename).read_text(errors="replace")
    bound = inspect.getclosurevars(choice)
    used = [*code.co_consts, *bound.nonlocals.values(), *bound.globals.values()]
    plain = [value for value in used if isinstance(value, int | float | str | tuple)]
    return [
        source,
        code.co_name,
        code.co_code,
        code.co_names,
        plain,
        choice.__defaults__,
        choice.__kwdefaults__,
    ]
