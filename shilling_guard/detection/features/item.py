"""Features of a candidate that need no model: how many came, what they said, and who they are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, rel_entr

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import spans
from shilling_guard.detection.candidates.lockstep import Links, find_links, other_jobs
from shilling_guard.detection.candidates.windows import Candidates
from shilling_guard.detection.features.family import Family
from shilling_guard.detection.grades import BANDS, GRADE_VALUE, count_grades
from shilling_guard.detection.profiles.decoys import DRAWN, FAMILIES
from shilling_guard.detection.profiles.evidence import KINDS, UNANIMITY
from shilling_guard.detection.profiles.signature import made_up
from shilling_guard.detection.ratings import greatest_of
from shilling_guard.detection.table import Table
from shilling_guard.detection.taste.contradiction import expected_by_taste
from shilling_guard.detection.windows.periods import LEAST_RATINGS
from shilling_guard.detection.windows.sources import ANYONE, BY_HISTORY, NEW, SOURCES, holds
from shilling_guard.detection.windows.surprise import excess_of
from shilling_guard.tables.decisions import FAKE, GENUINE


@dataclass(frozen=True, eq=False)
class Case:
    """The candidates in their table, with what several features need."""

    table: Table
    c: Candidates

    @cached_property
    def evidence(self) -> Floats:
        return self.c.surprise.total + self.c.surprise.unanimity

    @cached_property
    def count(self) -> Floats:
        return self.c.total(self.c.guess) + 1e-3

    @cached_property
    def value(self) -> Floats:
        return self.c.mean(self.c.members.value)

    @cached_property
    def side(self) -> Floats:
        return np.where(self.c.push, 1.0, -1.0)

    @cached_property
    def spread(self) -> float:
        return float(self.table.profiles.reference.sample.value.std()) + 0.02

    @cached_property
    def others(self) -> Floats:
        """How many of the item's ratings are not the candidate's."""
        return np.maximum(self.c.surprise.size - self.count, 0)

    @cached_property
    def gap(self) -> Floats:
        """From the mean of those to the candidate's, drawn towards none where they are few."""
        return (
            self.side * (self.value * self.c.surprise.size - self.sum_of(*self.c.lives)) / (self.others + 2)
        )

    @cached_property
    def by_taste(self) -> Floats:
        """How far each member lies beyond what its account's taste predicts."""
        return self.side[self.c.owner] * (self.c.members.value - expected_by_taste(self.table, self.c))

    @cached_property
    def taste_gap(self) -> Floats:
        return self.c.mean(self.by_taste)

    @cached_property
    def made_up(self) -> Floats:
        """Candidates x families of decoys."""
        weights = self.c.matrix(self.c.guess, np.arange(len(self.c.guess)), len(self.c.guess))
        return made_up(self.table.profiles.likeness[self.c.members.user], weights)

    @cached_property
    def scores(self) -> Floats:
        return np.nan_to_num(self.table.profiles.scores[self.c.members.user])

    @cached_property
    def sizes(self) -> Ints:
        return self.table.profiles.sizes[self.c.members.user]

    @cached_property
    def decided(self) -> Ints:
        return self.table.decided[self.c.members.user]

    @cached_property
    def links(self) -> Links:
        return find_links(self.c, self.c.guess, self.table.profiles.sizes)

    @cached_property
    def oddness(self) -> tuple[Floats, Floats]:
        """How unlike those of items with its mean the item's counts are, with the added and without."""
        counts, own = self.table.counts, self.table.counts[self.c.windows.item]
        added = count_grades(self.c.owner, self.c.members.value, len(self.c), self.c.guess)
        means, kept = np.linspace(0, 1, 21), self.table.item_sizes > LEAST_RATINGS

        def near(some: Floats) -> Floats:
            return np.exp(-(((some @ GRADE_VALUE / (some.sum(axis=1) + 1e-9))[:, None] - means) ** 2) * 400)

        usual = near(counts[kept]).T @ (counts[kept] / (self.table.item_sizes[kept, None] + 20))

        def odd(some: Floats) -> Floats:
            like, size = near(some) @ usual + 0.02, some.sum(axis=1, keepdims=True) + 1e-9
            return (rel_entr(some, size * like / like.sum(axis=1, keepdims=True)) / (1 + size / 100)).sum(
                axis=1
            )

        return odd(own), odd(np.maximum(own - added, 0))

    @cached_property
    def _running(self) -> Floats:
        return np.r_[0, np.cumsum(self.c.pool.value, dtype=np.float64)]

    def sum_of(self, start: Ints, stop: Ints) -> Floats:
        return self._running[stop] - self._running[start]

    def gap_to(self, start: Ints, stop: Ints) -> Floats:
        count = stop - start
        return self.side * (self.value * count - self.sum_of(start, stop)) / (count + 2)

    def by_source(self, *names: str) -> Floats:
        return self.c.by_source[:, np.isin(SOURCES, names)].max(axis=1)

    def like(self, *families: str) -> Floats:
        return self.made_up[:, np.isin(FAMILIES, families)].max(axis=1, initial=0)

    def rarity(self, strength: Floats, own: Floats, among: Bools) -> Floats:
        """Minus the log share of the other items with a window, `among` these, nearly as strong as `own`."""
        by_item = greatest_of(self.table.windows.item, strength * among, len(self.table.counts))
        least, ranked = np.maximum(0.7 * own, 1), np.sort(by_item)
        count = len(ranked) - np.searchsorted(ranked, least) - (by_item[self.c.windows.item] >= least)
        return -np.log((count + 0.5) / (self.table.n_scanned + 20))

    def beyond(self, holds: Bools | Floats, usual: float) -> Floats:
        """The log of how much commoner something is among the added ratings than `usual`."""
        return np.log((self.c.total(self.c.guess * holds) + 1) / (self.count * usual + 1))


ITEM = Family[Case]()


def _like_rushes(x: Case) -> Floats:
    windows, surprise = x.table.windows, x.table.surprise
    harmless = windows.dated & (surprise.values < surprise.influx / 4)
    first, later = (
        x.rarity(surprise.influx, x.c.surprise.influx, harmless & (windows.debut == each)) for each in (1, 0)
    )
    return np.where(x.c.windows.debut, first, later) * x.c.windows.dated


def _like_windows(x: Case) -> Floats:
    windows, found = x.table.windows, np.zeros(len(x.c))
    kinds, own = (2 * each.source.astype(np.intp) + each.dated for each in (windows, x.c.windows))
    for kind in np.unique(own):
        found[own == kind] = x.rarity(x.table.surprise.total, x.c.surprise.total, kinds == kind)[own == kind]
    return found


def _best_overlapping(x: Case, evidence: Floats) -> Floats:
    """The greatest `evidence` among the dated windows of all raters that meet each candidate."""
    windows, own = x.table.windows, x.c.windows
    rows = np.flatnonzero(windows.dated & (windows.source == ANYONE))
    first, last = (np.searchsorted(windows.item[rows], own.item, side) for side in ("left", "right"))
    owner, rows = np.repeat(np.arange(len(first)), last - first), rows[spans(first, last - first)]
    apart = (windows.start[rows] > own.end[owner]) | (own.start[owner] > windows.end[rows])
    return greatest_of(owner, evidence[rows] * ~apart, len(first))


def _dissent(x: Case) -> Floats:
    windows = x.c.windows
    due = windows.expected * (1 - x.c.surprise.agree)
    return np.log((windows.ratings - windows.in_band + 1) / (due + 1))


def _rival(x: Case) -> Floats:
    key = 2 * x.c.windows.item + x.c.push
    best = greatest_of(key, x.evidence, 2 * len(x.table.counts))
    return best[key ^ 1] / np.maximum(x.evidence, 1)


def _alike(x: Case) -> Floats:
    """The mean product of two different members' scores, so that it is zero for unrelated accounts."""
    weight = x.c.guess * x.table.profiles.judged[x.c.members.user]
    products = sum(x.c.total(weight * z) ** 2 - x.c.total((weight * z) ** 2) for z in x.scores.T[:-1])
    return products / (x.c.total(weight) + 2) ** 2


def _pool(x: Case) -> Floats:
    plausible = expit((x.evidence - np.log(x.table.n_scanned) - 3) / 3)[x.c.owner]
    ratios = other_jobs(x.c, x.c.guess * plausible, x.table.profiles.sizes)
    return x.c.mean(np.logaddexp(0, np.minimum(ratios, 5)) - np.log(2))


def _confirmed(x: Case) -> Floats:
    confirmed, sizes = x.table.decided == FAKE, x.table.profiles.sizes
    due = x.c.total(x.c.distance == 0) * (sizes @ confirmed / sizes.sum()) + 0.05
    return excess_of(x.c.total((x.decided == FAKE) & (x.c.distance == 0)), due)


def _usual_in_band(x: Case) -> Floats:
    return (BANDS @ x.table.grade_totals / x.table.grade_totals.sum())[x.c.windows.band]


def _newcomers(x: Case) -> Floats:
    sizes = x.table.profiles.sizes
    return x.beyond(holds(x.c.marks, NEW), np.count_nonzero(sizes == 1) / sizes.sum())


def _same_time(x: Case) -> Floats:
    """For the strongest link: how far the two periods overlap."""
    links, start, end = x.links, x.c.windows.start, x.c.windows.end
    own, other, day = links.own, links.other, x.table.clock.day
    both = np.minimum(end[own], end[other]) - np.maximum(start[own], start[other]) + day
    share = np.nan_to_num(
        np.maximum(both, 0) / (np.minimum(end[own] - start[own], end[other] - start[other]) + day)
    )
    return links.total(share * links.surprise) / (links.total(links.surprise) + 3)


def _cover(x: Case) -> Floats:
    return x.links.outdone(x.gap * x.count / x.c.surprise.size)


def _like_swings(x: Case) -> Floats:
    surprise = x.table.surprise
    return x.rarity(surprise.values, x.c.surprise.values, surprise.influx < surprise.values / 4)


def _fame(x: Case) -> Floats:
    smaller = np.searchsorted(np.sort(x.table.item_sizes), x.others)
    return np.log(x.table.n_scanned / (1 + len(x.table.counts) - smaller))


# fmt: off
add = ITEM.add
add("evidence", 1, "the window against chance", lambda x: x.evidence - np.log(x.table.n_scanned))
add("influx", 0, "more of the source's raters came than were due", lambda x: x.c.surprise.influx)
add("values", 1, "they rate within the band more than the item's others", lambda x: x.c.surprise.values)
add("beyond a rush", 1, "evidence that no rush accounts for",
    lambda x: x.evidence - _best_overlapping(x, x.table.surprise.influx))
add("beyond a swing", 1, "evidence that no change of mood accounts for",
    lambda x: x.evidence - _best_overlapping(x, x.table.surprise.values))
add("unanimity", 1, "fewer dissent than in any honest crowd", lambda x: x.c.surprise.unanimity)
add("count", 0, "how many ratings were added", lambda x: np.log(x.count))
add("others", 0, "how many other ratings the item has", lambda x: np.log1p(x.others))
add("share", 0, "the added ratings over the others", lambda x: np.log(x.count / (x.others + 1)))
add("fame", 0, "the item's rank by its other ratings", _fame)
add("push", 0, "whether it raises the item", lambda x: x.side * x.table.has_values)
add("rise", 1, "the period's ratings over those that were due",
    lambda x: np.log(x.c.windows.ratings / (x.c.windows.expected + 0.5)))
add("extra", 1, "how far the period's ratings exceed those due, for each added one",
    lambda x: np.clip((x.c.windows.ratings - x.c.windows.expected) / x.count, -1, 2) * x.c.windows.dated)
add("days", 0, "the period's length",
    lambda x: np.log(2 + (x.c.windows.end - x.c.windows.start) / x.table.clock.day))
add("debut", -1, "the period is the item's first", lambda x: x.c.windows.debut)
add("earlier", 0, "how many ratings came before", lambda x: np.log1p(x.c.periods[0] - x.c.lives[0]))
add("later", 0, "how many came after", lambda x: np.log1p(x.c.lives[1] - x.c.periods[1]))
add("dissent", -1, "ratings outside the band rose too", _dissent)
add("purity", 1, "the share of the source's ratings that are in the band",
    lambda x: (x.c.windows.theirs_in_band + 0.5) / (x.c.windows.theirs + 1))
add("extremity", 0, "how near the end of the scale they are", lambda x: abs(2 * x.value - 1))
add("usual band", 0, "the band's share of the whole table", _usual_in_band)
add("gap", 1, "they contradict the item's other raters", lambda x: x.gap)
add("gap before", 1, "they contradict its earlier raters", lambda x: x.gap_to(x.c.lives[0], x.c.periods[0]))
add("gap after", 1, "they contradict its later raters", lambda x: x.gap_to(x.c.periods[1], x.c.lives[1]))
add("beyond taste", 1, "they go further than their tastes predict", lambda x: x.taste_gap / x.spread)
add("by taste", -1, "their tastes account for the gap", lambda x: (x.gap - x.taste_gap) / x.spread)
add("contradiction", 1, "the gap in standard errors",
    lambda x: np.minimum(x.gap, x.taste_gap) / x.spread / np.sqrt(1 / x.count + 1 / (x.others + 1)))
add("odd counts", 1, "few items with its mean have such counts by grade", lambda x: x.oddness[0])
add("mended counts", 1, "they are ordinary without the added ratings", lambda x: x.oddness[0] - x.oddness[1])
add("rival", -1, "the item's other side has as strong a case", _rival)
add("rare rush", 1, "few other items have harmless rushes as great", _like_rushes)
add("rare swing", 1, "few other items have swings as great", _like_swings)
add("rare window", 0, "few other items have such a window", _like_windows)
add("by anyone", 0, "the best window of all raters",
    lambda x: x.by_source("anyone") / np.maximum(x.evidence, 1))
add("by newcomers", 0, "the best window of accounts that rate little", lambda x: x.by_source("new", "light"))
add("by strangers", 0, "the best window of accounts that came for this alone",
    lambda x: x.by_source("lone", "dormant"))
add("drawn", 1, "their profiles look drawn at random", lambda x: x.like(*DRAWN))
add("copied", 1, "their profiles look copied", lambda x: x.like("copied", "spliced"))
add("by made up", 1, "the best window of any such profiles",
    lambda x: x.by_source(*FAMILIES) - x.by_source(*BY_HISTORY))
add("made up", 1, "their profiles look made up in any way", lambda x: x.like(*FAMILIES))
add("alike", 0, "their profiles are odd in the same way", _alike)
add("twins", 0, "they have near twins", lambda x: x.c.mean(x.scores[:, KINDS.index("twin")]))
add("ring", 1, "they move with accounts that never dissent",
    lambda x: x.c.mean(expit(x.table.profiles.evidence[x.c.members.user][:, UNANIMITY] - 3)))
add("newcomers", 0, "more of them rated nothing else than is usual", _newcomers)
add("sizes", 0, "their rank by how much they rate", lambda x: x.c.mean(x.table.size_rank[x.sizes]))
add("pool", 0, "they turn up in other candidates", _pool)
add("link", 0, "the strongest overlap with another candidate", lambda x: x.links.greatest(x.links.surprise))
add("links", 0, "their share in all other candidates", lambda x: x.links.total(x.links.share))
add("same time", 0, "linked candidates fall in the same period", _same_time)
add("disguise", -1, "they belong to a far stronger candidate",
    lambda x: x.links.outdone(np.log(np.maximum(x.evidence, 1))))
add("cover", -1, "they move a linked candidate's item further", _cover)
add("confirmed", 1, "confirmed accounts rated in it beyond chance", _confirmed)
add("confirmed share", 1, "their share of it",
    lambda x: x.c.total((x.decided == FAKE) & (x.c.distance == 0)) / (x.c.total(x.c.distance == 0) + 3))
add("cleared share", -1, "the share of it that was cleared", lambda x: x.c.mean(x.decided == GENUINE))
