"""Time zones by name, and JavaScript's dates, rewritten with offsets that a date parser reads rightly."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser, tz

from shilling_guard.tables.cells import as_bools, replaced

OFFSETS = {
    name: offset
    for offset, names in {
        "-1000": "HST",
        "-0900": "AKST",
        "-0800": "PST AKDT",
        "-0700": "PDT MST",
        "-0600": "MDT CST",
        "-0500": "CDT EST",
        "-0400": "EDT AST",
        "-0300": "ADT BRT ART",
        "+0000": "WET UTC GMT",
        "+0100": "CET MEZ BST WEST WAT",
        "+0200": "CEST MESZ EET SAST",
        "+0300": "EEST MSK EAT TRT",
        "+0500": "PKT",
        "+0530": "IST",
        "+0700": "ICT WIB",
        "+0800": "SGT HKT AWST PHT",
        "+0900": "JST KST",
        "+0930": "ACST",
        "+1000": "AEST",
        "+1030": "ACDT",
        "+1100": "AEDT",
        "+1200": "NZST",
        "+1300": "NZDT",
    }.items()
    for name in names.split()
}
_AMBIGUOUS = ("CST", "IST", "AST")
_PLACE = r" ?\[?\b([A-Z][a-z]+/[A-Z][\w/-]+)\]?$"


def with_offsets(dates: pa.Array) -> tuple[pa.Array, tuple[int, str] | None]:
    """Also the row and the name of a zone that could be another."""
    if not pc.any(pc.match_substring_regex(dates, r"[A-Z]{3}|[(/][A-Z]")).as_py():
        return dates, None
    for old, new in (
        (r"^/Date\((-?\d+)(?:[+-]\d{4})?\)/$", r"\1"),
        # dateutil takes GMT+0200 for two hours behind, as POSIX does. Java and JavaScript mean ahead.
        (r" ?\b(?:GMT|UTC) ?([+-])(\d)(?::(\d\d))?(?: \(.*\))?( \d{4})?$", r" \10\2\3\4"),
        (r" ?\b(?:GMT|UTC) ?([+-]\d\d:?(?:\d\d)?)(?: \(.*\))?( \d{4})?$", r" \1\2"),
        (r"([+-]\d\d:?\d\d|Z)(?: \(?[A-Z]{2,5}\)?|\[[\w/-]+\])$", r"\1"),
    ):
        dates = pc.replace_substring_regex(dates, old, new)
    names = pc.extract_regex(dates, rf"[ \d](?P<name>{'|'.join(OFFSETS)})(?: \d{{4}})?$").flatten()[0]
    for name in pc.unique(names.drop_null()).to_pylist():
        dates = pc.replace_substring_regex(dates, rf" ?{name}( \d{{4}})?$", rf"\1 {OFFSETS[name]}")
    rows = np.flatnonzero(as_bools(pc.match_substring_regex(dates, _PLACE)))
    dates = replaced(dates, rows, pa.array(list(map(_in_place, dates.take(rows).to_pylist())), dates.type))
    doubtful = np.flatnonzero(as_bools(pc.is_in(names, pa.array(_AMBIGUOUS))))
    return dates, (int(doubtful[0]), names[doubtful[0]].as_py()) if len(doubtful) else None


def _in_place(text: str) -> str:
    """A date that ends in a zone such as Europe/Berlin, with the offset that held there at the time."""
    date, name, _ = re.split(_PLACE, text)
    try:
        zone = tz.gettz(name)
        return f"{date} {parser.parse(date).replace(tzinfo=zone):%z}" if zone else text
    except (ValueError, OverflowError):
        return text
