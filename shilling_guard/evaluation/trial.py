"""One scenario: attack the table once, then score each detector on it."""

import time
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.evaluation.attacks.injection import Injection, inject, planted_in_genuine
from shilling_guard.evaluation.detectors import Detector
from shilling_guard.evaluation.metrics import (
    account_metrics,
    anomaly_metrics,
    attack_metrics,
    event_metrics,
    target_metrics,
)
from shilling_guard.evaluation.plain import plain_table
from shilling_guard.evaluation.scenarios import Scenario
from shilling_guard.evaluation.subject import Subject, as_an_attack
from shilling_guard.evaluation.verdict import Verdict


class Trial:
    def __init__(self, subject: Subject, scenario: Scenario, attacks: dict[str, Any]) -> None:
        labels, bench = subject.labels, subject.bench(scenario.seed)
        self._bench, self._labelled = bench, labels is not None
        self._genuine = self._ratings = bench.train if bench else subject.ratings
        self._attack: Injection | None = None
        if scenario.injects:
            self._attack = inject(plain_table(self._ratings), seed=scenario.seed, **scenario.options(attacks))
        elif labels is not None and bench:
            self._attack = as_an_attack(bench.train, subject.ratings[subject.by_attackers])
        if self._attack:
            self._ratings = self._attack.ratings
        self._users = pd.Index(self._ratings["user"].unique())
        self._truth: Floats = np.zeros(len(self._users))
        if labels is not None:
            self._truth = labels.reindex(self._users).to_numpy(float)
        elif self._attack:
            self._truth[self._users.isin(self._attack.accounts)] = 1

    def run(self, detector: Detector, *, mode: str) -> dict[str, float]:
        started = time.perf_counter()
        verdict = detector.judge(self._ratings, self._users, self._truth)
        measures = {"seconds": time.perf_counter() - started} | account_metrics(verdict, self._truth)
        if not self._labelled:
            measures |= target_metrics(verdict, self._attack.targets if self._attack else [])
        cleaned = self._cleaned(verdict, mode) if self._attack or self._bench else None
        if self._attack:
            measures |= anomaly_metrics(verdict, planted_in_genuine(self._attack))
        if self._attack and cleaned is not None and verdict.flagged is not None:
            if self._attack.targets:
                measures |= attack_metrics(verdict, self._attack, self._genuine, cleaned)
            if self._attack.innocents:
                measures |= event_metrics(self._users[verdict.flagged], self._attack, cleaned)
        if self._bench:
            measures |= self._unguarded
            if cleaned is not None and not cleaned.empty:
                model = self._bench.fit(cleaned, self._attack.renamed if self._attack else {})
                measures |= self._bench.measure(model, self._attack, "cleaned")
        return measures

    @cached_property
    def _unguarded(self) -> dict[str, float]:
        assert self._bench
        measures = self._bench.measure(self._bench.before, self._attack, "before")
        if self._attack:
            model = self._bench.fit(self._ratings, self._attack.renamed)
            measures |= self._bench.measure(model, self._attack, "attacked")
        return measures

    def _cleaned(self, verdict: Verdict, mode: str) -> pd.DataFrame | None:
        if verdict.clean is not None:
            return verdict.clean(mode=mode)
        if verdict.flagged is None:
            return None
        return self._ratings[~self._ratings["user"].isin(self._users[verdict.flagged])]
