"""What has changed since an earlier run on the same log."""

import os
from pathlib import Path

import pandas as pd

from shilling_guard.core.errors import InputError
from shilling_guard.detection.decide import FAKE_ACCOUNTS, KINDS, SURGE
from shilling_guard.tables.id_lists import read_table, unguarded
from shilling_guard.tables.ids import id_texts, without_point
from shilling_guard.tables.messages import counted, listed

_READ = {
    "accounts": ("user", "flagged", "campaign"),
    "campaigns": ("campaign", "item", "direction"),
    "anomalies": ("user", "item"),
}
_PAUSE = pd.Timedelta(days=30)
_COLUMNS = ["change", "campaign", "earlier_campaign", "user", "item"]
_NOUNS = {
    "new campaign": "new campaign",
    "known campaign": "known campaign",
    "new target": "new target",
    "newly flagged": "newly flagged account",
    "no longer flagged": "lifted flag",
    "newly planted": "newly planted rating",
}
# Programs know a change by its name above. People are told of a surge in words that accuse nobody.
_OF_SURGES = {
    "new campaign": "new surge",
    "known campaign": "known surge",
    "new target": "newly contested item",
    "newly planted": "newly contested rating",
}


def read_earlier(folder: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """The tables of an output folder, from any release."""
    tables = {}
    for name, columns in _READ.items():
        if not (path := Path(folder, f"{name}.csv").expanduser()).is_file():
            raise InputError(f"There is no {path}. Name the folder that an earlier run wrote its results to.")
        tables[name] = pd.DataFrame(read_table(path, [*columns, "start", "end"])[2], dtype=object)
        if not set(columns) <= set(tables[name]):
            raise InputError(f"{path} is no result of an earlier run. It lacks one of {listed(columns)}.")
    return tables


def find_news(
    earlier: dict[str, pd.DataFrame], accounts: pd.DataFrame, campaigns: pd.DataFrame, planted: pd.DataFrame
) -> pd.DataFrame:
    """A campaign is the earlier one with which it shares the most targets and flagged accounts."""
    old_accounts, old_targets = earlier["accounts"], _keyed(earlier["campaigns"], "item", "direction")
    old_flagged = _keyed(old_accounts[old_accounts["flagged"].str.lower() == "true"], "user")
    flagged, targets = _keyed(accounts[accounts["flagged"]], "user"), _keyed(campaigns, "item", "direction")
    old_targets = old_targets[~_are_over(old_targets, targets)]
    shared = pd.concat(
        new.merge(old.rename(columns={"campaign": "earlier"})[["match", "earlier"]])[["campaign", "earlier"]]
        for new, old in ((flagged, old_flagged), (targets, old_targets))
    )
    was = (
        pd.to_numeric(shared["earlier"], errors="coerce")
        .groupby(shared["campaign"])
        .agg(lambda each: each.mode().min())
    )
    numbers = pd.DataFrame({"campaign": sorted({*flagged["campaign"], *targets["campaign"]})})
    known = numbers["campaign"].isin(was.index)
    planted = _keyed(planted, "user", "item")
    unflagged = _keyed(accounts[~accounts["flagged"]], "user")
    parts = (
        numbers[~known],
        numbers[known],
        targets[~targets["match"].isin(old_targets["match"])],
        flagged[~flagged["match"].isin(old_flagged["match"])],
        unflagged[unflagged["match"].isin(old_flagged["match"])],
        planted[~planted["match"].isin(_keyed(earlier["anomalies"], "user", "item")["match"])],
    )
    rows = (part.astype(object).assign(change=change) for change, part in zip(_NOUNS, parts, strict=True))
    news = pd.concat(rows, ignore_index=True).reindex(columns=_COLUMNS).astype({"campaign": "Int64"})
    number, kinds = (
        news["campaign"].astype(float),
        campaigns.groupby("campaign")["kind"].first().rename(float),
    )
    return news.assign(
        earlier_campaign=number.map(was.rename(float)).astype("Int64"),
        # Only flagged accounts make a campaign that has no target.
        kind=number.map(kinds.astype(object))
        .astype(object)
        .where(number.isin(kinds.index), KINDS[FAKE_ACCOUNTS])
        .where(number.notna()),
    )


def has_new_finding(news: pd.DataFrame) -> bool:
    return bool(news["change"].isin(["new campaign", "new target", "newly flagged"]).any())


def _are_over(old: pd.DataFrame, new: pd.DataFrame) -> pd.Series:
    """Which earlier targets ended long before today's finding on them began. That one is new."""
    end = pd.to_datetime(old.reindex(columns=["end"])["end"], errors="coerce", format="ISO8601", utc=True)
    start = pd.to_datetime(old["match"].map(new.groupby("match")["start"].min().astype(object)), utc=True)
    return start - end > _PAUSE


def count_news(news: pd.DataFrame) -> dict[str, int]:
    return {change: int((news["change"] == change).sum()) for change in _NOUNS}


def describe_news(news: pd.DataFrame, folder: object) -> str:
    if (news["change"] == "known campaign").all():
        return f"Nothing is new since {folder}."
    of_surge = news["kind"] == KINDS[SURGE]
    changes = [
        counted(count, nouns[change])
        for part, nouns in ((news[~of_surge], _NOUNS), (news[of_surge], _NOUNS | _OF_SURGES))
        for change, count in count_news(part).items()
        if count
    ]
    return f"Since {folder}: {', '.join(changes)}."


def _keyed(frame: pd.DataFrame, *names: str) -> pd.DataFrame:
    """With a `match` that is the same for ids as a run has them and as its files do."""
    texts = (
        without_point(
            id_texts(pd.Index(frame[name].fillna("") if frame[name].dtype == object else frame[name])).map(
                unguarded
            )
        )
        for name in names
    )
    return frame.assign(
        match=pd.Series(["\n".join(each) for each in zip(*texts, strict=True)], frame.index, object)
    )
