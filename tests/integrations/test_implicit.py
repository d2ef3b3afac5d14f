import numpy as np
import pandas as pd
import pytest
from implicit.als import AlternatingLeastSquares
from implicit.bpr import BayesianPersonalizedRanking
from implicit.nearest_neighbours import ItemItemRecommender

import shilling_guard as sg
from shilling_guard.integrations.implicit import to_implicit


def cells(handed):
    stored = handed.matrix.tocoo()
    return dict(
        zip(zip(handed.users[stored.row], handed.items[stored.col], strict=True), stored.data, strict=True)
    )


@pytest.mark.filterwarnings("ignore:.*BLAS")
def test_als_trains_on_the_cleaned_ratings_and_stops_promoting_the_target(ratings, result, fakes, target):
    def target_score(data):
        matrix, users, items = to_implicit(data, liked_from=4)
        model = AlternatingLeastSquares(factors=4, iterations=8, random_state=0, num_threads=1)
        model.fit(matrix, show_progress=False)
        row = users.get_loc("u1")
        best, _ = model.recommend(row, matrix[row], N=5)
        assert not set(items[best]) & set(result.clean().query("user == 'u1' and rating >= 4")["item"])
        return (model.user_factors[~users.isin(fakes)] @ model.item_factors[items.get_loc(target)]).mean()

    assert target_score(result) < 0.8 * target_score(ratings)


def test_a_result_and_its_cleaned_table_give_the_same_cells(result, cleaned_cells, fakes):
    for data in (result, result.clean()):
        handed = to_implicit(data)
        assert cells(handed) == cleaned_cells
        assert not fakes & set(handed.users)


def test_liked_from_keeps_only_the_likes(result, cleaned_cells):
    assert cells(to_implicit(result, liked_from=4)) == {
        pair: 1 for pair, r in cleaned_cells.items() if r >= 4
    }
    for bad in (6, "four", np.nan):
        with pytest.raises(sg.InputError, match="liked_from"):
            to_implicit(result, liked_from=bad)


def test_repeats_are_not_added_and_gaps_and_zeros_are_not_stored():
    frame = pd.DataFrame({"who": [7, 7, 8, 9, 9], "what": list("aabab"), "how": [2, 5, np.nan, 0, -3]})
    handed = to_implicit(frame, columns={"user": "who", "item": "what", "rating": "how"})
    assert cells(handed) == {(7, "a"): 5}
    handed = to_implicit(frame, dislikes=True, columns={"user": "who", "item": "what", "rating": "how"})
    assert cells(handed) == {(7, "a"): 5, (9, "b"): -3}


@pytest.mark.filterwarnings("ignore:.*BLAS")
@pytest.mark.parametrize("kind", [AlternatingLeastSquares, BayesianPersonalizedRanking, ItemItemRecommender])
def test_each_model_takes_the_matrix_and_recommends_nothing_that_was_rated(result, cleaned_cells, kind):
    handed, model = to_implicit(result, liked_from=4), kind(num_threads=1)
    model.fit(handed.matrix, show_progress=False)
    for row, user in enumerate(handed.users):
        best, _ = model.recommend(row, handed.matrix[row], filter_items=handed.rated[row].indices)
        assert len(best) or not handed.matrix[row].nnz
        assert not any((user, item) in cleaned_cells for item in handed.items[best])


def test_a_table_without_values_is_all_likes():
    assert cells(to_implicit(pd.DataFrame({"user": [1, 2], "item": [3, 4]}))) == {(1, 3): 1, (2, 4): 1}


def test_weights_scale_the_confidences(ratings, fakes):
    result = sg.detect(ratings)
    matrix, users, items = to_implicit(result, weigh=True)
    rows = result.clean(mode="weigh")
    stored = matrix[users.get_indexer(rows["user"]), items.get_indexer(rows["item"])].A1
    np.testing.assert_allclose(stored, rows["rating"] * rows["weight"])
    assert stored[rows["user"].isin(fakes)].mean() < 0.2
