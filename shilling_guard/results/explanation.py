"""The case for and against one account."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from shilling_guard.detection.scoring.weights import weights_of
from shilling_guard.results.facts import Facts
from shilling_guard.results.findings import Findings
from shilling_guard.results.numbers import chance_text
from shilling_guard.results.reasons import DECISIONS, TOO_SMALL
from shilling_guard.tables.messages import printable

_NOTABLE = 0.5  # in log odds; less is on neither side
_BASE_RATE, _DECISIONS = "base rate", "decisions"
_HEADINGS = {"against": "Against it", "for": "For it", "neither": "On neither side"}
_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Print it, or read `evidence`: one row a part, with its side, fact, the score without it, and weight."""

    user: Any
    score: float
    flagged: bool
    evidence: pd.DataFrame

    def __repr__(self) -> str:
        state = "flagged" if self.flagged else "not flagged"
        lines = [printable(f"Account {self.user} is {state}. Its score is {chance_text(self.score, 3)}.")]
        if np.isfinite(self.evidence["weight"]).all():
            lines.append(
                "The weights in brackets add up to the score's log odds. A sum of 0 is an even chance."
            )
        for side, heading in _HEADINGS.items():
            parts = self.evidence[self.evidence["side"] == side]
            lines += ["", f"{heading}:", *map(self._paragraph, parts.itertuples())] * bool(len(parts))
        return "\n".join(lines)

    def _paragraph(self, part: Any) -> str:
        weight = f"{part.weight:+.1f}" if np.isfinite(part.weight) else "decisive"
        text = f"{part.part.capitalize()} ({weight}): {part.fact}."
        if part.part != _BASE_RATE and part.score_without != self.score:
            text += f" Without this: {chance_text(part.score_without, 3)}."
        return fill(
            printable(text), _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
        )


def explain_account(found: Findings, user: int) -> Explanation:
    """The weights are in log odds, and add up to the score's. What was found of the others stays."""
    verdict, score = found.verdict, float(found.verdict.score[user])
    parts = _weighed(found, user)
    total = sum(weight for _, weight in parts.values())
    if decided := verdict.decided[user]:
        # It outweighs the rest, which is still shown.
        rows = [(_DECISIONS, DECISIONS[decided], expit(total), decided * np.inf)]
        rows += [
            (part, fact, score, weight)
            for part, (fact, weight) in parts.items()
            if part != _DECISIONS and np.isfinite(weight)
        ]
    else:
        rows = [
            (part, fact, expit(total - weight) if np.isfinite(weight) else score, weight)
            for part, (fact, weight) in parts.items()
        ]
    evidence = pd.DataFrame(rows, columns=["part", "fact", "score_without", "weight"])
    evidence.insert(1, "side", evidence["weight"].map(_side))
    return Explanation(found.table.users[user], score, bool(verdict.flagged[user]), evidence)


def _weighed(found: Findings, user: int) -> dict[str, tuple[str, float]]:
    """The fact and the weight of each part that has one."""
    verdict = found.verdict
    if verdict.trees is None:
        return {_BASE_RATE: (TOO_SMALL, -np.inf)}
    base, weights = weights_of(verdict.trees, verdict.features[np.array([user])][0], verdict.usual)
    facts = Facts(found, user)
    parts = {part: (facts.of(part, weight), weight) for part, weight in weights.items() if weight}
    one_in = float(f"{1 / expit(base):.2g}")
    start = f"a typical account of this table has a chance of about 1 in {one_in:,.0f}"
    return parts | {_BASE_RATE: (start, base)}


def _side(weight: float) -> str:
    return "against" if weight > _NOTABLE else "for" if weight < -_NOTABLE else "neither"
