"""What the commands share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from alcsym.analysis.limits.budget import SECONDS
from alcsym.errors import InputError, place
from alcsym.files import read_model
from alcsym.model.core import Model, with_values, with_warnings
from alcsym.model.events import before_events


def pairs(items: Sequence[str] | None, flag: str) -> dict[str, str]:
    values = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or value.startswith("=") or name[-1] in "<>!":
            raise InputError(f"{flag} needs NAME=VALUE, not '{item}'")
        values[name] = value
    return values


def ranges(items: Sequence[str] | None, flag: str) -> dict[str, list[str]]:
    found = {name: text.split(":") for name, text in pairs(items, flag).items()}
    for name, ends in found.items():
        if len(ends) != 2:
            raise InputError(f"{flag} {name} needs LOW:HIGH")
    return found


def load_model(arguments: argparse.Namespace) -> Model:
    """The model with --set applied, and with --infected and --time if the command has them."""
    model = with_warnings(with_values(read_model(arguments.model), pairs(arguments.set, "--set")))
    if getattr(arguments, "infected", None):
        with place("--infected"):
            model = model.infecting(",".join(arguments.infected))
    quiet = getattr(arguments, "out", None)  # a report says itself what it does about the time
    if getattr(arguments, "time", None) is not None:
        model, timed = model.frozen(arguments.time), model
        if model is not timed and not quiet:
            note(f"alcsym: the rates are held as they are at t = {arguments.time}, so the real model may differ")
    elif hasattr(arguments, "time") and not quiet:
        model = before_events(model)
    # A model may be named after its file, whose name need not be valid text.
    return replace(model, name=model.name.encode(errors="replace").decode())


def note(message: str) -> None:
    print(message + "\n", end="", file=sys.stderr, flush=True)  # in one write, since threads report side by side


def add_form(parser: argparse.ArgumentParser) -> None:
    form = parser.add_mutually_exclusive_group()
    for name, summary in {"json": "print JSON", "latex": "print LaTeX, for a document that uses amsmath"}.items():
        form.add_argument(f"--{name}", dest="form", action="store_const", const=name, default="text", help=summary)


def add_infected(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--infected", action="append", metavar="A,B", help="the infected states, if not the model's")


def add_seconds(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=float, default=SECONDS, metavar="S", help=f"time limit (default: {SECONDS:g})"
    )


def add_time(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time", metavar="T", help="hold rates that depend on time as they are at T")


def add_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the result, as .png, .pdf or .svg")


def check_plot(arguments: argparse.Namespace) -> None:
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot needs a file that ends in .png, .pdf or .svg, not {arguments.plot}")
    check_folder(arguments.plot)


def check_folder(path: Path | None) -> None:
    if path and not path.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")


def save_plot(arguments: argparse.Namespace, draw: Callable[[], Any]) -> None:
    """Save the figure of the axes that `draw` returns."""
    if arguments.plot:
        import matplotlib

        matplotlib.use("agg")
        from alcsym.figures import page as figures

        figures.style()
        figures.add_legend(figure := draw().figure)
        figure.savefig(arguments.plot, dpi=140)
