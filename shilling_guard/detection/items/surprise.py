"""The evidence in each window, measured against what is ordinary for its item."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import betaln

from shilling_guard.core.arrays import Bools, Floats, Ints
from shilling_guard.core.jit import in_blocks
from shilling_guard.detection.accounts.sources import ANYONE, MADE_UP
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.grades import BANDS, distinct_bands
from shilling_guard.detection.items.likelihood import VOLUME_SHAPE, weigh
from shilling_guard.detection.items.norms import SHARE_BOUNDS, ItemNorms, best_seller_size, learn_item_norms
from shilling_guard.detection.items.scan import Census, Scan, Windows
from shilling_guard.detection.ratings import Ratings

# In ratings, the most that some raters' values say about others' on the same item.
_OTHER_TIME, _AFTER_DEBUT = 30.0, 10.0  # Tastes drift, and the first to come are keener than the rest.
_OWN_TASTE, _NO_TASTE = 15.0, 60.0  # Real people of one kind may have a taste of their own; made-up ones not.
_LIKE_ITEMS = 20.0  # ratings that like items are worth, on who rates this one
_MOST_ROOM = 3.0
_HAS_A_PAST = 3.0  # log odds
_VAGUE, _FANS = 3.0, 15.0  # ratings that the table, and that a unanimous crowd, is worth to a fan's guess
_LEAST_SHARE = 1e-4  # of an item's honest ratings are expected in any band
_NEARLY_ALL = 0.9  # A source that gives this share of the ratings says nothing that "anyone" does not.
_SWAMPED = 3.0  # times its own ratings. An item that gets so many more is no mere cover, however well known.
_WORTH_WEIGHING = 2.5  # Poisson's log likelihood ratio, which is never below the evidence proper
_WINDOWS_AT_ONCE = 8192
_AGAIN_AT_ONCE = 2048  # Few are weighed again, and each thread should get some.


class Surprise(NamedTuple):
    """One row a window. Evidence is in log Bayes factors, and is stored in single precision."""

    influx: Floats  # for an influx of the source's raters, whatever they said
    values: Floats  # for the added raters' having come to rate within the band
    contradiction: Floats  # as much of that as comes from the item's other raters' disagreeing with them
    total: Floats  # for planted ratings against none
    unanimity: Floats  # for a whole life: against any honest crowd's dissenting so little
    added: Floats  # the expected number of planted ratings
    marked: Floats  # those of them that show the source
    volume: Floats  # the expected number of organic ratings. For a whole life, the fewest to expect
    agree: Floats  # the share of organic ratings that lie within the band
    room: Floats  # the log of how much more an attacker gains here than on the usual item
    size: Floats  # the item's ratings
    best_seller: Bools  # whether it is one without the added ratings

    def wide(self) -> "Surprise":
        fields: list[Any] = [field.astype(np.float64) for field in self[:-1]]
        return Surprise._make([*fields, self.best_seller])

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
    best_seller: float
    has_values: bool


def learn_ordinary(census: Census, trusted: Bools) -> Ordinary:
    """From the `trusted` items."""
    items, sources, counts = census
    grades, totals = counts[:, 0].sum(axis=0), np.einsum("isg->is", counts)
    norms = learn_item_norms(counts, trusted[items] + 1e-3, distinct_bands(grades))
    table = best_seller_size(totals[:, 0]), bool(np.count_nonzero(grades) > 1)
    return Ordinary(items, sources, norms, counts[:, 0] @ BANDS.T, totals, *table)


def weigh_items(columns: Columns, scan: Scan, ordinary: Ordinary) -> Evidence:
    """Windows are weighed where their ratings lie, since most show nothing and are left out."""

    def weigh_block(ratings: Ratings) -> list[Evidence]:
        windows = scan.windows(ratings)
        firsts = range(0, max(len(windows.item), 1), _WINDOWS_AT_ONCE)
        return [_weighed(windows.where(slice(at, at + _WINDOWS_AT_ONCE)).wide(), ordinary) for at in firsts]

    return _in_item_order([part for parts in columns.by_item(weigh_block) for part in parts])


def weigh_again(windows: Windows, ordinary: Ordinary) -> Evidence:
    def weigh_some(start: int, stop: int) -> Evidence:
        return _weighed(windows.where(slice(start, stop)).wide(), ordinary)

    return _in_item_order(in_blocks(weigh_some, max(len(windows.item), 1), block=_AGAIN_AT_ONCE))


def _in_item_order(parts: list[Evidence]) -> Evidence:
    fields = list(zip(*((*windows, *surprise) for windows, surprise in parts), strict=True))
    parts.clear()  # Each field's pieces go as soon as it is whole.
    order = np.argsort(np.concatenate(fields[0]), kind="stable")
    whole = [np.concatenate(fields.pop(0))[order] for _ in range(len(fields))]
    return Windows(*whole[: len(Windows._fields)]), Surprise(*whole[len(Windows._fields) :])


def _weighed(windows: Windows, ordinary: Ordinary) -> Evidence:
    items, sources, norms, in_bands, totals, best_seller, has_values = ordinary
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

    excess = _excess(windows.theirs, np.fmin(windows.expected, windows.ratings) * share)
    excess += _excess(windows.theirs_in_band, windows.theirs * agree)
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
    opposed = _opposition(in_band[kept] - added, dissent, added, norms.table_share[windows.band])
    volume = (VOLUME_SHAPE + windows.ratings - windows.in_band) / (
        VOLUME_SHAPE / windows.expected + 1 - agree
    )
    # An item with a past is hard for fans to take over, however few its earlier raters were.
    opposed += _HAS_A_PAST * (windows.dated & ~windows.debut)
    contradiction = np.minimum.reduce([values, total - influx, opposed * has_values])
    room = has_values * np.log(
        np.clip((1 - agree) / (1 - norms.table_share[windows.band]), 1 / _MOST_ROOM, _MOST_ROOM)
    )
    fields: list[Any] = [
        influx,
        values,
        contradiction,
        total,
        unanimity * anyone,
        added,
        marked,
        np.where(windows.dated, volume, drowned * by_dissent),
        np.where(windows.dated, agree, np.maximum(band_share[kept], _LEAST_SHARE)),
        room,
        size,
    ]
    is_best_seller = size - added > np.maximum(best_seller, added / _SWAMPED)
    fields = [*(field.astype(np.float32) for field in fields), is_best_seller]
    return windows.compact(), Surprise(*fields)


def _opposition(inside: Floats, outside: Floats, added: Floats, table_share: Floats) -> Floats:
    """How much less likely the item's other ratings are, if the added ones are honest fans' and typical."""
    a, b = _VAGUE * table_share, _VAGUE * (1 - table_share)
    fans = a + np.minimum(added, _FANS)
    return (
        betaln(a + inside, b + outside) - betaln(a, b) - betaln(fans + inside, b + outside) + betaln(fans, b)
    )


def _excess(count: Floats, expected: Floats) -> Floats:
    return np.where(count > expected, count * np.log(count / expected) - count + expected, 0)
