"""What a column holds, going by its content, and its cells as tags. A cell's tags depend on it alone."""

import socket
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.jit import in_blocks
from shilling_guard.core.signals import WIDTHS, Signal, number_tags
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.meaning.times import TimeParser, is_time
from shilling_guard.tables.numbers import MISSING, is_number
from shilling_guard.tables.signals.minhash import text_tags

_GAPS = pa.array(sorted({*MISSING, "unknown", "0.0.0.0", "::", "0000-00-00", "0000-00-00 00:00:00"}))
_MOST = 0.8  # of a column's cells must be of a kind
_FEW_VALUES, _SEVERAL_WORDS = 50, 4
_EXACT = 2**24  # Larger whole numbers lose digits in a tag, and are usually ids.
_DATES = (-2.2e9, 4.1e9)  # 1900 to 2100
_COUNTED_DATES = (6.3e8, 2.2e9)  # 1990 to 2040. Other large numbers are ids.
_MAPPED = bytes(10) + b"\xff\xff"  # how IPv6 writes an IPv4 address
_ROWS_AT_ONCE = 50_000


def filled(column: pa.Array) -> pa.Array:
    """As text in lower case, with an empty one for each gap."""
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(column)))
    return pc.if_else(pc.is_in(texts, _GAPS), "", texts)


def signal_of(name: str, sample: pa.Array) -> Signal:
    texts = filled(sample)
    texts = texts.filter(pc.not_equal(texts, ""))
    kind = _kind_of(texts.sort()[:: 1 + len(texts) // 500])
    if kind in ("key", "text") and 0 < len(pc.unique(texts)) <= min(_FEW_VALUES, len(texts) // 20):
        return Signal(name, "category", labels_of(sample))
    return Signal(name, kind)


def labels_of(sample: pa.Array) -> dict[int, str]:
    """Each value as it is written, by its tag."""
    written = pc.unique(as_text(sample)).sort()
    return dict(zip(_keys(filled(written)).tolist(), written.to_pylist(), strict=True))


def tags_of(signals: Sequence[Signal], columns: Sequence[pa.Array | pa.ChunkedArray]) -> Ints:
    """Rows x tags."""
    tags = np.zeros((len(columns[0]), sum(WIDTHS[signal.kind] for signal in signals)), np.uint32)
    stops = np.cumsum([WIDTHS[signal.kind] for signal in signals])

    def fill(place: int, _: int) -> None:
        kind, column = signals[place].kind, columns[place]
        size = _ROWS_AT_ONCE if kind != "date" else len(column)  # Day or month first is settled over all.
        for start in range(0, len(column), size):
            coded = as_text(column[start : start + size]).dictionary_encode()
            levels = _TAGS[kind](filled(coded.dictionary)).reshape(len(coded.dictionary), -1)
            its = slice(stops[place] - WIDTHS[kind], stops[place])
            tags[start : start + size, its] = levels[coded.indices.to_numpy()]

    in_blocks(fill, len(signals), block=1)
    return tags


def _kind_of(texts: pa.Array) -> str:
    cells: list[str] = texts.to_pylist()

    def mostly(holds: Iterable[object]) -> bool:
        return bool(sum(map(bool, holds)) > _MOST * len(cells))

    if mostly(map(_packed, cells)):
        return "address"
    if mostly("@" in cell[1:-1] and " " not in cell for cell in cells):
        return "e-mail"
    if mostly(is_time(cell.upper()) and len(cell) < 40 for cell in cells):
        low, high = _COUNTED_DATES if mostly(map(is_number, cells)) else _DATES
        seconds = _seconds(texts)
        if mostly((seconds > low) & (seconds < high)):
            return "date"
    if mostly(map(is_number, cells)):
        numbers = _numbers(texts)
        is_id = np.mean(np.abs(numbers) > _EXACT) > 1 - _MOST or any(map(_is_padded, cells))
        return "key" if is_id else "number"
    wordy = (
        len(cell.split()) + sum(char >= "\u2e80" for char in cell[:20]) >= _SEVERAL_WORDS for cell in cells
    )
    return "text" if sum(wordy) > (1 - _MOST) * len(cells) else "key"


def _is_padded(number: str) -> bool:
    return number.isdecimal() and len(number) > 1 and number[0] == "0"


def _hashes(values: Iterable[bytes]) -> Ints:
    return np.fromiter(map(zlib.crc32, values), np.uint32)


def _keys(texts: pa.Array) -> Ints:
    return _hashes(texts.cast(pa.binary()).to_numpy(zero_copy_only=False))


def _numbers(texts: pa.Array) -> Floats:
    """NaN for what is no number."""
    texts = pc.replace_substring(pc.replace_substring_regex(texts, r"(\d),(\d\d\d)\b", r"\1\2"), ",", ".")
    readable = pc.match_substring_regex(texts, r"^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$")
    return pc.if_else(readable, texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _seconds(texts: pa.Array) -> Floats:
    """NaN for what is no date."""
    parser = TimeParser(None, lenient=True)
    parser.add(pc.utf8_upper(texts), str)
    with suppress(InputError):  # Day and month change places, so no date can be trusted.
        return parser.finish()
    return np.full(len(texts), np.nan)


def _packed(text: str) -> bytes:
    """Empty for what is no address. A proxy's list begins with the visitor's own."""
    text = text.partition(",")[0].partition("/")[0]
    try:
        if text.count(":") > 1:
            return socket.inet_pton(socket.AF_INET6, text).removeprefix(_MAPPED)
        return socket.inet_pton(socket.AF_INET, text.partition(":")[0])
    except (OSError, ValueError):
        return b""


def _addresses(texts: pa.Array) -> Ints:
    """IPv4 with its /24 and its /16; or a home's IPv6 /64 with its /48 and its /32."""
    packed = list(map(_packed, texts.to_pylist()))
    return np.column_stack(
        [
            _hashes(each[: old if len(each) == 4 else new] for each in packed)
            for old, new in ((4, 8), (3, 6), (2, 4))
        ]
    )


def _e_mails(texts: pa.Array) -> Ints:
    """The mailbox, its domain, and its name without digits."""
    mailbox = pc.replace_substring_regex(texts, r"\+[^@]*@", "@")
    domain, stem = (pc.replace_substring_regex(mailbox, gone, "") for gone in (r"^[^@]*@?", r"@.*|[\d._-]"))
    return np.column_stack(list(map(_keys, (mailbox, domain, stem))))


_TAGS: dict[str, Callable[[pa.Array], Ints]] = {
    "category": _keys,
    "key": _keys,
    "number": lambda texts: number_tags(_numbers(texts)),
    "date": lambda texts: number_tags(_seconds(texts) // 86_400),
    "address": _addresses,
    "e-mail": _e_mails,
    "text": text_tags,
}
