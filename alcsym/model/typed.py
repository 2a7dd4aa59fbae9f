"""Read equations as a paper prints them: dS/dt = ..., S' = ..., and S(t) for S."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

from alcsym.errors import InputError
from alcsym.model.expressions import NAME, canonical

_NAME = rf"({NAME.pattern})(?:\(t\))?"
_RATE = re.compile(rf"d{_NAME}/dt|d/dt\*?{_NAME}|{_NAME}['′’](?:\(t\))?")
_SUM = re.compile(rf"{_NAME}(\+{_NAME})+")


def split_equations(text: str) -> tuple[dict[str, str], dict[str, str], str | None]:
    """The rate of each state, the definitions, and the total if a line such as S + I + R = 1 gives one.

    A line without = goes on from the one before. A # begins a comment, and a comma or full stop may end a formula.

    >>> split_equations("dx/dt = r*x(t),\\n y' = x \\n - y\\n r = 1 - x.")
    ({'x': 'r*x(t)', 'y': 'x - y'}, {'r': '1 - x'}, None)
    """
    lines: list[str] = []
    for line in filter(None, (part.strip() for part in re.split(r"[\n;]", re.sub("#.*", "", canonical(text))))):
        begins = re.match(r"[^<>=!≤≥]*=(?!=)", line) or not lines
        lines.append(line if begins else f"{lines.pop()} {line}")
    rates, definitions, total, summed = dict[str, str](), dict[str, str](), None, []
    for line in lines:
        left, _, right = line.partition("=")
        left, right = "".join(left.split()), right.strip().rstrip(",. ")
        if right and _SUM.fullmatch(left) and total is None:
            total, summed = right, left.replace("(t)", "").split("+")
            continue
        if not right or not (found := _RATE.fullmatch(left) or re.fullmatch(_NAME, left)):
            raise InputError(f"cannot read the line '{line[:120]}'. Write dS/dt = ..., S' = ... or N = ...")
        if (name := next(filter(None, found.groups()))) in rates | definitions:
            raise InputError(f"{name} has two lines. Remove one")
        (rates if found.re is _RATE else definitions)[name] = right
    if total is not None and sorted(summed) != sorted(rates):
        raise InputError(f"{' + '.join(summed)} is not the sum of all the states. To name it, write N = ...")
    return rates, definitions, total


def without_time(value: Any, names: Collection[str]) -> Any:
    """Text, or the lists and tables that hold it, with S for S(t) where S is one of these names."""

    def plain(found: re.Match[str]) -> str:
        if canonical(found[1]) not in names:
            return found[0]
        if found[2] != ")":
            raise InputError(f"{found[1]} is taken at another time than t, and delays are not supported")
        return found[1]

    if isinstance(value, Mapping):
        return {key: item if key == "name" else without_time(item, names) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_time(item, names) for item in value]
    return re.sub(rf"({NAME.pattern})\(\s*t\s*([-+−)])", plain, value) if isinstance(value, str) else value
