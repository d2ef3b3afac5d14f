"""A moderator's decisions bind their accounts, and teach about the others."""

import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import shilling_guard as sg
from shilling_guard.evaluation import inject
from shilling_guard.tables.decisions import read_decisions


def flagged(result):
    return set(result.accounts.query("flagged")["user"])


def test_a_cleared_account_keeps_its_ratings_and_a_confirmed_one_goes(attack):
    cleared, confirmed = attack.accounts[0], 7
    given = {cleared: "genuine", confirmed: "fake"}
    result = sg.detect(attack.ratings, decisions=given, noise=0.05)
    assert flagged(result) == set(attack.accounts) - {cleared} | {confirmed}
    for mode in ("repair", "drop"):
        theirs = result.clean(mode=mode).query("user in @given")
        pd.testing.assert_frame_equal(theirs, attack.ratings.query("user == @cleared"), check_dtype=False)
    assert (result.summary()["cleared"], result.summary()["confirmed"]) == (1, 1)
    labels = sg.ShillingGuard(decisions=given, noise=0.05).fit_predict(attack.ratings)
    assert set(labels.index[labels < 0]) == flagged(result)


@pytest.mark.parametrize("name", ["average", "broker", "slow-hijack", "hijack"])
def test_with_everyone_cleared_there_is_no_attack(movielens, name):
    ratings = inject(movielens, attack=name, seed=5).ratings
    members = sg.detect(ratings).accounts.query("reason != 'no sign of a campaign'")["user"]
    assert len(members) >= (15 if name == "slow-hijack" else 20)  # It has about 20 accounts.
    result = sg.detect(ratings, decisions=dict.fromkeys(members, "genuine"))
    assert result.summary()["verdict"] == "no attack"
    assert not result.anomalies["user"].isin(members).any()


def test_five_confirmed_bring_in_their_ring(movielens):
    attack = inject(movielens, attack="slow-hijack", seed=6, keep_ids=True)
    members = attack.ratings["user"][attack.planted].unique()
    assert not flagged(sg.detect(attack.ratings))
    found = flagged(sg.detect(attack.ratings, decisions=dict.fromkeys(members[:5], "fake")))
    assert len(found & set(members)) >= 0.8 * len(members)
    assert len(found - set(members)) <= 2


def test_confirmed_fakes_do_not_sweep_in_raters_that_nothing_tells_apart(shop):
    liked = shop.groupby("item")["rating"].agg(["mean", "size"]).query("40 < size < 80")["mean"].idxmax()
    once = shop[~shop["user"].duplicated(keep=False)]
    confirmed = once["user"][(once["item"] == liked) & (once["rating"] == 5)][:5]
    assert flagged(sg.detect(shop, decisions=dict.fromkeys(confirmed, "fake"))) == set(confirmed)


@pytest.mark.parametrize(("table", "name"), [("movielens", "average"), ("shop", "farm")])
def test_a_few_wrong_decisions_change_only_their_own_accounts(request, known_miss, table, name):
    known_miss(name == "average", "One more account, near the cut-off, changes sides.")
    honest = request.getfixturevalue(table)
    attack, rng = inject(honest, attack=name, size=60, seed=7, keep_ids=True), np.random.default_rng(7)
    wrong = dict.fromkeys(attack.accounts[:5], "genuine")
    wrong |= dict.fromkeys(rng.choice(honest["user"].unique(), 5, replace=False), "fake")
    before, after = (flagged(sg.detect(attack.ratings, decisions=each)) for each in (None, wrong))
    assert before ^ after == set(wrong)


def test_decisions_hold_in_a_table_too_small_to_judge(genuine):
    user = genuine["user"].iloc[0]
    with pytest.warns(UserWarning, match="too small"):
        assert flagged(sg.detect(genuine.head(200), decisions={user: "fake"})) == {user}


def test_an_absent_account_is_warned_of(genuine):
    with pytest.warns(UserWarning, match="1 account with no ratings here: 'nobody'"):
        assert not flagged(sg.detect(genuine, decisions={"nobody": "fake"}))


def test_every_form_reads_alike(tmp_path):
    columns = {"note": ["x", "y", "z"], "user": ["007", "b", "c"], "decision": ["Fake ", "genuine", None]}
    frame = pd.DataFrame(columns)
    frame.to_csv(tmp_path / "d.csv", index=False, sep=";", encoding="utf-8-sig")
    frame.to_excel(tmp_path / "d.xlsx", index=False)
    forms = frame, pl.DataFrame(columns), pa.table(columns), frame.set_index("user")["decision"]
    for form in (*forms, *tmp_path.iterdir()):
        assert read_decisions(form).as_words() == {"007": "fake", "b": "genuine"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,decision\na,ban\n", "line 2: the decision on 'a' is 'ban'"),
        ("user,decision\na,fake\na,genuine\n", "line 3: account 'a' is called both"),
        ("user,decision\n,fake\n", "line 2: a decision names no account"),
        ("user,flagged\na,True\n", "decision"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(sg.InputError, match=message):
        read_decisions(tmp_path / "d.csv")


def test_a_side_files_error_names_no_option_of_the_ratings(tmp_path):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, "user,decision\na,fake\n")
    with pytest.raises(sg.InputError, match=r"two\.zip") as refusal:
        read_decisions(tmp_path / "two.zip")
    assert "member" not in str(refusal.value)
