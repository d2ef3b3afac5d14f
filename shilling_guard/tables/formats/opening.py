"""Tell a file's format from its content, whatever its name."""

from shilling_guard.core.errors import InputError
from shilling_guard.tables.formats.delimited import Delimited, Netflix, first_lines
from shilling_guard.tables.formats.grid import Grid
from shilling_guard.tables.formats.json_records import JsonArray, JsonLines
from shilling_guard.tables.formats.parquet import Parquet
from shilling_guard.tables.formats.source import Source
from shilling_guard.tables.formats.text import Text
from shilling_guard.tables.formats.workbook import OLD_MAGIC, Workbook
from shilling_guard.tables.options import ReadOptions


def open_grid(source: Source, options: ReadOptions) -> Grid:
    start, skip = source.start(), options.skip_lines or 0
    if start.startswith((OLD_MAGIC, b"PK\x03\x04")):
        return Workbook(source, sheet=options.sheet, skip_lines=skip)
    if options.sheet is not None:
        raise InputError(f"{source.name} is no Excel workbook. Leave out --sheet.")
    if start.startswith((b"PAR1\x15", b"PAR1\x19")):
        return Parquet(source)
    text = Text(source, options.encoding)
    if options.separator is None:
        lines = first_lines(text, skip)
        for kind in (JsonLines, JsonArray):
            if kind.fits(lines):
                return kind(text)
        if Netflix.fits(lines):
            return Netflix(text, skip_lines=skip)
    return Delimited(text, separator=options.separator, skip_lines=skip)
