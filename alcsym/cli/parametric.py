"""alcsym bifurcations and alcsym regions."""

from __future__ import annotations

import argparse
import json
from typing import Any

import alcsym
from alcsym.analysis.parametric.bifurcations import Bifurcation
from alcsym.cli.options import add_plot, add_seconds, add_time, check_plot, load_model, note, ranges, save_plot


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--vary", action="append", required=True, metavar="NAME=LOW:HIGH", help="a free parameter")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_time(parser)
    add_seconds(parser)
    add_plot(parser)


def _point(point: Bifurcation, exact: bool) -> dict[str, Any]:
    found = {"kind": point.kind, "value": float(point.value), "exact": exact and str(point.value)}
    found["point"] = {x.name: float(value) for x, value in point.point.items()}
    details = {"direction": point.direction, "criticality": point.criticality, "lyapunov": point.lyapunov}
    details["frequency"] = point.frequency and float(point.frequency)
    details["note"] = point.note or None
    found |= {"direction": None} if point.kind == "branch" else {}  # it may have none
    return found | {key: value for key, value in details.items() if value is not None}


def run(arguments: argparse.Namespace) -> None:
    check_plot(arguments)
    vary = ranges(arguments.vary, "--vary")
    result: Any
    if arguments.command == "bifurcations":
        result = alcsym.bifurcations(load_model(arguments), vary, seconds=arguments.seconds)
        points = [_point(point, result.exact) for point in result]
        data = {
            "points": [point for point in points if point["kind"] != "degenerate"],
            "degenerate": [point for point in points if point["kind"] == "degenerate"],
            "exact": result.exact,
            "notes": list(result.notes),
        }
        for point in data["degenerate"] if arguments.json else ():
            place = f"{result.parameter} = {point['exact'] or point['value']}"
            note(f"alcsym: the point at {place} is degenerate, and was not classified: {point['note']}")
    else:
        result = alcsym.regions(load_model(arguments), vary, seconds=arguments.seconds)
        regions = [
            {"sample": {p.name: str(v) for p, v in r.sample.items()}, "equilibria": r.equilibria, "stable": r.stable}
            for r in result
        ]
        data = {
            "boundaries": list(map(str, result.boundaries)),
            "regions": regions,
            "rounded": list(map(str, result.rounded)),
            "notes": list(result.notes),
        }
    print(json.dumps(data, indent=1) if arguments.json else result)
    save_plot(arguments, result.plot)
