"""The detectors or attacks that a caller chose: ours by name, and their own as functions."""

import hashlib
import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from shilling_guard.core.errors import InputError


def by_name(option: str, given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(str(name), choice) for name, choice in given.items()]
    else:
        single = isinstance(given, str) or not isinstance(given, Iterable)
        pairs = [(_name_of(choice), choice) for choice in dict.fromkeys([given] if single else given)]
    if not pairs:
        raise InputError(f"{option}: there is nothing to run. Give at least one.")
    if len(dict(pairs)) < len(pairs):
        raise InputError(
            f'{option}: two have the same name. Name them with a dict: {{"a": first, "b": second}}.'
        )
    return dict(pairs)


def fingerprint(choice: Any) -> str:
    """Changes when a function's source file or bound options do, so that old runs are not reused."""
    return hashlib.sha256(repr(_traits(choice)).encode()).hexdigest()


def _name_of(choice: Any) -> str:
    if isinstance(choice, partial):
        return _name_of(choice.func)
    return choice if isinstance(choice, str) else getattr(choice, "__name__", type(choice).__name__)


def _traits(choice: Any) -> list[Any]:
    if isinstance(choice, str):
        return [choice]
    if isinstance(choice, partial):
        return [_traits(choice.func), choice.args, sorted(choice.keywords.items())]
    if not inspect.isfunction(choice):
        return [repr(choice)]  # An object that shows its address is never taken for an earlier one.
    code, source = choice.__code__, ""
    with suppress(OSError):  # Typed at a prompt.
        source = Path(code.co_filename).read_text(errors="replace")
    bound = inspect.getclosurevars(choice)
    used = [*code.co_consts, *bound.nonlocals.values(), *bound.globals.values()]
    plain = [value for value in used if isinstance(value, int | float | str | tuple)]
    return [
        source,
        code.co_name,
        code.co_code,
        code.co_names,
        plain,
        choice.__defaults__,
        choice.__kwdefaults__,
    ]
