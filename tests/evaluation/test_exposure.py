"""`exposure` finds what gets past the guard."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.evaluation import exposure, exposure_verdict, inject
from shilling_guard.evaluation.attacks.careful import CAREFUL_ATTACKS
from shilling_guard.evaluation.attacks.injection import victim_of
from shilling_guard.evaluation.attacks.site import Site
from shilling_guard.evaluation.probing.recipes import Recipe, cook
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.tables.loading import load_table

TABLE = generate(12_000)
ITEM = TABLE["item"].value_counts().sub(40).abs().idxmin()


@pytest.fixture(scope="module")
def search():
    before, said = TABLE.copy(), []
    found = exposure(TABLE, items=[ITEM], budget=30, runs=12, progress=said.append)
    pd.testing.assert_frame_equal(TABLE, before)
    return found, said


def test_it_keeps_to_its_budget_and_its_runs(search):
    found, said = search
    assert list(found)[:5] == ["item", "recipe", "planted", "shift_attacked", "shift_cleaned"]
    assert len(found) == len(said) == found["recipe"].nunique() <= 12
    assert found["planted"].max() == 30
    assert found["shift_cleaned"].is_monotonic_decreasing
    own = TABLE["rating"][TABLE["item"] == ITEM]
    lowest = own.mean() - (own.sum() + 30) / (len(own) + 30)
    assert found.query("direction == 'nuke'")["shift_attacked"].max() == pytest.approx(lowest)


@pytest.mark.parametrize("name", CAREFUL_ATTACKS)
def test_it_finds_about_as_much_as_a_careful_attacker_leaves(search, name):
    attack = inject(TABLE, attack=name, targets=[ITEM], size=30)
    after = sg.detect(attack.ratings).items.set_index("item")["mean_without"][ITEM]
    left = abs(after - TABLE["rating"][TABLE["item"] == ITEM].mean())
    found = search[0][search[0]["direction"] == attack.campaigns["direction"].item()]
    assert found["shift_cleaned"].max() >= 0.8 * left


def test_a_late_item_is_not_rated_before_it_exists():
    victim = victim_of(
        load_table(
            TABLE.assign(timestamp=TABLE["timestamp"].mask(TABLE["item"] == ITEM, TABLE["timestamp"].max()))
        )
    )
    late = victim.debut.argmax(keepdims=True)
    rows = cook(Site(victim, np.random.default_rng(0)), Recipe("nuke", "new", timing="season"), late, 20)
    assert rows.time.min() >= victim.debut[late]


def test_row_order_does_not_matter():
    first, second = (
        exposure(each, items=2, runs=2) for each in (TABLE, TABLE.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second)


def test_the_verdict_says_the_worst_that_was_found(search):
    found = search[0]
    assert f"by {found['shift_cleaned'].max():.2f}." in exposure_verdict(found).splitlines()[0]
    assert found["recipe"][0] in exposure_verdict(found)
    assert exposure_verdict(found.assign(shift_cleaned=0.0)).startswith("The guard undid every attack")


def test_thumbs_with_no_times():
    thumbs = TABLE[["user", "item"]].assign(rating=(TABLE["rating"] > 3) * 1)
    found = exposure(thumbs, items=[str(ITEM)], direction="push", runs=4)
    assert set(found["direction"]) == {"push"}
    assert not found["recipe"].str.contains(",").any()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"items": ["nothing"]}, "no item 'nothing'"),
        (TABLE, {"items": 0}, "items: 0"),
        (TABLE, {"budget": 0.5}, "budget: 0.5"),
        (TABLE, {"direction": "up"}, "direction"),
        (TABLE[["user", "item"]], {}, "no values"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(sg.InputError, match=message):
        exposure(table, progress=pytest.fail, **options)


def test_the_command_writes_only_over_its_own_files(tmp_path):
    TABLE.to_csv(tmp_path / "r.csv", index=False)
    words = ["exposure", str(tmp_path / "r.csv"), "--item", str(ITEM), "--runs", "1", "--out", str(tmp_path)]
    for _ in range(2):
        assert "That is the worst of 1 attack." in CliRunner().invoke(app, words).output
    assert pd.read_csv(tmp_path / "exposure.csv")["planted"].tolist() == [50]
    assert (tmp_path / "exposure.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "exposure.csv").write_text("mine")
    assert CliRunner().invoke(app, words).exit_code == 2
    assert (tmp_path / "exposure.csv").read_text() == "mine"
