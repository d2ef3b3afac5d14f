"""One partition's rows as ratings, by the rules for a table in memory. This runs on the executors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.canonical import assemble, levels_of
from shilling_guard.core.errors import InputError
from shilling_guard.core.observed import Observed
from shilling_guard.tables.meaning.frames import read_memory
from shilling_guard.tables.meaning.records import Coded, Records
from shilling_guard.tables.meaning.settling import Settled, settle
from shilling_guard.tables.meaning.times import TimeParser
from shilling_guard.tables.messages import shown
from shilling_guard.tables.numbers import RatingParser
from shilling_guard.tables.options import ROLES, ReadOptions
from shilling_guard.tables.scale import Scale

POSITION = "position"


def column_at(place: int) -> str:
    return f"c{place}"


@dataclass(frozen=True, eq=False)
class Part:
    """The ratings of whole accounts, one for each pair."""

    user: Coded
    item: Coded
    rating: Floats
    time: Floats | None

    def levels(self, scale: Scale) -> Ints:
        return levels_of(scale.to_unit(self.rating).astype(np.float32).clip(0, 1))

    def matrix(self, user: Ints, item: Ints, scale: Scale, n_items: int) -> tuple[Observed, Ints]:
        """`user` and `item` give each of the part's ids its column and its row."""
        cells = user[self.user.codes], item[self.item.codes].astype(np.int32)
        return assemble(*cells, self.levels(scale), self.time, n_items)


@dataclass(frozen=True, eq=False)
class Recipe:
    """How every partition is to be read."""

    name: str
    is_file: bool
    roles: dict[str, int]
    options: ReadOptions
    # The table's least and greatest time. Each partition sees them, and so guesses the same unit.
    time_ends: list[pa.Array]

    def records(self, rows: pa.Table) -> Records:
        ids = {role: self._column(rows, role) for role in ROLES[:2]}

        def where(row: int) -> str:
            return (
                f"{self.name}, user {shown(ids['user'][row].as_py())}, item {shown(ids['item'][row].as_py())}"
            )

        for role, column in ids.items():
            if (row := pc.index(column.is_null(nan_is_null=True), True).as_py()) >= 0:
                raise InputError(f"{where(row)}: the {role} is missing. Fill it in or remove the row.")
        records = read_memory(pd.DataFrame({role: ids[role].to_pandas() for role in ids}), ReadOptions())
        ratings = RatingParser(self.options.decimal)
        times = TimeParser(
            self.options.time_format, option="--time-format" if self.is_file else "time_format="
        )
        rating = ratings.parse(self._column(rows, "rating"), where) if "rating" in self.roles else None
        time = None
        if "timestamp" in self.roles:
            times.add(self._column(rows, "timestamp"), where)
            times.add(pa.concat_arrays(self.time_ends), lambda _: self.name)
            time = times.finish()[: len(rows)]
        return replace(
            records,
            rating=rating,
            time=time,
            where=where,
            source=self.name,
            is_file=self.is_file,
            warnings=ratings.warnings + times.warnings,
        )

    def settled(self, records: Records) -> Settled | None:
        """None if no row holds a rating. Which numbers mean "not rated" is never guessed from one part."""
        unrated = self.options.unrated_values() or []
        if records.rating is not None and (np.isnan(records.rating) | np.isin(records.rating, unrated)).all():
            return None
        return settle(records, replace(self.options, unrated=unrated))

    def _column(self, rows: pa.Table, role: str) -> pa.Array:
        return rows[column_at(self.roles[role])].combine_chunks()


def in_input_order(batches: Iterable[pa.RecordBatch]) -> pa.Table | None:
    """A partition's rows, if it has any. Their order settles a repeated pair when time does not."""
    filled = [batch for batch in batches if len(batch)]
    return pa.Table.from_batches(filled).sort_by(POSITION) if filled else None
