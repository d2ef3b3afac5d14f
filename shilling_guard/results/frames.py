"""A verdict as the tables that users read, with their own ids."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.decide import KINDS
from shilling_guard.detection.verdict import Targets, Verdict
from shilling_guard.results.events import event_reasons
from shilling_guard.results.findings import Findings
from shilling_guard.results.reasons import Reasons
from shilling_guard.tables.ids import id_texts, without_point
from shilling_guard.tables.scale import Scale

_YEAR_9999 = 2.5e11
_CLEAR_GAP = 0.05  # of the scale; an event with a smaller one has no direction


def account_frames(found: Findings, reasons: Reasons, most_rows: int = sys.maxsize) -> Iterator[pd.DataFrame]:
    """The accounts table in one part or more, the most suspicious first. A guest is no account."""
    order = np.argsort(-found.verdict.score, kind="stable")
    order = order[~found.table.is_guest[order]]
    for start in range(0, max(len(order), 1), most_rows):
        yield _accounts(found, reasons, order[start : start + most_rows])


def _accounts(found: Findings, reasons: Reasons, order: Ints) -> pd.DataFrame:
    verdict = found.verdict
    flagged = verdict.flagged[order]
    return pd.DataFrame(
        {
            "user": found.table.users.take(order),
            "score": verdict.score[order],
            "flagged": flagged,
            "campaign": pd.arrays.IntegerArray(
                verdict.campaign[order].astype(np.int64, copy=False), ~flagged
            ),
            "reason": reasons.of(order),
        },
        copy=False,
    )


def campaigns_frame(verdict: Verdict, items: pd.Index, scale: Scale) -> pd.DataFrame:
    targets = verdict.targets
    return pd.DataFrame(
        {
            "campaign": targets.campaign.astype(np.int64),
            "item": items.take(targets.item),
            "direction": _directions(targets.push),
            "accounts": targets.accounts.astype(np.int64),
            "mean_with": scale.from_unit(targets.mean_with),
            "mean_without": scale.from_unit(targets.mean_without),
            **_period(targets.start, targets.end),
            "key": _keys(targets, items),
            "kind": pd.Index(KINDS).take(targets.kind),
            "probability": targets.probability,
        }
    )


def events_frame(verdict: Verdict, items: pd.Index, scale: Scale) -> pd.DataFrame:
    events = verdict.events
    gap = np.nan_to_num(events.mean_during - events.mean_outside)
    return pd.DataFrame(
        {
            "item": items.take(events.item),
            "direction": _directions(gap > 0).where(np.abs(gap) >= _CLEAR_GAP, "neither"),
            **_period(events.start, events.end),
            "ratings": events.ratings.astype(np.int64),
            "mean_during": scale.from_unit(events.mean_during),
            "mean_outside": scale.from_unit(events.mean_outside),
            "reason": pd.Index(event_reasons(events, scale), dtype=str),
        }
    )


def _keys(targets: Targets, items: pd.Index) -> pd.Index:
    """A campaign is named after its first target, which stays the first as the log grows."""
    names = _directions(targets.push).astype(object) + " " + without_point(id_texts(items.take(targets.item)))
    frame = pd.DataFrame({"campaign": targets.campaign, "start": targets.start, "name": names})
    firsts = frame.sort_values(["start", "name"]).drop_duplicates("campaign").set_index("campaign")["name"]
    again = firsts.groupby(firsts).cumcount().tolist()
    keys = {
        number: name + f" ({more + 1})" * bool(more)
        for (number, name), more in zip(firsts.items(), again, strict=True)
    }
    return pd.Index([keys[number] for number in targets.campaign], dtype=str)


def _directions(push: Bools) -> pd.Index:
    return pd.Index(["nuke", "push"]).take(push.astype(np.intp))


def _period(start: Floats, end: Floats) -> dict[str, Any]:
    """In UTC, widened to whole seconds."""
    seconds = {"start": np.floor(start), "end": np.ceil(end)}
    return {
        name: np.where(np.abs(time) < _YEAR_9999, time, np.nan).astype("timedelta64[s]")
        + np.datetime64(0, "s")
        for name, time in seconds.items()
    }
