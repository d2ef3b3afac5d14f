"""A guard, batch after batch: what it does not know is no evidence, and what it has learnt stays."""

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.evaluation import inject


def flagged(result):
    return set(result.accounts.query("flagged")["user"])


@pytest.fixture(scope="module")
def old(movielens):
    return movielens[movielens["user"] % 7 > 0]


@pytest.fixture(scope="module")
def new(movielens):
    return movielens[movielens["user"] % 7 == 0]


@pytest.fixture(scope="module")
def guard(old):
    return sg.ShillingGuard().fit(old)


def test_ids_that_became_floats_are_still_the_same(guard, old, new):
    again = old[old["user"] % 7 == 1]
    for batch in (
        new.astype({"item": float}),
        new.assign(item=new["item"].map("{}.0".format)),
        again.astype({"user": float}),
    ):
        assert guard.detect(batch).summary()["verdict"] == "no attack"


def test_items_that_it_does_not_know_are_no_evidence(guard, new):
    with pytest.warns(UserWarning, match="items that the guard has not seen"):
        assert not flagged(guard.detect(new.assign(item=new["item"] + 10**6 * (new["item"] % 5 > 0))))


def test_items_that_were_numbered_anew_are_refused(guard, old, new):
    items = old["item"].unique()
    renumbered = new["item"].map(pd.Series(np.random.default_rng(0).permutation(items), items))
    with pytest.raises(sg.InputError, match="mean other items"):
        guard.detect(new.assign(item=renumbered).dropna())


def test_a_rows_place_in_a_matrix_is_no_id(genuine):
    matrix = genuine.pivot(index="user", columns="item", values="rating").to_numpy()
    guard = sg.ShillingGuard(orientation="users-by-items").fit(matrix)
    assert (guard.predict(matrix[-100:]) == 1).all()
    with pytest.raises(sg.InputError, match="is expecting"):
        guard.predict(matrix[:, 5:])


def test_a_real_log_replayed_has_no_more_flags_than_a_refit(movielens):
    year = pd.to_datetime(movielens["timestamp"], unit="s").dt.year
    guard = sg.ShillingGuard().fit(movielens[year < 2000])
    for each in (2000, 2001, 2002):
        found = guard.detect(movielens[year == each])
        assert flagged(found) <= flagged(sg.detect(movielens[year <= each]))
        guard.update(found)


def test_it_remembers_campaigns_and_decisions(attack, tmp_path):
    late, user = attack.accounts[:4], attack.ratings["user"]
    decisions = {late[0]: "genuine", 7: "fake"}
    sg.ShillingGuard(decisions=decisions).fit(attack.ratings[~user.isin(late[1:])]).save(tmp_path / "g")
    batch = attack.ratings[user.isin([*late, 7, 8])]
    assert flagged(sg.ShillingGuard.load(tmp_path / "g").detect(batch)) == {*late[1:], 7}


@pytest.mark.parametrize("timing", ["slow", "blend"])
def test_new_ratings_of_known_accounts_are_judged_with_their_history(guard, old, timing, known_miss):
    known_miss(timing == "blend", "Hijacked accounts that rate during their own visits are often missed.")
    attack = inject(old, attack="hijack", timing=timing, seed=9, keep_ids=True)
    found = guard.detect(attack.ratings[attack.planted])
    assert not flagged(found)
    assert found.summary()["planted"] >= 0.9 * attack.planted.sum()


def test_a_burst_that_spans_batches_is_seen_after_updates(shop):
    attack = inject(shop, attack="bomb", seed=10, keep_ids=True)
    planted = attack.ratings[attack.planted].sort_values("timestamp")
    guard, last = sg.ShillingGuard().fit(shop), planted.tail(2)
    assert guard.detect(last).anomalies.empty
    guard.update(planted[:3]).update(planted[3:-2])
    assert set(guard.detect(last).anomalies["user"]) == set(last["user"])


def test_only_a_batchs_result_can_update(guard, result):
    with pytest.raises(sg.InputError, match="not judged against a guard"):
        guard.update(result)
