"""Units of time, as a model names them and as the heading of a column does."""

from __future__ import annotations

import re
from typing import NamedTuple

DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 30.4375, "year": 365.25}
_NAMES = {
    "second": "s sec",
    "minute": "min",
    "hour": "h hr",
    "day": "d dia día jour",
    "week": "wk ww epiweek yearweek yyyyww semana semaine woche wochen",
    "month": "yearmonth yyyymm mes mês meses mois monat monate",
    "year": "y yr ano año année jahr jahre",
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in (unit, *names.split())}


class Unit(NamedTuple):
    """So many of one of the `DAYS`."""

    size: float
    name: str

    @property
    def days(self) -> float:
        return self.size * DAYS[self.name]


def _unit(word: str) -> str | None:
    word = word.casefold()
    return _UNITS.get(word) or (_UNITS.get(word.removesuffix("s")) if len(word) > 2 else None)


def unit_of(text: str | None) -> Unit | None:
    """
    >>> unit_of("weeks"), unit_of("0.12 years"), unit_of("generations")
    (Unit(size=1.0, name='week'), Unit(size=0.12, name='year'), None)
    """
    found = re.fullmatch(r"\s*(\d{0,9}\.?\d{1,9})?\s*([^\W\d]+)\s*", text or "")
    if found and (size := float(found[1] or 1)) and (name := _unit(found[2])):
        return Unit(size, name)
    return None


def heading_unit(heading: str) -> Unit | None:
    """What a column counts: the unit in its brackets, or else the shortest that it names.

    >>> heading_unit("day of year"), heading_unit("week(s) since day 0"), heading_unit("time (10 d)")
    (Unit(size=1.0, name='day'), Unit(size=1.0, name='week'), Unit(size=10.0, name='day'))
    """
    heading = re.sub(r"(?<=\w{3})(?<![Tt]ime)\(s\)", "", heading)  # a plural, and not seconds
    if unit := next(filter(None, map(unit_of, re.findall(r"[(\[](.*?)[)\]]", heading))), None):
        return unit
    words = re.findall(r"[^\W\d_]+", re.split(r"(?i)[ _](?:since|from|after)[ _]", heading)[0])
    spelled = [word for word in words if len(word) > 1 and _unit(word)] or (words if len(heading) > 1 else [])
    name = min(filter(None, map(_unit, spelled)), key=DAYS.__getitem__, default=None)
    return Unit(1.0, name) if name else None


def names_time(heading: str) -> bool:
    return bool(re.match(r"(?i)(t|time|date)(\W|_|$)", heading) or (len(heading) > 2 and _unit(heading)))
