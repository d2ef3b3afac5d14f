"""Likely ties take their place among the other candidates, so that each rating is a member of one."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.candidates.accounts import Accounts
from shilling_guard.detection.candidates.ties import Ties
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.grades import WIDEST
from shilling_guard.detection.ratings import Ratings, joined, looked_up

_LAPSES = 0.1  # of a careless attacker's ratings show no slip, so a rating with none is less suspect.
Some = TypeVar("Some", bound=Accounts)


def with_ties(accounts: Some, ties: Ties, chance: Floats) -> Some:
    """The ties come last. One that holds most of a window's added ratings takes over the rest of them."""
    old, n_items = accounts.candidates, accounts.table.columns.n_items
    keys, own = ties.members.keys(n_items), old.members.keys(n_items)
    order = np.argsort(keys)
    in_tie = looked_up(keys[order], ties.chance[order], own)
    taken = (old.total(accounts.planted * in_tie) > old.total(accounts.planted) / 2)[old.owner]
    owner = np.r_[
        np.where(taken, len(old) + np.searchsorted(ties.item, old.members.item), old.owner),
        len(old) + ties.owner,
    ]
    doubted = accounts.planted * _LAPSES / (1 - accounts.planted * (1 - _LAPSES)) * accounts.target[old.owner]
    planted = np.r_[np.where(taken, doubted, accounts.planted), ties.chance]
    # A rating goes to a tie that it is likely part of, and otherwise to whatever suspects it more.
    claim = planted + (owner >= len(old)) * (planted > 0.5)
    rows = np.argsort(-claim, kind="stable")
    rows = rows[np.unique(np.r_[own, keys][rows], return_index=True)[1]]
    rows = rows[np.argsort(owner[rows], kind="stable")]
    members = Ratings(*joined([old.members, ties.members])).where(rows)
    return replace(
        accounts,
        candidates=_extended(old, ties, members, owner[rows], planted[rows]),
        added=np.r_[accounts.added, chance],
        planted=planted[rows],
        target=np.r_[accounts.target, chance],
    )


def _extended(old: Candidates, ties: Ties, members: Ratings, owner: Ints, guess: Floats) -> Candidates:
    """A tie's window is its item's whole life, and has no evidence of its own."""

    def longer(fields: Any) -> Any:
        return type(fields)(*(np.r_[field, np.zeros(len(ties.item), field.dtype)] for field in fields))

    windows, new = longer(old.windows), slice(len(old), None)
    windows.item[new], windows.band[new] = ties.item, np.where(ties.gap >= 0, *WIDEST)
    windows.start[new] = windows.end[new] = np.nan
    by_source, cell = np.pad(old.by_source, ((0, len(ties.item)), (0, 0))), np.arange(len(owner))
    return Candidates(windows, longer(old.surprise), by_source, members, cell, owner, 0 * cell, guess, guess)
