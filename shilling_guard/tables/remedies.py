"""Messages name their remedies as the command's flags. Here they are put in a Python caller's terms."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields

from shilling_guard.core.errors import InputError
from shilling_guard.tables.options import ORIENTATIONS, REPEATS, ROLES, ReadOptions

READ_OPTIONS = tuple(field.name for field in fields(ReadOptions))
_ROLE = f"(?:{'|'.join(ROLES)})"
_FLAG = re.compile(
    rf"(?<![\w'-])--(?P<name>{'|'.join(READ_OPTIONS).replace('_', '-')})\b(?: (?P<value>"
    rf"{_ROLE}=[\w.]*\w|(?:(?:{_ROLE}|-),)+{_ROLE}|-?\d[\d.,]*(?<![.,])|none\b|"
    rf"{'|'.join((*ORIENTATIONS, *REPEATS))}))?"
)


@dataclass(frozen=True)
class Caller:
    keywords: Collection[str]  # the reading options that it takes
    otherwise: str = "Give {} to shilling_guard.read_ratings, and pass on its result."

    def reworded(self, message: str) -> str:
        lacking: dict[str, None] = {}

        def keyword(flag: re.Match[str]) -> str:
            name = flag["name"].replace("-", "_")
            if name not in self.keywords:
                lacking[f"{name}="] = None
            return f"{name}={'' if flag['value'] is None else _argument(name, flag['value'])}"

        message = _FLAG.sub(keyword, message)
        return f"{message} {self.otherwise.format(' or '.join(lacking))}" if lacking else message


@contextmanager
def speaking_to(caller: Caller | None) -> Iterator[None]:
    """None is the command line."""
    try:
        yield
    except InputError as error:
        if caller is not None:
            error.args = (caller.reworded(str(error)),)
        raise


@contextmanager
def reading_side_file(remedy: str = "Save the one table that you mean as CSV, in UTF-8.") -> Iterator[None]:
    """The reading options are for the ratings alone, so a list that goes with them needs another remedy."""
    try:
        yield
    except InputError as error:
        sentences = re.split(r"(?<=\.) (?=[A-Z])", str(error))
        if any(map(_FLAG.search, sentences)):
            error.args = (" ".join([*(each for each in sentences if not _FLAG.search(each)), remedy]),)
        raise


def _argument(name: str, value: str) -> str:
    if value == "none":
        return "[]"
    if name == "columns":
        role, named, column = value.partition("=")
        if named:
            return repr({role: None if column == "none" else column})
        return repr([None if part == "-" else part for part in value.split(",")])
    return repr(value) if value[0].isalpha() else f"({value.replace(',', ', ')})" if "," in value else value


READ_RATINGS = Caller(READ_OPTIONS)
DETECT = Caller(("columns", "orientation", "scale", "unrated", "time_format", "repeats", "query"))
NO_OPTIONS = Caller(())
