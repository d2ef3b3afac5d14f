"""`core.canonical.arrange` across partitions, so that samples, and so flags, are the local engine's."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pyspark import RDD

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.canonical import ROUNDS, in_order, inverse, refine, total_time
from shilling_guard.integrations.spark.columns import Block
from shilling_guard.integrations.spark.parts import Part
from shilling_guard.integrations.spark.shipping import merged, one_task_a_core, shipped
from shilling_guard.tables.scale import Scale


@dataclass(frozen=True, eq=False)
class Numbering:
    """What an executor needs to make its part a block."""

    accounts: dict[int, Ints]  # By partition, the number of each of its ids.
    items: pd.Index  # In the order of their numbers.
    scale: Scale
    has_times: bool

    def block(self, partition: int, part: Part) -> Block:
        if self.has_times and part.time is None:
            part = replace(part, time=np.full(len(part.rating), np.nan))
        numbers = self.accounts[partition]
        order = np.argsort(numbers)
        item = self.items.get_indexer(part.item.ids)
        return Block(part.matrix(inverse(order), item, self.scale, len(self.items))[0], numbers[order])


def number(parts: RDD, items: pd.Index, scale: Scale, has_times: bool) -> tuple[Numbering, pd.Index, Ints]:
    """Also the accounts' ids and sizes in order. `parts` holds (partition, Part), and `items` is sorted."""
    parts = one_task_a_core(parts)

    def run(step: Callable[..., Any], item_hash: Ints | None, finish: Callable[[RDD], Any]) -> Any:
        with shipped(parts.context, (items, scale, item_hash)) as known:
            return finish(parts.mapValues(lambda part: step(part, *known.value)))

    item_hash = None
    for _ in range(ROUNDS):
        item_hash, item_time = run(_item_sums, item_hash, lambda sums: merged(sums.values(), _add_pairs))
    partitions, rows = zip(*run(_account_rows, item_hash, RDD.collect), strict=True)
    ids, *arrays = zip(*rows, strict=True)
    users = ids[0].append(list(ids[1:]))
    user_hash, user_time, sizes = map(np.concatenate, arrays)

    by_id = users.argsort()
    order = by_id[in_order(user_hash[by_id], user_time[by_id])]
    numbers = np.split(inverse(order).astype(np.intp), np.cumsum(list(map(len, ids)))[:-1])
    ordered_items = items[in_order(np.asarray(item_hash), item_time)]
    numbering = Numbering(dict(zip(partitions, numbers, strict=True)), ordered_items, scale, has_times)
    return numbering, users[order], sizes[order]


def _item_sums(part: Part, items: pd.Index, scale: Scale, item_hash: Ints | None) -> tuple[Ints, Floats]:
    """This part's share of each item's next hash, and of its total time."""
    item, level = _cells(part, items, scale)
    user_hash = _user_hash(part, item, level, item_hash)
    return refine(item, part.user.codes, level, user_hash, len(items)), total_time(
        item, part.time, len(items)
    )


def _account_rows(
    part: Part, items: pd.Index, scale: Scale, item_hash: Ints
) -> tuple[pd.Index, Ints, Floats, Ints]:
    user, ids = part.user
    user_hash = _user_hash(part, *_cells(part, items, scale), item_hash)
    return ids, user_hash, total_time(user, part.time, len(ids)), np.bincount(user)


def _cells(part: Part, items: pd.Index, scale: Scale) -> tuple[Ints, Ints]:
    return items.get_indexer(part.item.ids).astype(np.int32)[part.item.codes], part.levels(scale)


def _user_hash(part: Part, item: Ints, level: Ints, item_hash: Ints | None) -> Ints:
    """An account is whole here, so its hash follows from the items' alone."""
    if item_hash is None:
        return np.zeros(len(part.user.ids), np.uint64)
    return refine(part.user.codes, item, level, item_hash, len(part.user.ids))


def _add_pairs(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(operator.add, first, second))
