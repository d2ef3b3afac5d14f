"""Rows that belong to no account. Each gets a stand-in id of its own, so that it tells about its item."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.tables.cells import as_bools, as_text, from_pandas
from shilling_guard.tables.meaning.records import Coded
from shilling_guard.tables.messages import shown
from shilling_guard.tables.numbers import MISSING

_NOBODY = (
    "anonymous,anonymous user,anonymous customer,anonymous reviewer,guest,guest user,unknown,unknown user,"
    "deleted,deleted user,deleted account,removed,redacted,amazon customer,kindle customer,a customer,"
    "customer,a google user,google user,verified buyer,verified customer,verified reviewer,a shopper,"
    "verified purchaser,etsy buyer,anonym,gast,amazon kunde,anonyme,client d'amazon,anónimo,anônimo,anonimo,"
    "cliente amazon,cliente de amazon,anoniem,аноним,гость,匿名,匿名用户"
)
PLACEHOLDERS = frozenset(
    {"", "\\n", "<na>", "#n/a", "n/a", "00000000-0000-0000-0000-000000000000"}
    | {form.format(word) for word in _NOBODY.split(",") for form in ("{}", "[{}]", "({})")}
)
# These are placeholders in some tables and real ids in others.
_DOUBTFUL = MISSING | {"0", "-1", "anon", "nil", "undefined"}
_MASKED = r"[*•]{2}"  # Several people's names end up as the same j***e.
_ROUNDED = r"^\d(?:[.,]\d{1,8})?e\+[1-9]\d$"  # So do their ids, once a spreadsheet has made them 8.56E+17.
_FAR_MORE = 3  # times the ratings of any other account, or the others' share of repeats
_SHARED_REPEATS, _SHARED_ITEMS = 6, 3  # that show any other name to be several people's
_STAND_IN = "guest "


class Guests(NamedTuple):
    user: Coded  # with a stand-in id for each guest row
    written: pd.Series  # what those rows have for a user, by stand-in id
    doubted: list[Any]  # the ids that were taken for placeholders by how they behave


def separate_guests(user: Coded, item: Coded, numbers: Ints | None = None, top: Any = None) -> Guests:
    """A missing user has the code -1.

    For a part of a table, `numbers` tells its rows from all others, and `top` is the greatest id.
    """
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(from_pandas(user.ids))))
    plain = as_bools(pc.is_in(texts, pa.array(PLACEHOLDERS)))
    doubted = _many_people(user, item, texts, plain) | as_bools(pc.match_substring_regex(texts, _MASKED))
    plain |= as_bools(pc.match_substring_regex(texts, _ROUNDED))
    rows = np.flatnonzero(np.r_[plain | doubted, True][user.codes])
    if not len(rows):
        return no_guests(user)
    stand_ins = _stand_ins(user.ids, np.arange(len(rows)) if numbers is None else numbers[rows], top)
    codes = user.codes.copy()
    codes[rows] = len(user.ids) + np.arange(len(rows))
    written = np.r_[user.ids.to_numpy(object), [None]][user.codes[rows]]
    everyone = Coded(codes, user.ids.append(stand_ins)).only(slice(None))
    return Guests(everyone, pd.Series(written, stand_ins, object), user.ids[doubted].tolist())


def rounding_warnings(source: str, ids: pd.Index) -> list[str]:
    """A spreadsheet keeps 15 digits of a number, and a float 16."""
    texts = as_text(from_pandas(ids))
    long = texts.filter(pc.greater(pc.binary_length(texts), 16))
    long = long.filter(pc.ascii_is_decimal(long))
    is_cut = ids.dtype.kind == "f" or pc.ends_with(long, "00").true_count == len(long) > _SHARED_REPEATS
    rounded = texts.filter(pc.match_substring_regex(texts, r"^\d(?:[.,]\d+)?[eE]\+[1-9]\d$"))
    return [
        f"{source}: ids such as {shown(text)} were rounded, so several may have become one. "
        "Export them as text."
        for text in (long if is_cut and len(long) else rounded)[:1].to_pylist()
    ]


def no_guests(user: Coded) -> Guests:
    return Guests(user, pd.Series([], user.ids[:0], object), [])


def _many_people(user: Coded, item: Coded, texts: pa.Array, plain: Bools) -> Bools:
    """Which ids rate far more than anyone could, or the same items again and again where others do not."""
    doubtful = as_bools(pc.is_in(texts, pa.array(_DOUBTFUL))) & ~plain
    sizes = np.bincount(user.codes + 1, minlength=len(texts) + 1)[1:]
    suspect, busy = doubtful.copy(), np.flatnonzero((sizes > _SHARED_REPEATS) & ~plain)
    suspect[busy] |= as_bools(pc.match_substring_regex(texts.take(busy), r"^[\pL .'-]+$"))
    if not suspect.any():
        return suspect
    keys, counts = _pairs(user, item, np.r_[suspect, False][user.codes])
    if (counts > 1).any():  # Only then does it matter how often the others repeat themselves.
        keys, counts = _pairs(user, item, slice(None))
    owner, again = (keys >> 32)[counts > 1], counts[counts > 1] - 1
    repeats, items = (np.bincount(owner, weight, len(sizes) + 1)[1:] for weight in (again, None))
    usual = (repeats[~plain].sum() - repeats) / np.maximum(sizes[~plain].sum() - sizes, 1)
    share = repeats / np.maximum(sizes, 1)
    largest = sizes[~doubtful & ~plain].max(initial=0)
    is_zero = as_bools(pc.is_in(texts, pa.array(["0"])))
    # Where accounts are numbered from 0, often by how active they are, the first is one of them.
    is_first = is_zero & all(pc.index(texts, number).as_py() >= 0 for number in "12")
    by_size = (sizes > _FAR_MORE * largest) & (sizes > _SHARED_REPEATS) & (largest > 0) & ~is_first
    by_repeats = (repeats > is_zero) & (share > _FAR_MORE * usual)
    shared = (repeats >= _SHARED_REPEATS) & (items >= _SHARED_ITEMS) & (share > 0.1 + _FAR_MORE**2 * usual)
    return (doubtful & (by_size | by_repeats)) | (suspect & shared & (np.count_nonzero(~plain) > 1))


def _pairs(user: Coded, item: Coded, rows: Bools | slice) -> tuple[Ints, Ints]:
    return np.unique((user.codes[rows].astype(np.int64) + 1) << 32 | item.codes[rows], return_counts=True)


def _stand_ins(ids: pd.Index, numbers: Ints, top: Any) -> pd.Index:
    """Ids that nobody has, of the type of the others where that leaves room."""
    if ids.dtype.kind in "iuf":
        first = int((ids.max() if len(ids) else 0) if top is None else top) + 1
        if first + int(numbers.max()) < (2**53 if ids.dtype.kind == "f" else 2**63):
            return pd.Index(first + numbers.astype(np.int64)).astype(
                np.uint64 if ids.dtype.kind == "u" else np.float64 if ids.dtype.kind == "f" else np.int64
            )
    prefix = _STAND_IN
    while ids.astype(str).str.startswith(prefix).any():
        prefix += "#"
    return prefix + pd.Index(numbers + 1).astype(str)
