"""alcsym analyze: R0 and the equilibria, as text or JSON."""

from __future__ import annotations

import argparse
import json
from typing import Any

import alcsym
from alcsym.analysis.equilibria import Equilibrium
from alcsym.cli.options import load_model, note
from alcsym.errors import AnalysisError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=run)


def _point(equilibrium: Equilibrium) -> dict[str, Any]:
    return {
        "point": {x.name: value for x, value in equilibrium.values.items()},
        "stability": equilibrium.stability,
        "eigenvalues": [[z.real, z.imag] for z in equilibrium.eigenvalues],
    }


def run(arguments: argparse.Namespace) -> None:
    model = load_model(arguments)
    found = alcsym.equilibria(model)
    notes = [
        f"{law.quantity} is conserved, but the model has no total and no [initial] to fix its level"
        for law in alcsym.conservation_laws(model)
        if law.level is None
    ]
    try:
        threshold = alcsym.r0(model)
    except AnalysisError as error:
        threshold = None
        notes.append(f"no R0: {error}")
    if not arguments.json:
        print(*filter(None, (model, threshold, "Admissible equilibria:", repr(found), *notes)), sep="\n\n")
        return
    result: dict[str, Any] = {"r0": None, "isolated": found.isolated, "equilibria": list(map(_point, found))}
    if threshold is not None:
        value = None if threshold.value is None else float(threshold.value)
        result["r0"] = {"expression": str(threshold.expression), "value": value}
    result["continua"] = [
        {"equations": list(map(str, c.equations)), "nonzero": list(map(str, c.nonzero)), "dimension": c.dimension}
        for c in found.continua
    ]
    result |= {"rounded": list(map(str, found.rounded)), "notes": notes}
    for text in notes:
        note(f"alcsym: {text}")
    try:
        print(json.dumps(result, indent=1, allow_nan=False))
    except ValueError:
        raise AnalysisError("a result is too large for a floating-point number; rescale the model") from None
