"""From probabilities to findings. A finding says no more than its evidence shows."""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.ratings import greatest_of
from shilling_guard.detection.scoring.steps import LIKELY, Scores
from shilling_guard.detection.windows.periods import LEAST_RATINGS
from shilling_guard.tables.decisions import FAKE, GENUINE

KINDS = ("fake accounts", "bought ratings", "surge")
FAKE_ACCOUNTS, BOUGHT_RATINGS, SURGE = range(len(KINDS))
_UNLIKELY = 0.1  # A rating that is less likely to have been added always stays.


class Decision(NamedTuple):
    # One row an account.
    flagged: Bools
    group: Ints  # of a flagged account; -1 if none is known
    # One row a candidate.
    kind: Ints
    probability: Floats
    # One row a member.
    named: Bools  # whether it is one of a finding's ratings
    chance: Floats  # that it was planted


def decide(scores: Scores, decided: Ints, immune: Bools, fdr: float) -> Decision:
    accounts, size = scores.accounts, len(scores.tied) + 1  # The last group is for accounts with no target.
    candidates, planted, group = accounts.candidates, accounts.planted, accounts.group
    owner, user, cleared = candidates.owner, candidates.members.user, decided == GENUINE
    home, part = _homes(scores, size)
    fallen = np.bincount(home, part * cleared, size) > np.bincount(home, part, size) / 2
    best = greatest_of(group, accounts.target, size)[group]
    found = (accounts.target > 0.5) & (best > LIKELY) & ~fallen[group]

    # In a flood, the item's own fans look like the fakes. So many of the least suspect stay.
    bare = accounts.sizes[accounts.place] == 1
    fans = _ranks(owner, bare - planted + 2 * (planted < 0.5)) < np.rint(candidates.fans)[owner]
    fake = scores.fake * ~(immune | fallen[home] | (decided != 0))
    fake[user[fans & bare & found[owner]]] = 0
    # A large campaign must not pay for flagging bystanders, so those in no group are held to `fdr` apart.
    apart = home == size - 1
    flagged = fake >= np.where(apart, cutoff(fake[apart], fdr), cutoff(fake[~apart], fdr))
    flagged |= decided == FAKE
    if flagged.sum() < LEAST_RATINGS:  # One odd account is no attack.
        flagged = decided == FAKE

    count = np.bincount(home, flagged, size)
    of_fakes = (count >= LEAST_RATINGS) | (count > np.maximum(np.bincount(home, part, size) / 2, 1))
    # Fake accounts came for something, so their likeliest target needs less.
    found |= of_fakes[group] & (accounts.target == best) & (best > _UNLIKELY)
    sure = np.bincount(home, flagged * np.maximum(fake, decided), size) / np.maximum(count, 1)
    tied = np.bincount(group, found * scores.tied, size) / np.maximum(np.bincount(group, found, size), 1)
    kind = np.select([of_fakes, tied > 0.5], [FAKE_ACCOUNTS, BOUGHT_RATINGS], SURGE)[group]
    probability = accounts.target * np.choose(kind, [sure[group], tied[group], 1])

    # A surge loses its excess. The other kinds say more of a rating, so each must be likelier added than not.
    excess = _ranks(owner, planted) < np.rint(candidates.total(planted * (planted > _UNLIKELY)))[owner]
    named = excess & ~fans & ((kind == SURGE)[owner] | (planted > 0.5))
    named |= flagged[user] & (planted > _UNLIKELY)
    named &= found[owner] & ~cleared[user]
    chance = planted * (accounts.target * ~fallen[group])[owner] * ~cleared[user]
    home = np.where(of_fakes[home] & (home < size - 1), home, -1)
    return Decision(flagged, home, kind, probability, named, chance)


def least_flagged(fdr: float) -> float:
    """Sure cases never pay for flagging a doubtful account. The lower the rate, the surer each must be."""
    return max(1 / (1 + 10 * fdr), 0.5)


def cutoff(chance: Floats, fdr: float) -> float:
    """The lowest chance at which the expected share of real accounts among the flagged stays within `fdr`."""
    ranked = -np.sort(-chance[chance > least_flagged(fdr)])
    within = (np.cumsum(1 - ranked) <= fdr * np.arange(1, len(ranked) + 1)) & (np.diff(ranked, append=0) < 0)
    return float(ranked[within][-1]) if within.any() else np.inf


def _homes(scores: Scores, size: int) -> tuple[Ints, Floats]:
    """Each account's group, and how surely it is part of it."""
    accounts, home = scores.accounts, np.full(len(scores.fake), size - 1, np.int32)
    part, planted = scores.fake * (scores.fake > 0.5), accounts.at_chief(accounts.planted)
    likely = (accounts.of_candidate(accounts.likely) > 0.5) & (planted > _UNLIKELY)
    home[accounts.users[likely]] = accounts.of_candidate(accounts.group)[likely]
    part[accounts.users[likely]] = planted[likely]
    return home, part


def _ranks(owner: Ints, chance: Floats) -> Ints:
    """Each member's place among its candidate's, from the likeliest down."""
    ranks = np.empty(len(owner), np.intp)
    ranks[np.lexsort((-chance, owner))] = np.arange(len(owner)) - np.searchsorted(owner, owner)
    return ranks
