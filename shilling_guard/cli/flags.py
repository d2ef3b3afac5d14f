"""Groups of flags that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

from shilling_guard.core.errors import InputError
from shilling_guard.detection.options import DEFAULT_FDR, Options, check_options
from shilling_guard.tables.messages import shown

RatingsFile = Annotated[
    str,
    Argument(
        metavar="FILE",
        show_default=False,
        help="Text, JSON, Parquet, Feather, SQLite or Excel, or a database's URL. '-' is standard input.",
    ),
]
RawIds = Annotated[
    bool,
    Option("--raw-ids", help="In CSV reports, put no apostrophe before ids that look like formulas."),
]

_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


@dataclass(frozen=True)
class DetectionFlags:
    fdr: Annotated[
        float | None, _text("RATE", f"The tolerated share of false flags: {DEFAULT_FDR}, or the guard's.")
    ] = None
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="The same seed gives the same result: 0, or the guard's.")
    ] = None
    threads: Annotated[
        int | None, Option(metavar="N", min=1, help="How many threads. All cores by default.")
    ] = None
    noise: Annotated[
        float | None,
        _text("SHARE", "The share of ratings that you believe are corrupted: 0, or the guard's."),
    ] = None
    decisions: Annotated[
        str | None, _text("FILE", "Decisions on accounts and periods, such as the report saves.")
    ] = None
    signals: Annotated[
        str | None, _text("LIST", "Other columns to use as evidence, such as 'ip,device,text', or auto.")
    ] = None
    guard: Annotated[str | None, _text("FILE", "Judge the ratings as a batch, against this saved guard.")] = (
        None
    )
    fail_on_attack: Annotated[
        bool, Option("--fail-on-attack", help="Exit with status 3 if the verdict is 'attack' or 'contested'.")
    ] = False

    def options(self, saved: Options | None = None) -> Options:
        """Call it early too: it refuses bad values. A guard's options hold unless they are given again."""
        given = {name: value for name in Options._fields if (value := getattr(self, name)) is not None}
        return check_options(**(saved or Options())._asdict() | given, threads=self.threads)

    def wanted_signals(self) -> str | list[str] | None:
        if self.signals is None or self.signals == "auto":
            return self.signals
        return [] if self.signals == "none" else [name.strip() for name in self.signals.split(",")]


@dataclass(frozen=True)
class ReadingFlags:
    columns: Annotated[
        str | None,
        _text("LIST", "Which column is which: 'user=uid,rating=stars', or in order, 'item,user,-,rating'."),
    ] = None
    orientation: Annotated[str | None, _text("WAY", "A wide sheet: users-by-items or items-by-users.")] = None
    scale: Annotated[str | None, _text("LOW,HIGH[,STEP]", "The rating scale, such as 0.5,5,0.5.")] = None
    unrated: Annotated[str | None, _text("LIST", "Numbers that mean 'not rated', such as 0, or none.")] = None
    time_format: Annotated[
        str | None,
        _text("FORM", "s, ms, us, ns, excel, julian, day-first, month-first, or such as %d.%m.%Y."),
    ] = None
    decimal: Annotated[str | None, _text("MARK", "The decimal mark: '.' or ','.")] = None
    separator: Annotated[str | None, _text("TEXT", "Between fields: ';', '::', tab, space and so on.")] = None
    encoding: Annotated[str | None, _text("NAME", "The text encoding, such as cp1251.")] = None
    header: Annotated[
        bool | None,
        Option("--header/--no-header", show_default=False, help="Whether a row names the columns."),
    ] = None
    skip_lines: Annotated[int | None, Option(metavar="N", min=0, help="Lines to pass over at the top.")] = (
        None
    )
    sheet: Annotated[str | None, _text("NAME", "The sheet of a workbook.")] = None
    member: Annotated[
        str | None,
        _text("NAME", "The file in an archive, the table in a database, or the key of a JSON list."),
    ] = None
    repeats: Annotated[str | None, _text("WAY", "Rows of one user and item: latest, sum or keep.")] = None
    query: Annotated[str | None, _text("SQL", "A SELECT, for a FILE that is a database's URL.")] = None

    def keywords(self) -> dict[str, Any]:
        """For `load_table` and `read_ratings`."""
        return asdict(self) | {
            "columns": _columns(self.columns),
            "scale": _numbers("--scale", self.scale, example="1,5"),
            "unrated": () if self.unrated == "none" else _numbers("--unrated", self.unrated, example="0,99"),
            "separator": _SEPARATOR_WORDS.get(self.separator or "", self.separator),
        }


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as a flag, and hand the command the dataclass."""
    own = inspect.signature(command).parameters.values()
    groups = {parameter.name: parameter.annotation for parameter in own if is_dataclass(parameter.annotation)}
    flat = [parameter for parameter in own if parameter.name not in groups]
    flat += [flag for group in groups.values() for flag in inspect.signature(group).parameters.values()]  # type: ignore[arg-type]

    @wraps(command)
    def run(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(**{field.name: flags.pop(field.name) for field in fields(group)})  # type: ignore[operator]
        command(**flags)

    run.__signature__ = inspect.Signature([flag.replace(kind=flag.KEYWORD_ONLY) for flag in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return run


def _columns(text: str | None) -> dict[str, str | None] | list[str] | None:
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",")]
    if "=" not in text:
        return parts
    pairs = [part.partition("=") for part in parts]
    if not all(name for _, _, name in pairs) or len({role for role, _, _ in pairs}) < len(pairs):
        raise InputError(
            f"--columns {shown(text)} is not usable. Give each role once, as in user=uid,item=sku."
        )
    return {role.strip(): None if name.strip() == "none" else name.strip() for role, _, name in pairs}


def _numbers(flag: str, text: str | None, *, example: str) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(
            f"{flag} {shown(text)} is not usable. Give numbers, as in {flag} {example}."
        ) from None
