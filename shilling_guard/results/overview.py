"""A run in a few lines, for a terminal or a notebook."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from shilling_guard.core.arrays import Ints
from shilling_guard.detection.decide import FAKE_ACCOUNTS, KINDS, SURGE
from shilling_guard.results.dates import day_texts
from shilling_guard.results.findings import Findings
from shilling_guard.results.kinds import SURGE_MAY_BE, tally
from shilling_guard.results.numbers import chance_text, mean_text
from shilling_guard.results.ties import describe_signals
from shilling_guard.tables.messages import counted, printable

_ROWS_SHOWN = 5  # of targets, and as many of surges


class Overview:
    def __init__(self, found: Findings, facts: dict[str, Any]) -> None:
        """`facts` is the run's summary."""
        self._found, self._facts = found, facts
        self._unit = "rating" if found.table.has_ratings else "interaction"
        self._signals = describe_signals(found.table.reading.signals)

    def text(self) -> str:
        lines = []
        for headline, rows, noun in self._parts():
            lines.append(headline)
            for row in rows[:_ROWS_SHOWN]:
                ties = self._found.ties[row]
                lines += [f"  {self._line(row)}", *[f"    What ties them: {ties}."] * bool(ties)]
            if len(rows) > _ROWS_SHOWN:
                lines.append(f"  And {counted(len(rows) - _ROWS_SHOWN, f'more {noun}')}: see campaigns.")
        return "\n".join(filter(None, [*lines, self._the_rest(), self._signals]))

    def html(self, campaigns: pd.DataFrame) -> str:
        parts = []
        for headline, rows, _ in self._parts():
            first = campaigns.take(rows[:_ROWS_SHOWN])
            table = first.to_html(index=False, float_format="{:.2f}".format, escape=True) if len(rows) else ""
            parts.append(f"<p><b>{escape(headline)}</b></p>{table}")
        rest = f"{self._the_rest()} {self._signals}".strip()
        return f"<div>{''.join(parts)}<p>{escape(rest)}</p></div>"

    def _parts(self) -> Iterator[tuple[str, Ints, str]]:
        """Each headline, its rows of the campaigns table, and what a row is."""
        of_surge = self._found.verdict.targets.kind == SURGE
        if self._facts["verdict"] != "contested":
            yield self._headline(), np.flatnonzero(~of_surge), "target"
        if of_surge.any():
            yield self._surge_headline(), np.flatnonzero(of_surge), "item"

    def _headline(self) -> str:
        facts, accounts = self._facts, counted(self._facts["accounts"], "account")
        if facts["verdict"] == "too small":
            size = f"{accounts} and {counted(facts['ratings'], 'rating')}"
            return f"Too small to judge: {size}. Nobody is flagged."
        if facts["verdict"] == "no attack":
            cleared = f", {facts['cleared']:,} of them cleared by decision" * bool(facts["cleared"])
            return f"No attack found among {accounts}{cleared}."
        found = tally(self._found, surges=False)
        aim = f"on {counted(found.items, 'target')}" if found.items else "with no known target"
        scope = f"{counted(len(found.numbers), 'campaign')} {aim}"
        owners = [f"{counted(found.accounts, 'account')} that may be real"] * bool(found.accounts)
        owners += ["guests"] * found.guests
        aside = f" {self._set_aside(found.ratings, ' by ' + ' and by '.join(owners))}" * bool(owners)
        if not facts["flagged"]:
            return f"Coordinated ratings found: {scope}. No account is flagged.{aside}"
        return f"Attack found: {scope}. {facts['flagged']:,} of {accounts} flagged.{aside}"

    def _surge_headline(self) -> str:
        found = tally(self._found, surges=True)
        whose = " by guests" if found.guests and not found.accounts else ""
        opening = "Contested" if self._facts["verdict"] == "contested" else "Also found"
        return (
            f"{opening}: {counted(len(found.numbers), 'surge')} on {counted(found.items, 'item')}. "
            f"{self._set_aside(found.ratings, whose)} A surge accuses nobody: it {SURGE_MAY_BE}."
        )

    def _set_aside(self, count: int, whose: str = "") -> str:
        return f"{counted(count, self._unit)}{whose} {'is' if count == 1 else 'are'} set aside."

    def _line(self, row: int) -> str:
        table, targets = self._found.table, self._found.verdict.targets
        kind, count, push = targets.kind[row], targets.accounts[row], targets.push[row]
        item = f"item {printable(str(table.items[targets.item[row]]))}"
        sure = f"probability {chance_text(targets.probability[row])}"
        if kind == SURGE:
            what = f"{'high' if push else 'low'} rating" if table.has_ratings else self._unit
            line = f"Surge {targets.campaign[row]} ({sure}): {counted(count, what)} on {item}"
        else:
            who = counted(count, "account" if kind == FAKE_ACCOUNTS else self._unit)
            verb = ("pushes" if push else "nukes") if count == 1 else ("push" if push else "nuke")
            verb = "on" if self._found.ties[row] else verb  # They need not move it.
            line = f"Campaign {targets.campaign[row]} ({KINDS[kind]}, {sure}): {who} {verb} {item}"
        first, last = day_texts(np.array([targets.start[row], targets.end[row]]))
        line += (f", {first}" + f" to {last}" * (last != first)) * bool(first)
        if not table.has_ratings:
            return f"{line}."
        with_them, without = (
            mean_text(float(table.scale.from_unit(means[row])), table.scale)
            for means in (targets.mean_with, targets.mean_without)
        )
        others = f"{without} without" if without else "nobody else rated it"
        return f"{line}: mean {with_them} with them, {others}."

    def _the_rest(self) -> str:
        facts, sentences = self._facts, []
        if self._found.judged and self._found.table.has_ratings:
            lone = facts["anomalies"] - facts["planted"]
            sentences.append(f"Lone anomalies: {lone:,} of {counted(facts['ratings'], 'rating')}.")
        if facts["events"]:
            sentences.append(f"{counted(facts['events'], 'unusual period')} to look at: see events.")
        return " ".join(sentences)
