"""alcsym analyze: R0 and the equilibria, as text or JSON."""

from __future__ import annotations

import argparse
import json
from typing import Any

import alcsym
from alcsym.analysis.equilibria import Equilibrium
from alcsym.budget import within
from alcsym.cli.options import add_seconds, load_model, note
from alcsym.errors import AnalysisError
from alcsym.model.core import Model

_ADVICE = "Set small rates to 0 or merge states, or allow more --seconds."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_seconds(parser)
    parser.set_defaults(run=run)


def _point(equilibrium: Equilibrium) -> dict[str, Any]:
    return {
        "point": {x.name: value for x, value in equilibrium.values.items()},
        "stability": equilibrium.stability,
        "eigenvalues": [[z.real, z.imag] for z in equilibrium.eigenvalues],
    }


def _equilibria(model: Model) -> tuple[str, dict[str, Any]]:
    found = alcsym.equilibria(model)
    continua = [
        {"equations": list(map(str, c.equations)), "nonzero": list(map(str, c.nonzero)), "dimension": c.dimension}
        for c in found.continua
    ]
    data = {"isolated": found.isolated, "equilibria": list(map(_point, found)), "continua": continua}
    return repr(found), data | {"rounded": list(map(str, found.rounded))}


def _threshold(model: Model) -> tuple[str, dict[str, Any]]:
    found = alcsym.r0(model)
    return repr(found), {
        "expression": str(found.expression),
        "value": None if found.value is None else float(found.value),
    }


def run(arguments: argparse.Namespace) -> None:
    model = load_model(arguments)
    table, data = within(arguments.seconds, _ADVICE, _equilibria, model)
    notes = [
        f"{law.quantity} is conserved, but the model has no total and no [initial] to fix its level"
        for law in alcsym.conservation_laws(model)
        if law.level is None
    ]
    try:
        derivation, threshold = within(arguments.seconds, _ADVICE, _threshold, model)
    except AnalysisError as error:
        derivation, threshold = "", None
        notes.append(f"no R0: {error}")
    if not arguments.json:
        print(*filter(None, (model, derivation, "Admissible equilibria:", table, *notes)), sep="\n\n")
        return
    for text in notes:
        note(f"alcsym: {text}")
    try:
        print(json.dumps({"r0": threshold, **data, "notes": notes}, indent=1, allow_nan=False))
    except ValueError:
        raise AnalysisError("a result is too large for a floating-point number; rescale the model") from None
