"""Known attackers and genuine accounts, from a file or from the caller."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text
from shilling_guard.tables.formats.grid import PADDING, Row
from shilling_guard.tables.formats.opening import open_grid
from shilling_guard.tables.id_lists import read_accounts
from shilling_guard.tables.messages import listed
from shilling_guard.tables.names import role_of
from shilling_guard.tables.numbers import MISSING
from shilling_guard.tables.remedies import reading_side_file

_HEADINGS = {"label", "labels", "class", "flagged", "is_fake", "is_spam", "is_attacker", "truth"}


def truth_from(labels: Any, users: pd.Index, *, attacker_label: Any = None) -> Floats:
    """1, 0 or NaN for each account. Ids are matched as text, so 7 and "7" are the same account."""
    source = "labels"
    if isinstance(labels, str | os.PathLike):
        source, labels = str(labels), _read_labels(labels)
    if isinstance(labels, pd.DataFrame) and labels.shape[1] == 1:
        labels = labels.iloc[:, 0].tolist()
    if isinstance(labels, pd.DataFrame):
        if labels.shape[1] != 2:
            raise InputError(f"labels: the frame has {labels.shape[1]} columns. Give two: user and label.")
        pairs = list(labels.itertuples(index=False, name=None))
    elif isinstance(labels, Mapping | pd.Series):
        pairs = list(labels.items())
    elif isinstance(labels, Iterable):
        attackers = dict.fromkeys(map(str, labels), 1)
        if attackers and not any(str(user) in attackers for user in users):
            raise InputError(
                f"{source}: none of these attackers is in the table. "
                f"Give ids as it has them, such as {str(users[0])!r}."
            )
        pairs, attacker_label = list((dict.fromkeys(map(str, users), 0) | attackers).items()), 1
    else:
        raise InputError(
            "labels: give a file, a mapping from user to label, or a list of the attackers' ids."
        )

    known: dict[str, str] = {}
    for user, label in pairs:
        if not pd.isna(label) and label != "" and known.setdefault(str(user), _plain(label)) != _plain(label):
            raise InputError(f"{source}: account {user!r} has two different labels. Keep one.")
    marked = _attacker_label(source, set(known.values()), attacker_label)
    # Our own CSV files put an apostrophe before an id that a spreadsheet would run.
    found = [known.get(str(user), known.get(f"'{user}")) for user in users]
    truth = np.array([np.nan if label is None else label == marked for label in found], float)
    matched = int((~np.isnan(truth)).sum())
    if not matched:
        raise InputError(
            f"{source}: no labelled account is in the table. Put first on each line an id as the table "
            f"has it, such as {str(users[0])!r}, and then its label."
        )
    if matched < len(known):
        warnings.warn(
            f"Left out {len(known) - matched:,} labelled accounts that have no ratings.", stacklevel=3
        )
    return truth


def _attacker_label(source: str, used: set[str], stated: Any) -> str:
    shown = ", ".join(sorted(used)[:6])
    if stated is None:
        if used <= {"0", "1"}:
            return "1"
        raise InputError(
            f"{source}: the labels are {shown}, not 0 and 1. "
            "Say which marks an attacker with attacker_label (--attacker-label)."
        )
    if _plain(stated) not in used:
        raise InputError(f"{source}: no account has the label {stated}. Use one of: {shown}.")
    return _plain(stated)


def _plain(label: Any) -> str:
    """One spelling for 1, "+1", "1.0" and True."""
    text = str(label).strip().lower()
    try:
        return f"{float({'true': '1', 'false': '0'}.get(text, text).replace(',', '.')):g}"
    except ValueError:
        return text


@reading_side_file()
def _read_labels(path: str | os.PathLike[str]) -> pd.DataFrame | list[str]:
    """Accounts and their labels, or from a file of one column, the attackers."""
    grid = open_grid(path)
    filled = max([len(grid.names or ()), *(len([*filter(None, row.cells)]) for row in grid.head)])
    if filled == 1 and (attackers := read_accounts(path, to_drop=True)):
        return attackers
    width = max(2, len(grid.names or ()), *(len(row.cells) for row in grid.head))
    named = _named_columns([Row(0, grid.names)] if grid.names else grid.head)
    start, user_at, label_at = named or (0, 0, 1)
    pairs = []
    for block in grid.blocks(width + (grid.names is None)):  # One more, to notice a row that is too long.
        columns = (as_text(column).to_pylist() for column in block.columns)
        for line, *padded in zip(block.lines, *columns, strict=True):
            cells = [cell.strip(PADDING) for cell in padded]
            if not named and any(cells[2:]):
                raise InputError(
                    f"{grid.name}, {grid.unit} {line}: found {listed(filter(None, cells))}. "
                    "Give two columns, account and label, or a header that names user and label."
                )
            if cells[user_at] and cells[label_at].lower() not in MISSING and (not start or line > start):
                pairs.append((cells[user_at], cells[label_at]))
    if not pairs:
        raise InputError(f"{grid.name} holds no labels. Give an account and its label on each line.")
    return pd.DataFrame(pairs[1:] if not named and grid.names is None and _is_heading(pairs) else pairs)


def _named_columns(head: list[Row]) -> tuple[int, int, int] | None:
    """The line of a header that names both columns, and their places."""
    for line, cells in head:
        users = [at for at, name in enumerate(cells) if role_of(name) == "user"]
        labels = [at for at, name in enumerate(cells) if name.lower() in _HEADINGS]
        if users and labels:
            return line, users[0], labels[0]
    return None


def _is_heading(pairs: list[tuple[str, str]]) -> bool:
    """A first label that no other line uses, and that is either a usual heading or a word above numbers."""
    first, rest = _plain(pairs[0][1]), {_plain(label) for _, label in pairs[1:] if label}
    numeric = [label.lstrip("-").isdigit() for label in (first, *rest)]
    return first not in rest and not numeric[0] and (first in _HEADINGS or all(numeric[1:]) or len(rest) > 1)
