"""The odds that a window holds planted ratings: its evidence, times how common attacks and their rivals are.

How common each is comes from the table's other items, as far as they are attacked or innocent. That in turn
depends on their odds, so the two are worked out together.
"""

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.accounts.sources import (
    ALIKE,
    ANYONE,
    DRAWN_AT_RANDOM,
    LIGHT,
    MADE_UP,
    NEW,
    POOL,
)
from shilling_guard.detection.campaigns.peers import Peers, as_great, peers_of
from shilling_guard.detection.campaigns.rivals import against_rivals, drawn_at_random
from shilling_guard.detection.grades import PUSHES
from shilling_guard.detection.items.scan import Windows
from shilling_guard.detection.items.surprise import Surprise

# How many of each a table is expected to hold for each source, before it is looked at.
_ATTACKS = 0.05
_INFLUXES = np.select([DRAWN_AT_RANDOM, MADE_UP], [0.01, 0.1], 0.3)
_SWINGS, _DIVISIVE, _ODD_SWINGS = (
    3.0,
    0.5,
    0.01,
)  # in a period; over a whole life; the same among made-up accounts
_FOLLOWING = 30.0  # times as many honest influxes where an item has no other raters yet
# Real people flock to a release in any number. They do not come with profiles drawn at random, and no item
# upsets only made-up accounts. A harmless case of either is taken to be no greater than this.
_FREAK = 8.0
_SHARED_GUILT = 0.7  # of an attack on another item; below 1, so that likeness alone convicts nobody
_USUAL_DAYS, _HANDFUL = 180, 5  # An attack that is longer, or of fewer ratings, is ever less likely.
_HOPELESS = -14.0  # in log odds against chance
_STEPS = 60


def log_odds(windows: Windows, surprise: Surprise, crew: Ints, day: float, sizes: Floats) -> Floats:
    """`crew` has one entry an item, the same where suspect windows share accounts. `sizes` are the items'."""
    against, dated = against_rivals(windows, surprise, len(sizes)), windows.dated
    live = np.flatnonzero((against.chance > _HOPELESS) | ((windows.source == ALIKE) & ~dated))
    influxes, swings = (prior[live] for prior in _harmless(windows, surprise, sizes))
    days = np.nan_to_num((windows.end - windows.start) / day)
    unlikely = (np.log1p((days / _USUAL_DAYS) ** 2) + 2 * (_HANDFUL / surprise.added) ** 3)[live]
    by_chance = np.logaddexp(-against.chance, np.log(_SWINGS) - against.swing_within)[live]

    # A case is an item's greatest window of one kind.
    kind, side = windows.source * 3 + dated + windows.debut, PUSHES[windows.band][live].astype(np.intp)
    keys, case = np.unique(kind.astype(np.int64) * len(crew) + windows.item, return_inverse=True)
    (kind, item), greatest = np.divmod(keys, len(crew)), np.zeros((2, len(keys)))
    np.maximum.at(greatest[0], case, surprise.influx)
    np.maximum.at(greatest[1], case, surprise.values)
    case, source = case[live], kind // 3

    def peers(within: Ints, row: int = 0) -> Peers:
        classes = np.unique(kind * (len(crew) + 1) + within, return_inverse=True)[1]
        return peers_of(classes, greatest[row], classes[case], (surprise.influx, surprise.values)[row][live])

    # One pool's guilt says nothing of another's, and made-up accounts are not excused by their other jobs.
    accomplices, itself = peers(crew[item] * (source == POOL)), peers(item)
    rushes, same_hands = peers(0 * item), peers(np.where(DRAWN_AT_RANDOM[source], crew[item], item))
    swung, own_swing, can_swing = peers(0 * item, 1), peers(item, 1), (dated | ~MADE_UP[windows.source])[live]
    shares_guilt = (dated | (windows.source < POOL))[live]
    odds, guilt, attacked = np.zeros(len(live)), np.zeros((2, len(keys))), np.zeros(len(crew))
    for _ in range(_STEPS):
        innocent = 1 - attacked[item]
        attacks = np.choose(side, [accomplices(each) - itself(each) for each in guilt])
        attacks *= shares_guilt
        by_influx = (
            np.log(influxes + np.maximum(rushes(innocent) - same_hands(innocent), 0)) - against.influx[live]
        )
        by_swing = (
            np.log(swings + can_swing * np.maximum(swung(innocent) - own_swing(innocent), 0))
            - against.swing[live]
        )
        rivals = np.logaddexp(by_chance, np.logaddexp(by_influx, by_swing))
        odds = np.log(_ATTACKS + _SHARED_GUILT * np.maximum(attacks, 0)) - rivals - unlikely
        before, guilt, attacked = attacked, np.zeros_like(guilt), np.zeros_like(attacked)
        np.maximum.at(guilt.reshape(-1), side * len(keys) + case, expit(odds))
        np.maximum.at(attacked, item, guilt.max(axis=0))
        if np.allclose(attacked, before, rtol=0.02, atol=1e-4):
            break
    every = np.full(len(dated), -np.inf)
    every[live] = odds
    return every


def _harmless(windows: Windows, surprise: Surprise, sizes: Floats) -> tuple[Floats, Floats]:
    """The influxes and the swings like each window's that are expected, beside those that the table shows."""
    drawn, whole = drawn_at_random(windows, surprise), ~windows.dated
    first = windows.debut | (whole & np.isin(windows.source, (NEW, LIGHT)))
    unopposed = np.maximum(first, 1 / (1 + ((surprise.size - surprise.added) / 2.5) ** 3))
    # Honest newcomers go where people go.
    popular = (surprise.size / max(sizes.sum(), 1) * len(sizes) / 2) ** 2
    influxes = _INFLUXES[windows.source] * (1 + _FOLLOWING * ~drawn * unopposed + popular)
    swings = np.select(
        [whole & MADE_UP[windows.source], whole & (windows.source == ANYONE)],
        [_ODD_SWINGS * as_great(_FREAK, surprise.values), _DIVISIVE],
        _SWINGS,
    )
    return influxes * np.where(drawn, as_great(_FREAK, surprise.influx), 1), swings
