"""How common each value is on the site, and how much honest items differ in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.ndimage import maximum_filter1d
from scipy.special import betaln, gammaln

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import in_blocks
from shilling_guard.core.observed import Observed
from shilling_guard.core.signals import Signal, numbers_of, tags_by_signal
from shilling_guard.detection.grades import N_GRADES, grade_of
from shilling_guard.detection.ratings import Ratings, ratings_of
from shilling_guard.detection.signals.facets import keys_of, learn_boilerplate

LEAST_ALIKE = 3  # ratings. Two with the same value are never a surprise.
SPANS = (np.inf, 14, 1)  # days: an item's whole life, and periods of it
_COMMONEST = 1000  # values of a facet are counted
_MOST_ERAS, _AN_ERA = 64, 1000  # ratings
_PRIOR = 30  # ratings
_CONCENTRATIONS = 3.0 ** np.arange(-1, 10)
_MOST_RATINGS, _MOST_COMPARED = 40_000, 1000
_MOST_SAY = 8  # of one item, in log probability. An attack must not make its kind of tie look ordinary.


class Shares(NamedTuple):
    """Of one facet."""

    values: Ints  # rising
    # Halves of the items x contexts x values, and then any other value. A context is an era or a grade.
    share: Floats


class Runs(NamedTuple):
    """One row for the ratings of an item that have the same value within a period."""

    item: Ints
    alike: Ints
    among: Ints  # the item's ratings of that period that have any value
    usual: Floats  # the share of those that is expected to have this one

    def log_chance(self, concentration: Floats | float, count: Floats | None = None) -> Floats:
        """Beta-binomial, for the others' having the value, given that one rating has it."""
        same, others = (self.alike if count is None else count) - 1, self.among - 1
        a, b = concentration * self.usual + 1, concentration * (1 - self.usual)
        ways = gammaln(others + 1) - gammaln(same + 1) - gammaln(others - same + 1)
        return ways + betaln(same + a, others - same + b) - betaln(a, b)

    def surprise(self, concentration: float) -> Floats:
        due = 1 + (self.among - 1) * (concentration * self.usual + 1) / (concentration + 1)
        rows, surprise = np.flatnonzero(self.alike > due + 1), np.zeros(len(due), np.float32)
        some = self.where(rows)
        surprise[rows] = some.log_chance(concentration, due[rows]) - some.log_chance(concentration)
        return np.maximum(surprise, 0)

    def where(self, rows: Ints) -> "Runs":
        return Runs(self.item[rows], self.alike[rows], self.among[rows], self.usual[rows])


@dataclass(frozen=True, eq=False)
class Norms:
    signals: Sequence[Signal]
    boilerplate: dict[Signal, Bools]
    numbers: dict[Signal, Floats]  # the sample's, rising
    day: float
    eras: Floats  # when each but the first begins
    shares: list[Shares]
    concentration: Floats  # facets x spans; the lower, the more honest items differ

    def usual(self, ratings: Ratings) -> Floats:
        """Facets x ratings: the share of other items' ratings with its value, at its time or at its grade.

        The greater counts, so that neither a change of the whole site nor a restated rating is a tie.
        """
        keys, half = keys_of(self.signals, ratings, {}), ratings.item % 2
        usual, contexts = np.empty(keys.shape, np.float32), _contexts(ratings, self.eras)
        rows = [(1 - half) * (len(self.eras) + 2 + N_GRADES) + context for context in contexts]
        for facet, (values, share) in enumerate(self.shares):
            code = _codes(values, keys[facet])
            usual[facet] = np.maximum(*(share.take(row * share.shape[2] + code) for row in rows))
        return usual

    def periods(self, ratings: Ratings) -> list[Ints]:
        """For each span, a number for each item's periods. The ratings are in item order."""
        periods = (
            np.nan_to_num(ratings.time // (span * self.day), nan=-1) * np.isfinite(span) for span in SPANS
        )
        return [np.cumsum(_changes(ratings.item) | _changes(period)) - 1 for period in periods]


def runs_of(keys: Ints, usual: Floats, periods: list[Ints], least: int = 1) -> tuple[Ints, list[Runs]]:
    """The ratings whose value so many of their item's have, by value; and their runs at each span."""
    rows = np.flatnonzero(keys)
    order = np.sort(keys[rows].astype(np.uint64) << np.uint64(32) | rows.astype(np.uint64))
    changed, order = _changes(order >> np.uint64(32)), order.astype(np.uint32).astype(np.intp)
    changed |= _changes(periods[0][order])
    count = np.diff(np.flatnonzero(changed), append=len(order))
    kept = np.flatnonzero(np.repeat(count >= least, count))
    changed, order, spans = changed[kept], order[kept], list[Runs]()
    sums, life = np.r_[0, np.cumsum(usual[order], dtype=np.float64)], np.cumsum(changed) - 1
    for period in periods:
        starts = np.flatnonzero(changed | _changes(own := period[order]))
        count, among = np.diff(starts, append=len(order)), np.bincount(period[rows])[own[starts]]
        share = np.diff(sums[starts], append=sums[-1]) / count
        if spans:  # A period is also compared with the rest of its item's life.
            whole = spans[0].where(life[starts])
            share = np.maximum(share, (whole.alike - count) / (whole.among - among + _PRIOR))
        spans.append(Runs(periods[0][order[starts]], count, among, share.clip(1e-9, 0.999)))
    return order, spans


def learn_norms(signals: Sequence[Signal], accounts: Observed, day: float) -> Norms:
    """From a sample of whole accounts."""
    sample = ratings_of(accounts, np.arange(accounts.n_users)).in_item_order()
    times = sample.time[~np.isnan(sample.time)]
    count = min(len(times) // _AN_ERA, _MOST_ERAS)
    eras = np.unique(np.quantile(times, np.arange(1, count) / count)) if count > 1 else np.zeros(0)
    contexts, half = _contexts(sample, eras), sample.item % 2
    # Many items speak for the site, and a burst does not. An attack can be most of the lowest ratings.
    burst = np.cumsum(_changes(sample.item) | _changes(contexts[0])) - 1
    graded = sample.item.astype(np.int64) * N_GRADES + grade_of(sample.value)
    weights, size = (
        (np.bincount(burst)[burst] ** -0.5, 1 / np.bincount(graded)[graded]),
        len(eras) + 2 + N_GRADES,
    )
    cells = [(half * size + context, weight) for context, weight in zip(contexts, weights, strict=True)]
    keys = keys_of(signals, sample, {})
    shares = in_blocks(lambda facet, _: _shares(keys[facet], sample.user, cells, size), len(keys), block=1)
    numbers = {
        signal: np.sort(numbers_of(tags[tags > 0]))
        for signal, tags in tags_by_signal(signals, sample.tags)
        if signal.kind == "number"
    }
    norms = Norms(signals, learn_boilerplate(signals, accounts), numbers, day, eras, shares, np.zeros(0))

    some = sample.where(sample.item % (1 + len(sample.item) // _MOST_RATINGS) == 0)
    periods, facets = (
        norms.periods(some),
        zip(keys_of(signals, some, norms.boilerplate), norms.usual(some), strict=True),
    )
    concentration = [list(map(_concentration, runs_of(*facet, periods)[1])) for facet in facets]
    return replace(norms, concentration=np.array(concentration))


def _shares(keys: Ints, user: Ints, cells: Sequence[tuple[Ints, Floats]], size: int) -> Shares:
    # One account's many ratings do not make its value common, since it rates each item once.
    pairs = np.sort((keys.astype(np.uint64) << np.uint64(32) | user.astype(np.uint64))[keys > 0])
    values, counts = np.unique(
        (pairs[_changes(pairs)] >> np.uint64(32)).astype(np.uint32), return_counts=True
    )
    ranked = np.argsort(-counts, kind="stable")
    common = min(np.count_nonzero(counts > LEAST_ALIKE), _COMMONEST)
    values, rarest = np.sort(values[ranked[:common]]), counts[ranked[common:]].max(initial=1)
    code, width = _codes(values, keys), len(values) + 1
    by_context = sum(
        np.bincount(cell * width + code, weight * (keys > 0), 2 * size * width) for cell, weight in cells
    )
    held = np.reshape(by_context, (2, size, width))
    total = held.sum(axis=2, keepdims=True)
    held[..., -1] = 0
    overall = np.maximum(held.sum(axis=1) / (total.sum(axis=1) + 1e-9), rarest / (len(pairs) + 1))[:, None]
    share = np.maximum((held + _PRIOR * overall) / (total + _PRIOR), overall)
    # A change of the site may begin or end within an era.
    share[:, :-N_GRADES] = maximum_filter1d(share[:, :-N_GRADES], 3, axis=1)
    return Shares(values, share.astype(np.float32))


def _concentration(runs: Runs) -> float:
    """The likeliest, going by some of the ratings that have company."""
    # The usual share errs high. A count far below it shows that, and not how items differ.
    fair = (runs.among > 1) & (2 * runs.alike > 1 + (runs.among - 1) * runs.usual)
    rows = np.repeat(np.arange(len(runs.alike)), runs.alike * fair)
    some = runs.where(rows[:: 1 + len(rows) // _MOST_COMPARED])
    by_item = np.stack([np.bincount(some.item, some.log_chance(each)) for each in _CONCENTRATIONS])
    fit = np.logaddexp(by_item - by_item.max(axis=0), -_MOST_SAY).sum(axis=1)
    weight = np.exp((fit - fit.max()) / 3)
    return float(np.exp(weight @ np.log(_CONCENTRATIONS) / weight.sum()))


def _contexts(ratings: Ratings, eras: Floats) -> tuple[Ints, Ints]:
    era = np.searchsorted(eras, ratings.time) + np.isnan(ratings.time)
    return era, len(eras) + 2 + grade_of(ratings.value).astype(np.intp)


def _codes(values: Ints, keys: Ints) -> Ints:
    """Each key's place among the values, or the place after the last."""
    return pc.index_in(pa.array(keys), pa.array(values)).fill_null(len(values)).to_numpy()


def _changes(values: Ints | Floats) -> Ints:
    return np.r_[True, values[1:] != values[:-1]][: len(values)]
