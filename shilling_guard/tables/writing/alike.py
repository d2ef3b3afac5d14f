"""Write other rows in the layout of a file that was read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.errors import InputError
from shilling_guard.tables.cells import as_text, from_pandas, joined
from shilling_guard.tables.formats.delimited import Delimited
from shilling_guard.tables.formats.fields import SPACES
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.table import RatingTable
from shilling_guard.tables.writing.atomic import PathLike
from shilling_guard.tables.writing.converting import WRITERS
from shilling_guard.tables.writing.rewriting import output_format, packing


def suffix_alike(table: RatingTable, target: PathLike) -> str | None:
    """The writer's extension, or None for the input's own delimited text."""
    origin = table.origin
    if not isinstance(origin, FileOrigin):
        raise InputError("A query has no layout to keep. Leave out --same-layout.")
    suffix, grid = output_format(table, target), origin.grid
    if suffix is None and type(grid) is not Delimited:
        own = Path(target).suffix.lower(), *grid.suffixes
        suffix = next((each for each in own if each in WRITERS), "")
    if origin.cells or suffix == "" or set(grid.nested) & set(origin.layout.roles.used):
        raise InputError(
            f"New rows cannot be written in the layout of {grid.name}. It takes a flat table with one rating "
            "a row, as delimited text, JSON, Parquet, Feather or Excel. Leave out --same-layout."
        )
    return suffix


def write_alike(table: RatingTable, rows: pd.DataFrame, *, target: PathLike, draft: Path) -> None:
    """`rows` has the columns of the table's own frame."""
    origin, suffix = table.origin, suffix_alike(table, target)
    assert isinstance(origin, FileOrigin)
    columns = [from_pandas(column) for _, column in rows.items()]
    with packing(draft, Path(target), origin.grid.source.inner_name) as out:
        if suffix is not None:
            return WRITERS[suffix]([pa.table(columns, names=list(rows.columns))], out)
        grid = origin.grid
        assert isinstance(grid, Delimited)
        if (place := origin.roles.get("rating")) is not None:
            columns[place] = origin.style.spell(rows.iloc[:, place].to_numpy(float))
        head: list[str] = []
        for block in grid.blocks(origin.layout.width):
            assert block.raw is not None
            head += block.raw[: int(np.searchsorted(block.lines, origin.lines[0], "right"))].to_pylist()
            if block.lines[-1:] >= origin.lines[0]:
                break
        *head, model = head
        separator = ("\t" if "\t" in model else " ") if grid.separator == SPACES else grid.separator
        lines = pc.binary_join_element_wise(
            *(_quoted(as_text(each), separator) for each in columns), separator
        )
        write, end = grid.text.writer(out), "\r\n" if model.endswith("\r\n") else "\n"
        write("".join(head).encode() + joined(pc.binary_join_element_wise(lines, end, "")))


def _quoted(texts: pa.Array, separator: str) -> pa.Array:
    risky = pc.or_(pc.match_substring(texts, separator), pc.match_substring_regex(texts, r'["\r\n]'))
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(risky, quoted, texts)
