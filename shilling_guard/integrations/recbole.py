"""Ratings as RecBole's files. RecBole itself is not imported: it needs NumPy 1, so it may live elsewhere."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from shilling_guard.core.errors import InputError
from shilling_guard.integrations.handover import ratings_of
from shilling_guard.results.result import Result
from shilling_guard.tables.cells import text_array
from shilling_guard.tables.meaning.file_origin import FileOrigin
from shilling_guard.tables.messages import listed
from shilling_guard.tables.options import Columns
from shilling_guard.tables.writing.atomic import PathLike, writing
from shilling_guard.tables.writing.converting import write_delimited

__all__ = ["write_recbole"]

# RecBole's padding token, and what pandas, which reads its files, takes for a missing value.
_LOST_TOKENS = (
    *("[PAD]", "", "#N/A", "#N/A N/A", "#NA", "-1.#IND", "-1.#QNAN", "-NaN", "-nan", "1.#IND", "1.#QNAN"),
    *("<NA>", "N/A", "NA", "NULL", "NaN", "None", "n/a", "nan", "null"),
)


def write_recbole(data: Any, *, folder: PathLike, columns: Columns | None = None) -> dict[str, Any]:
    """Write `folder/NAME.inter`, where NAME is the folder's own name, and return the settings that load it.

    RecBole's tokens are your ids as text. The settings are for its `config_dict`, and can be saved as JSON.

    Args:
        data: What `detect` returned, or a table, such as `result.clean(mode="repair")`.
        folder: The data set's folder. It is made if need be.
        columns: As in `detect`.
    """
    home = Path(os.path.abspath(os.path.expanduser(folder)))
    if home.name == "ml-100k":
        raise InputError(
            "RecBole loads its own copy of a data set named ml-100k, whatever the path, so it would train on "
            "uncleaned ratings. Give the folder another name, such as ml-100k-clean."
        )
    ratings = ratings_of(data, columns)
    fields = {
        "user_id:token": _tokens(ratings.users, "user").take(ratings.user),
        "item_id:token": _tokens(ratings.items, "item").take(ratings.item),
        "rating:float": ratings.rating,
        "timestamp:float": ratings.seconds(),
    }
    table = pa.table({name: values for name, values in fields.items() if values is not None})
    with (
        writing(inputs=_files_behind(data)) as outputs,
        outputs.draft(home / f"{home.name}.inter").open("wb") as file,
    ):
        write_delimited([table], file, separator="\t")
    loaded = [name.split(":")[0] for name in table.column_names]
    return {"dataset": home.name, "data_path": str(home.parent), "load_col": {"inter": loaded}}


def _files_behind(data: Any) -> list[PathLike]:
    """The file that the ratings were read from, which must not be overwritten."""
    if isinstance(data, Result):
        origin = data._findings.table.origin
        data = origin.grid.source.path if isinstance(origin, FileOrigin) else None
    return [os.path.expanduser(data)] if isinstance(data, str | os.PathLike) else []


def _tokens(ids: pd.Index, role: str) -> pa.Array:
    texts = pd.Index([str(value) for value in ids.tolist()], dtype=object)
    if len(lost := texts[texts.isin(_LOST_TOKENS) | texts.duplicated()]):
        raise InputError(
            f"RecBole would lose or merge these {role} ids: {listed(lost)}. It reads ids as text, and takes "
            "some words for padding or for a missing value. Rename them first."
        )
    return text_array(texts)
