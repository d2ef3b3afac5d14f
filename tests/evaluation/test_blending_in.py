"""On a real log, ids, row order and times say next to nothing about who is an attacker."""

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict

from shilling_guard.evaluation import inject, load_dataset
from shilling_guard.evaluation.attacks.campaigns import MODELS

DAY = 86_400


@pytest.fixture(scope="module")
def log():
    return load_dataset("movielens-2016")


def traits(ratings):
    rows = ratings.assign(row=range(len(ratings))).sort_values(["user", "timestamp"])
    time, user = rows["timestamp"], rows["user"]
    gap = time.groupby(user).diff()
    before = gap.groupby(user).shift()
    echoed = user.groupby([gap, before]).transform("nunique").gt(1).where(gap + before > 120).astype(float)
    rows = rows.assign(
        gap=np.log1p(gap),
        at_once=gap.eq(0),
        visit=gap.gt(3600),
        echoed=echoed,
        hour=time % DAY,
    )
    by_user = rows.groupby("user")
    shares = by_user[["user", "row", "gap", "at_once", "visit", "echoed", "hour"]].mean()
    return shares.assign(
        first=by_user["timestamp"].min(), span=by_user["timestamp"].agg(np.ptp), pace=by_user["gap"].std()
    )


@pytest.mark.parametrize("name", MODELS)
def test_ids_order_and_times_are_near_chance(log, name):
    attack = inject(log, attack=name, size=200, seed=3)
    known = traits(attack.ratings)
    truth = known.index.isin(attack.accounts)
    for trait, values in known.fillna(0).items():
        assert roc_auc_score(truth, values) == pytest.approx(0.5, abs=0.12), trait
    model = HistGradientBoostingClassifier(max_iter=20, max_depth=3)
    order = np.random.default_rng(0).permutation(len(truth))
    guessed = cross_val_predict(model, known.iloc[order], truth[order], method="predict_proba")[:, 1]
    assert roc_auc_score(truth[order], guessed) < 0.62


@pytest.mark.parametrize("timing", ["blend", "burst", "slow"])
@pytest.mark.parametrize("name", ["random", "segment", "copy", "hijack"])
def test_no_planted_rating_is_older_than_its_item(log, name, timing):
    attack = inject(log, attack=name, timing=timing, seed=4)
    planted = attack.ratings[attack.planted]
    assert (planted["timestamp"] >= planted["item"].map(log.groupby("item")["timestamp"].min())).all()
