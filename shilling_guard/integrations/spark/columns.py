"""The detector's `Columns`, kept in the partitions of a cluster."""

import operator
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyspark import RDD, StorageLevel

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.jit import Part, using_threads
from shilling_guard.core.observed import Observed, group_cells, starts_of
from shilling_guard.core.signals import WIDTHS, Signal
from shilling_guard.detection.columns import Counts, LocalColumns, Rows, gather_items, item_blocks
from shilling_guard.detection.ratings import Ratings, joined, ratings_of
from shilling_guard.integrations.spark.shipping import merged, one_task_a_core, shipped


class Block(NamedTuple):
    """One partition: whole accounts, and their rising numbers in the table."""

    observed: Observed
    users: Ints


@dataclass(frozen=True, eq=False)
class SparkColumns:
    blocks: RDD  # of Block, cached
    sizes: Ints
    n_items: int
    has_times: bool
    held: ExitStack  # frees what is cached here
    signals: tuple[Signal, ...] = ()

    def take(self, users: Ints) -> Observed:
        if len(users) == 0:
            return self._nobody()
        distinct, place = np.unique(users, return_inverse=True)
        _, item, value, tags, *time = self.gather(_cells, distinct)
        starts = starts_of(self.sizes[distinct])
        columns = Observed(
            starts, item, value, time[0] if time else None, self.n_items, tags if self.signals else None
        )
        return columns.take(place)

    def gather(self, rows: Rows, users: Ints | None = None) -> tuple[np.ndarray[Any, Any], ...]:
        if users is not None and len(users) == 0:
            return rows(self._nobody(), users)
        with self._applied(LocalColumns.gather, rows, users) as results:
            parts = results.collect()
        order = np.argsort(np.concatenate([part[0] for part in parts]), kind="stable")
        return tuple(array[order] for array in joined(parts))

    def total(self, counts: Counts, users: Ints | None = None) -> Floats:
        if users is not None and len(users) == 0:
            return counts(self._nobody(), users)
        with self._applied(LocalColumns.total, counts, users) as results:
            return merged(results, operator.iadd)

    def by_item(self, work: Callable[[Ratings], Part]) -> list[Part]:
        with shipped(self.blocks.context, work) as task:
            return one_task_a_core(self._item_blocks).map(lambda ratings: task.value(ratings)).collect()

    def on_items(self, items: Ints) -> Ratings:
        return gather_items(self, items)

    def release(self) -> None:
        if (blocks := vars(self).pop("_item_blocks", None)) is not None:
            blocks.unpersist()

    @cached_property
    def _item_blocks(self) -> RDD:
        """The second and last shuffle: each partition gets whole items."""
        count = self.blocks.getNumPartitions()
        dealt = self.blocks.flatMap(lambda block: _dealt(block, count)).groupByKey(count)
        blocks = dealt.flatMap(lambda keyed: item_blocks(Ratings(*joined(keyed[1])).in_item_order()))
        self.held.callback(blocks.unpersist)
        return blocks.persist(StorageLevel.MEMORY_AND_DISK)

    @contextmanager
    def _applied(self, method: Callable[..., Any], work: Rows | Counts, users: Ints | None) -> Iterator[RDD]:
        """What the local engine's `method` gives for each partition that holds any of `users`."""
        with shipped(self.blocks.context, (method, work, users)) as task:
            yield one_task_a_core(self.blocks).flatMap(lambda block: _apply(block, *task.value))

    def _nobody(self) -> Observed:
        cells = np.zeros(0, np.int32), np.zeros(0, np.float32), np.zeros(0) if self.has_times else None
        tags = np.zeros((0, sum(WIDTHS[signal.kind] for signal in self.signals)), np.uint32)
        return Observed(np.zeros(1, np.int64), *cells, self.n_items, tags)


def _apply(block: Block, method: Callable[..., Any], work: Rows | Counts, users: Ints | None) -> list[Any]:
    here = None if users is None else np.flatnonzero(np.isin(block.users, users))
    if here is not None and len(here) == 0:
        return []
    with using_threads(1):  # Spark runs a task on each core.
        return [method(LocalColumns(block.observed), lambda run, local: work(run, block.users[local]), here)]


def _dealt(block: Block, count: int) -> list[tuple[int, Ratings]]:
    ratings = ratings_of(*block)
    starts = starts_of(np.bincount(part_of := ratings.item % count))
    order = group_cells(part_of, starts)
    return [
        (part, ratings.where(rows)) for part, rows in enumerate(np.split(order, starts[1:-1])) if len(rows)
    ]


def _cells(block: Observed, users: Ints) -> tuple[np.ndarray[Any, Any], ...]:
    return (
        users[block.user],
        block.item,
        block.value,
        block.tags_at(),
        *(() if block.time is None else (block.time,)),
    )
