"""The ratings that the reasons are written from, gathered while the table is still at hand."""

from typing import NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import count_grades
from shilling_guard.detection.profiles.weighing import Profiles
from shilling_guard.detection.ratings import Ratings, looked_up, ratings_of
from shilling_guard.detection.signals.facets import keys_of, learn_boilerplate
from shilling_guard.detection.verdict import Verdict


class Dossier(NamedTuple):
    users: Ints  # rising
    ratings: Observed  # theirs
    neighbour: Ints  # the account nearest to each by its choices; negative for one with no id here
    neighbour_size: Ints  # 0 if it has none
    shared: Ints  # items that both rated
    on_targets: Ratings  # anyone's, in order of item
    their_campaign: Ints  # that each of those is set aside with, or 0
    counts: Floats  # the table's items x grades
    trusted: Floats  # each item's count and sum of the ratings that are not set aside
    keys: Ints  # facets of the signals x `on_targets`, if any signal ties a target's ratings
    whole: bool = True  # False if a guard knows of ratings that it does not hold

    def where(self, rows: Ints) -> "Dossier":
        by_account = {
            name: getattr(self, name)[rows] for name in ("users", "neighbour", "neighbour_size", "shared")
        }
        return self._replace(ratings=self.ratings.take(rows), **by_account)

    def on_target(self, item: int) -> slice:
        return slice(*np.searchsorted(self.on_targets.item, [item, item + 1]))


def gather_dossier(
    verdict: Verdict, columns: Columns, profiles: Profiles | None = None, users: Ints | None = None
) -> Dossier:
    """By default on campaigns' accounts and decided ones. Without `profiles`, none has a neighbour."""
    users = np.flatnonzero((verdict.campaign > 0) | (verdict.decided != 0)) if users is None else users
    theirs, targets, n_items = columns.take(users), np.unique(verdict.targets.item), columns.n_items
    on_targets = columns.on_items(targets) if len(targets) else ratings_of(theirs, users).where(slice(0))
    counts: Floats
    trusted: Floats
    counts, trusted = np.zeros((0, 0)), np.zeros((2, 0))
    if len(users):
        counts = columns.total(lambda block, _: count_grades(block.item, block.value, n_items))
        trusted = columns.total(verdict.distrust.totals)
    by_account = users, theirs, *_neighbours(theirs, users, profiles)
    planted = looked_up(verdict.planted.key, verdict.planted.campaign, on_targets.keys(n_items))
    campaign = np.where(verdict.flagged[on_targets.user], verdict.campaign[on_targets.user], planted)
    keys: Ints = np.zeros((0, len(campaign)), np.uint32)
    if profiles and (verdict.targets.facets >= 0).any():
        keys = keys_of(
            columns.signals, on_targets, learn_boilerplate(columns.signals, profiles.reference.sample)
        )
    return Dossier(*by_account, on_targets, campaign, counts, trusted, keys)


def _neighbours(theirs: Observed, users: Ints, profiles: Profiles | None) -> tuple[Ints, Ints, Ints]:
    if profiles is None or len(users) == 0:
        return 0 * users, 0 * users, 0 * users
    found = profiles.reference.dictionary.approximate(theirs, profiles.own[users], sweeps=0)
    nearest, known = found.neighbours[:, 0], found.cosine[:, 0] > 0
    others = profiles.reference.sample.take(nearest)
    ours, its = (each.user.astype(np.int64) * each.n_items + each.item for each in (theirs, others))
    return (
        profiles.sample[nearest],
        others.sizes * known,
        theirs.user_sums(np.isin(ours, its)).astype(np.intp),
    )
