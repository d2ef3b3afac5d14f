"""One value off the scale changes no finding, and comes back as it was."""

from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.core.modes import MODES

pytestmark = pytest.mark.filterwarnings("ignore:.*off the scale")
SAMPLE = Path(__file__).parents[2] / "datasets" / "sample"
FAKES = set(pd.read_csv(SAMPLE / "labels.csv").query("label == 1")["user"])
ROW = 100  # on line 102


def sample_with(value):
    ratings = pd.read_csv(SAMPLE / "ratings.csv")
    return ratings.assign(rating=ratings["rating"].mask(ratings.index == ROW, value))


def flagged(result):
    return set(result.accounts.query("flagged")["user"])


@pytest.mark.parametrize("value", [6, 7, 8, 9, 10, 45, 55, 0, -3, 3.7])
def test_the_findings_are_those_without_the_row(value):
    ratings = sample_with(value)
    with pytest.warns(UserWarning, match=f"row '100': the rating {value}"):
        result = sg.detect(ratings.sample(frac=1, random_state=0))
    assert flagged(result) == FAKES
    assert result.campaigns["direction"].tolist() == ["push"]
    pd.testing.assert_frame_equal(result.accounts, sg.detect(ratings.drop(ROW)).accounts)


@pytest.mark.parametrize("kind", ["int8", "Int64", "float32", "str"])
def test_the_cleaned_frame_keeps_it(kind):
    ratings = sample_with(7).astype({"rating": kind})
    before, result = ratings.copy(), sg.detect(ratings)
    for mode in MODES:
        for keep_unrated in (None, False):
            assert result.clean(mode=mode, keep_unrated=keep_unrated)["rating"][ROW] == ratings["rating"][ROW]
    pd.testing.assert_frame_equal(result.clean(), ratings[~ratings["user"].isin(FAKES)])
    assert ROW not in result.clean(drop=[ratings["user"][ROW]]).index
    pd.testing.assert_frame_equal(ratings, before)


@pytest.mark.parametrize("mode", MODES)
def test_the_cleaned_file_keeps_it_unless_its_account_goes(tmp_path, mode):
    ratings, (given, out, log) = sample_with(7), (str(tmp_path / f"{name}.csv") for name in "abc")
    ratings.loc[ratings["user"].isin(FAKES).idxmax(), "rating"] = 45
    ratings.to_csv(given, index=False)
    flags = ["--out", out, "--log", log, "--mode", mode, "--fail-on-attack"]
    done = CliRunner().invoke(app, ["clean", given, *flags])
    assert done.exit_code == 3
    assert "line 102: the rating 7" in done.stderr
    assert Path(given).read_text().splitlines()[101] in Path(out).read_text().splitlines()
    assert pd.read_csv(out)["rating"].max() == 7
    assert f"Wrote {len(pd.read_csv(out)):,} ratings" in done.stdout
    assert pd.read_csv(log).query("rating > 5")[["rating", "reason"]].values.tolist() == [[45, "flagged"]]


def test_a_guard_learns_nothing_from_it_and_takes_it_in_a_batch(tmp_path):
    ratings = sample_with(7)
    guard = sg.ShillingGuard().fit(ratings)
    assert set(guard.predict(ratings).loc[lambda verdict: verdict < 0].index) == FAKES
    guard.save(tmp_path / "guard")
    batch = ratings[ratings["user"].isin([*FAKES, ratings["user"][ROW]])]
    loaded = sg.ShillingGuard.load(tmp_path / "guard")
    with pytest.warns(UserWarning, match="the rating 7.*scale of 1 to 5.*fit a guard"):
        result = loaded.detect(batch)
    assert flagged(result) == FAKES
    assert result.clean()["rating"][ROW] == 7
    assert flagged(loaded.update(batch).detect(batch)) == FAKES


def test_a_guard_that_was_given_its_scale_refuses_it(tmp_path):
    guard = sg.ShillingGuard(scale=(1, 5)).fit(sample_with(3))
    guard.save(tmp_path / "guard")
    for each in (guard, sg.ShillingGuard.load(tmp_path / "guard")):
        with pytest.raises(sg.InputError, match="the rating 7 is outside the scale"):
            each.detect(sample_with(7))
