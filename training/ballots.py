"""Generated polls and elections. Their voters move in lockstep, and all of them are honest.

Few real logs are of these kinds, so a model that was fitted without those would never have met one.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.evaluation.attacks.site import DAY
from training.chance import between

_OPENING = 1_500_000_000
_CAMPS = 4
# Where one vote gives way to the next: for or against, with abstentions, in stars, and on a slider.
_SCALES = [[0.0], [-0.25, 0.25], [-0.1, 0.1], [-1.8, -0.8, 0.2, 1.3], list(np.linspace(-3, 4, 20))]


def poll(size: int, rng: Generator) -> pd.DataFrame:
    """People come in waves, and answer what there is so far, more or less in one order, until they tire."""
    n_items, days = round(between(rng, 15, 400)), between(rng, 3, 400)
    patience = min(between(rng, 6, 150), n_items)
    n_users = int(np.clip(size / patience, 100, 5000))
    wave = rng.choice(8, n_users, p=rng.dirichlet(np.full(8, 0.7)))
    joined = days * (rng.random(8)[wave] + rng.exponential(between(rng, 0.003, 0.2), n_users))
    # A link goes round within a camp.
    camp = np.where(rng.random(n_users) < rng.random(), wave % _CAMPS, rng.integers(2, size=n_users))
    late = (rng.random(n_items) < rng.choice([0, rng.random(), 0.9])) & (np.arange(n_items) > 8)
    written = np.quantile(joined, rng.random(n_items) ** 2) * late
    order = np.log1p(np.arange(n_items)) * rng.choice([0.3, 1, 3, 30]) - rng.gumbel(size=(n_users, n_items))
    there = written <= joined[:, None]
    turn = np.where(there, order, np.inf).argsort(axis=1).argsort(axis=1)
    answers = patience * rng.lognormal(-0.2, rng.uniform(0.3, 1.4), (n_users, 1))
    user, item = np.nonzero(there & (turn < answers))
    time = joined[user] * DAY + 10 * turn[user, item]
    return _votes(user, item, time, camp, 0, rng)


def elections(size: int, rng: Generator) -> pd.DataFrame:
    """Each item lives for some days, and draws whoever is about at the time, and some friends of its own."""
    n_items, life = int(np.clip(size / between(rng, 12, 150), 30, 3000)), between(rng, 1, 30)
    days, n_users = life * between(rng, 8, 300), int(np.clip(size / between(rng, 3, 30), 150, 10_000))
    opens, peak = (days * rng.random(count) ** 0.7 for count in (n_items, n_users))
    stay = days * between(rng, 0.02, 0.4) * rng.lognormal(0, 0.8, n_users)
    zeal, camp = rng.lognormal(0, rng.uniform(1, 2.2), n_users), rng.integers(_CAMPS, size=n_users)
    circle, loyalty = rng.integers(40, size=n_users), between(rng, 0.5, 60)
    draw = rng.lognormal(0, rng.uniform(0.5, 1.2), n_items)
    counts = np.clip(size * draw / draw.sum(), 2, n_users / 3).astype(int)
    voters = []
    for start, count in zip(opens, counts, strict=True):
        friends = 1 + loyalty * (circle == rng.integers(40))
        keen = zeal * friends * (np.exp(-np.abs(peak - start) / stay) + 1e-3)
        voters.append(np.argpartition(rng.exponential(size=n_users) / keen, count)[:count])
    user, item = np.concatenate(voters), np.repeat(np.arange(n_items), counts)
    wait = rng.random(len(user)) ** rng.uniform(1, 3)
    time = opens[item] + life * wait
    if rng.random() < 0.6:  # One visit serves for every item that is open.
        pace = life * rng.uniform(0.1, 0.6)
        phase = pace * rng.random(n_users)[user]
        time = np.ceil((time - phase) / pace) * pace + phase
    # Something comes to light, and the mood turns.
    turn = rng.normal(-1, 1.5, n_items) * (rng.random(n_items) < rng.uniform(0, 0.4))
    mood = turn[item] * (wait > rng.random(n_items)[item])
    return _votes(user, item, time * DAY + rng.uniform(0, 600, len(user)), camp, mood, rng)


def _votes(
    user: Ints, item: Ints, time: Floats, camp: Ints, mood: Floats | float, rng: Generator
) -> pd.DataFrame:
    """By the item's merit, the voter's camp and the voter's own bent. A few agree with everything."""
    n_items = item.max() + 1
    merit = rng.normal(rng.uniform(0, 1.6), rng.uniform(0.4, 1.8), n_items)
    by_camp = rng.normal(0, between(rng, 0.15, 1.6), (_CAMPS, n_items)) * rng.exponential(size=n_items)
    bent = rng.uniform(0.1, 0.6) * rng.standard_t(3, len(camp))
    liking = merit[item] + by_camp[camp[user], item] + bent[user] + mood + rng.normal(size=len(user))
    steps = _SCALES[rng.integers(len(_SCALES))]
    votes = {"user": user, "item": item, "rating": np.searchsorted(steps, liking)}
    return pd.DataFrame(votes).assign(timestamp=np.rint(_OPENING + time).astype(np.int64))
