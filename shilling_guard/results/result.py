"""What `detect` returns."""

import os
from collections.abc import Hashable, Iterable
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.low_rank import ITEM_BIAS, unknown
from shilling_guard.core.modes import DEFAULT_MODE
from shilling_guard.results.explanation import Explanation, explain_account
from shilling_guard.results.findings import Findings
from shilling_guard.results.frames import account_frames, campaigns_frame, events_frame
from shilling_guard.results.items import items_frame
from shilling_guard.results.kinds import tally
from shilling_guard.results.news import find_news, read_earlier
from shilling_guard.results.overview import Overview
from shilling_guard.results.reasons import Reasons, reasons
from shilling_guard.results.rows import cleaned_frame
from shilling_guard.tables.decisions import FAKE, GENUINE
from shilling_guard.tables.ids import find_ids
from shilling_guard.tables.messages import listed, shown
from shilling_guard.tables.table import RatingTable, as_written

WORST_ANOMALIES = 500  # that a report shows


class Result:
    """The flagged accounts, their campaigns, the anomalous ratings S and the low-rank part L."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """One row an account, the most suspicious first: user, score, flagged, campaign, reason."""
        return next(account_frames(self._findings, self._reasons))

    @cached_property
    def campaigns(self) -> pd.DataFrame:
        """One row for each item of a campaign, with its `kind`: fake accounts, bought ratings or surge."""
        found = self._findings
        frame = campaigns_frame(found.verdict, found.table.items, found.table.scale)
        return (
            frame.assign(ties=pd.Index(found.ties, dtype=str)) if found.table.reading.signals.used else frame
        )

    @cached_property
    def events(self) -> pd.DataFrame:
        """One row an unusual period on an item. It is held against nobody, and cleaning leaves it alone."""
        return events_frame(self._findings.verdict, self._findings.table.items, self._findings.table.scale)

    @cached_property
    def anomalies(self) -> pd.DataFrame:
        """The kept accounts' ratings in campaigns, and lone anomalies, the worst first."""
        found, table = self._findings, self._findings.table
        cells = np.flatnonzero(found.anomalous)
        rows = found.verdict.planted.rows_at(table.observed, cells)
        order = np.argsort(-found.anomaly_score[cells], kind="stable")
        cells, campaign = cells[order], np.r_[found.verdict.planted.campaign, 0][rows[order]].astype(np.int64)
        users = table.users.take(table.observed.owners(cells))
        return pd.DataFrame(
            {
                "user": as_written(users, table.guests),
                "item": table.items.take(table.observed.item[cells]),
                "rating": table.ratings[cells],
                "expected": table.scale.from_unit(found.expected[cells]),
                "score": found.anomaly_score[cells].astype(np.float64),
                "campaign": pd.arrays.IntegerArray(campaign, campaign == 0),
            }
        )

    @cached_property
    def items(self) -> pd.DataFrame:
        """One row an item: its ratings, how many are set aside, and its mean with and without those."""
        table = self._findings.table
        return items_frame(table.items, self._findings.item_totals, rated=table.has_ratings)

    def predict(self, users: ArrayLike | Hashable, items: ArrayLike | Hashable) -> Floats:
        """L at each (user, item) pair; a single id on either side goes with every id on the other.

        An unknown or flagged user gets what the average account would give, and an unknown item what the
        user gives the average item.
        """
        found, table = self._findings, self._findings.table
        user, item = _positions(table.users, users, "user"), _positions(table.items, items, "item")
        if len(user) != len(item) and 1 not in (len(user), len(item)):
            raise InputError(
                f"Got {len(user)} users and {len(item)} items. Give as many of each, or one of either."
            )
        user, item = np.broadcast_arrays(user, item)
        vectors = np.where(
            ((user >= 0) & ~table.is_guest[user])[:, None], found.vectors[user], unknown(ITEM_BIAS)
        )
        return table.scale.from_unit(found.taste.model.predict(vectors, item))

    def clean(
        self,
        *,
        mode: str = DEFAULT_MODE,
        round: bool | None = None,
        keep: Iterable[Hashable] = (),
        drop: Iterable[Hashable] = (),
        keep_unrated: bool | None = None,
    ) -> pd.DataFrame:
        """The input's columns, id types and row order, less the flagged accounts.

        `mode` is "drop" (anomalous ratings are removed), "repair" (they take L's value), "low-rank" (all
        ratings do) or "weigh" (every row stays, and gets the probability that it is organic as `weight`).

        `round` snaps new values to the scale's steps, by default in "repair" alone. Accounts in `keep` always
        stay, and those in `drop` always go. Rows with no rating, which would spoil a trainer, stay if
        `keep_unrated`, and by default in "weigh" and in a log of several kinds of event.
        """
        found = self._findings
        return cleaned_frame(
            found.table, found.edits(mode=mode, round=round, keep=keep, drop=drop), keep_unrated
        )

    def explain(self, user: Hashable) -> Explanation:
        """The case for and against one account, with the weight of each part. Print it."""
        return explain_account(self._findings, account_place(self._findings.table, user))

    def since(self, folder: str | os.PathLike[str]) -> pd.DataFrame:
        """What has changed since the run that wrote this folder, one change a row."""
        return self._news(read_earlier(folder))

    def summary(self) -> dict[str, Any]:
        """The run in a few numbers, ready for JSON."""
        found, verdict = self._findings, self._findings.verdict
        return {
            "verdict": _verdict_word(found),
            "accounts": found.table.reading.users,
            "ratings": found.table.reading.ratings,
            "flagged": int(verdict.flagged.sum()),
            "misused": int(np.count_nonzero(verdict.campaign[~verdict.flagged & ~found.table.is_guest])),
            "campaigns": len(np.union1d(verdict.campaign[verdict.campaign > 0], verdict.targets.campaign)),
            "targets": len(verdict.targets.item),
            "anomalies": int(found.anomalous.sum()),
            "cutoff": verdict.cutoff,
            "options": found.options._asdict(),
            "reading": found.table.reading.as_dict(),
            "warnings": list(found.warnings),
            "planted": len(verdict.planted.key),
            "events": len(verdict.events.item),
            "cleared": int(np.count_nonzero(verdict.decided == GENUINE)),
            "confirmed": int(np.count_nonzero(verdict.decided == FAKE)),
            "version": _version(),
            "guard": found.guard and dict(found.guard),
            "surges": len(tally(found, surges=True).numbers),
        }

    def __repr__(self) -> str:
        return Overview(self._findings, self.summary()).text()

    def _repr_html_(self) -> str:
        return Overview(self._findings, self.summary()).html(self.campaigns)

    @cached_property
    def _reasons(self) -> Reasons:
        return reasons(self._findings)

    def _news(self, earlier: dict[str, pd.DataFrame]) -> pd.DataFrame:
        table, planted = self._findings.table, self._findings.verdict.planted
        user, item = np.divmod(planted.key, len(table.items))
        ratings = pd.DataFrame(
            {"user": table.users.take(user), "item": table.items.take(item), "campaign": planted.campaign}
        )
        return find_news(earlier, self.accounts, self.campaigns, ratings[~table.is_guest[user]])


def _verdict_word(found: Findings) -> str:
    if found.verdict.has_findings:
        return "attack" if found.verdict.is_attack else "contested"
    return "no attack" if found.judged else "too small"


def account_place(table: RatingTable, user: Hashable) -> int:
    place = _positions(table.users, user, "user")
    if len(place) != 1 or place[0] < 0 or table.is_guest[place[0]]:
        examples = listed(table.users[~table.is_guest], most=3)
        raise InputError(f"No account with the id {shown(user)} has ratings here. Ids look like {examples}.")
    return int(place[0])


@cache
def _version() -> str | None:
    try:
        return metadata.version("shilling-guard")
    except metadata.PackageNotFoundError:  # It is run from a zip, as on a cluster.
        return None


def _positions(known: pd.Index, ids: Any, role: str) -> Ints:
    """-1 for an unknown id. 12 also finds "12" and the other way round, since ids from a file are text."""
    if isinstance(ids, tuple) and ids in known:
        ids = [ids]
    elif getattr(ids, "ndim", 1) > 1:
        raise InputError(f"The {role}s have {ids.ndim} dimensions. Give one id or a flat list of them.")
    wanted = pd.Index(
        ids if pd.api.types.is_list_like(ids) else [np.asarray(ids).item()], tupleize_cols=False
    )
    return find_ids(known, wanted)
