"""Judge a batch of accounts against a guard. Nothing is relearnt; only the batch is searched."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shilling_guard.core.errors import InputError
from shilling_guard.core.jit import using_threads
from shilling_guard.core.observed import Observed
from shilling_guard.detection.accounts.evidence import former
from shilling_guard.detection.accounts.profiles import Profiles, measure_accounts, tally
from shilling_guard.detection.campaigns.screening import Scene
from shilling_guard.detection.campaigns.search import search
from shilling_guard.detection.campaigns.verdict import decide
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.grades import count_grades
from shilling_guard.detection.options import DEFAULT_FDR, check_options
from shilling_guard.detection.pipeline import Outcome
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.guard.detect import findings_of
from shilling_guard.guard.learnt import Guard, padded
from shilling_guard.results.findings import Findings
from shilling_guard.tables.table import RatingTable

_MOST_NEW_ITEMS = 0.5  # of the batch's ratings


def examine_newcomers(
    table: RatingTable,
    guard: Guard,
    *,
    fdr: float = DEFAULT_FDR,
    threads: int | None = None,
    progress: Progress = silent,
) -> Findings:
    """`table` must have been loaded on the guard's scale."""
    check_options(fdr, 0, threads)
    if table.has_ratings != guard.has_ratings:
        has, lacks = ("The guard", "these accounts") if guard.has_ratings else ("These accounts", "the guard")
        raise InputError(f"{has} came with rating values, but {lacks} did not. Give both the same columns.")
    table = _on_items_of(guard, table)
    strange = np.mean(table.observed.item >= len(guard.items))
    warnings = (
        f"{strange:.0%} of these ratings are of items that the guard has not seen, so it knows little "
        "about them. Check that the item ids match, or fit a new guard.",
    )
    progress("Weighing the new accounts")
    with using_threads(threads):
        groups, scene = search(_scene(table, guard), fdr)
        taste = guard.taste.with_new_items(table.observed.n_items - len(guard.items))
        outcome = Outcome(
            decide(groups, scene, fdr), taste, True, None, warnings if strange > _MOST_NEW_ITEMS else ()
        )
        return findings_of(table, outcome, {"fdr": float(fdr)})


def _scene(table: RatingTable, guard: Guard) -> Scene:
    baseline, batch = guard.baseline, table.observed
    columns, n_new = LocalColumns(batch), batch.n_items - len(guard.items)
    place, unchanged = guard.recognise(table.users, batch)
    sampled = np.where(place >= 0, baseline.own[place], -1)
    own = np.where(unchanged, sampled, former(sampled))

    habits = replace(baseline.habits, band=np.r_[baseline.habits.band, np.zeros(n_new, np.intp)])
    evidence, by_band, by_reach = measure_accounts(columns, guard.reference, habits, own)
    scores = baseline.norms.standardise(evidence, batch.sizes)
    profiles = Profiles(
        columns, guard.reference, baseline.norms, habits, own, evidence, scores, by_band, by_reach
    )

    # An account that the guard already counted must not count twice.
    again = batch.take(np.flatnonzero(unchanged & baseline.counted[place]))
    earlier = padded(baseline.counts, n_new) - count_grades(again.item, again.value, batch.n_items)
    totals = padded(guard.totals.T, n_new).T - np.stack([again.popularity, again.item_sums(again.value)])
    return Scene(
        profiles, baseline.calibration, np.ones(batch.n_users, bool), tally(columns), earlier, totals
    )


def _on_items_of(guard: Guard, table: RatingTable) -> RatingTable:
    """The table with its items numbered as the guard's are, and new ones after those."""
    number = guard.items.get_indexer([str(item) for item in table.items.tolist()])
    number[number < 0] = len(guard.items) + np.arange(np.count_nonzero(number < 0))
    ids = np.empty(max(len(guard.items), number.max() + 1), object)
    ids[: len(guard.items)] = _typed_like(table.items, guard.items)
    ids[number] = table.items.to_numpy(object)

    old = table.observed
    item = number[old.item].astype(np.int32)
    cells = np.argsort(old.user.astype(np.int64) * len(ids) + item)
    observed = Observed(
        old.starts, item[cells], old.value[cells], None if old.time is None else old.time[cells], len(ids)
    )
    items = pd.Index(ids, tupleize_cols=False).infer_objects()
    return replace(
        table, observed=observed, items=items, ratings=table.ratings[cells], rows=table.rows[cells]
    )


def _typed_like(model: pd.Index, text: pd.Index) -> pd.Index:
    """Whole numbers again, if the caller's ids are and nothing is lost by it."""
    if model.dtype.kind in "iu" and text.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").all():
        return text.astype(np.int64)
    return text
