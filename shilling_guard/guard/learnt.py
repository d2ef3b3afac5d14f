"""What is kept of a table, to judge batches without it: a sample, L's items, and the decisions."""

from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.low_rank import ItemModel
from shilling_guard.core.observed import Observed
from shilling_guard.core.signals import Signal
from shilling_guard.detection.ratings import looked_up
from shilling_guard.detection.sampling import sample_accounts
from shilling_guard.detection.verdict import Verdict
from shilling_guard.results.findings import Findings
from shilling_guard.tables.decisions import Decisions
from shilling_guard.tables.id_lists import unguarded
from shilling_guard.tables.ids import id_texts, without_point
from shilling_guard.tables.periods import Period
from shilling_guard.tables.scale import Scale


@dataclass(frozen=True, eq=False)
class Guard:
    sample: Observed
    taste: ItemModel
    items: pd.Index  # as text, so that a guard fitted on a frame serves a file
    scale: Scale
    has_ratings: bool
    width: int  # the items of the bare matrix that it was fitted on, or 0
    totals: Floats  # each item's count of ratings by accounts that were not flagged, and their sum
    # These have a row for each account that it has seen.
    own: Ints  # its place in the sample, or -1
    counted: Bools  # whether its ratings are in `totals`
    sizes: Ints
    id_hash: Ints  # 0 for a guest
    content_hash: Ints
    # These have a row a decision, whose account it need not have seen.
    decided_hash: Ints  # rising
    decision: Ints
    signals: tuple[Signal, ...] = ()  # whose tags the sample has
    periods: tuple[Period, ...] = ()
    file: str | None = None

    @cached_property
    def label(self) -> dict[str, Any]:
        """For a summary. The id follows from what it holds, so it changes with each update."""
        held = self.sample.item, self.sample.value, self.id_hash, self.decided_hash, self.decision
        digest = blake2b(
            b"".join([*(array.tobytes() for array in held), *map(str.encode, map(ascii, self.periods))]),
            digest_size=6,
        ).hexdigest()
        return {"id": digest, "file": self.file, "accounts": int(np.count_nonzero(self.id_hash))}

    def with_decisions(self, decisions: Decisions) -> "Guard":
        """New ones replace the old."""
        ids = without_point(pd.Index(list(map(unguarded, decisions.by_id)), dtype=object))
        hashes, rows = np.unique(np.r_[id_hashes(ids), self.decided_hash], return_index=True)
        decision = np.r_[list(decisions.by_id.values()), self.decision][rows].astype(np.int8)
        periods = (Decisions(periods=self.periods) | decisions).periods
        return replace(self, decided_hash=hashes, decision=decision, periods=periods)

    def decisions_on(self, hashes: Ints) -> Ints:
        return looked_up(self.decided_hash, self.decision, hashes)


def guard_of(findings: Findings) -> Guard:
    if findings.sample is None:
        raise InputError(
            "This table is too small to judge, so no guard was learnt from it. Fit on a full table."
        )
    table, observed, counted = findings.table, findings.table.observed, ~findings.flagged
    items = id_texts(table.items)
    if not items.is_unique:
        twice = items[items.duplicated()][0]
        raise InputError(
            f"Two items are both written {twice!r}, so a guard cannot tell them apart. Use one id type."
        )
    held = with_campaigns(findings.sample, observed, findings.verdict)
    return Guard(
        observed.take(held),
        findings.taste.model,
        items,
        table.scale,
        table.has_ratings,
        table.width,
        observed.only_cells(counted[observed.user]).item_totals,
        places_in(held, observed.n_users),
        counted,
        observed.sizes,
        id_hashes(table.users) * ~table.is_guest,
        content_hashes(observed),
        np.zeros(0, np.uint64),
        np.zeros(0, np.int8),
        tuple(Signal(signal.name, signal.kind) for signal in table.signals),
    ).with_decisions(findings.decisions)


def with_campaigns(sample: Ints, observed: Observed, verdict: Verdict) -> Ints:
    """The sample, and up to half as much again of what a guard must not forget."""
    on_target = observed.user_sums(np.isin(observed.item, verdict.targets.item)) > 0
    kinds = verdict.decided != 0, verdict.campaign > 0, on_target
    wanted = pd.unique(np.concatenate([np.setdiff1d(np.flatnonzero(kind), sample) for kind in kinds]))
    return np.r_[sample, sample_accounts(observed.sizes, wanted, 0.5)]


def places_in(held: Ints, n_users: int) -> Ints:
    own = np.full(n_users, -1)
    own[held] = np.arange(len(held))
    return own


def id_hashes(ids: pd.Index, ending: str = "") -> Ints:
    """The same for 12, "12" and 12.0."""
    texts = without_point(id_texts(ids)).tolist()
    digests = (blake2b((text + ending).encode(errors="replace"), digest_size=8).digest() for text in texts)
    return np.frombuffer(b"".join(digests), "<u8")


def find_hashed(known: Ints, ids: pd.Index) -> Ints:
    """Each id's place, or -1. Formats 1 and 2 hashed a float with its point."""
    order, place = np.argsort(known, kind="stable"), np.full(len(ids), -1)
    for ending in ("", ".0"):
        place[place < 0] = looked_up(known[order], order + 1, id_hashes(ids[place < 0], ending)) - 1
    return place


def content_hashes(columns: Observed) -> Ints:
    """Of each column's set of (item, value). The recipe is part of the saved format."""
    bits = (columns.item.astype(np.uint64) << np.uint64(32)) + columns.value.view(np.uint32)
    for odd in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(odd)
    return np.add.reduceat(bits, columns.starts[:-1])
