"""Fill the page's template."""

from base64 import b64encode
from collections.abc import Mapping
from functools import cache, partial
from hashlib import sha256
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from shilling_guard.core.errors import InputError
from shilling_guard.report import charts
from shilling_guard.report.campaigns import describe_campaigns
from shilling_guard.report.choices import Questions
from shilling_guard.report.histograms import by_score
from shilling_guard.report.listings import PAGE_ROWS, shorten
from shilling_guard.report.review import MOST_RATINGS, review_data
from shilling_guard.report.rows import Rows
from shilling_guard.report.words import ItemNames, plain
from shilling_guard.results.findings import Findings
from shilling_guard.results.kinds import SURGE_MAY_BE, tally
from shilling_guard.results.result import Result
from shilling_guard.results.ties import describe_signals
from shilling_guard.tables.messages import counted

_MOST_BYTES = 4_800_000
_MOST_FINDINGS = 1000  # campaigns, and as many surges


def render_report(findings: Result | Findings, /, *, item_names: Mapping[Any, str] | None = None) -> str:
    """One HTML page, under 5 MB, that needs no other file and no network. Save it as UTF-8.

    Args:
        findings: What `detect` returned, on Spark too.
        item_names: Item ids to names. 12 and "12" are the same id.
    """
    result = Result(findings) if isinstance(findings, Findings) else getattr(findings, "_outline", findings)
    if not isinstance(result, Result):
        raise InputError(f"Cannot report on a {type(findings).__name__}. Give the result of detect.")
    findings, names = result._findings, ItemNames(item_names)
    rows = Rows(result, names)
    attacked, contested = tally(findings, surges=False), tally(findings, surges=True)
    asking = Questions(findings, names)
    numbers = np.r_[
        asking.ordered(attacked.numbers)[:_MOST_FINDINGS], asking.ordered(contested.numbers)[:_MOST_FINDINGS]
    ]
    questions = list(map(asking.on, numbers.tolist()))
    queue, periods = rows.queue(questions, len(attacked.numbers) + len(contested.numbers)), rows.periods()
    campaigns, remainder = describe_campaigns(findings, names, rows, asking, attacked.numbers, surges=False)
    surges, more_surges = describe_campaigns(findings, names, rows, asking, contested.numbers, surges=True)
    anomalies, events = rows.anomalies(), rows.events()
    cleared = rows.accounts(np.flatnonzero(findings.verdict.distrust.cleared))
    scores, cutoff = by_score(findings.verdict)
    render = partial(
        _template().render,
        facts=result.summary(),
        judged=findings.judged,
        rated=findings.table.has_ratings,
        unit="rating" if findings.table.has_ratings else "interaction",
        reading=findings.table.reading,
        warnings=[*findings.table.reading.warnings, *findings.warnings],
        signals=describe_signals(findings.table.reading.signals),
        campaigns=campaigns,
        remainder=remainder,
        attacked=attacked,
        surges=surges,
        more_surges=more_surges,
        contested=contested,
        scores=scores,
        cutoff=cutoff,
        anomalies=anomalies,
        events=events,
        cleared=cleared,
        queue=queue,
        periods=periods,
    )
    listings = [listing for each in campaigns + surges for listing in (each.targets, each.accounts)]
    listings += [listing for each in (remainder, more_surges) for listing in (each.targets, each.accounts)]
    listings += [anomalies, events, cleared, queue, periods]
    # The list of other accounts gives way first, then the accounts' ratings, and only then the tables.
    for ratings, with_others in (
        (MOST_RATINGS, True),
        (MOST_RATINGS, False),
        (MOST_RATINGS // 10, False),
        (0, False),
    ):
        render = partial(
            render, review=review_data(findings, names, questions, ratings=ratings, with_others=with_others)
        )
        if len((page := render()).encode()) <= _MOST_BYTES:
            return page
    while (excess := len((page := render()).encode()) - _MOST_BYTES) > 0 and any(
        each.shown for each in listings
    ):
        shorten(listings, excess)
    return page


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("shilling_guard.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": counted, "commas": "{:,}".format, "plain": plain}
    style, script = _asset("page.css"), _asset("tables.js") + _asset("marks.js") + _asset("review.js")
    # The browser may run this style and this script, and load nothing, even if an id got past the escaping.
    policy = (
        f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; base-uri 'none'"
    )
    environment.globals |= {
        "style": style,
        "script": script,
        "policy": policy,
        "TOP": charts.TOP,
        "BASE": charts.BASE,
        "PAGE_ROWS": PAGE_ROWS,
        "SURGE_MAY_BE": SURGE_MAY_BE,
    }
    return environment.get_template("page.html")


def _asset(name: str) -> Markup:
    return Markup((files("shilling_guard.report") / "assets" / name).read_text(encoding="utf-8"))


def _digest(text: str) -> str:
    return f"sha256-{b64encode(sha256(text.encode()).digest()).decode()}"
