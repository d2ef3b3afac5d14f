"""What cleaning did to a table, in a few lines."""

import numpy as np

from shilling_guard.core.arrays import Bools
from shilling_guard.results.cleaning import Edits, among
from shilling_guard.results.rows import kept_unrated, row_edits, row_weights
from shilling_guard.tables.messages import counted, printable
from shilling_guard.tables.table import RatingTable

_ITEMS_SHOWN = 5


def describe_edits(table: RatingTable, edits: Edits, is_surge: Bools, out: str) -> str:
    """`is_surge` is by campaign number."""
    if edits.weights is not None:
        weights = row_weights(table, edits)
        low = counted(int(np.count_nonzero(weights < 0.5)), "row")
        return (
            f"Wrote {counted(len(weights), 'row')} to {out}, each with a weight. It is under 0.5 for {low}."
        )
    by_row = row_edits(table, edits)
    user, changed, merged = table.observed.owners(by_row.cell), by_row.changed & ~by_row.merged, by_row.merged
    gone, listed = edits.removed[user] & ~merged, among(table.users, edits.listed)[user]
    planted = np.isin(by_row.cell, edits.planted)
    surged = np.isin(by_row.cell, edits.planted[is_surge[edits.planted_by]])
    dropped, of_accounts = ~by_row.kept & ~gone & ~merged, counted(int(gone.sum()), "rating")
    others = [f"dropped {counted(int(dropped.sum()), 'anomalous rating')}"] * bool(
        edits.mode == "drop" or dropped.any()
    )
    others += [f"changed {counted(int(changed.sum()), 'rating')}"] * (edits.mode != "drop")
    n_rows = len(table.rows) + np.count_nonzero(table.repeated.index != table.repeated["latest"])
    n_rows += table.unrated["rating"].loc[kept_unrated(table, edits)].count()
    kept, accounts = (
        counted(int(n_rows - np.count_nonzero(~by_row.kept)), "rating"),
        counted(int(edits.removed.sum()), "account"),
    )
    lines = [f"Wrote {kept} to {out}: removed {accounts} with {of_accounts}, and {' and '.join(others)}."]
    lone = "as low-rank does" if edits.mode == "low-rank" else "as lone anomalies"
    causes = {
        "removed with flagged accounts": gone & ~listed,
        "removed with listed accounts": gone & listed,
        "removed as planted": dropped & planted & ~surged,
        "removed as part of a surge": dropped & surged,
        "removed as lone anomalies": dropped & ~planted,
        "removed as repeats of a later row": merged & ~by_row.kept,
        "changed to the sum of their repeats": merged & by_row.kept,
        "changed as planted": changed & planted & ~surged,
        "changed as part of a surge": changed & surged,
        f"changed {lone}": changed & ~planted,
    }
    lines += [f"  {counted(int(rows.sum()), 'row')} {cause}" for cause, rows in causes.items() if rows.any()]
    return "\n".join(lines + (_movement(table, edits) if table.has_ratings and edits.kept.any() else []))


def _movement(table: RatingTable, edits: Edits) -> list[str]:
    observed, digits = (
        table.observed,
        max(2 - int(np.log10(2 * (table.scale.high - table.scale.low) or 1)), 0),
    )
    # What changed is little beside the table, so the totals after are worked out from it.
    cells = edits.touched
    total, items = observed.item_sums(table.ratings), observed.item[cells]
    left = observed.popularity - np.bincount(items, ~edits.kept[cells], len(total))
    then = total + np.bincount(
        items, edits.ratings[cells] * edits.kept[cells] - table.ratings[cells], len(total)
    )
    before, after = total.sum() / len(table.ratings), then.sum() / left.sum()
    lines = [f"The mean went from {before:.{digits + 1}f} to {after:.{digits + 1}f}."]
    was, now = total / np.maximum(observed.popularity, 1), then / np.maximum(left, 1)
    # An item with a rating or two moves far on the loss of any, so a move counts by the ratings behind it.
    moved = np.abs(now - was) * (np.abs(now - was) >= 0.5 * 10.0**-digits) * left / (left + 5)
    items = np.argsort(-moved, kind="stable")[: min(_ITEMS_SHOWN, np.count_nonzero(moved))]
    lines += ["The items that moved most:"] * bool(len(items))
    return lines + [
        f"  {printable(str(table.items[item]))}: from {was[item]:.{digits}f} to {now[item]:.{digits}f}"
        for item in items
    ]
