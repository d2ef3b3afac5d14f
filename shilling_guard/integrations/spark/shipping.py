"""Sending functions and models to the executors, once each and not once a task."""

import gc
import io
import pickle
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from numba.core.dispatcher import Dispatcher
from pyspark import RDD, Broadcast, SparkContext
from pyspark.cloudpickle import CloudPickler

Value = TypeVar("Value")

_FAN_IN = 8


class _Pickler(CloudPickler):
    def reducer_override(self, value: Any) -> Any:
        # numba would send a kernel's source, to be compiled anew. By name, it comes from the disk cache.
        if isinstance(value, Dispatcher):
            return pkgutil.resolve_name, (f"{value.__module__}:{value.__qualname__}",)
        return super().reducer_override(value)


class _Parcel:
    """Unpickles as its content. A broadcast uses plain pickle, which cannot carry a closure."""

    def __init__(self, content: object) -> None:
        self._content = content

    def __reduce__(self) -> tuple[Any, ...]:
        packed = io.BytesIO()
        _Pickler(packed).dump(self._content)
        return _unpacked, (packed.getvalue(),)


def _unpacked(packed: bytes) -> Any:
    # Spark collects a worker's garbage after each task, and would go through all our imports every time.
    if not gc.get_freeze_count():
        gc.freeze()
    return pickle.loads(packed)


@contextmanager
def shipped(context: SparkContext, content: object) -> Iterator[Broadcast]:
    """A broadcast whose `value` is `content` on the executors, until the block ends."""
    broadcast = context.broadcast(_Parcel(content))
    try:
        yield broadcast
    finally:
        broadcast.destroy()


def merged(parts: RDD, merge: Callable[[Value, Value], Value]) -> Value:
    """Reduce in a tree, so that the driver gets a few partial results however many tasks there are."""
    depth = 2
    while _FAN_IN**depth < parts.getNumPartitions():
        depth += 1
    return parts.treeReduce(merge, depth)


def one_task_a_core(parts: RDD) -> RDD:
    """Each task's sum has a row an item, so the fewer tasks, the less is sent. No data moves."""
    cores = parts.context.defaultParallelism
    return parts.coalesce(cores) if parts.getNumPartitions() > cores else parts
