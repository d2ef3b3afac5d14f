"""Features of an account: its most suspect rating, its own profile and history, and its fellows'."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.core.observed import Observed
from shilling_guard.detection.candidates.accounts import Accounts
from shilling_guard.detection.features.family import Family, log_odds
from shilling_guard.detection.grades import BANDS, WIDEST, count_grades
from shilling_guard.detection.profiles.evidence import UNANIMITY
from shilling_guard.detection.profiles.signature import made_up
from shilling_guard.detection.ratings import greatest_of
from shilling_guard.detection.windows.sources import DAYS_A_MONTH
from shilling_guard.tables.decisions import FAKE, GENUINE


class Profiled(Accounts):
    """The accounts, with what several features need."""

    @cached_property
    def made_up(self) -> Floats:
        """One a group."""
        return self.made_up_together(self.fellows)

    def made_up_together(self, weights: Floats | sparse.csr_array) -> Floats:
        """With their suspect ratings and without, since either can make a real profile look odd."""
        return np.minimum(*(made_up(each, weights).max(axis=1) for each in (self.likeness, self.whole)))

    @cached_property
    def raters_made_up(self) -> Floats:
        """One a candidate: all who rated so in its period, not only those picked for their profiles."""
        c = self.candidates
        return self.made_up_together(
            c.matrix(c.in_band * (c.distance == 0) * 1.0, self.place, len(self.users))
        )

    @property
    def whole(self) -> Floats:
        """The likeness of whole profiles. Where most of one is suspect, little is left to judge it by."""
        return self.table.profiles.likeness[self.users]

    @cached_property
    def jobs(self) -> Floats:
        return np.bincount(self.place, self.chance, len(self.users)) - self.at_chief(self.chance)

    @cached_property
    def rest_sizes(self) -> Ints:
        sizes = self.sizes.copy()
        sizes[self.suspects] = self.rest.sizes
        return sizes

    @cached_property
    def fleeting(self) -> Floats:
        """Whether a suspect's other ratings all lie about a month or less from its first job."""
        fleeting, began, rest = np.zeros(len(self.users)), np.full(len(self.users), np.nan), self.rest
        if rest.time is not None:
            jobs = self.chance > 0.3
            np.fmin.at(began, self.place[jobs], self.candidates.members.time[jobs])
            months = np.abs(rest.time - began[self.suspects][rest.user]) / self.table.clock.day / DAYS_A_MONTH
            far = rest.user_sums(1 - np.nan_to_num(np.exp(-((months / 1.5) ** 4))))
            fleeting[self.suspects] = np.exp(-3 * far) * (rest.sizes > 0)
        return fleeting

    @cached_property
    def usually_fleeting(self) -> float:
        sample = self.table.profiles.reference.sample
        if sample.time is None:
            return 0.0
        span = np.fmax.reduceat(sample.time, sample.starts[:-1]) - np.fmin.reduceat(
            sample.time, sample.starts[:-1]
        )
        brief = span[sample.sizes > 2] < 1.5 * DAYS_A_MONTH * self.table.clock.day
        return float((brief.sum() + 1) / (len(brief) + 2))

    @cached_property
    def dissent(self) -> Floats:
        """How many of each account's ratings are not on its own usual side of the scale."""

        def rows(block: Observed, users: Ints) -> tuple[Ints, Floats]:
            return users, (count_grades(block.user, block.value, block.n_users) @ ~BANDS[WIDEST].T).min(
                axis=1
            )

        return self.table.columns.gather(rows, self.users)[1]

    @cached_property
    def unanimity(self) -> Floats:
        return self.table.profiles.evidence.map(lambda rows: rows[:, UNANIMITY])[self.users]

    @cached_property
    def company(self) -> dict[str, Floats]:
        """Means over each account's items of what their other raters are."""
        decided = self.table.decided[self.users]
        kinds = {
            "ring": expit(self.unanimity - 3) * (self.unanimity != 0),
            "agreeing": (self.dissent == 0) * -np.expm1(-self.sizes / 5) * self.table.has_values,
            "suspect": self.at_chief(self.chance),
            "confirmed": decided == FAKE,
            "cleared": decided == GENUINE,
        }
        own, users, size = (
            np.column_stack(list(kinds.values())).astype(np.float32),
            self.users,
            self.table.item_sizes,
        )

        def of(block: Observed, its: Ints) -> Floats:
            return own[np.searchsorted(users, its)][block.user].T

        by_item = self.table.columns.total(
            lambda *block: np.stack(list(map(block[0].item_sums, of(*block)))), users
        )

        def rows(block: Observed, its: Ints) -> tuple[Ints, Floats]:
            others = (by_item[:, block.item] - of(block, its)) / size[block.item]
            weight = block.user_sums(1 - 1 / size[block.item]) + 0.5
            return its, np.column_stack([block.user_sums(each) / weight for each in others]).astype(
                np.float32
            )

        return dict(zip(kinds, self.table.columns.gather(rows, users)[1].T, strict=True))

    def fellows_decided(self, decision: int) -> Floats:
        """How many of the others in its group."""
        theirs = (self.table.decided[self.users] == decision) * (self.chief >= 0)
        own = np.r_[self.group[self.candidates.owner], 0][self.chief]
        near = theirs * (self.at_chief(self.candidates.distance == 0))
        return (np.bincount(own, near)[own] - near) * (self.chief >= 0)

    def odds(self, per_member: Floats) -> Floats:
        """At each account's most suspect rating. Zero stands for a chance in a thousand, or less."""
        return self.at_chief(np.maximum(log_odds(per_member) + 7, 0))


ACCOUNT = Family[Profiled]()


def _share(chance: Floats) -> float:
    return float(chance.sum() / (len(chance) + 200))


def _apart(x: Profiled) -> Floats:
    ratios, member = x.lookalikes
    return expit(ratios) * 2 * (member @ np.tanh(ratios / 2) / (member.sum() + 3)) * (ratios != 0)


def _too_short(x: Profiled) -> Floats:
    """Minus the log share of the table's other accounts that rate as little."""
    sizes = x.table.profiles.sizes
    others = np.cumsum(np.bincount(sizes) - np.bincount(x.sizes[x.suspects], minlength=sizes.max() + 1))
    return -np.log((others[np.maximum(x.rest_sizes, 1)] + 1) / (others[-1] + 1))


def _cleared(x: Profiled) -> Floats:
    return x.fellows_decided(GENUINE) / (x.fellows_decided(FAKE) + x.fellows_decided(GENUINE) + 5)


def _each_made_up(x: Profiled) -> Floats:
    return x.of_group(x.made_up / (3 + np.minimum(x.fellows @ x.likeness.any(axis=1), 30)))


def _turnout(x: Profiled) -> Floats:
    targets = x.of_group(np.bincount(x.group, x.likely, len(x.group)))
    return x.among_fellows(x.jobs + 1) / np.maximum(targets, 1)


def _added_share(x: Profiled) -> Floats:
    return np.bincount(x.place, x.added[x.candidates.owner] * x.planted, len(x.users)) / (x.sizes + 3)


# fmt: off
add = ACCOUNT.add
add("suspect rating", 1, "its most suspect rating is planted", lambda x: x.odds(x.chance), "campaign")
add("candidate", 0, "ratings were added where it rated",
    lambda x: x.odds(x.likely[x.candidates.owner]), "campaign")
add("added rating", 1, "it gave an added rating, if only as cover",
    lambda x: greatest_of(x.place, x.added[x.candidates.owner] * x.planted, len(x.users)), "campaign")
add("added share", 1, "the share of its ratings that are such", _added_share, "campaign")
add("member", 1, "its rating is like the added ones", lambda x: x.at_chief(x.planted), "rating")
add("own jobs", 1, "it gave other suspect ratings", lambda x: x.jobs, "company")
add("fellows' jobs", 1, "so did its fellows", lambda x: x.among_fellows(np.minimum(x.jobs, 4)), "company")
add("turnout", 0, "its fellows' share of their group's targets", _turnout, "company")
add("fellows", 0, "how many they are", lambda x: np.log1p(x.of_group(x.fellows.sum(axis=1))), "company")
add("fellows made up", 1, "their profiles look made up", lambda x: x.of_group(x.made_up), "company")
add("raters made up", 1, "so do all who rated as it did",
    lambda x: x.of_candidate(x.raters_made_up), "company")
add("fellows whole", 1, "they do with their suspect ratings, at least",
    lambda x: x.of_group(made_up(x.whole, x.fellows).max(axis=1)), "company")
add("suspect and made up", 1, "it is sure to be one of them",
    lambda x: x.of_group(x.made_up) * x.at_chief(x.chance), "company")
add("all suspects", 1, "the table's suspects look made up",
    lambda x: x.made_up_together(x.at_chief(x.chance)[None]) * x.at_chief(x.chance), "company")
add("each made up", 1, "how made up each of its fellows looks", _each_made_up, "company")
add("fellows alike", 1, "their profiles are like one another",
    lambda x: x.among_fellows(np.clip(x.lookalikes[0], -5, 5)), "company")
add("fellows' profiles", 0, "the share of them with a profile",
    lambda x: x.among_fellows(x.likeness.any(axis=1)), "company")
add("fellows' twins", 0, "they have near twins", lambda x: x.among_fellows(x.z("twin")), "company")
add("fellows' sources", 0, "each is far closer to one account than to the next",
    lambda x: x.among_fellows(x.z("dominance")), "company")
add("fellows fleeting", 1, "they came and went more often than others do",
    lambda x: x.among_fellows((x.fleeting - x.usually_fleeting) * (x.rest_sizes > 0)), "company")
add("fellows bare", 0, "they rated nothing else", lambda x: x.among_fellows(x.rest_sizes == 0), "company")
add("fellows short", 0, "they rate less than others do",
    lambda x: x.among_fellows(_too_short(x) * (x.rest_sizes > 0)), "company")
add("ring company", 1, "its items' other raters are in a ring", lambda x: x.company["ring"], "company")
add("agreeing company", 1, "they never dissent", lambda x: x.company["agreeing"], "company")
add("suspect company", 0, "they are suspects", lambda x: x.company["suspect"], "company")
add("own made up", 1, "its profile looks made up",
    lambda x: np.minimum(x.likeness.max(axis=1), x.whole.max(axis=1)), "profile")
add("own whole", 1, "it does with its suspect ratings, at least", lambda x: x.whole.max(axis=1), "profile")
add("crowd", 1, "many profiles lie among the same decoys, and few just outside",
    lambda x: (x.crowding[x.whole.argmax(axis=1)] + 2) * (x.whole.max(axis=1) > 0), "profile")
add("in a crowd", 1, "it is well within such a crowd",
    lambda x: (x.whole * expit(4 * x.crowding + 1)).max(axis=1), "profile")
add("lookalike", 1, "it is like the table's suspects", lambda x: x.lookalikes[0], "profile")
add("lookalike chance", 1, "its chance of being one of them", lambda x: x.lookalikes[1], "profile")
add("apart", 1, "it is like suspects that are unlike everyone else", _apart, "profile")
add("many alike", 0, "it is one of many such",
    lambda x: np.log1p(x.lookalikes[1].sum()) * x.lookalikes[1], "profile")
add("lockstep", 1, "it moves with accounts that never dissent", lambda x: x.unanimity, "profile")
add("explained", 0, "a few neighbours explain its choices", lambda x: x.z("explained"), "profile")
add("twin", 0, "it has a near twin", lambda x: x.z("twin"), "profile")
add("own dissent", 0, "how often it dissents",
    lambda x: np.log((x.dissent + 0.5) / (x.sizes + 1)) * x.table.has_values, "profile")
add("ratings", 0, "how much it rates", lambda x: np.log(x.sizes), "history")
add("other ratings", 0, "how much of that is not suspect", lambda x: np.log1p(x.rest_sizes), "history")
add("size apart", 0, "how much it rates beside its fellows",
    lambda x: (np.log(x.sizes) - x.among_fellows(np.log(x.sizes))) * (x.chief >= 0), "history")
add("short", 0, "few others rate as little", _too_short, "history")
add("fleeting", 1, "it came and went with its first suspect rating", lambda x: x.fleeting, "history")
add("suspects' share", 1, "the share of the table's accounts that are suspects",
    lambda x: _share(x.at_chief(x.chance) ** 2), "table")
add("rings' share", 1, "the share that are in a ring", lambda x: _share(expit(x.unanimity - 5)), "table")
add("fellows confirmed", 1, "moderators confirmed its fellows",
    lambda x: x.fellows_decided(FAKE), "decisions")
add("fellows cleared", -1, "moderators cleared its fellows", _cleared, "decisions")
add("confirmed company", 1, "confirmed accounts rated its items",
    lambda x: x.company["confirmed"], "decisions")
add("cleared company", -1, "cleared accounts rated its items", lambda x: x.company["cleared"], "decisions")
