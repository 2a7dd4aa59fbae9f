"""Read numbers whatever their decimal mark, and refuse those that could be read in two ways."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from alcsym.fitting.tables.sheets import Column, Percent, Value, read_option

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "missing", "?", ":"}
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3} ?%?")  # 1.234 is a little over one, or over a thousand


def missing(value: Value) -> bool:
    return isinstance(value, str) and (value.casefold() in _MISSING or not value.strip(".…-–—"))


def is_percent(value: Value) -> bool:
    return isinstance(value, Percent) or (isinstance(value, str) and value.endswith("%"))


def _read(text: str, mark: str) -> float | None:
    group = "," if mark == "." else r"\."
    # Thousands are all set off by one sign, or in the Indian way. Nobody sets them off in front of an exponent.
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{group} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    whole = rf"\d*|(?!.*[eE])(?:{thousands}|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    digits = re.sub("[−–]", "-", text).removesuffix("%").strip()
    if not (found := re.fullmatch(rf"([-+]?)({whole})(?:[{mark}](\d*))?([eE][-+]?\d+)?", digits, re.ASCII)):
        return None
    sign, before, _, after, exponent = found.groups("")
    return float(f"{sign}{re.sub('[^0-9]', '', before)}.{after or 0}{exponent}") if before or after else None


def _readings(value: Value) -> dict[str, float]:
    """The number that a text is, under each decimal mark that makes it one."""
    return {mark: number for mark in ".," if isinstance(value, str) and (number := _read(value, mark)) is not None}


def is_number(value: Value) -> bool:
    return isinstance(value, float) or bool(_readings(value))


def whole_numbers(values: Iterable[Value]) -> list[float]:
    """Those of the values that are whole numbers. Where either decimal mark would do, it is a point."""
    read = (next(iter(_readings(value).values()), value) for value in values)
    return [number for number in read if isinstance(number, float) and number.is_integer()]


def marks(values: Iterable[Value]) -> set[str]:
    """The decimal marks that these values are sure to use."""
    return {mark for found in map(_readings, values) if len(found) == 1 for mark in found}


def read_numbers(column: Column, delimiter: str, elsewhere: set[str], given: str | None) -> list[float]:
    """A column, with NaN for what is missing. `elsewhere` has the decimal marks of the whole table."""
    known = marks(column.values) or elsewhere
    whole = any(re.fullmatch(r"[1-9]\d{0,2}", str(value)) for value in column.values)

    def number(i: int, value: Value) -> float:
        if missing(value):
            return math.nan
        if (text := str(value)).startswith("="):
            raise column.error("is a formula with no stored value. Open the file in a spreadsheet and save it again", i)
        if readings := _readings(value):
            mark = given or next(iter(readings))
            if not given and len(readings) == 2 and len(known) == 1:
                (mark,) = known
            elif not given and _EITHER.fullmatch(text):
                mark = "," if delimiter == ";" else "."
                if known or mark not in text or (whole and delimiter not in (",", "")):
                    choice = f"{read_option('decimal', ',')} or {read_option('decimal', '.')}"
                    raise column.error(f"may have a decimal or a thousands mark. Give the decimal mark: {choice}", i)
            if mark not in readings:
                raise column.error(f"is not a number with the decimal mark '{given}'", i)
            value = readings[mark]
        if not isinstance(value, float):
            raise column.error("is not a number. Correct it, or leave the cell empty", i)
        if not abs(value) < 1e100:
            raise column.error("is too large", i)
        return float(value)

    return [number(i, value) for i, value in enumerate(column.values)]
