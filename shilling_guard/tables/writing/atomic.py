"""The one way to write files: under a temporary name, renamed when whole."""

import io
import os
import re
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import defused, delimited_lines, from_pandas, joined, text_array
from shilling_guard.tables.formats.query import file_of
from shilling_guard.tables.formats.source import SQLITE_LOGS, SQLITE_MAGIC
from shilling_guard.tables.writing.drafts import new_draft

PathLike: TypeAlias = str | os.PathLike[str]

ROWS_AT_ONCE = 200_000


class Outputs:
    """The files of one run. Make one with `writing`."""

    def __init__(self, inputs: Iterable[PathLike]) -> None:
        self._inputs = list(inputs)
        self._drafts: dict[Path, Path] = {}
        self._held = ExitStack()
        self.latest: PathLike = "the output"

    def draft(self, target: PathLike) -> Path:
        """A new empty file to write to, which becomes `target` when the run ends well."""
        self.latest = target
        check_target(target, inputs=self._inputs)
        final = real_path(target)  # A link keeps pointing at the file.
        if final in self._drafts:
            raise InputError(f"{target} is named for two outputs. Give each its own name.")
        final.parent.mkdir(parents=True, exist_ok=True)
        draft = self._drafts[final] = new_draft(final.parent, final.suffix, self._held)
        if final.exists():
            shutil.copymode(final, draft)
        return draft

    def write_text(self, target: PathLike, text: str) -> None:
        self.draft(target).write_text(text, encoding="utf-8", errors="replace", newline="")

    def _publish(self) -> None:
        for final, draft in self._drafts.items():
            self.latest = final
            with draft.open("r+b") as file:
                os.fsync(file.fileno())  # A full disk may show only now.
        with _uninterrupted():
            for final, draft in self._drafts.items():
                self.latest = final
                with draft.open("rb") as file:  # SQLite would play an older database's log onto this one.
                    endings = (*SQLITE_LOGS, "-shm") * (file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC)
                for ending in endings:
                    Path(f"{final}{ending}").unlink(missing_ok=True)
                os.replace(draft, final)


@contextmanager
def writing(*, inputs: Iterable[PathLike] = ()) -> Iterator[Outputs]:
    """Write several files, which replace the old ones only when all are whole. `inputs` are refused.

    with writing(inputs=[source]) as outputs:
        outputs.write_text(folder / "summary.json", text)
        write_csv(frame, outputs.draft(folder / "accounts.csv"))
    """
    outputs = Outputs(inputs)
    try:
        yield outputs
        outputs._publish()
    except OSError as error:
        raise InputError(
            f"Cannot write {outputs.latest}: {error.strerror or error}. "
            "Make room, check the permissions or choose another place."
        ) from error
    finally:
        outputs._held.close()


def real_path(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def check_target(
    target: PathLike, *, inputs: Iterable[PathLike] = (), ours: str = "", replace: bool = True
) -> None:
    """Refuse a place that cannot or must not be written, before any long work.

    Where we chose the name, a file is replaced only if its beginning matches the pattern `ours`.
    With no beginning to know it by, the caller says whether to `replace` it.
    """
    path = real_path(target) if not os.path.exists(target) or str(target).startswith("~") else Path(target)
    inputs = ["/dev/stdin" if source == "-" else os.path.expanduser(file_of(source)) for source in inputs]
    for source in inputs:
        if os.path.isdir(source) and Path(os.path.realpath(path)).is_relative_to(os.path.realpath(source)):
            raise InputError(
                f"{target} is inside the input, where it would be read as ratings. Choose another place."
            )
    if os.path.exists(path):
        if any(os.path.exists(source) and path.samefile(source) for source in inputs):
            raise InputError(f"{target} is an input, and inputs are never overwritten. Choose another name.")
        if not path.is_file():
            kind = "a folder" if path.is_dir() else "not an ordinary file"
            raise InputError(f"Cannot write {target}: it is {kind}. Name a file.")
        if not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {target}: it is read-only. Choose another name.")
        with path.open(encoding="utf-8", errors="replace") if ours else io.StringIO() as file:
            if not (replace and re.match(ours, file.read(2000).lstrip())):
                raise InputError(
                    f"{target} was not written by shilling-guard, or was changed since, so it is not "
                    "replaced. Move it, or choose another place."
                )
    folder = next(parent for parent in Path(os.path.realpath(path)).parents if os.path.exists(parent))
    if not folder.is_dir():
        raise InputError(f"Cannot write {target}: {folder} is a file, not a folder. Choose another place.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {target}: {folder} is read-only. Choose another place.")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that old and new files are never mixed."""
    if threading.current_thread() is not threading.main_thread() or not signal.getsignal(signal.SIGINT):
        yield
        return
    held: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    earlier = [signal.signal(stop, lambda number, _: held.append(number)) for stop in stops]
    try:
        yield
    finally:
        for stop, handler in zip(stops, earlier, strict=True):
            signal.signal(stop, handler)
        if held:
            signal.raise_signal(held[0])


def write_csv(table: pd.DataFrame | Iterable[pd.DataFrame], draft: PathLike, *, raw: bool = False) -> None:
    """Write a UTF-8 CSV for people to `draft`, a path from `Outputs.draft`. The table may come in parts.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, unless `raw`.
    """
    with open(draft, "wb") as file:
        for frame in [table] if isinstance(table, pd.DataFrame) else table:
            if not file.tell():
                file.write(joined(delimited_lines([text_array([str(name)]) for name in frame.columns], ",")))
            for start in range(0, len(frame), ROWS_AT_ONCE):
                part = frame.iloc[start : start + ROWS_AT_ONCE]
                columns = [from_pandas(part.iloc[:, place]) for place in range(part.shape[1])]
                file.write(joined(delimited_lines(columns if raw else list(map(defused, columns)), ",")))
