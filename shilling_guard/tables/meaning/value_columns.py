"""Which columns hold the rating and the type of event."""

import re
from collections.abc import Sequence
from statistics import mode

from shilling_guard.tables.meaning.id_columns import rank
from shilling_guard.tables.meaning.kind import COUNT_NAME
from shilling_guard.tables.meaning.sample import Column
from shilling_guard.tables.names import is_key, is_own
from shilling_guard.tables.numbers import is_number
from shilling_guard.tables.spellings import ANSWERS, read_spelt

_OTHER_EVENT = re.compile(
    r"(?i)view|click|purchase|buy|cart|transaction|play|watch|listen|order|impression|checkout|^(pv|fav)$"
)
_EVENT_NAME = re.compile(r"(event|action|behaviou?r|interaction|activity)(type|name|kind)?")
_OPINION = re.compile(
    r"(?i)very|somewhat|strongly|slightly|neutral|helpful|useful|relevant|agree|satisf|happy|like|love|hate"
    r"|excellent|great|good|fair|poor|bad|terrible|positive|negative"
)
MOST_GRADES, _MOST_EVENT_TYPES = 21, 30
# What else comes as small numbers.
_NO_RATING = (
    "price cost amount revenue age year month day hour rank position index page status state type category "
    "flag is has verified approved fake length duration discount version"
)


def event_column(free: Sequence[Column], *, named: bool) -> Column | None:
    """The column that says what kind of thing happened in each row."""
    for column in free:
        by_name = _EVENT_NAME.fullmatch("".join(column.words))
        if (
            not (by_name or not named or column.words[-1:] == ["type"])
            or len(column.levels) > _MOST_EVENT_TYPES
        ):
            continue
        known = column.mostly(lambda text: len(text) < 30 and _OTHER_EVENT.search(text))
        if (known or (by_name and column.head)) and not _holds_spelt_ratings(column):
            return column
    return None


def named_ratings(free: Sequence[Column]) -> list[Column]:
    """The likeliest first. A longer or a weak name counts only if the cells bear it out."""
    found = [
        column
        for column in free
        if column.meaning
        and column.meaning.role == "rating"
        and (not (column.meaning.weak or column.meaning.compound) or column.mostly(_is_rating))
    ]
    found = [column for column in found if not _is_tally(column)]
    if any(column.mostly(_is_rating) for column in found):
        found = [column for column in found if column.mostly(_is_rating)]
    # A file may say whether it recommends beside its stars, and a score beside its thumbs may be anything.
    return sorted(
        found, key=lambda column: (rank(column).weak, _is_answer(column), _is_measure(column), rank(column))
    )


def unnamed_ratings(free: Sequence[Column]) -> list[Column]:
    """The columns that nothing but their cells would make the rating: spelt ones, and stars."""
    free = [column for column in free if may_be_rating(column) or "stars" in column.words]
    return [column for column in free if _holds_spelt_ratings(column) or holds_stars(column)]


def may_be_rating(column: Column) -> bool:
    """Whether its name leaves that open."""
    return (
        is_own(column.words, "rating")
        and set(_NO_RATING.split()).isdisjoint(column.words)
        and not is_key(column.name)
    )


def count_columns(free: Sequence[Column]) -> list[Column]:
    return [
        column
        for column in free
        if COUNT_NAME.search(str(column.name)) or (len(free) == 1 and _starts_at_one(column))
        if column.holds_numbers and is_own(set(column.words) - {"count", "total", "num"}, "rating")
    ]


def holds_opinions(column: Column) -> bool:
    """Grades in words, such as "somewhat helpful", whose order is not known."""
    graded = sum(bool(_OPINION.search(level)) for level in column.levels[: MOST_GRADES + 1])
    return len(column.levels) <= min(MOST_GRADES, 2 * graded) and graded > 1 and not column.holds_prose


def lone_number(free: Sequence[Column]) -> list[Column]:
    """The one column beside the ids and times, if it holds small numbers."""
    others = [column for column in free if not column.holds_times]
    is_small = len(others) == 1 and holds_small_numbers(others[0])
    return others if is_small and may_be_rating(others[0]) else []


def holds_small_numbers(column: Column) -> bool:
    numbers = (float(text.replace(",", ".")) for text in column.head if is_number(text))
    return column.holds_numbers and all(abs(number) <= 100 for number in numbers)


def holds_stars(column: Column) -> bool:
    if COUNT_NAME.search(str(column.name)) or not 3 <= len(column.levels) <= 11:
        return False
    values = [float(text.replace(",", ".")) if is_number(text) else -1 for text in column.levels]
    if max(values) not in (5, 10) or not all(value >= 0 and 2 * value % 1 == 0 for value in values):
        return False
    # Tallies, such as of helpful votes, crowd at the bottom.
    return column.mostly(lambda text: float(text.replace(",", ".")) > max(values) / 4)


def _starts_at_one(column: Column) -> bool:
    """Whole numbers of which 1 is the least and the commonest, as counts are."""
    is_whole = all(level.isdecimal() and int(level) > 0 for level in column.levels) and len(column.levels) > 2
    return is_whole and mode(column.head) == "1" and may_be_rating(column)


def _is_rating(text: str) -> bool:
    return is_number(text) or read_spelt(text) is not None


def _is_tally(column: Column) -> bool:
    """A column called vote may hold the votes that the review got."""
    return column.words[-1] in ("vote", "votes") and len(column.levels) > 3 and not holds_stars(column)


def _is_measure(column: Column) -> bool:
    return "score" in column.words and len(column.levels) > MOST_GRADES


def _is_answer(column: Column) -> bool:
    return len(column.levels) <= 2 and "recommended" in column.words


def _holds_spelt_ratings(column: Column) -> bool:
    def is_spelt(text: str) -> bool:
        return not is_number(text) and text.lower() not in ANSWERS and read_spelt(text) is not None

    return 2 <= len(column.levels) <= MOST_GRADES and all(map(is_spelt, column.levels))
