"""What a run learnt, kept so that new accounts can be judged against it without a refit."""

from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.low_rank import ItemModel
from shilling_guard.core.neighbours import Dictionary
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.evidence import Reference
from shilling_guard.detection.pipeline import Baseline
from shilling_guard.results.findings import Findings
from shilling_guard.tables.scale import Scale


@dataclass(frozen=True, eq=False)
class Guard:
    baseline: Baseline
    taste: ItemModel
    items: pd.Index  # as text, so that a guard fitted on a frame serves a file
    scale: Scale
    has_ratings: bool
    totals: Floats  # each item's count of trusted ratings, and their sum
    # The fitted accounts, by hashes, so that one that comes again is not taken for a copy of itself.
    id_hash: Ints
    content_hash: Ints

    @cached_property
    def reference(self) -> Reference:
        """The fitted reference with one more item, which nobody rated. It stands for every new item."""
        fitted = self.baseline.reference
        choices, tastes = (
            replace(space, items=padded(space.items, 1)) for space in (fitted.choices, fitted.tastes)
        )
        dictionary = Dictionary(replace(fitted.sample, n_items=len(self.items) + 1))
        return replace(
            fitted,
            dictionary=dictionary,
            choices=choices,
            tastes=tastes,
            item_excess=padded(fitted.item_excess, 1),
        )

    def recognise(self, users: pd.Index, columns: Observed) -> tuple[Ints, Bools]:
        """Each account's place in the fitted table or -1, and whether its ratings are unchanged."""
        order, wanted = np.argsort(self.id_hash, kind="stable"), id_hashes(users)
        place = order[np.minimum(np.searchsorted(self.id_hash, wanted, sorter=order), len(order) - 1)]
        known = self.id_hash[place] == wanted
        return np.where(known, place, -1), known & (self.content_hash[place] == content_hashes(columns))


def guard_of(findings: Findings) -> Guard:
    if findings.baseline is None:
        cause = "was itself scored with a guard" if findings.judged else "is too small to judge"
        raise InputError(f"This table {cause}, so no guard was learnt from it. Fit on a full table.")
    table = findings.table
    items = pd.Index([str(item) for item in table.items])
    if not items.is_unique:
        twice = items[items.duplicated()][0]
        raise InputError(
            f"Two items are both written {twice!r}, so a guard cannot tell them apart. Use one id type."
        )
    trusted = table.observed.only_cells(findings.baseline.counted[table.observed.user])
    totals = np.stack([trusted.popularity, trusted.item_sums(trusted.value)])
    hashes = id_hashes(table.users), content_hashes(table.observed)
    return Guard(findings.baseline, findings.taste, items, table.scale, table.has_ratings, totals, *hashes)


def id_hashes(users: pd.Index) -> Ints:
    digests = (blake2b(str(user).encode(errors="replace"), digest_size=8).digest() for user in users.tolist())
    return np.frombuffer(b"".join(digests), "<u8")


def content_hashes(columns: Observed) -> Ints:
    """Of each column's set of (item, value). The recipe is part of the saved format."""
    bits = (columns.item.astype(np.uint64) << np.uint64(32)) + columns.value.view(np.uint32)
    for odd in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(odd)
    return np.add.reduceat(bits, columns.starts[:-1])


def padded(per_item: Floats, more: int) -> Floats:
    """With rows of zeros for this many new items."""
    return np.concatenate([per_item, np.zeros((more, *per_item.shape[1:]), per_item.dtype)])
