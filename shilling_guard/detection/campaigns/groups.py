"""From suspect windows to groups: which were the same hands' work, and whose hands those are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.decoys import DRAWN, FAMILIES
from shilling_guard.detection.accounts.profiles import Profiles
from shilling_guard.detection.campaigns.disguise import beyond_disguise
from shilling_guard.detection.campaigns.lookalikes import others_like
from shilling_guard.detection.campaigns.members import Organic, planted_chances
from shilling_guard.detection.campaigns.origins import Lives, lives_of
from shilling_guard.detection.campaigns.pools import crews
from shilling_guard.detection.campaigns.suspects import Suspects
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import PUSHES
from shilling_guard.detection.ratings import Ratings

# The marks of a window's raters have counted this much of their profiles' evidence: in all, and for each.
_COUNTED, _COUNTED_EACH = 6.0, 0.2
_ODD_TOGETHER, _CONTRADICTS = 15.0, 5.0  # log Bayes factors
_LONG = 20  # ratings; one hardly moves such a profile, and without all its high or low ones it would look odd
_COVER = 0.6  # of the greatest share that they are of an item's raters
_SCATTERED = 4  # targets
_MOST_CONFIRMED = 9.0  # log odds
_MADE_UP, _MAYBE_MADE_UP = 6.0, 1.0  # log Bayes factors
_OWN_SIGNATURE = 25  # planted ratings; crews with fewer share one with others of their kind
_CAUGHT = 0.3  # of a window's planters, from which it may be only their disguise for a stronger one
_THROWAWAY = 0.5  # of a crew must have no life, for that to count against any of them
_IS_DRAWN = np.isin(FAMILIES, DRAWN)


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

    def fake_chances(self, n_accounts: int, sure: float) -> Floats:
        """Each account's chance of being one of the group's fakes, going by windows that are this
        surely attacked.
        """
        chance = expit(self.log_odds)
        if self.others is not None and (len(chance) == 0 or chance.max() >= sure):
            return self.others
        chance = (chance * (chance >= sure))[self.window]
        return _by_account(self.ratings.user, self.planted * self.fake * chance, n_accounts)


@dataclass(frozen=True, eq=False)
class Inquiry:
    """What it takes to look into the raters of some windows."""

    columns: Columns
    profiles: Profiles
    organic: Organic
    day: float

    def groups(self, suspects: Suspects) -> tuple[list[Group], Floats]:
        """Also each account's likeness to the made-up ones found."""
        groups, likeness = [], np.full(len(self.profiles.sizes), -np.inf)
        attacked = self._confirmed(suspects)
        kind = self._kinds(attacked) if len(attacked.log_odds) else np.zeros(0)
        for number in np.unique(kind):
            group, alike = self._group(attacked.where(kind == number))
            groups.append(group)
            likeness = np.maximum(likeness, alike)
        return groups, likeness

    def crowd(self) -> Group:
        """A plain crowd, none of whose targets was found."""
        nobody, none = np.zeros(len(self.profiles.sizes)), np.zeros(0, np.intp)
        others = others_like(nobody, self.profiles.crowd.members * 1.0, self.profiles)[1]
        ratings = self.organic.ratings.where(none)
        return Group(
            none, none > 0, none, none > 0, nobody[none], ratings, none, nobody[none], none > 0, others
        )

    def _lives(self, suspects: Suspects, planted: Floats, longest: float = np.inf) -> Lives:
        peers = self.organic.ratings.user[self.organic.like(suspects, suspects.first_guess())]
        return lives_of(suspects.ratings, planted, peers, self.columns, self.profiles, self.day, longest)

    def _confirmed(self, suspects: Suspects) -> Suspects:
        """Marks are coarse, and take in the rating under test. Here each rater is weighed in full,
        without it.
        """
        inside = (suspects.distance == 0) * ~suspects.surprise.best_seller[suspects.window] * 1.0
        lives, evidence = self._lives(suspects, inside, _LONG), np.zeros(len(suspects.log_odds))
        made_up = lives.made_up(lives.weights(suspects.ratings.user, inside, suspects.window), _COUNTED_EACH)
        evidence[: len(made_up)] = made_up.max(axis=1)
        odds = suspects.log_odds + np.clip(
            (evidence - _COUNTED - _odd_together(suspects)) / 2, 0, _MOST_CONFIRMED
        )
        return suspects._replace(log_odds=odds).where(
            (odds > 0) & (np.bincount(suspects.window, suspects.first_guess(), len(odds)) > 1)
        )

    def _kinds(self, suspects: Suspects) -> Ints:
        """A number for each window: its crew's if that is large, or else that of the family that it
        resembles.
        """
        guess = suspects.first_guess()
        crew, lives = _crews(suspects, guess), self._lives(suspects, guess)
        made_up = lives.made_up(lives.weights(suspects.ratings.user, guess, crew[suspects.window]))[crew]
        family = made_up.argmax(axis=1)
        kind = np.where(made_up.max(axis=1) > _MAYBE_MADE_UP, -2 - family * ~_IS_DRAWN[family], -1)
        kind = np.where(np.bincount(crew[suspects.window], guess)[crew] >= _OWN_SIGNATURE, crew, kind)
        in_crowd = np.bincount(
            suspects.window, guess * self.profiles.crowd.members[suspects.ratings.user], len(crew)
        )
        return np.where(in_crowd > _CAUGHT * np.bincount(suspects.window, guess, len(crew)), -2, kind)

    def _group(self, suspects: Suspects) -> tuple[Group, Floats | float]:
        aimed, profiles = self._aimed(suspects), self.profiles
        if aimed.any():
            suspects, aimed = suspects.where(aimed), aimed[aimed]
        user, guess = suspects.ratings.user, suspects.first_guess()
        lives = self._lives(suspects, guess)
        made_up = lives.made_up(lives.weights(user, guess))[0]
        prior = profiles.signatures[made_up.argmax()] * (made_up.max() > _MADE_UP)
        planted = planted_chances(suspects, _crews(suspects, guess), profiles, self.organic, prior)

        crew, lives = _crews(suspects, planted), self._lives(suspects, planted)
        weights, own = lives.weights(user, planted), crew[suspects.window]
        made_up, fake = lives.made_up(weights)[0], np.isin(user, lives.user[lives.lifeless])
        fake &= (np.bincount(own, planted * fake) > _THROWAWAY * np.bincount(own, planted))[own]
        alike: Floats | float = -np.inf
        others = None
        is_made_up = made_up.max() > _MADE_UP + _odd_together(suspects).min() * self.organic.has_values
        if is_made_up or lives.apart(weights, profiles):
            fake[:] = True
        if is_made_up:
            member = _by_account(user, planted * suspects.chance(), len(profiles.sizes))
            alike, more = others_like(member, (1 - member) * profiles.crowd.members, profiles, prior)
            # Copies are like their sources, so only drawn profiles give themselves away without a target.
            scattered = (
                _IS_DRAWN[made_up.argmax()]
                and np.count_nonzero(suspects.surprise.values > _CONTRADICTS) >= _SCATTERED
                and crew.max() >= _SCATTERED - 1
            )
            others = (
                member + more if scattered or profiles.crowd.members @ member > member.sum() / 3 else None
            )
        # A best-seller that they hardly move is cover too, though it shows who they are.
        moved = np.bincount(suspects.window, planted, len(aimed)) / suspects.surprise.size
        aimed &= ~suspects.surprise.best_seller | (moved > moved.max() * _COVER)
        by_window = suspects.windows.item, PUSHES[suspects.windows.band], crew, aimed, suspects.log_odds
        return Group(*by_window, suspects.ratings, suspects.window, planted, fake, others), alike

    def _aimed(self, suspects: Suspects) -> Bools:
        windows, window, user, planted = (
            suspects.windows,
            suspects.window,
            suspects.ratings.user,
            suspects.first_guess(),
        )
        count, n_accounts = np.bincount(window, planted, len(windows.item)), len(self.profiles.sizes)
        evidence, member = suspects.surprise.total[window], _by_account(user, planted, n_accounts)
        caught = (
            _by_account(user, evidence * (planted > 0.5), n_accounts)[user] > evidence
        ) | self.profiles.crowd.members[user]
        aimed = np.bincount(window, planted * caught, len(count)) < _CAUGHT * count
        aimed |= (
            beyond_disguise(
                windows, np.maximum(member, self.profiles.crowd.members), self.columns, self.organic.counts
            )
            > 0
        )
        # Ratings for best-sellers are cover, if the same crew moves a lesser item with as many.
        crew, lesser = _crews(suspects, planted), aimed & ~suspects.surprise.best_seller
        most = np.zeros(len(count))
        np.maximum.at(most, crew[lesser], count[lesser])
        return aimed & ~(suspects.surprise.best_seller & (most[crew] > 0.7 * suspects.surprise.marked))


def _odd_together(suspects: Suspects) -> Floats:
    """Specialists and fans are odd together, so it takes this much more evidence where they
    contradict nobody.
    """
    return _ODD_TOGETHER * np.clip(1 - suspects.surprise.values / _CONTRADICTS, 0, 1)


def _crews(suspects: Suspects, planted: Floats) -> Ints:
    return crews(suspects.ratings.user, suspects.window, planted, len(suspects.log_odds))


def _by_account(user: Ints, values: Floats, n_accounts: int) -> Floats:
    greatest = np.zeros(n_accounts)
    np.maximum.at(greatest, user, values)
    return greatest
