"""The odds that a window holds planted ratings: its evidence, times how common attacks and their rivals are.

How common each is comes from the table's other items, as far as they are attacked or innocent. That in turn
depends on their odds, so the two are worked out together.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.sources import (
    ALIKE,
    ANYONE,
    BY_VALUES,
    DRAWN_AT_RANDOM,
    LIGHT,
    MADE_UP,
    NEW,
    POOL,
)
from shilling_guard.detection.campaigns.peers import Peers, as_great, peers_of
from shilling_guard.detection.campaigns.rivals import Against, against_rivals, drawn_at_random
from shilling_guard.detection.grades import PUSHES
from shilling_guard.detection.items.periods import LEAST_RATINGS
from shilling_guard.detection.items.scan import Windows
from shilling_guard.detection.items.surprise import Evidence, Surprise
from shilling_guard.detection.ratings import greatest_of, joined

# How many of each a table is expected to hold for each source, before it is looked at.
_ATTACKS = 0.05
_INFLUXES = np.select([DRAWN_AT_RANDOM, MADE_UP], [0.01, 0.1], 0.3)
_SWINGS = 3.0  # in a period
_DIVISIVE, _ODD_SWINGS = 0.5, 0.01  # over a whole life: among all raters, and among made-up accounts
_FOLLOWING = 30.0  # times as many honest influxes where an item has no other raters yet
_SOME_OTHERS = 2.5  # raters, at which half of that is gone
# Real people flock to a release in any number. They do not come with profiles drawn at random, and no item
# upsets only made-up accounts. A harmless case of either is taken to have no more evidence than this.
_FREAK = 8.0
_SHARED_GUILT = 0.7  # of an attack on another item; below 1, so that likeness alone convicts nobody
_USUAL_DAYS, _HANDFUL = 180, 5  # An attack that is longer, or of fewer ratings, is ever less likely.
_HOPELESS = -14.0  # in log odds against chance
_STEPS = 60
_PLACES = 3  # where a window can lie: over a whole life, in a period, or at a release


class Weighed(NamedTuple):
    """One row a window."""

    windows: Windows
    surprise: Surprise
    log_odds: Floats
    own_odds: Floats  # the same, had no other hands attacked the table

    def where(self, kept: Bools | Ints) -> "Weighed":
        parts = self.windows.where(kept).wide(), self.surprise.where(kept).wide()
        return Weighed(*parts, self.log_odds[kept], self.own_odds[kept])


def weigh_odds(rounds: list[Evidence], crew: Ints, day: float, size: Floats) -> Weighed:
    """`crew` and `size` are one an item. The crew is the same where suspect windows share accounts."""
    windows = Windows(*joined(part[0] for part in rounds))
    surprise = Surprise(*joined(part[1] for part in rounds))
    sizes = size[size > LEAST_RATINGS]
    against = against_rivals(windows, surprise, len(sizes))
    live = np.flatnonzero(
        (against.chance + surprise.unanimity > _HOPELESS) | ((windows.source == ALIKE) & ~windows.dated)
    )
    near, odd = windows.where(live).wide(), surprise.where(live).wide()
    days = np.nan_to_num((near.end - near.start) / day)
    unlikely = np.log1p((days / _USUAL_DAYS) ** 2) + 2 * (_HANDFUL / odd.added) ** 3
    evidence = Against(*(each[live] + odd.unanimity - unlikely for each in against))
    del against
    influxes, swings = _harmless(near, odd, sizes)
    odds, own = np.full((2, len(windows.item)), -np.inf)
    odds[live], own[live] = _settle(_cases(windows, surprise, live, crew), near, evidence, influxes, swings)
    # Earlier rounds' company stays only as a harmless explanation, or a club would be cleared and
    # accused in turn.
    odds[len(rounds[0][0].item) : len(odds) - len(rounds[-1][0].item)] = -np.inf
    return Weighed(windows, surprise, odds, own)


class _Cases(NamedTuple):
    """A case is an item's greatest window of one source and place. Each pair of peers is all, then
    its own.
    """

    item: Ints  # one a case
    can_swing: Bools  # whether it may show what harmless swings the table has
    case: Ints  # one a window
    attacks: tuple[Peers, Peers]
    influxes: tuple[Peers, Peers]
    swings: tuple[Peers, Peers]


def _cases(windows: Windows, surprise: Surprise, live: Ints, crew: Ints) -> _Cases:
    kind = windows.source * _PLACES + windows.dated + windows.debut
    keys, case = np.unique(kind.astype(np.int64) * len(crew) + windows.item, return_inverse=True)
    kind, item = np.divmod(keys, len(crew))
    source, anywhere = kind // _PLACES, 0 * item

    influx = surprise.influx, greatest_of(case, surprise.influx, len(keys))
    values = surprise.values, greatest_of(case, surprise.values, len(keys))

    def peers(evidence: Floats, greatest: Floats, wider: Ints, own: Ints) -> tuple[Peers, Peers]:
        classes = (np.unique(kind * (len(crew) + 1) + each, return_inverse=True)[1] for each in (wider, own))
        first, second = (peers_of(each, greatest, each[case[live]], evidence[live]) for each in classes)
        return first, second

    # No item upsets only made-up accounts. But where values give the mark, the rating under test helps to
    # choose the source's raters, and the table's slighter cases show how far that goes.
    selected = BY_VALUES[source] & (values[1] < _FREAK)
    return _Cases(
        item,
        (kind % _PLACES > 0) | ~MADE_UP[source] | selected,
        case[live],
        # One pool's guilt says nothing of another's.
        peers(*influx, crew[item] * (source == POOL), item),
        # Made-up accounts are not excused by their other jobs.
        peers(*influx, anywhere, np.where(DRAWN_AT_RANDOM[source], crew[item], item)),
        peers(*values, anywhere, item),
    )


def _settle(
    cases: _Cases, windows: Windows, against: Against, influxes: Floats, swings: Floats
) -> tuple[Floats, Floats]:
    """The odds and the own odds at which each case's guilt agrees with the rates that it gives the others."""

    def elsewhere(peers: tuple[Peers, Peers], weight: Floats) -> Floats:
        return np.maximum(peers[0](weight) - peers[1](weight), 0)

    side = PUSHES[windows.band].astype(np.intp)
    shares_guilt = windows.dated | (windows.source < POOL)
    by_chance = np.logaddexp(-against.chance, np.log(_SWINGS) - against.swing_within)
    guilt: Floats
    attacked: Floats
    guilt, attacked = np.zeros((2, len(cases.item))), np.zeros(cases.item.max(initial=0) + 1)
    for _ in range(_STEPS):
        innocent = 1 - attacked[cases.item]
        attacks = _SHARED_GUILT * shares_guilt * np.choose(side, [elsewhere(cases.attacks, g) for g in guilt])
        by_influx = np.log(influxes + elsewhere(cases.influxes, innocent)) - against.influx
        by_swing = np.log(swings + elsewhere(cases.swings, innocent * cases.can_swing)) - against.swing
        rivals = np.logaddexp(by_chance, np.logaddexp(by_influx, by_swing))
        odds = np.log(_ATTACKS + attacks) - rivals

        guilt = greatest_of(side * len(cases.item) + cases.case, expit(odds), guilt.size).reshape(guilt.shape)
        before, attacked = attacked, greatest_of(cases.item, guilt.max(axis=0), len(attacked))
        if np.allclose(attacked, before, rtol=0.02, atol=1e-4):
            break
    return odds, np.log(_ATTACKS + attacks * (windows.source == POOL)) - rivals


def _harmless(windows: Windows, surprise: Surprise, sizes: Floats) -> tuple[Floats, Floats]:
    """The influxes and swings like each window's that are expected, beside those that the table shows."""
    drawn, whole = drawn_at_random(windows, surprise), ~windows.dated
    first = windows.debut | (whole & np.isin(windows.source, (NEW, LIGHT)))
    unopposed = np.maximum(first, 1 / (1 + ((surprise.size - surprise.added) / _SOME_OTHERS) ** 3))
    # Honest newcomers go where people go.
    popular = (surprise.size / max(sizes.sum(), 1) * len(sizes) / 2) ** 2
    influxes = _INFLUXES[windows.source] * (1 + _FOLLOWING * ~drawn * unopposed + popular)
    swings = np.select(
        [whole & MADE_UP[windows.source], whole & (windows.source == ANYONE)],
        [_ODD_SWINGS * as_great(_FREAK, surprise.values), _DIVISIVE],
        _SWINGS,
    )
    return influxes * np.where(drawn, as_great(_FREAK, surprise.influx), 1), swings
