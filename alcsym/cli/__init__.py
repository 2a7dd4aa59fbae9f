"""The command line. Exit status: 0 done, 1 a computation or notebook failed, 2 bad input."""

from __future__ import annotations

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

import alcsym
from alcsym.errors import COMMAND, AnalysisError, InputError

_COMMANDS = {  # each with its module in this package
    "list": ("listing", "name the papers and the built-in models"),
    "report": ("report", "run the papers' notebooks and write an HTML site"),
    "analyze": ("analyze", "give a model's R0 and equilibria, or a full report on it"),
    "derive": ("derive", "derive R0, the endemic polynomial and the conditions on it, as a paper would"),
    "stability": ("stability", "prove that one equilibrium attracts every start, or check a Lyapunov function"),
    "check": ("check", "give a verdict on each claim that a model's file lists"),
    "bifurcations": ("parametric", "find the folds, branch points and Hopf points along a parameter"),
    "regions": ("parametric", "count the equilibria in every region of a plane of two parameters"),
    "simulate": ("simulate", "print a run, a grid of runs or a random ensemble as CSV"),
    "fit": ("fit", "estimate parameters and initial values from a table, with intervals"),
    "sensitivity": ("policy", "rank the parameters by their partial rank correlation with R0 or a state"),
    "control": ("policy", "derive Pontryagin's conditions, and solve a problem of optimal control"),
    "export": ("export", "print a model as SBML"),
}


class _Command(argparse.ArgumentParser):
    """A command's parser. Only the one that is chosen loads its module, and with it the library."""

    module: str
    color: bool  # which argparse reads from Python 3.14 on

    def load(self) -> None:
        if self.module not in ("listing", "report"):
            self.add_argument("model", metavar="MODEL", help="a built-in name, a .toml file or an SBML file")
        command = import_module(f"alcsym.cli.{self.module}")
        command.configure(self)
        self.set_defaults(run=command.run)
        self.add_argument(
            "--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter's value, such as beta=1/5"
        )

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        self.load()
        return super().parse_known_args(*arguments, **options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="alcsym", description="Exact analysis of compartmental models.")
    parser.add_argument("--version", action="version", version=f"alcsym {alcsym.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, parser_class=_Command)
    for name, (module, summary) in _COMMANDS.items():
        commands.add_parser(name, help=summary, description=summary).module = module
    return parser


def helps() -> dict[str, str]:
    """What ``--help`` prints for each command, in lines of one width and without colours, whatever the terminal."""
    texts = {}
    for name, (module, summary) in _COMMANDS.items():
        layout = partial(argparse.HelpFormatter, width=80)  # which fits a printed page
        parser = _Command(f"alcsym {name}", description=summary, formatter_class=layout)
        parser.module, parser.color = module, False
        parser.load()
        texts[name] = parser.format_help()
    return texts


def _streams() -> list[io.TextIOWrapper]:
    return [stream for stream in (sys.stdout, sys.stderr) if isinstance(stream, io.TextIOWrapper)]


def program() -> int:
    """`main`, in a process of its own, where a request to terminate cleans up as Ctrl-C does."""
    for stream in _streams():  # files and pipes get UTF-8, not the code page of Windows, unless the user has chosen
        if not stream.isatty() and not os.environ.get("PYTHONIOENCODING"):
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    return main()


def main(argv: Sequence[str] | None = None) -> int:
    for stream in _streams():  # a character that the output lacks is written as its code, such as \u03b2
        if (stream.encoding, stream.errors) != ("utf-8", "surrogateescape"):  # which lacks none
            stream.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"alcsym: {message}\n"
    try:
        arguments = _parser().parse_args(argv)
        if arguments.command != "report":  # whose pages are lessons in Python
            os.environ[COMMAND] = arguments.command
        arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, AnalysisError, OSError) as error:
        print(f"alcsym: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("alcsym: the computation ran out of memory", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("alcsym: interrupted", file=sys.stderr)
        return 130
    finally:
        os.environ.pop(COMMAND, None)
    return 0
