"""Find fake accounts and anomalous ratings in a rating table before you train a recommender."""

# joblib and others import these, which fails once the main thread has ended. Ours may first be used after.
import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shilling_guard import evaluation
    from shilling_guard.core.decomposition import Decomposition, decompose
    from shilling_guard.core.errors import InputError
    from shilling_guard.guard.dense_estimator import SparseApproximationDetector
    from shilling_guard.guard.detect import detect
    from shilling_guard.guard.estimator import ShillingGuard
    from shilling_guard.results.result import Result
    from shilling_guard.tables.reading import read_ratings

__all__ = [
    "Decomposition",
    "InputError",
    "Result",
    "ShillingGuard",
    "SparseApproximationDetector",
    "decompose",
    "detect",
    "evaluation",
    "read_ratings",
]

# Imported on first use, so that `shilling-guard --help` does not wait for numba and pandas.
_HOMES = {
    "Decomposition": "core.decomposition",
    "InputError": "core.errors",
    "Result": "results.result",
    "ShillingGuard": "guard.estimator",
    "SparseApproximationDetector": "guard.dense_estimator",
    "decompose": "core.decomposition",
    "detect": "guard.detect",
    "read_ratings": "tables.reading",
}


def __getattr__(name: str) -> Any:
    if name == "evaluation":
        return import_module(f"{__name__}.evaluation")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
