"""What a paper needs: an attack of one's own, several tables, statistics, and harm on any table."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from shilling_guard.cli.app import app
from shilling_guard.core.errors import InputError
from shilling_guard.evaluation import Evaluation, evaluate, inject, load_dataset
from shilling_guard.evaluation.scenarios import Scenario
from shilling_guard.evaluation.subject import as_an_attack
from shilling_guard.evaluation.summary import tabulate
from shilling_guard.evaluation.synthetic import generate

TABLE, OTHER = generate(6000), generate(4000, seed=1)
MINE = """
import pandas as pd

def mine(ratings, targets, rng):
    rows = [(f"fake {n}", item) for n in range(30) for item in {*targets, *rng.choice(ratings["item"], 5)}]
    return pd.DataFrame(rows, columns=["user", "item"]).assign(rating=5)
"""
exec(MINE, names := {"__name__": "my_file"})
mine = names["mine"]


def nobody(ratings):
    return []


def test_an_own_attack_is_planted_as_ours_are():
    before, attack = TABLE.copy(), inject(TABLE, attack=mine, targets=2, seed=1)
    planted = attack.ratings[attack.planted]
    assert (len(attack.accounts), set(planted["user"])) == (30, set(attack.accounts))
    assert attack.campaigns[["direction", "accounts"]].to_numpy().tolist() == [["push", 30]] * 2
    assert planted["timestamp"].between(TABLE["timestamp"].min(), TABLE["timestamp"].max()).all()
    assert attack.ratings.dtypes.equals(TABLE.dtypes)
    again = inject(TABLE.sample(frac=1, random_state=0), attack=mine, targets=2, seed=1)
    pd.testing.assert_frame_equal(again.ratings, attack.ratings)
    pd.testing.assert_frame_equal(TABLE, before)


def test_an_own_attack_may_hijack_nuke_and_set_its_times():
    def hijack(ratings, targets, rng):
        ratings["rating"] = 0  # This is its own copy.
        when = pd.Timestamp("2031-01-01 01:00+01:00")
        return pd.DataFrame(
            {"user": ratings["user"].unique()[:9], "item": targets[0], "rating": 1.2, "timestamp": when}
        )

    attack = inject(TABLE, attack=hijack)
    assert attack.ratings["user"].nunique() == TABLE["user"].nunique()
    assert attack.campaigns["direction"].item() == "nuke"
    planted = attack.ratings[attack.planted]
    assert planted[["rating", "timestamp"]].to_numpy().tolist() == [[1, 1_924_992_000]] * 9


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows, table: None, "must return a DataFrame"),
        (lambda rows, table: rows.drop(columns="rating"), "with user, item, rating"),
        (lambda rows, table: rows[:0], "no rows"),
        (lambda rows, table: rows.assign(item="x" + rows["item"].astype(str)), "not in the table"),
        (lambda rows, table: rows.assign(rating="good"), "no number"),
        (lambda rows, table: pd.concat([rows, rows]), "twice"),
        (lambda rows, table: pd.concat([table, rows]), "only the rows to add"),
    ],
)
def test_what_is_wrong_with_an_own_attack_is_named(change, message):
    with pytest.raises(InputError, match=message):
        evaluate(TABLE, detectors=nobody, attacks=lambda table, *rest: change(mine(table, *rest), table))


def test_an_own_attacks_harm_is_measured_like_ours():
    runs = evaluate(
        TABLE, detectors=nobody, attacks={"new": mine, "old": "average"}, harm="svd", seeds=1
    ).runs
    assert runs["attack"].tolist() == ["none", "new", "old"]
    assert (runs["shift_attacked"][1:] > 0.2).all()
    assert runs["als_hit_ratio_attacked"].isna().all()


def test_a_changed_attack_is_run_again(tmp_path):
    def runs_done(value):
        started, attack = [], lambda *given: mine(*given).assign(rating=value)
        evaluate(TABLE, detectors=nobody, attacks=attack, seeds=1, out=tmp_path, progress=started.append)
        return len(started)

    assert [runs_done(5), runs_done(5), runs_done(4)] == [2, 0, 1]


def test_several_tables_in_parallel_give_what_each_gives_alone(tmp_path):
    options = {
        "detectors": {"rdma": "rdma", "odd": lambda ratings: 1 / 0},
        "attacks": [mine, "copy"],
        "seeds": 2,
    }
    tables, said = {"a": TABLE, "b": OTHER}, []
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        both, _, alone = (
            evaluate(tables, jobs=2, out=tmp_path, progress=said.append, **options),
            evaluate(tables, jobs=2, out=tmp_path, progress=said.append, **options),
            evaluate(OTHER, **options),
        )
    assert [int(line.split()[1]) for line in said] == [
        *range(1, 21),
        *range(11, 21),
    ]  # Failures are tried again.
    for name in ("runs", "summary"):
        got = getattr(both, name).query("dataset == 'b'").drop(columns="dataset").reset_index(drop=True)
        pd.testing.assert_frame_equal(
            *(each.filter(regex="^(?!seconds)") for each in (got, getattr(alone, name)))
        )
    assert "| b | copy |" in (tmp_path / "summary.md").read_text("utf-8")
    assert "b & copy &" in (tmp_path / "summary.tex").read_text("utf-8")


def test_a_dict_of_columns_is_still_one_table_and_a_bad_table_is_named():
    assert "dataset" not in evaluate(TABLE.to_dict("list"), detectors=nobody, attacks="none").runs
    with pytest.raises(InputError, match=r"^b: timing"):
        evaluate({"a": TABLE, "b": OTHER.drop(columns="timestamp")}, timings="burst", progress=pytest.fail)
    with pytest.raises(InputError, match="under the table's name"):
        evaluate({"a": TABLE, "b": OTHER}, labels=[1])


def evaluation_of(scores, measure="f1"):
    rows = [
        {"detector": name, **Scenario("copy", 0.05, seed=seed)._asdict(), measure: score}
        for name, some in scores.items()
        for seed, score in enumerate(some)
    ]
    return Evaluation(*tabulate(rows, [measure]))


@pytest.mark.parametrize(("measure", "sign"), [("f1", 1), ("false_alarm_rate", -1)])
def test_intervals_and_tests_are_scipys(measure, sign):
    rng = np.random.default_rng(0)
    luck = rng.random(6)
    scores = {
        name: sign * (luck + edge + 0.03 * rng.random(6))
        for name, edge in {"c": 0, "a": 0.1, "b": 0.08}.items()
    }
    summary = evaluation_of(scores, measure).summary.set_index("detector")
    low, high = stats.ttest_1samp(scores["b"], 0).confidence_interval()
    assert summary[f"{measure}_ci"]["b"] == pytest.approx((high - low) / 2)
    raw = [stats.ttest_rel(scores["a"], scores[name]).pvalue for name in "cb"]
    np.testing.assert_allclose(summary[f"{measure}_p"], [2 * raw[0], np.nan, raw[1]])


def test_few_seeds_prove_nothing():
    assert evaluation_of({"a": [1, 1], "b": [0.5, 0.5]}).summary["f1_p"][1] == 0.5
    assert evaluation_of({"a": [1, 1], "b": [1, 1]}).summary["f1_p"][1] == 1
    assert evaluation_of({"a": [1], "b": [0]}).summary[["f1_p", "f1_ci"]].isna().all(axis=None)


def test_tables_for_a_paper_keep_names_as_text():
    evaluation = evaluation_of({"a|b<i>": [0.9, 0.8, 1], "50% \\input{x}_&": [0.31, 0.2, 0.39]})
    assert evaluation.to_markdown().splitlines()[2:] == [
        r"| attack | a\|b\<i\> | 50% \\input{x}\_\& |",
        "| --- | --: | --: |",
        "| copy | **0.900** ± 0.248 | 0.300 ± 0.237 † |",
    ]
    lines = evaluation.to_latex().splitlines()
    assert lines[4].endswith(r"& 50\% \textbackslash{}input\{x\}\_\& \\")
    assert lines[6] == r"copy & \textbf{0.900} $\pm$ 0.248 & 0.300 $\pm$ 0.237$^\dagger$ \\"
    with pytest.raises(InputError, match="Did you mean 'f1'"):
        evaluation.to_latex("F1")


def test_harm_on_a_purchase_log_is_the_hit_ratio():
    bought = load_dataset("movielens-2016")[["user", "item"]]
    run = evaluate(bought, detectors=nobody, attacks="copy", sizes=0.2, harm=True, seeds=1).runs.iloc[1]
    assert run["als_hit_ratio_attacked"] > run["als_hit_ratio_before"] + 0.05
    assert run["knn_hit_ratio_cleaned"] == run["knn_hit_ratio_attacked"]
    assert np.isnan(run["rmse_before"])
    with pytest.raises(InputError, match="SVD needs rating values"):
        evaluate(bought, harm="svd")


def test_with_labels_the_table_without_the_attackers_is_the_baseline():
    attack = inject(TABLE, attack="bandwagon", size=40, targets=2)
    found = as_an_attack(attack.ratings[~attack.planted], attack.ratings[attack.planted])
    assert set(attack.targets) <= set(found.targets)
    assert found.campaigns["accounts"].min() > 30  # The best-sellers that it pushes may count, but no filler.
    detectors = {"perfect": lambda ratings: attack.accounts, "blind": nobody}
    runs = evaluate(attack.ratings, detectors=detectors, labels=attack.accounts, harm="svd", seeds=2).runs
    assert runs["seed"].tolist() == [0, 0, 1, 1]
    assert (runs["shift_attacked"] > 0.3).all()
    np.testing.assert_allclose(runs["shift_cleaned"], runs["shift_attacked"] * [0, 1, 0, 1], atol=1e-9)


def test_many_at_once_gives_each_item_accounts_of_its_own():
    attack = inject(TABLE, attack="many-at-once", targets=20, direction="nuke")
    planted = attack.ratings[attack.planted]
    assert planted["user"].is_unique
    assert planted["item"].value_counts().between(22, 38).tolist() == [True] * 20
    assert np.ptp(planted["timestamp"]) < 4 * 86_400
    assert set(planted["rating"]) == {1}


def test_the_commands_take_an_own_attack_and_several_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_file.py").write_text(MINE)
    TABLE.to_csv("a.csv", index=False)
    OTHER.to_csv("b.csv", index=False)

    def run(line):
        done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    said = run(
        "evaluate a.csv b.csv --attack my_file.py:mine --detector rdma --victim knn --seeds 1 --jobs 2 -o out"
    )
    assert re.search(r"b\.csv +mine +rdma", said)
    assert "top ten of item k-NN" in said
    assert "top ten of ALS" not in said
    for name in "ab":
        run(f"inject {name}.csv --attack my_file.py:mine --out {name}2.csv")
    run("evaluate a2.csv b2.csv --labels a2.labels.csv --labels b2.labels.csv --detector rdma -o out")
    assert pd.read_csv("out/runs.csv")[["dataset", "attackers"]].to_numpy().tolist() == [
        ["a2.csv", 30],
        ["b2.csv", 30],
    ]
