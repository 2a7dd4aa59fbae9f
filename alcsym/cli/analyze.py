"""alcsym analyze: R0 and the equilibria, as text or JSON, or a full report."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

import alcsym
from alcsym.analysis.equilibria import Equilibrium
from alcsym.analysis.family import read_ranges
from alcsym.budget import SECONDS, check_seconds, within
from alcsym.cli.options import load_model, note, pairs, ranges
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model
from alcsym.model.files import locate
from alcsym.reports import own
from alcsym.simulation.trajectory import sample_times

_ADVICE = "Set small rates to 0 or merge states, or allow more --seconds."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write a full report, and the notebook that made it")
    parser.add_argument("--vary", action="append", metavar="NAME=LOW:HIGH", help="for the report's diagrams; up to two")
    parser.add_argument("--until", metavar="T", help="the length of the report's time series")
    parser.add_argument(
        "--seconds", type=float, metavar="S", help=f"time limit (default: {SECONDS:g}, or 15 for each step of a report)"
    )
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


def _report(model: Model, arguments: argparse.Namespace) -> Path:
    settings: dict[str, Any] = {"values": pairs(arguments.set, "--set"), "vary": ranges(arguments.vary, "--vary")}
    settings["until"] = arguments.until
    if arguments.vary:
        read_ranges(model, settings["vary"], min(len(settings["vary"]), 2))
    if arguments.until:
        sample_times(model, arguments.until, 2)
    if arguments.seconds is not None:
        check_seconds(arguments.seconds)
        settings["seconds"] = arguments.seconds
    return own.build(locate(arguments.model), model.name, arguments.out, settings, note)


def run(arguments: argparse.Namespace) -> None:
    model = load_model(arguments)
    if arguments.out:
        page = _report(model, arguments)
        (note if arguments.json else print)(str(page))
        if not arguments.json:
            return
    elif arguments.vary or arguments.until:
        raise InputError("--vary and --until shape a report, so they need --out DIR")
    seconds = SECONDS if arguments.seconds is None else arguments.seconds
    table, data = within(seconds, _ADVICE, _equilibria, model)
    notes = [
        f"{law.quantity} is conserved, but the model has no total and no [initial] to fix its level"
        for law in alcsym.conservation_laws(model)
        if law.level is None
    ]
    try:
        derivation, threshold = within(seconds, _ADVICE, _threshold, model)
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
