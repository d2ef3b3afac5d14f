"""The model's parts in turn. Each part's probabilities go into the features of the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.candidates.merging import with_ties
from shilling_guard.detection.candidates.ties import MOST_NAMED, Ties, find_ties
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.features.account import ACCOUNT, Profiled
from shilling_guard.detection.features.aim import AIM, Aims
from shilling_guard.detection.features.family import Values, log_odds
from shilling_guard.detection.features.group import GROUP, RATING, Shortlist
from shilling_guard.detection.features.item import ITEM, Case
from shilling_guard.detection.features.signals import SIGNAL, Tied
from shilling_guard.detection.profiles.by_account import ByAccount
from shilling_guard.detection.scoring.model import Model, Trees
from shilling_guard.detection.signals.norms import learn_norms
from shilling_guard.detection.table import Table

LIKELY = 2 / 3  # A finding needs this: to drop honest ratings is worse than to miss added ones.
_HOPELESS = 0.003  # A candidate that is less likely at first is not looked at again.
_LARGEST = float(np.finfo(np.float16).max)
# What is known of a candidate goes into its members' scores too.
_SHARED = ["count", "share", "rise", "days", "drawn", "copied", "mixture", "signature", "jobs", "pool"]
_SHARED += ["newcomers", "usual band", "confirmed share", "ring", "gap", "others", "made up"]
FEATURES = {
    "first": list(ITEM),
    "planted": [*RATING, *_SHARED],
    **{part: [*ITEM, *GROUP, *AIM] for part in ("added", "aimed", "tied")},
    "fake": list(ACCOUNT),
    "shared": list(SIGNAL),
}


class Scores(NamedTuple):
    accounts: Profiled  # with the chances of its candidates and their members
    tied: Floats  # one a candidate
    facets: Ints  # candidates x `MOST_NAMED`: those of the signals that tie its ratings, or -1
    features: ByAccount
    fake: Floats  # one for each account of the table


def score(table: Table, candidates: Candidates, model: Model) -> Scores:
    by_signals = likely_ties(table, model.shared) if table.columns.signals else None
    table.columns.release()  # What follows needs the room.
    shortlist, values, of_members = second_look(
        table, candidates, ITEM.measure(Case(table, candidates)), model.first
    )
    planted = model.planted.chance(of_members)
    values = third_look(table, shortlist, values, planted)
    accounts = last_look(table, shortlist, values, planted, model.added, model.aimed)
    tied, facets = model.tied.chance(values), np.full((len(shortlist), MOST_NAMED), -1)
    if by_signals is not None:
        ties, chance = by_signals
        accounts = with_ties(accounts, ties, chance)
        tied, facets = np.r_[tied, np.ones(len(chance))], np.vstack([facets, ties.chief_facets])
    table.columns.release()
    features = account_features(accounts)
    accounts = replace(accounts)  # Without what it kept for the features, which is as large as they are.
    fake = features.map(lambda rows: expit(model.fake.of_rows(rows)))
    return Scores(accounts, tied, facets, features, fake)


def second_look(
    table: Table, candidates: Candidates, values: Values, first: Trees
) -> tuple[Candidates, Values, Values]:
    """The candidates that are left, their features, and their members'."""
    chance = first.chance(values)
    kept = chance > _HOPELESS
    shortlist = Shortlist(table, candidates.where(kept), chance[kept])
    values = {name: each[kept] for name, each in values.items()} | GROUP.measure(shortlist)
    values["first"] = log_odds(shortlist.chance)
    shared = {name: shortlist.each(values[name]) for name in _SHARED}
    return shortlist.c, values, RATING.measure(shortlist) | shared


def third_look(table: Table, candidates: Candidates, values: Values, planted: Floats) -> Values:
    """The candidates' features, with those that come from all that their accounts rated."""
    chance = expit(values["first"])
    return values | AIM.measure(Aims(Profiled(table, candidates, chance, planted, chance), values))


def last_look(
    table: Table, candidates: Candidates, values: Values, planted: Floats, added: Trees, aimed: Trees
) -> Profiled:
    chance = added.chance(values)
    return Profiled(table, candidates, chance, planted, chance * aimed.chance(values))


def likely_ties(table: Table, shared: Trees) -> tuple[Ties, Floats]:
    norms = learn_norms(table.columns.signals, table.profiles.reference.sample, table.clock.day)
    ties = find_ties(table.columns, norms)
    tied = Tied(ties, norms, table.n_scanned)
    chance = shared.chance(SIGNAL.measure(tied)) * tied.enough
    return ties.where(chance > LIKELY), chance[chance > LIKELY]


def account_features(accounts: Profiled) -> ByAccount:
    """Of an account that has no profile and is in no candidate, only its table is known.

    They are kept for every account's explanation, so they are in half precision. Each feature is contiguous,
    so that it takes no memory until it is measured.
    """
    row, rows = (
        np.zeros(len(accounts.table.decided), np.int32),
        np.zeros((len(accounts.users) + 1, len(ACCOUNT)), np.float16, order="F"),
    )
    row[accounts.users] = 1 + np.arange(len(accounts.users))
    for place, feature in enumerate(ACCOUNT.values() if len(accounts.users) else ()):
        first = 0 if feature.part == "table" else 1
        rows[first:, place] = np.clip(np.nan_to_num(feature.measure(accounts)), -_LARGEST, _LARGEST)
    return ByAccount(row, rows)
