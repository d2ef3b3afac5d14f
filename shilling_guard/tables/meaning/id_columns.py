"""Which columns hold the user and the item."""

import re
from collections.abc import Sequence

from shilling_guard.tables.meaning.kind import COUNT_NAME
from shilling_guard.tables.meaning.sample import Column
from shilling_guard.tables.names import Name, is_key, is_own, mentions, roles_named

_AMAZON_USER = re.compile(r"A[0-9A-Z]{8,27}")
_AMAZON_ITEM = re.compile(r"B[0-9A-Z]{9}|\d{9}[\dX]")
_REVIEW_TEXT = frozenset({"body", "content", "text", "review", "comment", "message"})
_FRACTION = re.compile(r"\d{1,4}[.,]\d*[1-9]0*")
_DIGIT = re.compile(r"\d")
_MOSTLY_NEW, _FEW_ROWS, _MOST_PARTS = 0.9, 100, 30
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
    # Numbers under a name such as "reviews_by_user" are a fact about the user.
    found = [c for c in found if rank(c).keyed or not (rank(c).compound and c.holds_numbers)] or found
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
    return not (column.is_unique or column.holds_prose or is_measure(column))


def is_measure(column: Column) -> bool:
    """Dates, prices and counts are nobody's ids."""
    is_count = COUNT_NAME.search(str(column.name)) and column.holds_numbers
    return not is_key(column.name) and bool(
        column.holds_dates or is_count or column.mostly(_FRACTION.fullmatch)
    )


def mentioned(role: str, free: Sequence[Column]) -> list[Column]:
    """Where no name gives the role, those that have its word in theirs, and are no fact about another id."""
    ids = [column for column in free if could_be_id(column) and not column.meaning and not column.is_constant]
    found = [column for column in ids if mentions(column.name, role)]
    # A "reviewer language" is nobody, but a "product description" does tell products apart.
    found = [
        c for c in found if is_key(c.name) or "url" in c.words or (role == "item" and not c.holds_numbers)
    ]
    rivals = [column for column in ids if column in found or is_key(column.name)]
    return [
        c
        for c in found
        if is_key(c.name) or not any(c.describes(key) and not key.follows(c) for key in rivals)
    ]


def fuller_users(user: Column, item: Column, free: Sequence[Column]) -> list[Column]:
    """Where most visitors are not logged in, the ids that all of them have."""
    keys = [
        c for c in free if is_key(c.name) and could_be_id(c) and is_own(c.words, "user") and not c.is_constant
    ]
    keys = [key for key in keys if key.unclaimed < _MORE_CLAIMED and not key.describes(item)]
    return ([key for key in keys if mentions(key.name, "user")] or keys) if user.unclaimed > 0.5 else []


def finer_items(user: Column, item: Column, free: Sequence[Column]) -> list[Column]:
    """Ids within the item's, such as a post's comments, that explain why users rate it again."""
    pairs = user.distinct_with(item)
    keys = [c for c in free if is_key(c.name) and could_be_id(c) and rank(c).weak and not user.follows(c)]
    return [key for key in keys if item.describes(key) and pairs < _MOSTLY_NEW * user.distinct_with(key)]


def has_parts(user: Column, item: Column, free: Sequence[Column]) -> bool:
    """Whether a pair has a row for each of a few aspects, such as food and service."""
    enough = _MOSTLY_NEW * len(user.codes)
    return user.distinct_with(item) < enough and any(
        user.distinct_with(item, part) > enough and not (user.follows(part) or item.follows(part))
        for part in free
        if len(part.levels) <= _MOST_PARTS and not part.holds_times
    )


def holds_lists(column: Column) -> bool:
    """Cells that seldom come twice, of ids that do, in any place of the list."""
    if len(column.levels) < _COARSE * len(column.codes) or not column.head:
        return False
    marks = r"[,;|\s]" if column.mostly(lambda text: all(map(_DIGIT.search, text.split()))) else r"[,;|]"
    lists = [
        [each for each in map(str.strip, re.split(marks, text.strip("[]{}"))) if each] for text in column.head
    ]
    later = {each for ids in lists for each in ids[1:]}
    return 4 * sum(ids[0] in later for ids in lists if ids[1:]) > len(lists) > 3


def roles_within(column: Column) -> set[str]:
    """Those that the keys name, if its cells are lists of records."""
    is_nested = column.mostly(lambda text: re.match(r"\[\s*[{\]]", text))
    return (
        roles_named(re.findall(r"""["'](\w+)["']\s*:""", " ".join(column.head[:20]))) if is_nested else set()
    )


def are_amazons(user: Column, item: Column) -> bool:
    return user.mostly(_AMAZON_USER.fullmatch) and item.mostly(_AMAZON_ITEM.fullmatch)


def in_role_order(first: Column, second: Column) -> tuple[Column, Column]:
    """Two columns that are known only by their places, as the user and the item."""
    swapped = mentions(first.name, "item") or mentions(second.name, "user") or are_amazons(second, first)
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
        pairs = [column.distinct_with(other) for column in found]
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
