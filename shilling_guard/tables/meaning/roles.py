"""Which column is which: by the caller's word, then by name, then by place and content."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from shilling_guard.core.errors import InputError
from shilling_guard.tables.meaning.times import is_time
from shilling_guard.tables.messages import listed, shown
from shilling_guard.tables.names import hinted_role, named_roles, stated_roles
from shilling_guard.tables.numbers import MISSING, is_number
from shilling_guard.tables.options import ROLES, Columns

_AMAZON_USER = re.compile(r"A[0-9A-Z]{8,27}")
_AMAZON_ITEM = re.compile(r"B[0-9A-Z]{9}|\d{9}[\dX]")
_INDEX_NAME = re.compile(r"(unnamed: \d+|index|rownames?|row|#|__index_level_\d+__)?", re.IGNORECASE)

Sample = Sequence[Sequence[str]]  # The first values of each column, as text.


def find_roles(
    names: Sequence[Any], sample: Sample, columns: Columns | None, *, named: bool, source: str, option: str
) -> tuple[dict[str, int], list[str]]:
    """Each role's column, and a warning for each guess that could be wrong."""
    stated = stated_roles(names, columns, source=source)
    roles, warnings = named_roles(names, stated, source=source, option=option)
    free = [
        place
        for place, name in enumerate(names)
        if place not in roles.values()
        and any(sample[place])
        and not (named and _INDEX_NAME.fullmatch(str(name)))
    ]
    by_place = "user" not in roles or "item" not in roles
    if by_place:
        if not named and any(sample[-1]) and sum(not _mostly(is_time, sample[at]) for at in free) < 3:
            free = list(range(len(names)))  # An empty first column is then a fault, and no margin.
        if (
            not named
            and len(free) > 3
            and is_counter(sample[free[0]])
            and not _mostly(is_time, sample[free[3]])
        ):
            free.pop(0)
        ids = _ids_by_place(roles, free, names, sample)
        if ids is None:
            missing = "user" if "user" not in roles else "item"
            have = f"Its columns are {listed(names)}" if named else "It has one column"
            raise InputError(
                f"{source}: cannot tell which column holds the {missing}. {have}. "
                + (f"Name the columns with {option}." if len(names) > 1 else "Check --separator.")
            )
        roles |= ids
        free = [place for place in free if place not in ids.values()]
    guessed = _values_by_content(
        [role for role in ROLES[2:] if role not in roles and role not in stated], free, sample, by_place
    )
    roles = {role: (roles | guessed)[role] for role in ROLES if role in roles | guessed}
    if by_place and not _is_amazon(sample[roles["user"]], sample[roles["item"]]):
        warnings.append(_order_warning(names, roles, named=named, source=source, option=option))
    elif named and "rating" in guessed:
        warnings.append(
            f"{source}: the column {shown(names[roles['rating']])} was taken as the rating. "
            f"If that is wrong, name the column with {option}."
        )
    elif "rating" not in roles and "rating" not in stated and free:
        warnings.append(
            f"{source}: no column is named like a rating, so each row counts as a like. "
            f"If one of {listed(names[place] for place in free)} holds ratings, name it with {option}."
        )
    if "timestamp" in roles and "timestamp" not in stated and not _holds_times(sample[roles["timestamp"]]):
        warnings.append(
            f"{source}: the column {shown(names[roles.pop('timestamp')])} holds no readable dates, so "
            f"times are not used. To use it, name it with {option} and give its time format."
        )
    return roles, warnings


def is_counter(values: Sequence[str]) -> bool:
    """Whether these are row numbers."""
    start = 0 if values and values[0] == "0" else 1
    return len(values) > 3 and list(values) == [str(start + row) for row in range(len(values))]


def _ids_by_place(
    roles: dict[str, int], free: list[int], names: Sequence[Any], sample: Sample
) -> dict[str, int] | None:
    """The ids are the first two columns, unless a name says that they cannot be."""
    missing = [role for role in ROLES[:2] if role not in roles]
    first_two = sorted([*free, *roles.values()])[:2]
    open_places = [place for place in first_two if place in free]
    if len(first_two) < 2 or len(open_places) != len(missing):
        return None
    if len(missing) == 2:
        first, second = open_places
        hinted = hinted_role(names[first]) == "item" or hinted_role(names[second]) == "user"
        if hinted or _is_amazon(sample[second], sample[first]):
            open_places.reverse()
    return dict(zip(missing, open_places, strict=True))


def _values_by_content(wanted: list[str], free: list[int], sample: Sample, by_place: bool) -> dict[str, int]:
    times = [place for place in free if _mostly(is_time, sample[place])]
    others = [place for place in free if place not in times]
    numeric = [place for place in others if _mostly(is_number, sample[place])]
    if by_place:
        # If the column after the ids holds no numbers and no other does, its first value gets the blame.
        found = {"rating": numeric[:1] or others[:1], "timestamp": times[:1]}
    else:
        few = len(numeric) == 1 and all(_is_small(text) for text in sample[numeric[0]])
        found = {"rating": numeric if few and len(others) == 1 else [], "timestamp": []}
    return {role: found[role][0] for role in wanted if found[role]}


def _order_warning(
    names: Sequence[Any], roles: dict[str, int], *, named: bool, source: str, option: str
) -> str:
    role_at = {place: role for role, place in roles.items()}
    order = [role_at.get(place, "-") for place in range(max(role_at) + 1)]
    swapped = [{"user": "item", "item": "user"}.get(role, role) for role in order]
    cause = f"the names {listed(names)} do not say which is which" if named else "there is no header"
    given = f"{option} {','.join(swapped)}" if option.startswith("-") else f"{option}{swapped}"
    return (
        f"{source}: {cause}, so the columns were read as {','.join(order)}. "
        f"If that is wrong, give their order, as in {given}."
    )


def _is_amazon(users: Sequence[str], items: Sequence[str]) -> bool:
    return _mostly(_AMAZON_USER.fullmatch, users) and _mostly(_AMAZON_ITEM.fullmatch, items)


def _is_small(text: str) -> bool:
    return not is_number(text) or abs(float(text.replace(",", "."))) <= 100


def _holds_times(values: Sequence[str]) -> bool:
    filled = [text for text in values if text.lower() not in MISSING]
    return not filled or any(is_number(text) or is_time(text) for text in filled)


def _mostly(test: Callable[[str], object], values: Sequence[str]) -> bool:
    filled = [text for text in values if text.lower() not in MISSING]
    return bool(filled) and 2 * sum(bool(test(text)) for text in filled) >= len(filled)
