"""The Parquet files under a path, as Spark and pandas write them."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO
from urllib.parse import unquote

from shilling_guard.core.errors import InputError
from shilling_guard.tables.formats.source import changed, check_unpacked
from shilling_guard.tables.messages import printable

# These keep deleted rows in their files, and say elsewhere which ones count.
_VERSIONED = {"Delta": "_delta_log/*", "Hudi": ".hoodie/*", "Iceberg": "metadata/*.metadata.json*"}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


class Folder:
    inner_name = "ratings.parquet"

    def __init__(self, given: str | os.PathLike[str]) -> None:
        self.name, self.path = printable(os.fspath(given)), Path(given).expanduser().absolute()
        refuse_versioned(given)
        self._stamps = {}
        for file in _files_under(self.path, set()):
            if not _is_parquet(file):
                raise InputError(
                    f"Cannot read {self.name}: it is a folder, and not one of Parquet files, since it has "
                    f"{printable(file.name)}. Name a file."
                )
            self._stamps[file] = _stamp(file)
        if not self._stamps:
            raise InputError(f"Cannot read {self.name}: it is a folder with no Parquet files. Name a file.")

    @property
    def files(self) -> list[Path]:
        return list(self._stamps)

    def open(self, file: Path) -> AbstractContextManager[IO[bytes]]:
        if not file.exists() or _stamp(file) != self._stamps[file]:
            raise changed(self.name)
        return file.open("rb")

    def partition(self, file: Path) -> dict[str, str | None]:
        """What folders such as year=2024 say. As text, or the id 0012 would become 12."""
        pairs = (part.split("=", 1) for part in file.relative_to(self.path).parts[:-1] if "=" in part)
        return {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in pairs}

    def check_unpacked(self, size: int) -> None:
        check_unpacked(self.name, size, sum(packed for packed, _ in self._stamps.values()))


def refuse_versioned(given: str | os.PathLike[str]) -> None:
    path = Path(given).expanduser().resolve()
    while path.name == "data" or "=" in path.name:  # A part of such a table is no better.
        if any(next(path.glob(pattern), None) for pattern in _VERSIONED.values()):
            break
        path = path.parent
    for kind in (kind for kind, pattern in _VERSIONED.items() if next(path.glob(pattern), None)):
        raise InputError(
            f"{printable(os.fspath(given))} is in the {kind} table format, whose files also hold deleted "
            f"rows. Read it with {kind}'s own library and pass on the frame, or export it as Parquet."
        )


def _files_under(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Links are followed, but nothing is read twice. Spark's markers and checksums are passed over."""
    for path in sorted(folder.iterdir()):
        if (path.name[0] not in "._" or "=" in path.name) and path.resolve() not in seen:
            seen |= {folder.resolve(), path.resolve()}
            if path.is_dir():
                refuse_versioned(path)
            yield from _files_under(path, seen) if path.is_dir() and os.access(path, os.R_OK) else [path]


def _is_parquet(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _stamp(file: Path) -> tuple[int, int]:
    return file.stat().st_size, file.stat().st_mtime_ns
