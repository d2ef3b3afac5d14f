"""Leg-UP (Lin et al. 2022): a generator rewrites real accounts' ratings to lift the targets in a surrogate.

The surrogate is a weighted matrix factorisation. The paper unrolls its last steps of gradient descent to
reach the fake ratings. Here one round of alternating least squares is unrolled, which has a closed form.
"""

from typing import Any

import numpy as np

from shilling_guard.evaluation.attacks.learned.adversary import (
    LOWEST,
    Discriminator,
    Profiles,
    descend,
    network,
)
from shilling_guard.evaluation.attacks.plan import Plan
from shilling_guard.evaluation.attacks.profiles import donated_cells
from shilling_guard.evaluation.attacks.victim import Cells, joined
from shilling_guard.evaluation.pytorch import seeded_torch

_STEPS, _WARM_UP, _SWEEPS = 60, 60, 5
_FACTORS, _CONFIDENCE, _RIDGE = 16, 20.0, 1.0
_LEVELS, _SHARPNESS = 5, 10.0


def leg_up(plan: Plan) -> Cells:
    templates, profiles = donated_cells(plan), Profiles(plan, plan.targets)
    n_items, targets = len(profiles.items), profiles.column[plan.targets]
    with seeded_torch(int(plan.rng.integers(2**32))) as torch:
        real = torch.as_tensor(profiles.real)
        given, aims = (
            torch.as_tensor(profiles.dense(each, plan.n_accounts))
            for each in (templates, plan.target_cells())
        )
        free, signs = (given > 0) & (aims == 0), torch.as_tensor(np.where(plan.pushed, 1.0, -1.0))
        generator, judge = network(torch, n_items, 125, n_items), Discriminator(torch, n_items)
        gaps = torch.zeros(plan.n_accounts, _LEVELS, requires_grad=True)
        optimiser, surrogate = torch.optim.Adam([*generator.parameters(), gaps], 0.01), Surrogate(torch, real)
        for _ in range(_WARM_UP):  # It starts as an autoencoder of the templates.
            descend(optimiser, ((generator(given).sigmoid() - given + LOWEST / 2) ** 2)[free].sum())
        for _ in range(_STEPS):
            fake = _discrete(generator(given).sigmoid(), gaps) * free + aims
            judge.learn(real[torch.randint(len(real), (len(fake),))], fake)
            ranks = (surrogate.scores(fake) / LOWEST).log_softmax(1)[:, targets] * (real[:, targets] == 0)
            # The two losses pull equally hard, whatever the table's size.
            losses = judge.suspicion(fake), -(ranks * signs).mean()
            pulls = [torch.autograd.grad(loss, fake)[0] * free for loss in losses]
            descend(optimiser, sum((fake * pull).sum() / (pull.norm() + 1e-30) for pull in pulls))
        made = _discrete(generator(given).sigmoid(), gaps).detach().numpy()
    column = profiles.column[templates.item]
    values = np.where(column >= 0, profiles.values(made[templates.account, column]), templates.value)
    return joined(plan.target_cells(), templates._replace(value=values))


def _discrete(liking: Any, gaps: Any) -> Any:
    """Stars by each account's own learnt thresholds. The gradient is that of smooth steps."""
    above = liking[:, :, None] - gaps.softmax(1).cumsum(1)[:, None, :-1]
    smooth = (_SHARPNESS * above).sigmoid().sum(2)
    return LOWEST + (1 - LOWEST) * ((above > 0).sum(2) + smooth - smooth.detach()) / (_LEVELS - 1)


class Surrogate:
    def __init__(self, torch: Any, real: Any) -> None:
        self._torch, self._items = torch, 0.1 * torch.randn(real.shape[1], _FACTORS)
        for _ in range(_SWEEPS):
            self._users = self._solve(*self._sums(real, self._items))
            self._of_real = self._sums(real.T, self._users)
            self._items = self._solve(*self._of_real)

    def scores(self, fake: Any) -> Any:
        """The real accounts' scores of each item, once the fakes have been learnt too."""
        gram, moment = self._sums(fake.T, self._solve(*self._sums(fake, self._items)))
        return self._users @ self._solve(self._of_real[0] + gram, self._of_real[1] + moment).T

    def _sums(self, ratings: Any, factors: Any) -> tuple[Any, Any]:
        weights, outer = (
            1 + _CONFIDENCE * (ratings > 0),
            (factors[:, :, None] * factors[:, None, :]).flatten(1),
        )
        return (weights @ outer).unflatten(1, (_FACTORS, _FACTORS)), (weights * ratings) @ factors

    def _solve(self, gram: Any, moment: Any) -> Any:
        return self._torch.linalg.solve(gram + _RIDGE * self._torch.eye(_FACTORS), moment)
