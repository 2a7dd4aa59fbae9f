"""alcsym simulate: one run, a sweep or an ensemble, as CSV."""

from __future__ import annotations

import argparse
import csv
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import alcsym
from alcsym.cli.options import add_plot, check_folder, check_plot, load_model, pairs, save_plot
from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.arguments import fraction, whole
from alcsym.model.core import Model
from alcsym.model.events import moving
from alcsym.model.lookup import quantity
from alcsym.simulation.ensembles import METHODS, Ensemble
from alcsym.simulation.evaluation import Array
from alcsym.simulation.sweeps import Sweep
from alcsym.simulation.trajectory import MAX_VALUES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--until", required=True, metavar="T", help="the last time")
    parser.add_argument("--points", type=int, default=101, metavar="K", help="even times from 0 to T (default: 101)")
    parser.add_argument("--show", metavar="A,B", help="states, definitions or parameters (default: all states)")
    parser.add_argument("--method", choices=("ode", *METHODS), default="ode", help="default: ode")
    parser.add_argument("--vary", action="append", metavar="NAME=LOW:HIGH:COUNT", help="an axis of a grid of ODE runs")
    parser.add_argument("--runs", type=int, metavar="N", help="random runs (default: 1000)")
    parser.add_argument("--seed", type=int, metavar="S", help="default: 0")
    parser.add_argument("--step", metavar="DT", help="the length of a Poisson step (default: chosen from the rates)")
    parser.add_argument(
        "--stop", action="append", metavar="NAME=CONDITION", help='end a random run, as in "gone=D == 0"'
    )
    parser.add_argument("--outcomes", type=Path, metavar="FILE", help="write the shares of the stop conditions as CSV")
    parser.add_argument("--workers", type=int, metavar="N", help="threads (default: one for each core)")
    add_plot(parser)


def _axis(name: str, text: str) -> Array:
    with place(f"--vary {name}"):
        parts = text.split(":")
        if len(parts) != 3 or not parts[2].strip().isdecimal():
            raise InputError(f"expected LOW:HIGH:COUNT, not '{text}'")
        low, high = (float(fraction(part)) for part in parts[:2])
        return np.linspace(
            low, high, whole(int(parts[2]), "COUNT", 1, MAX_VALUES // 100)
        )  # a run has about 100 samples


def _check(arguments: argparse.Namespace) -> None:
    random = arguments.method != "ode"
    for flag in ("vary",) if random else ("runs", "seed", "step", "stop", "outcomes"):
        if getattr(arguments, flag) is not None:
            raise InputError(f"--{flag} does not apply to --method {arguments.method}")
    check_plot(arguments)
    check_folder(arguments.outcomes)


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run a name that starts like a formula
        return "'" + value if value.startswith(("=", "+", "-", "@")) else value
    return f"{value:.15g}"


def _write(header: Iterable[str], rows: Iterable[Iterable[Any]], file: Any = None) -> None:
    writer = csv.writer(file or sys.stdout, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)


def _sweep(model: Model, shown: list[str], arguments: argparse.Namespace) -> Sweep:
    vary = {name: _axis(name, text) for name, text in pairs(arguments.vary, "--vary").items()}
    result = alcsym.sweep(model, arguments.until, arguments.points, vary=vary, workers=arguments.workers)
    axes = np.meshgrid(*result.grid.values(), result.times, indexing="ij")
    header = [f"{name}(0)" if name in model.states else name.name for name in result.grid]
    _write([*header, "time", *shown], zip(*(c.ravel() for c in (*axes, *map(result.__getitem__, shown))), strict=True))
    return result


def _ensemble(model: Model, shown: list[str], arguments: argparse.Namespace) -> Ensemble:
    options = {key: getattr(arguments, key) for key in ("runs", "seed", "step", "method", "workers")}
    given = {key: value for key, value in options.items() if value is not None}
    stop, watch = pairs(arguments.stop, "--stop"), [name for name in shown if name not in map(str, model.states)]
    result = alcsym.ensemble(model, arguments.until, arguments.points, stop=stop, watch=watch, **given)
    header = ["time", *(f"{name}-{kind}" for kind in ("mean", "sd") for name in shown)]
    _write(
        header, zip(result.times, *(table[name] for table in (result.mean, result.sd) for name in shown), strict=True)
    )
    if arguments.outcomes:
        with arguments.outcomes.open("w", encoding="utf-8", newline="") as file:
            rows = ([name, *vars(o).values()] for name, o in [*result.outcomes.items(), ("", result.unstopped)])
            _write(["outcome", *vars(result.unstopped)], rows, file)
    if result.outcomes:
        print(result, file=sys.stderr)
    return result


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    model = load_model(arguments)
    shown = [x.name for x in model.states] if arguments.show is None else arguments.show.replace(",", " ").split()
    for name in shown:  # a wrong name is refused before the work is done
        quantity(model, name)
    result: Any
    if arguments.method != "ode":
        result = _ensemble(model, shown, arguments)
    elif arguments.vary:
        result = _sweep(model, shown, arguments)
    else:
        result = alcsym.simulate(model, arguments.until, arguments.points)
        _write(["time", *shown], zip(result.times, *(result[name] for name in shown), strict=True))

    def draw() -> Any:
        from alcsym import plot

        curves = [name for name in shown if name in map(str, (*model.states, *model.definitions, *moving(model)))]
        if not isinstance(result, Sweep):
            (ax := plot.series(result, curves or None)).set_ylabel("value")
            return ax
        names = curves or model.states  # the colours tell the runs apart, so each curve has a panel
        axes = plot.panels(len(names), 2 if len(names) == 4 else 3)[1]
        return [plot.series(result, [name], ax) for name, ax in zip(names, axes, strict=True)][0]

    save_plot(arguments, draw)
    if isinstance(result, Sweep) and result.failures:
        raise AnalysisError(f"{len(result.failures)} runs failed, and their values are nan")
