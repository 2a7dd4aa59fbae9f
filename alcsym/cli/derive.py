"""alcsym derive: the derivation in named rates, as text, LaTeX or JSON."""

from __future__ import annotations

import argparse
import json
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from alcsym.analysis.derivation.derive import SECONDS, derive
from alcsym.analysis.derivation.result import Derivation
from alcsym.analysis.limits.budget import within
from alcsym.cli.options import add_seconds, add_time, load_model, note
from alcsym.model.core import Model


class _Formula(StrPrinter):
    """The syntax of a model file."""

    def _print_Max(self, formula: sp.Max) -> str:
        return f"max({self.stringify(formula.args, ', ')})"

    def _print_Min(self, formula: sp.Min) -> str:
        return f"min({self.stringify(formula.args, ', ')})"

    def _print_Abs(self, formula: sp.Abs) -> str:
        return f"abs({self._print(formula.args[0])})"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def configure(parser: argparse.ArgumentParser) -> None:
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON")
    form.add_argument("--latex", action="store_true", help="print LaTeX, for a document that uses amsmath")
    parser.add_argument("--infected", action="append", metavar="A,B", help="the infected states, if not the model's")
    add_time(parser)
    add_seconds(parser)
    parser.set_defaults(run=run)


def _text(value: Any) -> Any:
    """The same, with each formula and name as text."""
    if isinstance(value, dict):
        return {str(key): _text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_text, value))
    return _Formula().doprint(value).replace("**", "^") if isinstance(value, sp.Basic) else value


def _json(found: Derivation) -> str:
    endemic = [
        {"variable": e.variable, "coefficients": e.coefficients, "point": e.point, "signs": e.signs}
        for e in found.endemic
    ]
    matrix = found.next_generation
    data = {
        "abbreviations": found.abbreviations,
        "r0": found.r0,
        "next_generation": None if matrix is None else matrix.tolist(),
        "forces": found.forces,
        "endemic": endemic,
        "complete": found.complete,
        "backward": found.backward,
        "critical_r0": found.critical_r0,
        "notes": found.notes,
    }
    return json.dumps(_text(data), indent=1)


def _derived(model: Model, form: str, seconds: float) -> tuple[str, tuple[str, ...]]:
    found = derive(model, seconds=min(seconds / 2, SECONDS))
    return {"json": _json, "latex": Derivation.latex, "text": repr}[form](found), found.notes


def run(arguments: argparse.Namespace) -> None:
    form = "json" if arguments.json else "latex" if arguments.latex else "text"
    advice = "`alcsym analyze` gives R0 and the equilibria at the model's values. Or allow more --seconds."
    text, notes = within(arguments.seconds, advice, _derived, load_model(arguments), form, arguments.seconds)
    for remark in notes if arguments.json else ():
        note(f"alcsym: {remark}")
    print(text)
