"""Which of a batch's items and accounts a guard knows. A batch that cannot be matched is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Bools, Ints
from shilling_guard.core.errors import InputError
from shilling_guard.core.observed import Observed
from shilling_guard.core.signals import Signal
from shilling_guard.detection.windows.sources import TELLING
from shilling_guard.guard.learnt import Guard, content_hashes, find_hashed
from shilling_guard.tables.ids import find_ids, id_texts
from shilling_guard.tables.messages import listed
from shilling_guard.tables.names import places_of
from shilling_guard.tables.options import ORIENTATIONS
from shilling_guard.tables.signals.choosing import AUTO, Wanted, names_in
from shilling_guard.tables.table import RatingTable

# A batch may well be about a few new items alone. With more, some of its ratings must be of known ones.
_FEW_ITEMS, _LEAST_KNOWN, _MOSTLY_KNOWN = 10, 0.02, 0.5
_BEST_SELLERS, _NEARLY_ALL, _LEAST_PROFILES = 0.05, 0.8, 20  # of the items; of the accounts; accounts
_SAME_ROW = 0.5  # of an account's stored ratings must be in the row of its number, for that to be its row


def on_items_of(guard: Guard, table: RatingTable) -> tuple[RatingTable, tuple[str, ...]]:
    """The table with its items numbered as the guard's are and new ones after those; and any warning."""
    if table.has_ratings != guard.has_ratings:
        has, lacks = ("The guard", "these accounts") if guard.has_ratings else ("These accounts", "the guard")
        raise InputError(f"{has} came with rating values, but {lacks} did not. Give both the same columns.")
    check_width(guard.width, table)
    if table.signals != guard.signals:
        raise _other_signals(guard.signals)
    number, old = find_ids(guard.items, id_texts(table.items)), table.observed
    number[pd.Index(number).duplicated()] = -1
    known = np.mean(number[old.item] >= 0)
    if known < _LEAST_KNOWN and np.count_nonzero(old.popularity) > _FEW_ITEMS:
        raise InputError(
            f"The guard has not seen these items: {known:.0%} of the ratings are of items that it knows. "
            f"Its ids are like {listed(guard.items, most=3)}, and these like {listed(table.items, most=3)}. "
            "Export the same item ids, or fit a new guard."
        )
    warning = (
        f"{1 - known:.0%} of these ratings are of items that the guard has not seen, so it knows little "
        "about them. Check that the item ids match, or update the guard more often."
    )
    number[number < 0] = len(guard.items) + np.arange(np.count_nonzero(number < 0))
    ids = np.empty(max(len(guard.items), number.max() + 1), object)
    ids[: len(guard.items)] = _typed_like(table.items, guard.items)
    ids[number] = table.items.to_numpy(object)

    item = number[old.item].astype(np.int32)
    if _favours_other_items(guard, old, item):
        raise InputError(
            "The batch's item ids are among the guard's, but seem to mean other items: it passes over the "
            "guard's best-sellers for many of its own. Number the items as in the fit, or fit a new guard."
        )
    cells = np.argsort(old.user.astype(np.int64) * len(ids) + item)
    time, tags = None if old.time is None else old.time[cells], None if old.tags is None else old.tags[cells]
    observed = Observed(old.starts, item[cells], old.value[cells], time, len(ids), tags)
    items = pd.Index(ids, tupleize_cols=False)
    items = items.infer_objects() if items.infer_objects().is_unique else items
    table = replace(
        table, observed=observed, items=items, ratings=table.ratings[cells], rows=table.rows[cells]
    )
    return table, (warning,) * bool(known < _MOSTLY_KNOWN)


def signals_for(known: tuple[Signal, ...], wanted: Wanted) -> tuple[Signal, ...]:
    """A batch is read with the signals that the guard was fitted with. To ask for others is an error."""
    if wanted is None or (isinstance(wanted, str) and wanted == AUTO):
        return known
    names, asked = [signal.name for signal in known], names_in(wanted)
    if len(asked) != len(names) or not all(places_of(name, names) for name in asked):
        raise _other_signals(known)
    return known


def _other_signals(known: tuple[Signal, ...]) -> InputError:
    own = f"the signals {listed(signal.name for signal in known)}" if known else "no signals"
    return InputError(
        f"The guard was fitted with {own}, and can use no others. Leave them out, or fit a new guard."
    )


def check_width(width: int, table: RatingTable) -> None:
    if width and table.width and width != table.width:
        raise InputError(
            f"X has {table.width} features, but ShillingGuard is expecting {width} features as input. They "
            "are its items, and places are their only ids: give the same ones, or label them in a frame."
        )


def recognise(guard: Guard, table: RatingTable) -> Ints:
    """Each account's place among the guard's, or -1. One that comes again is no copy of itself."""
    place = np.where(table.is_guest, -1, find_hashed(guard.id_hash, table.users))
    place[pd.Index(place).duplicated()] = -1
    content, numbered = content_hashes(table.observed), is_numbered(table)
    if numbered or guard.width:
        place[~_holds_its_ratings(guard, table.observed, place) & (guard.content_hash[place] != content)] = -1
    # The very same ratings under another id are a renamed account's, since a copy adds its target.
    free = np.setdiff1d(np.arange(len(guard.id_hash)), place)
    strange = np.flatnonzero((place < 0) & ((table.observed.sizes >= TELLING) | numbered))
    ours, theirs = (
        pd.MultiIndex.from_arrays([hashes, pd.Series(hashes).groupby(hashes).cumcount()])
        for hashes in (guard.content_hash[free], content[strange])
    )
    place[strange] = np.r_[free, -1][ours.get_indexer(theirs)]
    return place


def is_numbered(table: RatingTable) -> bool:
    """Whether its accounts' ids may be only their places in a matrix."""
    is_wide = any(way in table.reading.layout for way in ORIENTATIONS)
    return is_wide and bool(id_texts(table.users).str.isdigit().all())


def _favours_other_items(guard: Guard, batch: Observed, item: Ints) -> bool:
    """As when items were numbered anew. Fakes that draw items evenly, or all alike, have no favourites."""
    n_items, long = len(guard.items), batch.sizes >= TELLING
    cells = long[batch.user] & (item < n_items)
    raters = np.bincount(item[cells], minlength=n_items)
    cells[cells] = raters[item[cells]] < _NEARLY_ALL * long.sum()
    if long.sum() < _LEAST_PROFILES or cells.sum() < _LEAST_PROFILES * TELLING:
        return False
    # Favourites are picked on half of the accounts, and counted on the others.
    odd, even = (np.bincount(item[cells & (batch.user % 2 == half)], minlength=n_items) for half in (1, 0))
    top = int(np.ceil(_BEST_SELLERS * n_items))
    ours, theirs = (even[np.argsort(-each, kind="stable")[:top]].sum() for each in (guard.totals[0], odd))
    return bool(
        ours < 2.5 * _BEST_SELLERS * even.sum() and theirs > 3 * max(ours, _BEST_SELLERS * even.sum())
    )


def _holds_its_ratings(guard: Guard, batch: Observed, place: Ints) -> Bools:
    own = np.where(place >= 0, guard.own[place], -1)
    stored = guard.sample.take(np.maximum(own, 0))
    ours, theirs = (each.user.astype(np.int64) * batch.n_items + each.item for each in (stored, batch))
    cells = np.minimum(np.searchsorted(theirs, ours), len(theirs) - 1)
    same = (theirs[cells] == ours) & (batch.value[cells] == stored.value)
    return (own >= 0) & (stored.user_sums(same) > _SAME_ROW * stored.sizes)


def _typed_like(model: pd.Index, text: pd.Index) -> pd.Index:
    """Whole numbers again, if the caller's ids are and nothing is lost by it."""
    if (
        model.dtype.kind in "iuf"
        and text.str.fullmatch(
            r"0|-?[1-9][0-9]{0,14}" if model.dtype.kind == "f" else r"0|-?[1-9][0-9]{0,17}"
        ).all()
    ):
        return text.astype(np.int64)
    return text
