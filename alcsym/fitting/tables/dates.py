"""Read dates in every way that they could be meant, so that a doubt shows as two readings that differ.

A reading is an order of day, month and year, or a kind of code such as 201951.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from alcsym.fitting.tables.sheets import Value

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day, month and year", "month, day and year", "year, month and day"
ISO_WEEKS, EPI_WEEKS, MONTHS = "year and ISO week", "year and epidemiological week", "year and month"
SERIAL = "a spreadsheet's count of days"
_ORDERS = {DAY_FIRST: "%d %m %Y", MONTH_FIRST: "%m %d %Y", YEAR_FIRST: "%Y %m %d"}
_CODE = re.compile(r"((?:1[6-9]|20)\d\d)(?:(?:[-/ ]?[Ww]|[-/ ])(\d\d?)|(\d\d))")
_PIVOT = 1950  # a table with two-digit years is taken to begin in the hundred years from this one


def spelling(value: Value) -> str:
    """A cell as text, in which a whole number has no decimals."""
    return str(value).removesuffix(".0")


def code(value: Value) -> tuple[int, int] | None:
    """A year with the number of a week or a month.

    >>> code(201951.0), code("2020-W1"), code("2020")
    ((2019, 51), (2020, 1), None)
    """
    found = _CODE.fullmatch(spelling(value))
    return (int(found[1]), int(found[2] or found[3])) if found and 1 <= int(found[2] or found[3]) <= 53 else None


def _week(year: int, week: int, reading: str) -> datetime | None:
    """Week 1 holds 4 January. ISO weeks begin on Monday, and epidemiological (MMWR) weeks on Sunday."""

    def first_day(year: int) -> datetime:
        fourth = datetime(year, 1, 4)
        return fourth - timedelta(days=(fourth.weekday() + (reading == EPI_WEEKS)) % 7)

    day = first_day(year) + timedelta(weeks=week - 1)
    return day if day < first_day(year + 1) else None


def _written(text: str, order: str) -> datetime | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    day, hour = re.fullmatch(r"(.*?)(?:[ T,]+(\d\d?:\d\d.*))?", text).groups()  # type: ignore[union-attr]
    patterns = ["%Y %m %d", "%Y %m", "%m %Y", *(order.replace("Y", y) for y in "Yy")]
    patterns += [f.replace("b", b) for f in ("%d %b %Y", "%b %d %Y", "%b %Y", "%Y %b %d", "%d %b %y") for b in "bB"]
    words = " ".join(re.split(r"[-–/., 年月日]+", re.sub(r"^(\d{4}|\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", day))).strip()
    clocks = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p"]
    for pattern in (f"{p} {c}{z}" for p in patterns for c in clocks for z in ("", "%z")) if hour else patterns:
        try:
            found = datetime.strptime(f"{words} {hour}" if hour else words, pattern)
        except ValueError:
            continue
        return found.replace(tzinfo=None) - (found.utcoffset() or timedelta())
    return None


def date_of(value: Value, reading: str) -> datetime | None:
    """The date, if the value is one in this reading. A date such as 2009-12-31 is one in every reading."""
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    text = spelling(value)
    if reading in (ISO_WEEKS, EPI_WEEKS, MONTHS) and (found := code(value)):
        if reading == MONTHS:
            return datetime(*found, 1) if found[1] <= 12 else None
        return _week(*found, reading)
    if reading == SERIAL and re.fullmatch(r"[1-7]\d{4}(\.\d+)?", text):
        return datetime(1899, 12, 30) + timedelta(days=float(text))
    if isinstance(value, float) and not re.fullmatch(r"\d{6}|\d{8}", text):
        return None
    return _written(text, _ORDERS.get(reading, _ORDERS[YEAR_FIRST]))


def is_date(value: Value) -> bool:
    return not isinstance(value, float) and any(date_of(value, r) for r in (DAY_FIRST, MONTH_FIRST, ISO_WEEKS))


def lacks_century(value: Value, reading: str) -> bool:
    """Whether a date's year has two digits."""
    day = spelling(value).split(":")[0]
    return isinstance(value, str | float) and reading in _ORDERS and not re.search(r"\b\d{4}(\d{4})?(?!\d)", day)


def in_century(date: datetime, first: int) -> datetime:
    """The date with the same two digits of its year, in the hundred years from `first`."""
    year = first + (date.year - first) % 100
    return date.replace(year=2000 if (date.month, date.day, year % 100) == (2, 29, 0) else year)


def in_order(values: Sequence[float] | Sequence[datetime]) -> bool:
    return list(values) in (sorted(values), sorted(values, reverse=True))


def columns_of(values: Sequence[Value], readings: Sequence[str]) -> dict[str, list[datetime]]:
    """The dates in each of these readings in which all the values are dates."""
    columns = {}
    for reading in readings:
        if len(days := [day for value in values if (day := date_of(value, reading))]) == len(values):
            columns[reading] = _with_centuries(
                [(day, lacks_century(v, reading)) for day, v in zip(days, values, strict=True)]
            )
    return columns


def _with_centuries(pairs: list[tuple[datetime, bool]]) -> list[datetime]:
    """Each date that lacks a century gets the one that keeps the rows in order, and else the closest together."""
    full = [date.year - 50 for date, lacks in pairs if not lacks]
    firsts = full[:1] or sorted({in_century(date, _PIVOT).year for date, _ in pairs})

    def oddness(option: list[datetime]) -> tuple[bool, timedelta]:
        steady = in_order(option) and all(abs(b.year - a.year) < 50 for a, b in pairwise(option))
        return not steady, max(option) - min(option)

    return min(([in_century(date, first) if lacks else date for date, lacks in pairs] for first in firsts), key=oddness)
