"""Why an account was flagged or not, in words that a moderator can pass on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Ints
from shilling_guard.detection.campaigns.events import Events
from shilling_guard.results.findings import Findings
from shilling_guard.results.statements import Statements
from shilling_guard.tables.decisions import FAKE, GENUINE

DECISIONS = {FAKE: "a moderator confirmed it as fake", GENUINE: "a moderator cleared it"}
DOUBTFUL = "it resembles suspect accounts but may be a real one, so it is left alone"


class Reasons(NamedTuple):
    texts: pd.Index
    place: Ints  # one an account

    def of(self, users: Ints) -> pd.Index:
        return self.texts.take(self.place[users])


def reasons(found: Findings) -> Reasons:
    """One sentence an account, whose parts are facts about that account."""
    verdict, table, users = found.verdict, found.table, found.dossier.users
    plain = "no sign of a campaign" if found.judged else "the table is too small to judge"
    said, members = (
        Statements(verdict, found.dossier, table.users, table.items, table.scale),
        np.bincount(verdict.campaign),
    )

    def sentence(user: int, act: str, context: str, company: str, history: str, trait: str) -> str:
        campaign, flagged = verdict.campaign[user], verdict.flagged[user]
        if verdict.decided[user] == GENUINE:
            return DECISIONS[GENUINE]
        if verdict.decided[user] == FAKE:
            finding = DECISIONS[FAKE]
        elif not flagged:
            finding = (
                f"the account may be a real one, so only its ratings for campaign {campaign} are set aside"
            )
        elif verdict.unaided[user] <= 0.5:
            finding = "it rates as accounts that a moderator confirmed as fake do"
        else:
            finding = (
                ""
                if act
                else f"it is one of {members[campaign]:,} in campaign {campaign}, with no known target"
            )
        return "; ".join(filter(None, [act, context, company, history, trait * bool(flagged), finding]))

    parts = said.acts(), said.contexts(), said.companies(), said.histories(), said.traits()
    texts = [sentence(*row) for row in zip(users.tolist(), *parts, strict=True)]
    place = verdict.is_doubtful().astype(np.int32)
    place[users] = 2 + np.arange(len(users))
    return Reasons(pd.Index([plain, DOUBTFUL, *texts]), place)


def event_reasons(events: Events) -> list[str]:
    def sentence(push: bool, ratings: int, expected: float, rush: bool, swing: bool) -> str:
        usual = f"about {expected:,.0f}" if expected >= 0.5 else "next to none"
        volume = f"{ratings:,} ratings where {usual} would be usual"
        values = (
            f"they are {'higher' if push else 'lower'} than at other times"
            if swing
            else "their values are not out of line"
        )
        return (
            f"{volume}; {values}"
            if rush
            else f"ratings turned {'higher' if push else 'lower'}, with no clear rise in their number"
        )

    fields = events.push, events.ratings, events.expected, events.rush, events.swing
    return [sentence(*event) for event in zip(*(field.tolist() for field in fields), strict=True)]
