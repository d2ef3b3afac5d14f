"""Text in any common encoding, as blocks of whole UTF-8 lines, and the way back to that encoding."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.formats.source import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_COMMON_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949"]
_RARER_SCRIPTS = ["big5", "euc_jp", "koi8_r", "cp1253", "cp1255", "cp1256"]
_AS_WESTERN = "shilling_guard.western"


def _read_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.start + 1]
    return stray.decode("cp1252", "ignore") or stray.decode("latin-1"), error.start + 1


codecs.register_error(_AS_WESTERN, _read_as_western)


class _UndecodableError(Exception):
    def __init__(self, line: int, data: bytes, at: int) -> None:
        self.line, self.data, self.at = line, data, at


class Text:
    """Making one reads the file through, so that limits and encoding are settled before any parsing."""

    def __init__(self, source: Source, encoding: str | None = None) -> None:
        self.source = source
        self.warnings: list[str] = []
        self._errors = "strict"
        start = source.start()
        self._mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
        self.encoding = _MARKS.get(self._mark) or _unmarked_encoding(start)
        if encoding is not None and not self.encoding.startswith(family := _family(encoding)):
            self.encoding, self._mark = family + "-le" * (family in ("utf-16", "utf-32")), b""
        if self.encoding == "utf-8" and _is_binary(start):
            raise InputError(
                f"{source.name} is neither text nor a format that can be read. "
                "Save it as CSV, JSON Lines, Parquet or Excel."
            )
        try:
            self.n_lines = self._count_lines()
        except _UndecodableError as fault:
            if encoding is not None or self.encoding != "utf-8":
                raise InputError(
                    f"{source.name}, line {fault.line}: the byte 0x{fault.data[fault.at]:02X} is not "
                    f"{self.encoding} text. Name the right encoding with --encoding."
                ) from None
            self._guess_encoding(fault)

    def blocks(self) -> Iterator[bytes]:
        """UTF-8 that ends at a line end or at the end of the file."""
        return (block for block, _ in self._numbered_blocks(count=False))

    def chunks(self) -> Iterator[bytes]:
        """UTF-8, cut anywhere."""
        decoder = codecs.getincrementaldecoder(self.encoding)(self._errors)
        skip = len(self._mark)
        for chunk in self.source.chunks():
            chunk, skip = chunk[skip:], 0
            as_it_is = self.encoding == "utf-8" and chunk.isascii() and not decoder.getstate()[0]
            yield chunk if as_it_is else decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()

    def writer(self, out: IO[bytes]) -> Callable[[bytes], object]:
        """A function that writes UTF-8 to `out` as this file would have it."""
        out.write(self._mark)
        if self.encoding == "utf-8":
            return out.write
        encoder = codecs.getincrementalencoder(self.encoding)()
        return lambda data: out.write(encoder.encode(data.decode()))

    def _count_lines(self) -> int:
        return max((lines for _, lines in self._numbered_blocks(count=True)), default=0)

    def _numbered_blocks(self, *, count: bool) -> Iterator[tuple[bytes, int]]:
        rest, lines = b"", 0
        try:
            for chunk in self.chunks():
                data = rest + chunk
                # A last \r may be the first half of \r\n.
                end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
                first = re.search(rb"[\r\n]", data) if len(data) > limits.LINE_BYTES and end else None
                if (first.start() if first else len(data) - end) > limits.LINE_BYTES:
                    raise InputError(
                        f"{self.source.name}, line {lines + 1}: the line is longer than the limit of "
                        f"{limits.LINE_BYTES // limits.MIB} MiB. Export the table with one record a line."
                    )
                block, rest = data[:end], data[end:]
                if block:
                    lines += _line_ends(block) if count else 0
                    yield block, lines
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self.encoding, "replace").encode()
            raise _UndecodableError(
                lines + _line_ends(rest + before) + 1, error.object, error.start
            ) from None
        if rest:
            yield rest, lines + 1

    def _is_mostly_utf8(self) -> bool:
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        sound = stray = 0
        for chunk in self.source.chunks():
            text = decoder.decode(chunk)
            stray += (faults := text.count("\N{REPLACEMENT CHARACTER}"))
            sound += len(text) - len(text.encode("ascii", "ignore")) - faults
        return sound >= max(stray, 1)

    def _guess_encoding(self, fault: _UndecodableError) -> None:
        if self._mark or self._is_mostly_utf8():
            self._errors, reading = _AS_WESTERN, "Its stray bytes were read as cp1252"
            self.n_lines = self._count_lines()
        else:
            for encoding in (*_likely_script(fault.data), "cp1252", "latin-1"):
                self.encoding = encoding
                try:
                    self.n_lines = self._count_lines()
                    break
                except _UndecodableError:
                    continue
            reading = f"It was read as {self.encoding}"
        self.warnings.append(
            f"{self.source.name}, line {fault.line}: the text is not UTF-8. {reading}. "
            "If letters look wrong, name the encoding with --encoding."
        )


def _family(encoding: str) -> str:
    return codecs.lookup(encoding).name.removesuffix("-sig")


def _unmarked_encoding(start: bytes) -> str:
    """UTF-16 and UTF-32 show in where their zero bytes fall."""
    zeros = [start[place::4].count(0) > len(start) / 8 for place in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]), "utf-8")


def _is_binary(start: bytes) -> bool:
    controls = len(re.findall(rb"[\x02-\x08\x0e-\x19]", start))
    return controls > max(4, len(start) // 25) or start.count(0) > max(4, len(start) // 2)


def _likely_script(data: bytes) -> list[str]:
    """The code page of a script other than Latin, whose letters come in runs of high bytes."""
    words = list(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff ]*", data[: limits.MIB])))[:500]
    sample = b" ".join(words)
    high = len(re.findall(rb"[\x80-\xff]", sample))
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) <= high / 3:
        return []
    from charset_normalizer import from_bytes

    candidates = _COMMON_SCRIPTS + (_RARER_SCRIPTS if len(sample) > 200 else [])  # A few words fit too many.
    best = from_bytes(b" ".join([sample] * (1 + 200 // len(sample))), cp_isolation=candidates).best()
    return [best.encoding] if best else []


def _line_ends(data: bytes) -> int:
    lone_returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10)) + lone_returns


def split_lines(data: bytes) -> pa.Array:
    """The lines with their line ends, as a view of `data`."""
    codes = np.frombuffer(data, np.uint8)
    ends = codes == 10
    if b"\r" in data:
        ends |= (codes == 13) & ~np.append(ends[1:], False)
    ends[-1:] = True
    offsets = np.append(0, np.flatnonzero(ends) + 1).astype(np.int32)
    return pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data))
