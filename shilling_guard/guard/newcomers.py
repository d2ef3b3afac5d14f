"""Judge a batch of accounts against a guard: its sample and the batch are searched as one table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.core.errors import InputError
from shilling_guard.core.jit import using_threads
from shilling_guard.core.observed import Observed, starts_of
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.options import Options
from shilling_guard.detection.pipeline import Outcome, judge
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.detection.taste.anomalies import count_residuals, taste_of
from shilling_guard.guard.detect import findings_of
from shilling_guard.guard.learnt import Guard
from shilling_guard.results.findings import Findings
from shilling_guard.tables.table import RatingTable

_MOST_NEW_ITEMS = 0.5  # of the batch's ratings


def examine_newcomers(
    table: RatingTable,
    guard: Guard,
    options: Options,
    *,
    threads: int | None = None,
    progress: Progress = silent,
) -> Findings:
    """`table` must have been loaded on the guard's scale."""
    if table.has_ratings != guard.has_ratings:
        has, lacks = ("The guard", "these accounts") if guard.has_ratings else ("These accounts", "the guard")
        raise InputError(f"{has} came with rating values, but {lacks} did not. Give both the same columns.")
    table = _on_items_of(guard, table)
    strange = np.mean(table.observed.item >= len(guard.items))
    warnings = (
        f"{strange:.0%} of these ratings are of items that the guard has not seen, so it knows little "
        "about them. Check that the item ids match, or fit a new guard.",
    )
    with using_threads(threads):
        batch, (observed, unseen) = table.observed, _after_sample(table, guard)
        columns = LocalColumns(observed)
        guests = np.r_[np.zeros(observed.n_users - batch.n_users, bool), table.is_guest]
        verdict = judge(columns, options, guests=guests, unseen=unseen, progress=progress)[0]
        model = guard.taste.with_new_items(batch.n_items - len(guard.items))
        residuals = count_residuals(model, columns, verdict.distrust)
        taste = taste_of(model, residuals, options.noise, table.scale.repairable, verdict.events)
        verdict = verdict.from_account(observed.n_users - batch.n_users, batch.n_items)
        verdict = replace(verdict, events=verdict.events.where(verdict.events.meet(batch)))
        outcome = Outcome(verdict, taste, True, None, warnings if strange > _MOST_NEW_ITEMS else ())
        return findings_of(table, outcome, options)


def _after_sample(table: RatingTable, guard: Guard) -> tuple[Observed, Floats]:
    """The sample less the accounts that came again, then the batch; and the items' totals that both lack."""
    batch, sample = table.observed, replace(guard.sample, n_items=table.observed.n_items)
    place, unchanged = guard.recognise(table)
    kept = sample.take(np.setdiff1d(np.arange(sample.n_users), guard.own[place[place >= 0]]))
    # Ratings with times beside ratings without would all look like one burst.
    time = None if kept.time is None or batch.time is None else np.r_[kept.time, batch.time]
    cells = np.r_[kept.item, batch.item], np.r_[kept.value, batch.value], time
    unseen = np.pad(guard.totals, ((0, 0), (0, batch.n_items - len(guard.items))))
    unseen -= sample.take(guard.own[guard.counted & (guard.own >= 0)]).item_totals
    unseen -= batch.take(
        np.flatnonzero(unchanged & guard.counted[place] & (guard.own[place] < 0))
    ).item_totals
    return Observed(starts_of(np.r_[kept.sizes, batch.sizes]), *cells, batch.n_items), unseen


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
