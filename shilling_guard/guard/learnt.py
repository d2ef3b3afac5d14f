"""What is kept of a table, so that new accounts can be judged without it: a sample, and L's items."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.low_rank import ItemModel
from shilling_guard.core.observed import Observed
from shilling_guard.results.findings import Findings
from shilling_guard.tables.scale import Scale
from shilling_guard.tables.table import RatingTable


@dataclass(frozen=True, eq=False)
class Guard:
    sample: Observed
    taste: ItemModel
    items: pd.Index  # as text, so that a guard fitted on a frame serves a file
    scale: Scale
    has_ratings: bool
    totals: Floats  # each item's count of ratings by accounts that were not flagged, and their sum
    # These have a row a fitted account. One that comes again must not be taken for a copy of itself.
    own: Ints  # its place in the sample, or -1
    counted: Bools  # whether its ratings are in `totals`
    id_hash: Ints
    content_hash: Ints

    def recognise(self, table: RatingTable) -> tuple[Ints, Bools]:
        """Each account's place in the fitted table or -1, and whether its ratings are unchanged."""
        order, wanted = np.argsort(self.id_hash, kind="stable"), id_hashes(table)
        place = order[np.minimum(np.searchsorted(self.id_hash, wanted, sorter=order), len(order) - 1)]
        known = (self.id_hash[place] == wanted) & ~table.is_guest
        return np.where(known, place, -1), known & (
            self.content_hash[place] == content_hashes(table.observed)
        )


def guard_of(findings: Findings) -> Guard:
    if findings.sample is None:
        cause = "was itself scored with a guard" if findings.judged else "is too small to judge"
        raise InputError(f"This table {cause}, so no guard was learnt from it. Fit on a full table.")
    table, observed, counted = findings.table, findings.table.observed, ~findings.flagged
    items = pd.Index([str(item) for item in table.items])
    if not items.is_unique:
        twice = items[items.duplicated()][0]
        raise InputError(
            f"Two items are both written {twice!r}, so a guard cannot tell them apart. Use one id type."
        )
    own = np.full(observed.n_users, -1)
    own[findings.sample] = np.arange(len(findings.sample))
    return Guard(
        observed.take(findings.sample),
        findings.taste.model,
        items,
        table.scale,
        table.has_ratings,
        observed.only_cells(counted[observed.user]).item_totals,
        own,
        counted,
        id_hashes(table),
        content_hashes(observed),
    )


def id_hashes(table: RatingTable) -> Ints:
    """0 for a guest, whose stand-in id may be a later account's."""
    users = table.users
    digests = (blake2b(str(user).encode(errors="replace"), digest_size=8).digest() for user in users.tolist())
    return np.frombuffer(b"".join(digests), "<u8") * ~table.is_guest


def content_hashes(columns: Observed) -> Ints:
    """Of each column's set of (item, value). The recipe is part of the saved format."""
    bits = (columns.item.astype(np.uint64) << np.uint64(32)) + columns.value.view(np.uint32)
    for odd in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(odd)
    return np.add.reduceat(bits, columns.starts[:-1])
