"""A decision laid out for people: numbered campaigns, their targets, and what they did to each."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.decide import Decision
from shilling_guard.detection.distrust import Planted
from shilling_guard.detection.scoring.steps import Scores
from shilling_guard.detection.verdict import Targets, Verdict


def with_campaigns(verdict: Verdict, decision: Decision, scores: Scores, unseen: Floats | float) -> Verdict:
    """`unseen` is each item's count and sum of the honest ratings that the table lacks."""
    accounts, flagged = scores.accounts, verdict.flagged
    candidates, columns = accounts.candidates, accounts.table.columns
    owner = candidates.owner
    of_member = {name: getattr(candidates.members, name) for name in ("user", "item", "time")}
    of_owner = {
        "group": accounts.group,
        "push": candidates.push,
        "kind": decision.kind,
        "probability": decision.probability,
    }
    rows = pd.DataFrame(of_member | {name: each[owner] for name, each in of_owner.items()})
    rows = rows.assign(owner=owner, chance=accounts.chance)[decision.named].sort_values(
        "chance", kind="stable"
    )
    size = rows.groupby("group")["user"].transform("nunique")
    rows["campaign"] = rows.assign(size=-size).groupby(["size", "group"]).ngroup() + 1
    verdict = replace(verdict, campaign=_campaigns(rows, decision, verdict.decided))
    if rows.empty:
        return verdict

    single = rows[~flagged[rows["user"]]]
    single = single.assign(
        key=single["user"].astype(np.int64) * columns.n_items + single["item"]
    ).sort_values("key")
    on_item = single.groupby("item")["key"]
    turn = ((on_item.cumcount() + 0.5) / on_item.transform("size")).to_numpy()
    planted = Planted(single["key"].to_numpy(), single["campaign"].to_numpy(), turn, turn)
    totals = columns.total(lambda block, _: block.item_totals) + unseen
    honest = columns.total(replace(verdict.distrust, planted=planted).totals) + unseen
    mean_with, mean_without = (
        np.where(count > 0.5, total / np.maximum(count, 1), np.nan) for count, total in (totals, honest)
    )

    targets = rows.groupby(["campaign", "owner", "item", "push", "kind", "probability"], as_index=False).agg(
        accounts=("user", "size"), start=("time", "min"), end=("time", "max")
    )
    item, usual = targets["item"].to_numpy(), honest[1].sum() / max(honest[0].sum(), 1)
    targets = targets.assign(mean_with=mean_with[item], mean_without=mean_without[item])
    shift = np.abs(mean_with[item] - np.nan_to_num(mean_without[item], nan=usual))
    targets = targets.take(np.lexsort((-targets["accounts"], -shift, targets["campaign"])))

    hits = rows.assign(row=pd.Index(targets["owner"]).get_indexer(rows["owner"]))
    hits = hits[verdict.campaign[hits["user"]] == hits["campaign"]].sort_values("row").drop_duplicates("user")
    target = verdict.target.copy()
    target[hits["user"]] = hits["row"]
    fields: list[Any] = [targets[name].to_numpy() for name in Targets._fields[:-1]]
    fields.append(scores.facets[targets["owner"]])
    planted = planted._replace(honest=mean_without[single["item"]])
    return replace(verdict, target=target, targets=Targets(*fields), planted=planted)


def _campaigns(rows: pd.DataFrame, decision: Decision, decided: Ints) -> Ints:
    """Each account's, by its most suspect rating. A flagged account's is one of fake accounts."""
    flagged, campaign = decision.flagged, np.zeros(len(decided), np.intp)
    campaign[rows["user"]] = rows["campaign"]
    number = np.zeros(len(decision.kind) + 1, np.intp)
    number[rows["group"]] = rows["campaign"]
    campaign[flagged] = number[decision.group[flagged]]
    aimless, sizes = flagged & (campaign == 0), np.bincount(campaign[flagged], minlength=1)
    # A few with no known target were found by their likeness to the largest campaign's accounts.
    campaign[aimless & (decided == 0)] = sizes.argmax()
    campaign[flagged & (campaign == 0)] = number.max() + 1
    return campaign
