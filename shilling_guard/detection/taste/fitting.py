"""L and S: the low-rank fit without the attackers, and the ratings that it cannot account for."""

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.low_rank import ItemModel
from shilling_guard.core.observed import Observed
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.distrust import Distrust

ANOMALOUS_DEVIATION = 3.0  # Scores are scaled so that a rating is in S above this.
_DEVIATION_BOUNDS = (2.2, 3.3)
# A large table settles in fewer passes, since each item is known from many ratings.
_PASSES, _CELLS_IN_ALL = (4, 16), 2_000_000


def learn_taste(model: ItemModel, columns: Columns, distrust: Distrust) -> ItemModel:
    for _ in range(int(np.clip(_CELLS_IN_ALL // columns.sizes.sum(), *_PASSES))):
        model = model.updated(_statistics(model, columns, distrust))
    return model


def _statistics(model: ItemModel, columns: Columns, distrust: Distrust) -> Floats:
    return columns.total(lambda block, users: model.statistics(distrust.trusted(block, users)))


def judge_ratings(
    model: ItemModel, distrust: Distrust, block: Observed, users: Ints
) -> tuple[Floats, Floats, Floats]:
    """Each account's vector; then L and an anomaly score for each cell, which is 0 in flagged accounts."""
    trusted = distrust.trusted(block, users)
    fit = model.fit_accounts(trusted)
    # The more anomalies a table holds, the less a rating must deviate to be more likely one than not.
    even_odds = np.clip(np.sqrt(-2 * np.log(min(model.anomaly_odds, 0.5))) + 0.2, *_DEVIATION_BOUNDS)
    by_value = np.abs(fit.deviation) * np.float32(ANOMALOUS_DEVIATION / even_odds)
    if trusted is block:
        return fit.vectors, fit.fitted, by_value
    kept = distrust.trusted_cells(block, users)
    expected, score = np.empty(len(kept), np.float32), np.zeros(len(kept), np.float32)
    expected[kept], score[kept] = fit.fitted, by_value
    expected[~kept] = model.predict(fit.vectors[block.user[~kept]], block.item[~kept])
    # A planted rating is anomalous by its campaign's evidence, however plausible its value is.
    planted = distrust.planted_cells(block, users)
    deviation = np.abs(block.value[planted] - expected[planted]) / (model.spread * np.sqrt(model.noise))
    score[planted] = ANOMALOUS_DEVIATION + 0.01 + deviation
    return fit.vectors, expected, score
