"""Dates, times of day and durations as numbers, from typed columns and from text."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

DATES = "days since 1970"
TIMES = "hours"
DURATIONS = "days"
_PER_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
_FORMS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%Y/%m", "%b %Y", "%B %Y", "%b-%Y"),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y", "%d %B %Y", "%d%b%Y"),
    *(
        form + year
        for form in ("%d/%m/", "%m/%d/", "%d-%m-", "%m-%d-", "%d.%m.", "%d-%b-", "%d %b ")
        for year in ("%Y", "%y")
    ),
)
_CLOCK = re.compile(
    r"(?:^|(?<=\d)(?:T|,? |:(?=\d\d:\d\d:))|(?<=[a-z,] ))\+?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?"
    r" ?([ap]m)? ?(Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DAYS = re.compile(r"(-?\d+(?:\.\d+)?) days?,?")
_PERIOD = re.compile(r"(-?)P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?")


def _parts(text: str, in_utc: bool = False) -> tuple[str, float]:
    """What stands before a clock time, and that time in days: as written, or `in_utc`."""
    if period := _PERIOD.fullmatch(text):
        seconds = np.dot([float(part or 0) for part in period.groups()[1:]], [86_400, 3600, 60, 1])
        return "0 days", (-1 if period[1] else 1) * seconds / 86_400
    if not (clock := _CLOCK.search(text)):
        return re.sub(r"(?i)-?Q([1-4])$", lambda q: f"-{3 * int(q[1]) - 2:02}", text), 0
    hours, minutes, seconds, half, _, sign, *zone = clock.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    offset = (-1 if sign == "-" else 1) * (int(zone[0] or 0) + int(zone[1] or 0) / 60)
    days = (hour - (offset if in_utc else 0) + int(minutes) / 60 + float(seconds or 0) / 3600) / 24
    return text[: clock.start()].strip(), days


def _day(text: str, form: str) -> float | None:
    """`form` is a date's, or one of the units that has no date."""
    if form == TIMES:
        return None if text else 0
    if form == DURATIONS:
        return float(found[1]) if (found := _DAYS.fullmatch(text or "0 days")) else None
    with contextlib.suppress(ValueError):
        return (datetime.strptime(text, form) - datetime(1970, 1, 1)) / timedelta(1)
    return None


def is_time(text: str) -> bool:
    """Whether this spells a date, a time of day or a duration."""
    if not (4 <= len(text) <= 48 and any(map(str.isdigit, text))):
        return False
    head = _parts(text)[0]
    return any(_day(head, form) is not None for form in (TIMES, DURATIONS, *_FORMS))


def names_zone(text: str) -> bool:
    """Whether this ends in a clock time with its time zone."""
    clock = _CLOCK.search(text)
    return bool(clock and clock[5])


def are_times(texts: Sequence[str]) -> bool:
    """Whether nearly all of these do."""
    some = texts[:: len(texts) // 20 + 1]
    return sum(map(is_time, some)) > 0.8 * len(some)


def _on_its_own_clock(cells: Any) -> Any:
    """Timestamps with a zone, as its clocks showed them. Arrow 21 knows no zone such as +05:30."""
    if not re.fullmatch(r"[+-]\d\d:?\d\d", cells.type.tz):
        return pc.local_timestamp(cells)
    offset = datetime.strptime(cells.type.tz, "%z").utcoffset()
    unit = cells.type.unit
    return pc.add(cells.cast(pa.timestamp(unit)), pa.scalar(offset, pa.duration(unit)))


@dataclass
class Times:
    """One column. All its cells must share a form, which they narrow down as they are met."""

    name: str
    unit: str | None = None
    forms: Sequence[str] = (TIMES, DURATIONS, *_FORMS)
    in_utc: bool = False  # or else a time with a zone is what its own clock showed

    def of_cells(self, cells: Any) -> np.ndarray:
        """The numbers in an Arrow array of a temporal type, with NaN for a null."""
        kind = cells.type
        if pa.types.is_date(kind):
            cells = cells.cast(pa.timestamp("ms"))
            kind = pa.timestamp("ms")
        if getattr(kind, "tz", None) and not self.in_utc:
            cells = _on_its_own_clock(cells)
        clock = pa.types.is_time(kind)
        self.unit = TIMES if clock else DURATIONS if pa.types.is_duration(kind) else DATES
        ticks = cells.view(f"int{kind.bit_width}").cast(pa.float64(), safe=False)
        return ticks.to_numpy(zero_copy_only=False) / _PER_DAY[kind.unit] * (24 if clock else 1)

    def of_texts(self, texts: Sequence[str]) -> np.ndarray:
        """The numbers that tidy text spells, with NaN for a blank."""
        parts = {text: _parts(text, self.in_utc) for text in texts if text}
        days: dict[str, dict[str, float]] = {}
        for text, (head, _) in parts.items():
            if head not in days:
                fitting = {f: day for f in self.forms if (day := _day(head, f)) is not None}
                if not fitting:
                    raise ValueError(
                        f"{text!r} in column {self.name!r} is not a date or time like the others; "
                        "correct it, or name it with --missing"
                    )
                self.forms = list(fitting)
                days[head] = fitting
        for head, fitting in days.items():
            if len({fitting[form] for form in self.forms}) > 1:
                raise ValueError(
                    f"the date {head!r} in column {self.name!r} is ambiguous: the day or the month "
                    "could come first; write the dates as 2024-01-31, or name it in --categorical"
                )
        form = self.forms[0]
        self.unit = form if form in (TIMES, DURATIONS) else DATES
        known = {text: days[head][form] + clock for text, (head, clock) in parts.items()}
        return np.array([known.get(text, np.nan) for text in texts]) * (24 if form == TIMES else 1)
