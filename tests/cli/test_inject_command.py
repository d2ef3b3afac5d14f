import json

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.evaluation.attacks.options import ATTACKS
from shilling_guard.evaluation.synthetic import generate


@pytest.fixture(autouse=True)
def ratings_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generate(3000).to_csv("ratings.csv", index=False)


def inject(arguments):
    return CliRunner().invoke(app, ["inject", "ratings.csv", *arguments.split()])


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".jsonl"])
def test_the_command_writes_what_the_function_returns(tmp_path, suffix):
    run = inject(f"--out new/attacked{suffix} --attack segment --size 9 --target 7 --target 12 --seed 4")
    assert run.exit_code == 0, run.output
    expected = sg.evaluation.inject("ratings.csv", attack="segment", size=9, targets=["7", "12"], seed=4)
    assert (
        sg.read_ratings(f"new/attacked{suffix}").to_numpy().tolist() == expected.ratings.to_numpy().tolist()
    )
    labels = pd.read_csv("new/attacked.labels.csv", dtype=str)
    assert set(labels.query("label == '1'")["user"]) == set(expected.accounts)
    truth = json.loads((tmp_path / "new/attacked.attack.json").read_text())
    assert [target["item"] for target in truth["targets"]] == ["7", "12"]
    assert truth["renamed"] == expected.renamed


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("", "{0}::{1}::{2}::{3}\n"),
        ("", "{0} {1} {2}.0\n"),
        ("Ratings of May\r\nnote;stars;product_id;user_id\r\n", '"é;{1}";{2} stars;p{1};u{0}\r\n'),
    ],
)
@pytest.mark.filterwarnings("ignore:.*there is no header")
def test_the_inputs_own_layout_is_kept_when_asked(tmp_path, head, line):
    lines = [line.format(*row) for row in generate(3000).astype(int).itertuples(index=False)]
    (tmp_path / "ratings.csv").write_bytes((head + "".join(lines)).encode())
    run = inject("--out attacked.csv --same-layout --keep-ids --size 5")
    assert run.exit_code == 0, run.output
    text = (tmp_path / "attacked.csv").read_bytes().decode()
    assert text.startswith(head)
    assert set(text.removeprefix(head).splitlines(keepends=True)) > set(lines)
    runs = sg.evaluation.evaluate("attacked.csv", detectors="rdma", labels="attacked.labels.csv").runs
    assert runs["attackers"].item() == 5


def test_noise_lists_its_cells(tmp_path):
    assert inject("--out noisy.csv --attack noise --size 25").exit_code == 0
    assert len(json.loads((tmp_path / "noisy.attack.json").read_text())["planted_in_genuine_accounts"]) == 25


def test_ids_that_look_like_formulas_still_match_their_labels():
    generate(3000).assign(user=lambda frame: "=A" + frame["user"].astype(str)).to_csv(
        "ratings.csv", index=False
    )
    assert inject("--out attacked.csv --size 6").exit_code == 0
    assert pd.read_csv("attacked.labels.csv")["user"].str.startswith("'=").all()
    runs = sg.evaluation.evaluate("attacked.csv", detectors="rdma", labels="attacked.labels.csv").runs
    assert runs["attackers"].item() == 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out ratings.csv", "never overwritten"),
        ("--out attacked.doc", "no format"),
        ("--out a.csv --attack bandwaggon", "Did you mean 'bandwagon'"),
        ("--out a.csv --target nothing", "no item 'nothing'"),
        ("--out a.csv --target 7 --targets 2", "only one"),
        ("--out a.csv --size 1.5", "neither a share nor a count"),
    ],
)
def test_bad_options_write_nothing(tmp_path, arguments, message):
    run = inject(arguments)
    assert run.exit_code == 2
    assert message in run.output
    assert [path.name for path in tmp_path.iterdir()] == ["ratings.csv"]


def test_the_help_names_every_attack():
    options = {option.name: option for option in typer.main.get_command(app).commands["inject"].params}
    assert set(ATTACKS) <= {word.strip(",.") for word in options["attack"].help.split()}
