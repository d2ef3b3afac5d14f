"""The folder of results that `detect` writes, and that `clean` can."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from shilling_guard.cli.console import warn
from shilling_guard.cli.flags import RawIds
from shilling_guard.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from shilling_guard.results.result import Result
    from shilling_guard.tables.writing.atomic import Outputs

TABLES = ("accounts", "campaigns", "anomalies", "events", "items")
FILES = (*(f"{name}.csv" for name in TABLES), "summary.json", "report.html")
_NEWS = "new.csv"
# How each file begins, in this release and earlier ones. A CSV file may lack later columns.
_OURS = {
    "accounts.csv": r"user,score,flagged,campaign,reason\n",
    "campaigns.csv": r"campaign,item,direction,accounts,mean_with,mean_without"
    r"(,start,end(,key(,kind,probability(,ties)?)?)?)?\n",
    "anomalies.csv": r"user,item,rating,expected,score(,campaign)?\n",
    "events.csv": r"item,direction,start,end,ratings,mean_during,mean_outside,reason\n",
    "items.csv": r"item,ratings,set_aside,mean_with,mean_without\n",
    _NEWS: r"change,campaign,earlier_campaign,user,item(,kind)?\n",
    "summary.json": r'\{\s*"verdict": "[a-z ]+",\s*"accounts":',
    "report.html": r"(?s)<!doctype html>.*· shilling-guard</title>",
}


@dataclass(frozen=True)
class ReportFlags:
    item_names: Annotated[
        str | None, Option(metavar="FILE", help="Item ids and names for the report, such as movies.csv.")
    ] = None
    since: Annotated[
        Path | None,
        Option(metavar="DIR", help=f"Say what is new since the run that wrote DIR, and add {_NEWS}."),
    ] = None
    fail_on_new: Annotated[
        bool,
        Option("--fail-on-new", help="With --since: exit with status 3 for a new campaign, target or flag."),
    ] = False
    raw_ids: RawIds = False


class ResultsFolder:
    """Make it before the long work: it checks its places, and reads its side files."""

    def __init__(self, folder: Path | None, flags: ReportFlags, inputs: list[str]) -> None:
        from shilling_guard.results.news import read_earlier
        from shilling_guard.tables.id_lists import read_item_names
        from shilling_guard.tables.writing.atomic import check_target

        self.path, self._flags, self.lines = folder, flags, list[str]()
        self._files = (*FILES, *[_NEWS] * (flags.since is not None))
        for name in self._files if folder else ():
            check_target(Path(str(folder), name), inputs=inputs, ours=_OURS[name])
        if flags.fail_on_new and flags.since is None:
            raise InputError(
                "--fail-on-new needs an earlier run to compare with. Name its folder with --since."
            )
        self.alarming = False
        self._names = None if flags.item_names is None else read_item_names(flags.item_names)
        self._earlier = None if flags.since is None else read_earlier(flags.since)

    def check_names(self, items: "pd.Index") -> None:
        if self._names is not None and not items.astype(str).isin(list(self._names)).any():
            path = self._flags.item_names
            warn([f"{path} names none of the rated items. Give a file whose ids are those of the ratings."])

    def write(
        self,
        result: "Result",
        outputs: "Outputs",
        *,
        write_anomalies: Callable[..., None] | None = None,
        **more: Any,
    ) -> None:
        """`more` goes into the summary. `write_anomalies` is for a result that holds only the worst."""
        from shilling_guard.results.frames import account_frames
        from shilling_guard.results.news import count_news, describe_news, has_new_finding
        from shilling_guard.tables.writing.atomic import ROWS_AT_ONCE, write_csv

        news = {}
        if self._earlier is not None:
            news[_NEWS] = result._news(self._earlier)
            more["since"] = {"folder": str(self._flags.since), **count_news(news[_NEWS])}
            self.alarming = self._flags.fail_on_new and has_new_finding(news[_NEWS])
            self.lines.append(describe_news(news[_NEWS], self._flags.since))
        if self.path is None:
            return
        from shilling_guard.report import render_report

        # A shop has nearly as many accounts as ratings, so that table is written in parts.
        tables = {"accounts.csv": account_frames(result._findings, result._reasons, ROWS_AT_ONCE)}
        tables |= {f"{name}.csv": getattr(result, name) for name in TABLES if name != "accounts"}
        for name, table in (tables | news).items():
            write = (
                write_anomalies if write_anomalies and name == "anomalies.csv" else partial(write_csv, table)
            )
            write(outputs.draft(self.path / name), raw=self._flags.raw_ids)
        outputs.write_text(self.path / "summary.json", json.dumps(result.summary() | more, indent=2) + "\n")
        outputs.write_text(self.path / "report.html", render_report(result, item_names=self._names))
        self.lines.append(f"Wrote {', '.join(self._files)} to {self.path}.")
