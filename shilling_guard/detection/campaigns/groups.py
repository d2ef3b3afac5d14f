"""From suspect windows to groups: which were the same hands' work, and whose hands those are."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.decoys import DRAWN, FAMILIES
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.campaigns.disguise import CAUGHT, aimed_at
from shilling_guard.detection.campaigns.lookalikes import others_like
from shilling_guard.detection.campaigns.members import Organic, planted_chances
from shilling_guard.detection.campaigns.origins import Lives, lives_of, most_cover
from shilling_guard.detection.campaigns.rivals import CONTRADICTS
from shilling_guard.detection.campaigns.suspects import Suspects
from shilling_guard.detection.campaigns.weights import Weights, no_weights, weights_of
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import PUSHES
from shilling_guard.detection.ratings import Ratings, greatest_of, joined

# Nobody is flagged for a window that is less surely under attack than this; with no profile, than that.
SURE, _SURE_ALONE = 0.95, 0.98
LEAST_FLAGGED = 2 / 3  # Below this, about as many accounts turn out real as fake.
_MOST_LOST = 0.1  # of a target's own ratings may be expected to go with the fakes'
# These are log Bayes factors. The marks of a window's raters have already counted so much of their
# profiles' evidence: in all, and for each.
_COUNTED, _COUNTED_EACH = 6.0, 0.2
_MOST_CONFIRMED = 9.0  # that profiles can add to a window
_MADE_UP, _MAYBE_MADE_UP = 6.0, 1.0
_ODD_TOGETHER = 15.0  # more, for specialists and fans are odd together

_LONG = 20  # ratings; one hardly moves such a profile, and without all its high or low ones it would look odd
_OWN_SIGNATURE = 25  # planted ratings; crews with fewer share one with others of their kind
_SCATTERED = 4  # targets of different crews, which show that there are more
_IN_CROWD = 1 / 3  # of a group, from which the rest of the crowd is taken to belong to it
_THROWAWAY = 0.5  # of a crew must have no life, for that to count against any of them
_WITH_PROFILES = 0.25  # of a crew must have other ratings, for what profiles show to count against it
_TURNOUT = 0.6  # of its crew's windows. An account that does fewer may have jobs that were not found.
_COVER = 0.6  # of the greatest share that they are of an item's raters
_IS_DRAWN = np.isin(FAMILIES, DRAWN)
_UNKNOWN, _DRAWN_KIND = -1, -2  # Kinds below these are the other families'; those above, the crews'.


class Group(NamedTuple):
    """Attacked windows whose planters are of one kind."""

    item: Ints
    push: Bools
    crew: Ints  # the same for windows that share accounts
    aimed: Bools  # False for a window that may be only the planters' disguise
    log_odds: Floats
    # These have a row for each rating that may be planted.
    ratings: Ratings
    window: Ints
    planted: Floats  # its chance, given that its window is under attack
    fake: Bools  # whether its account is then a fake one
    others: Floats | None  # for a scattered group: each account's chance of being in it, with no target known
    weights: Weights

    @property
    def needs_no_target(self) -> bool:
        """Whether it is a scattered group that is surely there."""
        return self.others is not None and (len(self.item) == 0 or expit(self.log_odds.max()) >= SURE)

    def per_window(self, values: Floats | Bools) -> Floats:
        """For each rating, its window's sum."""
        return np.bincount(self.window, values, len(self.item)).astype(np.float64)[self.window]

    @property
    def likeliest(self) -> Bools:
        """As many ratings as each window is expected to hold, the most suspect first."""
        rank = pd.Series(self.planted).groupby(self.window).rank(method="first", ascending=False)
        return rank.to_numpy() <= self.per_window(self.planted).round()

    def fake_chances(self, n_accounts: int, item_sizes: Floats) -> Floats:
        """Each account's chance of being one of the group's fakes, going by the sure windows."""
        if self.others is not None and self.needs_no_target:
            chance = self.others.copy()
        else:
            sure = _if_sure(self.log_odds)[self.window]
            chance = greatest_of(self.ratings.user, self.planted * self.fake * sure, n_accounts)
        np.minimum.at(chance, self.ratings.user[self._outnumbered(item_sizes)], 0.5)
        return chance

    def _outnumbered(self, item_sizes: Floats) -> Bools:
        """The ratings that stand for a target's own fans, where a flood makes each of its raters suspect.

        Without them only those who disagree would be left, and a push would end as a nuke.
        """
        user = self.ratings.user
        beyond = (
            ~np.isin(user, user[self.likeliest]) & (self.planted > LEAST_FLAGGED) & self.aimed[self.window]
        )
        own = item_sizes[self.item[self.window]] - self.per_window(self.planted)
        return beyond & (self.per_window(beyond) > _MOST_LOST * own)


def aimless_group(chance: Floats, weights: Weights) -> Group:
    """Accounts with these chances of being fake, and no known target."""
    whole, real = np.zeros(0, np.intp), np.zeros(0)
    by_window, ratings = (whole, whole > 0, whole, whole > 0, real), Ratings(whole, whole, real, real, real)
    return Group(*by_window, ratings, whole, real, whole > 0, chance, weights)


def _if_sure(log_odds: Floats) -> Floats:
    chance = expit(log_odds)
    return chance * (chance >= SURE)


@dataclass(frozen=True, eq=False)
class Inquiry:
    """What it takes to look into the raters of some windows."""

    columns: Columns
    profiles: Profiles
    organic: Organic
    day: float

    def groups(self, suspects: Suspects) -> tuple[list[Group], Floats]:
        """Also each account's likeness to the made-up ones found."""
        groups: list[Group] = []
        likeness: Floats
        likeness, attacked = np.full(len(self.profiles.sizes), -np.inf, np.float32), self._confirmed(suspects)
        if len(attacked.log_odds) == 0:
            return groups, likeness
        aimed = aimed_at(attacked, self.profiles.crowd.members, self.columns, self.organic.counts)
        if aimed.any():
            attacked, aimed = attacked.where(aimed), aimed[aimed]
        kind = self._kinds(attacked)
        for number in np.unique(kind):
            group, alike = self._group(attacked.where(kind == number), aimed[kind == number])
            groups.append(group)
            likeness = np.maximum(likeness, alike)
        return groups, likeness

    def crowd(self) -> Group:
        """A plain crowd, none of whose targets was found."""
        members = self.profiles.crowd.members * 1.0
        alike, others = others_like(0 * members, members, self.profiles)
        return aimless_group(others * members, weights_of(others * members, profile=alike))

    @cached_property
    def _cover(self) -> float:
        return most_cover(self.profiles.reference.sample, self.day)

    def _lives(self, suspects: Suspects, planted: Floats, longest: float = np.inf) -> Lives:
        peers = self.organic.ratings.user[self.organic.like(suspects, suspects.first_guess())]
        return lives_of(
            suspects.ratings, planted, peers, self.columns, self.profiles, self.day, self._cover, longest
        )

    def _confirmed(self, suspects: Suspects) -> Suspects:
        """Marks are coarse, and take in the rating under test. Here each rater is weighed without it."""
        inside = (suspects.distance == 0) * ~suspects.surprise.best_seller[suspects.window] * 1.0
        lives, evidence = self._lives(suspects, inside, _LONG), np.zeros(len(suspects.log_odds))
        weights = lives.weights(suspects.ratings.user, inside, suspects.window)
        odd = _odd_together(suspects)[: weights.shape[0]]
        # Real people who keep company can look spliced or one-note, but not drawn at random.
        evidence[: len(odd)] = np.maximum(
            (lives.made_up(weights, _COUNTED_EACH).max(axis=1) - _COUNTED - odd) / 2,
            lives.made_up(weights)[:, _IS_DRAWN].max(axis=1) - _MAYBE_MADE_UP - odd,
        )
        more = np.clip(evidence, 0, _MOST_CONFIRMED)
        suspects = suspects._replace(log_odds=suspects.log_odds + more, own_odds=suspects.own_odds + more)
        return suspects.where((suspects.log_odds > 0) & (suspects.per_window(suspects.first_guess()) > 1))

    def _kinds(self, suspects: Suspects) -> Ints:
        """A number for each window: its crew's if that is large, or else that of the family it resembles."""
        guess, user = suspects.first_guess(), suspects.ratings.user
        crew, lives = suspects.crews(guess), self._lives(suspects, guess)
        made_up = lives.made_up(lives.weights(user, guess, crew[suspects.window]))[crew]
        family = made_up.argmax(axis=1)
        # A crew is never split, or each part's jobs would pass for the other's made-up profiles.
        planted, in_crowd = (
            np.bincount(crew[suspects.window], guess * those)[crew]
            for those in (1, self.profiles.crowd.members[user])
        )
        return np.select(
            [in_crowd > CAUGHT * planted, planted >= _OWN_SIGNATURE, made_up.max(axis=1) > _MAYBE_MADE_UP],
            [_DRAWN_KIND, crew, _DRAWN_KIND - family * ~_IS_DRAWN[family]],
            _UNKNOWN,
        )

    def _group(self, suspects: Suspects, aimed: Bools) -> tuple[Group, Floats | float]:
        profiles, user, guess = self.profiles, suspects.ratings.user, suspects.first_guess()
        lives = self._lives(suspects, guess)
        made_up = lives.made_up(lives.weights(user, guess))[0]
        prior = profiles.signatures[made_up.argmax()] * (made_up.max() > _MADE_UP)
        planted, chief, parts = planted_chances(
            suspects, suspects.crews(guess), profiles, self.organic, prior
        )

        crew, lives = suspects.crews(planted), self._lives(suspects, planted)
        weights = lives.weights(user, planted)
        made_up = lives.made_up(weights)[0]
        alike: Floats | float = -np.inf
        by_likeness = no_weights()
        throwaway, others = _throwaways(suspects, planted, crew, lives), None
        fake = throwaway | _mostly(suspects, planted, crew, profiles.sizes[user] > 1, _WITH_PROFILES)
        if made_up.max() > _MADE_UP + _odd_together(suspects).min() * self.organic.has_values:
            member = suspects.per_account(planted * (suspects.chance() >= SURE), len(profiles.sizes))
            alike, more = others_like(member, (1 - member) * profiles.crowd.members, profiles, prior)
            # Copies are like their sources, so only drawn profiles give themselves away without a target.
            scattered = _IS_DRAWN[made_up.argmax()] and _has_unseen_targets(suspects, crew)
            # Any but a plain crowd may be the tail of the real accounts, thickened by this attack.
            in_crowd = profiles.crowd.plain and profiles.crowd.members @ member > _IN_CROWD * member.sum()
            if scattered or in_crowd:
                others = member + more
                by_likeness = weights_of(np.minimum(more / np.maximum(1 - member, 1e-12), 1), profile=alike)
        elif _turnout(suspects, planted, crew) < _TURNOUT or not lives.apart(weights, profiles):
            fake = throwaway

        # A best-seller that they hardly move is cover too, though it shows who they are.
        moved = suspects.per_window(planted) / suspects.surprise.size
        aimed = aimed & (~suspects.surprise.best_seller | (moved > moved.max() * _COVER))
        by_window = suspects.windows.item, PUSHES[suspects.windows.band], crew, aimed, suspects.log_odds
        sure, is_fake = (
            _if_sure(suspects.log_odds)[suspects.window[chief]],
            fake[chief] | (others is not None),
        )
        weighed = Weights(
            *joined([(user[chief], parts.sum(axis=1), parts[:, 1:], sure, is_fake), by_likeness])
        )
        return Group(*by_window, suspects.ratings, suspects.window, planted, fake, others, weighed), alike


def _odd_together(suspects: Suspects) -> Floats:
    return _ODD_TOGETHER * np.clip(1 - suspects.surprise.values / CONTRADICTS, 0, 1)


def _has_unseen_targets(suspects: Suspects, crew: Ints) -> bool:
    several = min(np.count_nonzero(suspects.surprise.values > CONTRADICTS), crew.max() + 1) >= _SCATTERED
    return bool(several or suspects.surprise.best_seller.all())


def _turnout(suspects: Suspects, planted: Floats, crew: Ints) -> float:
    """The share of its crew's windows that a planter is in, on average."""
    account = np.unique(suspects.ratings.user, return_inverse=True)[1]
    jobs = np.maximum(np.bincount(account, planted), 1)[account]
    return float(planted.sum() / max(np.bincount(crew)[crew[suspects.window]] @ (planted / jobs), 1e-9))


def _throwaways(suspects: Suspects, planted: Floats, crew: Ints, lives: Lives) -> Bools:
    """Having no life is weak evidence, so nobody is accused of it on the strength of strangers' attacks."""
    lifeless = np.isin(suspects.ratings.user, lives.user[lives.lifeless])
    sure = suspects.own_odds[suspects.window] >= logit(_SURE_ALONE)
    return lifeless & sure & _mostly(suspects, planted, crew, lifeless, _THROWAWAY)


def _mostly(suspects: Suspects, planted: Floats, crew: Ints, holds: Bools, share: float) -> Bools:
    """For each rating: whether this holds for more than a share of those that its crew planted."""
    own = crew[suspects.window]
    return (np.bincount(own, planted * holds) > share * np.bincount(own, planted))[own]
