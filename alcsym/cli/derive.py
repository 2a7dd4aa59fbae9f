"""alcsym derive: the derivation in named rates, as text, LaTeX or JSON."""

from __future__ import annotations

import argparse

from alcsym.analysis.derivation.derive import SECONDS, derive
from alcsym.analysis.derivation.result import Derivation
from alcsym.analysis.limits.budget import within
from alcsym.cli.formulas import as_json, attributes
from alcsym.cli.options import add_form, add_infected, add_seconds, add_time, load_model, note
from alcsym.model.core import Model

_KEYS = "abbreviations r0 next_generation forces endemic complete backward critical_r0 given varying notes"


def configure(parser: argparse.ArgumentParser) -> None:
    add_form(parser)
    add_infected(parser)
    add_time(parser)
    add_seconds(parser)


def _json(found: Derivation) -> str:
    data = attributes(found, _KEYS)
    data["endemic"] = [attributes(polynomial, "variable coefficients point signs") for polynomial in found.endemic]
    data["invasion"] = list(map(vars, found.invasion))
    return as_json(data)


def _derived(model: Model, form: str, seconds: float) -> tuple[str, tuple[str, ...]]:
    found = derive(model, seconds=min(seconds / 2, SECONDS))
    return {"json": _json, "latex": Derivation.latex, "text": repr}[form](found), found.notes


def run(arguments: argparse.Namespace) -> None:
    advice = "`alcsym analyze` gives R0 and the equilibria at the model's values. Or allow more --seconds."
    text, notes = within(arguments.seconds, advice, _derived, load_model(arguments), arguments.form, arguments.seconds)
    for remark in notes if arguments.form == "json" else ():
        note(f"alcsym: {remark}")
    print(text)
