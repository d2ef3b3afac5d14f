"""What the page says about each campaign."""

from dataclasses import dataclass

import numpy as np

from shilling_guard.core.arrays import Floats, Ints
from shilling_guard.detection.decide import KINDS, SURGE
from shilling_guard.report.charts import Chart
from shilling_guard.report.choices import Question, Questions
from shilling_guard.report.contrasts import Contrast, Yardstick
from shilling_guard.report.histograms import by_time, by_value
from shilling_guard.report.listings import Listing
from shilling_guard.report.rows import LONGEST_REASON, Rows
from shilling_guard.report.words import ItemNames, plain, span_text
from shilling_guard.results.dates import day_texts, on_calendar, period_text
from shilling_guard.results.findings import Findings
from shilling_guard.results.kinds import campaign_kinds
from shilling_guard.results.numbers import chance_text, mean_text

_MOST_CAMPAIGNS, _MOST_SURGES = 20, 5  # with a section of their own
_MOST_CHARTED = 3
_MOST_OF_THEM = 0.8
_LONGEST_BURST = 60 * 86400


@dataclass(frozen=True)
class Target:
    item: str
    name: str
    push: bool
    theirs: int
    besides: int  # their other ratings of it
    total: int
    probability: str
    mean_with: str
    mean_without: str
    values: Chart | None
    timeline: Chart | None
    timing: str
    ties: str


@dataclass(frozen=True)
class Campaign:
    number: int
    kind: str
    key: str  # Empty with no target.
    flagged: int
    misused: int  # Accounts that look real. They must never be called fake.
    question: Question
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


def describe_campaigns(
    findings: Findings, names: ItemNames, rows: Rows, questions: Questions, numbers: Ints, *, surges: bool
) -> tuple[list[Campaign], Remainder]:
    """The largest of these in full, those with flagged accounts first. All or none are surges."""
    verdict, targets, kinds = findings.verdict, findings.verdict.targets, campaign_kinds(findings.verdict)
    members = np.bincount(verdict.campaign, minlength=len(kinds))
    flagged = np.bincount(verdict.campaign[verdict.flagged], minlength=len(kinds))
    chosen = questions.ordered(numbers)[: _MOST_SURGES if surges else _MOST_CAMPAIGNS]
    target_rows = {int(number): np.flatnonzero(targets.campaign == number) for number in chosen}
    # How a surge's people differ from the rest is no evidence against them.
    yardstick, campaigns = None if surges else Yardstick(findings), []
    for number, own in target_rows.items():
        users = np.flatnonzero(verdict.campaign == number)
        compared = users[verdict.flagged[users]] if flagged[number] else users
        campaign = Campaign(
            number=number,
            kind=KINDS[kinds[number]],
            key="".join(plain(key) for key in rows.keys(own[:1])),
            flagged=int(flagged[number]),
            misused=int(members[number] - flagged[number]),
            question=questions.on(number),
            charted=[_target(findings, names, row) for row in own[:_MOST_CHARTED]],
            contrasts=yardstick.contrasts(compared) if yardstick else [],
            targets=rows.targets(own),
            accounts=rows.accounts(users),
        )
        campaigns.append(campaign)
    others = np.setdiff1d(numbers, chosen)
    left_out = np.isin(verdict.campaign, others) | (verdict.flagged & (verdict.campaign == 0) & (not surges))
    return campaigns, Remainder(
        len(others),
        rows.targets(np.flatnonzero(np.isin(targets.campaign, others)), numbered=True),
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
        theirs=int(targets.accounts[row]),
        besides=max(int(theirs.sum() - targets.accounts[row]), 0),
        total=len(theirs),
        probability=chance_text(targets.probability[row]),
        mean_with=mean_text(float(scale.from_unit(targets.mean_with[row])), scale),
        mean_without=mean_text(float(scale.from_unit(targets.mean_without[row])), scale),
        values=by_value(scale.snap(scale.from_unit(ratings.value)), theirs, scale)
        if table.has_ratings
        else None,
        timeline=None if times is None else by_time(times, theirs, noun),
        timing="" if times is None or targets.kind[row] == SURGE else _timing(times[theirs], noun),
        ties=plain(findings.ties[row], LONGEST_REASON),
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
    share = f"All {count:,} of their" if count == len(times) else f"{count:,} of their {len(times):,}"
    when = period_text(first, last)
    # Equal times may only mean that the table holds whole days.
    within = f"within {span_text(last - first)}, " if last > first else ""
    return f"{share} {noun}s came {within}{when}."
