"""L: the low-rank fit, without the ratings that campaigns planted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from shilling_guard.core.arrays import Bools, Floats
from shilling_guard.core.low_rank import ItemModel
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.distrust import Distrust
from shilling_guard.detection.taste.anomalies import Residuals, count_residuals

_PASSES = 4  # From a start in the residuals' own directions, more of them predict about as well.
# Weighing down corrupt ratings takes more passes, unless each item is known from many ratings.
_MOST_PASSES, _CELLS_IN_ALL = 16, 2_000_000


def learn_taste(
    start: Callable[[], ItemModel], columns: Columns, distrust: Distrust, noise: float
) -> tuple[ItemModel, Residuals]:
    """Far-off ratings are weighed down only if the caller or the table says that a share is corrupt.

    A model of a million items takes over half a gigabyte, so the start is made when needed and not kept.
    """
    model = replace(start(), anomaly_share=noise)
    passes = int(np.clip(_CELLS_IN_ALL // columns.sizes.sum(), _PASSES, _MOST_PASSES)) if noise else _PASSES
    for _ in range(0 if model.is_flat else passes):
        model = model.updated(_statistics(model, columns, distrust))
    residuals = count_residuals(model, columns, distrust)
    if noise or not residuals.corruption:
        return model, residuals
    del model
    return learn_taste(start, columns, distrust, residuals.corruption)


def relearn_taste(model: ItemModel, columns: Columns, distrust: Distrust, fixed: Bools) -> ItemModel:
    """From a fitted model. The `fixed` items were learnt from ratings that `columns` lacks."""
    for _ in range(_PASSES):
        moments = model.moments[fixed]
        model = model.updated(_statistics(model, columns, distrust))
        model.moments[fixed] = moments
    return model


def _statistics(model: ItemModel, columns: Columns, distrust: Distrust) -> Floats:
    return columns.total(lambda block, users: model.statistics(distrust.trusted(block, users)))
