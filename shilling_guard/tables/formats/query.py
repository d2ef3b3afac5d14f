"""The rows of a query, through SQLAlchemy. Nothing is written, and no message repeats the URL."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import quote

import pyarrow as pa

from shilling_guard.core.errors import InputError, require
from shilling_guard.tables.cells import typed_array, unified
from shilling_guard.tables.messages import printable

_ROWS_AT_ONCE = 50_000
_QUOTED_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_ONE_SELECT = re.compile(r"[\s(]*(select|with|table|values)\b[^;]*[;\s]*", re.IGNORECASE)
_READ_ONLY = {"postgresql": "set transaction read only", "sqlite": "pragma query_only = on"}


def is_database(given: Any) -> bool:
    is_url = isinstance(given, str) and re.match(r"[\w+]{2,}://", given) is not None
    return is_url or type(given).__module__.startswith("sqlalchemy.engine")


def file_of(given: str | os.PathLike[str]) -> str:
    """The path itself, or the one in a URL such as sqlite:///shop.db."""
    return re.sub(r"^[\w+]+:///(?:file:)?([^?]*).*", r"\1", os.fspath(given))


def fetch(database: Any, query: Any) -> pa.Table:
    if query is None:
        raise InputError("A URL is read as a database's. Give its rows with --query, or else name a file.")
    if not is_database(database):
        raise InputError(
            "With --query, give a SQLAlchemy URL such as postgresql://host/shop or sqlite:///shop.db, or a "
            "SQLAlchemy engine or connection."
        )
    if not (
        getattr(query, "is_select", False) or _ONE_SELECT.fullmatch(_QUOTED_OR_COMMENT.sub(" ", str(query)))
    ):
        raise InputError(
            "The query must be one SELECT, such as 'select * from ratings'. It is only for reading."
        )
    with _reading(database) as connection:
        run = connection.exec_driver_sql if isinstance(query, str) else connection.execute
        options = {"yield_per": _ROWS_AT_ONCE, "no_parameters": isinstance(query, str)}
        with run(query, execution_options=options) as found:
            names = list(found.keys())
            parts = [
                list(map(typed_array, zip(*rows, strict=True))) for rows in found.partitions(_ROWS_AT_ONCE)
            ]
    return pa.Table.from_arrays(list(map(unified, zip(*parts, strict=True))), names if parts else [])


@contextmanager
def _reading(database: Any) -> Iterator[Any]:
    """In a transaction that is rolled back. One that the caller has open goes on afterwards."""
    sql, secrets = require("sqlalchemy", extra="sql"), list[str]()
    try:
        with ExitStack() as stack:
            url = database.engine.url if hasattr(database, "engine") else _checked(sql.make_url(database))
            secrets += [
                url.password or "",
                *(each for values in url.normalized_query.values() for each in values),
            ]
            if not hasattr(database, "engine"):
                stack.callback((database := sql.create_engine(url)).dispose)
            dialect, is_own = url.get_backend_name(), not isinstance(database, sql.Connection)
            # PostgreSQL sends rows in chunks, and refuses writes, only within a transaction.
            if is_own or (dialect == "postgresql" and database.connection.dbapi_connection.autocommit):
                database = stack.enter_context(database.engine.connect())
                if dialect == "postgresql":
                    database.execution_options(isolation_level="READ COMMITTED")
            if dialect == "sqlite":
                was_new = not database.in_transaction()
                was = database.exec_driver_sql("pragma query_only").scalar()
                stack.callback(lambda: was_new and database.rollback())
                stack.callback(database.exec_driver_sql, f"pragma query_only = {was}")
            else:
                stack.callback(
                    (database.begin_nested if database.in_transaction() else database.begin)().rollback
                )
            if dialect in _READ_ONLY:
                database.exec_driver_sql(_READ_ONLY[dialect])
            yield database
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"The database's driver, {error.name}, is missing. Install it, or name another."
        ) from None
    except (sql.exc.SQLAlchemyError, ValueError, TypeError, OSError) as error:
        cause = (
            " ".join(str(getattr(error, "orig", None) or error).split())
            if secrets
            else "its URL is not usable"
        )
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            cause = cause.replace(secret, "***").replace(quote(secret, safe=""), "***")
        raise InputError(f"Cannot read from the database: {printable(cause)[:400]}") from None


def _checked(url: Any) -> Any:
    if "@" in f"{url.host}{url.database}{url.query}" and url.password is not None:
        raise InputError("The database's URL has more than one @. In a password, write it as %40.")
    # SQLite would make an empty file.
    is_file = url.get_backend_name() == "sqlite" and "uri" not in url.query
    if is_file and not os.path.isfile(url.database or ""):
        raise InputError(f"There is no SQLite file {printable(url.database or '')}. Check the URL.")
    return url
