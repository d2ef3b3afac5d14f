"""A caller's own attack: a function that returns the rows to add."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.campaigns import Campaign, Orders
from shilling_guard.evaluation.attacks.options import OWN
from shilling_guard.evaluation.attacks.plan import Plan, pick_donors, pick_targets
from shilling_guard.evaluation.attacks.timing import plan_times, plant_times
from shilling_guard.evaluation.attacks.victim import Cells, Victim
from shilling_guard.evaluation.plain import plain_frame
from shilling_guard.tables.table import RatingTable

OwnAttack: TypeAlias = Callable[[pd.DataFrame, list[Any], Generator], Any]


def own_campaign(
    attack: OwnAttack, table: RatingTable, victim: Victim, orders: Orders, rng: Generator
) -> Campaign:
    """An id that the table has is a hijacked account, and any other is a fake one."""
    pushed = orders.pushed
    targets = pick_targets(victim, pushed, rng) if orders.target_items is None else orders.target_items
    rows = _checked(attack(plain_frame(table), table.items.take(targets).tolist(), rng), table)
    user, item = table.users.get_indexer(rows["user"]), table.items.get_indexer(rows["item"])
    if (item < 0).any():
        raise InputError(
            f"Your attack rated the item {rows['item'][item < 0].tolist()[0]!r}, which is not in the table. "
            f"Return ids as they were given, such as {table.items[:1].tolist()[0]!r}."
        )
    user[user < 0] = victim.n_users + pd.factorize(rows["user"][user < 0])[0]
    value = np.full(len(rows), victim.high)
    if table.has_ratings:
        value = victim.snapped(_numbers(rows["rating"]))
        given = pd.Series(value).groupby(item).mean().reindex(targets).to_numpy()
        # The function is not told a direction, so its ratings say which it took.
        pushed = np.where(np.isnan(given), pushed, given >= victim.item_mean[targets])
    time = None
    if victim.time is not None:
        time = (
            _numbers(rows["timestamp"])
            if "timestamp" in rows
            else _times(victim, user, item, targets, orders, rng)
        )
    return Campaign(OWN, targets, pushed, user, item, value, time)


def _checked(rows: Any, table: RatingTable) -> pd.DataFrame:
    needed = ["user", "item", "rating"][: 2 + table.has_ratings]
    if not isinstance(rows, pd.DataFrame) or not {*needed} <= {*rows.columns}:
        raise InputError(f"Your attack must return a DataFrame of the rows to add, with {', '.join(needed)}.")
    if rows.empty or rows[needed].isna().any(axis=None):
        raise InputError("Your attack returned no rows, or rows with gaps. Return whole rows to add.")
    if rows.duplicated(["user", "item"]).any():
        raise InputError("Your attack rated an item twice from one account. Return one row a pair.")
    if len(rows) >= len(table.ratings) and _pairs(plain_frame(table)).isin(_pairs(rows)).all():
        raise InputError("Your attack returned the table's own rows too. Return only the rows to add.")
    return rows


def _numbers(column: pd.Series) -> Floats:
    if pd.api.types.is_datetime64_any_dtype(column):
        column = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().round()
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"Your attack returned a {column.name} that is no number. Give each row one.")
    return numbers


def _times(victim: Victim, user: Ints, item: Ints, targets: Ints, orders: Orders, rng: Generator) -> Floats:
    """As our own attacks get theirs."""
    users, account = np.unique(user, return_inverse=True)
    real = users < victim.n_users
    donors = np.where(real, users, pick_donors(victim, len(users), targets[:0], rng))
    plan = Plan(victim, donors, None, targets, orders.pushed, np.ones((len(users), len(targets)), bool), rng)
    schedule = plan_times(plan, orders.timing, follows_donor=bool(real.any()), own=bool(real.all()))
    return plant_times(plan, Cells(account, item, np.zeros(len(item))), schedule)


def _pairs(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[["user", "item"]])
