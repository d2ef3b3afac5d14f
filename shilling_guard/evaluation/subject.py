"""A table that detectors are tried on, with its labels and the recommenders that it trains."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.attacks.injection import Injection, victim_of
from shilling_guard.evaluation.attacks.orders import make_orders
from shilling_guard.evaluation.harm import Bench, choose_victims
from shilling_guard.evaluation.labels import truth_from
from shilling_guard.evaluation.plain import load_aloud, plain_frame
from shilling_guard.evaluation.scenarios import LABELLED, Scenario


@dataclass(eq=False)
class Subject:
    name: str | None  # among several
    ratings: pd.DataFrame
    labels: pd.Series | None  # by user, for a table that is judged as it stands
    victims: tuple[str, ...]
    _bench: Bench | None = field(default=None, init=False)

    @property
    def by_attackers(self) -> Bools:
        if self.labels is None:
            return np.zeros(len(self.ratings), bool)
        return self.ratings["user"].map(self.labels).to_numpy() == 1

    def bench(self, seed: int) -> Bench | None:
        """The latest is kept, since a grid goes seed by seed."""
        if self.victims and (self._bench is None or self._bench.seed != seed):
            self._bench = Bench(self.ratings[~self.by_attackers], seed, victims=self.victims)
        return self._bench


def tables_in(data: Any, labels: Any) -> dict[str | None, tuple[Any, Any]]:
    """Each table and its labels, by name. A dict of columns is one table, and one table has no name."""
    if not isinstance(data, Mapping) or all(map(_is_column, data.values())):
        return {None: (data, labels)}
    if labels is not None and not (isinstance(labels, Mapping) and set(labels) == set(data)):
        raise InputError("labels: give a dict with the labels of each table, under the table's name.")
    return {str(name): (table, labels and labels[name]) for name, table in data.items()}


def _is_column(value: Any) -> bool:
    return pd.api.types.is_list_like(value) and len(getattr(value, "shape", [0])) == 1


def load_subject(
    name: str | None,
    data: Any,
    labels: Any,
    attacker_label: Any,
    harm: Any,
    grid: list[Scenario],
    attacks: dict[str, Any],
) -> Subject:
    """An attack that does not fit the table fails now, and not an hour in."""
    try:
        table = load_aloud(data)
        victims, victim = choose_victims(harm, has_values=table.has_ratings), victim_of(table)
        for scenario in (each for each in grid if each.injects):
            make_orders(
                victim, table.items, np.random.default_rng(scenario.seed), **scenario.options(attacks)
            )
        if labels is not None:
            labels = pd.Series(truth_from(labels, table.users, attacker_label=attacker_label), table.users)
            if victims and not 0 < (labels == 1).sum() < len(labels):
                raise InputError("harm: it takes both attackers and other accounts. Check the labels.")
    except InputError as error:
        if name is None:
            raise
        raise InputError(f"{name}: {error}") from error
    return Subject(name, plain_frame(table), labels, victims)


def as_an_attack(genuine: pd.DataFrame, planted: pd.DataFrame) -> Injection:
    """Labels name no targets. They are taken to be the items that the attackers rated and moved most."""
    theirs, others = (
        (rows if "rating" in rows else rows.assign(rating=float(rows is planted)))
        .groupby("item")["rating"]
        .agg(["size", "mean"])
        for rows in (planted, genuine)
    )
    shift = (theirs["mean"] - others["mean"]) * theirs["size"] / (theirs["size"] + others["size"])
    effort = (shift.abs() * theirs["size"]).dropna()
    items = effort.index[effort > effort.max() / 4]
    campaigns = pd.DataFrame({"campaign": 1, "attack": LABELLED, "item": items}).assign(
        direction=np.where(shift.loc[items] > 0, "push", "nuke"),
        accounts=theirs["size"].loc[items].to_numpy(),
    )
    ratings = pd.concat([genuine, planted], ignore_index=True)
    accounts = planted["user"].unique().tolist()
    return Injection(ratings, accounts, items.tolist(), campaigns, ratings.index >= len(genuine), {})
