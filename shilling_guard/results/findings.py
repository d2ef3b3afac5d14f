"""All that one run found, as arrays in the table's own order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import using_threads
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.dossier import Dossier
from shilling_guard.detection.options import Options
from shilling_guard.detection.taste.anomalies import ANOMALOUS_DEVIATION, Taste
from shilling_guard.detection.verdict import Verdict
from shilling_guard.results.cleaning import Edits, plan_edits
from shilling_guard.results.items import item_totals
from shilling_guard.results.ties import tie_sentences
from shilling_guard.tables.decisions import Decisions
from shilling_guard.tables.table import RatingTable


@dataclass(frozen=True, eq=False)
class Findings:
    table: RatingTable
    verdict: Verdict
    dossier: Dossier
    taste: Taste
    expected: Floats  # L in each cell, from 0 to 1
    anomaly_score: Floats  # one a cell
    judged: bool  # False for a table too small to judge
    options: Options
    decisions: Decisions
    warnings: tuple[str, ...]
    sample: Ints | None = None  # the accounts that stand for the table, if it was judged by itself
    guard: dict[str, Any] | None = None  # what names the guard that it was judged against

    @property
    def flagged(self) -> Bools:
        return self.verdict.flagged

    @cached_property
    def anomalous(self) -> Bools:
        return self.anomaly_score > ANOMALOUS_DEVIATION

    @cached_property
    def ties(self) -> list[str]:
        """What ties each target's ratings."""
        signals = self.table.reading.signals.used
        return tie_sentences(self.verdict.targets, self.dossier, signals, guarded=self.guard is not None)

    @cached_property
    def vectors(self) -> Floats:
        """Each account's side of L. Few runs need it, and it is as large as the ratings of a shop."""
        fit, trusted = self.taste.model.fit_accounts, self.verdict.distrust.trusted
        columns = LocalColumns(self.table.observed)
        with using_threads(1):  # The caller's limit is no longer known.
            return columns.gather(lambda block, users: (users, fit(trusted(block, users)).vectors))[1]

    @cached_property
    def item_totals(self) -> Floats:
        observed = self.table.observed
        return item_totals(
            observed, self.table.ratings, ~(self.anomalous | np.repeat(self.flagged, observed.sizes))
        )

    def edits(self, **choices: Any) -> Edits:
        """`choices` are those of `Result.clean`."""
        return plan_edits(self.table, self.verdict.distrust, self.anomaly_score, self.expected, **choices)
