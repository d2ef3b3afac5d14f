"""The test of one cohort: are some of the accounts that gave this item an extreme rating planted?

The Bayes factor weighs the item's other ratings, each member's likeness to a family of decoys, how little
its habits lead to this item, and a burst in time.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.accounts.decoys import DRAWN, FAMILIES
from shilling_guard.detection.accounts.profiles import Raters
from shilling_guard.detection.accounts.signature import fit_signature, log_ratios, terms
from shilling_guard.detection.accounts.suspicion import FLOOR, levelled, resemblance
from shilling_guard.detection.campaigns.screening import LEAST_COHORT, Scene
from shilling_guard.detection.grades import N_GRADES, PUSHES, REACHES

_SHARES = np.array(
    [0.005, 0.015, 0.04, 0.08, 0.15, 0.25, 0.4, 0.55, 0.7, 0.8, 0.9, 0.96, 0.99, 0.998, 0.9997]
)
# A real community can be richer in odd accounts than the table is. These are the logs of the factors tried.
_ENRICHMENTS = np.array([0, 0.4, 0.8, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0])
_STEP = 0.1
_LOG_RATIOS = np.arange(-12, 16, _STEP)
_MIXTURE = np.log1p(_SHARES * np.expm1(_LOG_RATIOS[:, None] - _ENRICHMENTS[:, None, None]))
_LARGE = 30  # members
_ORIGINS = (*FAMILIES, "ordinary")
_DRAWN = np.isin(_ORIGINS, DRAWN)
_HANDFUL = 16.0  # A lead loses this over its number of accounts, in log odds.
_MOST_MEMBERS = 600  # that a cohort's own signature is fitted on
_OWN_SLACK = 0.55
_APART = (
    0.68  # Made-up accounts outrank this share of ordinary ones under their own signature; misused ones half.
)
_BURST_SPANS = (3600.0, 86_400.0, 7 * 86_400.0)
_BURST_PRIOR = -3.0


@dataclass(frozen=True, eq=False)
class Lead:
    """The best explanation of a cohort as partly planted."""

    cohort: "Cohort"
    item: int
    push: bool
    log_odds: float  # the log Bayes factor against no campaign
    origin: str  # the family of decoys that fits, "unusual" for a signature of their own, or "ordinary"
    signature: Floats
    users: Ints
    planted: Floats  # each user's probability


@dataclass(frozen=True, eq=False)
class Cohort:
    """`raters` are all of one item's free raters, and `scores` theirs without that rating."""

    scene: Scene
    raters: Raters
    scores: Floats
    reach: int

    @cached_property
    def inside(self) -> Bools:
        return REACHES[self.reach][self.raters.grade]

    def by_decoys(self, slack: Floats) -> Lead:
        known = self.scene.calibration
        alike = resemblance(self.scores[self.inside], known.signatures)
        alike[np.isnan(self.scores[self.inside, -1])] = known.mean_resemblance
        return self._weigh(
            alike, self._usual(alike, known.mean_resemblance), slack, known.signatures, _ORIGINS
        )

    def by_own_signature(self, lead: Lead) -> Lead:
        """Members may be unlike ordinary accounts in a way that no decoy showed.

        Each is judged by a signature fitted on the others, so a chance likeness among them earns nothing.
        """
        scores, ordinary = self.scores[self.inside], self.scene.calibration.ordinary
        blank = np.isnan(scores[:, -1])
        step = 1 + len(scores) // _MOST_MEMBERS
        fitted = np.flatnonzero(~blank)[::step]
        inputs = terms(np.vstack([scores[fitted], ordinary]))
        # The members are among the ordinary accounts too, at their share of the table.
        unlike = np.r_[np.zeros(len(fitted)), np.ones(len(ordinary))]
        for _ in range(2):
            signature, left_out = fit_signature(
                inputs, np.r_[lead.planted[fitted], np.zeros(len(ordinary))], unlike
            )
            ratios = log_ratios(scores, signature[None])
            ratios[fitted, 0] = left_out[: len(fitted)]
            usual = levelled(left_out[len(fitted) :]).mean()
            alike = np.where(blank[:, None], usual, levelled(ratios))
            lead = self._weigh(alike, usual, np.array([_OWN_SLACK]), signature[None], ("unusual",))
        # An account with no other rating had no life before the attack.
        outranked = np.searchsorted(np.sort(left_out[len(fitted) :]), ratios[:, 0]) / len(ordinary)
        apart = lead.planted @ np.where(blank, 1, outranked) / max(lead.planted.sum(), 1e-9)
        return (
            lead
            if apart > _APART + 0.3 / np.sqrt(lead.planted.sum() + 1)
            else replace(lead, origin="ordinary")
        )

    def _usual(self, alike: Floats, table_mean: Floats) -> Floats:
        """The mean resemblance outside the cohort, if it is large enough to have raised the table's."""
        n_free = self.scene.free.sum()
        if self.scene.earlier.any() or not _LARGE <= len(alike) <= n_free / 4:
            return table_mean
        outside = (n_free * table_mean - alike.sum(axis=0)) / (n_free - len(alike))
        # Real cliques are made of near copies, and one item's raters can hold all of them.
        return np.where(_DRAWN, np.clip(outside, table_mean / 4, table_mean), table_mean)

    def _control(self, signatures: Floats, usual: Floats) -> Floats:
        """The log enrichment of the item's other raters, who in a real community are just as odd."""
        others = np.flatnonzero(~self.inside)
        others = others[:: 1 + len(others) // _MOST_MEMBERS]
        if len(others) < 2:
            return np.zeros(len(signatures))
        alike = resemblance(self.scores[others], signatures)
        alike[np.isnan(self.scores[others, -1])] = usual
        ratios = (
            alike / usual * self.scene.band_surprise(self.raters.user[others], self.raters.item[0])[:, None]
        )
        # One odd rater is no community.
        return np.log(np.maximum((ratios.sum(axis=0) - ratios.max(axis=0) + 2) / (len(others) + 1), 1))

    @cached_property
    def _history(self) -> Floats:
        """For each planted share: its log prior, and how much likelier it makes the item's ratings."""
        size = self.inside.sum()
        counts = self.scene.earlier[self.raters.item[0]] + np.bincount(self.raters.grade, minlength=N_GRADES)
        planted = size * _SHARES
        left = counts @ REACHES[self.reach] - np.r_[0, planted]
        chance = self.scene.calibration.history.log_chance(self.reach, counts[None], left[None])[0]
        # Each order of magnitude of attack is about as likely as the next, but a handful proves little.
        prior = np.log(size * np.gradient(_SHARES) / (planted + 3) / 5) - _HANDFUL / planted
        return chance[1:] - chance[0] + prior

    def _weigh(
        self, alike: Floats, usual: Floats, slack: Floats, signatures: Floats, origins: tuple[str, ...]
    ) -> Lead:
        item, users = int(self.raters.item[0]), self.raters.user[self.inside]
        above_floor = 1 - 0.99 * FLOOR / alike
        ratios = alike / usual * self.scene.surprise(users, item, self.reach)[:, None]
        options, option_prior = np.arange(len(origins)), np.zeros(len(origins))
        # A community that joined together is alike because of when it rated, so its own signature and its
        # burst must not both count. And with no rating values, an item has no other raters to compare with.
        if (
            len(origins) > 1
            and self.scene.counts[:, ~REACHES[self.reach]].any()
            and (burst := _burst(self.raters.time, self.inside)) is not None
        ):
            ratios = np.hstack([ratios, ratios * burst[:, None]])
            options, option_prior = np.tile(options, 2), np.r_[option_prior, option_prior + _BURST_PRIOR]

        by_share = _mixtures(ratios) + self._history  # enrichments x options x shares
        by_option = np.logaddexp.reduce(by_share, axis=2)
        # The null may claim any enrichment at the price of an excuse, but cannot explain the history away.
        history = np.logaddexp.reduce(self._history)
        unexplained = np.maximum(_ENRICHMENTS[:, None] - self._control(signatures, usual)[options], 0)
        excuse = unexplained**2 / (2 * slack[options] ** 2)
        log_odds = np.maximum(by_option + excuse, history + excuse).min(axis=0) + option_prior

        best = int((by_option[0] + option_prior).argmax())
        share = _SHARES[(by_share[0, best] if by_option[0, best] > history else self._history).argmax()]
        # The floor under likeness keeps the test robust, but says nothing for a member that rests on it.
        odds = share / (1 - share) * ratios[:, best] * above_floor[:, options[best]]
        origin, signature = origins[options[best]], signatures[options[best]]
        return Lead(
            self, item, bool(PUSHES[self.reach]), log_odds.max(), origin, signature, users, odds / (1 + odds)
        )


def _mixtures(ratios: Floats) -> Floats:
    """Enrichments x options x shares: the members' log likelihood ratio, from a histogram of their ratios."""
    place = np.clip(np.rint((np.log(ratios) - _LOG_RATIOS[0]) / _STEP), 0, len(_LOG_RATIOS) - 1).astype(
        np.intp
    )
    return np.array([np.bincount(option, minlength=len(_LOG_RATIOS)) for option in place.T], float) @ _MIXTURE


def _burst(time: Floats, inside: Bools) -> Floats | None:
    """Each member's ratio for the span in which the cohort most outnumbers the item's other raters."""
    members, others = time[inside], np.sort(time[~inside & ~np.isnan(time)])
    opens = np.sort(members[~np.isnan(members)])
    best, ratios = 3.0, None
    for span in _BURST_SPANS if len(opens) >= LEAST_COHORT else ():
        held = np.searchsorted(opens, opens + span, side="right") - np.arange(len(opens))
        theirs = np.searchsorted(others, opens + 2 * span, side="right") - np.searchsorted(
            others, opens - span
        )
        usual = (theirs + 0.7) / (len(others) + 2)
        gain = held * np.log(held / len(opens) / usual)
        if gain.max() > best:
            start, best = opens[gain.argmax()], gain.max()
            within = (members >= start) & (members <= start + span)
            ratios = np.where(np.isnan(members), 1, np.where(within, 0.9 / usual[gain.argmax()], 0) + 0.1)
    return ratios
