from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from shilling_guard.core.errors import InputError
from shilling_guard.evaluation import evaluate, inject, load_dataset
from shilling_guard.evaluation.harm import Bench
from shilling_guard.evaluation.synthetic import generate

TABLE = generate(5000, seed=2)
SIX = pd.DataFrame({"user": list("abcdef"), "item": list("xyxyxy"), "rating": [1, 2, 3, 4, 5, 1]})
SCORES = pd.Series([6, 4, 1, 5, 3, 2], index=list("abcdef"))


def short_profiles(ratings, longest=1):
    return ratings.groupby("user").size() <= longest


def run_of(answer, labels=("a", "b", "c")):
    return evaluate(SIX, detectors=lambda ratings: answer, labels=labels).runs.iloc[0]


def test_measures_match_a_worked_example():
    run = run_of(pd.DataFrame({"user": SCORES.index, "score": SCORES, "flagged": SCORES >= 5}))
    expected = {"precision": 1 / 2, "recall": 1 / 3, "f1": 2 / 5, "false_alarm_rate": 1 / 3}
    expected |= {"auc": 5 / 9, "average_precision": (1 + 2 / 3 + 3 / 6) / 3, "flagged": 2, "attackers": 3}
    assert run[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    "answer",
    [["a", "d"], {"a", "d"}, np.array(["a", "d"]), SCORES >= 5, SIX["user"][[0, 3]], dict(SCORES >= 5)],
)
def test_flags_can_come_in_any_form(answer):
    assert run_of(answer)["f1"] == pytest.approx(0.4)


def test_scores_alone_are_cut_at_the_true_size():
    run = run_of(SCORES.drop("c").replace(6, np.inf))
    assert run["auc"] == pytest.approx(5 / 9)
    assert run["flagged"] == run["attackers"]
    assert run["precision"] == run["recall"] > 0


def test_scores_that_are_named_user_are_scores():
    assert run_of(SCORES.rename("user").rename_axis("user"))["auc"] == run_of(SCORES)["auc"]


def test_one_detectors_error_ends_only_its_own_runs(tmp_path):
    def fragile(ratings):
        if len(ratings) > len(TABLE):
            raise RuntimeError("too much")
        return []

    with pytest.warns(UserWarning, match="fragile failed.*RuntimeError: too much"):
        result = evaluate(TABLE, detectors=[fragile, "rdma"], attacks="random", seeds=2, out=tmp_path)
    attacked = result.summary.query("attack == 'random'").set_index("detector")
    assert attacked["errors"].to_dict() == {"fragile": 2, "rdma": 0}
    assert attacked["f1"].isna().tolist() == [True, False]
    assert len((tmp_path / "journal.jsonl").read_text().splitlines()) == 4


def test_flagging_nobody_is_f1_zero_with_no_precision():
    run = run_of([])
    assert run["f1"] == 0
    assert pd.isna(run["precision"])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "returned NoneType"),
        (["z"], "account 'z'"),
        (np.ones(6, bool), "flags without ids"),
        (pd.DataFrame({"id": ["a"]}), "Return user"),
        (pd.DataFrame({"user": ["a", "a"], "score": [1, 2]}), "twice"),
        (pd.DataFrame({"user": ["a"], "score": ["high"]}), "not numbers"),
        (pd.DataFrame({"user": ["a"], "flagged": [-1]}), "True and False"),
    ],
)
def test_a_bad_answer_is_explained(answer, message):
    with pytest.raises(InputError, match=message):
        run_of(answer)


def test_the_grid_and_its_summary():
    result = evaluate(
        TABLE, detectors="rdma", attacks=["random", "noise"], sizes=[5, 0.1], directions=["push", "nuke"]
    )
    assert result.runs["attack"].value_counts().to_dict() == {"random": 12, "noise": 6, "none": 1}
    chosen = "attack == 'random' and size == 5 and direction == 'nuke'"
    runs, summary = result.runs.query(chosen), result.summary.query(chosen)
    assert summary[["seeds", "auc", "auc_sd"]].iloc[0].tolist() == pytest.approx(
        [3, runs["auc"].mean(), runs["auc"].std()]
    )


def test_a_detector_cannot_spoil_the_table_for_the_next():
    def vandal(ratings):
        ratings["user"] = 0
        return []

    runs = evaluate(TABLE, detectors=[vandal, short_profiles], attacks="average", fillers=0, seeds=1).runs
    assert runs["f1"].iloc[-1] == 1


def test_targets_and_anomalies_are_scored():
    def compare_with_the_original(ratings):
        changed = ratings.merge(TABLE, on=["user", "item", "rating"], how="left", indicator=True)
        changed = changed[changed["_merge"] == "left_only"]
        accounts = pd.DataFrame({"user": [], "flagged": []})
        return SimpleNamespace(accounts=accounts, campaigns=changed.head(1), anomalies=changed.iloc[::2])

    result = evaluate(
        TABLE, detectors=compare_with_the_original, attacks=["hijack", "noise"], sizes=20, seeds=1
    )
    runs = result.runs.set_index("attack")
    assert runs.loc["hijack", ["targets_named", "wrong_targets"]].tolist() == [1, 0]
    assert runs.loc["noise", "wrong_targets"] == 1
    assert runs[["anomaly_precision", "anomaly_recall"]][1:].to_numpy().tolist() == [[1, 0.5], [1, 0.5]]


def test_perfect_cleaning_undoes_all_harm_and_none_undoes_nothing(tmp_path):
    detectors = {"perfect": short_profiles, "idle": lambda ratings: []}
    table = TABLE[TABLE.groupby("user")["item"].transform("size") > 6]
    options = {"attacks": "average", "sizes": 40, "fillers": 0, "directions": ["push", "nuke"], "seeds": 1}
    runs = evaluate(table, detectors=detectors, harm=True, out=tmp_path, **options).runs.query(
        "attack != 'none'"
    )
    perfect, idle = runs[runs["detector"] == "perfect"], runs[runs["detector"] == "idle"]
    assert (runs["shift_attacked"] > 0.4).all()
    assert (perfect["shift_cleaned"] == 0).all()
    assert perfect["rmse_cleaned"].equals(perfect["rmse_before"])
    assert idle["shift_cleaned"].equals(idle["shift_attacked"])
    with Image.open(tmp_path / "harm.png") as plot:
        assert plot.width > 500


def test_cleaning_takes_a_pushed_item_out_of_all_three_recommenders_top_tens():
    ratings = load_dataset("movielens-2016")
    run = evaluate(ratings, attacks=["bandwagon"], sizes=0.1, seeds=1, harm=True).runs.iloc[-1]
    for kind in ("", "als_", "knn_"):
        before, attacked, cleaned = (
            run[f"{kind}hit_ratio_{stage}"] for stage in ("before", "attacked", "cleaned")
        )
        assert attacked > before
        assert abs(cleaned - before) < 0.1 * (attacked - before)
        assert run[f"{kind}ndcg_cleaned"] == pytest.approx(run[f"{kind}ndcg_before"], abs=0.01)
    assert run["als_ndcg_before"] > 0.1


def test_the_benchs_predictions_are_surprises_own(monkeypatch):
    from surprise import SVD

    fitted, fit = [], SVD.fit
    monkeypatch.setattr(SVD, "fit", lambda self, trainset: fitted.append(self) or fit(self, trainset))
    model = Bench(TABLE, 0).before[""]
    for user, item in [(0, 0), (5, 90), (100, 7)]:
        svd = fitted[0]
        expected = svd.trainset.global_mean + svd.bu[user] + svd.bi[item] + svd.pu[user] @ svd.qi[item]
        assert model.mean + model.users[user] @ model.items[item] == pytest.approx(expected)


def test_the_optimised_attack_does_more_harm_than_its_starting_point():
    bench = Bench(generate(20_000), 0)
    harms = []
    for name in ("popularity", "optimised"):
        attack = inject(bench.train, attack=name)
        harms.append(bench.measure(bench.fit(attack.ratings, attack.renamed), attack, "attacked"))
    assert harms[1]["shift_attacked"] > 1.1 * harms[0]["shift_attacked"]


def test_an_interrupted_grid_resumes(tmp_path):
    options = {"detectors": "rdma", "attacks": ["random", "copy"], "sizes": [5, 10], "seeds": 2}
    started = []

    def interrupt_the_fifth(line):
        started.append(line)
        if len(started) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evaluate(TABLE, out=tmp_path, progress=interrupt_the_fifth, **options)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('\n{"key": "cut sho')
    resumed = evaluate(TABLE.sample(frac=1, random_state=0), out=tmp_path, progress=started.append, **options)
    assert [line.split()[1] for line in started] == list("1234556789")
    whole = evaluate(TABLE, **options)
    pd.testing.assert_frame_equal(resumed.runs.drop(columns="seconds"), whole.runs.drop(columns="seconds"))
    assert pd.read_csv(tmp_path / "runs.csv")["auc"].tolist()[1:] == pytest.approx(
        whole.runs["auc"][1:], abs=1e-6
    )
    with Image.open(tmp_path / "sizes.png") as plot:
        assert plot.width > 500


def test_runs_on_another_table_or_with_other_options_are_not_reused(tmp_path, monkeypatch):
    monkeypatch.setattr("shilling_guard.evaluation.plots.draw", lambda runs: {})

    def runs_done(table, longest):
        started = []
        detector = partial(short_profiles, longest=longest)
        evaluate(table, detectors=detector, attacks="none", out=tmp_path, progress=started.append)
        return len(started)

    assert [runs_done(TABLE, 1), runs_done(TABLE, 1), runs_done(TABLE[1:], 1), runs_done(TABLE, 2)] == [
        1,
        0,
        1,
        1,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detectors": "pca"}, "pca-varselect"),
        ({"detectors": []}, "at least one"),
        ({"detectors": [lambda ratings: [], lambda ratings: []]}, "same name"),
        ({"attacks": ["average", "sybil"]}, "'sybil'"),
        ({"sizes": [0.05, -1]}, "sizes: -1"),
        ({"targets": [0]}, "targets: 0"),
        ({"seeds": 0}, "seeds"),
        ({"mode": "fix"}, "mode"),
        ({"labels": [1], "attacks": "average"}, "as it stands"),
        ({"labels": [1], "sizes": 0.1}, "as it stands"),
        ({"harm": "lightgnc"}, "Did you mean 'lightgcn'"),
        ({"harm": ["svd", "yes"]}, "'yes' is not known"),
        ({"jobs": 0}, "jobs: 0"),
        ({"attacks": {"none": "copy"}}, "Choose another"),
        ({"attacker_label": 1}, "no labels"),
        ({"timings": ["blend", "burst"]}, "needs a timestamp"),
        ({"sizes": [20, 2], "targets": 5, "split_targets": True}, "cannot cover"),
    ],
)
def test_bad_options_fail_before_any_run(options, message):
    with pytest.raises(InputError, match=message):
        evaluate(TABLE.drop(columns="timestamp"), progress=pytest.fail, **options)


def test_an_input_is_never_overwritten(tmp_path):
    TABLE.to_csv(tmp_path / "runs.csv", index=False)
    with pytest.raises(InputError, match="never overwritten"):
        evaluate(tmp_path / "runs.csv", detectors="rdma", out=tmp_path)
