"""AUSH (Lin et al. 2020): a real account's ratings, and a generator's ratings of a few chosen items."""

import numpy as np

from shilling_guard.evaluation.attacks.learned.adversary import Discriminator, Profiles, descend, network
from shilling_guard.evaluation.attacks.plan import Plan
from shilling_guard.evaluation.attacks.profiles import donated_cells, segment_items
from shilling_guard.evaluation.attacks.victim import Cells, joined
from shilling_guard.evaluation.pytorch import seeded_torch

_STEPS, _BATCH = 150, 64
_GAPS = 0.2  # of the chosen items' missing ratings count as zeros to reconstruct


def aush(plan: Plan) -> Cells:
    selected, templates = segment_items(plan), donated_cells(plan)
    if not len(selected):
        return joined(plan.target_cells(), templates)
    profiles = Profiles(plan, np.r_[selected, plan.targets])
    n_items, chosen = len(profiles.items), profiles.column[selected]
    with seeded_torch(int(plan.rng.integers(2**32))) as torch:
        real, places = torch.as_tensor(profiles.real), torch.eye(n_items)[chosen]
        is_filler = 1 - places.sum(0)
        generator, judge = network(torch, n_items, 400, 133, 44, len(chosen)), Discriminator(torch, n_items)
        optimiser = torch.optim.Adam(generator.parameters(), 0.003)
        for _ in range(_STEPS):
            batch = real[torch.randint(len(real), (_BATCH,))]
            made, truth = generator(batch * is_filler).sigmoid(), batch[:, chosen]
            counted = (truth > 0) | (torch.rand(truth.shape) < _GAPS)
            fake = batch * is_filler + (made * counted) @ places
            judge.learn(batch, fake)
            reconstruction, shilling = ((made - truth) ** 2 * counted).mean(), ((1 - made) ** 2).mean()
            descend(optimiser, judge.suspicion(fake) + len(chosen) * (reconstruction + shilling))
        fillers = torch.as_tensor(profiles.dense(templates, plan.n_accounts)) * is_filler
        made = generator(fillers).sigmoid().detach().numpy()
    account, place = np.indices(made.shape).reshape(2, -1)
    return joined(
        plan.target_cells(), Cells(account, selected[place], profiles.values(made.ravel())), templates
    )
