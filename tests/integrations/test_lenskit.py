import pandas as pd
import pytest

import shilling_guard as sg
from shilling_guard.integrations.lenskit import to_lenskit

lenskit = pytest.importorskip("lenskit", reason="LensKit has its own environment: run make test-hosts")


def test_the_dataset_holds_the_cleaned_ratings(result, cleaned_cells):
    cleaned = result.clean()
    held = to_lenskit(cleaned).interaction_table(format="pandas", original_ids=True)
    assert held.set_index(["user_id", "item_id"])["rating"].to_dict() == cleaned_cells
    # Newer releases turn seconds into dates.
    ours, theirs = (sorted(pd.to_datetime(frame["timestamp"], unit="s")) for frame in (cleaned, held))
    assert ours == theirs
    assert cleaned.equals(result.clean())


def test_a_pipeline_trains_on_it_and_stops_promoting_the_target(ratings, result, target):
    from lenskit.als import BiasedMFScorer
    from lenskit.training import TrainingOptions

    strangers = sorted(set(ratings["user"]) - set(ratings["user"][ratings["item"] == target]))

    def target_score(data):
        pipeline = lenskit.topn_pipeline(BiasedMFScorer(embedding_size=4, epochs=4), predicts_ratings=True)
        pipeline.train(to_lenskit(data), TrainingOptions(rng=0))
        assert set(lenskit.recommend(pipeline, "u1", n=5).ids()) < set(ratings["item"])
        item = lenskit.data.ItemList([target])
        return sum(lenskit.predict(pipeline, user, item).scores()[0] for user in strangers) / len(strangers)

    assert target_score(result) < target_score(ratings) - 0.5


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_stay_dates(ratings, zone):
    from lenskit.basic.popularity import TimeBoundedPopScore

    dates = pd.to_datetime(ratings["timestamp"], unit="s", utc=True).dt.tz_convert(zone)
    scorer = TimeBoundedPopScore(cutoff=dates.median().to_pydatetime(warn=False), score="count")
    scorer.train(to_lenskit(ratings.assign(timestamp=dates)))
    counts = ratings["item"][dates > dates.median()].value_counts()
    assert scorer(lenskit.data.ItemList(list(counts.index))).scores().tolist() == counts.tolist()


@pytest.mark.parametrize("users", [[5, 7], ["05", "5"], pd.Categorical(["a", "b"])])
def test_ids_map_back(users):
    data = to_lenskit(pd.DataFrame({"user": users, "item": [1, 2]}))
    assert [data.users.id(data.users.number(user)) for user in list(users)] == list(users)


@pytest.mark.parametrize("users", [[5, "a"], [5.0, 7.0], [2**63, 1]])
def test_ids_that_lenskit_cannot_hold_are_refused(users):
    with pytest.raises(sg.InputError, match="user ids"):
        to_lenskit(pd.DataFrame({"user": users, "item": [1, 2]}))
