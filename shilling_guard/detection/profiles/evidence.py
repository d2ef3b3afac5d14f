"""What an account's column says about it, measured against a sample of other accounts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import in_blocks
from shilling_guard.core.neighbours import Approximation, Dictionary
from shilling_guard.core.observed import Observed
from shilling_guard.core.subspace import Subspace, learn_subspace, random_span
from shilling_guard.detection.grades import BANDS, WIDEST, count_grades

KINDS = (
    "explained",  # SA: the share of its choices that a few neighbours explain
    "twin",  # SA: how close its nearest neighbour is
    "dominance",  # SA: how much closer it is than the next ones: much for a copy, little in a clique
    "coherence",  # whether its items go together in the subspace of choices
    "character",  # whether it has a bias or a taste at all, as values drawn one by one have not
    "popularity",  # how often others rated its items
    "depth",  # the same, leaving out the best-sellers that anyone can add for cover
    "quality",  # how highly others rated them
    "slope",  # how closely it follows the items' means
    "extremity",  # how many of them lie at the ends of the scale
    "unanimity",  # SA: whether the neighbours it moves in lockstep with ever dissent
)
UNANIMITY = KINDS.index("unanimity")
_CHOICE_RANK = 24
_TASTE_RANK = 10
_BEST_SELLERS = 0.03  # of the items
_MEAN_PRIOR = 3  # An item's mean is drawn to the table's by this many ratings.
_COUNTED_PER_PARTNER = 20  # One long profile must not speak for a whole neighbourhood.
# Dissent in a neighbourhood, as a beta prior's (multiple of the table's rate, precision).
_ORDINARY, _RING = (1.0, 25.0), (1 / 12, 150.0)


@dataclass(frozen=True, eq=False)
class Reference:
    """All that evidence is measured against. All but the items' means is learnt from a sample of columns."""

    dictionary: Dictionary
    choices: Subspace
    tastes: Subspace
    mean: float
    # Of the whole table. Were an item's mean too high by chance, all who rate it low would look made up.
    item_raters: Floats
    item_excess: Floats  # each item's total of value less `mean`
    account_bias: Floats

    @property
    def sample(self) -> Observed:
        return self.dictionary.columns

    def measure(self, columns: Observed, own: Ints, in_table: bool = True) -> Floats:
        """One row a column and one column a kind. `own` is the account's place in the sample, or -1.

        An account is left out of all that it is compared with, also when its column here is only a part
        of the one in the table.
        """
        own = own.astype(np.int64, copy=False)
        sizes = np.maximum(columns.sizes, 1)

        def mean(per_cell: Floats) -> Floats:
            return columns.user_sums(per_cell) / sizes

        def each(per_account: Floats | Bools) -> Floats:
            return np.repeat(per_account.astype(np.float32), columns.sizes)

        raters = self.sample.popularity[columns.item].astype(np.float32)
        others = raters - each(own >= 0)
        quality, residual = _against_others(columns, in_table, self.mean, self.item_raters, self.item_excess)
        bias, mean_quality = mean(residual), mean(quality)
        centred, contrast = residual - each(bias), quality - each(mean_quality)
        band = _band(others)
        choice = {"entry": _choice_entry(raters), "weight": np.ones_like(raters)}
        taste = {"entry": residual - each(self.account_bias[np.maximum(own, 0)]), "weight": centred}
        tail_ends, tail_mean = self._tail
        in_tail = raters <= tail_ends
        agreement, spread = (
            self.tastes.coherence(columns, own, band=band, **taste),
            np.sqrt(mean(centred * centred)),
        )
        approximation = self.dictionary.approximate(columns, own)
        closest = np.sort(approximation.cosine, axis=1)
        return np.column_stack(
            [
                approximation.explained,
                closest[:, -1],
                closest[:, -1] - closest[:, -3],
                self.choices.coherence(columns, own, band=band, **choice),
                np.log(1 / sizes + bias**2 / (spread**2 + 0.01) + 4 * np.maximum(agreement, 0)),
                mean(np.log1p(others)),
                (columns.user_sums(in_tail * np.log1p(others)) + tail_mean)
                / (columns.user_sums(in_tail) + 1),
                mean_quality,
                mean(contrast * centred) / (mean(contrast * contrast) + 0.01 / sizes),
                mean((2 * columns.value - 1) ** 4),
                self._unanimity(columns, approximation),
            ]
        ).astype(np.float32)

    @cached_property
    def _tail(self) -> tuple[float, float]:
        """The most raters that an item short of a best-seller has, and the mean log of its other raters."""
        popularity = self.sample.popularity[self.sample.popularity > 0]
        ends = np.quantile(popularity, 1 - _BEST_SELLERS)
        tail = popularity[popularity <= ends]
        return float(ends), float(tail @ np.log(tail) / tail.sum())

    @cached_property
    def _dissent(self) -> Floats:
        return _dissent_of(self.sample)

    @cached_property
    def _dissent_rate(self) -> Floats:
        return np.clip(self._dissent.sum(axis=0) / len(self.sample.item), 1e-4, 0.99)

    def _unanimity(self, columns: Observed, approximation: Approximation) -> Floats:
        """The log odds that an account and its partners are a ring, whose ratings all fall on one side.

        A partner shares items with it that no other account in the sample would share by chance.
        """
        partner = approximation.rarity > np.log(self.sample.n_users)
        odds, rows = np.zeros(columns.n_users), np.flatnonzero(partner.any(axis=1))
        neighbours = approximation.neighbours[rows]
        sizes = self.sample.sizes[neighbours]
        counted = partner[rows] * np.minimum(1, _COUNTED_PER_PARTNER / sizes)
        # Its own ratings count if it has partners, so that living next to a ring is no offence.
        own = columns.sizes[rows, None]
        own_weight = np.minimum(1, 5 * _COUNTED_PER_PARTNER / own)
        total = (counted * sizes).sum(axis=1, keepdims=True) + own_weight * own
        dissent = np.einsum("an,ans->as", counted, self._dissent[neighbours])
        dissent += own_weight * _dissent_of(columns)[rows]
        rate = self._dissent_rate

        def log_chance(multiple: float, precision: float) -> Floats:
            a, b = multiple * rate * precision, (1 - multiple * rate) * precision
            return betaln(a + dissent, b + np.maximum(total - dissent, 0)) - betaln(a, b)

        odds[rows] = np.maximum((log_chance(*_RING) - log_chance(*_ORDINARY)).max(axis=1), -10)
        return odds


def learn_reference(sample: Observed, item_totals: Floats, rng: np.random.Generator) -> Reference:
    """`item_totals` are the whole table's."""
    mean = float(sample.value.mean(dtype=np.float64))
    by_item = item_totals[0].astype(np.float32), (item_totals[1] - mean * item_totals[0]).astype(np.float32)
    raters = sample.popularity[sample.item].astype(np.float32)
    _, residual = _against_others(sample, True, mean, *by_item)
    bias = (sample.user_sums(residual) / sample.sizes).astype(np.float32)
    both = (
        (_choice_entry(raters), random_span(sample, _CHOICE_RANK, rng), _band(raters - 1)),
        (residual - bias[sample.user], random_span(sample, _TASTE_RANK, rng), None),
    )
    choices, tastes = in_blocks(lambda which, _: learn_subspace(sample, *both[which]), len(both), block=1)
    return Reference(Dictionary(sample), choices, tastes, mean, *by_item, bias)


def _against_others(
    columns: Observed, in_table: bool, mean: float, item_raters: Floats, item_excess: Floats
) -> tuple[Floats, Floats]:
    """For each cell: how far above the table's mean the others put the item, and this rating above that."""
    excess = columns.value - np.float32(mean)
    others = item_raters[columns.item] - in_table
    quality = (item_excess[columns.item] - in_table * excess) / (others + _MEAN_PRIOR)
    return quality, excess - quality


def _dissent_of(columns: Observed) -> Floats:
    """For each account: its ratings that are not high, and those that are not low."""
    return count_grades(columns.user, columns.value, columns.n_users) @ ~BANDS[WIDEST].T


def _choice_entry(raters: Floats) -> Floats:
    return (raters + 2) ** np.float32(-0.35)


def _band(others: Floats) -> Ints:
    """Half-octaves of popularity; 0 is for an item that nobody else rated."""
    return (2 * np.log2(others + 1)).astype(np.int32)
