"""alcsym fit: estimates from a table of observations."""

from __future__ import annotations

import argparse
import json
import math
from dataclasses import asdict

import alcsym
from alcsym.cli.options import add_plot, add_seconds, check_plot, load_model, note, pairs, ranges, save_plot


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV, TSV or xlsx table: time, then a column for each state or flow")
    add("--free", action="append", required=True, metavar="A,B", help="parameters, and states for their initial values")
    kinds = ("normal", "lognormal", "poisson", "negbin")
    add("--errors", choices=kinds, default="normal", metavar="KIND", help=f"{', '.join(kinds)} (default: normal)")
    add("--bounds", action="append", metavar="NAME=LOW:HIGH", help="the range of a free name (default: from 0 up)")
    add("--observe", action="append", metavar="STATE=COLUMN", help="use this column, for a state, flow or formula")
    add("--where", action="append", default=[], metavar="COLUMN=VALUE", help="use only the rows that have this value")
    add("--time-unit", metavar="UNIT", help="the model's unit of time, such as weeks or '0.12 years'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, where the table leaves it open")
    add("--sheet", metavar="NAME", help="the worksheet, where several hold a table")
    add("--start", metavar="T", help="when the initial state applies, on the table's clock (default: the first row)")
    add("--starts", type=int, default=8, metavar="N", help="starting points of the search (default: 8)")
    add("--seed", type=int, default=0, metavar="S", help="of the random starting points (default: 0)")
    add("--json", action="store_true", help="print JSON")
    add_seconds(parser)
    add_plot(parser)


def run(arguments: argparse.Namespace) -> None:
    check_plot(arguments)
    model, given = load_model(arguments), vars(arguments)
    reading = {key: given[key] for key in ("time_unit", "decimal", "sheet")}
    reading["where"] = where = dict[str, list[str]]()
    for item in arguments.where:  # a column that comes twice may have either value
        for column, value in pairs([item], "--where").items():
            where.setdefault(column, []).append(value)
    data = alcsym.read_data(model, arguments.data, observe=pairs(arguments.observe, "--observe"), **reading)
    search = {key: given[key] for key in ("errors", "start", "starts", "seed", "seconds")}
    result = alcsym.fit(model, data, ",".join(arguments.free), bounds=ranges(arguments.bounds, "--bounds"), **search)
    if arguments.json:
        for text in result.notes:
            note(f"alcsym: {text}")
        found = {"estimates": {name: asdict(estimate) for name, estimate in result.estimates.items()}}
        details = {"misfit": result.misfit, "freedom": result.freedom, "notes": result.notes}
        details["errors"] = arguments.errors
        if result.dispersion is not None:
            details["dispersion"] = result.dispersion if math.isfinite(result.dispersion) else None
        print(json.dumps(found | details | {"combinations": list(map(str, result.combinations))}, indent=1))
    else:
        print(result)
    save_plot(arguments, result.plot)
