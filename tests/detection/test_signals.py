"""The site's own columns as evidence, from the verdict to a saved guard."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.stats import betabinom
from typer.testing import CliRunner

import shilling_guard as sg
from shilling_guard.cli.app import app
from shilling_guard.detection.signals import mixture, wording
from shilling_guard.detection.signals.norms import Runs
from shilling_guard.evaluation import add_columns, inject
from shilling_guard.evaluation.columns import SLIPS
from shilling_guard.evaluation.synthetic import generate
from shilling_guard.report import render_report

PAIR = ["user", "item"]
COLUMN_OF = dict(zip(SLIPS, ["address", "device", "signed_up", "text"], strict=True))


@pytest.fixture(scope="module")
def trickle(shop):
    return inject(shop, attack="trickle", seed=3, keep_ids=True)


@pytest.fixture(scope="module")
def careless(trickle):
    return add_columns(trickle, slips=list(SLIPS), seed=3)


@pytest.fixture(scope="module")
def found(careless):
    return sg.detect(careless, signals="auto")


def set_aside(ratings, result):
    return ~ratings.set_index(PAIR).index.isin(result.clean().set_index(PAIR).index)


def crowd(shop, rating, count=150):
    """The shop with honest columns, and the rows of some newcomers who rate one item within three days."""
    item = shop.groupby("item")["rating"].agg(["size", "mean"]).query("150 < size < 400")["mean"].idxmax()
    times = int(shop["timestamp"].median()) + np.random.default_rng(0).integers(3 * 86_400, size=count)
    added = pd.DataFrame(
        {"user": 10**6 + np.arange(count), "item": item, "rating": rating, "timestamp": times}
    )
    ratings = add_columns(pd.concat([shop, added], ignore_index=True))
    return ratings, ratings.index[len(shop) :]


@pytest.mark.parametrize("slip", SLIPS)
def test_one_slip_gives_a_careful_attacker_away(trickle, slip):
    ratings = add_columns(trickle, slips=slip, seed=4)
    result = sg.detect(ratings, signals="auto")
    aside = set_aside(ratings, result)
    assert aside[trickle.planted].mean() > 0.8
    assert aside[~trickle.planted].sum() < 0.1 * trickle.planted.sum()
    assert set(result.campaigns["item"]) <= set(trickle.targets)
    assert set(result.campaigns["kind"]) == {"bought ratings"}
    assert result.campaigns["ties"].str.contains(f"'{COLUMN_OF[slip]}'").all()
    assert not result.accounts["flagged"].any()


def test_a_smear_that_is_most_of_the_lowest_ratings_is_still_tied():
    attack = inject(generate(8_000, shop=True, seed=5), attack="smear", seed=5)
    result = sg.detect(add_columns(attack, slips="devices"), signals="auto")
    bought = result.campaigns.query("kind == 'bought ratings'")
    assert set(bought["item"]) == set(attack.targets)


@pytest.mark.parametrize("slip", ["networks", "devices"])
def test_a_slip_shows_where_each_account_rates_a_hundred_items(movielens, slip):
    attack = inject(movielens, attack="trickle", seed=5)
    result = sg.detect(add_columns(attack, slips=slip), signals="auto")
    assert set(result.campaigns.query("kind == 'bought ratings'")["item"]) == set(attack.targets)


def test_unasked_they_are_only_offered(careless):
    result = sg.detect(careless)
    pd.testing.assert_frame_equal(result.accounts, sg.detect(careless.iloc[:, :4]).accounts)
    assert "ties" not in result.campaigns
    assert re.fullmatch(r".*'address', 'device'.* --signals auto.*", repr(result).splitlines()[-1])
    assert "--signals" not in repr(sg.detect(careless, signals=[]))


@pytest.mark.parametrize("table", ["shop", "movielens"])
def test_households_a_carrier_and_an_office_are_no_finding(request, table):
    ratings = add_columns(request.getfixturevalue(table), seed=5)
    assert sg.detect(ratings, signals="auto").summary()["verdict"] == "no attack"


def test_honest_columns_change_nothing_for_a_broker(shop):
    ratings = add_columns(inject(shop, attack="broker", seed=6))
    without, beside = (set_aside(ratings, sg.detect(ratings, signals=each)) for each in (None, "auto"))
    assert without.sum() > 100
    assert (without != beside).sum() < 0.05 * without.sum()


@pytest.mark.parametrize("shared", ["slogan", "language", "sign-up", "gaps", "restated rating"])
def test_a_protest_stays_a_surge(shop, shared):
    ratings, theirs = crowd(shop, 1)
    if shared == "slogan":
        ratings.loc[theirs, "text"] = "no paid mods " + ratings["text"][theirs]
        ratings.loc[theirs[::4], "text"] = "we will not pay for what the community has made for free"
    elif shared == "language":
        ratings.loc[theirs, "browser"] = "Edge"
    elif shared == "sign-up":
        ratings.loc[theirs, "signed_up"] = pd.to_datetime(ratings["timestamp"][theirs] - 600, unit="s")
    elif shared == "gaps":
        ratings.loc[theirs, ["address", "device", "text"]] = None
    else:
        ratings["summary"] = ratings["rating"].map("I give this {} out of five stars".format)
    result = sg.detect(ratings, signals="auto")
    assert result.campaigns[["kind", "ties"]].to_numpy().tolist() == [["surge", ""]]
    assert not result.accounts["flagged"].any()


def test_a_bomb_from_a_few_devices_is_one_finding_of_bought_ratings(shop):
    ratings, theirs = crowd(shop, 1)
    ratings.loc[theirs[:120], "device"] = [f"phone {n % 6}" for n in range(120)]
    result = sg.detect(ratings, signals=["device"])
    assert result.campaigns["kind"].tolist() == ["bought ratings"]
    assert set_aside(ratings, result)[theirs].mean() > 0.95


def test_a_change_of_the_whole_site_ties_nobody(shop):
    ratings = add_columns(shop)
    during = ratings["timestamp"].rank(pct=True).between(0.5, 0.6)
    ratings.loc[during, ["address", "device"]] = "10.0.0.1", "the proxy"
    assert sg.detect(ratings, signals="auto").summary()["verdict"] == "no attack"


@pytest.mark.parametrize("column", ["device", "address", "lucky_number", "browser"])
def test_what_ties_them_can_be_recounted(shop, column):
    ratings, theirs = crowd(shop, np.resize([5, 5, 4, 5, 1], 150))
    ratings["kept"] = ratings["device"].mask(ratings.index.isin(theirs), "one phone")
    cells = {
        "device": ["a", "b"],
        "address": [f"198.51.100.{n}" for n in range(150)],
        "lucky_number": [30, 60],
    }
    ratings.loc[theirs, column] = np.resize(cells.get(column, ["Lynx"]), 150)
    result = sg.detect(ratings, signals=[column, "kept"])
    ((item, ties),) = result.campaigns[["item", "ties"]].to_numpy()
    (clause,) = (each for each in ties.split("; ") if f"'{column}'" in each)
    aside, value = set_aside(ratings, result), ratings[column].astype(str).str.rsplit(".", n=1).str[0]
    holds, others = value.isin(value[theirs]), ~aside & (ratings["item"] == item)
    assert clause.startswith(f"{(holds & aside).sum()} of these {aside.sum()} ratings ")
    assert clause.endswith(f", against {(holds & others).sum()} of the item's other {others.sum()}")
    words = {"device": "(2 values in all)", "address": "a network in", "lucky_number": "have 30 or 60 in"}
    assert words.get(column, "have 'Lynx' in") in clause


def test_the_result_does_not_depend_on_row_order_names_or_threads(careless, found):
    before, names = careless.copy(), {name: f"c{place}" for place, name in enumerate(careless.columns[4:])}
    again = sg.detect(
        careless.sample(frac=1, random_state=1).rename(columns=names), signals="auto", threads=1
    )
    assert len(found.anomalies) > 100
    pd.testing.assert_frame_equal(again.anomalies, found.anomalies)
    pd.testing.assert_frame_equal(careless, before)


def test_a_cleared_account_keeps_its_tied_rating(careless, trickle, found):
    user = found.anomalies["user"][0]
    assert user in trickle.accounts
    assert user in set(sg.detect(careless, signals="auto", decisions={user: "genuine"}).clean()["user"])


def test_the_command_shows_the_tie_and_writes_nothing_personal(careless, trickle, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "=<script>device"
    careless.rename(columns={"device": name}).to_csv("ratings.csv", index=False)
    arguments = [
        "detect",
        "ratings.csv",
        "--signals",
        f"address,{name},text",
        "--out",
        "out",
        "--save-guard",
        "g",
    ]
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert "What ties them:" in done.stdout
    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert b"What ties them:" in files["report.html"]
    assert b"<script>device" not in files["report.html"]
    assert b"with another of them" in files["accounts.csv"]
    with zipfile.ZipFile("g") as guard:
        everything = b"".join([*files.values(), *map(guard.read, guard.namelist()), done.stdout.encode()])
    for value in careless.loc[trickle.planted, ["address", "device", "text"]].head(30).to_numpy().ravel():
        assert value.encode() not in everything
    missing = CliRunner().invoke(app, ["detect", "ratings.csv", "--signals", "ip"])
    assert (missing.exit_code, "no column 'ip'" in missing.output) == (2, True)


def test_the_page_and_an_explanation_say_what_ties_them(found):
    tie = found.campaigns["ties"][0]
    assert tie.replace("'", "&#39;") in render_report(found)
    user = found.anomalies.query("item == @found.campaigns['item'][0]")["user"].iloc[0]
    assert tie in " ".join(found.explain(user).evidence["fact"])


@pytest.fixture(scope="module")
def saved(careless, trickle, tmp_path_factory):
    path = tmp_path_factory.mktemp("guard") / "shop.guard"
    sg.ShillingGuard(signals="auto").fit(careless[~trickle.planted]).save(path)
    return path


def test_a_saved_guard_uses_its_signals_for_new_accounts(saved, careless, trickle, tmp_path):
    guard, batch = sg.ShillingGuard.load(saved), careless[trickle.planted]
    result = guard.detect(batch[batch.columns[::-1]])
    assert set_aside(batch, result).mean() > 0.8
    assert result.campaigns["ties"].str.endswith("that the guard holds").all()
    # The last few are known by what the guard remembers of the first.
    guard.update(batch[3:]).save(tmp_path / "next.guard")
    assert sg.ShillingGuard.load(tmp_path / "next.guard").detect(batch[:3]).clean().empty


def test_a_batch_needs_the_guards_signals(saved, careless):
    guard, batch = sg.ShillingGuard.load(saved), careless.head(200)
    with pytest.raises(sg.InputError, match="no column 'device', which the guard uses"):
        guard.detect(batch.drop(columns="device"))
    assert guard.detect(batch.assign(device=None)).summary()["reading"]["signals"]["used"]["device"] == "key"
    with pytest.raises(sg.InputError, match="fitted with the signals 'address'"):
        guard.set_params(signals=["device"]).detect(batch)


def test_the_real_farm_is_set_aside_and_little_else(public):
    folder = public / "steam-january-2025"
    ratings, farm = (pd.read_csv(folder / name) for name in ("ratings.csv.gz", "farm.csv"))
    theirs = ratings.set_index(PAIR).index.isin(farm.set_index(PAIR).index)
    aside = set_aside(ratings, sg.detect(ratings, signals="auto"))
    assert aside[theirs].mean() > 0.85
    assert aside[~theirs].mean() < 0.01


def test_the_linking_kernel_agrees_with_a_plain_one():
    rng, count = np.random.default_rng(0), 700
    item, words = np.sort(rng.integers(2, size=count)), rng.integers(0, 30, count).astype(np.float32)
    hashes = rng.integers(256, size=(60, 32), dtype=np.uint8)[rng.integers(60, size=count)]
    hashes = np.where(
        rng.random(hashes.shape) < 0.5, hashes, rng.integers(256, size=hashes.shape, dtype=np.uint8)
    )
    boilerplate = rng.random((32, 256)) < 0.1
    same = ((hashes[:, None] == hashes) & ~boilerplate[np.arange(32), hashes]).sum(axis=2)
    place = np.cumsum(words > 0)
    linked = (same >= wording.ALIKE) & (same * (words[:, None] + words) >= wording.IN_COMMON * (32 + same))
    linked &= (
        (item[:, None] == item)
        & (np.outer(words, words) > 0)
        & (abs(place[:, None] - place) <= wording.NEARBY)
    )
    group = connected_components(linked)[1]
    first = np.unique(group, return_index=True)[1][group]
    assert 60 < len(set(first)) < count - 100
    assert np.array_equal(wording.near_copies(item, hashes.view(np.uint32), words, boilerplate), first)


def test_the_chance_of_a_run_is_the_beta_binomial():
    runs = Runs(np.arange(3), np.array([1, 5, 40]), np.array([9, 30, 41]), np.array([0.2, 1e-4, 0.5]))
    expected = betabinom.logpmf(runs.alike - 1, runs.among - 1, 50 * runs.usual + 1, 50 * (1 - runs.usual))
    assert runs.log_chance(50) == pytest.approx(expected)


def test_the_mixtures_kernel_agrees_with_a_plain_one():
    rng, worth = np.random.default_rng(0), np.array([5.0, 300.0])
    tie, chance, usual = np.repeat([0, 1, 2], 40), rng.random(120), rng.random((2, 120), np.float32) / 5
    run = rng.integers(6, size=(2, 120))
    run, before = np.where(run > mixture.RARE, run + 6 * tie, run), rng.random((2, 3))
    ratios = np.exp(mixture.log_ratios(tie, chance, run, usual, worth, after := before.copy()))
    for facet, row in np.ndindex(run.shape):
        known = (tie == tie[row]) & (run[facet] != mixture.GAP)
        others, lapse = known & (np.arange(120) != row), before[facet, tie[row]]
        same = others & (run[facet] == run[facet, row]) & (run[facet] != mixture.RARE)
        alike, tied = (
            chance[same].sum() * max(1 - mixture.HOUSEHOLD / max(same.sum(), 1), 0),
            chance[others].sum(),
        )
        organic = (same.sum() - alike + worth[facet] * usual[facet, row]) / (
            others.sum() - tied + worth[facet]
        )
        ratio = lapse + (1 - lapse) * (alike / organic + 1) / (tied + 1)
        assert ratios[facet, row] == pytest.approx(ratio if known[row] else 1, rel=1e-4)
        lapsed = chance[known] @ (lapse / ratios[facet, known]) + mixture.FEW_LAPSES
        assert after[facet, tie[row]] == pytest.approx(lapsed / (chance[known].sum() + 1), rel=1e-4)
