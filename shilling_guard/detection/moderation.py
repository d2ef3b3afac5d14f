"""The verdict again, with a moderator's decisions: they bind their accounts, and teach about the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.detection.accounts.profiles import SHORTEST
from shilling_guard.detection.campaigns.confirmed import LEAST_CONFIRMED
from shilling_guard.detection.campaigns.groups import Group, aimless_group
from shilling_guard.detection.campaigns.learning import learn_from
from shilling_guard.detection.campaigns.verdict import BLANK_SCORE, Judging, Verdict, no_verdict
from shilling_guard.detection.campaigns.weights import weights_of
from shilling_guard.tables.decisions import FAKE, GENUINE

# A campaign falls when this share of it is cleared. Unflagged members, seldom reviewed, count less.
_OVERTURNED, _UNFLAGGED = 0.6, 0.2
_KIND = 0.25  # of the confirmed must have a profile, or lack one, to speak for others that do so too
_PLANTER = 0.3  # the chance of a planted rating, from which a decided account counts as one of a crew


def moderated(
    verdict: Verdict,
    groups: list[Group],
    decided: Ints,
    judging: Judging,
    search_again: Callable[[Bools], list[Group]],
) -> Verdict:
    """`verdict` and `groups` were reached without decisions. `search_again` takes some confirmed accounts."""
    confirmed, cleared = decided == FAKE, decided == GENUINE
    if np.count_nonzero(unexplained := confirmed & ~verdict.flagged) >= LEAST_CONFIRMED:
        groups = [_vouched_for(group, unexplained, cleared, verdict) for group in search_again(unexplained)]
    chance, ranks = confirmed * 1.0, verdict.ranks
    if lesson := learn_from(confirmed, cleared, verdict.score, BLANK_SCORE, verdict.flagged, judging.columns):
        chance = np.maximum(chance, lesson.chance * (lesson.in_company & ~verdict.flagged))
        ranks = np.column_stack(lesson[:2]) / 2
    taught = aimless_group(chance, weights_of(chance * ~confirmed))
    spared = (cleared | _overturned(verdict, cleared, judging.immune)) & ~confirmed
    again = judging.decide([*groups, taught], spared)
    score = np.maximum(again.score * (again.score > verdict.ranks[:, 0]), ranks[:, 0]) * ~cleared
    return replace(again, score=score, ranks=ranks, decided=decided, unaided=verdict.score)


def as_decided(sizes: Ints, decided: Ints) -> Verdict:
    """For a table that is too small to judge."""
    fake = decided == FAKE
    return replace(no_verdict(sizes), score=fake * 1.0, flagged=fake, campaign=fake * 1, decided=decided)


def _vouched_for(group: Group, confirmed: Bools, cleared: Bools, unaided: Verdict) -> Group:
    """Where several of a crew's planters are confirmed as fake, and fewer are cleared, so are the rest."""
    crew, user = group.crew[group.window], group.ratings.user

    def count(decided: Bools) -> Ints:
        pairs = np.unique(np.column_stack([crew, user])[decided[user] & (group.planted > _PLANTER)], axis=0)
        return np.bincount(pairs[:, 0], minlength=crew.max(initial=0) + 1)

    vouched = (count(confirmed) >= np.maximum(LEAST_CONFIRMED, count(cleared) + 1))[crew]
    # Decisions do not show how far an attack reaches. So an account must be of a kind that was confirmed, and
    # with no profile to be told by, it must have been suspect without them.
    short = unaided.sizes < SHORTEST
    share_short = (count(confirmed & short) / np.maximum(count(confirmed), 1))[crew]
    vouched &= np.where(
        short[user], (share_short > _KIND) & (unaided.campaign[user] > 0), 1 - share_short > _KIND
    )
    weights = group.weights._replace(fake=group.weights.fake | np.isin(group.weights.user, user[vouched]))
    return group._replace(fake=group.fake | vouched, weights=weights)


def _overturned(verdict: Verdict, cleared: Bools, guests: Bools) -> Bools:
    """The members of the campaigns that were mostly cleared."""
    weight = np.where(verdict.flagged, 1, _UNFLAGGED) * ((verdict.campaign > 0) & ~guests)
    fell = np.bincount(verdict.campaign, weight * cleared) > _OVERTURNED * np.bincount(
        verdict.campaign, weight
    )
    return fell[verdict.campaign]
