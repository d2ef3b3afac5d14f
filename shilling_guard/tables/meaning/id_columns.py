"""Which columns hold the user and the item."""

import re
from collections.abc import Sequence

from shilling_guard.tables.meaning.sample import Column
from shilling_guard.tables.names import Name, is_key, is_own, meaning_of

_AMAZON_USER = re.compile(r"A[0-9A-Z]{8,27}")
_AMAZON_ITEM = re.compile(r"B[0-9A-Z]{9}|\d{9}[\dX]")
_REVIEW_TEXT = frozenset({"body", "content", "text", "review", "comment", "message"})
_FRACTION = re.compile(r"\d{1,4}[.,]\d*[1-9]0*")
_MOSTLY_NEW, _FEW_ROWS = 0.9, 100
_COARSE = 0.7  # of the pairs that another candidate tells apart
_NEARLY_EMPTY, _MORE_CLAIMED = 0.9, 0.05  # shares of the rows
_NO_NAME = Name(True, True, True, 0, 0, "")


def named_ids(role: str, free: Sequence[Column], other: Column | None) -> list[Column]:
    """The columns whose names and contents fit the role, the likeliest first. `other` has the other id."""
    found = [column for column in free if column.meaning and column.meaning.role == role]
    found = [column for column in found if not rank(column).weak or _bears_out_its_name(column)]
    if role == "user":
        found += [
            column
            for column in (free if len(free) <= 100 else ())
            if column not in found and is_own(column.words, role) and column.holds_emails
        ]
    found.sort(key=rank)
    if len(found) > 1:
        found = _without_misfits(found, other, role)
    return [*dict.fromkeys([_firmest(found, free, role), *found])] if found else []


def rank(column: Column) -> Name:
    return column.meaning or _NO_NAME


def is_display_name(column: Column) -> bool:
    """Whether several people may share a value. A user name is one account's."""
    name = rank(column)
    if column.meaning is None or name.keyed or column.holds_numbers or column.holds_emails:
        return False
    if name.label and not "".join(column.words).endswith(("username", "accountname", "screenname")):
        return True
    return column.words[-1] != "user" and column.mostly(
        lambda text: " " in text or (text.isalpha() and text.istitle())
    )


def keys_against(title: Column, free: Sequence[Column]) -> list[Column]:
    """For an item that is known only as a title: the unnamed ids that could be the item instead."""
    if not (rank(title).weak and rank(title).label and title.meaning):
        return []
    keys = [
        column
        for column in free
        if is_key(column.name) and is_own(column.words, "user") and rank(column).weak
    ]
    return [key for key in keys if could_be_id(key) and not key.is_constant and not key.follows(title)]


def could_be_id(column: Column) -> bool:
    """For a column whose name says nothing."""
    is_date = column.holds_times and not (column.holds_numbers or is_key(column.name))
    return not (column.is_unique or column.holds_prose or is_date or column.mostly(_FRACTION.fullmatch))


def are_amazons(user: Column, item: Column) -> bool:
    return user.mostly(_AMAZON_USER.fullmatch) and item.mostly(_AMAZON_ITEM.fullmatch)


def in_role_order(first: Column, second: Column) -> tuple[Column, Column]:
    """Two columns that are known only by their places, as the user and the item."""

    def hints(column: Column, role: str) -> bool:
        return any(
            (name := meaning_of(word)) and name.role == role and not name.weak for word in column.words
        )

    swapped = hints(first, "item") or hints(second, "user") or are_amazons(second, first)
    return (second, first) if swapped else (first, second)


def _bears_out_its_name(column: Column) -> bool:
    """A title or a "content" may be the review's own."""
    if "email" in column.words or "mail" in column.words:
        return bool(column.head)
    if rank(column).keyed or column.holds_numbers:
        return True
    if rank(column).role == "item" and (rank(column).compound or column.words == ["content"]):
        return column.words[0] not in _REVIEW_TEXT and not column.holds_prose
    if column.words == ["title"]:  # A film's may be long, but does not differ from row to row.
        return len(column.levels) < max(_MOSTLY_NEW * len(column.codes), _FEW_ROWS)
    return not column.holds_prose


def _without_misfits(found: list[Column], other: Column | None, role: str) -> list[Column]:
    """Each test sets candidates aside only if some other passes it."""

    def passing(kept: list[Column]) -> list[Column]:
        return kept or found

    found = passing([column for column in found if column.unclaimed < _NEARLY_EMPTY])
    # Where nearly everyone rates once, names repeat and true ids do not.
    if any(is_firm(c) and not rank(c).weak and not (c.is_unique or c.is_constant) for c in found):
        found = passing([column for column in found if not column.is_unique or column.holds_emails])
    if other is not None:
        pairs = [column.pairs_with(other) for column in found]
        most = max((n for n, c in zip(pairs, found, strict=True) if not c.holds_prose), default=0)
        # A table sorted by item may begin with one item alone.
        found = passing(
            [
                column
                for column, count in zip(found, pairs, strict=True)
                if count >= _COARSE * most or (role == "item" and not rank(column).weak)
            ]
        )
        if role == "user":
            found = passing([column for column in found if not column.describes(other)])
    return found


def is_firm(column: Column) -> bool:
    return not rank(column).label and (rank(column).keyed or column.holds_numbers or column.holds_emails)


def _firmest(found: list[Column], free: Sequence[Column], role: str) -> Column:
    """An id or an e-mail address beats a name, and an address beats an id that guests lack."""
    best = found[0]
    emails = [column for column in found if column.holds_emails and not column.is_constant]
    if is_firm(best) or (len(found) == 1 and not rank(best).label):
        return next((each for each in emails if each.unclaimed < best.unclaimed - _MORE_CLAIMED), best)
    keys = [column for column in found if is_firm(column)]
    # A bare "id" is whatever it goes with, unless it numbers the rows.
    keys += [
        column
        for column in free
        if len(column.words) == 1 and is_key(column.name) and best.describes(column) and column.follows(best)
    ]
    keys = [column for column in keys if best.follows(column)]
    return (keys + (emails if role == "user" and is_display_name(best) else []) + [best])[0]
