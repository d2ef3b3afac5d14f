"""What the page says about each campaign."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Floats
from shilling_guard.report.charts import Chart
from shilling_guard.report.contrasts import Contrast, Yardstick
from shilling_guard.report.histograms import by_time, by_value
from shilling_guard.report.listings import Listing
from shilling_guard.report.rows import Rows
from shilling_guard.report.words import ItemNames, mean_text, plain, span_text
from shilling_guard.results.dates import day_texts, on_calendar
from shilling_guard.results.findings import Findings

_MOST_CAMPAIGNS = 20
_MOST_CHARTED = 3
_MOST_OF_THEM = 0.8
_LONGEST_BURST = 60 * 86400


@dataclass(frozen=True)
class Target:
    item: str
    name: str
    push: bool
    theirs: int  # Ratings of any value by the campaign's accounts.
    others: int
    mean_with: str
    mean_without: str
    values: Chart | None
    timeline: Chart | None
    timing: str


@dataclass(frozen=True)
class Campaign:
    number: int
    key: str  # Empty with no target.
    flagged: int
    misused: int  # Accounts that look real. They must never be called fake.
    pushed: int
    nuked: int
    charted: list[Target]
    contrasts: list[Contrast]
    targets: Listing
    accounts: Listing


@dataclass(frozen=True)
class Remainder:
    """The campaigns that get no section of their own, and flagged accounts that are in none."""

    campaigns: int
    targets: Listing
    accounts: Listing


def describe_campaigns(findings: Findings, names: ItemNames, rows: Rows) -> tuple[list[Campaign], Remainder]:
    """The largest campaigns in full, those with flagged accounts first."""
    verdict, targets = findings.verdict, findings.verdict.targets
    numbers = np.setdiff1d(np.union1d(verdict.campaign, targets.campaign), [0])
    size = int(numbers.max(initial=0)) + 1
    members = np.bincount(verdict.campaign, minlength=size)
    flagged = np.bincount(verdict.campaign[verdict.flagged], minlength=size)
    chosen = numbers[np.lexsort((-members[numbers], -flagged[numbers]))][:_MOST_CAMPAIGNS]
    chosen = chosen[np.lexsort((chosen, flagged[chosen] == 0))]
    target_rows = {int(number): np.flatnonzero(targets.campaign == number) for number in chosen}
    yardstick, campaigns = Yardstick(findings), []
    for number, own in target_rows.items():
        users = np.flatnonzero(verdict.campaign == number)
        campaign = Campaign(
            number=number,
            key="".join(plain(key) for key in rows.keys(own[:1])),
            flagged=int(flagged[number]),
            misused=int(members[number] - flagged[number]),
            pushed=int(targets.push[own].sum()),
            nuked=int((~targets.push[own]).sum()),
            charted=[_target(findings, names, row) for row in own[:_MOST_CHARTED]],
            contrasts=yardstick.contrasts(users[verdict.flagged[users]] if flagged[number] else users),
            targets=rows.targets(own),
            accounts=rows.accounts(users),
        )
        campaigns.append(campaign)
    left_out = ((verdict.campaign > 0) | verdict.flagged) & ~np.isin(verdict.campaign, chosen)
    return campaigns, Remainder(
        len(numbers) - len(chosen),
        rows.targets(np.flatnonzero(~np.isin(targets.campaign, chosen)), numbered=True),
        rows.accounts(np.flatnonzero(left_out), numbered=True),
    )


def _target(findings: Findings, names: ItemNames, row: int) -> Target:
    table, targets, dossier = findings.table, findings.verdict.targets, findings.dossier
    item, scale, cells = table.items[targets.item[row]], table.scale, dossier.on_target(targets.item[row])
    ratings, theirs = dossier.on_targets.where(cells), dossier.their_campaign[cells] == targets.campaign[row]
    times = None if np.isnan(ratings.time).all() else ratings.time
    noun = "rating" if table.has_ratings else "interaction"
    return Target(
        item=plain(item),
        name=names.name(item),
        push=bool(targets.push[row]),
        theirs=int(theirs.sum()),
        others=int((~theirs).sum()),
        mean_with=mean_text(float(scale.from_unit(targets.mean_with[row])), scale),
        mean_without=mean_text(float(scale.from_unit(targets.mean_without[row])), scale),
        values=by_value(scale.snap(scale.from_unit(ratings.value)), theirs, scale)
        if table.has_ratings
        else None,
        timeline=None if times is None else by_time(times, theirs, noun),
        timing="" if times is None else _timing(times[theirs], noun),
    )


def _timing(times: Floats, noun: str) -> str:
    """The shortest stretch that holds most of the campaign's ratings; stragglers must not hide a burst."""
    known = np.sort(times[np.isfinite(times)])
    if len(known) < 2 or not on_calendar(known):
        return ""
    count = int(np.ceil(_MOST_OF_THEM * len(known)))
    spans = known[count - 1 :] - known[: len(known) - count + 1]
    start = int(spans.argmin())
    if spans[start] > _LONGEST_BURST:
        return "Their {}s are spread from {} to {}.".format(noun, *day_texts(known[[0, -1]]))
    if known[-1] - known[0] <= 2 * spans[start]:
        start, count = 0, len(known)
    first, last = known[[start, start + count - 1]]
    days = day_texts(np.array([first, last]))
    share = f"All {count:,} of their" if count == len(times) else f"{count:,} of their {len(times):,}"
    when = f"on {days[0]}" if days[0] == days[1] else f"from {days[0]} to {days[1]}"
    # Equal times may only mean that the table holds whole days.
    within = f"within {span_text(last - first)}, " if last > first else ""
    return f"{share} {noun}s came {within}{when}."
