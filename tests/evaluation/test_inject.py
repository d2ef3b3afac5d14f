"""What holds for every attack: the truth is right, the genuine rows survive, and fakes do not stand out."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation import inject
from shilling_guard.evaluation.attacks.campaigns import LEARNED
from shilling_guard.evaluation.attacks.options import ATTACKS as NAMES
from shilling_guard.evaluation.synthetic import generate

TABLE = generate(12_000, seed=3)
SMALL = generate(1500, seed=4)
ATTACKS = [attack for attack in NAMES if attack not in LEARNED or find_spec("torch")]
NEW_ACCOUNTS = [attack for attack in ATTACKS if attack not in ("hijack", "noise")]


def in_order(frame):
    return frame.sort_values(["user", "item"]).reset_index(drop=True)


@pytest.mark.parametrize("attack", NEW_ACCOUNTS)
def test_genuine_rows_survive_and_planted_ones_belong_to_the_fakes(attack):
    before = TABLE.copy()
    result = inject(TABLE, attack=attack, size=20, direction="both", targets=2)
    pd.testing.assert_frame_equal(TABLE, before)
    ratings = result.ratings
    assert len(set(result.accounts)) == 20
    assert (ratings["user"].isin(result.accounts) == result.planted).all()
    assert not ratings.duplicated(["user", "item"]).any()
    assert set(ratings["rating"]) <= set(TABLE["rating"])
    assert ratings["timestamp"].between(TABLE["timestamp"].min(), TABLE["timestamp"].max()).all()
    genuine = ratings[~result.planted].replace({"user": {new: old for old, new in result.renamed.items()}})
    pd.testing.assert_frame_equal(in_order(genuine), in_order(TABLE))
    for item, direction, accounts in result.campaigns[["item", "direction", "accounts"]].to_numpy():
        given_values = ratings[result.planted & (ratings["item"] == item)]["rating"]
        assert len(given_values) == accounts > 0
        allowed = {"push": [5, 4], "nuke": [1, 2]}[direction][: 1 + (attack == "obfuscated")]
        assert set(given_values) == set(allowed)


@pytest.mark.parametrize("attack", ATTACKS)
def test_row_order_does_not_matter_and_the_seed_does(attack):
    first = inject(SMALL, attack=attack, seed=1).ratings
    pd.testing.assert_frame_equal(
        inject(SMALL.sample(frac=1, random_state=0), attack=attack, seed=1).ratings, first
    )
    assert not inject(SMALL, attack=attack, seed=2).ratings.equals(first)


@pytest.mark.parametrize("attack", ["average", "copy"])
def test_fakes_do_not_stand_out_by_id_row_size_or_time(attack):
    result = inject(generate(60_000, n_users=1500), attack=attack, size=600)
    accounts = result.ratings.assign(row=range(len(result.ratings)), day=lambda f: f["timestamp"] // 86_400)
    traits = accounts.groupby("user").agg(
        id=("user", "first"),
        row=("row", "mean"),
        size=("row", "size"),
        first=("timestamp", "min"),
        span=("timestamp", np.ptp),
        days=("day", "nunique"),
    )
    for name, trait in traits.items():
        assert roc_auc_score(traits.index.isin(result.accounts), trait) == pytest.approx(0.5, abs=0.07), name


def test_keep_ids_moves_no_genuine_account():
    result = inject(TABLE, keep_ids=True)
    assert result.renamed == {}
    pd.testing.assert_frame_equal(in_order(result.ratings[~result.planted]), in_order(TABLE))


def test_burst_fits_in_a_day_and_slow_spreads_each_account_over_the_period():
    burst, slow = (inject(TABLE, timing=timing) for timing in ("burst", "slow"))
    assert np.ptp(burst.ratings["timestamp"][burst.planted]) <= 86_400
    spans = slow.ratings[slow.planted].groupby("user")["timestamp"].agg(np.ptp)
    assert spans.median() > 0.4 * np.ptp(TABLE["timestamp"])


def test_shares_and_counts():
    users, items = TABLE["user"].nunique(), TABLE["item"].nunique()
    result = inject(TABLE, size=0.1, filler=0.05)
    assert len(result.accounts) == round(0.1 * users)
    assert set(result.ratings[result.planted].groupby("user").size()) == {round(0.05 * items) + 1}
    assert inject(TABLE, size=7, filler=0).planted.sum() == 7
    assert inject(TABLE, size=2, filler=10**6).planted.sum() == 2 * items


def test_split_targets_gives_each_account_one():
    result = inject(TABLE, size=60, targets=20, split_targets=True)
    aimed = result.ratings[result.planted & result.ratings["item"].isin(result.targets)]
    assert sorted(aimed["user"]) == sorted(result.accounts)
    assert aimed["item"].value_counts().tolist() == [3] * 20


def test_named_targets_are_used_and_chosen_ones_have_room_to_move():
    assert inject(TABLE, targets=[17, 5]).targets == [17, 5]
    means = TABLE.groupby("item")["rating"].mean()
    pushed, nuked = (means[inject(TABLE, direction=way, targets=30).targets] for way in ("push", "nuke"))
    assert pushed.max() <= nuked.min()


def test_campaigns_share_the_accounts_and_not_the_targets():
    result = inject(TABLE, attack="average+copy+hijack", size=31, targets=2)
    assert len(result.accounts) == 31
    assert len(set(result.targets)) == 6
    assert result.campaigns.groupby("attack")["accounts"].max().to_dict() == {
        "average": 11,
        "copy": 10,
        "hijack": 10,
    }


@pytest.mark.parametrize(
    ("rename", "pattern"),
    [
        (str, r"[1-9]\d*"),
        ("u{:05d}".format, r"u\d{5}"),
        (lambda user: f"A{user * 2654435761 % 2**32:08X}", r"A[0-9A-F]{8}"),
    ],
)
def test_text_ids_keep_their_pattern(rename, pattern):
    result = inject(SMALL.assign(user=SMALL["user"].map(rename)), size=30)
    assert result.ratings["user"].nunique() == SMALL["user"].nunique() + 30
    assert result.ratings["user"].str.fullmatch(pattern).all()


@pytest.mark.parametrize("kind", ["int8", "category", "float64", "Int64", "object"])
def test_any_id_type_has_room_for_new_accounts(kind):
    result = inject(SMALL.astype({"user": kind}), size=200)
    assert result.ratings["user"].nunique() == SMALL["user"].nunique() + 200
    assert (result.ratings["user"].isin(result.accounts) == result.planted).all()


@pytest.mark.parametrize("highest", [2**63 - 1, 2**64 - 500, 2**64 - 1])
def test_ids_that_fill_64_bits_stay_exact(highest):
    ids = [highest + 1 - user for user in SMALL["user"].tolist()]
    result = inject(SMALL.assign(user=ids), size=5, keep_ids=True)
    assert set(result.ratings["user"].tolist()) == set(ids) | set(result.accounts)
    assert len(set(result.accounts) - set(ids)) == 5


@pytest.mark.parametrize(
    "write",
    [
        lambda moments: moments,
        lambda moments: moments.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda moments: moments.dt.strftime("%Y-%m-%d %H:%M:%S"),
        lambda moments: moments.dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda moments: moments.astype("datetime64[ms]").astype("int64"),
        lambda moments: moments.astype("datetime64[s]").astype("int64").astype(str),
    ],
)
def test_times_are_written_as_the_table_writes_them(write):
    def written(table):
        return table.assign(timestamp=write(pd.to_datetime(table["timestamp"], unit="s")))

    pd.testing.assert_frame_equal(inject(written(SMALL)).ratings, written(inject(SMALL).ratings))


def test_whole_days_stay_whole_days():
    daily = SMALL.assign(timestamp=SMALL["timestamp"] // 86_400 * 86_400)
    assert not (inject(daily).ratings["timestamp"] % 86_400).any()


def test_the_callers_columns_are_kept_and_filled():
    table = SMALL.rename(columns={"user": "userId", "item": "movieId"})
    table.insert(0, "title", "Film " + table["movieId"].astype(str))
    ratings = inject(table).ratings
    assert ratings.dtypes.equals(table.dtypes)
    assert (ratings["title"] == "Film " + ratings["movieId"].astype(str)).all()


def test_a_table_without_values_takes_a_push_only():
    clicks = SMALL[["user", "item"]]
    assert list(inject(clicks).ratings) == ["user", "item"]
    with pytest.raises(InputError, match="only a push"):
        inject(clicks, direction="nuke")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"attack": "avrage"}, "Did you mean 'average'"),
        ({"attack": "average+noise"}, "separately"),
        ({"attack": "hijack", "size": 10_000}, "cannot hijack"),
        ({"attack": "noise", "size": 10_000}, "cannot flip"),
        ({"attack": "copy+copy", "size": 1}, "2 campaigns"),
        ({"size": 0}, "size: 0"),
        ({"size": 2.5}, "size: 2.5"),
        ({"size": float("nan")}, "size: nan"),
        ({"filler": -1}, "filler: -1"),
        ({"direction": "up"}, "push, nuke, both"),
        ({"targets": 0}, "targets: 0"),
        ({"targets": []}, "targets"),
        ({"targets": 10_000}, "Ask for fewer"),
        ({"targets": ["7"]}, "no item '7'"),
        ({"targets": 5, "size": 3, "split_targets": True}, "cannot cover"),
        ({"timing": "burst"}, "needs a timestamp"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        inject(SMALL.drop(columns="timestamp"), **options)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    cells=st.dictionaries(
        st.tuples(st.integers(0, 4), st.integers(0, 5)),
        st.tuples(st.sampled_from([-2.0, 0.0, 0.5, 7.0]), st.sampled_from([1e9, 1.1e9, 1.1e9 + 5, np.nan])),
        max_size=15,
    ),
    attack=st.sampled_from(ATTACKS),
    filler=st.sampled_from([None, 0, 1, 50]),
    timing=st.sampled_from(["blend", "burst", "slow"]),
)
def test_any_tiny_table_can_be_attacked(cells, attack, filler, timing):
    cells |= {(0, 0): (-2.0, 1e9), (1, 1): (7.0, 1e9)}
    table = pd.DataFrame([(*pair, *rest) for pair, rest in cells.items()], columns=list(SMALL))
    result = inject(table, attack=attack, size=2, filler=filler, timing=timing, targets=1)
    assert not result.ratings.duplicated(["user", "item"]).any()
    assert set(result.ratings["rating"]) <= set(table["rating"])
    assert result.ratings["timestamp"].dropna().between(1e9, 1.1e9 + 5).all()
    assert result.planted.sum() >= 2
