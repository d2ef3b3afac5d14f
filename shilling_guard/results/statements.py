"""What can be said of an account. Each statement is a fact that anyone with the table can count again."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.dossier import Dossier
from shilling_guard.detection.profiles.evidence import KINDS
from shilling_guard.detection.ratings import looked_up
from shilling_guard.detection.verdict import Verdict
from shilling_guard.detection.windows.sources import TELLING
from shilling_guard.results.dates import DAY, day_texts, on_calendar, period_text
from shilling_guard.results.kinds import is_surge
from shilling_guard.results.numbers import value_texts
from shilling_guard.tables.messages import counted
from shilling_guard.tables.scale import Scale

_MOST = 0.75  # of an account's ratings, for a statement on them to be worth making
_RING_ODDS = 1.5
_OVER_THE_TABLE = 0.1  # the share by which its extreme ratings must exceed the table's


class Statements:
    """Each method gives one text for each of the dossier's accounts: an empty one if it does not apply."""

    def __init__(
        self, verdict: Verdict, dossier: Dossier, users: pd.Index, items: pd.Index, scale: Scale
    ) -> None:
        self._verdict, self._dossier, self._users, self._items = verdict, dossier, users, items
        self._theirs, self._scale = dossier.ratings, scale
        self._campaign, self._target = verdict.campaign[dossier.users], verdict.target[dossier.users]
        self._rated = scale.low < scale.high and not scale.counts
        self._time = (
            np.full(len(self._theirs.item), np.nan) if self._theirs.time is None else self._theirs.time
        )

    def acts(self) -> list[str]:
        """What it gave its campaign's target, and when."""
        rows, cells = self._on_target
        items, days = self._items.take(self._theirs.item[cells]).tolist(), day_texts(self._time[cells])
        values = value_texts(self._theirs.value[cells], self._scale)
        return self._at(
            rows,
            (
                (f"gave item {item} a rating of {value}" if self._rated else f"chose item {item}")
                + f" on {day}" * bool(day)
                for item, value, day in zip(items, values, days, strict=True)
            ),
        )

    def contexts(self) -> list[str]:
        """How many ratings like its own the target got, during the campaign and at other times."""
        rows, cells = self._on_target
        cases = list(zip(self._target[rows].tolist(), self._theirs.value[cells].tolist(), strict=True))
        texts = {case: self._context(*case) for case in set(cases)}
        return self._at(rows, map(texts.__getitem__, cases))

    def companies(self) -> list[str]:
        """How many of its campaign's targets it rated, if there are several."""
        theirs, targets = self._theirs, self._verdict.targets
        keys = np.unique(targets.campaign.astype(np.int64) * theirs.n_items + targets.item)
        hits = theirs.user_sums(np.isin(self._campaign[theirs.user] * theirs.n_items + theirs.item, keys))
        totals = np.bincount(keys // theirs.n_items, minlength=self._campaign.max(initial=0) + 1)[
            self._campaign
        ]
        verb, surges = "rated" if self._rated else "chose", is_surge(self._verdict)[self._campaign]
        whole = {False: "campaign's {:,} targets", True: "surge's {:,} items"}
        return [
            f"it {verb} {count:,.0f} of the {whole[surge].format(total)}" * (total > 1)
            for count, total, surge in zip(hits.tolist(), totals.tolist(), surges.tolist(), strict=True)
        ]

    def histories(self) -> list[str]:
        """How much it rated, and over what time."""
        firsts, lasts = (day_texts(self._each(end, self._time)) for end in (np.fmin, np.fmax))
        dated, noun = self._each(np.add, np.isnan(self._time)) == 0, "rating" if self._rated else "item"
        return [
            f"it has {counted(size, noun)}"
            + (f", {'all ' * (size > 1)}on {first}" if first == last else f", from {first} to {last}") * known
            for size, first, last, known in zip(
                self._theirs.sizes.tolist(), firsts, lasts, dated.tolist(), strict=True
            )
        ]

    def ranges(self) -> list[str]:
        """Its lowest and highest rating."""
        ends = (
            value_texts(self._each(end, self._theirs.value), self._scale) for end in (np.minimum, np.maximum)
        )
        return [
            (f"it gave no rating but {low}" if low == high else f"its ratings run from {low} to {high}")
            * self._rated
            for low, high in zip(*ends, strict=True)
        ]

    def traits(self) -> list[str]:
        """The plainest fact behind a kind of evidence in which its profile stands out."""
        found, texts = self._dossier, [""] * len(self._target)
        long = self._theirs.sizes >= TELLING
        for holds, sentence in reversed(list(self._traits())) if long.any() else ():
            for row in np.flatnonzero(holds & long).tolist():
                texts[row] = sentence(row, int(found.ratings.sizes[row]))
        return texts

    def _traits(self) -> Iterator[tuple[Bools, Callable[[int, int], str]]]:
        found, theirs, sizes = self._dossier, self._theirs, self._theirs.sizes
        raw, z = (
            dict(zip(KINDS, np.nan_to_num(each[found.users]).T, strict=False))
            for each in (self._verdict.evidence, self._verdict.scores)
        )

        def neighbour(row: int) -> str:
            name = (
                f"account {self._users[found.neighbour[row]]}"
                if found.neighbour[row] >= 0
                else "an earlier account"
            )
            return f"{name}, which has {found.neighbour_size[row]:,}"

        yield (
            (found.shared >= _MOST * np.maximum(sizes, found.neighbour_size)) & (z["twin"] > 1),
            lambda row, size: f"it shares {found.shared[row]:,} of its {size:,} items with {neighbour(row)}",
        )
        if self._rated:
            least, most = self._each(np.minimum, theirs.value), self._each(np.maximum, theirs.value)
            bounds, in_ring = (
                value_texts(np.where(least > 0.5, least, most), self._scale),
                raw["unanimity"] > _RING_ODDS,
            )
            yield in_ring & (least > 0.5), lambda row, _: f"none of its ratings is under {bounds[row]}"
            yield in_ring & (most < 0.5), lambda row, _: f"none of its ratings is over {bounds[row]}"
            ends, usual = (
                theirs.user_sums(theirs.value % 1 == 0),
                found.counts[:, [0, -1]].sum() / found.counts.sum(),
            )
            both = " or ".join(value_texts(np.array([0, 1]), self._scale))
            yield (
                (ends >= max(_MOST, usual + _OVER_THE_TABLE) * sizes) & (z["extremity"] > 1),
                lambda row, size: f"{ends[row]:,.0f} of its {size:,} ratings are {both}",
            )
        popularity = found.counts.sum(axis=1).astype(np.int64)
        raters, ranked = popularity[theirs.item], np.sort(popularity)
        middle = raters[np.lexsort((raters, theirs.user))][theirs.starts[:-1] + (sizes - 1) // 2]
        typical = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
        yield (
            (2 * middle < typical) & (z["popularity"] < -1) & found.whole,
            lambda row, _: (
                f"half of its items have at most {counted(middle[row], 'rater')}, while half of all ratings "
                f"are of items with at least {typical:,}"
            ),
        )
        yield (
            (2 * found.shared < sizes) & (found.neighbour_size > 0) & (z["explained"] < -1),
            lambda row, size: (
                f"it shares only {found.shared[row]:,} of its {size:,} items with its nearest match, "
                f"{neighbour(row)}"
            ),
        )

    def _context(self, target: int, value: float) -> str:
        targets, ratings = self._verdict.targets, self._dossier.on_targets
        cells = self._dossier.on_target(targets.item[target])
        time, period = ratings.time[cells], np.array([targets.start[target], targets.end[target]])
        alike = (ratings.value[cells] >= value) if targets.push[target] else (ratings.value[cells] <= value)
        unit = DAY if on_calendar(period) else 0
        opens, closes = (
            (period // unit + [0, 1]) * unit if unit else (period[0], np.nextafter(period[1], np.inf))
        )
        during, when = (time >= opens) & (time < closes), period_text(*period)
        held = "" if self._dossier.whole else ", of those that the guard holds"
        if not self._rated:
            if during.any():
                return f"{during.sum():,} of the item's {len(time):,} users came {when}{held}"
            return f"the item has {counted(len(time), 'user')}{held}"
        like = value_texts(np.array([value]), self._scale)[0] + (
            " or more" if targets.push[target] else " or less"
        ) * (0 < value < 1)
        if not during.any() or during.all():
            return f"{alike.sum():,} of the item's {len(time):,} ratings are {like}{held}"
        return (
            f"{when}, {alike[during].sum():,} of the item's {during.sum():,} ratings were {like}, against "
            f"{alike[~during].sum():,} of its other {np.count_nonzero(~during):,}{held}"
        )

    @cached_property
    def _on_target(self) -> tuple[Ints, Ints]:
        """The accounts that have a target, and the cells in which they rated it."""
        theirs, rows = self._theirs, np.flatnonzero(self._target >= 0)
        keys = theirs.user.astype(np.int64) * theirs.n_items + theirs.item
        wanted = rows * theirs.n_items + self._verdict.targets.item[self._target[rows]]
        cells = looked_up(keys, np.arange(len(keys)) + 1, wanted) - 1
        return rows[cells >= 0], cells[cells >= 0]

    def _at(self, rows: Ints, texts: Iterable[str]) -> list[str]:
        everyone = np.full(len(self._target), "", object)
        everyone[rows] = list(texts)
        return everyone.tolist()

    def _each(self, reduction: np.ufunc, per_cell: Any) -> Floats:
        return reduction.reduceat(per_cell, self._theirs.starts[:-1])
