"""One candidate for each set of overlapping windows on an item, with the ratings that may belong to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.observed import spans
from shilling_guard.detection.grades import BANDS, PUSHES, WIDEST, grade_of
from shilling_guard.detection.ratings import Ratings
from shilling_guard.detection.table import Table
from shilling_guard.detection.windows.scan import Windows
from shilling_guard.detection.windows.sources import RING, SOURCES, holds
from shilling_guard.detection.windows.surprise import Surprise

_LENIENCY = 4.0  # A window is proposed with this much less evidence than chance gives once a table.
_AVERAGED = 6  # of a set's best windows


@dataclass(frozen=True, eq=False)
class Candidates:
    # One row a candidate, in item order.
    windows: Windows  # the best of its set
    surprise: Surprise
    by_source: Floats  # the best evidence in its set for each source
    # One row for each rating of the candidates' items.
    pool: Ratings
    # One row a member: a rating on a candidate's side of the scale, and nearer to it than to any other.
    cell: Ints  # its row of the pool
    owner: Ints
    marks: Ints
    guess: Floats  # its share of the added ratings, averaged over the set's windows
    best_guess: Floats  # the same, by the window that gives it most

    def __len__(self) -> int:
        return len(self.windows.item)

    @cached_property
    def members(self) -> Ratings:
        return self.pool.where(self.cell)

    @cached_property
    def push(self) -> Bools:
        return PUSHES[self.windows.band]

    @cached_property
    def lives(self) -> tuple[Ints, Ints]:
        """Where each candidate's item starts and stops in the pool."""
        item = self.windows.item
        return np.searchsorted(self.pool.item, item), np.searchsorted(self.pool.item, item, "right")

    @cached_property
    def periods(self) -> tuple[Ints, Ints]:
        """The same for its period."""
        return cells_during(self.pool, self.windows.item, self.windows.start, self.windows.end)

    @cached_property
    def distance(self) -> Floats:
        """How far each member lies outside its candidate's period."""
        return distance(self.members.time, self.windows.start[self.owner], self.windows.end[self.owner])

    @cached_property
    def in_band(self) -> Bools:
        return BANDS[self.windows.band[self.owner], grade_of(self.members.value)]

    @cached_property
    def fans(self) -> Floats:
        """The fewest honest members that an item's critics imply, where a flood has drowned them."""
        return self.surprise.volume * self.surprise.agree * ~self.windows.dated

    def total(self, per_member: Floats | Bools) -> Floats:
        return np.bincount(self.owner, per_member, len(self)).astype(np.float64)

    def mean(self, per_member: Floats | Bools, weight: Floats | None = None) -> Floats:
        """Among the added ratings."""
        weight = self.guess if weight is None else weight
        return self.total(weight * per_member) / (self.total(weight) + 1e-9)

    def matrix(self, per_member: Floats, column: Ints, width: int) -> sparse.csr_array:
        """Candidates x columns."""
        some = per_member > 0
        return sparse.csr_array((per_member[some], (self.owner[some], column[some])), (len(self), width))

    def where(self, kept: Bools) -> "Candidates":
        rows, cells = kept[self.owner], np.isin(self.pool.item, self.windows.item[kept])
        return replace(
            self,
            windows=self.windows.where(kept),
            surprise=self.surprise.where(kept),
            by_source=self.by_source[kept],
            pool=self.pool.where(cells),
            cell=(np.cumsum(cells) - 1)[self.cell[rows]],
            owner=(np.cumsum(kept) - 1)[self.owner[rows]],
            **{name: getattr(self, name)[rows] for name in ("marks", "guess", "best_guess")},
        )


def propose(table: Table) -> Candidates:
    windows, evidence = table.windows, table.surprise.total + table.surprise.unanimity
    # Where rings or confirmed accounts are common, they are no surprise and still worth a look.
    by_company = (windows.source >= RING) & (2 * windows.theirs_in_band > windows.in_band)
    notable = evidence > np.log(table.n_scanned) - _LENIENCY
    # A period is the best of many that were tried, so it must be clearly better than the whole life.
    merit = evidence - windows.dated * np.log(table.surprise.size)
    rows, owner = overlapping(windows, merit, np.flatnonzero(notable | by_company))
    first = np.flatnonzero(np.diff(owner, prepend=-1))
    best = windows.where(rows[first]).wide()
    by_source = np.zeros((len(first), len(SOURCES)), np.float32)
    np.maximum.at(by_source, (owner, windows.source[rows]), evidence[rows])

    pool = table.columns.on_items(np.unique(best.item))
    cell, holder = _members(pool, best)
    members, counts = pool.where(cell), np.diff(first, append=len(rows))
    marks, grade = table.mark(members), grade_of(members.value)
    guess, best_guess, weights = np.zeros((3, len(cell)))
    for rank in range(_AVERAGED):
        row, top = rows[first + np.minimum(rank, counts - 1)], merit[rows[first]]
        weight = ((rank < counts) * np.exp((merit[row] - top) / (2 + abs(top) / 10)))[holder]
        share = _shares(windows.where(row).wide(), table.surprise.where(row), holder, members, marks, grade)
        guess, weights = guess + weight * share, weights + weight
        best_guess = np.maximum(best_guess, share)
    surprise = table.surprise.where(rows[first]).wide()
    return Candidates(best, surprise, by_source, pool, cell, holder, marks, guess / weights, best_guess)


def overlapping(windows: Windows, evidence: Floats, rows: Ints) -> tuple[Ints, Ints]:
    """These rows by set, each set's best first, and their sets. The best left takes all that it meets."""
    side = 2 * windows.item[rows].astype(np.int64) + PUSHES[windows.band[rows]]
    order = np.lexsort((-evidence[rows], side))
    rows, side = rows[order], side[order]
    start, end = windows.start[rows], windows.end[rows]
    best, left = np.zeros(len(rows), np.intp), np.arange(len(rows))
    while len(left):
        best[left] = first = left[np.searchsorted(side[left], side[left])]
        left = left[(start[left] > end[first]) | (start[first] > end[left])]
    order = np.argsort(best, kind="stable")
    return rows[order], np.unique(best, return_inverse=True)[1][order]


def distance(time: Floats, start: Floats, end: Floats) -> Floats:
    """A whole life holds every rating, and a period none whose time is unknown."""
    outside = np.maximum(np.maximum(start - time, time - end), 0)
    return np.where(np.isnan(start), 0, np.nan_to_num(outside, nan=np.inf))


def cells_during(pool: Ratings, item: Ints, start: Floats, end: Floats) -> tuple[Ints, Ints]:
    """Where each period starts and stops among ratings that are in item order."""

    def keys(item: Ints, time: Floats, unknown: float) -> np.ndarray:
        # Complex numbers sort by item and then by time.
        return np.column_stack([item, np.nan_to_num(time, nan=unknown)]).astype(float).view(complex)[:, 0]

    cells = keys(pool.item, pool.time, np.inf)
    first = np.searchsorted(cells, keys(item, start, -np.inf))
    return first, np.searchsorted(cells, keys(item, end, np.inf), "right")


def _members(pool: Ratings, best: Windows) -> tuple[Ints, Ints]:
    first, last = (np.searchsorted(pool.item, best.item, side) for side in ("left", "right"))
    owner, cell = np.repeat(np.arange(len(first)), last - first), spans(first, last - first)
    on_side = BANDS[np.where(PUSHES[best.band], *WIDEST)[owner], grade_of(pool.value)[cell]]
    owner, cell = owner[on_side], cell[on_side]
    away = distance(pool.time[cell], best.start[owner], best.end[owner])
    near = np.flatnonzero(~(away > (best.end - best.start)[owner]))
    near = near[np.lexsort((away[near], cell[near]))]
    near = near[np.diff(cell[near], prepend=-1) > 0]
    near = near[np.argsort(owner[near], kind="stable")]
    return cell[near], owner[near]


def _shares(
    windows: Windows, surprise: Surprise, owner: Ints, members: Ratings, marks: Ints, grade: Ints
) -> Floats:
    """Each window's added ratings, shared out evenly among its source's and among the others."""
    theirs = surprise.marked / windows.theirs_in_band
    others = (surprise.added - surprise.marked) / np.maximum(windows.in_band - windows.theirs_in_band, 1)
    inside = distance(members.time, windows.start[owner], windows.end[owner]) == 0
    share = np.where(holds(marks, windows.source[owner]), theirs[owner], others[owner])
    return np.minimum(share, 1) * inside * BANDS[windows.band[owner], grade]
