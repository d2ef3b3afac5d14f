"""Made-up columns for a table that has none: honest ones, and the slips of a careless attacker."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.random import Generator

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.observed import starts_of
from shilling_guard.evaluation.attacks.injection import Injection
from shilling_guard.evaluation.attacks.options import check_seed
from shilling_guard.evaluation.attacks.site import DAY
from shilling_guard.evaluation.plain import load_aloud
from shilling_guard.tables.messages import listed, shown

_AT_HOME, _ON_THE_CARRIER, _IN_THE_OFFICE = (
    0.15,
    0.15,
    0.02,
)  # of the accounts; of the ratings; of the accounts
_BROWSERS = {"Chrome": 0.55, "Safari": 0.25, "Firefox": 0.1, "Edge": 0.07, "Opera": 0.03}
_SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
_WORDS = 20_000
_UNDATED = 1.6e9  # stands for the time of a rating that has none


def add_columns(data: Any, *, slips: str | Iterable[str] = (), seed: int = 0) -> pd.DataFrame:
    """A copy of a table with the columns address, device, signed_up, text, browser and lucky_number.

    Households share an address, a mobile carrier has 15% of the ratings, and an office has one address.

    Args:
        data: What `inject` returned, or a DataFrame with no attack in it.
        slips: How the attacker is careless: a few "networks", a few "devices", one week of "sign-ups", or
            reworded "copies" of a few reviews. With none, the planted ratings' columns are like anybody's.
        seed: The same table and seed give the same columns, whatever the order of the rows.
    """
    check_seed(seed)
    frame, slips = getattr(data, "ratings", data), [slips] if isinstance(slips, str) else list(slips)
    for name in (name for name in slips if name not in SLIPS):
        raise InputError(f"{shown(name)} is no slip. Use some of {listed(SLIPS)}.")
    if not isinstance(frame, pd.DataFrame) or (slips and not isinstance(data, Injection)):
        raise InputError("Give what inject returned, or with no slips, a DataFrame.")
    table, rng = load_aloud(frame), np.random.default_rng(seed)
    time = np.full(len(table.rows), np.nan) if table.observed.time is None else table.observed.time
    columns = honest_columns(table.observed.user, table.observed.item, time, rng)
    for name in (name for name in columns if name in frame):
        raise InputError(f"The table has a column {shown(name)} already. Rename it, or use it as it is.")
    for name in slips:
        SLIPS[name](columns, np.flatnonzero(data.planted[table.rows]), time, rng)
    return frame.assign(**columns.set_axis(table.rows).reindex(range(len(frame))).set_axis(frame.index))


def honest_columns(user: Ints, item: Ints, time: Floats, rng: Generator) -> pd.DataFrame:
    n_users, size = int(user.max()) + 1, len(user)
    # Those who live together have an item in common.
    by_item = np.argsort(item[np.unique(user, return_index=True)[1]] + rng.random(n_users))
    home = np.empty(n_users, np.intp)
    home[by_item] = np.cumsum(rng.random(n_users) > _AT_HOME) % n_users
    networks = rng.integers(1 << 16, 223 << 16, n_users // 10 + 50)
    address = (networks[_zipf(len(networks), n_users, rng, 30)] << 8 | rng.integers(1, 255, n_users))[home]
    address[rng.random(n_users) < min(_IN_THE_OFFICE, 200 / n_users)] = address[0]
    mobile = (networks[-1] << 8) + rng.integers(1, rng.choice([2, 9, 255]), size)
    device = rng.integers(2**48, size=n_users)[
        np.where(rng.random(n_users) < 0.5, home, rng.permutation(n_users))
    ]
    first = pd.Series(np.nan_to_num(time, nan=_UNDATED)).groupby(user).min().to_numpy()
    wait = rng.exponential(np.where(rng.random(n_users) < 0.3, 1, 300) * DAY)
    lengths = np.ceil(rng.lognormal(2.7, 0.7, size)).astype(np.intp)
    words = _zipf(_WORDS, lengths.sum(), rng, 2)
    on_topic = (np.repeat(item, lengths) * 7 + words % 20) % _WORDS
    return pd.DataFrame(
        {
            "address": _dotted(np.where(rng.random(size) < _ON_THE_CARRIER, mobile, address[user])),
            "device": pd.Index(list(map("d{:012x}".format, device.tolist()))).take(user),
            "signed_up": _moments(first - wait)[user],
            "text": _texts(np.where(rng.random(len(words)) < 0.1, on_topic, words), lengths),
            "browser": pd.Index(_BROWSERS).take(
                rng.choice(len(_BROWSERS), n_users, p=[*_BROWSERS.values()])[user]
            ),
            "lucky_number": rng.integers(100, size=size),
        }
    )


def _networks(columns: pd.DataFrame, rows: Ints, _: Floats, rng: Generator) -> None:
    networks = rng.choice(rng.integers(1 << 16, 223 << 16, rng.integers(2, 9)), len(rows))
    columns.loc[rows, "address"] = _dotted(networks << 8 | rng.integers(1, 255, len(rows)))


def _devices(columns: pd.DataFrame, rows: Ints, _: Floats, rng: Generator) -> None:
    devices = list(map("d{:012x}".format, rng.integers(2**48, size=rng.integers(3, 13)).tolist()))
    columns.loc[rows, "device"] = rng.choice(devices, len(rows))


def _sign_ups(columns: pd.DataFrame, rows: Ints, time: Floats, rng: Generator) -> None:
    last = np.nan_to_num(time[rows], nan=_UNDATED).min() - rng.exponential(60 * DAY)
    columns.loc[rows, "signed_up"] = _moments(last - rng.uniform(0, 7 * DAY, len(rows)))


def _copies(columns: pd.DataFrame, rows: Ints, _: Floats, rng: Generator) -> None:
    texts = rng.choice(columns["text"].dropna().sample(2000, replace=True, random_state=rng), 400)
    reviews = [words[:60] for text in texts if len(words := text.split()) >= 12]
    columns.loc[rows, "text"] = reworded(reviews, rng.integers(2, 7), len(rows), rng.uniform(0.05, 0.3), rng)


def reworded(reviews: list[list[str]], few: Any, count: int, changed: float, rng: Generator) -> list[str]:
    """Copies of the first few, with this share of their words dropped or changed for the others'."""
    spare = [word for review in reviews for word in (*review, *[""] * (len(review) // 3))]
    return [
        " ".join(
            spare[rng.integers(len(spare))] if rng.random() < changed else word for word in reviews[source]
        )
        for source in rng.integers(min(few, len(reviews)), size=count)
    ]


def _zipf(values: int, count: int, rng: Generator, flat: int) -> Ints:
    """The `flat` commonest values are about equally common."""
    return (flat * (1 + values / flat) ** rng.random(count) - flat).astype(np.intp)


def _dotted(addresses: Ints) -> Any:
    parts = (pa.array(addresses >> shift & 255).cast(pa.string()) for shift in (24, 16, 8, 0))
    return pc.binary_join_element_wise(*parts, ".").to_pandas().array


def _moments(seconds: Floats) -> Any:
    return seconds.astype(np.int64).astype("datetime64[s]")


def _texts(words: Ints, lengths: Ints) -> Any:
    """The commonest words are the shortest."""
    syllables, numbers = pa.array(["", *_SYLLABLES]), np.arange(_WORDS) + 1
    digits = (syllables.take(numbers // len(syllables) ** place % len(syllables)) for place in range(3))
    vocabulary = pc.binary_join_element_wise(*digits, "")
    return pc.binary_join(
        pa.ListArray.from_arrays(starts_of(lengths), vocabulary.take(words)), " "
    ).to_pandas()


SLIPS: dict[str, Callable[[pd.DataFrame, Ints, Floats, Generator], None]] = {
    "networks": _networks,
    "devices": _devices,
    "sign-ups": _sign_ups,
    "copies": _copies,
}
