"""The finished runs of an evaluation, kept on disk one line each so that it can resume."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from shilling_guard.core.errors import InputError

NAME = "journal.jsonl"
_PACKAGE = Path(__file__).parents[1]
_MEASURED_CODE = ("core", "tables", "detection", "results", "guard", "evaluation")


class Journal:
    """Runs are filed under a hash of all that decides them, so another table or version never matches."""

    def __init__(self, folder: Path | None, ratings: pd.DataFrame, settings: Any) -> None:
        self._path = None if folder is None else folder / NAME
        self._runs: dict[str, dict[str, float]] = {}
        self._context = hashlib.sha256(repr(settings).encode())
        if self._path is None:
            return
        self._context.update(pd.util.hash_pandas_object(ratings, index=False).to_numpy().tobytes())
        files = (path for layer in _MEASURED_CODE for path in (_PACKAGE / layer).rglob("*"))
        for source in sorted(path for path in files if path.suffix in (".py", ".json")):  # The model too.
            self._context.update(source.read_bytes())
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            with suppress(ValueError, KeyError, TypeError):  # Cut short by a crash: that run is done again.
                entry = json.loads(line)
                self._runs[entry["key"]] = dict(entry["measures"])

    def key(self, *parts: Any) -> str:
        digest = self._context.copy()
        digest.update(repr(parts).encode())
        return digest.hexdigest()[:32]

    def find(self, key: str) -> dict[str, float] | None:
        return self._runs.get(key)

    def add(self, key: str, measures: dict[str, float]) -> None:
        self._runs[key] = {name: float(value) for name, value in measures.items() if not pd.isna(value)}
        if self._path is None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, to end a line that a crash left open.
                file.write("\n" * bool(file.tell()) + json.dumps({"key": key, "measures": self._runs[key]}))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self._path}: {error.strerror or error}. Make room and run again to resume."
            ) from error
