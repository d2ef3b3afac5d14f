"""Small pieces of messages. Other people's text enters a message only through `shown` or `printable`."""

import re
from collections.abc import Iterable
from itertools import islice


def printable(text: str) -> str:
    """The text without a URL's password, and with control characters, which a terminal obeys, spelt out."""
    text = re.sub(r"(://[^:/@\s]*:)\S*@", r"\1***@", text)
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def shown(value: object) -> str:
    """A value in quotes, short and printable."""
    text = printable(str(value)[:500])
    return f"'{text[:60]}{'...' if len(text) > 60 else ''}'"


def listed(values: Iterable[object], *, most: int = 12) -> str:
    first = list(islice(values, most + 1))
    return ", ".join(map(shown, first[:most])) + (", ..." if len(first) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
