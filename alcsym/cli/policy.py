"""alcsym sensitivity and alcsym control."""

from __future__ import annotations

import argparse

from alcsym.cli.formulas import as_json, attributes
from alcsym.cli.options import add_form, add_infected, add_plot, add_time, check_plot, load_model, ranges, save_plot
from alcsym.errors import InputError
from alcsym.policy.control import control
from alcsym.policy.pontryagin import pontryagin
from alcsym.policy.sensitivity import sensitivity


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    if parser.prog.endswith("sensitivity"):
        add("--of", default="R0", metavar="F", help="R0, which is the default, or a formula in the states")
        add("--until", metavar="T", help="the time at which a formula in the states is taken")
        add("--vary", action="append", metavar="NAME=LOW:HIGH", help="the range of a parameter")
        add("--spread", metavar="SHARE", help="vary all other parameters by this share (without --vary: 0.25)")
        add("--samples", type=int, default=1000, metavar="N", help="default: 1000")
        add("--seed", type=int, default=0, metavar="S", help="default: 0")
        add("--json", action="store_true", help="print JSON")
        add_infected(parser)
        add_time(parser)
    else:
        add(
            "--control",
            action="append",
            required=True,
            metavar="NAME=LOW:HIGH",
            help="a parameter that is free in time",
        )
        add("--cost", required=True, metavar="F", help="the formula whose integral is minimised")
        add("--until", metavar="T", help="the last time. --latex needs none, as it gives only the conditions")
        add("--points", type=int, default=101, metavar="K", help="even times in the result (default: 101)")
        add_form(parser)
    add_plot(parser)


def _sensitivity(arguments: argparse.Namespace) -> None:
    if arguments.until is not None and arguments.time is None:
        del arguments.time  # a run follows the model's events, which R0 does not
    options = {key: getattr(arguments, key) for key in ("until", "spread", "samples", "seed")}
    found = sensitivity(load_model(arguments), arguments.of, vary=ranges(arguments.vary, "--vary"), **options)
    prcc = {"prcc": {name: vars(correlation) for name, correlation in found.prcc.items()}}
    print(as_json(prcc | attributes(found, "ranges samples failed notes")) if arguments.json else found)
    save_plot(arguments, found.plot)


def _control(arguments: argparse.Namespace) -> None:
    problem = load_model(arguments), ranges(arguments.control, "--control"), arguments.cost
    if arguments.form == "latex":
        print(pontryagin(*problem).latex())
        if not arguments.plot:
            return
    if arguments.until is None:
        raise InputError("give the last time, as in --until 20")
    found = control(*problem, arguments.until, arguments.points)
    if arguments.form == "json":
        data = attributes(found, "cost baseline times controls states adjoints notes")
        print(as_json(data | attributes(found.conditions, "symbols abbreviations hamiltonian gradients")))
    elif arguments.form == "text":
        print(found)
    save_plot(arguments, found.plot)


def run(arguments: argparse.Namespace) -> None:
    check_plot(arguments)
    (_sensitivity if arguments.command == "sensitivity" else _control)(arguments)
