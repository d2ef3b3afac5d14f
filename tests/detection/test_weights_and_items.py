"""What a pipeline takes from a result: a weight for each row, and a mean for each item."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app


@pytest.fixture(scope="module")
def broker(movielens):
    attack = sg.evaluation.inject(movielens, attack="broker", seed=3)
    return attack, sg.detect(attack.ratings)


def test_a_brokers_ratings_weigh_little_and_the_rest_nearly_one(broker):
    attack, result = broker
    weighed = result.clean(mode="weigh")
    pd.testing.assert_frame_equal(weighed.drop(columns="weight"), attack.ratings)
    assert weighed["weight"][attack.planted].mean() < 0.2
    assert weighed["weight"][~attack.planted].mean() > 0.99


def test_a_campaign_whose_accounts_are_all_cleared_is_gone(broker):
    attack, result = broker
    users = result.anomalies.dropna()["user"]
    again = sg.detect(attack.ratings, decisions=dict.fromkeys(users, "genuine"))
    assert again.campaigns.empty
    assert again.clean(mode="weigh")["weight"][attack.ratings["user"].isin(users)].eq(1).all()


def test_an_accounts_score_and_the_lists_count(result, attack):
    fake, honest = attack.accounts[0], attack.ratings["user"].iloc[0]
    by_user = result.clean(mode="weigh").groupby("user")["weight"].max()
    flagged = result.accounts.query("flagged")
    assert np.all(by_user[flagged["user"]].to_numpy() <= 1.0005 - flagged["score"])
    by_user = result.clean(mode="weigh", keep=[fake], drop=[honest]).groupby("user")["weight"].max()
    assert (by_user[fake], by_user[honest]) == (1, 0)


@pytest.mark.parametrize("listed", [{1: "genuine"}, pd.DataFrame({"user": [1]})])
def test_a_table_is_no_list_of_accounts(result, listed):
    with pytest.raises(sg.InputError, match="lists of ids"):
        result.clean(drop=listed)


def test_items_are_the_means_of_the_input_and_of_the_cleaned_table(result, attack):
    items, before, after = (
        result.items.set_index("item"),
        *(each.groupby("item")["rating"] for each in (attack.ratings, result.clean())),
    )
    expected = {"ratings": before.size(), "set_aside": before.size().sub(after.size(), fill_value=0)}
    expected |= {"mean_with": before.mean(), "mean_without": after.mean()}
    pd.testing.assert_frame_equal(items.sort_index(), pd.DataFrame(expected), check_dtype=False)
    assert items.index[0] == attack.targets[0]


FRAME = pd.DataFrame(
    {"user": [1, 2, 2, 3], "item": list("kjjk"), "rating": [4, 2, 3, None], "note": list("abcd")}
)


def weigh(tmp_path, source, out):
    (tmp_path / "drop.txt").write_text("2")
    words = [
        "clean",
        tmp_path / source,
        "--out",
        tmp_path / out,
        "--mode",
        "weigh",
        "--drop",
        tmp_path / "drop.txt",
    ]
    return CliRunner().invoke(app, list(map(str, words)))


def in_sqlite(path, frame=None):
    with closing(sqlite3.connect(path)) as shop:
        return pd.read_sql("select * from r", shop) if frame is None else frame.to_sql("r", shop, index=False)


@pytest.mark.parametrize(
    ("name", "write", "read"),
    [
        ("r.parquet", FRAME.to_parquet, pd.read_parquet),
        ("r.json", FRAME.to_json, pd.read_json),
        ("r.json", lambda path: FRAME.to_json(path, orient="records"), pd.read_json),
        (
            "r.jsonl",
            lambda path: FRAME.to_json(path, orient="records", lines=True),
            lambda path: pd.read_json(path, lines=True),
        ),
        ("r.xlsx", lambda path: FRAME.to_excel(path, index=False), pd.read_excel),
        ("r.db", lambda path: in_sqlite(path, FRAME), in_sqlite),
    ],
)
def test_a_file_gets_a_last_column_in_its_own_layout(tmp_path, name, write, read):
    write(tmp_path / name)
    for out, load in ((f"out-{name}", read), ("out.csv", pd.read_csv)):
        assert weigh(tmp_path, name, out).exit_code == 0
        pd.testing.assert_frame_equal(
            load(tmp_path / out), FRAME.assign(weight=[1, 0, 0, 1]), check_dtype=False
        )


def test_text_keeps_its_bytes_and_a_column_is_never_overwritten(tmp_path):
    (tmp_path / "r.csv").write_bytes(
        b'Export\r\nuser;item;rating;note\r\n1;k;4,0;"a\nb"\r\n2;j;2,5\r\n3;k;;x;\r\n'
    )
    assert "under 0.5 for 1 row" in weigh(tmp_path, "r.csv", "out.csv").output
    expected = b'Export\r\nuser;item;rating;note;weight\r\n1;k;4,0;"a\nb";1\r\n2;j;2,5;;0\r\n3;k;;x;1;\r\n'
    assert (tmp_path / "out.csv").read_bytes() == expected
    assert "has a column 'weight' already" in weigh(tmp_path, "out.csv", "again.csv").output
