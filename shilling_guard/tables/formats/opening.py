"""Tell a file's format from its content, whatever its name."""

import os
from typing import Any

from shilling_guard.core.errors import InputError
from shilling_guard.tables.formats.columnar import Feather, Parquet
from shilling_guard.tables.formats.delimited import Delimited, Netflix, first_lines
from shilling_guard.tables.formats.folders import Folder
from shilling_guard.tables.formats.grid import Grid
from shilling_guard.tables.formats.json_grids import open_json
from shilling_guard.tables.formats.source import SQLITE_MAGIC, Source
from shilling_guard.tables.formats.sqlite import Sqlite
from shilling_guard.tables.formats.text import Text
from shilling_guard.tables.formats.workbook import OLD_MAGIC, Workbook
from shilling_guard.tables.options import NO_CHOICES, ReadOptions


def open_grid(given: Any, options: ReadOptions = NO_CHOICES) -> Grid:
    is_folder = (
        isinstance(given, str | os.PathLike) and given != "-" and os.path.isdir(os.path.expanduser(given))
    )
    source = Folder(given) if is_folder else Source(given, member=options.member)
    start, skip = b"" if isinstance(source, Folder) else source.start(), options.skip_lines or 0
    is_workbook = start.startswith((OLD_MAGIC, b"PK\x03\x04"))
    if options.sheet is not None and not is_workbook:
        raise InputError(f"{source.name} is no Excel workbook. Leave out --sheet.")
    member = None if isinstance(source, Source) and source.is_archive else options.member
    grid: Grid | None
    if isinstance(source, Folder) or start.startswith((b"PAR1\x15", b"PAR1\x19")):
        grid = Parquet(source)
    elif start.startswith(SQLITE_MAGIC):
        return Sqlite(source, table=member)
    elif is_workbook:
        grid = Workbook(source, sheet=options.sheet, skip_lines=skip)
    elif start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        grid = Feather(source)
    else:
        text = Text(source, options.encoding)
        if options.separator is None and (grid := open_json(text, member)):
            return grid
        kind = Netflix if options.separator is None and Netflix.fits(first_lines(text, skip)) else Delimited
        grid = kind(text, separator=options.separator, skip_lines=skip)
    if member is not None:
        raise InputError(f"{source.name} is no archive, database or JSON document. Leave out --member.")
    return grid
