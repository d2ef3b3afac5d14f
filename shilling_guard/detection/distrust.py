"""The accounts and ratings that a verdict sets aside."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.core.observed import Observed


@dataclass(frozen=True, eq=False)
class Distrust:
    """The ratings that L must not learn from."""

    flagged: Bools  # whole accounts
    planted: Ints  # single ratings, as rising keys of user x items + item

    def planted_cells(self, block: Observed, users: Ints) -> Bools:
        if len(self.planted) == 0:
            return np.zeros(len(block.item), bool)
        keys = users[block.user].astype(np.int64) * block.n_items + block.item
        return self.planted[np.minimum(np.searchsorted(self.planted, keys), len(self.planted) - 1)] == keys

    def trusted_cells(self, block: Observed, users: Ints) -> Bools:
        return ~(np.repeat(self.flagged[users], block.sizes) | self.planted_cells(block, users))

    def trusted(self, block: Observed, users: Ints) -> Observed:
        if len(self.planted) == 0 and not self.flagged[users].any():
            return block
        return block.only_cells(self.trusted_cells(block, users))
