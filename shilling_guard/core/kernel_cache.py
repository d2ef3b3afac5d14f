"""numba's cache of compiled code, made to read what another user left in a folder that is now read-only.

An image is built as one user and run as another. numba passes over any folder that it cannot write to.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache


def _find_folder(locator: Any) -> None:
    os.listdir(locator.get_cache_path())


class _ReadableImpl(CompileResultCacheImpl):
    # The first two are NUMBA_CACHE_DIR and the folder beside the source.
    _locator_classes = tuple(
        type(locator.__name__, (locator,), {"ensure_cache_path": _find_folder})
        for locator in CompileResultCacheImpl._locator_classes[:2]
    )


class _Readable(FunctionCache):
    _impl_class = _ReadableImpl


class KernelCache(NullCache):
    """Loads from the first folder that exists or else the first that is writable, and saves to the second."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._readable = self._writable = NullCache()
        with suppress(RuntimeError, OSError):
            cache = FunctionCache(function)
            os.makedirs(cache.cache_path, exist_ok=True)  # numba checks no folder for code in a zip.
            if os.access(cache.cache_path, os.W_OK):
                self._writable = cache
        with suppress(RuntimeError, OSError):  # Only now, since the folder may just have been made.
            self._readable = _Readable(function)

    @property
    def cache_path(self) -> str | None:
        """None if each process must compile for itself what it does not find."""
        path: str | None = self._writable.cache_path
        return path

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):  # The files may be private to the user who made them.
            if found := self._readable.load_overload(signature, context):
                return found
        return self._writable.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._writable.save_overload(signature, compiled)
