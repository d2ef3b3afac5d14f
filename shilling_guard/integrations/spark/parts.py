"""One partition's rows as ratings, by the rules for a table in memory. This runs on the executors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.canonical import assemble, levels_of
from shilling_guard.core.errors import InputError
from shilling_guard.core.observed import Observed
from shilling_guard.tables.cells import to_frame
from shilling_guard.tables.meaning.event_types import rating_cells
from shilling_guard.tables.meaning.frames import code_ids
from shilling_guard.tables.meaning.records import Coded, Records, Roles, Triples
from shilling_guard.tables.meaning.settling import Settled, settle
from shilling_guard.tables.meaning.strays import NO_STRAYS, Strays
from shilling_guard.tables.meaning.times import TimeParser
from shilling_guard.tables.messages import shown
from shilling_guard.tables.numbers import RatingParser
from shilling_guard.tables.options import ROLES, ReadOptions
from shilling_guard.tables.scale import Scale
from shilling_guard.tables.signals.tagging import tags_of
from shilling_guard.tables.table import SignalChoice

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
    guests: pd.Index  # Their stand-in ids.
    tags: Ints | None = None

    def levels(self, scale: Scale) -> Ints:
        return levels_of(scale.to_unit(self.rating).astype(np.float32).clip(0, 1))

    def matrix(self, user: Ints, item: Ints, scale: Scale, n_items: int) -> tuple[Observed, Ints]:
        """`user` and `item` give each of the part's ids its column and its row."""
        cells = user[self.user.codes], item[self.item.codes].astype(np.int32)
        observed, rows = assemble(*cells, self.levels(scale), self.time, n_items)
        return replace(observed, tags=None if self.tags is None else self.tags[rows]), rows


@dataclass(frozen=True, eq=False)
class Recipe:
    """How every partition is to be read."""

    name: str
    is_file: bool
    names: list[str]
    layout: Roles
    options: ReadOptions
    # The table's least and greatest time. Each partition sees them, and so guesses the same unit.
    time_ends: list[pa.Array]
    top_user: float  # Guests' stand-in ids are numbered on from it.
    # These follow from the whole table's kind, once that is known.
    repeats: str | None = None
    counts: bool = False
    strays: Strays = NO_STRAYS
    signals: SignalChoice = field(default_factory=SignalChoice)
    signal_places: Sequence[int] = ()

    @property
    def roles(self) -> dict[str, int]:
        return self.layout.places

    def records(self, rows: pa.Table) -> Records:
        ids = {role: self._column(rows, role) for role in ROLES[:2]}

        def where(row: int) -> str:
            return (
                f"{self.name}, user {shown(ids['user'][row].as_py())}, item {shown(ids['item'][row].as_py())}"
            )

        user, item = (code_ids(to_frame(pa.table(ids))[role], f"{self.name}, {role} column") for role in ids)
        for row in np.flatnonzero(item.codes < 0)[: len(self.names) == len(self.roles)]:
            raise InputError(f"{where(row)}: the item is missing. Fill it in or remove the row.")
        ratings, times = RatingParser(self.options.decimal), TimeParser(self.options.time_format)
        rating = None
        if "rating" in self.roles:
            rating = ratings.parse(
                rating_cells(lambda at: rows[column_at(at)].combine_chunks(), self.layout), where
            )
        time = None
        if "timestamp" in self.roles:
            times.add(self._column(rows, "timestamp"), where)
            times.add(pa.concat_arrays(self.time_ends), lambda _: self.name)
            time = times.finish()[: len(rows)]
        return Records(
            user,
            item,
            rating,
            time,
            Triples(user, item, np.zeros(0)),
            where,
            self.name,
            "a partition",
            {role: self.names[place] for role, place in self.roles.items()},
            self.layout,
            (rows[POSITION].to_numpy(), self.top_user),
            self.is_file,
            warnings=ratings.warnings + times.warnings,
        )

    def settled(self, records: Records) -> Settled | None:
        """None if no row holds a rating. What depends on the whole table is never guessed from one part."""
        unrated, gaps = self.options.unrated_values() or [], records.item.codes < 0
        if records.rating is not None:
            gaps |= np.isnan(records.rating) | np.isin(records.rating, unrated)
        if (gaps | self.is_stray(records)).all():
            return None
        options = replace(self.options, unrated=unrated, repeats=self.repeats or "latest")
        return settle(records, options, self.counts, self.strays)

    def tags(self, rows: pa.Table, settled: Settled) -> Ints | None:
        if not self.signal_places:
            return None
        tags = tags_of(self.signals.used, [rows[column_at(place)] for place in self.signal_places])
        return tags if settled.rows is None else tags[settled.rows]

    def is_stray(self, records: Records) -> Bools:
        if records.rating is None:
            return np.zeros(len(records.item.codes), bool)
        rated = (records.item.codes >= 0) & ~np.isin(records.rating, self.options.unrated_values() or [])
        return rated & self.strays.among(records.rating)

    def _column(self, rows: pa.Table, role: str) -> pa.Array:
        return rows[column_at(self.roles[role])].combine_chunks()


def part_of(settled: Settled) -> Part:
    guests = settled.guests.index
    return Part(
        settled.user, settled.item, settled.rating, settled.time, guests[guests.isin(settled.user.ids)]
    )


def in_input_order(batches: Iterable[pa.RecordBatch]) -> pa.Table | None:
    """A partition's rows, if it has any. Their order settles a repeated pair when time does not."""
    filled = [batch for batch in batches if len(batch)]
    return pa.Table.from_batches(filled).sort_by(POSITION) if filled else None
