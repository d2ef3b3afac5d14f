"""A user's own detector or attack, named on the command line."""

import importlib
import runpy
import sys
from pathlib import Path
from typing import Any

from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import shown


def by_name(flag: str, entries: list[str]) -> dict[str, Any]:
    chosen = {entry.rpartition(":")[2]: load(flag, entry) for entry in entries}
    if len(chosen) < len(set(entries)):
        raise InputError(f"{flag}: two have the same name. Rename one of the functions.")
    return chosen


def load(flag: str, entry: str) -> Any:
    """A built-in name, or the function that FILE.py:FUNCTION or MODULE:FUNCTION points at."""
    home, _, name = entry.rpartition(":")
    if not home:
        return name
    is_file = home.endswith(".py")
    # So that it can import the modules beside it.
    sys.path.append(str(Path(home).resolve().parent if is_file else Path.cwd()))
    try:
        names = runpy.run_path(home) if is_file else vars(importlib.import_module(home))
    except (ImportError, OSError, SyntaxError) as error:
        raise InputError(
            f"{flag} {entry}: cannot load {home}: {error}. Check the name and the code."
        ) from error
    if not callable(names.get(name)):
        raise InputError(f"{flag} {entry}: {home} has no function {shown(name)}. Check the name.")
    return names[name]
