"""alcsym stability: a proof of global stability, as text, LaTeX or JSON."""

from __future__ import annotations

import argparse

from alcsym.analysis.limits.budget import within
from alcsym.analysis.stability.verdict import stability
from alcsym.cli.formulas import as_json, attributes
from alcsym.cli.options import add_form, add_seconds, add_time, load_model
from alcsym.model.core import Model


def configure(parser: argparse.ArgumentParser) -> None:
    add_form(parser)
    parser.add_argument(
        "--function", metavar="FORMULA", help="check this Lyapunov function, in which S_star is S at the equilibrium"
    )
    add_time(parser)
    add_seconds(parser)


def _decided(model: Model, function: str | None, form: str) -> str:
    found = stability(model, function)
    if form != "json":
        return found.latex() if form == "latex" else repr(found)
    data = attributes(found, "verdict reason general equilibrium region function")
    data["equilibrium"] = found.equilibrium and {x: float(value) for x, value in found.equilibrium.items()}
    data["theorems"] = [
        attributes(t, "equilibrium given starts" if t.starts else "equilibrium given") for t in found.theorems
    ]
    return as_json(data)


def run(arguments: argparse.Namespace) -> None:
    advice = "Allow more --seconds."
    print(within(arguments.seconds, advice, _decided, load_model(arguments), arguments.function, arguments.form))
