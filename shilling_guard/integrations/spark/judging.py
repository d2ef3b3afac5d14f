"""Anomalies and cleaned rows, worked out by each partition for itself. This runs on the executors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from shilling_guard.core.arrays import Bools, Floats
from shilling_guard.core.errors import InputError
from shilling_guard.core.jit import using_threads
from shilling_guard.core.modes import WEIGH
from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.taste.anomalies import ANOMALOUS_DEVIATION, Taste
from shilling_guard.integrations.spark.parts import POSITION, Recipe, column_at, in_input_order, part_of
from shilling_guard.results.cleaning import among, plan_edits
from shilling_guard.results.rows import row_edits, row_weights, unrated_in_frame
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.meaning.records import Records
from shilling_guard.tables.messages import shown
from shilling_guard.tables.scale import Scale
from shilling_guard.tables.table import RatingTable
from shilling_guard.tables.writing.rewriting import WEIGHT


class _Judged(NamedTuple):
    rows: pa.Table
    table: RatingTable
    distrust: Distrust
    expected: Floats
    score: Floats

    @property
    def anomalous(self) -> Bools:
        return self.score > ANOMALOUS_DEVIATION


@dataclass(frozen=True, eq=False)
class Judge:
    """The model and the verdict. It goes by ids, so it needs nothing of the accounts that are in no doubt."""

    recipe: Recipe
    scale: Scale
    items: pd.Index
    taste: Taste
    users: pd.Index
    distrust: Distrust  # of those users

    def anomalies(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        given = in_input_order(batches)
        if given is None or (part := self._judge(given, self.recipe.records(given))) is None:
            return
        cells = np.flatnonzero(part.anomalous)
        ids = part.rows.take(part.table.rows[cells])
        rows = part.distrust.planted.rows(part.table.observed, np.arange(len(part.table.users)))
        campaign = np.r_[part.distrust.planted.campaign, 0][rows[cells]].astype(np.int64)
        columns = {role: ids[column_at(self.recipe.roles[role])] for role in ("user", "item")} | {
            "rating": part.table.ratings[cells],
            "expected": self.scale.from_unit(part.expected[cells]),
            "score": part.score[cells].astype(np.float64),
            "campaign": pa.array(campaign, mask=campaign == 0),
        }
        yield from pa.table(columns).to_batches()

    def cleaned(
        self, batches: Iterable[pa.RecordBatch], keep_unrated: bool | None, **choices: Any
    ) -> Iterator[pa.RecordBatch]:
        """The rows that stay, with ratings as float64, and weights if asked. `choices` are `plan_edits`'."""
        if (rows := in_input_order(batches)) is None:
            return
        kept, values, weights = self._fates(rows, keep_unrated, choices)
        if (place := self.recipe.roles.get("rating")) is not None:
            rows = rows.set_column(place, column_at(place), pa.array(values, from_pandas=True))
        rows = rows.append_column(WEIGHT, pa.array(weights)) if choices["mode"] == WEIGH else rows
        yield from rows.drop_columns(POSITION).filter(kept).to_batches(50_000)

    def fates(self, batches: Iterable[pa.RecordBatch], mode: str) -> Iterator[pa.RecordBatch]:
        """Every row as it was, then whether it stays, its new rating and its weight."""
        if (rows := in_input_order(batches)) is not None:
            fates = (
                pa.array(each, from_pandas=True)
                for each in self._fates(rows, None, {"mode": mode, "drop": []})
            )
            rows = rows.drop_columns(POSITION)
            yield from pa.table(
                [*rows.columns, *fates], [*rows.column_names, "stays", "new", WEIGHT]
            ).to_batches(50_000)

    def _fates(
        self, rows: pa.Table, keep_unrated: bool | None, choices: dict[str, Any]
    ) -> tuple[Bools, Floats, Floats]:
        records, values, weights = self.recipe.records(rows), np.full(len(rows), np.nan), np.ones(len(rows))
        if (place := self.recipe.roles.get("rating")) is not None:
            values = pd.to_numeric(as_text(rows[column_at(place)]).to_pandas(), errors="coerce").to_numpy(
                float, True
            )
        if (is_stray := self.recipe.is_stray(records)).any():  # They may be spelt, as "7 stars" is.
            values[is_stray] = np.asarray(records.rating)[is_stray]
        if (part := self._judge(rows, records)) is None:
            weighed = choices["mode"] == WEIGH
            listed = np.r_[among(records.user.ids, pd.Index(choices["drop"])), False][records.user.codes] & (
                not weighed
            )
            stays = self.recipe.layout.is_log or weighed if keep_unrated is None else keep_unrated
            return (
                ~listed & (stays | is_stray | ((records.item.codes < 0) & (keep_unrated is None))),
                values,
                weights,
            )
        edits = plan_edits(part.table, part.distrust, part.score, part.expected, **choices)
        by_row, kept = row_edits(part.table, edits, every=True), np.zeros(len(rows), bool)
        values[by_row.rows] = by_row.new
        kept[np.r_[by_row.rows[by_row.kept], unrated_in_frame(part.table, edits, keep_unrated)]] = True
        return kept, values, weights if edits.weights is None else row_weights(part.table, edits)

    def _judge(self, rows: pa.Table, records: Records) -> _Judged | None:
        if (kept := self.recipe.settled(records)) is None:
            return None
        users, item = kept.user.ids, self.items.get_indexer(kept.item.ids)
        if (item < 0).any():
            raise InputError(
                f"{self.recipe.name} has changed since it was examined: the item "
                f"{shown(kept.item.ids[item.argmin()])} is new. Cache or save the table, and detect again."
            )
        everyone = np.arange(len(users))
        part = part_of(kept)
        observed, cells = part.matrix(everyone, item, self.scale, len(self.items))
        distrust = self.distrust.renumbered(users.get_indexer(self.users), len(users), len(self.items))
        with using_threads(1):
            expected, score = self.taste.judge(distrust, observed, everyone)
        table = RatingTable(
            observed=observed,
            users=users,
            items=self.items,
            ratings=kept.rating[cells],
            rows=cells if kept.rows is None else kept.rows[cells],
            scale=self.scale,
            has_ratings=kept.has_ratings,
            reading=replace(kept.reading, repeats_stated=self.recipe.options.repeats is not None),
            origin=kept.origin,
            unrated=kept.unrated,
            repeated=kept.repeated,
            guests=kept.guests,
            is_log=kept.is_log,
        )
        return _Judged(rows, table, distrust, expected, score)
