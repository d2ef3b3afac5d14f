"""From a source to numbered, cached columns, with one shuffle."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark import RDD, StorageLevel

from shilling_guard.core.arrays import Bools
from shilling_guard.core.errors import InputError
from shilling_guard.integrations.spark.census import Census, take_census
from shilling_guard.integrations.spark.columns import SparkColumns
from shilling_guard.integrations.spark.numbering import number
from shilling_guard.integrations.spark.parts import Part, Recipe, in_input_order, part_of
from shilling_guard.integrations.spark.shipping import merged, shipped
from shilling_guard.integrations.spark.source import Source
from shilling_guard.tables.meaning.kind import kind_of, with_kind
from shilling_guard.tables.meaning.layout import no_ratings
from shilling_guard.tables.meaning.repeats import check_merging
from shilling_guard.tables.meaning.settling import default_repeats
from shilling_guard.tables.meaning.strays import NO_STRAYS
from shilling_guard.tables.scale import Scale, find_scale
from shilling_guard.tables.table import Reading


@dataclass(frozen=True, eq=False)
class SparkTable:
    """The driver's side of a table: ids in the order of their numbers, and no ratings."""

    source: Source
    users: pd.Index
    items: pd.Index
    scale: Scale
    has_ratings: bool
    reading: Reading
    is_guest: Bools


@contextmanager
def loaded(source: Source) -> Iterator[tuple[SparkTable, SparkColumns]]:
    """All that is cached or broadcast for the columns is freed when the block ends."""
    with ExitStack() as held:
        read, census = _read(source, held)
        marker, strays, doubts = census.doubts(source.recipe)
        if marker is not None or strays != NO_STRAYS:
            read.unpersist()
            options = source.recipe.options
            options = options if marker is None else replace(options, unrated=[marker])
            source = replace(source, recipe=replace(source.recipe, options=options, strays=strays))
            read, census = _read(source, held)
        recipe, has_ratings = source.recipe, "rating" in source.recipe.roles
        if census.items is None:
            raise no_ratings(recipe.name)
        names = {role: source.names[place] for role, place in recipe.roles.items()}
        scale = find_scale(census.levels, recipe.options.known_scale() if has_ratings else None)
        if has_ratings:
            scale = with_kind(scale, census.tally.sort_index(), names["rating"], recipe.options)
        way = recipe.options.repeats or default_repeats(kind_of(scale, has_ratings), recipe.layout)
        n_rated = census.ratings + census.merging.rows
        if way == "latest" and recipe.options.repeats is None:
            check_merging(recipe.name, names, recipe.layout, census.merging, n_rated)
        source = replace(source, recipe=replace(recipe, repeats=way, counts=scale.counts))
        if census.merging.rows and has_ratings and (way == "sum" or (way == "keep" and scale.counts)):
            read.unpersist()
            read, census = _read(source, held)
            scale = replace(find_scale(census.levels), counts=bool(census.levels[0] >= 0))
        assert census.items is not None

        parts = read.mapPartitionsWithIndex(lambda at, rows: ((at, part) for _, part in rows if part))
        numbering, users, sizes = number(parts, census.items, scale, census.has_times)
        known = held.enter_context(shipped(read.context, numbering))
        blocks = _cached(parts.map(lambda keyed: known.value.block(*keyed)), held)
        blocks.count()
        guests = users[:0].append(parts.map(lambda keyed: keyed[1].guests).filter(len).collect())
        read.unpersist()

        skipped = {"unrated": source.rows - n_rated - census.strays.rows, "stray": census.strays.rows}
        doubts += census.strays.warnings(scale)
        merged_rows = census.merging.rows * (way != "keep")
        reading = Reading(
            recipe.name if recipe.is_file else "the Spark frame",
            "Parquet" if recipe.is_file else "one rating a row",
            names,
            scale if has_ratings else None,
            n_rated - merged_rows,
            len(users) - len(guests),
            len(census.items),
            merged_rows,
            {cause: count for cause, count in skipped.items() if count > 0},
            (*source.warnings, *census.warnings, *(() if scale.counts else doubts)),
            kind_of(scale, has_ratings),
            len(guests),
            way,
            recipe.signals,
        )
        is_guest = np.asarray(users.isin(guests), bool)  # Nullable ids give a masked array.
        table = SparkTable(source, users, numbering.items, scale, has_ratings, reading, is_guest)
        yield (
            table,
            SparkColumns(blocks, sizes, len(census.items), census.has_times, held, recipe.signals.used),
        )


def _read(source: Source, held: ExitStack) -> tuple[RDD, Census]:
    packed = source.by_account(more=source.recipe.signal_places).mapInArrow(
        partial(_pack, source.recipe), "part binary"
    )
    read = _cached(packed.rdd.map(lambda row: pickle.loads(row[0])), held)
    census: Census | InputError = merged(read.keys(), _add_unless_refused)
    if isinstance(census, InputError):
        raise census
    return read, census


def _pack(recipe: Recipe, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A partition as one value, since Arrow is the fast way from a DataFrame to Python but not to an RDD."""
    if (rows := in_input_order(batches)) is None:
        return
    content: tuple[Census | InputError, Part | None]
    try:
        records = recipe.records(rows)
        kept = recipe.settled(records)
        part = None if kept is None else replace(part_of(kept), tags=recipe.tags(rows, kept))
        content = take_census(recipe, records, kept), part
    except InputError as error:  # Raised here, it would be retried and then buried in a Java trace.
        content = error, None
    yield pa.record_batch([pa.array([pickle.dumps(content)])], ["part"])


def _add_unless_refused(first: Any, second: Any) -> Census | InputError:
    errors = [part for part in (first, second) if isinstance(part, InputError)]
    return min(errors, key=str) if errors else first + second


def _cached(rdd: RDD, held: ExitStack) -> RDD:
    held.callback(rdd.unpersist)
    return rdd.persist(StorageLevel.MEMORY_AND_DISK)
