"""Results as JSON, with their formulas in the syntax of a model file."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter


class _Formula(StrPrinter):
    """The syntax of a model file."""

    def _print_Abs(self, call: sp.Expr) -> str:
        return f"{call.func.__name__.lower()}({self.stringify(call.args, ', ')})"

    _print_Max = _print_Min = _print_Abs

    def _print_Relational(self, condition: sp.Rel) -> str:
        return f"{self._print(condition.lhs)} {condition.rel_op} {self._print(condition.rhs)}"

    def _print_Piecewise(self, choice: sp.Piecewise) -> str:
        (value, condition), *rest = choice.args
        other = sp.Piecewise(*rest)
        return f"if({self._print(sp.to_dnf(condition))}, {self._print(value)}, {self._print(other)})"

    def _print_And(self, condition: sp.And) -> str:
        return self.stringify(condition.args, " and ")

    def _print_Or(self, condition: sp.Or) -> str:
        return self.stringify(condition.args, " or ")

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def _as_text(value: Any) -> Any:
    """The same, with each formula and name as text."""
    if isinstance(value, dict):
        return {str(key): _as_text(item) for key, item in value.items()}
    if isinstance(value, sp.MatrixBase | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_as_text, value))
    return _Formula().doprint(value).replace("**", "^") if isinstance(value, sp.Basic) else value


def as_json(data: dict[str, Any]) -> str:
    return json.dumps(_as_text(data), indent=1)


def attributes(result: object, names: str) -> dict[str, Any]:
    """These attributes of a result, which JSON has under the same names."""
    return {name: getattr(result, name) for name in names.split()}
