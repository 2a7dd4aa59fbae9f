"""alcsym check: a verdict on each claim in a model's file, as text, JSON or a page."""

from __future__ import annotations

import argparse
from pathlib import Path

from alcsym.cli.options import add_infected, add_time, load_model, note
from alcsym.reports.claims import SECONDS
from alcsym.reports.review import as_json, check, write_page


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write a page with the verdicts")
    add_infected(parser)
    add_time(parser)
    parser.add_argument(
        "--seconds", type=float, default=SECONDS, metavar="S", help=f"time limit for each claim (default: {SECONDS:g})"
    )


def run(arguments: argparse.Namespace) -> None:
    review = check(model := load_model(arguments), seconds=arguments.seconds)
    if arguments.out:
        (note if arguments.json else print)(str(write_page(model, review, arguments.out, note)))
    if arguments.json or not arguments.out:
        print(as_json(review) if arguments.json else review)
