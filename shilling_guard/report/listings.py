"""Tables that can be searched and sorted. Their rows travel as compact JSON."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

MOST_ROWS = 150_000
PAGE_ROWS = 10
_ALWAYS_WITH_REASONS = 1000  # rows; a longer table loses its reasons before any row


class Column(NamedTuple):
    label: str
    kind: str  # "id", "name", "number", "word" or "prose"
    texts: Sequence[str]
    exact: Sequence[str] = ()  # Ids as they are, of which `texts` may be shortened or spelt out.


@dataclass(eq=False)
class Listing:
    noun: str  # What a row is.
    total: int
    columns: list[Column]
    full_file: str  # Where all the rows are.
    shown: int = field(init=False)
    data: Markup = field(init=False)
    lacks_reasons: bool = False

    def __post_init__(self) -> None:
        self.columns = [self.columns[0], *(column for column in self.columns[1:] if any(column.texts))]
        self.limit(MOST_ROWS)

    def limit(self, rows: int) -> None:
        self.shown = min(rows, len(self.columns[0].texts))
        columns = [packed(column.texts[: self.shown]) for column in self.columns]
        ids = zip(self.columns[0].texts, self.columns[0].exact[: self.shown], strict=False)
        columns[0]["exact"] = {row: exact for row, (text, exact) in enumerate(ids) if text != exact}
        self.data = as_json(columns)

    def drop_reasons(self) -> None:
        self.columns = [column for column in self.columns if column.label != "Reason"]
        self.lacks_reasons = True
        self.limit(self.shown)

    @property
    def first_rows(self) -> list[tuple[str, ...]]:
        """What a reader sees where scripts are off, as in a mail preview."""
        return list(
            zip(*(column.texts[: min(PAGE_ROWS, self.shown)] for column in self.columns), strict=True)
        )


def shorten(listings: Sequence[Listing], excess: int) -> None:
    """Save about this many bytes from the longest tables, so that small campaigns stay whole."""
    wordy = [each for each in listings if any(column.label == "Reason" for column in each.columns)]
    if wordy and (longest := max(wordy, key=lambda listing: listing.shown)).shown > _ALWAYS_WITH_REASONS:
        return longest.drop_reasons()
    rows = np.array([listing.shown for listing in listings])
    limits = np.unique(np.geomspace(1, max(rows.max(), 1), 2000).astype(int))
    sizes = [len(listing.data.encode()) for listing in listings]
    saved = np.maximum(1 - limits[:, None] / np.maximum(rows, 1), 0) @ sizes
    limit = int(limits[saved > 1.05 * excess].max(initial=0))
    for listing in listings:
        if listing.shown > limit:
            listing.limit(limit)


def as_json(data: Any) -> Markup:
    """With no "<" in it, no id can end the script element that holds the data."""
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
    return Markup(text.encode(errors="backslashreplace").decode())


def packed(texts: Sequence[str]) -> dict[str, Any]:
    """Each distinct text once, where they repeat."""
    numbers: dict[str, int] = {}
    codes = [numbers.setdefault(text, len(numbers)) for text in texts]
    if len(numbers) == len(texts):
        return {"texts": list(texts)}
    return {"texts": list(numbers), "codes": codes}


def count_texts(counts: Any) -> list[str]:
    codes, distinct = pd.factorize(np.asarray(counts))
    return np.array([f"{count:,}" for count in distinct], dtype=object)[codes].tolist()
