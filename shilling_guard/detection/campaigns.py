"""A decision laid out for people: numbered campaigns, their targets, and what they did to each."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.columns import Columns
from shilling_guard.detection.decide import Decision
from shilling_guard.detection.distrust import LEAST_DOUBT, NO_DOUBTS, Doubted, Planted
from shilling_guard.detection.rulings import with_rulings
from shilling_guard.detection.scoring.steps import Scores
from shilling_guard.detection.verdict import Targets, Verdict
from shilling_guard.tables.decisions import FAKE

_NAMED = {"user": int, "item": int, "time": float, "group": int, "push": bool, "kind": int}
_NAMED |= {"probability": float, "owner": int, "chance": float}


class Named(NamedTuple):
    rows: pd.DataFrame  # the findings' ratings, each with its candidate as `owner`
    group: Ints  # each flagged account's, or -1
    facets: Ints  # each candidate's
    doubted: Doubted


def nothing_named(n_users: int) -> Named:
    rows = pd.DataFrame(columns=list(_NAMED)).astype(_NAMED)
    return Named(rows, np.full(n_users, -1), np.zeros((0, 1), np.intp), NO_DOUBTS)


def named_by(decision: Decision, scores: Scores) -> Named:
    accounts = scores.accounts
    candidates, owner = accounts.candidates, accounts.candidates.owner
    of_member = {name: getattr(candidates.members, name) for name in ("user", "item", "time")}
    of_owner = {
        "group": accounts.group,
        "push": candidates.push,
        "kind": decision.kind,
        "probability": decision.probability,
    }
    rows = pd.DataFrame(of_member | {name: each[owner] for name, each in of_owner.items()})
    rows = rows.assign(owner=owner, chance=accounts.chance)[decision.named].astype(_NAMED)
    some = decision.chance > LEAST_DOUBT
    doubted = Doubted(candidates.members.keys(accounts.table.columns.n_items)[some], decision.chance[some])
    return Named(rows, decision.group, scores.facets, doubted)


def with_campaigns(verdict: Verdict, named: Named, columns: Columns, unseen: Floats | float = 0) -> Verdict:
    """`unseen` is each item's count and sum of the honest ratings that the table lacks."""
    rows, flagged = (
        with_rulings(named.rows, verdict, columns).sort_values("chance", kind="stable"),
        verdict.flagged,
    )
    size = rows.groupby("group")["user"].transform("nunique")
    rows["campaign"] = rows.assign(size=-size).groupby(["size", "group"]).ngroup() + 1
    ruled = rows[verdict.periods.verdicts(rows["item"].to_numpy(), rows["time"].to_numpy()) == FAKE]
    keys = np.r_[ruled["user"] * columns.n_items + ruled["item"], named.doubted.key]
    keys, firsts = np.unique(keys, return_index=True)
    doubted = Doubted(keys, np.r_[np.ones(len(ruled)), named.doubted.chance][firsts])
    verdict = replace(verdict, campaign=_campaigns(rows, named.group, verdict), doubted=doubted)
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
    fields.append(np.pad(named.facets, ((0, 1), (0, 0)), constant_values=-1)[targets["owner"].clip(lower=-1)])
    planted = planted._replace(honest=mean_without[single["item"]])
    return replace(verdict, target=target, targets=Targets(*fields), planted=planted)


def _campaigns(rows: pd.DataFrame, group: Ints, verdict: Verdict) -> Ints:
    """Each account's, by its most suspect rating. A flagged account's is one of fake accounts."""
    flagged, decided, campaign = verdict.flagged, verdict.decided, np.zeros(len(group), np.int32)
    campaign[rows["user"]] = rows["campaign"]
    number = rows[rows["group"] >= 0].groupby("group")["campaign"].first()
    campaign[flagged] = number.reindex(group[flagged], fill_value=0)
    aimless, sizes = flagged & (campaign == 0), np.bincount(campaign[flagged], minlength=1)
    # A few with no known target were found by their likeness to the largest campaign's accounts.
    campaign[aimless & (decided == 0)] = sizes.argmax()
    campaign[flagged & (campaign == 0)] = rows["campaign"].to_numpy().max(initial=0) + 1
    return campaign
