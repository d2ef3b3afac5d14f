"""Each peer by name, with its options."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.decomposition import decompose
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation.peers.birdnest import nest
from shilling_guard.evaluation.peers.codetector import joint_factors
from shilling_guard.evaluation.peers.fap import propagated
from shilling_guard.evaluation.peers.features import item_means, profile_features, rdma
from shilling_guard.evaluation.peers.fraudar import fraudar
from shilling_guard.evaluation.peers.profiles import pca_scores, unrap
from shilling_guard.evaluation.peers.rev2 import rev2_scores
from shilling_guard.evaluation.verdict import Verdict
from shilling_guard.tables.table import RatingTable

_FOLDS = 5
_LARGEST_FILLED = 30_000_000  # cells


def isolation_forest(table: RatingTable, *, samples: int = 256) -> Floats:
    from sklearn.ensemble import IsolationForest

    features = _standardised(profile_features(table))
    forest = IsolationForest(max_samples=min(samples, len(features)), random_state=0)
    return -forest.fit(features).score_samples(features)


def supervised(table: RatingTable, truth: Floats, *, leaf: int = 1) -> Verdict:
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(min_samples_leaf=leaf, random_state=0)
    return _cross_validated(forest, _standardised(profile_features(table)), truth)


def codetector(table: RatingTable, truth: Floats, *, factors: int = 10, leaf: int = 1) -> Verdict:
    from sklearn.tree import DecisionTreeClassifier

    tree = DecisionTreeClassifier(criterion="entropy", min_samples_leaf=leaf, random_state=0)
    return _cross_validated(tree, joint_factors(table, factors), truth)


def fap(table: RatingTable, truth: Floats, *, rounds: int = 2) -> Verdict:
    """Each fifth of the accounts is ranked by what spreads from the attackers among the rest."""
    scores, folds = np.zeros(len(truth)), _folds(truth)
    for known, judged in folds:
        scores[judged] = propagated(table, known[truth[known] == 1], rounds)[judged]
    return Verdict(scores) if folds else Verdict()


def _cross_validated(classifier: Any, features: Floats, truth: Floats) -> Verdict:
    """Each fifth of the accounts is judged after the labels of the rest are learnt."""
    scores, folds = np.zeros(len(truth)), _folds(truth)
    for known, judged in folds:
        scores[judged] = classifier.fit(features[known], truth[known]).predict_proba(features[judged])[:, 1]
    return Verdict(scores, scores >= 0.5) if folds else Verdict()


def _folds(truth: Floats) -> list[tuple[Ints, Ints]]:
    """For each turn, the known accounts and the judged. There are none if a class is too rare."""
    from sklearn.model_selection import StratifiedKFold

    labelled = np.flatnonzero(~np.isnan(truth))
    labels = truth[labelled].astype(int)
    if (count := min(_FOLDS, int(np.bincount(labels, minlength=2).min()))) < 2:
        return []
    splits = StratifiedKFold(count, shuffle=True, random_state=0).split(labelled, labels)
    return [(labelled[known], labelled[judged]) for known, judged in splits]


def paper_rule(table: RatingTable) -> Verdict:
    """Sparse approximation as the paper states it, with each gap filled by its item's mean."""
    observed = table.observed
    if observed.n_items * observed.n_users > _LARGEST_FILLED:
        raise InputError(
            f"paper-rule fills in the whole {observed.n_items:,} x {observed.n_users:,} matrix, which is "
            f"more than {_LARGEST_FILLED:,} cells. Leave this detector out, or use a smaller table."
        )
    filled = np.repeat(item_means(table)[:, None], observed.n_users, axis=1)
    filled[observed.item, observed.user] = table.ratings
    parts = decompose(filled)
    return Verdict(parts.scores, parts.outliers)


def _standardised(features: Floats) -> Floats:
    """Trees treat a range under 1e-7 as no range at all, and some features are that small."""
    spread = features.std(axis=0)
    return (features - features.mean(axis=0)) / np.where(spread > 0, spread, 1)


class Peer(NamedTuple):
    judge: Callable[..., Verdict | Floats]  # takes the table; an array is scores
    options: dict[str, tuple[Any, ...]]  # the settings that `best` tries, the default first
    learns: bool = False  # whether it takes the truth too


PEERS = {
    "pca-varselect": Peer(pca_scores, {"components": (5, 1, 2, 3, 10), "standardise": ("accounts", "items")}),
    "rdma": Peer(rdma, {}),
    "unrap": Peer(unrap, {"window": (10, 5, 30)}),
    "fraudar": Peer(
        lambda table, edges="log": fraudar(table.observed, weights_by=edges),
        {"edges": ("log", "root", "none")},
    ),
    "rev2": Peer(
        rev2_scores, {"cold_start": (1, 0, 2), "behaviour": (1, 0, 2), "rank": ("fairness", "activity")}
    ),
    "birdnest": Peer(nest, {"clusters": (2, 1, 3), "signs": ("both", "values", "times")}),
    "isolation-forest": Peer(isolation_forest, {"samples": (256, 64, 1024)}),
    "supervised": Peer(supervised, {"leaf": (1, 5)}, learns=True),
    "codetector": Peer(codetector, {"factors": (10, 20), "leaf": (1, 5)}, learns=True),
    "fap": Peer(fap, {"rounds": (2, 1, 10)}, learns=True),
    "paper-rule": Peer(paper_rule, {}),
}
