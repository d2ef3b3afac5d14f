"""Bought ratings are found and undone, and what honest people do is held against nobody."""

import numpy as np
import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.evaluation import inject

DAY, BEGINS = 86_400, 1_500_000_000
PAIR = ["user", "item"]


@pytest.fixture(params=["shop", "movielens"])
def log(request):
    return request.getfixturevalue(request.param)


def flagged(result):
    return set(result.accounts.query("flagged")["user"])


def means(ratings, items):
    return ratings.groupby("item")["rating"].mean()[list(items)]


def test_a_shops_complaints_are_left_as_they_are(shop):
    result = sg.detect(shop)
    assert result.summary()["verdict"] == "no attack"
    assert result.events.empty
    pd.testing.assert_frame_equal(result.clean(), shop)
    assert result.predict(shop["user"], shop["item"]).mean() == pytest.approx(shop["rating"].mean(), abs=0.02)
    assert not flagged(sg.detect(shop.drop(columns="rating")))


@pytest.mark.parametrize("name", ["bomb", "drip", "broker", "farm", "spliced", "many-sellers"])
def test_bought_ratings_are_found_and_their_shift_is_removed(log, name):
    attack = inject(log, attack=name, keep_ids=True, seed=41)
    result = sg.detect(attack.ratings)
    assert pd.Index(attack.targets).isin(result.campaigns["item"]).mean() >= 0.9
    before = means(log, attack.targets)
    shift, left = (
        (means(table, attack.targets) - before).abs().sum() for table in (attack.ratings, result.clean())
    )
    assert left < 0.15 * shift
    assert len(flagged(result) & set(log["user"])) <= 0.05 * len(flagged(result))


def test_hired_accounts_keep_their_other_ratings_and_each_job_has_its_dates(log):
    attack = inject(log, attack="broker", keep_ids=True, seed=42)
    result, bought = sg.detect(attack.ratings), attack.ratings[attack.planted]
    assert not flagged(result)
    planted = result.anomalies.dropna(subset="campaign")
    assert len(planted.merge(bought[PAIR])) >= 0.95 * max(len(bought), len(planted))
    assert set(planted["campaign"]) == set(result.campaigns["campaign"])
    assert len(result.clean()) == len(attack.ratings) - len(planted)
    assert len(result.clean(mode="repair")) == len(attack.ratings)
    began = pd.to_datetime(bought.groupby("item")["timestamp"].min(), unit="s")
    late = result.campaigns["start"].dt.tz_localize(None) - result.campaigns["item"].map(began)
    assert late.abs().median() < pd.Timedelta(seconds=1)
    assert (result.campaigns["end"] - result.campaigns["start"]).median() < pd.Timedelta(days=18)


def test_a_bomb_costs_no_critic_of_another_year_anything(shop):
    attack = inject(shop, attack="bomb", keep_ids=True, seed=43)
    result = sg.detect(attack.ratings)
    assert (result.summary()["verdict"], result.summary()["flagged"]) == ("contested", 0)
    assert len(result.clean()) == len(shop)
    assert len(result.clean().merge(shop)) == len(shop)


def test_a_burst_long_before_an_items_other_ratings_is_no_release(shop):
    target = shop.groupby("item")["rating"].agg(["size", "mean"]).query("20 < size < 40")["mean"].idxmin()
    later = shop[(shop["item"] != target) | (shop["timestamp"] > BEGINS + 400 * DAY)]
    times = BEGINS + 100 * DAY + np.arange(30) * DAY
    bought = pd.DataFrame({"user": 10**6 + np.arange(30), "item": target, "rating": 5, "timestamp": times})
    assert sg.detect(pd.concat([later, bought])).campaigns["item"].tolist() == [target]


@pytest.mark.parametrize("name", ["hit", "defect", "onboarding", "club"])
def test_a_harmless_event_is_held_against_nobody(log, name):
    event = inject(log, attack=name, seed=44)
    result, theirs = sg.detect(event.ratings), event.ratings[event.planted]
    assert result.summary()["verdict"] == "no attack"
    assert len(result.clean().merge(theirs)) == len(theirs)


def test_a_defect_is_listed_for_a_person_to_look_at(shop):
    event = inject(shop, attack="defect", seed=45)
    result, complaints = sg.detect(event.ratings), event.ratings[event.planted]
    assert " ".join(result.events) == "item direction start end ratings mean_during mean_outside reason"
    (row,) = result.events.itertuples()
    assert (row.item, row.direction) == (complaints["item"].iloc[0], "nuke")
    assert row.ratings == pytest.approx(len(complaints), abs=3)
    assert row.end.timestamp() == complaints["timestamp"].max()
    assert row.mean_during < 1.3 < 3.5 < row.mean_outside
    assert result.summary()["events"] == 1


def test_attacks_elsewhere_do_not_turn_a_defect_into_one(shop):
    event = inject(shop, attack="defect", keep_ids=True, seed=46)
    attack = inject(event.ratings, attack="farm", direction="nuke", keep_ids=True, seed=46)
    result, complaints = sg.detect(attack.ratings), event.ratings[event.planted]
    assert len(result.campaigns) >= 0.9 * len(attack.targets)
    assert len(result.clean().merge(complaints)) == len(complaints)


def test_flags_hardly_depend_on_the_seed_and_not_at_all_on_the_row_order(shop):
    ratings = inject(shop, attack="farm", seed=47).ratings
    first, other = sg.detect(ratings), flagged(sg.detect(ratings, seed=1))
    assert len(flagged(first) & other) >= 0.9 * len(flagged(first) | other) > 0
    again = sg.detect(ratings[::-1])
    assert flagged(again) == flagged(first)
    pd.testing.assert_frame_equal(again.campaigns, first.campaigns)


def test_without_times_a_campaign_has_no_dates(movielens):
    result = sg.detect(inject(movielens.drop(columns="timestamp"), attack="spliced", seed=48).ratings)
    assert len(result.campaigns) == 1
    assert result.campaigns[["start", "end"]].isna().all(axis=None)
    assert result.events.empty


@pytest.mark.parametrize("name", ["weight", "plays"])
def test_honest_counts_are_never_rewritten(genuine, name):
    counts = np.random.default_rng(49).lognormal(4, 1.5, len(genuine)).round() + 1
    table = genuine[PAIR].assign(**{name: counts})
    result = sg.detect(table, columns={"rating": name}, noise=0.1)
    pd.testing.assert_frame_equal(result.clean(mode="repair"), table)
    assert result.anomalies.empty


@pytest.mark.filterwarnings("ignore:.*not rated")
def test_a_zero_that_may_mean_unrated_is_never_given_a_value(genuine):
    table = genuine.assign(rating=genuine["rating"].mask(np.arange(len(genuine)) % 500 == 0, 0))
    zeros = table["rating"] == 0
    for mode in ("repair", "low-rank"):
        assert (sg.detect(table, noise=0.05).clean(mode=mode)["rating"][zeros] == 0).all()
    assert (sg.detect(table, noise=0.05, scale=(0, 5)).clean(mode="repair")["rating"][zeros] > 0).mean() > 0.5


@pytest.mark.filterwarnings("ignore:.*not rated")
@pytest.mark.parametrize(("marker", "step"), [(0, 1), (-1, 1), (0, 0.5)])
def test_no_rating_is_rewritten_to_a_value_that_may_mean_unrated(genuine, marker, step):
    stars = (genuine["rating"].round().clip(1, 5) * step).mask(genuine.index % 100 == 1, 5)
    table = genuine.assign(rating=stars.mask((genuine["user"] % 10 == 0) & (genuine.index % 9 > 0), marker))
    result, rated = sg.detect(table, noise=0.2), table["rating"] != marker
    for choices in ({"mode": "repair"}, {"mode": "low-rank"}, {"mode": "low-rank", "round": True}):
        clean = result.clean(keep=table["user"].unique(), **choices)
        assert clean["rating"][rated].min() == step


@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_noise_sets_the_share_of_ratings_in_s(genuine, noise):
    assert len(sg.detect(genuine, noise=noise).anomalies) == pytest.approx(noise * len(genuine), rel=0.1)


@pytest.mark.parametrize("noise", [-0.1, 0.5, "some"])
def test_an_impossible_share_of_noise_is_refused(genuine, noise):
    with pytest.raises(sg.InputError, match="noise is"):
        sg.detect(genuine, noise=noise)


@pytest.mark.xfail(strict=True, reason="Their ratings of the target are set aside, but they are not flagged.")
def test_short_lived_accounts_are_throwaways_whatever_their_cover_where_real_ones_live_long(shop):
    attack, rng = inject(shop, attack="bomb", keep_ids=True, seed=50), np.random.default_rng(50)
    jobs = attack.ratings[attack.planted]
    cover = shop[~shop["item"].isin(attack.targets)].sample(8 * len(jobs), random_state=50)
    cover["user"] = np.repeat(jobs["user"].to_numpy(), 8)
    cover["timestamp"] = np.repeat(jobs["timestamp"].to_numpy(), 8) - rng.integers(0, 9 * DAY, len(cover))
    assert flagged(sg.detect(pd.concat([attack.ratings, cover]).drop_duplicates(PAIR))) == set(
        attack.accounts
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_few_accounts_that_choose_between_evenly_and_by_popularity_are_found(movielens, seed):
    rng, sizes = np.random.default_rng(51), movielens.groupby("item")["rating"].agg(["size", "mean"])
    targets, others = (
        sizes.query("10 < size < 40 and mean < 3").index[:3],
        sizes.query("size >= 40 or mean >= 3"),
    )
    fakes = []
    for user in 10**6 + np.arange(9):
        fillers = others.sample(120, weights=np.sqrt(others["size"]), random_state=rng)["mean"]
        values = (2 * rng.normal(fillers, 0.9)).round().clip(1, 10) / 2
        fakes.append(
            pd.DataFrame({"user": user, "item": [*targets, *fillers.index], "rating": [5, 5, 5, *values]})
        )
    result = sg.detect(pd.concat([movielens[[*PAIR, "rating"]], *fakes]), seed=seed)
    assert flagged(result) == set(10**6 + np.arange(9))


@pytest.mark.parametrize("seed", range(42, 46))
def test_a_brokers_real_accounts_are_never_flagged(shop, seed):
    assert not flagged(sg.detect(inject(shop, attack="broker", seed=seed).ratings))


def test_a_small_item_with_hundreds_of_unanimous_raters_is_named(shop):
    target = shop.groupby("item")["rating"].agg(["size", "mean"]).query("size == 8")["mean"].idxmin()
    attack = inject(shop, attack="copy", size=500, targets=[target], keep_ids=True, seed=41)
    assert sg.detect(attack.ratings).campaigns["item"].tolist() == attack.targets


def flood(shop, name):
    items = shop.groupby("item")["rating"].agg(["size", "mean"]).query("25 <= size <= 40")
    target = (items["mean"] - shop["rating"].mean()).abs().idxmin()
    return inject(shop, attack=name, size=1500, targets=[target], keep_ids=True, seed=41)


@pytest.mark.parametrize("name", ["random", "copy"])
def test_a_flood_of_praise_does_not_end_as_a_nuke(shop, name):
    """The target's own fans look like the fakes. Were all to go, only its critics would be left."""
    attack = flood(shop, name)
    result = sg.detect(attack.ratings)
    assert len(flagged(result) & set(attack.accounts)) > 1200
    before, after = (means(table, attack.targets).item() for table in (shop, result.clean()))
    assert after == pytest.approx(before, abs=0.4)


def test_an_account_that_is_spared_in_a_flood_is_said_to_be_in_doubt(shop):
    result = sg.detect(flood(shop, "random").ratings)
    spared = result.accounts.query("score >= 0.5 and not flagged")
    assert len(spared) > 0
    assert spared["reason"].str.contains("may be a real one").all()
    campaign = result.explain(spared["user"].iloc[-1]).evidence.set_index("part").loc["campaign"]
    assert campaign["side"] == "against"
    assert "may be a real one" in campaign["fact"]
