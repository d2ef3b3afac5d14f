import json
import sys

import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.integrations.recbole import write_recbole

AWKWARD = ["0012", "12", 'say "hi"', "tab\there", "two\nlines", " padded ", "ünï", "a,b"]


@pytest.fixture
def configure(tmp_path, monkeypatch):
    pytest.importorskip("recbole", reason="RecBole has its own environment: run make test-hosts")
    from recbole.config import Config

    monkeypatch.chdir(tmp_path)  # RecBole writes logs where it runs, and reads the command line.
    monkeypatch.setattr(sys, "argv", ["recbole"])
    training = {"epochs": 3, "learning_rate": 0.02, "use_gpu": False}
    return lambda settings: Config(model="BPR", config_dict=settings | training)


def held_by(dataset):
    table = dataset.inter_feat
    users, items = (dataset.id2token(field, table[field].to_numpy()) for field in ("user_id", "item_id"))
    return dict(zip(zip(users, items, strict=True), table["rating"], strict=True))


def test_recbole_loads_the_cleaned_ratings_and_trains(result, cleaned_cells, configure, tmp_path):
    from recbole.data import create_dataset, data_preparation
    from recbole.model.general_recommender import BPR
    from recbole.trainer import Trainer
    from recbole.utils import init_seed

    init_seed(0, reproducibility=True)
    config = configure(write_recbole(result, folder=tmp_path / "data" / "shop"))
    dataset = create_dataset(config)
    assert held_by(dataset) == cleaned_cells
    train, _, _ = data_preparation(config, dataset)
    trainer = Trainer(config, BPR(config, train.dataset))
    trainer.fit(train, saved=False, verbose=False)
    assert trainer.train_loss_dict[2] < 0.8 * trainer.train_loss_dict[0]


def test_recbole_reads_awkward_ids_as_they_were(configure, tmp_path):
    from recbole.data import create_dataset

    frame = pd.DataFrame({"user": AWKWARD, "item": AWKWARD[::-1], "rating": range(1, 9)})
    dataset = create_dataset(configure(write_recbole(frame, folder=tmp_path / "odd")))
    assert held_by(dataset) == frame.set_index(["user", "item"])["rating"].to_dict()


def test_the_file_and_its_settings(result, cleaned_cells, tmp_path):
    settings = write_recbole(result, folder=tmp_path / "shop")
    assert json.loads(json.dumps(settings)) == {
        "dataset": "shop",
        "data_path": str(tmp_path),
        "load_col": {"inter": ["user_id", "item_id", "rating", "timestamp"]},
    }
    written = pd.read_csv(
        tmp_path / "shop" / "shop.inter", sep="\t", dtype={0: str, 1: str}, index_col=[0, 1]
    )
    assert written["rating:float"].to_dict() == cleaned_cells
    assert written["timestamp:float"].tolist() == result.clean()["timestamp"].tolist()


@pytest.mark.parametrize("users", [["NA", "a"], ["null", "a"], ["[PAD]", "a"], [12, "12"]])
def test_ids_that_recbole_would_lose_are_refused(tmp_path, users):
    with pytest.raises(sg.InputError, match="lose or merge these user ids"):
        write_recbole(pd.DataFrame({"user": users, "item": ["x", "y"]}), folder=tmp_path / "shop")
    assert not list(tmp_path.iterdir())


def test_the_name_that_recbole_reserves_is_refused(result, tmp_path):
    with pytest.raises(sg.InputError, match="its own copy"):
        write_recbole(result, folder=tmp_path / "ml-100k")


def test_the_input_is_never_overwritten(ratings, tmp_path):
    write_recbole(ratings, folder=tmp_path / "shop")
    source = tmp_path / "shop" / "shop.inter"
    before = source.read_bytes()
    for data in (source, sg.detect(source)):
        with pytest.raises(sg.InputError, match="is an input"):
            write_recbole(data, folder=source.parent)
    assert source.read_bytes() == before
