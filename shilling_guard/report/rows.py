"""The rows of the page's tables: accounts, targets and anomalous ratings."""

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.decide import KINDS, SURGE
from shilling_guard.detection.events import Events
from shilling_guard.detection.verdict import Targets
from shilling_guard.report.choices import Question
from shilling_guard.report.listings import MOST_ROWS, Column, Listing, count_texts
from shilling_guard.report.words import ItemNames, plain, plain_all
from shilling_guard.results.dates import day_texts
from shilling_guard.results.kinds import is_surge
from shilling_guard.results.numbers import chance_text, mean_text, score_texts
from shilling_guard.results.result import WORST_ANOMALIES, Result
from shilling_guard.tables.ids import id_texts

_MOST_TARGETS = 5_000
_MOST_EVENTS = 500
LONGEST_REASON = 700


class Rows:
    def __init__(self, result: Result, names: ItemNames) -> None:
        self._found, self._result, self._names = result._findings, result, names

    def accounts(self, users: Ints, *, numbered: bool = False) -> Listing:
        """The most suspicious first. `numbered` adds each one's campaign."""
        users = users[~self._found.table.is_guest[users]]
        verdict, total = self._found.verdict, len(users)
        users = users[np.argsort(-verdict.score[users], kind="stable")][:MOST_ROWS]
        flagged, ids = verdict.flagged[users], self._found.table.users.take(users)
        columns = [
            Column("Account", "id", plain_all(ids), id_texts(ids).tolist()),
            *self._number_columns(verdict.campaign[users] * numbered),
            Column("Flagged", "word", () if flagged.all() else np.where(flagged, "yes", "no").tolist()),
            Column("Score", "number", score_texts(verdict.score[users]) if flagged.any() else ()),
            Column("Items", "number", count_texts(verdict.sizes[users])),
            Column(
                "Rated on" if self._found.table.has_ratings else "Chosen on",
                "word",
                day_texts(self._target_times(users)),
            ),
            Column("Target", "name", self._target_names(users)),
            Column("Reason", "prose", self._reasons(users)),
        ]
        return Listing("account", total, columns, "accounts.csv")

    def targets(self, rows: Ints, *, numbered: bool = False) -> Listing:
        """These rows of `Result.campaigns`."""
        table, targets = self._found.table, self._result.campaigns.take(rows[:_MOST_TARGETS])
        surges = bool((targets["kind"] == KINDS[SURGE]).all())
        columns = [
            *self._item_columns(targets["item"]),
            *self._number_columns(targets["campaign"].to_numpy() * numbered),
            Column("Kind", "word", targets["kind"].tolist() if numbered and not surges else ()),
            Column("Set aside" if surges else "Accounts", "number", count_texts(targets["accounts"])),
            *_period_columns(self._found.verdict.targets, rows[:_MOST_TARGETS]),
        ]
        if table.has_ratings:
            label, *ways = ("Ratings", "high", "low") if surges else ("Pushed", "up", "down")
            columns += [
                Column(label, "word", np.where(targets["direction"] == "push", *ways).tolist()),
                Column("Mean without", "number", self._means(targets["mean_without"])),
                Column("Mean with", "number", self._means(targets["mean_with"])),
            ]
        columns.append(Column("Probability", "number", list(map(chance_text, targets["probability"]))))
        columns.append(
            Column("What ties them", "prose", [plain(tie, LONGEST_REASON) for tie in targets.get("ties", ())])
        )
        return Listing("item" if surges else "target", len(rows), columns, "campaigns.csv")

    def queue(self, questions: list[Question], total: int) -> Listing:
        columns = [
            Column("Finding", "word", [each.title for each in questions]),
            Column("What was seen", "prose", [each.seen for each in questions]),
            Column("Accused", "word", [each.accused for each in questions]),
        ]
        return Listing("finding", total, columns, "campaigns.csv")

    def periods(self) -> Listing:
        periods = self._found.decisions.as_in(self._found.table.items)
        starts, ends = np.array([period.texts() for period in periods], object).reshape(-1, 2).T.tolist()
        items = self._item_columns(pd.Series([period.item for period in periods], dtype=object))
        return Listing(
            "period",
            len(periods),
            [*items, Column("From", "word", starts), Column("To", "word", ends)],
            "the decisions",
        )

    def keys(self, rows: Ints) -> list[str]:
        return self._result.campaigns["key"].take(rows).tolist()

    def events(self) -> Listing:
        events, rated = self._result.events.head(_MOST_EVENTS), self._found.table.has_ratings
        columns = [
            *self._item_columns(events["item"]),
            *_period_columns(self._found.verdict.events, np.arange(len(events))),
            Column("Count", "number", count_texts(events["ratings"])),
            Column("Mean then", "number", self._means(events["mean_during"]) if rated else ()),
            Column("Mean otherwise", "number", self._means(events["mean_outside"]) if rated else ()),
            Column("What happened", "prose", events["reason"].tolist()),
        ]
        return Listing("period", len(self._result.events), columns, "events.csv")

    def anomalies(self) -> Listing:
        table, worst = self._found.table, self._result.anomalies.head(WORST_ANOMALIES)
        columns = [
            Column("Account", "id", plain_all(worst["user"])),
            *self._item_columns(worst["item"]),
            Column(
                "Rating", "number", [f"{rating:g}" for rating in worst["rating"]] if table.has_ratings else ()
            ),
            Column("Expected", "number", self._means(worst["expected"]) if table.has_ratings else ()),
            Column("Oddness", "number", [f"{score:.1f}" for score in worst["score"]]),
            *self._number_columns(worst["campaign"].to_numpy(int, na_value=0)),
        ]
        return Listing("rating", int(self._found.anomalous.sum()), columns, "anomalies.csv")

    def _number_columns(self, campaigns: Ints) -> list[Column]:
        """A listing leaves out the one that is empty."""
        surge = is_surge(self._found.verdict)[campaigns]
        return [
            Column(label, "number", [str(number) if number else "" for number in (campaigns * own).tolist()])
            for label, own in (("Campaign", ~surge), ("Surge", surge))
        ]

    def _item_columns(self, items: pd.Series) -> list[Column]:
        names = [self._names.name(item) for item in items.tolist()]
        return [
            Column("Item", "id", plain_all(items), id_texts(pd.Index(items, tupleize_cols=False)).tolist()),
            Column("Name", "name", names),
        ]

    def _means(self, values: pd.Series) -> list[str]:
        return [mean_text(value, self._found.table.scale) for value in values.tolist()]

    def _reasons(self, users: Ints) -> list[str]:
        return [plain(text, LONGEST_REASON) for text in self._result._reasons.of(users)]

    def _target_names(self, users: Ints) -> list[str]:
        """Empty if all have the same one, or if it is a surge's."""
        verdict, items = self._found.verdict, self._found.table.items
        rows, place = np.unique(verdict.target[users], return_inverse=True)
        if len(rows) < 2 or is_surge(verdict)[verdict.campaign[users]].all():
            return []
        ids = items.take(verdict.targets.item[rows[rows >= 0]]).tolist()
        names = [""] * int(rows[0] < 0) + [self._names.name(item) or plain(item) for item in ids]
        return np.array(names, object)[place].tolist()

    def _target_times(self, users: Ints) -> Floats:
        """When each account rated the target that its reason names."""
        dossier, verdict = self._found.dossier, self._found.verdict
        times = np.full(len(users), np.nan)
        if dossier.ratings.time is not None and len(verdict.targets.item):
            theirs = dossier.ratings.take(np.searchsorted(dossier.users, users))
            target = np.where(verdict.target[users] >= 0, verdict.targets.item[verdict.target[users]], -1)
            hit = theirs.item == np.repeat(target, theirs.sizes)
            times[theirs.user[hit]] = np.asarray(theirs.time)[hit]
        return times


def _period_columns(periods: Targets | Events, rows: Ints) -> list[Column]:
    return [
        Column("From", "word", day_texts(periods.start[rows])),
        Column("To", "word", day_texts(periods.end[rows])),
    ]
