"""Ratings as the matrix that implicit trains on. implicit itself is not imported."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from shilling_guard.core.errors import InputError
from shilling_guard.integrations.handover import ratings_of
from shilling_guard.tables.options import Columns

__all__ = ["UserItems", "to_implicit"]


class _Matrix(NamedTuple):
    matrix: csr_matrix
    users: pd.Index
    items: pd.Index


class UserItems(_Matrix):
    """Row r of `matrix` is the user `users[r]`, and column c is the item `items[c]`.

    It unpacks as those three. `rated` has a 1 for all that each user rated, liked or not.
    """

    rated: csr_matrix


def to_implicit(
    data: Any,
    *,
    liked_from: float | None = None,
    dislikes: bool = False,
    weigh: bool = False,
    columns: Columns | None = None,
) -> UserItems:
    """A users x items matrix of confidences, with its id maps.

    Args:
        data: What `detect` returned, or a table, such as `result.clean(mode="repair")`.
        liked_from: The lowest rating that means "liked". Those become 1 and the others are dislikes. By
            default each positive rating is its own confidence, and a negative one is a dislike.
        dislikes: Store dislikes as negative values, which ALS understands. BPR would take them for likes.
        weigh: Remove nothing, and multiply each confidence by the probability that its rating is organic.
        columns: As in `detect`.
    """
    if liked_from is not None and not isinstance(liked_from, Real):
        raise InputError(f"liked_from is {liked_from!r}. Give a rating, such as 4.")
    ratings = ratings_of(data, columns, weigh=weigh)
    values = np.ones(len(ratings.user)) if ratings.rating is None else ratings.rating
    if liked_from is not None:
        if not (values >= liked_from).any():
            raise InputError(f"No rating reaches liked_from={liked_from}. The highest is {values.max():g}.")
        values = np.where(values >= liked_from, 1, -1)
    values = values if ratings.weight is None else values * ratings.weight

    def matrix_of(cells: np.ndarray) -> csr_matrix:
        # `recommend` refuses a csr_array, and ItemItemRecommender refuses float32.
        shape = len(ratings.users), len(ratings.items)
        matrix = csr_matrix((cells.astype(np.float64), (ratings.user, ratings.item)), shape)
        matrix.eliminate_zeros()  # BPR takes every stored cell as a like.
        return matrix

    handed = UserItems(matrix_of(values if dislikes else values.clip(min=0)), ratings.users, ratings.items)
    handed.rated = matrix_of(np.ones(len(values)))
    return handed
