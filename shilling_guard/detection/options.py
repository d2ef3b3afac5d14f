"""The detector's options. Light enough for the command line to import at once."""

from numbers import Integral, Real
from typing import Any, NamedTuple

from shilling_guard.core.errors import InputError

DEFAULT_FDR = 0.05


class Options(NamedTuple):
    """All that a result depends on, beside the table."""

    fdr: float = DEFAULT_FDR
    seed: int = 0
    noise: float = 0.0


def check_options(fdr: Any, seed: Any, threads: Any, noise: Any = 0.0) -> Options:
    if not isinstance(fdr, Real) or not 0 < float(fdr) < 1:
        raise InputError(
            f"fdr is {fdr!r}. Give the tolerated share of false flags, above 0 and below 1, such as 0.05."
        )
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number from 0 up.")
    if threads is not None and (not isinstance(threads, Integral) or int(threads) < 1):
        raise InputError(
            f"threads is {threads!r}. Give a whole number from 1 up, or leave it out to use every core."
        )
    if noise is not None and (not isinstance(noise, Real) or not 0 <= float(noise) < 0.5):
        raise InputError(
            f"noise is {noise!r}. Give the share of corrupted ratings, from 0 to below 0.5, such as 0.1."
        )
    return Options(float(fdr), int(seed), float(noise or 0))
