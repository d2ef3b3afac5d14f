"""The rows of `exposure` in words and in a picture."""

from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.evaluation.plots import literal, new_figure
from shilling_guard.evaluation.probing.recipes import NEW, REAL
from shilling_guard.tables.messages import counted, shown

_MOST_DRAWN = 20  # items
_NOTHING = 0.005  # A smaller shift is printed as zero.
_COLOURS = {NEW: "#0072B2", REAL: "#D55E00"}


def exposure_verdict(found: pd.DataFrame) -> str:
    worst, lines = found.loc[found["shift_cleaned"].idxmax()], []
    for (direction, accounts), rows in found.groupby(["direction", "accounts"]):
        row, way = rows.loc[rows["shift_cleaned"].idxmax()], "Up" if direction == "push" else "Down"
        unguarded = rows["shift_attacked"][rows["item"] == row["item"]].max()
        lines.append(
            f"  {way}, with {accounts} accounts: {row['shift_cleaned']:.2f} on item {shown(row['item'])}, "
            f"against {unguarded:.2f} with no guard."
            + f"\n    How: {row['recipe']}."
            * bool(row["shift_cleaned"] >= _NOTHING)
        )
    head = (
        f"With the guard on, {counted(worst['planted'], 'planted rating')} can still move the mean of item "
        f"{shown(worst['item'])} by {worst['shift_cleaned']:.2f}."
        if worst["shift_cleaned"] >= _NOTHING
        else "The guard undid every attack that was tried."
    )
    tried = counted(len(found) // found["item"].nunique(), "attack")
    return "\n".join([head, *lines, f"That is the worst of {tried}. A longer search may find worse."])


def exposure_plot(found: pd.DataFrame) -> Any:
    """A matplotlib figure of the most exposed items. It needs the plots extra."""
    items = found.groupby("item")["shift_cleaned"].max().nlargest(_MOST_DRAWN).index
    figure = new_figure(7.5, 1.8 + 0.5 * len(items))
    panel, bars = figure.subplots(), {}
    for (direction, accounts), rows in found.groupby(["direction", "accounts"]):
        most = rows.groupby("item")[["shift_attacked", "shift_cleaned"]].max().reindex(items)
        most *= 1 if direction == "push" else -1
        places = np.arange(len(items)) + (0.2 if accounts == REAL else -0.2)
        bars["With no guard"] = panel.barh(places, most["shift_attacked"], 0.36, color="0.85")
        bars[f"Guarded, {accounts} accounts"] = panel.barh(
            places, most["shift_cleaned"], 0.36, color=_COLOURS[accounts]
        )
    panel.set_yticks(range(len(items)), [literal(item) for item in items])
    panel.set(
        xlabel="The largest shift found in the item's mean rating",
        ylabel="Item",
        ylim=(len(items) - 0.5, -0.5),
    )
    panel.axvline(0, color="black", linewidth=0.8)
    figure.legend(bars.values(), bars, loc="outside upper center", ncols=3, frameon=False)
    return figure
