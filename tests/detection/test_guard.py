"""The estimator, new accounts, and saved guards."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_outlier_detector
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def guard(genuine):
    return sg.ShillingGuard().fit(genuine[genuine["user"] % 5 > 0])


@pytest.fixture(scope="module")
def batch(attack):
    return attack.ratings[attack.ratings["user"].isin(attack.accounts) | (attack.ratings["user"] % 5 == 0)]


@pytest.fixture(scope="module")
def saved(guard, tmp_path_factory):
    path = tmp_path_factory.mktemp("guard") / "ratings.guard"
    guard.save(path)
    return path


def test_it_follows_scikit_learns_conventions(attack, result):
    guard = clone(sg.ShillingGuard(fdr=0.01)).set_params(fdr=0.05)
    assert is_outlier_detector(guard)
    with pytest.raises(NotFittedError):
        guard.predict(attack.ratings)
    labels = guard.fit_predict(attack.ratings)
    assert labels.index.tolist() == attack.ratings["user"].unique().tolist()
    assert set(labels.index[labels == -1]) == set(result.accounts.query("flagged")["user"])
    assert guard.result_.accounts.equals(result.accounts)
    guard = pickle.loads(pickle.dumps(guard))
    assert guard.predict(attack.ratings).equals(labels)
    decision = guard.decision_function(attack.ratings)
    assert (decision < 0).equals(labels == -1)
    assert decision.equals(guard.score_samples(attack.ratings) - guard.offset_)
    assert not hasattr(clone(guard), "result_")


NOT_FOR_RATINGS = {
    "check_outliers_train": "Its blobs hold no campaign, so nobody is flagged.",
    "check_outliers_fit_predict": "Its blobs hold no campaign, so nobody is flagged.",
    "check_dtype_object": "All bad input raises InputError, where it wants a TypeError.",
    "check_estimators_empty_data_messages": "The error speaks of ratings, where it wants features.",
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [sg.ShillingGuard(orientation="users-by-items")], expected_failed_checks=lambda _: NOT_FOR_RATINGS
)
def test_scikit_learns_contract(estimator, check):
    check(estimator)


def test_a_matrix_gets_one_label_a_row(attack, known_miss):
    wide = attack.ratings.pivot(index="user", columns="item", values="rating")
    matrix = np.vstack([np.full(wide.shape[1], np.nan), wide])
    labels = sg.ShillingGuard(orientation="users-by-items").fit_predict(matrix)
    found = sg.detect(wide, orientation="users-by-items").accounts.query("flagged")["user"]
    assert labels.tolist() == [1, *np.where(wide.index.isin(found), -1, 1)]
    known_miss(True, "Without times, one of the 26 fakes is not flagged.")
    assert labels.tolist() == [1, *np.where(wide.index.isin(attack.accounts), -1, 1)]


@pytest.mark.parametrize("name", ["random", "average", "bandwagon", "segment", "love-hate", "copy"])
@pytest.mark.filterwarnings("ignore:These campaigns also hold")
def test_a_campaign_among_new_accounts_is_found(movielens, movielens_guard, f1, known_miss, name):
    known_miss(name == "copy", "F1 is under 0.97.")
    attack = sg.evaluation.inject(movielens, attack=name, keep_ids=True, seed=31)
    users = attack.ratings["user"]
    found = movielens_guard.detect(attack.ratings[users.isin(attack.accounts) | (users % 10 == 0)])
    assert f1(found, attack.accounts) >= 0.97
    (target,) = found.campaigns[found.campaigns["item"] == attack.targets[0]].itertuples()
    assert target.mean_with == pytest.approx(
        attack.ratings["rating"][attack.ratings["item"] == target.item].mean()
    )


@pytest.fixture(scope="module")
def movielens_guard(movielens):
    return sg.ShillingGuard().fit(movielens[movielens["user"] % 10 > 0])


def test_real_newcomers_and_returning_accounts_are_left_alone(movielens, movielens_guard):
    returning = movielens[movielens["user"] % 10 == 1]
    for ratings in (
        movielens[movielens["user"] % 10 == 0],
        returning,
        returning.sample(frac=0.9, random_state=0),
        movielens.head(1),
    ):
        assert movielens_guard.detect(ratings).summary()["verdict"] == "no attack"


@pytest.fixture(scope="module")
def only_attackers(guard, attack):
    fakes = attack.ratings[attack.ratings["user"].isin(attack.accounts)]
    return guard.detect(fakes.replace({"item": {attack.targets[0]: 999_999}}))


def test_a_batch_of_nothing_but_attackers_on_a_new_item(only_attackers, attack, f1):
    assert only_attackers.campaigns["item"].tolist() == [999_999]
    assert f1(only_attackers, attack.accounts) > 0.95


@pytest.mark.xfail(strict=True, reason="One of the 26 fakes is not flagged.")
def test_nothing_is_left_of_a_batch_of_nothing_but_attackers(only_attackers):
    assert only_attackers.clean().empty


def test_a_batch_that_does_not_fit_the_guard_is_refused(guard, batch):
    with pytest.raises(sg.InputError, match="scale"):
        guard.detect(batch.assign(rating=batch["rating"] * 2))
    with pytest.raises(sg.InputError, match="rating"):
        guard.detect(batch[["user", "item"]])
    with pytest.raises(sg.InputError, match="has not seen these items: 0%"):
        guard.detect(batch.assign(item=batch["item"] + 10**6))


def test_a_table_too_small_to_judge_makes_no_guard(genuine, tmp_path):
    with pytest.warns(UserWarning, match="too small"):
        guard = sg.ShillingGuard().fit(genuine.head(20))
    with pytest.raises(sg.InputError, match="too small"):
        guard.save(tmp_path / "small.guard")
    assert not list(tmp_path.iterdir())


def test_a_loaded_guard_answers_as_the_saved_one_did(guard, saved, batch, tmp_path):
    loaded = sg.ShillingGuard.load(saved)
    before, after = guard.detect(batch), loaded.detect(batch)
    assert before.accounts["flagged"].any()
    pd.testing.assert_frame_equal(after.accounts, before.accounts)
    pd.testing.assert_frame_equal(after.anomalies, before.anomalies)
    loaded.save(tmp_path / "again.guard")
    assert (tmp_path / "again.guard").read_bytes() == saved.read_bytes()


def test_a_guard_of_format_version_1_still_opens_and_works():
    found = sg.ShillingGuard.load(STORED / "version-1.guard").detect(STORED / "newcomers.csv")
    assert set(found.accounts.query("flagged")["user"]) == {f"fake{number}" for number in range(15)}


def test_a_guard_of_format_version_2_still_opens_and_works():
    guard = sg.ShillingGuard.load(STORED / "version-2.guard")
    found = guard.detect(STORED / "newcomers-2.csv")
    assert guard.noise == 0.01
    assert found.campaigns["kind"].tolist() == ["surge"]  # Nothing ties these one-rating accounts.
    assert set(found.anomalies.dropna(subset="campaign")["user"]) == {f"fake{number}" for number in range(25)}
    assert (found.campaigns["end"] - found.campaigns["start"]).max() < pd.Timedelta(days=4)


def test_a_guard_of_format_version_3_still_opens_and_works():
    found = sg.ShillingGuard.load(STORED / "version-3.guard").detect(STORED / "newcomers-3.csv")
    assert set(found.accounts.query("flagged")["user"]) == {"fake1", "fake2", "fake3", "confirmed"}
    assert found.summary()["cleared"] == 1


def rewritten(saved, path, name, change):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return path


def as_array(change):
    def rewrite(data):
        np.save(out := io.BytesIO(), change(np.load(io.BytesIO(data))))
        return out.getvalue()

    return rewrite


def test_a_newer_file_says_so(saved, tmp_path):
    path = rewritten(
        saved,
        tmp_path / "new.guard",
        "manifest.json",
        lambda data: json.dumps(json.loads(data) | {"version": 5}),
    )
    with pytest.raises(sg.InputError, match=r"version 5.*Upgrade"):
        sg.ShillingGuard.load(path)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("manifest.json", lambda data: b"[]"),
        ("sample.item.npy", as_array(lambda array: array + 10**6)),
        ("sample.sizes.npy", as_array(lambda array: array + 1)),
        ("sample.time.npy", as_array(lambda array: array[:-1])),
        ("taste.moments.npy", as_array(lambda array: array * np.nan)),
        ("guard.own.npy", as_array(lambda array: array.astype(object))),
    ],
)
def test_a_file_that_does_not_hold_together_is_refused(saved, tmp_path, name, change):
    with pytest.raises(sg.InputError, match="damaged"):
        sg.ShillingGuard.load(rewritten(saved, tmp_path / "bad.guard", name, change))


def test_a_cut_or_corrupted_file_is_refused(saved, tmp_path):
    data, path = saved.read_bytes(), tmp_path / "bad.guard"
    with pytest.raises(sg.InputError, match="Cannot read"):
        sg.ShillingGuard.load(path)
    for place in np.linspace(200, 0.9 * len(data), 12).astype(int):
        for bad in (
            data[:place],
            data[:place] + bytes(byte ^ 0xFF for byte in data[place : place + 200]) + data[place + 200 :],
        ):
            path.write_bytes(bad)
            with pytest.raises(sg.InputError, match="damaged"):
                sg.ShillingGuard.load(path)


def test_the_commands_save_and_use_a_guard(genuine, attack, batch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    genuine[genuine["user"] % 5 > 0].to_csv("old.csv", index=False)
    batch.to_csv("new.csv", index=False)

    def run(words):
        return CliRunner().invoke(app, words.split()).exit_code

    assert run("detect old.csv --save-guard old.guard") == 0
    assert run("detect new.csv --guard old.guard --out found --fail-on-attack") == 3
    assert set(pd.read_csv("found/accounts.csv").query("flagged")["user"]) == set(attack.accounts)
    assert run("clean new.csv --guard old.guard --out clean.csv") == 0
    assert set(pd.read_csv("clean.csv")["user"]) == set(batch["user"]) - set(attack.accounts)
    assert run("detect new.csv --guard old.csv") == 2
    assert run("detect new.csv --guard old.guard --save-guard old.guard") == 0
    assert run("clean new.csv --guard old.guard --out clean.csv --report again") == 0
    first, second = (
        json.loads(Path(name, "summary.json").read_text())["guard"] for name in ("found", "again")
    )
    assert (first["file"], second["accounts"]) == ("old.guard", attack.ratings["user"].nunique())
    assert first["id"] != second["id"]
    assert run("clean new.csv --guard old.guard --out old.guard") == 2
