"""The bytes of a file or a stream, unpacked, and readable more than once."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.messages import listed, printable, shown

CHUNK_BYTES = 2 * limits.MIB
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".tar", ".tgz")
SQLITE_MAGIC, SQLITE_LOGS = b"SQLite format 3\0", ("-wal", "-journal")
_HELD_BYTES = 32 * limits.MIB  # A smaller file is held, so a result can be cleaned after the file is gone.
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    tarfile.TarError,
    OSError,
    ValueError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
)
_RATINGS_MEMBERS = (r"rating|^u\.data$|\.inter$", "review|interaction")


class Source:
    """A path, "-" for standard input, or an open file."""

    def __init__(self, given: Any, *, member: str | None = None) -> None:
        self.path: Path | None = None
        self._held: bytes | None = None
        self._member: str | None = None
        self._in_tar: dict[str, tarfile.TarInfo] = {}
        if isinstance(given, str | os.PathLike) and given != "-":
            self.name = printable(os.fspath(given))
            self._take_path(Path(given).expanduser().absolute())
        else:
            self.name = "standard input" if given == "-" else "the stream"
            self._held = self._drain(_standard_input() if given == "-" else given)
        with self._open_packed() as file:
            self.packed_bytes = file.seek(0, os.SEEK_END)
            file.seek(0)
            magic = file.read(16)
            self._unpack = next((use for mark, use in _UNPACKERS.items() if re.match(mark, magic)), None)
            if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                self._member = self._zip_member(zipfile.ZipFile(file), member)
        if self._member is None and self.start()[257:262] == b"ustar":
            self._member = self._tar_member(member)
        self.is_archive, self.is_packed = self._member is not None, bool(self._member or self._unpack)
        self.inner_name = PurePosixPath(self._member).name if self._member else plain_name(self.path or "")
        if self._member:
            self.name += f" ({printable(self._member)})"

    def start(self) -> bytes:
        """The first few thousand bytes."""
        with self._open() as file:
            return file.read(4096)

    def chunks(self, ending: str = "") -> Iterator[bytes]:
        size = 0
        with self._open(ending) as file:
            while chunk := file.read(CHUNK_BYTES):
                size += len(chunk)
                self.check_unpacked(size)
                yield chunk

    def beside(self, ending: str) -> bytes:
        """The file whose name is this one's with the ending, if there is one."""
        with suppress(KeyError, OSError):
            if self.is_archive:
                return b"".join(self.chunks(ending))
            return Path(f"{self.path.resolve()}{ending}").read_bytes() if self.path else b""
        return b""

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        if self.is_packed:
            yield io.BytesIO(b"".join(self.chunks()))
        else:
            with self._open_file() as file:
                yield file

    def check_unpacked(self, size: int) -> None:
        check_unpacked(self.name, size, self.packed_bytes)

    def _take_path(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                self._stamp = _stamp(file)
                if not path.is_file() or self._stamp[0] <= _HELD_BYTES:
                    self._held = self._drain(file)
        except FileNotFoundError:
            raise InputError(f"{self.name}: there is no such file. Check the path.") from None
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", error)
            raise InputError(f"Cannot read {self.name}: {cause}. Name a file that you may read.") from None

    def _drain(self, stream: IO[Any]) -> bytes:
        held, unbroken = io.BytesIO(), 0
        while chunk := stream.read(CHUNK_BYTES):
            chunk = chunk.encode("utf-8", "surrogateescape") if isinstance(chunk, str) else chunk
            held.write(chunk)
            unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
            if held.tell() > limits.STREAM_BYTES or unbroken > 2 * _HELD_BYTES:
                raise InputError(
                    f"{self.name} is past the limits for a stream: {limits.STREAM_BYTES // limits.MIB:,} MiB "
                    f"in all and {limits.LINE_BYTES // limits.MIB} MiB a line. Save it as a file first."
                )
        return held.getvalue()

    def _open_file(self) -> IO[bytes]:
        if self._held is not None or self.path is None:
            return io.BytesIO(self._held or b"")
        try:
            file = self.path.open("rb")
            if _stamp(file) == self._stamp:
                return file
            file.close()
        except OSError:
            pass
        raise changed(self.name)

    @contextmanager
    def _open_packed(self) -> Iterator[IO[bytes]]:
        try:
            with self._open_file() as file:
                yield file
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{self.name} is damaged or cut short ({printable(str(error))}). Fetch or export it again."
            ) from None

    @contextmanager
    def _open(self, ending: str = "") -> Iterator[IO[bytes]]:
        with self._open_packed() as file, ExitStack() as stack:
            plain, name = (
                stack.enter_context(self._unpack(file)) if self._unpack else file,
                f"{self._member}{ending}",
            )
            if self._member and self._in_tar:
                yield (
                    stack.enter_context(tarfile.open(fileobj=plain, mode="r:")).extractfile(
                        self._in_tar[name]
                    )
                    or plain
                )
            else:
                yield stack.enter_context(zipfile.ZipFile(file).open(name)) if self._member else plain

    def _zip_member(self, archive: zipfile.ZipFile, wanted: str | None) -> str | None:
        """None for a workbook, which is an archive too."""
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None
        entry = archive.getinfo(self._choose(archive.namelist(), wanted))
        if entry.flag_bits & 1:
            raise InputError(f"{self.name} needs a password. Unpack it yourself first.")
        self.check_unpacked(entry.file_size)
        return entry.filename

    def _tar_member(self, wanted: str | None) -> str:
        with self._open() as file, tarfile.open(fileobj=_Bounded(file, self), mode="r|") as archive:  # type: ignore[call-overload]
            for entry in archive:
                self.check_unpacked(entry.offset_data + entry.size)
                self._in_tar |= {entry.name: entry} if entry.isfile() else {}
        return self._choose(self._in_tar, wanted)

    def _choose(self, files: Iterable[str], wanted: str | None) -> str:
        names = [
            name for name in files if not re.search(r"(/|-wal|-shm|-journal)$|(^|/)(\.[^/]|__MACOSX)", name)
        ]
        if wanted is not None:
            chosen = [name for name in names if wanted in (name, PurePosixPath(name).name)]
        else:
            named = (
                [name for name in names if re.search(pattern, PurePosixPath(name).name, re.IGNORECASE)]
                for pattern in _RATINGS_MEMBERS
            )
            chosen = next(filter(None, named), names)
        if len(chosen) != 1:
            missing = "" if wanted is None else f" has no single file {shown(wanted)}. It"
            raise InputError(
                f"{self.name}{missing} holds {listed(names) or 'nothing'}. Name the ratings with --member."
            )
        return chosen[0]


class _Bounded:
    """A stream that is refused once it has unpacked too far."""

    def __init__(self, file: IO[bytes], source: Source) -> None:
        self._file, self._source = file, source

    def read(self, size: int) -> bytes:
        self._source.check_unpacked(self._file.tell())
        return self._file.read(size)


def changed(name: str) -> InputError:
    return InputError(f"{name} has changed or gone since it was first read. Run again on a copy.")


def check_unpacked(name: str, size: int, packed_bytes: int) -> None:
    if size > (most := limits.unpacked_bytes(packed_bytes)):
        raise InputError(
            f"{name} unpacks to more than {most // limits.MIB:,} MiB, the limit for a packed file "
            "of its size. If you trust it, unpack it yourself or save it as plain CSV."
        )


def plain_name(path: str | os.PathLike[str]) -> str:
    """A file's name without .gz and the like."""
    path = Path(path)
    return path.stem.removesuffix(".tar") if path.suffix.lower() in PACKED_SUFFIXES else path.name


def _stamp(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


def _standard_input() -> IO[Any]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe the ratings in, or name a file.")
    return getattr(sys.stdin, "buffer", sys.stdin)
