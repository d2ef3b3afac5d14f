"""Temporary names for outputs. A run holds a lock on each, so any that is not locked is a dead run's."""

import os
import re
import secrets
import shutil
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

_DRAFT = re.compile(r"\.draft-[0-9a-f]{12}(\.[^.]*)?")


def new_draft(folder: Path, suffix: str, held: ExitStack) -> Path:
    """An empty file, which goes when `held` closes unless it has been renamed."""
    remove_dead_drafts(folder)
    while True:
        draft = folder / f".draft-{secrets.token_hex(6)}{suffix[:16]}"
        held.callback(_remove, draft)
        file = held.enter_context(draft.open("xb"))
        _lock(file, wait=True)
        if draft.exists():  # Another run may have come upon it before the lock.
            return draft


def folder_of(draft: Path) -> Path:
    """A folder that lives and dies with the draft. Spark would not write to a hidden one."""
    return draft.with_name(draft.name[1:])


def remove_dead_drafts(folder: Path) -> None:
    with suppress(OSError):
        for name in filter(_DRAFT.fullmatch, os.listdir(folder)):
            with suppress(OSError):
                if (draft := folder / name).is_file() and not draft.is_symlink():
                    with draft.open("rb") as file:
                        if _lock(file, wait=False):
                            _remove(draft)


def _lock(file: IO[bytes], *, wait: bool) -> bool:
    """Where files cannot be locked, no draft is known to be dead."""
    if sys.platform == "win32":
        file.close()  # An open file could not be renamed.
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        return False
    return True


def _remove(draft: Path) -> None:
    shutil.rmtree(folder_of(draft), ignore_errors=True)
    with suppress(OSError):
        draft.unlink()
