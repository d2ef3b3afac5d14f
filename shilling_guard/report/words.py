"""Ids, names, numbers and times as the page shows them. The template escapes them afterwards."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.errors import InputError
from shilling_guard.tables.messages import counted, printable

LONGEST_ID = 140
# Controls, overrides of the writing direction and halves of surrogate pairs. Joiners stay: scripts need them.
_UNRULY = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]+")
_SPANS = ((365.25 * 86400, "year"), (30.44 * 86400, "month"), (86400, "day"), (3600, "hour"), (60, "minute"))


def plain(value: object, longest: int = LONGEST_ID) -> str:
    """Invisible characters spelt out, so that two ids never look alike; a long text loses its middle."""
    text = str(value)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text if text.isprintable() else printable(text)


def plain_all(values: Iterable[object]) -> list[str]:
    return [plain(value) for value in pd.Index(values, tupleize_cols=False).tolist()]


class ItemNames:
    def __init__(self, names: Mapping[Any, Any] | None) -> None:
        if names is not None and (not hasattr(names, "items") or isinstance(names, pd.DataFrame)):
            raise InputError(f"item_names is a {type(names).__name__}. Give a dict from item ids to names.")
        self._names = {} if names is None else {str(item): name for item, name in names.items()}

    def name(self, item: object) -> str:
        """Empty for an item that has none."""
        name = self._names.get(str(item))
        if name is None or pd.isna(name) is True:
            return ""
        text = _UNRULY.sub(" ", str(name)).strip()
        return text if len(text) <= LONGEST_ID else f"{text[: LONGEST_ID - 1]}…"


def span_text(seconds: float) -> str:
    """A length of time, rounded up: it follows the word "within"."""
    size, unit = next((span for span in _SPANS if seconds >= 3 * span[0]), _SPANS[-1])
    return counted(max(int(np.ceil(seconds / size)), 1), unit)
