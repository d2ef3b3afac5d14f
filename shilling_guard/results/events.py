"""An unusual period in words: numbers that anyone can count again, and nothing on what they mean."""

from shilling_guard.detection.events import Events
from shilling_guard.results.dates import DAY, on_calendar
from shilling_guard.results.numbers import mean_text
from shilling_guard.tables.messages import counted
from shilling_guard.tables.scale import Scale


def event_reasons(events: Events, scale: Scale) -> list[str]:
    rated, dated = scale.low < scale.high and not scale.counts, on_calendar(events.start)
    during, outside = scale.from_unit(events.mean_during), scale.from_unit(events.mean_outside)

    def sentence(row: int) -> str:
        count, total, noun = events.ratings[row], events.total[row], "ratings" if rated else "users"
        length, life = _days(events.start[row], events.end[row]), _days(events.first[row], events.last[row])
        if count == total:
            when = counted(length, "day") if dated else "this period"
            return f"all of its {total:,} {noun} came within {when}"
        when = f"{length:,} of its {counted(life, 'day')}" if dated else "this period"
        then, otherwise = mean_text(during[row], scale), mean_text(outside[row], scale)
        means = f"; their mean is {then}, against {otherwise} for the others"
        return f"{count:,} of its {total:,} {noun} came within {when}{means * rated}"

    return [sentence(row) for row in range(len(events.item))]


def _days(start: float, end: float) -> int:
    """Calendar days in UTC, with both ends."""
    return int(end // DAY - start // DAY) + 1
