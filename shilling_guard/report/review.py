"""What it takes to decide on the page: accounts' ratings, earlier decisions, and who else exists."""

from collections import defaultdict
from hashlib import sha256
from typing import Any

import numpy as np
from markupsafe import Markup

from shilling_guard.core.arrays import Ints
from shilling_guard.detection.decide import KINDS, SURGE
from shilling_guard.report.choices import Question
from shilling_guard.report.listings import as_json, count_texts, packed
from shilling_guard.report.words import ItemNames, plain_all
from shilling_guard.results.dates import day_texts
from shilling_guard.results.findings import Findings
from shilling_guard.results.numbers import mean_text, value_texts
from shilling_guard.tables.decisions import WORDS
from shilling_guard.tables.ids import id_texts

MOST_RATINGS, _MOST_EACH, _MOST_OTHERS = 60_000, 200, 250_000
_MOST_ITEM_BYTES = 500_000


def review_data(
    found: Findings, names: ItemNames, questions: list[Question], *, ratings: int, with_others: bool
) -> Markup:
    """With up to this many ratings, of the most suspicious accounts."""
    table, verdict = found.table, found.verdict
    decided, absent = np.flatnonzero(verdict.decided), found.decisions.on(table.users, table.is_guest)[1]
    decisions: list[tuple[str, ...]] = [(user, WORDS[found.decisions.by_id[user]]) for user in absent]
    decisions += [
        (each.item, *each.texts(), WORDS[each.verdict]) for each in found.decisions.as_in(table.items)
    ]
    decisions += zip(
        id_texts(table.users.take(decided)),
        map(WORDS.__getitem__, verdict.decided[decided].tolist()),
        strict=True,
    )
    others = table.users[(verdict.campaign == 0) & (verdict.decided == 0) & ~table.is_guest]
    asked = {"decisions": sorted(decisions), "findings": _findings(found, names, questions)}
    return as_json(
        {
            # The browser keeps the marks under this name, so that no other report's can mix with them.
            "report": sha256(
                ascii([asked, table.reading.source, table.reading.ratings]).encode()
            ).hexdigest(),
            **asked,
            "others": sorted(id_texts(others)) if with_others and len(others) <= _MOST_OTHERS else None,
            **_ratings(found, names, ratings),
        }
    )


def _findings(found: Findings, names: ItemNames, questions: list[Question]) -> list[dict[str, Any]]:
    targets = found.verdict.targets
    ids, items = id_texts(found.table.items.take(targets.item)), defaultdict(list)
    rows = zip(ids, map(names.name, ids), day_texts(targets.start), day_texts(targets.end), strict=True)
    room, counts = _MOST_ITEM_BYTES, np.bincount(targets.campaign)
    for number, row in sorted(
        zip(targets.campaign.tolist(), rows, strict=True), key=lambda pair: counts[pair[0]]
    ):
        if (room := room - len(as_json(row).encode())) > 0:
            items[number].append(row)
    return [
        {name: getattr(each, name) for name in ("number", "kind", "title", "choices")}
        | {
            "size": int(counts[each.number]) if each.kind == KINDS[SURGE] else each.accounts,
            "items": items[each.number],
        }
        for each in questions
    ]


def _ratings(found: Findings, names: ItemNames, most: int) -> dict[str, Any]:
    table, verdict, dossier = found.table, found.verdict, found.dossier
    rows = np.flatnonzero(~table.is_guest[dossier.users])
    rows = rows[np.argsort(-verdict.score[dossier.users[rows]], kind="stable")]
    rows = rows[np.cumsum(np.minimum(dossier.ratings.sizes[rows], _MOST_EACH)) <= most]
    users, theirs = dossier.users[rows], dossier.ratings.take(rows)
    time = np.full(len(theirs.item), np.nan) if theirs.time is None else theirs.time
    named, of_surge = verdict.targets.item, verdict.targets.kind == SURGE
    cells: Ints = np.lexsort((-time, ~np.isin(theirs.item, named), theirs.user))
    cells = cells[np.arange(len(cells)) - theirs.starts[theirs.user] < _MOST_EACH]

    own = verdict.distrust.trusted_cells(theirs, users)[cells]
    item, value = theirs.item[cells], theirs.value[cells]
    count, total = dossier.trusted[:, item] - [own, own * value]
    means = table.scale.from_unit(np.where(count > 0.5, total / np.maximum(count, 1), np.nan))
    ids, rated = table.items.take(item), table.has_ratings
    columns = {
        "Item": plain_all(ids),
        "Name": list(map(names.name, ids.tolist())),
        "A target": np.where(np.isin(item, named[~of_surge]), "yes", "").tolist(),
        "Had a surge": np.where(np.isin(item, named[of_surge]), "yes", "").tolist(),
        "Day": day_texts(time[cells]),
        "Its rating": value_texts(value, table.scale) * rated,
        "Others' mean": [mean_text(mean, table.scale) for mean in means.tolist()] * rated,
        "Others": count_texts(np.rint(count).astype(np.int64)),
    }
    return {
        "accounts": list(
            zip(
                id_texts(table.users.take(users)),
                np.minimum(theirs.sizes, _MOST_EACH).tolist(),
                theirs.sizes.tolist(),
                strict=True,
            )
        ),
        "ratings": {label: packed(texts) for label, texts in columns.items() if any(texts)},
    }
