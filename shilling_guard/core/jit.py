"""Compiled kernels, and running them on threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar, cast

import joblib
import numba
from threadpoolctl import ThreadpoolController

from shilling_guard.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Part = TypeVar("Part")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def kernel(function: Function) -> Function:
    """Compile on first call, keeping the code beside the source or else in the user's cache folder.

    Kernels are plain loops that fill arrays which they are given. Each NumPy call within one would be
    compiled too, and the first run waits for that.
    """
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)(function)
    compiled._cache = KernelCache(function)  # As `cache=True` would set numba's own.
    return cast(Function, compiled)


def is_cached() -> bool:
    """Whether code that is compiled now outlives the process."""
    return KernelCache(is_cached).cache_path is not None


def thread_count() -> int:
    """What `using_threads` set, or else the cores that a container's quota and joblib's limits leave."""
    if count := _threads.get():
        return count
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    return min([joblib.cpu_count(), *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


class _OneBlasThread:
    """The limit is the whole process's, so the first caller to come sets it and the last to go lifts it."""

    def __init__(self) -> None:
        self._lock, self._callers, self._held = threading.Lock(), 0, ExitStack()

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._held.enter_context(self._libraries.limit(limits=1))
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._held.close()


_one_blas_thread = _OneBlasThread()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Set how many threads `in_blocks` uses inside the block."""
    token = _threads.set(count or thread_count())
    try:
        # The detector's matrices are small: BLAS threads would only spin, and change how sums are rounded.
        with _one_blas_thread:
            yield
    finally:
        _threads.reset(token)


def in_blocks(work: Callable[[int, int], Part], size: int, *, block: int = 512) -> list[Part]:
    """Call `work(start, stop)` over `range(size)` and return the parts in order.

    The blocks do not depend on the thread count, so neither do results. Plain threads are used: numba's pool
    survives neither a fork nor calls from two threads, and an executor does not outlive the main thread.
    """
    waiting, parts, errors = deque(range(0, size, block)), dict[int, Part](), list[BaseException]()

    def serve() -> None:
        while not errors:
            try:
                start = waiting.popleft()
            except IndexError:
                return
            try:
                parts[start] = work(start, min(start + block, size))
            except BaseException as error:
                errors.append(error)

    helpers = []
    with suppress(RuntimeError):  # No more threads are to be had, so this one does more.
        for _ in range(min(thread_count(), len(waiting)) - 1 if size > block else 0):
            (helper := threading.Thread(target=serve)).start()
            helpers.append(helper)
    serve()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]
    return [parts[start] for start in sorted(parts)]
