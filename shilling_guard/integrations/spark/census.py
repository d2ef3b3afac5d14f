"""What the driver learns of the partitions: their ids, counts and rating values."""

from dataclasses import dataclass
from operator import add

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats
from shilling_guard.integrations.spark.parts import Recipe
from shilling_guard.tables.meaning.records import Records
from shilling_guard.tables.meaning.repeats import Merging
from shilling_guard.tables.meaning.settling import Settled
from shilling_guard.tables.meaning.sightings import Sightings, sight
from shilling_guard.tables.meaning.strays import NO_STRAYS, Strays, find_strays
from shilling_guard.tables.meaning.unrated import far_marker, near_marker
from shilling_guard.tables.messages import counted

_MOST_LEVELS = 4096


@dataclass(frozen=True, eq=False)
class Census:
    items: pd.Index | None  # Sorted. None if nothing is rated.
    levels: Floats  # The distinct ratings that count; the two ends and some others if they are real-valued.
    tally: pd.Series  # How many rows hold each value.
    ratings: int
    merging: Merging
    has_times: bool
    warnings: list[str]
    strays: Sightings

    def __add__(self, other: "Census") -> "Census":
        if self.items is None or other.items is None:
            items = other.items if self.items is None else self.items
        else:
            items = self.items.union(other.items)
        return Census(
            items,
            _thinned(np.union1d(self.levels, other.levels)),
            _coarse(self.tally.add(other.tally, fill_value=0)),
            self.ratings + other.ratings,
            Merging(*map(add, self.merging, other.merging)),
            self.has_times or other.has_times,
            self.warnings or other.warnings,  # Every part would raise the same doubts, with its own example.
            self.strays + other.strays,
        )

    def doubts(self, recipe: Recipe) -> tuple[float | None, Strays, list[str]]:
        """A number to read as "not rated", which is guessed only of a file; the strays; and any warning."""
        options, stated = recipe.options, recipe.options.unrated_values()
        tally = self.tally[~self.tally.index.isin(stated or [])].sort_index()
        if tally.empty or options.scale is not None:
            return None, NO_STRAYS, []
        guess = far_marker(tally.index.to_numpy()) if recipe.is_file and stated is None else None
        strays = find_strays(tally[tally.index != guess], recipe.names[recipe.roles["rating"]], options)
        rest, odd = tally[~strays.among(tally.index.to_numpy())], guess
        if odd is None and stated is None:
            odd = far_marker(rest.index.to_numpy()) or near_marker(rest.index.to_numpy(), rest.to_numpy())
        if odd is None:
            return None, strays, []
        taken = "a rating, but may mean 'not rated'" if guess is None else "'not rated'"
        warning = (
            f"{recipe.name}: the rating {odd:g} ({counted(int(tally[odd]), 'row')}) was read as {taken}. "
            f"Settle it with --unrated {odd:g} or --unrated none."
        )
        return guess, strays, [warning]


def take_census(recipe: Recipe, records: Records, settled: Settled | None) -> Census:
    is_stray, rating = recipe.is_stray(records), np.zeros(0) if records.rating is None else records.rating
    strays = sight(rating, np.flatnonzero(is_stray), records.where)
    tally = _coarse(pd.Series(rating[~is_stray] if strays.rows else rating).value_counts(sort=False))
    if settled is None:
        return Census(None, np.zeros(0), tally, 0, Merging(0, 0), False, records.warnings, strays)
    return Census(
        settled.item.ids,
        _thinned(np.unique(settled.rating)),
        tally,
        len(settled.rating),
        settled.merging,
        settled.time is not None,
        [
            *records.warnings,
            *(text for text in settled.reading.warnings if "as guests'" in text or "were rounded" in text),
        ],
        strays,
    )


def _thinned(levels: Floats) -> Floats:
    return levels if len(levels) <= _MOST_LEVELS else np.r_[levels[: _MOST_LEVELS - 1], levels[-1]]


def _coarse(tally: pd.Series) -> pd.Series:
    """Real-valued ratings are counted to three digits, or their tally would be as long as the table."""
    if len(tally) <= _MOST_LEVELS:
        return tally
    fraction, exponent = np.frexp(tally.index.to_numpy())
    return tally.groupby(np.ldexp(np.rint(fraction * 1024) / 1024, exponent)).sum()
