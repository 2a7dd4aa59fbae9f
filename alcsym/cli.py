"""The command line. Exit status: 0 done, 1 a computation or notebook failed, 2 bad input."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import alcsym
from alcsym.analysis.equilibria import Equilibrium
from alcsym.errors import AnalysisError, InputError
from alcsym.model.files import built_in
from alcsym.reports import site
from alcsym.reports.papers import papers


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="alcsym", description="Exact analysis of compartmental models.")
    commands = parser.add_subparsers(dest="command", required=True)
    listing = commands.add_parser("list", help="name the papers and the built-in models")
    listing.set_defaults(run=_list)
    report = commands.add_parser("report", help="run the papers' notebooks and write an HTML site")
    report.add_argument("papers", nargs="*", metavar="PAPER", help="default: all of them")
    report.add_argument("--out", type=Path, default=Path("reports"), metavar="DIR", help="default: reports")
    report.set_defaults(run=_report)
    analyze = commands.add_parser("analyze", help="give a model's R0, and its equilibria with their stability")
    analyze.add_argument("model", metavar="MODEL", help="a built-in name or a .toml file")
    analyze.add_argument("--json", action="store_true", help="print JSON")
    analyze.set_defaults(run=_analyze)
    for command in (listing, report, analyze):
        command.add_argument(
            "--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter's value, such as beta=1/5"
        )
    return parser


def _settings(items: Sequence[str]) -> dict[str, str]:
    values = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"--set needs NAME=VALUE, not '{item}'")
        values[name] = value
    return values


def _note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _list(arguments: argparse.Namespace) -> None:
    if arguments.set:
        raise InputError("list has no parameters to set")
    print("Papers, for `alcsym report`:")
    for name, paper in papers().items():
        print(f"  {name:34}{paper.title}")
    print("\nModels, for `alcsym analyze` and alcsym.load:")
    for name in built_in():
        model = alcsym.load(name)
        print(f"  {name:34}{model.name}{' (a schedule: simulation only)' if model.phases else ''}")


def _report(arguments: argparse.Namespace) -> None:
    print(site.build(arguments.papers, arguments.out, _settings(arguments.set), _note))


def _point(equilibrium: Equilibrium) -> dict[str, Any]:
    return {
        "point": {x.name: value for x, value in equilibrium.values.items()},
        "stability": equilibrium.stability,
        "eigenvalues": [[z.real, z.imag] for z in equilibrium.eigenvalues],
    }


def _analyze(arguments: argparse.Namespace) -> None:
    model = alcsym.load(arguments.model).at(_settings(arguments.set))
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
    for note in notes:
        _note(f"alcsym: {note}")
    try:
        print(json.dumps(result, indent=1, allow_nan=False))
    except ValueError:
        raise AnalysisError("a result is too large for a floating-point number; rescale the model") from None


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, AnalysisError, OSError) as error:
        _note(f"alcsym: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _note("alcsym: interrupted")
        return 130
    return 0
