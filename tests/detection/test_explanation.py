"""The case for and against one account."""

import re

import numpy as np
import pytest
from scipy.special import expit, logit

import shilling_guard as sg
from shilling_guard.detection.features.account import ACCOUNT
from shilling_guard.evaluation import inject
from shilling_guard.results.topics import TOPICS
from tests.detection.clerk import Clerk


def some_of(result):
    """The most suspicious accounts, and others all the way down."""
    users = result.accounts["user"]
    return [*users[:40:4], *users[40 :: len(users) // 15]]


def assert_adds_up(explanation):
    evidence = explanation.evidence
    assert list(evidence) == ["part", "side", "fact", "score_without", "weight"]
    assert evidence["part"].iloc[-1] == "base rate"
    assert evidence["weight"].sum() == pytest.approx(logit(explanation.score))
    assert np.allclose(evidence["score_without"], expit(logit(explanation.score) - evidence["weight"]))
    assert evidence["weight"].all()
    assert evidence["fact"].all()


@pytest.mark.parametrize(
    ("table", "name"), [("movielens", "random"), ("movielens", "broker"), ("shop", "bomb")]
)
def test_the_weights_add_up_and_the_facts_can_be_counted_again(request, table, name):
    attack = inject(request.getfixturevalue(table), attack=name, seed=8)
    result = sg.detect(attack.ratings)
    clerk = Clerk(attack.ratings, result)
    for user in [*attack.accounts[:2], *some_of(result)]:
        assert_adds_up(explanation := result.explain(user))
        facts = explanation.evidence.set_index("part")["fact"].drop("base rate")
        # The rating names the item that the other facts are about.
        if len(facts := facts.sort_index(key=lambda parts: parts != "rating", kind="stable")):
            clerk.check(user, "; ".join(facts))
    assert clerk.seen >= {"act", "history", "span"}


def test_an_explanation_gives_both_sides_and_the_score_without_each_part(attack, result):
    fake, honest = (result.explain(user) for user in (attack.accounts[0], result.accounts["user"].iloc[-1]))
    assert (fake.flagged, honest.flagged) == (True, False)
    assert fake.score == pytest.approx(result.accounts.set_index("user")["score"][attack.accounts[0]])
    against = fake.evidence.query("side == 'against'").set_index("part")
    assert f"gave item {attack.targets[0]} a rating of 5" in against["fact"]["rating"]
    assert (against["score_without"] < fake.score).all()
    assert honest.evidence.set_index("part")["side"][["profile", "base rate"]].tolist() == ["for", "for"]
    assert "Against it:" in repr(fake)
    with pytest.raises(sg.InputError, match="No account with the id 'nobody'"):
        result.explain("nobody")


def test_nothing_speaks_against_the_least_suspicious_account(result):
    assert "Against it:" not in repr(result.explain(result.accounts["user"].iloc[-1]))


@pytest.mark.parametrize(
    ("decision", "side", "weight"), [("genuine", "for", -np.inf), ("fake", "against", np.inf)]
)
def test_a_moderators_decision_outweighs_all_else(attack, result, decision, side, weight):
    user = attack.accounts[0]
    explanation = sg.detect(attack.ratings, decisions={user: decision}).explain(user)
    evidence = explanation.evidence.set_index("part")
    assert evidence.loc["decisions", ["side", "weight"]].tolist() == [side, weight]
    assert evidence["weight"].sum() == logit(explanation.score)
    assert evidence["score_without"]["decisions"] == pytest.approx(result.explain(user).score, abs=0.05)
    assert "Decisions (decisive): a moderator" in repr(explanation)


@pytest.mark.parametrize(
    ("decision", "part", "weight"), [(None, "base rate", -np.inf), ("fake", "decisions", np.inf)]
)
def test_a_small_table_has_no_evidence(genuine, decision, part, weight):
    user = genuine["user"].iloc[0]
    with pytest.warns(UserWarning, match="too small"):
        explanation = sg.detect(genuine.head(12), decisions=decision and {user: decision}).explain(user)
    assert explanation.evidence[["part", "score_without", "weight"]].to_numpy().tolist() == [
        [part, 0, weight]
    ]
    assert not re.search("inf|nan", repr(explanation))


def test_a_batch_is_explained_with_what_a_saved_guard_holds(attack, genuine, tmp_path):
    sizes = genuine.groupby("user").size()
    again = attack.ratings.index[attack.ratings["user"] == sizes.idxmax()][:2]
    in_batch = attack.planted | attack.ratings.index.isin(again)
    sg.ShillingGuard().fit(attack.ratings[~in_batch]).save(tmp_path / "saved")
    result = sg.ShillingGuard.load(tmp_path / "saved").detect(attack.ratings[in_batch])
    assert result.campaigns["kind"].tolist() == ["fake accounts"]
    fake, known = result.explain(attack.accounts[0]), result.explain(sizes.idxmax())
    assert_adds_up(fake)
    assert_adds_up(known)
    assert f"gave item {attack.targets[0]} a rating of 5" in repr(fake)
    history = known.evidence.set_index("part")["fact"]["history"]
    assert re.fullmatch(f"in this batch it has 2 ratings, .* it has {sizes.max()} ratings", history)


def test_each_topic_is_of_features_that_the_model_has_in_one_part():
    assert all(len({ACCOUNT[name].part for name in names}) == 1 for names in TOPICS.values())
