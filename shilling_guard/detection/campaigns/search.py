"""One round of the search for campaigns: crowds first, then cohorts from the most promising down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shilling_guard.core.arrays import Ints
from shilling_guard.detection.accounts.decoys import DRAWN, FAMILIES
from shilling_guard.detection.accounts.profiles import tally
from shilling_guard.detection.campaigns.cohorts import Cohort, Lead
from shilling_guard.detection.campaigns.crowds import Crowd, drawn_crowds, ring
from shilling_guard.detection.campaigns.groups import Group, grow
from shilling_guard.detection.campaigns.screening import LEAST_COHORT, Scene, Shortlist, screen
from shilling_guard.detection.campaigns.targets import Targets

# Margins are in log odds, relative to the bar that a lead must clear.
_NEAR_MISS = 7.0  # A lead further short than this is dropped.
_ECHO = 1.5  # for each other item, up to two, at which the same accounts stand out
_POOLED_BAR = 15.0  # the small leads' total above the near-miss line that vouches for a crowd
_HABITUAL, _MANY_TARGETS = 3.0, 8
_SECOND_LOOKS = 3  # a round; each is a fit, and one more chance of a false alarm
_SMALL_COHORT = 12  # planted accounts; fewer cannot teach a signature
_LEAST_COHORTS = 200  # A table of few items gets no easier bar than one with this many cohorts.
_MOST_TARGETS = 80  # of a group grown from one cohort
_AIMED = 0.3  # the share of a crowd that must be seen to hit targets


def search(scene: Scene, fdr: float, earlier: Sequence[Group] = ()) -> tuple[list[Group], Scene]:
    """The `earlier` groups and those found now, and the scene without their members."""
    round_ = _Round(scene, list(earlier))
    if scene.free.all():  # Later, an account's partners could be ones that have been removed.
        round_.accuse_ring()
    crowds = list(drawn_crowds(scene.profiles, scene.calibration.clouds, round_.scene.free))
    for crowd in crowds:
        if crowd.distinct:
            round_.accuse_crowd(crowd)
    shortlist = screen(round_.scene)
    if len(shortlist.items):
        round_.accuse_cohorts(shortlist, [crowd for crowd in crowds if not crowd.distinct], fdr)
    return round_.groups, round_.scene


@dataclass
class _Round:
    """Each group's members leave the scene at once, so that they count as evidence only once."""

    scene: Scene
    groups: list[Group]
    second_looks: int = 0

    def accuse_ring(self) -> None:
        scene = self.scene
        if (members := ring(scene.profiles, scene.counts + scene.earlier, scene.free)) is not None:
            self._accept(grow(scene, members, scene.calibration.signatures[-1], "ring", aimless=True))

    def accuse_crowd(self, crowd: Crowd, leads: Sequence[Lead] = ()) -> None:
        seed = crowd.members * self.scene.free
        if seed.sum() < crowd.members.sum() / 2:
            return
        for lead in leads:
            seed[lead.users] = np.maximum(seed[lead.users], lead.planted)
        signature = self.scene.calibration.signatures[FAMILIES.index(crowd.origin)]
        group = grow(self.scene, seed, signature, crowd.origin, aimless=crowd.origin != "popular")
        if group and (crowd.overwhelming or seed[_aimed(group)].sum() > _AIMED * seed.sum()):
            self._accept(group)

    def accuse_cohorts(self, shortlist: Shortlist, crowds: list[Crowd], fdr: float) -> None:
        bar = np.log(max(shortlist.n_cohorts, _LEAST_COHORTS) / fdr)
        raters = self.scene.profiles.raters(shortlist.items)
        scores = self.scene.profiles.scores_apart(raters.user, raters.item)

        def weigh(item: int) -> Lead | None:
            cells = np.flatnonzero((raters.item == item) & self.scene.free[raters.user])
            cohorts = [
                Cohort(self.scene, raters.where(cells), scores[cells], reach) for reach in shortlist.reaches
            ]
            leads = [
                cohort.by_decoys(shortlist.slack) for cohort in cohorts if cohort.inside.sum() >= LEAST_COHORT
            ]
            best = max(leads, key=lambda lead: lead.log_odds, default=None)
            return best if best and best.log_odds > bar - _NEAR_MISS else None

        def fresh(leads: list[Lead]) -> Iterator[Lead]:
            """Each lead as it stands when its turn comes."""
            return filter(
                None, (lead if self.scene.free[lead.users].all() else weigh(lead.item) for lead in leads)
            )

        leads = sorted(filter(None, map(weigh, shortlist.items)), key=lambda lead: -lead.log_odds)
        small = [lead for lead in leads if lead.planted.sum() < _SMALL_COHORT]
        for lead in fresh([lead for lead in leads if lead not in small]):
            self._judge(lead, bar - _ECHO * min(_echoes(lead, leads), 2))

        # Many small cohorts of drawn profiles, each short of proof, together vouch for a crowd of them.
        small = list(fresh(small))
        drawn = [lead for lead in small if lead.origin in DRAWN]
        if sum(min(lead.log_odds, bar) - bar + _NEAR_MISS for lead in drawn) > _POOLED_BAR:
            for crowd in [crowd for crowd in crowds if crowd.origin in ("uniform", "bandwagon")][:1]:
                self.accuse_crowd(crowd, drawn)
        for lead in fresh(small):
            # Where drawn profiles have been caught at many targets, one more is no surprise.
            caught = sum(group.targets.sure.sum() for group in self.groups if group.origin in DRAWN)
            self._judge(lead, bar - _HABITUAL * (lead.origin in DRAWN and caught >= _MANY_TARGETS))

    def _judge(self, lead: Lead, bar: float) -> None:
        """A near miss gets a second look, and so does a lead whose accounts resemble no decoy."""
        near = (
            lead.log_odds < bar and lead.planted.sum() >= _SMALL_COHORT and self.second_looks < _SECOND_LOOKS
        )
        if near or (lead.log_odds >= bar and lead.origin == "ordinary"):
            self.second_looks += near
            own = lead.cohort.by_own_signature(lead)
            if own.origin != "ordinary":
                lead = replace(own, log_odds=max(own.log_odds - 1, lead.log_odds))
        if lead.log_odds >= bar:
            self._accept(_follow(self.scene, lead))

    def _accept(self, group: Group | None) -> None:
        if group:
            self.groups.append(group)
            self.scene = _without(self.scene, group)


def _aimed(group: Group) -> Ints:
    """The accounts that hit a sure target."""
    return np.unique(group.hits.user[np.isin(group.hits.item, group.targets.item[group.targets.sure])])


def _echoes(lead: Lead, leads: list[Lead]) -> int:
    """How many other items' leads point at much the same accounts."""
    mine = lead.users[lead.planted > 0.5]
    others = [other.users[other.planted > 0.5] for other in leads if other.item != lead.item]
    return sum(len(np.intersect1d(mine, theirs)) > 0.7 * max(len(mine), len(theirs), 10) for theirs in others)


def _follow(scene: Scene, lead: Lead) -> Group | None:
    seed = np.zeros(len(scene.free))
    seed[lead.users] = lead.planted
    anchor = Targets(np.array([lead.item]), np.array([lead.push]), np.array([True]))
    group = grow(scene, seed, lead.signature, lead.origin, anchor=anchor)
    # So many targets are the favourites of real fans, who came in through the item and brought their kin.
    if group and len(group.targets.item) > _MOST_TARGETS:
        return grow(scene, seed, lead.signature, lead.origin, anchor=anchor, anchor_only=True)
    return group


def _without(scene: Scene, group: Group) -> Scene:
    members = np.zeros(len(scene.free), bool)
    members[group.users[group.chance > 0.5]] = True
    counts = scene.counts - tally(scene.profiles.columns, members.astype(np.float64))
    return replace(scene, free=scene.free & ~members, counts=counts)
