"""What the learned attacks share: real profiles to learn from, and a network that tells fakes from them."""

from itertools import pairwise
from typing import Any

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks.plan import Plan
from shilling_guard.evaluation.attacks.victim import Cells

_MOST_ITEMS, _MOST_USERS = 2000, 1000
LOWEST = 0.2  # as one star of five, so that a rating differs from a gap


class Profiles:
    """A sample of real accounts over the most rated items. Values run from LOWEST to 1, and a gap is 0."""

    def __init__(self, plan: Plan, wanted: Ints) -> None:
        victim = self._victim = plan.victim
        self.items = np.union1d(np.argsort(-victim.popularity, kind="stable")[:_MOST_ITEMS], wanted)
        self.column = np.full(victim.n_items, -1)
        self.column[self.items] = np.arange(len(self.items))
        # Longer profiles are likelier, since one rating shows no taste.
        users = np.argsort(plan.rng.exponential(size=victim.n_users) / victim.sizes)[:_MOST_USERS]
        cells, account = victim.cells_of(users)
        self.real = self.dense(Cells(account, victim.item[cells], victim.value[cells]), len(users))

    def dense(self, cells: Cells, n_accounts: int) -> Floats:
        matrix, kept = np.zeros((n_accounts, len(self.items)), np.float32), self.column[cells.item] >= 0
        low, high = self._victim.low, self._victim.high
        share = (cells.value[kept] - low) / (high - low) if high > low else 1
        matrix[cells.account[kept], self.column[cells.item[kept]]] = LOWEST + (1 - LOWEST) * share
        return matrix

    def values(self, scaled: Floats) -> Floats:
        victim = self._victim
        return victim.low + (victim.high - victim.low) * (scaled - LOWEST) / (1 - LOWEST)


def network(torch: Any, *widths: int) -> Any:
    """Its last layer is linear."""
    layers = [layer for pair in pairwise(widths) for layer in (torch.nn.Linear(*pair), torch.nn.Sigmoid())]
    return torch.nn.Sequential(*layers[:-1])


def descend(optimiser: Any, loss: Any) -> None:
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


class Discriminator:
    def __init__(self, torch: Any, n_items: int) -> None:
        self._network, self._softplus = network(torch, n_items, 150, 1), torch.nn.functional.softplus
        self._optimiser = torch.optim.Adam(self._network.parameters(), 0.001)

    def learn(self, real: Any, fake: Any) -> None:
        descend(self._optimiser, self.suspicion(real) + self._softplus(self._network(fake.detach())).mean())

    def suspicion(self, profiles: Any) -> Any:
        """Minus the log chance that they are real."""
        return self._softplus(-self._network(profiles)).mean()
