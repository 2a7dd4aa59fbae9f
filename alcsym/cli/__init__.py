"""The command line. Exit status: 0 done, 1 a computation or notebook failed, 2 bad input."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import alcsym
from alcsym.cli import analyze, fit, parametric, simulate
from alcsym.cli.options import load_model, note, pairs
from alcsym.errors import AnalysisError, InputError
from alcsym.model.files import built_in
from alcsym.reports import site
from alcsym.reports.papers import papers


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="alcsym", description="Exact analysis of compartmental models.")
    parser.add_argument("--version", action="version", version=f"alcsym {alcsym.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    listing = commands.add_parser("list", help="name the papers and the built-in models")
    listing.set_defaults(run=_list)
    report = commands.add_parser("report", help="run the papers' notebooks and write an HTML site")
    report.add_argument("papers", nargs="*", metavar="PAPER", help="default: all of them")
    report.add_argument("--out", type=Path, default=Path("reports"), metavar="DIR", help="default: reports")
    report.set_defaults(run=_report)
    for name, configure, summary in (
        ("analyze", analyze.configure, "give a model's R0 and equilibria, or a full report on it"),
        ("bifurcations", parametric.configure, "find the folds, branch points and Hopf points along a parameter"),
        ("regions", parametric.configure, "count the equilibria in every region of a plane of two parameters"),
        ("simulate", simulate.configure, "print a run, a grid of runs or a random ensemble as CSV"),
        ("fit", fit.configure, "estimate parameters and initial values from a table, with intervals"),
        ("export", lambda command: command.set_defaults(run=_export), "print a model as SBML"),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("model", metavar="MODEL", help="a built-in name, a .toml file or an SBML file")
        configure(command)
    for command in commands.choices.values():
        command.add_argument(
            "--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter's value, such as beta=1/5"
        )
    return parser


def _list(arguments: argparse.Namespace) -> None:
    if arguments.set:
        raise InputError("list has no parameters to set")
    known = papers()
    for heading, cited in (("Papers", True), ("Further pages", False)):
        print(f"{heading}, for `alcsym report`:")
        print(*(f"  {name:34}{p.title}\n" for name, p in known.items() if bool(p.citation) == cited), sep="")
    print("Models, for the other commands and alcsym.load:")
    for name in built_in():
        model = alcsym.load(name)
        print(f"  {name:34}{model.name}{' (a schedule: simulation only)' if model.phases else ''}")


def _report(arguments: argparse.Namespace) -> None:
    print(site.build(arguments.papers, arguments.out, pairs(arguments.set, "--set"), note))


def _export(arguments: argparse.Namespace) -> None:
    sys.stdout.buffer.write(alcsym.to_sbml(load_model(arguments)).encode())


def program() -> int:
    """`main`, in a process of its own, where a request to terminate cleans up as Ctrl-C does."""
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    return main()


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    warnings.formatwarning = lambda message, *_, **__: f"alcsym: {message}\n"
    try:
        arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, AnalysisError, OSError) as error:
        note(f"alcsym: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        note("alcsym: interrupted")
        return 130
    return 0
