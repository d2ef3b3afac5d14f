"""A moderator's decisions on periods, laid over the findings' ratings. They flag nobody, and clear nobody."""

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.decide import SURGE
from shilling_guard.detection.verdict import Verdict
from shilling_guard.detection.windows.periods import LEAST_RATINGS
from shilling_guard.tables.decisions import FAKE, GENUINE


def with_rulings(rows: pd.DataFrame, verdict: Verdict, columns: Columns) -> pd.DataFrame:
    """`rows` are the findings' ratings, as in `campaigns.Named`."""
    periods = verdict.periods
    if not len(periods.item):
        return rows
    ruled = periods.verdicts(rows["item"].to_numpy(), rows["time"].to_numpy())
    of_flagged = verdict.flagged[rows["user"]]
    kept = pd.Series((ruled == GENUINE) & ~of_flagged, rows.index)
    # A few ratings just outside a genuine period make no finding.
    left, had = (~kept).groupby(rows["owner"]).transform("sum"), kept.groupby(rows["owner"]).transform("any")
    kept |= had & (left < LEAST_RATINGS) & ~of_flagged
    parts = [rows.assign(chance=np.where(ruled == FAKE, 1, rows["chance"]))[~kept]]

    ratings = columns.on_items(np.unique(periods.item))
    period = periods.holding(ratings.item, ratings.time)
    period_of_named = periods.holding(*parts[0][["item", "time"]].to_numpy().T)
    is_open = ~verdict.flagged[ratings.user] & (verdict.decided[ratings.user] != GENUINE)
    for place in np.flatnonzero(periods.verdict == FAKE):
        item, inside = periods.item[place], period == place
        known = parts[0][period_of_named == place]
        push = _is_push(ratings.value[inside], ratings.value[(ratings.item == item) & ~inside])
        # It joins the finding that it was made on. If that has faded, the period is a surge of its own.
        own = {"owner": -1 - place, "group": -1 - place, "push": push, "kind": SURGE, "probability": 1.0}
        own = (
            known[list(own)].value_counts().reset_index().iloc[0][list(own)].to_dict() if len(known) else own
        )
        theirs = inside & is_open & (ratings.value > 0.5 if own["push"] else ratings.value < 0.5)
        found = {name: getattr(ratings, name)[theirs] for name in ("user", "item", "time")}
        parts.append(pd.DataFrame(found).assign(**own, chance=1.0))
    return (
        pd.concat(filter(len, parts) if any(map(len, parts)) else parts[:1], ignore_index=True)
        .drop_duplicates(["user", "item"])
        .astype(rows.dtypes)
    )


def _is_push(inside: Floats, outside: Floats) -> bool:
    if not len(inside) or len(set(np.sign(inside - 0.5))) == 1:
        return bool(np.all(inside > 0.5))
    return bool(inside.mean() >= (outside.mean() if len(outside) else 0.5))
