"""Turn a column of numbers, years or dates into the time of a model."""

from __future__ import annotations

import calendar
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from alcsym.errors import InputError
from alcsym.tables.numerals import is_number
from alcsym.tables.sheets import Cell

_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 30.4375, "year": 365.25}
_SHORT = {"s": "second", "min": "minute", "h": "hour", "d": "day", "wk": "week", "yr": "year", "y": "year"}
_SHORT |= {"ano": "year", "año": "year", "année": "year", "jahr": "year"}
_FIX = "Say what the model's unit of time is, with time_unit in its file or with --time-unit"


@dataclass(frozen=True)
class Clock:
    """The table's time is `origin` + `scale` × the model's time. Dates are counted in years, as 2009.5."""

    label: str
    origin: float
    scale: float


def _unit(word: str) -> str | None:
    word = word.casefold()
    return next((u for w in (word, word.removesuffix("s")) if (u := _SHORT.get(w, w)) in _DAYS), None)


def unit_of(text: str | None) -> tuple[float, str] | None:
    """
    >>> unit_of("weeks"), unit_of("0.12 years"), unit_of("generations")
    ((1.0, 'week'), (0.12, 'year'), None)
    """
    found = re.fullmatch(r"\s*(\d{0,9}\.?\d{1,9})?\s*([^\W\d]+)\s*", text or "")
    size, unit = (float(found[1] or 1), _unit(found[2])) if found else (0, None)
    return (size, unit) if size and unit else None


def _heading_unit(heading: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", heading)
    return next(filter(None, map(_unit, words[::-1])), None) if len(heading) > 1 else None


def names_time(heading: str) -> bool:
    return bool(re.match(r"(?i)(t|time|date)(\W|_|$)", heading) or (len(heading) > 2 and _unit(heading)))


def _dates(cell: Cell, order: str) -> datetime | None:
    """The date, if it is one when all-digit dates have this order of day, month and year."""
    if not isinstance(text := cell.value, str):
        return text.replace(tzinfo=None) if isinstance(text, datetime) else None
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    day, hour = re.fullmatch(r"(.*?)(?:[ T,]+(\d\d?:\d\d.*))?", text).groups()  # type: ignore[union-attr]
    patterns = ["%Y %m %d", "%Y %m", "%m %Y", *(order.replace("Y", y) for y in "Yy")]
    patterns += [f.replace("b", b) for f in ("%d %b %Y", "%b %d %Y", "%b %Y", "%Y %b %d", "%d %b %y") for b in "bB"]
    words = " ".join(re.split(r"[-–/., 年月日]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", day))).strip()
    clocks = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p"]
    for pattern in (f"{p} {c}{z}" for p in patterns for c in clocks for z in ("", "%z")) if hour else patterns:
        try:
            found = datetime.strptime(f"{words} {hour}" if hour else words, pattern)
        except ValueError:
            continue
        return found.replace(tzinfo=None) - (found.utcoffset() or timedelta())
    return None


def is_date(cell: Cell) -> bool:
    return any(_dates(cell, order) for order in ("%d %m %Y", "%m %d %Y"))


def _months(dates: Sequence[datetime]) -> list[int] | None:
    """Whole months since the first date, if all dates fall on the same day of their month, or on its last."""
    ends = all(d.day == calendar.monthrange(d.year, d.month)[1] for d in dates)
    if len({(ends or d.day, d.time()) for d in dates}) > 1:
        return None
    first = min(dates)
    return [12 * (d.year - first.year) + d.month - first.month for d in dates]


def _elapsed(dates: Sequence[datetime], unit: tuple[float, str] | None) -> list[float] | None:
    months, first = _months(dates), min(dates)
    if unit is None:
        return [m / 12 for m in months] if months and not any(m % 12 for m in months) else None
    if months and unit[1] in ("month", "year"):
        return [m / (12 if unit[1] == "year" else 1) / unit[0] for m in months]
    return [(d - first) / timedelta(days=_DAYS[unit[1]]) / unit[0] for d in dates]


def _from_dates(cells: Sequence[Cell], unit: tuple[float, str] | None) -> tuple[list[float], Clock, list[str]]:
    tried = [[_dates(cell, order) for cell in cells] for order in ("%d %m %Y", "%m %d %Y")]
    if all(re.fullmatch(r"\d\d-\d\d-\d\d", str(cell.value)) for cell in cells):
        tried.append([_dates(cell, "%Y %m %d") for cell in cells])
    readings = [[d for d in dates if d] for dates in tried if all(dates)]
    if not readings:
        best = min(tried, key=lambda dates: dates.count(None))
        raise cells[best.index(None)].error("is not a date like the others. Write dates as 2009-12-31")
    times = [_elapsed(dates, unit) for dates in readings]
    if any(other != times[0] for other in times):
        cell = next(cell for cell, *dates in zip(cells, *readings, strict=True) if len(set(dates)) > 1)
        raise cell.error("may have the day or the month first. Write dates as 2009-12-31")
    if times[0] is None:
        raise cells[0].error(f"is a date. {_FIX}")
    first, (size, name) = min(readings[0]), unit or (1.0, "year")
    origin = first.year + (first - datetime(first.year, 1, 1)) / timedelta(days=365.25)
    notes = [] if unit else ["The dates are whole years apart, so the model's unit of time is taken to be a year."]
    if max(times[0]) * size * _DAYS[name] < 700:
        return times[0], Clock(f"{name}s from {first:%Y-%m-%d}", 0, size), notes
    return times[0], Clock("year", origin, size * _DAYS[name] / _DAYS["year"]), notes


def read_times(
    cells: Sequence[Cell], unit: tuple[float, str] | None, numbers: Callable[[Sequence[Cell]], list[float]]
) -> tuple[list[float], Clock, list[str]]:
    """The model's time of each row, from 0 at the earliest, with notes on what was converted."""
    heading, numeric = cells[0].column, [is_number(cell.value) for cell in cells]
    if sum(numeric) * 2 < len(cells):
        return _from_dates(cells, unit)
    if all(re.fullmatch(r"(19|20)\d{6}(\.0)?", str(cell.value)) for cell in cells):
        packed = [Cell(cell.row, heading, str(cell.value)[:8]) for cell in cells]
        if all(map(is_date, packed)):
            return _from_dates(packed, unit)
    values, own = numbers(cells), _heading_unit(heading)
    first, last = min(values), max(values)
    if "date" in heading.casefold() and first > 10_000 and last < 80_000:  # a spreadsheet's count of days
        days = (datetime(1899, 12, 30) + timedelta(days=value) for value in values)
        return _from_dates([Cell(cell.row, heading, day) for cell, day in zip(cells, days, strict=True)], unit)
    if not own and first >= 1900 and last <= 2100:
        if unit and unit[1] != "year":
            raise cells[0].error(f"may be a year, or a count of {unit[1]}s. Head the column 'year' or '{unit[1]}'")
        own = "year"
    scale = unit[0] * _DAYS[unit[1]] / _DAYS[own] if unit and own else 1.0
    if unit and not own and unit[0] != 1:
        raise InputError(f"column '{heading}' has no unit. Head it '{unit[1]}', or count in the model's own time")
    notes = [f"One unit of the model's time is {scale:.6g} {own}s."] if scale != 1 else []
    return [float(f"{(value - first) / scale:.12g}") for value in values], Clock(heading or "time", first, scale), notes
