"""Recognise a wide sheet: one row a user and one column an item, or the other way round."""

import re
from dataclasses import dataclass
from statistics import mode

import numpy as np

from shilling_guard.core.arrays import Floats
from shilling_guard.tables.formats.grid import Row
from shilling_guard.tables.meaning.unrated import far_marker
from shilling_guard.tables.messages import listed
from shilling_guard.tables.names import TOTAL, role_of
from shilling_guard.tables.numbers import MISSING, is_number
from shilling_guard.tables.options import ORIENTATIONS, ReadOptions

_NARROW = 5  # A table with one rating a row seldom has more columns of small numbers.
_SMALL = 100  # No rating is larger, and most ids and all times are.
_SAMPLE_CELLS = 50_000


@dataclass(frozen=True)
class Wide:
    orientation: str
    id_column: int | None  # Without one, rows are numbered from 1.
    has_counts: bool  # Jester's first column counts each row's ratings.
    value_columns: list[int]
    gaps: list[float]  # Numbers that stand for no rating.
    warnings: list[str]


def find_wide(
    header: Row | None, body: list[Row], options: ReadOptions, *, source: str, sure_of_header: bool
) -> Wide | None:
    """None if the rows, with this header, are no wide sheet."""
    width = len((header or body[0]).cells)
    names = header.cells if header else [""] * width
    rows = [row.cells[:width] + [""] * (width - len(row.cells)) for row in body[: 5 + _SAMPLE_CELLS // width]]
    corner = width - 1 if corner_role(names[-1]) and not corner_role(names[0]) else 0
    row_role = corner_role(names[corner])
    rows = [cells for cells in rows if not TOTAL.fullmatch(cells[corner])] or rows
    labels = [cells[corner] for cells in rows]
    numbers = np.array([[_number(cell) for cell in cells] for cells in rows])

    is_text = np.isinf(numbers).any(axis=0) & ~np.isfinite(numbers).any(axis=0)
    others = [place for place in range(width) if place != corner]
    passed = [at for at in others if header and (is_text[at] or TOTAL.fullmatch(names[at]))]
    if header and (row_role or options.orientation or not names[corner]):
        passed += _summaries(names, sorted(set(others) - set(passed)), numbers)
    columns = sorted(set(others) - set(passed))
    values = numbers[:, columns]
    if header and not sure_of_header and not _could_name_columns(names, row_role, values):
        return None
    counts = (np.abs(values) <= 10).sum(axis=1)
    has_counts = header is None and width > _NARROW and np.array_equal(numbers[:, 0], counts)
    has_ids = not has_counts and bool(row_role or (header and not names[0]) or _are_ids(labels, values))
    if not (has_ids or has_counts):
        columns, values = [corner, *columns], numbers[:, [corner, *columns]]

    if options.orientation is None:
        if not _hold_ratings(values) or (has_ids and len(set(labels)) < 0.9 * len(labels)):
            return None
        if len(columns) < _NARROW + (header is None and not has_ids and not has_counts):
            looks_long = corner + 1 in passed or any(role_of(names[at], surely=True) for at in others)
            if not (header and has_ids) or looks_long or not _narrow_is_wide(row_role, values):
                return None

    warnings = []
    orientation = options.orientation or ORIENTATIONS[row_role == "item"]
    is_plain = has_counts or (row_role and (len(columns) >= _NARROW or np.isnan(values).any()))
    if options.orientation is None and not is_plain:
        warnings.append(
            f"{source} was read as a wide sheet with one {orientation[:4]} a row. If that is wrong, give "
            f"--orientation {ORIENTATIONS[row_role != 'item']}, or --columns if each row is one rating."
        )
    if passed:
        unused = listed(names[place] for place in passed)
        warnings.append(
            f"{source}: these columns hold text, totals or the like, and were not read: {unused}."
        )
    gaps = options.unrated_values()
    if gaps is None:
        gaps = [99.0] if has_counts else _likely_gaps(values, options)
        warnings += [
            f"{source}: {gap:g} was read as 'not rated'. If it is a rating, give --unrated none."
            for gap in gaps
        ]
    return Wide(orientation, corner if has_ids else None, has_counts, columns, gaps, warnings)


def corner_role(name: str) -> str | None:
    """What a corner such as "user" or "user / item" says that the rows are."""
    role = role_of(re.split(r"[\\/]| x ", name)[0])
    return role if role in ("user", "item") else None


def _summaries(names: list[str], places: list[int], numbers: Floats) -> list[int]:
    """Totals and other facts about a row. They are named unlike the items, or filled unlike them."""
    if len(places) < 2 * _NARROW or len(numbers) < 2 * _NARROW:
        return []
    shapes, cells = np.array([re.sub(r"\d+", "0", names[at]) for at in places]), numbers[:, places]
    unlike = shapes != mode(shapes.tolist())
    unlike &= unlike.mean() < 0.5
    middle = cells[:, ~unlike] if unlike.any() else cells[:, len(places) // 4 : -len(places) // 4]
    levels, is_sparse = np.unique(middle[np.isfinite(middle)]), np.isnan(middle).mean() > 0.3
    if not len(levels) or not (is_sparse or unlike.any()):
        return []
    on_scale = np.isin(cells, levels) if len(levels) < 30 else (cells >= levels[0]) & (cells <= levels[-1])
    is_off, is_full = (~on_scale & ~np.isnan(cells)).mean(axis=0) > 0.3, ~np.isnan(cells).any(axis=0)
    return np.array(places)[is_off | (unlike & is_full & is_sparse)].tolist()


def _number(cell: str) -> float:
    """NaN for a gap and infinity for text."""
    if is_number(cell):
        return float(cell.replace(",", "."))
    return np.nan if cell.lower() in MISSING else np.inf


def _could_name_columns(cells: list[str], row_role: str | None, values: Floats) -> bool:
    names = [cell for cell in cells[1:] if cell]
    if len(set(names)) < max(2, len(cells) - 2):
        return False
    if row_role or cells[0].lower() in ("", "id", "row labels"):
        return True
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    beyond = [name for name in names if not is_number(name) or (name.isdecimal() and float(name) > largest)]
    return len(cells) > _NARROW and 2 * len(beyond) > len(names)


def _are_ids(labels: list[str], values: Floats) -> bool:
    numbers = np.array(list(map(_number, labels)))
    if np.isinf(numbers).any():
        return True
    distinct = len(set(labels)) == len(labels) and all(cell.isdecimal() for cell in labels)
    counts_up = len(labels) > 2 and bool((np.diff(numbers) == 1).all())
    return distinct and (counts_up or numbers.max() > values[np.isfinite(values)].max(initial=0))


def _hold_ratings(values: Floats) -> bool:
    """Whether all columns hold small numbers, but for a slip here and there."""
    large, filled = np.abs(values) > _SMALL, ~np.isnan(values)
    if not filled.any() or large.sum() > max(1, filled.sum() / 10):
        return False
    return bool(
        (large.sum(axis=0) <= np.maximum(1, filled.sum(axis=0) / 2)).all() and large.sum() < len(values)
    )


def _narrow_is_wide(row_role: str | None, values: Floats) -> bool:
    if values.shape[1] < 2:
        return False
    return bool(row_role or np.isnan(values[:, 0]).any() or np.nanmax(np.abs(values)) <= 10)


def _likely_gaps(values: Floats, options: ReadOptions) -> list[float]:
    levels = np.unique(values[np.isfinite(values)])
    scale = options.known_scale()
    marker = far_marker(levels)
    if marker is None and len(levels) > 2 and levels[0] == 0 and not np.isnan(values).any():
        marker = 0.0 if np.mean(values == 0) > 1 / 3 else None
    return [] if marker is None or (scale and scale.low <= marker <= scale.high) else [marker]
