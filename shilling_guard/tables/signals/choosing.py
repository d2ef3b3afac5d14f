"""Which of a table's other columns are used as evidence."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.core.signals import Signal
from shilling_guard.tables.messages import listed, shown
from shilling_guard.tables.names import places_of, words_of
from shilling_guard.tables.signals.tagging import filled, labels_of, signal_of
from shilling_guard.tables.table import SignalChoice

AUTO = "auto"
SIGNAL_ROWS = 20_000
# Names, or "auto", or a guard's own signals.
Wanted: TypeAlias = str | Iterable[Any] | None
_ANSWERS = {"label", "labels", "class", "target", "truth", "y", "gt", "flag", "verdict", "decision", "real"}
_ANSWERS |= {"ban", "bot", "farm", "genuine", "honest", "legit", "organic", "paid", "planted", "injected"}
_ANSWER_STEMS = (
    *("fake", "banned", "spam", "fraud", "shill", "attack", "flagged", "suspen", "suspic", "abus"),
    *("blocked", "decepti", "malicious", "anomal", "filtered", "removed", "deleted", "sybil"),
)
_LEAST_PAIRS, _MOST_COLUMNS = 20, 200


def choose_signals(
    wanted: Wanted,
    names: Sequence[Any],
    roles: Sequence[int],
    item: int,
    read: Callable[[list[int]], list[pa.Array]],
) -> tuple[SignalChoice, list[int]]:
    """Also the places of those that are used. `read` gives a sample of the columns at some places."""
    if wanted is None or (isinstance(wanted, str) and wanted == AUTO):
        others = [place for place in range(len(names)) if place not in roles][:_MOST_COLUMNS]
        sample = dict(zip([item, *others], read([item, *others]), strict=True)) if others else {}
        written = Counter(names)
        faults = {
            place: "another column has its name"
            if written[names[place]] > 1
            else _why_not(names[place], sample[place], sample[item])
            for place in others
        }
        places = [place for place, fault in faults.items() if not fault]
        if wanted is None:
            return SignalChoice(offered=tuple(str(names[place]) for place in places)), []
        used = tuple(signal_of(str(names[place]), sample[place]) for place in places)
        return SignalChoice(used, {str(names[place]): why for place, why in faults.items() if why}), places
    by_place = {_place_of(each, names, roles): each for each in names_in(wanted)}
    used = tuple(
        _as_known(each, cells) if isinstance(each, Signal) else signal_of(str(names[place]), cells)
        for (place, each), cells in zip(
            by_place.items(), read(list(by_place)) if by_place else [], strict=True
        )
    )
    return SignalChoice(used), list(by_place)


def names_in(wanted: Any) -> list[Any]:
    asked = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else list(wanted)
    for each in asked:
        if isinstance(each, bool) or not isinstance(each, str | int | np.integer | Signal):
            raise InputError(f"signals={wanted!r} is not usable. Give 'auto', or a list of column names.")
    return asked


def _place_of(asked: Any, names: Sequence[Any], roles: Sequence[int]) -> int:
    name = getattr(asked, "name", asked)
    places = places_of(name, names)
    if len(places) == 1 and places[0] not in roles:
        return places[0]
    if len(places) == 1:
        raise InputError(
            f"The column {shown(name)} was read as the user, item, rating or time, so it cannot be a signal. "
            "If that is wrong, name the right ones with --columns."
        )
    others = [known for place, known in enumerate(names) if place not in roles]
    fault = f"The table has {'several columns named' if places else 'no column'} {shown(name)}"
    if isinstance(asked, Signal):
        raise InputError(f"{fault}, which the guard uses as a signal. Export it too, if only empty.")
    rest = f"Its other columns are {listed(others, most=30)}." if others else "It has no other columns."
    raise InputError(f"{fault} to use as a signal. {rest}")


def _as_known(signal: Signal, sample: pa.Array) -> Signal:
    """A small batch must not change a column's kind. It does know the values that a guard does not keep."""
    return Signal(signal.name, signal.kind, labels_of(sample) if signal.kind == "category" else {})


def _why_not(name: Any, column: pa.Array, items: pa.Array) -> str:
    words = words_of(name)
    if _ANSWERS.intersection(words) or any(
        word.removeprefix("is").startswith(_ANSWER_STEMS) for word in words
    ):
        return "it looks like an answer"
    cells = pd.DataFrame({"value": filled(column).to_pandas(), "item": filled(items).to_pandas()})
    cells = cells[cells["value"] != ""]
    if cells["value"].nunique() < 2:
        return "it has only one value" if len(cells) else "it is empty"
    pairs = cells["item"].duplicated().sum()
    if pairs >= _LEAST_PAIRS and cells.duplicated().sum() > 0.99 * pairs:
        return "it describes the item"
    if cells["value"].is_unique and signal_of("", column).kind in ("key", "number"):
        return "no two rows share a value"
    return ""
