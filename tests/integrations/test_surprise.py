import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import surprise
from surprise import SVD, BaselineOnly, Dataset, KNNBasic, Reader, dump
from surprise.model_selection import GridSearchCV, KFold, cross_validate

import shilling_guard as sg
from shilling_guard.core.modes import MODES
from shilling_guard.integrations.surprise import Guarded, LowRank

SMALL_SVD = {"n_factors": 5, "random_state": 0}
QUIET = {"verbose": False}
ALGORITHMS = {
    "SVD": SMALL_SVD,
    "SVDpp": SMALL_SVD | {"n_epochs": 2},
    "NMF": SMALL_SVD,
    "SlopeOne": {},
    "CoClustering": {"n_epochs": 2, "random_state": 0},
    "BaselineOnly": QUIET,
    "KNNBasic": QUIET | {"sim_options": {"name": "cosine"}},
    "KNNWithMeans": QUIET | {"sim_options": {"user_based": False}},
    "KNNWithZScore": QUIET,
    "KNNBaseline": QUIET,
    "NormalPredictor": {},
}


def dataset(frame):
    return Dataset.load_from_df(frame[["user", "item", "rating"]], Reader(rating_scale=(1, 5)))


def cells(trainset):
    return {(trainset.to_raw_uid(u), trainset.to_raw_iid(i)): r for u, i, r in trainset.all_ratings()}


def estimates(algo, pairs):
    return [algo.predict(user, item).est for user, item in pairs]


@pytest.fixture(scope="module")
def trainset(ratings, fakes):
    # Fakes come first, so that removing them renumbers everyone else.
    return dataset(ratings.sort_values("user", key=lambda user: ~user.isin(fakes))).build_full_trainset()


@pytest.fixture(scope="module")
def pairs(ratings):
    return list(zip(ratings["user"][:200], ratings["item"][200:400], strict=True))


@pytest.mark.parametrize("mode", MODES)
def test_the_inner_algorithm_trains_on_the_cleaned_ratings(trainset, fakes, pairs, mode):
    before = cells(trainset)
    guarded = Guarded(algo_class=BaselineOnly, algo_params=QUIET, mode=mode).fit(trainset)
    cleaned = sg.detect(trainset).clean(mode=mode)
    inner = guarded.algo_.trainset
    assert guarded.trainset is inner
    assert cells(inner) == cleaned.set_index(["user", "item"])["rating"].to_dict()
    assert {(u, i, r) for i, raters in inner.ir.items() for u, r in raters} == set(inner.all_ratings())
    assert (inner.n_ratings, inner.n_users) == (len(cleaned), cleaned["user"].nunique())
    assert not fakes & set(cleaned["user"])
    assert cells(trainset) == before
    by_hand = BaselineOnly(**QUIET).fit(dataset(cleaned).build_full_trainset())
    assert estimates(guarded, pairs) == pytest.approx(estimates(by_hand, pairs))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_answers_for_kept_removed_and_unknown_users(trainset, fakes, target, pairs, name):
    guarded = Guarded(getattr(surprise, name), algo_params=ALGORITHMS[name]).fit(trainset)
    asked = [*pairs, (min(fakes), target), ("nobody", target), (pairs[0][0], "nothing")]
    predictions = guarded.test([(user, item, 3.0) for user, item in asked])
    assert [(each.uid, each.iid) for each in predictions] == asked
    assert all(1 <= each.est <= 5 for each in predictions)
    if name != "NormalPredictor":
        assert predictions[-3].est == predictions[-2].est


def test_guarding_removes_the_attacks_shift(ratings, trainset, fakes, target):
    genuine = ratings[~ratings["user"].isin(fakes)]
    asked = [(user, target) for user in genuine["user"].unique()]
    before, attacked, guarded = (
        np.mean(estimates(algo, asked))
        for algo in (
            SVD(**SMALL_SVD).fit(dataset(genuine).build_full_trainset()),
            SVD(**SMALL_SVD).fit(trainset),
            Guarded(algo_params=SMALL_SVD).fit(trainset),
        )
    )
    assert attacked - before > 0.4
    assert abs(guarded - before) < 0.15 * (attacked - before)


@pytest.mark.parametrize("name", ["SVD", "KNNBasic"])
def test_with_nothing_to_clean_the_model_is_the_unguarded_one(ratings, name):
    few = ratings[ratings["item"].isin(ratings["item"].value_counts().index[:6])].head(250)
    trainset, asked = (
        dataset(few).build_full_trainset(),
        list(zip(few["user"], few["item"][::-1], strict=True)),
    )
    algo_class, keywords = getattr(surprise, name), ALGORITHMS[name] | ({"k": 2} if "KNN" in name else {})
    with pytest.warns(UserWarning, match="too small"):
        guarded = Guarded(algo_class, algo_params=keywords).fit(trainset)
    assert estimates(guarded, asked) == estimates(algo_class(**keywords).fit(trainset), asked)


@pytest.mark.parametrize("value", [7, 50, -3])
@pytest.mark.parametrize("make", [lambda: Guarded(BaselineOnly, algo_params=QUIET), LowRank])
def test_a_stray_value_does_not_stretch_the_scale(ratings, fakes, make, value):
    row = ratings["user"][~ratings["user"].isin(fakes)].index[0]
    table = ratings.assign(rating=ratings["rating"].mask(ratings.index == row, value))
    table.loc[len(table)] = "alone", "unheard of", value, 0
    with pytest.warns(UserWarning, match=f"the rating {value}.*off the scale of 1 to 5"):
        algo = make().fit(dataset(table).build_full_trainset())
    assert algo.result_.campaigns["direction"].tolist() == ["push"]
    assert set(algo.result_.accounts.query("flagged")["user"]) == fakes
    assert (algo.result_.clean()["rating"] == value).sum() == 2
    assert set(cells(algo.trainset).values()) == {1, 2, 3, 4, 5}
    assert algo.trainset.n_ratings == len(algo.result_.clean()) - 2


def test_a_scale_that_was_left_at_its_default_costs_no_rating(ratings):
    trainset = dataset(ratings.assign(rating=2 * ratings["rating"])).build_full_trainset()
    assert sg.detect(trainset).summary()["ratings"] == len(ratings)


def test_the_inner_algorithms_options_hold(trainset):
    options = QUIET | {"sim_options": {"user_based": False}, "bsl_options": {"reg_i": 500}}
    guarded = Guarded(KNNBasic, algo_params=options).fit(trainset)
    plain = KNNBasic(**options).fit(guarded.trainset)
    assert guarded.sim_options["user_based"] is False
    np.testing.assert_array_equal(guarded.compute_similarities(), plain.sim)
    np.testing.assert_array_equal(guarded.compute_baselines()[1], plain.compute_baselines()[1])


def test_a_dropped_rating_is_not_in_the_anti_testset(trainset):
    guarded = Guarded(BaselineOnly, algo_params=QUIET, mode="drop", noise=0.02).fit(trainset)
    assert len(guarded.result_.anomalies) > 50
    assert not {row[:2] for row in guarded.trainset.build_anti_testset()} & set(cells(trainset))


def test_times_are_looked_up_for_the_trainsets_pairs(ratings, fakes):
    frame = sg.evaluation.inject(ratings[~ratings["user"].isin(fakes)], attack="broker", seed=2).ratings
    part = frame.sample(frac=0.9, random_state=0)
    found = LowRank(times=frame).fit(dataset(part).build_full_trainset()).result_.campaigns
    expected = sg.detect(part).campaigns
    assert len(found) > 15
    assert found.set_index("item")["start"].to_dict() == expected.set_index("item")["start"].to_dict()
    with pytest.raises(sg.InputError, match="no timestamps"):
        Guarded(times=dataset(frame))
    with pytest.raises(sg.InputError, match="a time for 0%"):
        Guarded(times=frame.assign(user="x" + frame["user"])).fit(dataset(part).build_full_trainset())


def test_decisions_bind_the_trainset(trainset, fakes):
    guarded = Guarded(BaselineOnly, algo_params=QUIET, decisions={min(fakes): "genuine", "u1": "fake"})
    users = {user for user, _ in cells(guarded.fit(trainset).trainset)}
    assert users & {*fakes, "u1"} == {min(fakes)}


def test_keep_and_drop_overrule_the_flags(ratings, trainset, fakes):
    cleared, banned = min(fakes), min(set(ratings["user"]) - fakes)
    guarded = Guarded(BaselineOnly(**QUIET), keep=[cleared], drop=iter([banned])).fit(trainset).fit(trainset)
    users = {user for user, _ in cells(guarded.trainset)}
    assert cleared in users
    assert banned not in users
    with pytest.raises(sg.InputError, match="no ratings"):
        Guarded(drop=ratings["user"].unique()).fit(trainset)


def test_the_callers_objects_stay_as_they_were(trainset):
    instance, keywords = KNNBasic(**QUIET), QUIET | {"sim_options": {"name": "msd"}}
    from_instance = Guarded(instance).fit(trainset)
    from_class = Guarded(KNNBasic, algo_params=keywords).fit(trainset)
    assert not hasattr(instance, "trainset")
    assert keywords["sim_options"] == {"name": "msd"}
    assert from_class.get_neighbors(0, 3) == from_instance.algo_.get_neighbors(0, 3)


@pytest.mark.parametrize("make", [lambda: Guarded(algo_params=SMALL_SVD), LowRank])
def test_gaps_and_repeats_do_not_reach_the_model(ratings, pairs, make):
    lost = pd.DataFrame({"user": ["ghost", "u1"], "item": ["00001", "unseen"], "rating": np.nan})
    messy = pd.concat([lost, ratings, ratings.head(50)])
    algo = make().fit(dataset(messy).build_full_trainset())
    predicted = estimates(algo, [*pairs, ("ghost", "unseen")])
    assert 2.5 < np.mean(predicted) < 4.5
    assert 2.5 < predicted[-1] < 4.5
    assert algo.trainset.n_ratings <= len(ratings)
    assert 2.5 < algo.default_prediction() < 4.5


@pytest.mark.parametrize(
    "rename", [lambda user: int(user[1:]), lambda user: (user, 1), lambda user: user[1:]]
)
def test_ids_keep_their_type(ratings, rename):
    trainset = dataset(ratings.assign(user=ratings["user"].map(rename))).build_full_trainset()
    guarded = Guarded(BaselineOnly, algo_params=QUIET).fit(trainset)
    assert cells(guarded.trainset).keys() < cells(trainset).keys()
    assert {type(user) for user, _ in cells(guarded.trainset)} == {type(rename("u1"))}


@pytest.mark.parametrize("make", [lambda: Guarded(algo_params=SMALL_SVD, mode="drop"), LowRank])
def test_cross_validation_gives_the_same_in_parallel(ratings, make):
    data, folds = dataset(ratings), KFold(2, random_state=0)
    alone, together = (cross_validate(make(), data, cv=folds, n_jobs=jobs)["test_rmse"] for jobs in (1, 2))
    assert together == pytest.approx(alone)
    assert alone.max() < ratings["rating"].std()


@pytest.mark.parametrize("jobs", [1, 2])
def test_grid_search_tunes_the_guard_and_the_inner_algorithm(ratings, fakes, jobs):
    untrained = SMALL_SVD | {"n_epochs": 0}
    grid = {"algo_class": [SVD], "algo_params": [untrained, SMALL_SVD], "mode": list(MODES), "fdr": [0.02]}
    search = GridSearchCV(Guarded, grid, cv=KFold(2, random_state=0), n_jobs=jobs, refit=True)
    search.fit(dataset(ratings))
    assert search.best_params["rmse"]["algo_params"] == SMALL_SVD
    assert len(set(search.cv_results["mean_test_rmse"])) == 6
    accounts = search.best_estimator["rmse"].result_.accounts
    assert fakes <= set(accounts["user"][accounts["flagged"]])
    assert 1 <= search.predict("u1", "00001").est <= 5


@pytest.mark.parametrize("make", [LowRank, *(lambda mode=mode: Guarded(mode=mode) for mode in MODES)])
@pytest.mark.filterwarnings("ignore:unclosed file:ResourceWarning")  # Surprise leaves it open.
def test_dump_and_load(trainset, pairs, tmp_path, make):
    algo = make().fit(trainset)
    dump.dump(tmp_path / "model", algo=algo)
    _, loaded = dump.load(tmp_path / "model")
    assert estimates(loaded, pairs) == estimates(algo, pairs)
    assert loaded.result_.accounts.equals(algo.result_.accounts)


def test_low_rank_predicts_l(trainset, fakes, target, pairs):
    algo = LowRank().fit(trainset)
    asked = [*pairs, (min(fakes), target), ("nobody", target), ("u1", "nothing"), ("nobody", "nothing")]
    predicted = estimates(algo, asked)
    assert predicted == pytest.approx(sg.detect(trainset).predict(*map(list, zip(*asked, strict=True))))
    assert predicted[-4] == pytest.approx(predicted[-3])


def test_low_rank_beats_svd_on_real_ratings():
    data = sg.evaluation.load_dataset("movielens-2016")[["user", "item", "rating"]]
    train, test = next(
        KFold(5, random_state=0).split(Dataset.load_from_df(data, Reader(rating_scale=(0.5, 5))))
    )
    ours, theirs = (
        surprise.accuracy.rmse(algo.fit(train).test(test), verbose=False)
        for algo in (LowRank(), SVD(random_state=0))
    )
    assert ours < theirs


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mode": "mend"}, "repair, low-rank, drop"),
        ({"fdr": 5}, "fdr is 5"),
        ({"algo_class": "SVD"}, "such as SVD"),
        ({"algo_class": dict}, "such as SVD"),
        ({"algo_params": {"factors": 3}}, "do not suit SVD.*factors"),
        ({"algo_class": SVD(), "algo_params": SMALL_SVD}, "needs a class"),
        ({"keep": ["u1"], "drop": ["u1"]}, "both"),
    ],
)
def test_bad_options_are_refused_at_once(keywords, message):
    with pytest.raises(sg.InputError, match=message):
        Guarded(**keywords)


@pytest.mark.parametrize("algo_class", [Guarded, LowRank])
def test_misuse_is_explained(ratings, algo_class):
    with pytest.raises(sg.InputError, match="build_full_trainset"):
        algo_class().fit(dataset(ratings))
    with pytest.raises(AttributeError, match="not fitted"):
        algo_class().predict("u1", "00001")


def test_a_missing_library_names_its_extra():
    code = "import sys; sys.modules['surprise'] = None; import shilling_guard.integrations.surprise"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[surprise]"' in run.stderr
