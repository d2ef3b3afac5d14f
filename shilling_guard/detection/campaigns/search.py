"""The search: weigh every item's windows, see who planted in the suspect ones, and weigh again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.accounts.sources import ALIKE, POOL, TELLING, Marks, mark_accounts
from shilling_guard.detection.campaigns.confirmed import with_confirmed
from shilling_guard.detection.campaigns.disguise import with_aims
from shilling_guard.detection.campaigns.groups import Group, Inquiry
from shilling_guard.detection.campaigns.lookalikes import likeness_to
from shilling_guard.detection.campaigns.members import sample_organic
from shilling_guard.detection.campaigns.odds import Weighed, weigh_odds
from shilling_guard.detection.campaigns.pools import Pool, crews, find_pool
from shilling_guard.detection.campaigns.suspects import gather_suspects
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import distinct_bands
from shilling_guard.detection.items.clock import Clock
from shilling_guard.detection.items.scan import Scan
from shilling_guard.detection.items.surprise import learn_ordinary, weigh_again, weigh_items
from shilling_guard.detection.ratings import Ratings

# A pool shows before any one of its windows is proven, so at first far weaker ones are let in to look for it.
# That biases no item's test, since its own windows never count towards its raters' marks.
_LENIENCY = (7.0, 5.0, 3.0, 1.0, 0.0)  # in log odds, round by round
_STRICT = 1.0  # the leniency from which the raters are looked into
_UNLIKELY = -3.0  # A window with log odds below this, after leniency, marks nobody.
_NEAR_MISS = -4.5  # Below this, its raters' profiles could not make up for it.
_TAINTED = 2.0  # An item with log odds above this no longer counts as ordinary.
_ALIKE = 1.5  # the log ratio from which an account is marked as like those found


class Found(NamedTuple):
    groups: list[Group]
    weighed: Weighed
    n_items: int  # that were scanned


@dataclass(frozen=True, eq=False)
class _Company:
    """Marks ratings with the sources that follow from what has been found."""

    pool: Pool
    alike: Bools

    def __call__(self, ratings: Ratings) -> Ints:
        return self.pool(ratings) | self.alike[ratings.user].astype(np.int32) << ALIKE


def _either(fixed: Marks, company: _Company) -> Callable[[Ratings], Ints]:
    return lambda ratings: fixed(ratings) | company(ratings)


def search(columns: Columns, profiles: Profiles, clock: Clock, counts: Floats, confirmed: Bools) -> Found:
    """`counts` is items x grades. `confirmed` are accounts that are known to be fake."""
    size, bands = counts.sum(axis=1), distinct_bands(counts.sum(axis=0))
    fixed = mark_accounts(profiles, clock.day)
    inquiry = Inquiry(columns, profiles, sample_organic(profiles, fixed, counts), clock.day)
    scan = Scan(clock, bands, fixed, np.arange(POOL))
    census = scan.census(columns)

    # What is known so far: who is made up, who is like them, and which items are ordinary or share a crew.
    mark: Callable[[Ratings], Ints] = fixed
    forged: Floats = profiles.crowd.members.astype(np.float32)
    likeness = like_crowd = likeness_to(forged, profiles) if forged.any() else forged - np.inf
    trusted = np.ones(len(size), bool)
    crew: Ints = np.arange(len(size))
    groups: list[Group] = []
    rounds = [weigh_items(columns, scan, learn_ordinary(census, trusted))]

    def weigh_all() -> Weighed:
        weighed = with_aims(weigh_odds(rounds, crew, clock.day, size), forged, columns, counts)
        return with_confirmed(weighed, confirmed, columns, counts)

    weighed = weigh_all()
    for leniency in _LENIENCY:
        if leniency <= _STRICT:
            groups, likeness = inquiry.groups(gather_suspects(columns, mark, weighed, _NEAR_MISS))
        if not leniency or not ((weighed.log_odds + leniency > _UNLIKELY).any() or forged.any()):
            break
        for group in groups:
            trusted[group.item[group.log_odds > _TAINTED]] = False
            forged = forged if group.others is None else np.maximum(forged, group.others)

        suspects = gather_suspects(columns, mark, weighed, _UNLIKELY - leniency)
        del weighed  # A large table has no room for two rounds' at once.
        if not trusted.all():
            rounds[0] = weigh_again(rounds[0][0], learn_ordinary(census, trusted))
        suspicion = suspects.first_guess() * suspects.chance(leniency)
        crew = crews(suspects.ratings.user, suspects.ratings.item, suspicion, len(size))
        alike = (np.maximum(likeness, like_crowd) > _ALIKE) & (profiles.sizes >= TELLING)
        company = _Company(find_pool(suspects.ratings, suspicion, profiles.sizes, len(size)), alike)
        mark, scan = _either(fixed, company), Scan(clock, bands, company, np.array([POOL, ALIKE]))
        rounds.append(weigh_items(columns, scan, learn_ordinary(scan.census(columns), trusted)))
        weighed = weigh_all()
    if profiles.crowd.plain and not any(group.aimed.any() for group in groups):
        groups = []  # Their disguise says nothing of the items' real raters.
    if profiles.crowd.plain and not any(group.needs_no_target for group in groups):
        groups.append(inquiry.crowd())
    return Found(groups, weighed, len(census.items))
