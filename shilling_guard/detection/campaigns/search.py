"""The search: weigh every item's windows, see who planted in the suspect ones, and weigh again
knowing that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.accounts.sources import ALIKE, POOL, TELLING, Marks, mark_accounts
from shilling_guard.detection.campaigns.disguise import beyond_disguise
from shilling_guard.detection.campaigns.groups import Group, Inquiry
from shilling_guard.detection.campaigns.lookalikes import likeness_to
from shilling_guard.detection.campaigns.members import sample_organic
from shilling_guard.detection.campaigns.odds import log_odds
from shilling_guard.detection.campaigns.pools import Pool, crews, find_pool
from shilling_guard.detection.campaigns.suspects import gather_suspects
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import distinct_bands
from shilling_guard.detection.items.clock import Clock
from shilling_guard.detection.items.scan import Windows, scan_items
from shilling_guard.detection.items.surprise import Surprise, weigh_windows
from shilling_guard.detection.ratings import Ratings, joined

# A pool shows before any one of its windows is proven, so at first far weaker ones are let in to look for it.
# That biases no item's test, since its own windows never count towards its raters' marks.
_LENIENCY = (7.0, 5.0, 3.0, 1.0, 0.0)  # in log odds, round by round; the last two look into the raters
_NEAR_MISS = -4.5  # A window with log odds below this, after leniency, is passed over.
_SURE = 2.0  # An item with log odds above this no longer counts as ordinary.
_AIMLESS = 10  # made-up accounts with no known target, which show that there are more targets
_ALIKE = 1.5  # log ratio


class Found(NamedTuple):
    groups: list[Group]
    windows: Windows  # all that were weighed
    surprise: Surprise
    log_odds: Floats
    n_items: int  # that were scanned


@dataclass(frozen=True, eq=False)
class _Company:
    """Marks ratings with all sources, those that follow from what has been found included."""

    fixed: Marks
    pool: Pool
    alike: Bools

    def __call__(self, ratings: Ratings) -> Ints:
        return self.fixed(ratings) | self.pool(ratings) | self.alike[ratings.user].astype(np.int32) << ALIKE


def search(columns: Columns, profiles: Profiles, clock: Clock, counts: Floats) -> Found:
    """`counts` is items x grades."""
    size, bands, fixed = (
        counts.sum(axis=1),
        distinct_bands(counts.sum(axis=0)),
        mark_accounts(profiles, clock.day),
    )
    inquiry = Inquiry(columns, profiles, sample_organic(profiles, fixed, counts), clock.day)
    crew: Ints
    mark: Marks | _Company
    groups: list[Group]
    trusted, crew, forged = np.ones(len(size), bool), np.arange(len(size)), profiles.crowd.members * 1.0
    likeness = of_crowd = likeness_to(forged, profiles) if forged.any() else forged - np.inf
    scan, mark = scan_items(columns, clock, bands, fixed, np.arange(POOL)), fixed
    weighed, groups = [weigh_windows(scan, trusted)], []
    for number, leniency in enumerate(_LENIENCY):
        windows, surprise = (
            kind(*joined(parts))
            for kind, parts in zip((Windows, Surprise), zip(*weighed, strict=True), strict=True)
        )
        odds = log_odds(windows, surprise, crew, clock.day, size[size > 4])
        # Earlier rounds' company stays only as a harmless explanation, or a club would be cleared
        # and accused in turn.
        odds[len(weighed[0][0].item) : len(odds) - len(weighed[-1][0].item)] = -np.inf
        if forged.any():  # Of accounts that are known to be made up, the only question is what they aim at.
            rows = np.flatnonzero(
                (windows.source == ALIKE) & ~windows.dated & np.isfinite(odds) & ~surprise.best_seller
            )
            aimed = beyond_disguise(windows.where(rows), forged, columns, counts)
            odds[rows] = np.maximum(
                odds[rows],
                np.minimum(
                    aimed + np.log1p(forged.sum() / _AIMLESS),
                    np.where(inquiry.organic.has_values, 2 * (surprise.values[rows] - 2), np.inf),
                ),
            )
        if number >= len(_LENIENCY) - 2:
            groups, likeness = inquiry.groups(
                gather_suspects(columns, mark, windows, surprise, odds, _NEAR_MISS)
            )
        if not leniency or not ((odds + leniency > -3).any() or forged.any()):
            break
        for group in groups:
            trusted[group.item[group.log_odds > _SURE]] = False
            if group.others is not None:
                forged = np.maximum(forged, group.others)
        if groups:
            weighed[0] = weigh_windows(scan, trusted)
        suspects = gather_suspects(columns, mark, windows, surprise, odds, -3 - leniency)
        suspicion = suspects.first_guess() * suspects.chance(leniency)
        crew = crews(suspects.ratings.user, suspects.ratings.item, suspicion, len(size))
        alike = (np.maximum(likeness, of_crowd) > _ALIKE) & (profiles.sizes >= TELLING)
        mark = _Company(fixed, find_pool(suspects.ratings, suspicion, profiles.sizes, len(size)), alike)
        weighed.append(
            weigh_windows(scan_items(columns, clock, bands, mark, np.array([POOL, ALIKE])), trusted)
        )
    if profiles.crowd.plain and all(group.others is None for group in groups):
        groups.append(inquiry.crowd())
    return Found(groups, windows, surprise, odds, len(scan.items))
