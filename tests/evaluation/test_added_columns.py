"""Made-up columns, honest and careless."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.evaluation import add_columns, inject
from shilling_guard.evaluation.synthetic import generate


@pytest.fixture(scope="module")
def attack():
    return inject(generate(20_000, shop=True, seed=1), attack="trickle", seed=1)


def network(ratings):
    return ratings["address"].str.rsplit(".", n=1).str[0]


def test_honest_columns_hold_households_a_carrier_and_an_office(attack):
    ratings = add_columns(attack)
    pd.testing.assert_frame_equal(ratings.iloc[:, :4], attack.ratings)
    assert network(ratings).value_counts(normalize=True).iloc[0] == pytest.approx(0.15, abs=0.02)
    at_home = ratings[network(ratings) != network(ratings).mode()[0]].groupby("address")["user"].nunique()
    assert at_home.max() > 50
    assert at_home.between(2, 5).mean() > 0.05
    assert (ratings["signed_up"] <= pd.to_datetime(ratings["timestamp"], unit="s")).all()


@pytest.mark.parametrize(
    ("slip", "column", "shows"),
    [
        ("networks", "address", lambda theirs: network(theirs).nunique() <= 8),
        ("devices", "device", lambda theirs: theirs["device"].nunique() <= 12),
        (
            "sign-ups",
            "signed_up",
            lambda theirs: (theirs["signed_up"].max() - theirs["signed_up"].min()).days < 7,
        ),
        ("copies", "text", lambda theirs: theirs["text"].str[:20].duplicated().mean() > 0.2),
    ],
)
def test_a_slip_changes_one_column_of_the_planted_rows(attack, slip, column, shows):
    honest, careless = add_columns(attack), add_columns(attack, slips=slip)
    assert shows(careless[attack.planted])
    assert not shows(honest[attack.planted])
    changed = honest != careless
    assert changed.columns[changed.any()].tolist() == [column]
    assert not changed[~attack.planted].any(axis=None)


def test_the_columns_do_not_depend_on_the_row_order(attack):
    shuffled = add_columns(attack.ratings.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(shuffled.sort_index(), add_columns(attack))


def test_bad_requests_are_refused(attack):
    for data, slips, message in [
        (attack, "cookies", "is no slip"),
        (attack.ratings, "devices", "what inject returned"),
        (attack.ratings.assign(text=""), (), "has a column 'text' already"),
    ]:
        with pytest.raises(sg.InputError, match=message):
            add_columns(data, slips=slips)


def test_the_command_plants_a_slip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generate(5_000, shop=True).to_csv("in.csv", index=False)
    CliRunner().invoke(
        app, "inject in.csv --attack smear --slip devices --out out.csv", catch_exceptions=False
    )
    theirs = pd.read_csv("out.csv").merge(pd.read_csv("out.labels.csv").query("label == 1"))
    assert theirs["device"].nunique() <= 12 < len(theirs)
