"""Why an account was flagged or not, in words that a moderator can pass on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Ints
from shilling_guard.detection.scoring.weights import PART_OF, PARTS
from shilling_guard.detection.verdict import Verdict
from shilling_guard.results.findings import Findings
from shilling_guard.results.kinds import SURGE_MAY_BE, is_surge
from shilling_guard.results.statements import Statements
from shilling_guard.tables.decisions import FAKE, GENUINE

DECISIONS = {FAKE: "a moderator confirmed it as fake", GENUINE: "a moderator cleared it"}
DOUBTFUL = "it resembles suspect accounts but may be a real one, so it is left alone"
TOO_SMALL = "the table is too small to judge"


class Reasons(NamedTuple):
    texts: pd.Index
    place: Ints  # one an account

    def of(self, users: Ints) -> pd.Index:
        return self.texts.take(self.place[users])


def reasons(found: Findings) -> Reasons:
    """One sentence an account, whose parts are facts about that account."""
    verdict, table, users = found.verdict, found.table, found.dossier.users
    plain = "no sign of a campaign" if found.judged else TOO_SMALL
    said = Statements(verdict, found.dossier, table.users, table.items, table.scale)
    members, surges = np.bincount(verdict.campaign[verdict.flagged]), is_surge(verdict)
    taught, ties = (
        _taught(verdict, users),
        [*(tie and f"it is one of those set aside there, and {tie}" for tie in found.ties), ""],
    )

    def sentence(user: int, act: str, context: str, company: str, history: str, trait: str) -> str:
        campaign, flagged = verdict.campaign[user], verdict.flagged[user]
        if verdict.decided[user] == GENUINE:
            return DECISIONS[GENUINE]
        if verdict.decided[user] == FAKE:
            finding = DECISIONS[FAKE]
        elif not flagged:
            finding = set_aside(campaign, surges[campaign])
        elif user in taught:
            finding = "it rates as accounts that a moderator confirmed as fake do"
        elif not act:
            finding = (
                f"it is one of {members[campaign]:,} flagged in campaign {campaign}, with no known target"
            )
        else:
            finding = ""
        # Tied ratings need not differ from the others in their values or their days.
        context = ties[verdict.target[user]] or context
        return "; ".join(filter(None, [act, context, company, history, trait * bool(flagged), finding]))

    parts = said.acts(), said.contexts(), said.companies(), said.histories(), said.traits()
    texts = [sentence(*row) for row in zip(users.tolist(), *parts, strict=True)]
    place = verdict.is_doubtful().astype(np.int32)
    place[users] = 2 + np.arange(len(users))
    return Reasons(pd.Index([plain, DOUBTFUL, *texts]), place)


def set_aside(campaign: int, surge: bool) -> str:
    """What became of the ratings of an account that is in a campaign and not flagged."""
    if surge:
        return f"the rating is set aside with surge {campaign}, which accuses nobody and {SURGE_MAY_BE}"
    return f"the account may be a real one, so only its ratings for campaign {campaign} are set aside"


def _taught(verdict: Verdict, users: Ints) -> set[int]:
    """Those against whom decisions on other accounts weigh."""
    if verdict.trees is None or FAKE not in verdict.decided:
        return set()
    rows = verdict.features[users]
    without = verdict.trees.of_rows(rows * (PARTS.index("decisions") != PART_OF))
    return set(users[verdict.trees.of_rows(rows) > without + 1].tolist())
