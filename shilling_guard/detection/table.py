"""A table with all that is measured of it before any candidate is proposed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import count_grades, distinct_bands
from shilling_guard.detection.profiles.twins import with_twins
from shilling_guard.detection.profiles.weighing import Profiles, weigh_accounts
from shilling_guard.detection.progress import Progress, silent
from shilling_guard.detection.sampling import sample_accounts
from shilling_guard.detection.windows.clock import Clock, learn_clock
from shilling_guard.detection.windows.periods import LEAST_RATINGS
from shilling_guard.detection.windows.scan import Scan, Windows
from shilling_guard.detection.windows.sources import Marks, mark_accounts
from shilling_guard.detection.windows.surprise import Surprise, learn_ordinary, weigh_items
from shilling_guard.tables.decisions import FAKE


@dataclass(frozen=True, eq=False)
class Table:
    columns: Columns
    counts: Floats  # items x grades
    decided: Ints  # one an account, as in `tables.decisions`
    profiles: Profiles
    clock: Clock
    mark: Marks
    windows: Windows
    surprise: Surprise

    @cached_property
    def item_sizes(self) -> Floats:
        return self.counts.sum(axis=1)

    @cached_property
    def grade_totals(self) -> Floats:
        return self.counts.sum(axis=0)

    @cached_property
    def n_scanned(self) -> int:
        """The items that are large enough to hold a window."""
        return max(int(np.count_nonzero(self.item_sizes > LEAST_RATINGS)), 1)

    @cached_property
    def size_rank(self) -> Floats:
        """For each profile size, the share of the ratings that smaller accounts gave."""
        ratings = np.bincount(self.profiles.sizes, self.profiles.sizes)
        return (np.cumsum(ratings) - ratings / 2) / ratings.sum()

    @cached_property
    def has_values(self) -> bool:
        return bool(np.count_nonzero(self.grade_totals) > 1)


def measure_table(columns: Columns, decided: Ints, seed: int, progress: Progress = silent) -> Table:
    rng, n_items = np.random.default_rng(seed), columns.n_items
    progress("Weighing each account")
    counts = columns.total(lambda block, _: count_grades(block.item, block.value, n_items))
    sample = sample_accounts(columns.sizes, rng.permutation(len(columns.sizes)))
    profiles = weigh_accounts(columns, with_twins(sample, columns, counts.sum(axis=1)), rng)

    progress("Looking for campaigns")
    clock = learn_clock(profiles.reference.sample.time)
    mark = mark_accounts(profiles, decided == FAKE, clock.day)
    scan = Scan(clock, distinct_bands(counts.sum(axis=0)), mark)
    evidence = weigh_items(columns, scan, learn_ordinary(scan.census(columns)))
    return Table(columns, counts, decided, profiles, clock, mark, *evidence)
