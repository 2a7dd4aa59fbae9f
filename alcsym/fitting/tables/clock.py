"""Turn a column of numbers, years or dates into the time of a model."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from alcsym.errors import InputError
from alcsym.fitting.tables import dates
from alcsym.fitting.tables.dates import DAY_FIRST, EPI_WEEKS, ISO_WEEKS, MONTH_FIRST, MONTHS, SERIAL, YEAR_FIRST
from alcsym.fitting.tables.numerals import is_number
from alcsym.fitting.tables.sheets import Column, cell_value, read_option
from alcsym.fitting.tables.units import DAYS, Unit, heading_unit, names_time

_WRITE = "Write dates as 2009-12-31"
_MONTHS_IN = {"month": 1, "year": 12}
_CODED = {ISO_WEEKS: "week", EPI_WEEKS: "week", MONTHS: "month"}  # what each kind of code counts
# The values after which a count starts again, at 0 or 1.
_CYCLES = {"hour": (23, 24), "day": (28, 29, 30, 31, 365, 366), "week": (52, 53), "month": (12,), "year": (99,)}


@dataclass(frozen=True)
class Clock:
    """The table's time is `origin` + `scale` × the model's time since the earliest row.

    Dates are counted as the `label` says: from the first, or in years, as 2009.5. Plain numbers are the model's own
    t, apart from the `scale`. A `calendar` of years or dates does not say where t is 0.
    """

    label: str
    origin: float
    scale: float
    calendar: bool = field(default=False, compare=False)
    _firsts: Mapping[str, datetime] = field(default_factory=dict, compare=False, repr=False)  # in each reading
    _unit: Unit = field(default=Unit(1.0, "year"), compare=False, repr=False)

    def elapsed(self, time: Any) -> float:
        """The model's time from the earliest row to a time on this clock, which may be a date or a code."""
        value = cell_value(time)
        if isinstance(value, str) and re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?", value):
            value = float(value.replace(",", "."))
        found = set()
        if self.calendar and (not isinstance(value, float) or self._firsts and value > 9999):  # it may be a date
            for reading in self._firsts or (DAY_FIRST, MONTH_FIRST):
                if date := dates.date_of(value, reading):
                    first = self._firsts.get(reading)
                    if dates.lacks_century(value, reading):
                        date = dates.in_century(date, (first.year if first else int(self.origin)) - 50)
                    found.update(
                        _elapsed(first, [date], self._unit) if first else [(_year(date) - self.origin) / self.scale]
                    )
        if not found and isinstance(value, float):
            return (value - self.origin) / self.scale
        if not self.calendar:
            raise InputError(f"'{time}' is not a number, as the times in the table are")
        if len(found) != 1:
            cause = "could be meant in two ways" if found else "is not a date or a number"
            raise InputError(f"'{time}' {cause}. Write it and the table's times alike, as 2009-12-31")
        return found.pop()

    def name(self, elapsed: float) -> str:
        """A time as a reader of the table would know it."""
        if not self._firsts:
            return f"{self.origin + self.scale * elapsed:.10g}"
        date = next(iter(self._firsts.values())) + timedelta(days=elapsed * self._unit.days)
        return f"{date:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def _year(date: datetime) -> float:
    return date.year + (date - datetime(date.year, 1, 1)) / timedelta(days=365.25)


def _whole_months(days: Sequence[datetime]) -> bool:
    """Whether all dates fall on the same day of their month, or on its last."""
    ends = all(d.day == calendar.monthrange(d.year, d.month)[1] for d in days)
    return len({(ends or d.day, d.time()) for d in days}) == 1


def _elapsed(first: datetime, days: Sequence[datetime], unit: Unit) -> list[float]:
    """The model's time from the `first` date to each of the others."""
    if (months := _MONTHS_IN.get(unit.name)) and _whole_months([first, *days]):
        return [(12 * (d.year - first.year) + d.month - first.month) / months / unit.size for d in days]
    return [(d - first) / timedelta(days=DAYS[unit.name]) / unit.size for d in days]


def _from_dates(column: Column, tried: list[str], given: Unit | None, notes: list[str]) -> tuple[list[float], Clock]:
    if not (readings := dates.columns_of(column.values, tried)):
        found = ([dates.date_of(value, reading) for value in column.values] for reading in tried)
        best = min(found, key=lambda days: days.count(None))
        raise column.error(f"is not a date like the others. {_WRITE}", best.index(None))
    reading, days = next(iter(readings.items()))
    unit, first = given or Unit(1.0, _CODED.get(reading, "year")), min(days)
    times, *others = (_elapsed(min(meant), meant, unit) for meant in readings.values())
    if any(other != times for other in others):
        i = next(i for i, meant in enumerate(zip(*readings.values(), strict=True)) if len(set(meant)) > 1)
        if set(readings) == {DAY_FIRST, MONTH_FIRST}:
            raise column.error(f"may have the day or the month first. {_WRITE}", i)
        raise column.error(f"may be {', or '.join(readings)}, and that changes the times between rows. {_WRITE}", i)
    if reading in _CODED or any(dates.lacks_century(value, reading) for value in column.values):
        notes.append(f"The times are read as {reading}, from {first:%Y-%m-%d} to {max(days):%Y-%m-%d}.")
    if not given:
        if unit.name == "year" and not (_whole_months(days) and all(time.is_integer() for time in times)):
            example = read_option("time_unit", "days")
            raise column.error(f"is a date. Say what the model's unit of time is, as in {example}")
        notes.append(
            f"The dates are whole {unit.name}s apart, so the model's unit of time is taken to be a {unit.name}."
        )
    known = (True, {reading: min(meant) for reading, meant in readings.items()}, unit)
    if max(times) * unit.days < 700:
        return times, Clock(f"{unit.name}s from {first:%Y-%m-%d}", 0, unit.size, *known)
    return times, Clock("year", _year(first), unit.days / DAYS["year"], *known)


def _code_readings(column: Column, own: str | None, unit: Unit | None) -> list[str]:
    """The ways to read a column of codes such as 201951 or 2019-W51. There are none if it holds something else."""
    codes, packed = list(filter(None, map(dates.code, column.values))), all(map(is_number, column.values))
    if len(codes) < len(column.values) or (packed and own not in (None, "week", "month", "year")):
        return []
    one_year, weeks = len({year for year, _ in codes}) == 1, [ISO_WEEKS, EPI_WEEKS]
    if not one_year and all(number == (year + 1) % 100 for year, number in codes):
        raise column.error(f"may be a season that spans two years. Write it as {codes[0][0]}")
    if own == "week" or "w" in str(column.values[0]).casefold():
        return weeks
    if own == "month":
        return [MONTHS]
    if any(number > 12 for _, number in codes):
        return weeks
    if not packed:  # 2019-12 is the usual way to write a month
        return []
    if not one_year or not unit or unit.name == "month":
        return [MONTHS]
    if unit.name == "week":
        return weeks
    raise column.error("may be a year with a week, or with a month. Head the column 'week' or 'month'")


def _readings(column: Column, own: str | None, unit: Unit | None) -> list[str]:
    """The ways to read the column as dates. There are none if it holds plain numbers or years."""
    texts, dated = list(map(dates.spelling, column.values)), "date" in column.heading.casefold()

    def every(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    codes = _code_readings(column, own, unit)
    if dated and not own and every(r"\d{6}"):
        return [*codes, YEAR_FIRST]
    if codes:
        return codes
    if every(r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])[0-3]\d"):
        return [YEAR_FIRST] if dated or dates.columns_of(texts, [YEAR_FIRST]) else []
    if every(r"[01]?\d\.(19|20)\d\d") and (dated or own == "month" or any(re.match("0[1-9]", t) for t in texts)):
        return [DAY_FIRST]
    if sum(map(is_number, column.values)) * 2 >= len(texts):
        return []
    if every(r"\d\d-\d\d-\d\d") or (every(r"\d\d[/.]\d\d[/.]\d\d") and _year_may_lead(texts)):
        return [DAY_FIRST, MONTH_FIRST, YEAR_FIRST]
    return [DAY_FIRST, MONTH_FIRST]


def _year_may_lead(texts: list[str]) -> bool:
    """With slashes or points the year is seldom first. It may be if the dates are otherwise strewn over the years."""
    spans = {  # in days, and 0 for a table of one day in each year
        reading: (max(days) - min(days)).days if len({(day.month, day.day) for day in days}) > 1 else 0
        for reading, days in dates.columns_of(texts, [DAY_FIRST, MONTH_FIRST, YEAR_FIRST]).items()
    }
    span = spans.pop(YEAR_FIRST, None)
    return span is not None and all(other > 10 * span > 0 for other in spans.values())


def _check_count(column: Column, values: list[float], own: str | None, notes: list[str]) -> None:
    """Refuse numbers whose differences are not the times between the rows."""
    last, whole = max(values), all(value.is_integer() for value in values)
    if "date" in column.heading.casefold() and not own and (last > 80_000 or (not whole and last < 32)):
        raise column.error(f"is not a date that can be read. {_WRITE}, or head the column with its unit")
    # A year, then the number of a quarter, a month, a week or a day: 20194, 2019.12, 2019365.
    for shift, base, most in ((1, 10, 4), (1, 1000, 366), (10, 10, 4), (100, 100, 53), (1000, 100, 53)):
        parts = {divmod(round(value * shift, 6), base) for value in values}
        if all(1900 <= year <= 2100 and 1 <= number <= most and number.is_integer() for year, number in parts):
            counts_on = min(parts)[0] < max(parts)[0] and any((year, number + 1) in parts for year, number in parts)
            if counts_on or (own in ("week", "month") and not whole):
                raise column.error(f"may be a year followed by a quarter, a month, a week or a day. {_WRITE}")
    falls = [i for i in range(1, len(values)) if values[i] < values[i - 1]]
    ends = _CYCLES.get(own or "week", ())
    if falls and len(values) > 2 * len(falls) and all(values[i - 1] in ends and values[i] in (0, 1) for i in falls):
        i = falls[0]
        if values[0] > min(values):
            raise column.error(f"starts the count again after {values[i - 1]:g}. Count on, or give dates", i)
        notes.append(f"The time starts again in row {column.rows[i]}. Such rows are read as repeats of the same times.")


def read_times(
    column: Column, unit: Unit | None, numbers: Callable[[Column], list[float]], notes: list[str]
) -> tuple[list[float], Clock]:
    """The model's time from the earliest row to each. What was converted or assumed is added to the `notes`."""
    heading = column.heading
    size, own = heading_unit(heading) or (1.0, None)
    if readings := _readings(column, own, unit):
        return _from_dates(column, readings, unit, notes)
    values = numbers(column)
    first, last = min(values), max(values)
    if first > 10_000:
        plain = Column(heading, column.rows, values)  # 2.01951e5 is 201951
        dated = re.search(r"(?i)date|week[ _-]?(end|begin|start|commenc|of\b)", heading)  # as in "week ending"
        if readings := [SERIAL] if dated and last < 80_000 else _readings(plain, own, unit):
            return _from_dates(plain, readings, unit, notes)
    _check_count(column, values, own, notes)
    if not own and first >= 1900 and last <= 2100:
        if unit and unit.name != "year":
            raise column.error(f"may be a year, or a count of {unit.name}s. Head the column 'year' or '{unit.name}'")
        own = "year"
    scale = 1.0
    if not own:
        if unit and unit.size != 1:
            raise InputError(f"column '{heading}' has no unit. Head it '{unit.name}', or count in the model's own time")
        if not names_time(heading) or re.search(r"[(\[]", heading):
            subject = f"Column '{heading}'" if heading else "The column without a heading"
            notes.append(
                f"{subject} is taken to be the time, in {f'{unit.name}s' if unit else 'the unit of the model'}."
            )
    elif unit:
        scale = unit.days / DAYS[own] / size
        if not math.isclose(scale * size, 1):
            notes.append(f"One unit of the model's time is {scale * size:.6g} {own}s.")
    clock = Clock(heading or "time", first, scale, calendar=own == "year" and 1000 <= first <= 3000)
    return [float(f"{(value - first) / scale:.12g}") for value in values], clock
