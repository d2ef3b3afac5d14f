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
from shilling_guard.detection.distrust import Distrust, Planted
from shilling_guard.detection.taste.anomalies import ANOMALOUS_DEVIATION, Taste
from shilling_guard.integrations.spark.parts import POSITION, Recipe, column_at, in_input_order, part_of
from shilling_guard.results.cleaning import among, plan_edits
from shilling_guard.results.rows import row_edits, unrated_in_frame
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.meaning.records import Records
from shilling_guard.tables.messages import shown
from shilling_guard.tables.scale import Scale
from shilling_guard.tables.table import RatingTable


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
    """The model and the accused. It goes by ids, so it needs nothing of the other accounts."""

    recipe: Recipe
    scale: Scale
    items: pd.Index
    taste: Taste
    cleared: pd.Index
    flagged: pd.Index
    planted_users: pd.Index
    planted: Planted  # with each one's item for its key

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
        """The rows that stay, with ratings as float64. `choices` are those of `plan_edits`."""
        if (rows := in_input_order(batches)) is None:
            return
        records = self.recipe.records(rows)
        values = np.full(len(rows), np.nan)
        if (place := self.recipe.roles.get("rating")) is not None:
            values = pd.to_numeric(as_text(rows[column_at(place)]).to_pandas(), errors="coerce").to_numpy(
                float, True
            )
        if (is_stray := self.recipe.is_stray(records)).any():  # They may be spelt, as "7 stars" is.
            values[is_stray] = np.asarray(records.rating)[is_stray]
        if (part := self._judge(rows, records)) is None:
            listed = np.r_[among(records.user.ids, choices["drop"]), False][records.user.codes]
            stays = self.recipe.layout.is_log if keep_unrated is None else keep_unrated
            itemless = (records.item.codes < 0) & (keep_unrated is None)
            kept = np.flatnonzero(~listed & (stays | is_stray | itemless))
        else:
            edits = plan_edits(part.table, part.distrust, part.anomalous, part.expected, **choices)
            by_row = row_edits(part.table, edits, every=True)
            values[by_row.rows] = by_row.new
            kept = np.r_[by_row.rows[by_row.kept], unrated_in_frame(part.table, edits, keep_unrated)]
        if place is not None:
            rows = rows.set_column(place, column_at(place), pa.array(values, from_pandas=True))
        yield from rows.drop_columns(POSITION).take(kept).to_batches(50_000)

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
        misused = users.get_indexer(self.planted_users)
        planted = self.planted._replace(
            key=misused.astype(np.int64) * len(self.items) + self.planted.key
        ).where(misused >= 0)
        distrust = Distrust(
            users.isin(self.flagged), planted.where(np.argsort(planted.key)), users.isin(self.cleared)
        )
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
