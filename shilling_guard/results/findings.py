"""All that one run found, as arrays in the table's own order."""

from dataclasses import dataclass
from functools import cached_property

from shilling_guard.core.arrays import Bools, Floats
from shilling_guard.core.low_rank import ItemModel
from shilling_guard.detection.campaigns.verdict import Verdict
from shilling_guard.detection.pipeline import Baseline
from shilling_guard.detection.taste.fitting import ANOMALOUS_DEVIATION
from shilling_guard.tables.table import RatingTable


@dataclass(frozen=True, eq=False)
class Findings:
    table: RatingTable
    verdict: Verdict
    taste: ItemModel
    vectors: Floats  # each account's side of L
    expected: Floats  # L in each cell, from 0 to 1
    anomaly_score: Floats  # one a cell
    judged: bool  # False for a table too small to judge
    options: dict[str, float | int]
    warnings: tuple[str, ...]
    baseline: Baseline | None = None  # if one was learnt from this table

    @property
    def flagged(self) -> Bools:
        return self.verdict.flagged

    @cached_property
    def anomalous(self) -> Bools:
        return self.anomaly_score > ANOMALOUS_DEVIATION
