"""Which column is which: by the caller's word, then by names that the cells bear out, then by place."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.tables.meaning import id_columns, value_columns
from shilling_guard.tables.meaning.event_types import RATING_EVENT
from shilling_guard.tables.meaning.id_columns import could_be_id, rank
from shilling_guard.tables.meaning.records import Roles
from shilling_guard.tables.meaning.sample import Column
from shilling_guard.tables.meaning.time_columns import stands_between, time_column
from shilling_guard.tables.messages import listed, printable, shown
from shilling_guard.tables.names import is_key, meaning_of, mentions, stated_roles
from shilling_guard.tables.options import ROLES, Columns

_INDEX_NAME = re.compile(r"(unnamed: \d+|index|rownames?|row|#|__index_level_\d+__)?", re.IGNORECASE)
_NARROW = 5  # columns; in a wider table with a header, the first two need not be the ids
_MOST_UNNAMED, _MOST_NAMED = 100, 5000  # columns that are looked into, if their names say nothing or do
# Told which columns may be asked for, it gives a function from a column's place to its first rows.
Sampler = Callable[[list[int]], Callable[[int], pa.Array]]


def find_roles(
    names: Sequence[Any], columns: Columns | None, read: Sampler, *, named: bool, source: str
) -> Roles:
    """A guess that could be wrong is warned of, and a toss-up refused."""
    stated = stated_roles(names, columns, source=source)
    telling = (at for at, name in enumerate(names[:_MOST_NAMED]) if at < _MOST_UNNAMED or meaning_of(name))
    places = sorted({*telling, *(at for at in stated.values() if at is not None)})
    sample = read(places)
    return _Search(names, {at: Column(at, names[at], sample) for at in places}, stated, named, source).roles()


def is_counter(values: Sequence[str]) -> bool:
    """Whether these are row numbers."""
    start = 0 if values and values[0] == "0" else 1
    return len(values) > 3 and list(values) == [str(start + row) for row in range(len(values))]


@dataclass
class _Search:
    names: Sequence[Any]
    columns: dict[int, Column]
    stated: dict[str, int | None]
    named: bool
    source: str

    def __post_init__(self) -> None:
        self.found = {role: self.columns[at] for role, at in self.stated.items() if at is not None}
        self.warnings: list[str] = []

    @property
    def free(self) -> list[Column]:
        return [
            column
            for column in self.columns.values()
            if column not in self.found.values()
            and not (self.named and _INDEX_NAME.fullmatch(str(column.name)))
        ]

    def roles(self) -> Roles:
        for role, other in (("item", "user"), ("user", "item")):
            if role not in self.stated:
                self._choose(role, id_columns.named_ids(role, self.free, self.found.get(other)))
        self._refuse_nested()
        for role in (role for role in ROLES[:2] if self.named and role not in self.found):
            if len(hinted := id_columns.mentioned(role, self.free)) == 1:
                self._guess(role, hinted)
        by_place = not {"user", "item"} <= set(self.found) and self._place_ids()
        ids = self._checked_ids()
        if "timestamp" not in self.stated:
            self._find_time(ids, by_place)
        event = value_columns.event_column(self.free, named=self.named)
        if "rating" not in self.stated:
            self._find_rating(ids, event, by_place)
        if "item" not in self.stated and ("rating" in self.found or rank(ids[1]).weak):
            for finer in id_columns.finer_items(*ids, self.free)[:1]:
                self._undecided("item", [finer, ids[1]])
        places = {role: self.found[role].place for role in ROLES if role in self.found}
        if by_place and not id_columns.are_amazons(*ids):
            self.warnings.append(self._order_warning(places))
        guessed = any(role not in self.stated and rank(self.found[role]).weak for role in ROLES[:2])
        shared = id_columns.is_display_name(ids[0])
        mixed = event is not None and "rating" in places and any(map(RATING_EVENT.fullmatch, event.levels))
        several = event is not None and len(event.levels) > 1
        in_parts = "rating" in places and id_columns.has_parts(*ids, self.free)
        return Roles(
            places,
            event.place if event and mixed else None,
            several,
            shared,
            guessed,
            in_parts,
            self.warnings,
        )

    def _refuse_nested(self) -> None:
        lacking = {role for role in ROLES[:2] if role not in self.found}
        doubted = {
            role for role in ROLES[:2] if role not in {*self.stated, *lacking} and rank(self.found[role]).weak
        }
        for column in self.free if lacking or doubted else ():
            inner = id_columns.roles_within(column)
            if inner & lacking or (inner & doubted and "rating" in inner):
                raise self._not_flat(column, "records")

    def _checked_ids(self) -> tuple[Column, Column]:
        user, item = self.found["user"], self.found["item"]
        if "user" not in self.stated and (fuller := id_columns.fuller_users(user, item, self.free)):
            if fuller[1:] or not mentions(fuller[0].name, "user"):
                self._undecided("user", [*fuller, user])
            self._guess("user", [*fuller, user])
        if "item" not in self.stated and id_columns.holds_lists(item):
            raise self._not_flat(item, "items")
        if "item" not in self.stated and (keys := id_columns.keys_against(item, self.free)):
            self._undecided("item", [*keys, item])
        return self.found["user"], item

    def _not_flat(self, column: Column, what: str) -> InputError:
        return InputError(
            f"{self.source}: each cell of the column {shown(column.name)} holds a list of {what}. Give each "
            "of them a row of its own first, as `explode` does in pandas and Spark."
        )

    def _choose(self, role: str, found: list[Column]) -> None:
        """The first, unless another that says something else is as likely."""
        if not found:
            return
        best, *others = found
        name = rank(best)
        peers = [other for other in others if rank(other)[:3] == name[:3] and other.words != ["asin"]]
        for twin in (other for other in peers if rank(other) == name and not name.compound):
            raise InputError(
                f"{self.source}: columns {best.place + 1} and {twin.place + 1} are both named like "
                f"{shown(best.name)}. Give the number of one, as in --columns {role}={best.place + 1}."
            )
        same = Column.follows if name.compound else Column.describes
        rivals = [other for other in peers if not (same(best, other) and same(other, best))]
        if role != "rating" and id_columns.is_firm(best):
            rivals = list(filter(id_columns.is_firm, rivals))
        if rivals and name.compound:
            self._undecided(role, [best, *rivals])
        if rivals or (name.weak and (role != "rating" or best.words == ["label"]) and not best.holds_emails):
            self._guess(role, [best, *rivals])
        self.found[role] = best

    def _place_ids(self) -> bool:
        """The ids that no name gives. Returns whether the table is laid out as user, item and the rest."""
        missing = [role for role in ROLES[:2] if role not in self.found]
        free = [column for column in self.free if any(column.texts[:200].to_pylist())]
        if not self.named:
            if self.columns[max(self.columns)].head and sum(not column.holds_times for column in free) < 3:
                free = self.free  # An empty first column is then a fault, and no margin.
            if len(free) > 3 and _numbers_the_rows(*free[:4]):
                del self.columns[free.pop(0).place]
            if len(free) > 2 and stands_between(*free[1:3]):
                del free[1]
        if (width := len(free) + len(self.found)) > 2:
            free = [column for column in free if not column.holds_dates or is_key(column.name)]
        fit = [column for column in free if not (self.named and id_columns.is_measure(column))]
        if self.named and width > 3:
            fit = [column for column in free if could_be_id(column) and not column.meaning]
            keys = [column for column in fit if is_key(column.name)]
            free = [column for column in free if not column.is_unique]
            if len(self.names) > _NARROW or len(keys) >= len(missing):
                return self._keyed_ids(missing, keys)
        first_two = sorted([*free, *self.found.values()], key=lambda column: column.place)[:2]
        open_columns = [column for column in first_two if column in fit and rank(column).weak]
        if len(first_two) < 2 or len(open_columns) != len(missing):
            self._lacks(missing[0])
        chosen = id_columns.in_role_order(*open_columns) if len(missing) == 2 else open_columns
        self.found |= zip(missing, chosen, strict=True)
        return True

    def _keyed_ids(self, missing: list[str], keys: list[Column]) -> bool:
        # Beside nothing but a title, an id may as well be the item's, and the title the review's.
        if len(keys) < len(missing) or (
            "item" in self.found and self.found["item"].words == ["title"] and "item" not in self.stated
        ):
            self._lacks(missing[0])
        if len(keys) > len(missing):
            self._undecided(missing[0], keys)
        for role, column in zip(missing, id_columns.in_role_order(*keys) if keys[1:] else keys, strict=True):
            self._guess(role, [column])
        return False

    def _find_time(self, ids: tuple[Column, Column], by_place: bool) -> None:
        found, unfit = time_column(self.free, *ids, by_place)
        if found is not None:
            self.found["timestamp"] = found
        elif unfit is not None:
            self.warnings.append(
                f"{self.source}: the column {shown(unfit.name)} does not tell when each rating was given, so "
                f"times are not used. If it does, give --columns timestamp={_reference(unfit)}, and perhaps "
                "--time-format."
            )

    def _find_rating(self, ids: tuple[Column, Column], event: Column | None, by_place: bool) -> None:
        free = [column for column in self.free if column is not event]
        found = value_columns.named_ratings(free)
        if event is not None and not any(map(RATING_EVENT.fullmatch, event.levels)):
            # The value of a click or a purchase is a price or a length.
            self._choose("rating", [column for column in found if not rank(column).weak])
            return
        facts = [column for column in found if any(map(column.describes, ids))]
        found = [column for column in found if column not in facts]
        found = [column for column in found if not column.is_constant] or found
        if found and not rank(found[0]).weak:
            self._choose("rating", found)
            return
        free = [column for column in free if column.head and not column.meaning]
        if (by_place or not self.named) and not found and not facts:
            # If the column after the ids holds no numbers and no other does, its first value gets the blame.
            others = [column for column in free if not column.holds_times]
            others = [column for column in others if value_columns.may_be_rating(column)]
            others = [c for c in others if c.place < 3 or not (c.levels == ["0"] or c.describes(ids[1]))]
            if guess := [column for column in others if column.holds_numbers] or others * by_place:
                self.found["rating"] = guess[0]
            if guess or not self.named:
                return
        own = [column for column in free if not any(map(column.describes, ids))]
        unnamed = value_columns.unnamed_ratings(own)
        if len(unnamed) == 1 and found and found[0].words == ["label"]:
            found = []
        if len(unnamed) + bool(found) > 1 and not (found and value_columns.holds_stars(found[0])):
            self._undecided("rating", found[:1] + unnamed)
        if found:
            self._choose("rating", found)
        elif guess := unnamed or (
            [] if facts else value_columns.count_columns([c for c in own if not c.holds_dates])
        ):
            self._guess("rating", guess)
        elif facts and not rank(facts[0]).weak:
            self._take_fact(facts[0], ids[1], bare=len(self.free) == 1)
        elif guess := [column for column in value_columns.lone_number(free) if column in own]:
            self._guess("rating", guess)
        else:
            self._take_no_rating(ids, facts + free)

    def _take_fact(self, column: Column, item: Column, *, bare: bool) -> None:
        """The only column named like a rating is the same for each item, or for each user."""
        if column.describes(item):
            doubt = f"{self.source}: the column {shown(column.name)} is the same on all of an item's rows"
            if not bare:
                raise InputError(
                    f"{doubt}, like an average, and no other holds ratings. Give --columns "
                    f"rating={_reference(column)} to use it, or --columns rating=none to count rows as likes."
                )
            self.warnings.append(f"{doubt}. If it is an average, give --columns rating=none.")
        self.found["rating"] = column

    def _take_no_rating(self, ids: tuple[Column, Column], others: list[Column]) -> None:
        once = all(len(column.levels) == len(column.codes) for column in ids)
        if once and others and "user" not in self.stated and rank(ids[0]).weak and rank(ids[0]).label:
            raise InputError(
                f"{self.source} has no ratings: it looks like a list of items, each on one row. Export the "
                "reviews instead, or name the user and the item with --columns."
            )
        for column in (
            c for c in others if value_columns.holds_opinions(c) and not any(map(c.describes, ids))
        ):
            raise InputError(
                f"{self.source}: the column {shown(column.name)} seems to hold ratings in words: "
                f"{listed(column.levels, most=5)}. Put numbers in their place, or give --columns rating=none "
                "to count each row as a like."
            )
        if others:
            self.warnings.append(
                f"{self.source}: no column is named like a rating, so each row counts as a like. "
                f"If one of {listed(column.name for column in others)} holds ratings, name it with --columns."
            )

    def _guess(self, role: str, candidates: list[Column]) -> None:
        column, *rivals = candidates
        self.found[role] = column
        doubt = f", not {listed(rival.name for rival in rivals)}" if rivals else ""
        self.warnings.append(
            f"{self.source}: the column {shown(column.name)} was taken as the {role}{doubt}. "
            "If that is wrong, name the column with --columns."
        )

    def _undecided(self, role: str, candidates: list[Column]) -> NoReturn:
        flags = " or ".join(f"--columns {role}={_reference(column)}" for column in candidates[:4])
        raise InputError(
            f"{self.source}: the {role} may be any of {listed(column.name for column in candidates)}. "
            f"Settle it with {flags}."
        )

    def _lacks(self, role: str) -> NoReturn:
        have = f"Its columns are {listed(self.names)}" if self.names[1:] else "It has one column"
        remedy = f"Export it with the {role}'s id, or name the columns with --columns."
        raise InputError(
            f"{self.source}: cannot tell which column holds the {role}. {have}. "
            + (remedy if len(self.names) > 1 else "Export it with a user and an item, or check --separator.")
        )

    def _order_warning(self, places: dict[str, int]) -> str:
        role_at = {place: role for role, place in places.items()}
        order = [role_at.get(place, "-") for place in range(max(role_at) + 1)]
        swapped = [{"user": "item", "item": "user"}.get(role, role) for role in order]
        cause = (
            f"the names {listed(self.names)} do not say which is which"
            if self.named
            else "there is no header"
        )
        return (
            f"{self.source}: {cause}, so the columns were read as {','.join(order)}. "
            f"If that is wrong, give their order, as in --columns {','.join(swapped)}."
        )


def _numbers_the_rows(first: Column, second: Column, third: Column, fourth: Column) -> bool:
    """Whether a table with no header begins with an id of the row, and has its rating in fourth place."""
    if is_counter(first.head):
        return not fourth.holds_times
    is_rating = value_columns.holds_small_numbers(third) and len(third.levels) <= value_columns.MOST_GRADES
    return first.is_unique and not is_rating and could_be_id(second) and value_columns.holds_stars(fourth)


def _reference(column: Column) -> str:
    """What to give for it in --columns: its name if a shell passes that as it is, or else its number."""
    name = printable(str(column.name))
    return name if re.fullmatch(r"[^\W\d][\w.]*(?<!\.)", name) and name != "none" else str(column.place + 1)
