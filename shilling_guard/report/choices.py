"""Each finding as a question for a moderator: what was seen, who is accused, and what each answer does."""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Ints
from shilling_guard.detection.decide import FAKE_ACCOUNTS, KINDS, SURGE
from shilling_guard.report.words import ItemNames, plain
from shilling_guard.results.dates import period_text
from shilling_guard.results.findings import Findings
from shilling_guard.results.kinds import campaign_kinds
from shilling_guard.tables.messages import counted


class Choice(NamedTuple):
    word: str  # the decision that it saves
    label: str
    effect: str


class Question(NamedTuple):
    number: int
    kind: str
    title: str
    seen: str
    accused: str
    otherwise: str  # what cleaning does with no decision
    choices: tuple[Choice, ...]
    accounts: int  # that its choices mark; a surge's mark periods


class Questions:
    def __init__(self, found: Findings, names: ItemNames) -> None:
        verdict, self._kinds = found.verdict, campaign_kinds(found.verdict)
        self._found, self._names = found, names
        self._unit = "rating" if found.table.has_ratings else "interaction"
        users = np.flatnonzero((verdict.campaign > 0) & ~found.table.is_guest)
        # By campaign number, and then for the others and the flagged.
        cell, shape = 2 * verdict.campaign[users] + verdict.flagged[users], (len(self._kinds), 2)
        self._accounts = np.bincount(cell, minlength=np.prod(shape)).reshape(shape)
        self._ratings = np.bincount(cell, verdict.sizes[users], np.prod(shape)).reshape(shape).astype(int)

    def ordered(self, numbers: Ints) -> Ints:
        """Those with flagged accounts first, and the largest first."""
        others, flagged = self._accounts[numbers].T
        return numbers[np.lexsort((-others, -flagged))]

    def on(self, number: int) -> Question:
        targets, kind, unit = self._found.verdict.targets, self._kinds[number], self._unit
        rows = np.flatnonzero(targets.campaign == number)
        aside, flagged = counted(int(targets.accounts[rows].sum()), unit), int(self._accounts[number, 1])
        size = flagged or int(self._accounts[number, 0])
        accounts, theirs = (
            counted(size, "account"),
            counted(int(self._ratings[number, int(flagged > 0)]), unit),
        )
        if kind == SURGE:
            way, periods = (
                self._way(rows),
                "this period" if len(rows) == 1 else f"these {len(rows):,} periods",
            )
            accused, otherwise = "Nobody", f"the excess of {aside} is left out"
            choices: tuple[Choice, ...] = (
                Choice("genuine", f"Count {periods}", f"All {unit}s of {periods} stay."),
                Choice(
                    "fake",
                    f"Leave out {periods}",
                    f"All {way}s of {periods} go, not only the excess. No account is removed.",
                ),
            )
        else:
            is_fake = kind == FAKE_ACCOUNTS and flagged
            accused = counted(flagged, "flagged account") if is_fake else "Nobody"
            otherwise = (
                "they are removed for as long as they are flagged"
                if is_fake
                else f"only these {aside} are left out"
            )
            warning = (
                "They stay out of every later run."
                if is_fake
                else "They look real, so do this only if your own records show otherwise."
            )
            choices = (
                Choice(
                    "genuine", f"Keep {accounts}", f"They are marked genuine, and all their {unit}s stay."
                ),
                Choice(
                    "fake",
                    f"Remove {accounts}",
                    f"The accounts go, with all {theirs} that they gave. {warning}",
                ),
            )[: 2 * bool(size)]
        title = f"Surge {number}" if kind == SURGE else f"Campaign {number}"
        return Question(
            number, KINDS[kind], title, self._seen(number, rows), accused, otherwise, choices, size
        )

    def _seen(self, number: int, rows: Ints) -> str:
        """It leads with the item that was moved most, and with that item's own count."""
        found, targets, (others, flagged) = (
            self._found,
            self._found.verdict.targets,
            self._accounts[number].tolist(),
        )
        if not len(rows):
            return f"{counted(flagged, 'flagged account')} with no clear target"
        first, item = rows[0], found.table.items[targets.item[rows[0]]]
        count, what = int(targets.accounts[first]), self._names.name(item) or f"item {plain(item)}"
        more = counted(len(rows) - 1, "other item")
        if targets.kind[first] == SURGE:
            when = period_text(targets.start[first], targets.end[first])
            said = f"{counted(count, self._way(rows[:1]))} on {what}" + f", {when}" * bool(when)
            return said + f". The surge also has {more}" * (len(rows) > 1)
        # An account is listed under one campaign, and may have rated the targets of another.
        mixed = count > flagged or (found.verdict.planted.campaign == number).any() or others
        noun = "real-looking account" if others and not flagged else "account" if mixed else "flagged account"
        verb = (
            "promoted"
            if not found.table.has_ratings
            else "pushed up"
            if targets.push[first]
            else "pushed down"
        )
        who = counted(count, noun) if flagged else f"{counted(count, self._unit)} by {noun}s"
        said = f"{who} {'are tied together on' if found.ties[first] and not flagged else verb} {what}"
        whole = [counted(flagged, "flagged account")] * bool(flagged) + [
            counted(others, "real-looking account")
        ] * bool(others)
        whole = whole * (flagged + others != count or bool(flagged and others)) + [more] * (len(rows) > 1)
        parts = " and ".join(filter(None, [", ".join(whole[:-1]), *whole[-1:]]))
        elsewhere = ". Decide on these accounts in the other campaigns that list them"
        return said + f". The campaign has {parts}" * bool(parts) + elsewhere * (not flagged + others)

    def _way(self, rows: Ints) -> str:
        push = self._found.verdict.targets.push[rows]
        way = "high" if push.all() else "low" if not push.any() else "such"
        return f"{way} rating" if self._found.table.has_ratings else self._unit
