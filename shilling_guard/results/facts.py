"""The fact that stands beside each weight in an account's explanation."""

import numpy as np

from shilling_guard.detection.columns import LocalColumns
from shilling_guard.detection.dossier import gather_dossier
from shilling_guard.results.findings import Findings
from shilling_guard.results.kinds import is_surge
from shilling_guard.results.reasons import DOUBTFUL, set_aside
from shilling_guard.results.statements import Statements
from shilling_guard.results.topics import chief_topic
from shilling_guard.tables.messages import counted


class Facts:
    """What can be counted again comes first, and then what the model weighed."""

    def __init__(self, found: Findings, user: int) -> None:
        table, verdict = found.table, found.verdict
        if len(row := np.flatnonzero(found.dossier.users == user)):
            own = found.dossier.where(row)
        else:
            own = gather_dossier(verdict, LocalColumns(table.observed), users=np.array([user]))
            own = own._replace(
                whole=found.guard is None
            )  # A batch does not show how well known its items are.
        self._said = Statements(verdict, own, table.users, table.items, table.scale)
        self._verdict, self._user, self._campaign = verdict, user, verdict.campaign[user]
        self._ties = [*found.ties, ""][verdict.target[user]]
        self._in_batch = " in this batch" * (found.guard is not None)
        self._has_more = own.ratings.sizes[0] < verdict.sizes[user]  # The guard holds the others.

    def of(self, part: str, weight: float) -> str:
        assert self._verdict.trees is not None
        row = self._verdict.features[np.array([self._user])][0]
        topic = chief_topic(self._verdict.trees, row, self._verdict.usual, part, weight)
        said = [*self._counted(part, weight), f"the weight is chiefly for {topic}" * bool(topic)]
        return "; ".join(filter(None, said))

    def _counted(self, part: str, weight: float) -> list[str]:
        said, verdict = self._said, self._verdict
        match part:
            case "campaign":
                return [self._standing(), self._ties or said.contexts()[0]]
            case "rating":
                return [f"it {act}" for act in said.acts() if act]
            case "company":
                flagged = int(np.count_nonzero(verdict.campaign[verdict.flagged] == self._campaign))
                fellows = f"campaign {self._campaign} has {counted(flagged, 'flagged account')}"
                return [(fellows + self._in_batch) * bool(self._campaign and flagged), *said.companies()]
            case "profile" if not self._has_more:
                # A trait is a mark against an account, and would mislead beside a weight in its favour.
                return [said.traits()[0] * (weight > 0) or said.ranges()[0]]
            case "history" if self._has_more:
                more = counted(verdict.sizes[self._user], "rating")
                return [
                    f"in this batch {said.histories()[0]}",
                    f"with those that the guard holds it has {more}",
                ]
            case "history":
                return said.histories()
        return []

    def _standing(self) -> str:
        verdict, campaign = self._verdict, self._campaign
        if verdict.flagged[self._user]:
            return f"it is in campaign {campaign}"
        if campaign:
            return set_aside(campaign, is_surge(verdict)[campaign])
        near = "it is in no campaign, but it rated an item whose ratings may be unusual"
        return f"{near}; {DOUBTFUL}" if verdict.is_doubtful(self._user) else near
