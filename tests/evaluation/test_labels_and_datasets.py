import runpy
from pathlib import Path
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest
import surprise.dataset

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation import load_dataset
from shilling_guard.evaluation.labels import truth_from

USERS = pd.Index(["007", "NA", "é", "unlabelled"])
DATASETS = Path(__file__).parents[2] / "datasets"


@pytest.mark.parametrize(
    "content",
    [
        "007\t1\nNA\t0\né\t0\n".encode(),
        "Checked in May\n\nLabel,Note,User\n1,,007\n0,old,NA\n0,,é\nn/a,,unlabelled\n".encode(),
        "007  1\n\nNA 0 \né 0".encode(),
        "user,label\r\n007,True\r\nNA,False\r\né,False\r\nunlabelled,\r\n".encode("utf-8-sig"),
        '"Konto";"Betrug"\n"007";1,0\n"NA";0,0\n"é";0,0\n;\n'.encode("cp1252"),
        "user\tlabel\n007\t1\nNA\t0\né\t0\n007\t1\n".encode("utf-16"),
    ],
)
def test_label_files_as_people_save_them(tmp_path, content):
    (tmp_path / "labels").write_bytes(content)
    np.testing.assert_array_equal(truth_from(tmp_path / "labels", USERS), [1, 0, 0, np.nan])


@pytest.mark.parametrize(
    "content",
    [
        b"user\n007\nNA\n",
        b"007\r\nNA",
        '"user_id"\r\n"007"\r\n\r\n"NA"\r\n'.encode("utf-8-sig"),
        "NA\n007".encode("utf-16"),
    ],
)
def test_a_file_of_one_column_lists_the_attackers(tmp_path, content):
    (tmp_path / "fakes.csv").write_bytes(content)
    assert truth_from(tmp_path / "fakes.csv", USERS).tolist() == [1, 1, 0, 0]
    assert truth_from(pd.DataFrame({"user": ["007", "NA"]}), USERS).tolist() == [1, 1, 0, 0]


def test_labels_in_parquet(tmp_path):
    pd.DataFrame({"label": [True, False], "user": ["007", "é"]}).to_parquet(tmp_path / "labels.parquet")
    np.testing.assert_array_equal(truth_from(tmp_path / "labels.parquet", USERS), [1, np.nan, 0, np.nan])


def test_other_labels_need_the_attackers_named():
    labels = {"007": "-1", "NA": "+1"}
    with pytest.raises(InputError, match="attacker-label"):
        truth_from(labels, USERS)
    np.testing.assert_array_equal(truth_from(labels, USERS, attacker_label=-1), [1, 0, np.nan, np.nan])


def test_labels_without_ratings_are_counted():
    with pytest.warns(UserWarning, match="Left out 1 labelled"):
        assert truth_from(["7", "99"], pd.Index([7, 8])).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("7\n8\n", "none of these attackers"),
        ("user\n", "no labels"),
        ("007 1\nNA 0 5\n", "line 2"),
        ("007 1\n007 0\n", "two different"),
        ("7 1\n8 0\n", "no labelled account"),
        (None, "no such file"),
    ],
)
def test_bad_label_files_are_explained(tmp_path, content, message):
    if content is not None:
        (tmp_path / "labels").write_text(content)
    with pytest.raises(InputError, match=message):
        truth_from(tmp_path / "labels", USERS)


def test_movielens_2016_needs_no_download():
    ratings = load_dataset("movielens-2016")
    assert (list(ratings), len(ratings)) == (["user", "item", "rating", "timestamp"], 100_004)


@pytest.fixture
def surprise_file(tmp_path, monkeypatch):
    """Where Surprise looks for its sets, with downloading made to fail."""

    def offline(name):
        raise URLError("no network")

    monkeypatch.setattr(surprise.dataset, "download_builtin_dataset", offline)
    known = surprise.dataset.BUILTIN_DATASETS
    for name in list(known):
        monkeypatch.setitem(known, name, known[name]._replace(path=str(tmp_path / "ratings")))
    return tmp_path / "ratings"


@pytest.mark.parametrize(
    ("name", "line", "row"),
    [
        ("ml-100k", "1\t2\t3\t881250949", ["1", "2", 3.0, 881250949]),
        ("ml-1m", "1::2::3::881250949", ["1", "2", 3.0, 881250949]),
        ("jester", "1\t\t2\t\t-9.5", ["1", "2", -9.5]),
    ],
)
def test_surprises_sets_load(surprise_file, name, line, row):
    surprise_file.write_text(line + "\n")
    assert load_dataset(name).iloc[0].tolist() == row


def test_a_failed_download_is_explained(surprise_file):
    with pytest.raises(InputError, match="could not fetch ml-1m"):
        load_dataset("ml-1m")


@pytest.mark.parametrize("made_afresh", [False, True])
def test_the_sample_holds_the_attack_that_it_says(tmp_path, made_afresh):
    folder = tmp_path if made_afresh else DATASETS / "sample"
    if made_afresh:
        runpy.run_path(DATASETS / "make_sample.py")["make_sample"](folder)
    ratings, labels, targets = (
        pd.read_csv(folder / f"{name}.csv") for name in ("ratings", "labels", "targets")
    )
    fake = ratings.merge(labels).query("label == 1")
    assert labels["label"].value_counts().to_dict() == {0: 400, 1: 20}
    assert fake[fake["item"] == targets["item"].item()]["rating"].tolist() == [5] * 20
