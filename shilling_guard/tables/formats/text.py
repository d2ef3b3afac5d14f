"""Text as blocks of whole UTF-8 lines, and the way back to its own encoding."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import IO

import chardet
import numpy as np
import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.tables import limits
from shilling_guard.tables.formats.source import CHUNK_BYTES, Source

# One code page for Latin letters, since a few accents in a table of ids cannot tell them apart.
_ENCODINGS = (
    "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be "
    "cp1252 cp1251 koi8-r cp1253 cp1255 cp1256 gb18030 big5 cp932 euc-jp cp949"
)


class Text:
    def __init__(self, source: Source, encoding: str | None = None) -> None:
        self.source, self.most_lines, telling = source, 1, b""
        for chunk in source.chunks():
            self.most_lines += _line_ends(chunk)
            if len(telling) <= CHUNK_BYTES and not chunk.isascii():  # A letter may lie across two chunks.
                telling += chunk
        self.encoding = codecs.lookup(encoding or _likely_encoding(source.start(), telling)).name
        self.warnings = [
            f"{source.name} is not UTF-8, and was read as {self.encoding}. "
            "If letters look wrong, name the encoding with --encoding."
        ] * (encoding is None and not self.encoding.startswith("utf"))

    def chunks(self) -> Iterator[bytes]:
        """UTF-8, cut anywhere."""
        decoder, line = codecs.getincrementaldecoder(self.encoding)(), 1
        try:
            for chunk in self.source.chunks():
                yield (data := decoder.decode(chunk).encode())
                line += data.count(b"\n")
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            before = getattr(error, "object", b"")[: getattr(error, "start", 0)]
            line += before.count(b"\n")
            raise InputError(
                f"{self.source.name}, line {line}: this is not {self.encoding} text. Name its encoding with "
                "--encoding, or save it as CSV, JSON Lines, Parquet or Excel."
            ) from None

    def blocks(self) -> Iterator[bytes]:
        """UTF-8 that ends at a line end or at the end of the file."""
        rest, line = b"", 1
        for chunk in self.chunks():
            data = rest + chunk
            # A last \r may be the first half of \r\n.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            if len(data) > limits.LINE_BYTES and len(data.splitlines()[0]) > limits.LINE_BYTES:
                raise InputError(
                    f"{self.source.name}, line {line}: the line is longer than the limit of "
                    f"{limits.LINE_BYTES // limits.MIB} MiB. Export the table with one record a line."
                )
            block, rest = data[:end], data[end:]
            line += _line_ends(block)
            yield from filter(None, [block])
        yield from filter(None, [rest])

    def writer(self, out: IO[bytes]) -> Callable[[bytes], object]:
        """A function that writes UTF-8 to `out` as this file would have it."""
        encoder = codecs.getincrementalencoder(self.encoding)("backslashreplace")
        return lambda data: out.write(data if self.encoding == "utf-8" else encoder.encode(data.decode()))


def _likely_encoding(start: bytes, telling: bytes) -> str:
    """A table's digits and commas are no language, so the library sees only the words with other letters."""
    words = dict.fromkeys(re.findall(rb"[A-Za-z]{0,20}+[\x80-\xff][\x40-\xff]*", telling))
    found = chardet.detect(
        start if b"\0" in start else b" ".join(words), include_encodings=_ENCODINGS.split()
    )
    return (found["encoding"] or "ascii").replace("ascii", "utf-8")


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
