"""The case for and against one account."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from shilling_guard.detection.accounts.profiles import SHORTEST
from shilling_guard.detection.campaigns.weights import PARTS, Weights
from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.dossier import gather_dossier
from shilling_guard.results.findings import Findings
from shilling_guard.results.reasons import DECISIONS, DOUBTFUL
from shilling_guard.results.statements import Statements
from shilling_guard.tables.messages import printable

_NOTABLE = 0.25  # in log odds; less is on neither side
_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Print it, or read `evidence`: one row a part, with its side, its fact and the score without it."""

    user: Any
    score: float
    flagged: bool
    evidence: pd.DataFrame

    def __repr__(self) -> str:
        state = "flagged" if self.flagged else "not flagged"
        lines = [printable(f"Account {self.user} is {state}. Its score is {_score_text(self.score)}.")]
        for side, heading in {"against": "Against it", "for": "For it", "neither": "On neither side"}.items():
            parts = self.evidence[self.evidence["side"] == side]
            lines += ["", f"{heading}:"] * bool(len(parts))
            for part in parts.itertuples():
                text = (
                    f"{part.part.capitalize()}: {part.fact}. Without this: {_score_text(part.score_without)}."
                )
                lines.append(
                    fill(
                        printable(text),
                        _WIDTH,
                        initial_indent="  ",
                        subsequent_indent="    ",
                        break_on_hyphens=False,
                    )
                )
        return "\n".join(lines)


def explain_account(found: Findings, user: int) -> Explanation:
    """Each part is taken out of this account's score alone. What was found of the others stays."""
    verdict, said = found.verdict, _facts(found, user)
    score, (rank, blank) = float(verdict.score[user]), verdict.ranks[user]
    weights = verdict.weights.where(verdict.weights.user == user)
    best = weights.where(np.argsort(-weights.sure * expit(weights.log_odds), kind="stable")[:1])
    said_by = dict(zip(PARTS, best.parts.sum(axis=0), strict=True))
    bound, in_campaign = verdict.decided[user] != 0, verdict.campaign[user] > 0
    by_group = score > rank and weights.chance() > 0 and not bound

    def without(part: str) -> float:
        floor = blank if part == "profile" else rank
        if by_group:
            return min(max(score * weights.chance(part) / weights.chance(), floor), 1)
        return floor if score == rank and not bound else score

    suspected = in_campaign or verdict.is_doubtful(user)
    rows: list[tuple[str, float, float]] = [("campaign", 1 if suspected else -1, score if bound else rank)]
    rows += [(part, said_by[part], without(part)) for part in ("rating", "company") if said[part]]
    rows.append(
        (
            "profile",
            said_by["profile"] if in_campaign else np.log(max(rank, 1e-12) / max(blank, 1e-12)),
            without("profile"),
        )
    )
    if by_group:
        rows.append(("history", 1, rank))
    else:
        as_fake = weights._replace(fake=np.ones(len(weights.user), bool)).chance() * in_campaign
        rows.append(("history", -float(in_campaign and not bound), score if bound else max(score, as_fake)))
    if bound or verdict.unaided[user] != score:
        rows.append(
            (
                "decisions",
                verdict.decided[user] or np.sign(score - verdict.unaided[user]),
                verdict.unaided[user],
            )
        )
    said["history"] += _what_history_shows(best, by_group) * bool(in_campaign and not bound)
    said["decisions"] = DECISIONS.get(verdict.decided[user], "what moderators decided on other accounts")
    evidence = pd.DataFrame(
        [(part, _side(weight), said[part], float(rest)) for part, weight, rest in rows],
        columns=["part", "side", "fact", "score_without"],
    )
    return Explanation(found.table.users[user], score, bool(verdict.flagged[user]), evidence)


def _facts(found: Findings, user: int) -> dict[str, str]:
    table, verdict, dossier = found.table, found.verdict, found.dossier
    row = np.flatnonzero(dossier.users == user)
    own = (
        dossier.where(row)
        if len(row)
        else gather_dossier(verdict, LocalColumns(table.observed), users=np.array([user]))
    )
    if not len(row) and found.guard is not None:
        own = own._replace(whole=False)  # The batch alone does not show how well known its items are.
    said = Statements(verdict, own, table.users, table.items, table.scale)
    outside = DOUBTFUL if verdict.is_doubtful(user) else "it is in no campaign"
    campaign = f"it is in campaign {verdict.campaign[user]}" if verdict.campaign[user] else outside
    percent = 100 * np.count_nonzero(verdict.ranks[:, 0] < verdict.ranks[user, 0]) // len(verdict.ranks)
    profile = f"by its profile alone it ranks as more suspicious than {percent}% of the accounts judged"
    return {
        "campaign": "; ".join(filter(None, [campaign, *said.contexts()])),
        "rating": "".join(f"it {act}" for act in said.acts() if act),
        "company": said.companies()[0],
        "profile": "it has too few ratings for a profile"
        if verdict.sizes[user] < SHORTEST
        else "; ".join(filter(None, [*said.traits(), profile])),
        "history": said.histories()[0],
    }


def _what_history_shows(best: Weights, by_group: bool) -> str:
    if by_group:
        return "; going by all its members, the campaign uses fake accounts and not hired ones"
    return "; nothing shows that the account itself is made up" * bool(len(best.user))


def _side(weight: float) -> str:
    return "against" if weight > _NOTABLE else "for" if weight < -_NOTABLE else "neither"


def _score_text(score: float) -> str:
    """Rounded down and never 1, which would read as certainty."""
    return f"{min(int(score * 1000), 999) / 1000:.3f}"
