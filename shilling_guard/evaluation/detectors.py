"""The detectors of an evaluation: ours, the peers and the caller's own, behind one call."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.evaluation.attacks.options import one_of
from shilling_guard.evaluation.choices import by_name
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


def choose_detectors(given: Choice | Iterable[Choice] | Mapping[str, Choice]) -> list[Detector]:
    detectors = [Detector(*pair) for pair in by_name("detectors", given).items()]
    for detector in detectors:
        if isinstance(detector.choice, str) and detector.choice.partition("/")[0] in PEERS:
            settings_of(detector.choice)
        elif not callable(detector.choice):
            one_of("detectors", detector.choice, [GUARD, *PEERS])
    return detectors
