"""Cleaning removes or changes a row only for a finding, or for a repeat if it is asked to."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.report import render_report

PAIR = ["user", "item"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def untidy(ratings, rng):
    """With guests, rows that came again, gaps, reviews of no item, and a column of their own."""
    table = ratings.astype({"user": str, "item": str, "rating": float})
    again = table.sample(300, random_state=rng)
    again = again.assign(
        timestamp=again["timestamp"] + rng.integers(-99, 99, 300), rating=rng.integers(1, 6, 300)
    )
    table = pd.concat([table, again]).sample(frac=1, random_state=rng, ignore_index=True)
    for column, share, gap in (
        ("user", 0.03, "Anonymous"),
        ("user", 0.02, ""),
        ("rating", 0.01, np.nan),
        ("item", 0.005, None),
    ):
        table.loc[rng.random(len(table)) < share, column] = gap
    return table.assign(review=np.arange(len(table)))


@pytest.mark.parametrize(
    ("seed", "mode", "repeats"),
    [(0, "repair", None), (1, "drop", "latest"), (2, "repair", "keep"), (3, "drop", "keep")],
)
def test_the_rule(genuine, tmp_path, seed, mode, repeats):
    attack = sg.evaluation.inject(genuine, attack="average+hijack", timing="burst", size=40, seed=seed)
    table, path, out = (
        untidy(attack.ratings, np.random.default_rng(seed)),
        tmp_path / "in.csv",
        tmp_path / "out.csv",
    )
    table.to_csv(path, index=False)
    result = sg.detect(path, repeats=repeats)
    flags = ["--mode", mode, "--log", str(tmp_path / "log.csv")] + (["--repeats", repeats] if repeats else [])
    assert CliRunner().invoke(app, ["clean", str(path), "--out", str(out), *flags]).exit_code == 0

    is_account = ~table["user"].isin(["Anonymous", ""])
    rated = table[is_account].dropna().sort_values("timestamp", kind="stable")
    replaced = table.index.isin(rated.index[rated.duplicated(PAIR, keep="last")]) & (repeats == "latest")
    found = table["user"].isin(result.accounts.query("flagged")["user"])
    anomalous = pd.MultiIndex.from_frame(table[PAIR]).isin(pd.MultiIndex.from_frame(result.anomalies[PAIR]))
    assert found.any()
    assert anomalous.any()
    before, after = path.read_text().splitlines()[1:], set(out.read_text().splitlines())
    touched = np.array([line not in after for line in before])
    assert not (touched & ~(found | anomalous | replaced)).any()
    assert touched[found | replaced].all()
    assert (pd.read_csv(tmp_path / "log.csv")["line"] - 2).tolist() == np.flatnonzero(touched).tolist()
    assert (
        result.clean(mode=mode, keep_unrated=True)["review"].astype(int).tolist()
        == pd.read_csv(out)["review"].tolist()
    )


def test_guests_tell_about_their_item_and_are_never_accused(movielens):
    attack = sg.evaluation.inject(movielens, attack="drip", keep_ids=True, seed=4)
    table = attack.ratings.assign(user=attack.ratings["user"].mask(attack.planted).astype("Int64"))
    result = sg.detect(table)
    assert result.campaigns["item"].tolist() == attack.targets
    assert (result.summary()["flagged"], len(result.accounts)) == (0, movielens["user"].nunique())
    assert result.anomalies["user"].isna().sum() == attack.planted.sum()
    assert len(result.clean(mode="drop")) == len(movielens)
    assert "by guests are set aside" in repr(result)
    assert "with no account" in render_report(result)
    guard = sg.ShillingGuard().fit(movielens)
    assert guard.detect(table[attack.planted]).campaigns["item"].tolist() == attack.targets


@pytest.mark.parametrize("wrap", [pl.from_arrow, lambda table: table, "parquet"])
def test_every_extra_column_returns_exactly(genuine, tmp_path, wrap):
    ids = [None, *range(2**60, 2**60 + len(genuine) - 1)]
    table = pa.Table.from_pandas(genuine).append_column("review", pa.array(ids))
    table = table.append_column("related", pa.array([[each, None] for each in ids]))
    if wrap == "parquet":
        pa.parquet.write_table(table, data := tmp_path / "r.parquet")
    else:
        data = wrap(table)
    cleaned = sg.detect(data).clean()
    for name in ("review", "related"):
        assert pa.array(cleaned[name]).to_pylist() == table[name].to_pylist()


def test_ids_in_the_index_or_in_arrows_categories(attack, result):
    indexed = attack.ratings.set_index(PAIR)
    pd.testing.assert_frame_equal(sg.detect(indexed).clean(), result.clean().set_index(PAIR))
    assert sg.detect(indexed["rating"]).clean().index.names == PAIR
    kind = pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))
    coded = attack.ratings.astype({"user": str, "item": str}).astype({"user": kind, "item": kind})
    cleaned = sg.detect(coded).clean()
    assert cleaned.index.equals(result.clean().index)
    assert cleaned["user"].dtype == kind


@pytest.fixture(scope="module")
def from_sparse_frame(attack):
    matrix = sparse.csr_array((attack.ratings["rating"], (attack.ratings["user"], attack.ratings["item"])))
    frame = pd.DataFrame(matrix.toarray()).astype(pd.SparseDtype(float, 0))
    return sg.detect(frame, orientation="users-by-items")


def test_a_sparse_frames_fill_value_is_no_rating(attack, from_sparse_frame):
    assert from_sparse_frame.summary()["ratings"] == len(attack.ratings)


@pytest.mark.xfail(strict=True, reason="Without times, one of the 26 fakes is not flagged.")
def test_every_fake_in_a_sparse_frame_is_flagged(attack, from_sparse_frame):
    assert set(attack.accounts) <= set(from_sparse_frame.accounts.query("flagged")["user"])
