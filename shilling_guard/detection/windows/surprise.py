"""The evidence in each window, measured against what is ordinary for its item."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, distinct_bands
from shilling_guard.detection.ratings import Ratings
from shilling_guard.detection.windows.likelihood import VOLUME_SHAPE, weigh
from shilling_guard.detection.windows.norms import SHARE_BOUNDS, ItemNorms, learn_item_norms
from shilling_guard.detection.windows.scan import Census, Scan, Windows
from shilling_guard.detection.windows.sources import ANYONE, MADE_UP

# In ratings, the most that some raters' values say about others' on the same item.
_OTHER_TIME, _AFTER_DEBUT = 30.0, 10.0  # Tastes drift, and the first to come are keener than the rest.
_OWN_TASTE, _NO_TASTE = 15.0, 60.0  # Real people of one kind may have a taste of their own; made-up ones not.
_LIKE_ITEMS = 20.0  # ratings that like items are worth, on who rates this one
_LEAST_SHARE = 1e-4  # of an item's honest ratings are expected in any band
_NEARLY_ALL = 0.9  # A source that gives this share of the ratings says nothing that "anyone" does not.
_WORTH_WEIGHING = 2.5  # Poisson's log likelihood ratio, which is never below the evidence proper
_WINDOWS_AT_ONCE = 8192


class Surprise(NamedTuple):
    """One row a window. Evidence is in log Bayes factors, and is stored in single precision."""

    influx: Floats  # for an influx of the source's raters, whatever they said
    values: Floats  # for the added raters' having come to rate within the band
    total: Floats  # for planted ratings against none
    unanimity: Floats  # for a whole life: against any honest crowd's dissenting so little
    added: Floats  # the expected number of planted ratings
    marked: Floats  # those of them that show the source
    volume: Floats  # the expected number of organic ratings. For a whole life, the fewest to expect
    agree: Floats  # the share of organic ratings that lie within the band
    size: Floats  # the item's ratings

    def wide(self) -> "Surprise":
        fields: list[Any] = [field.astype(np.float64) for field in self]
        return Surprise(*fields)

    def where(self, kept: Bools | Ints) -> "Surprise":
        fields: list[Any] = [field[kept] for field in self]
        return Surprise(*fields)


Evidence: TypeAlias = tuple[Windows, Surprise]


class Ordinary(NamedTuple):
    """All that it takes to weigh a window without the rest of the table."""

    items: Ints
    sources: Ints
    norms: ItemNorms
    in_bands: Floats  # items x bands
    totals: Floats  # items x sources
    has_values: bool


def learn_ordinary(census: Census) -> Ordinary:
    items, sources, counts = census
    grades, totals = counts[:, 0].sum(axis=0), np.einsum("isg->is", counts)
    norms = learn_item_norms(counts, distinct_bands(grades))
    return Ordinary(items, sources, norms, counts[:, 0] @ BANDS.T, totals, bool(np.count_nonzero(grades) > 1))


def weigh_items(columns: Columns, scan: Scan, ordinary: Ordinary) -> Evidence:
    """Windows are weighed where their ratings lie, since most show nothing and are left out."""

    def weigh_block(ratings: Ratings) -> list[Evidence]:
        windows = scan.windows(ratings)
        firsts = range(0, max(len(windows.item), 1), _WINDOWS_AT_ONCE)
        return [_weighed(windows.where(slice(at, at + _WINDOWS_AT_ONCE)).wide(), ordinary) for at in firsts]

    return _in_item_order([part for parts in columns.by_item(weigh_block) for part in parts])


def _in_item_order(parts: list[Evidence]) -> Evidence:
    fields = list(zip(*((*windows, *surprise) for windows, surprise in parts), strict=True))
    parts.clear()  # Each field's pieces go as soon as it is whole.
    order = np.argsort(np.concatenate(fields[0]), kind="stable")
    whole = [np.concatenate(fields.pop(0))[order] for _ in range(len(fields))]
    return Windows(*whole[: len(Windows._fields)]), Surprise(*whole[len(Windows._fields) :])


def _weighed(windows: Windows, ordinary: Ordinary) -> Evidence:
    items, sources, norms, in_bands, totals, has_values = ordinary
    row, source = np.searchsorted(items, windows.item), np.searchsorted(sources, windows.source)
    band, size, in_band = windows.band, totals[row, 0], in_bands[row, windows.band]

    # The share of the source and of the band: from like items, and then from this one at other times.
    usual, outside = norms.share[row, source], size - windows.ratings
    share = (totals[row, source] - windows.theirs + _LIKE_ITEMS * usual) / (outside + _LIKE_ITEMS)
    share = np.clip(share, 0.7 * usual, 1 - 1e-4)
    worth = np.where(windows.source == ANYONE, 0, norms.shape[source] / (share * (1 - share)))
    known, band_share = outside + norms.band_worth[band], norms.band_share[row, band]
    agree = (in_band - windows.in_band + norms.band_worth[band] * band_share.clip(*SHARE_BOUNDS)) / known
    made_up = MADE_UP[windows.source]
    drifted = 1 / (1 / known + 1 / np.where(windows.debut, _AFTER_DEBUT, _OTHER_TIME))
    known = np.where(windows.dated, drifted, known)
    kinship = np.where(made_up, _NO_TASTE, _OWN_TASTE)

    excess = excess_of(windows.theirs, np.fmin(windows.expected, windows.ratings) * share)
    excess += excess_of(windows.theirs_in_band, windows.theirs * agree)
    kept = np.flatnonzero((excess > _WORTH_WEIGHING) & ((windows.source == ANYONE) | (usual < _NEARLY_ALL)))
    tallies = windows.ratings, windows.in_band, windows.theirs, windows.theirs_in_band, windows.expected
    facts = *tallies, share, worth, agree, known, kinship, norms.lean[source, band, row]
    influx, values, total, added, marked = weigh(np.stack([fact[kept] for fact in facts]), has_values)

    windows, agree, size = windows.where(kept), agree[kept], size[kept].astype(np.float64)
    dissent, anyone = size - in_band[kept], windows.source == ANYONE
    whole = ~windows.dated & (anyone | made_up[kept])
    unanimity = has_values * whole * norms.unanimity[row[kept], windows.band]
    # There the few who dissent are all that shows how many honest raters came. Otherwise fakes that are too
    # short to look made up would pass for them, and make their target a best-seller.
    drowned, by_dissent = -np.expm1(-unanimity), (dissent + 1) / (1 - agree)
    hidden = drowned * np.maximum(in_band[kept] - added - by_dissent * agree, 0)
    added, marked = added + hidden, marked + hidden * anyone
    volume = (VOLUME_SHAPE + windows.ratings - windows.in_band) / (
        VOLUME_SHAPE / windows.expected + 1 - agree
    )
    fields: list[Any] = [
        influx,
        values,
        total,
        unanimity * anyone,
        added,
        marked,
        np.where(windows.dated, volume, drowned * by_dissent),
        np.where(windows.dated, agree, np.maximum(band_share[kept], _LEAST_SHARE)),
        size,
    ]
    return windows.compact(), Surprise(*(field.astype(np.float32) for field in fields))


def excess_of(count: Floats, expected: Floats) -> Floats:
    """Poisson's log likelihood ratio for a count above the expected one."""
    count = np.maximum(count, 1e-9)
    return np.where(count > expected, count * np.log(count / expected) - count + expected, 0)
