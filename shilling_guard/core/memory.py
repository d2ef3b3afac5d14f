"""Giving freed memory back to the system."""

import ctypes
import sys

import pyarrow as pa

_MANY = 2_000_000  # ratings. With fewer, taking the memory again costs more than it saves.


def release_memory(n_ratings: int) -> None:
    """Allocators keep the blocks that threads have freed, which add up to a tenth of a large table's peak."""
    if n_ratings >= _MANY:
        pa.default_memory_pool().release_unused()
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)  # Only glibc has it.
