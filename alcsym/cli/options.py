"""What the commands share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from alcsym.errors import InputError
from alcsym.model.core import Model
from alcsym.model.files import load


def pairs(items: Sequence[str] | None, flag: str) -> dict[str, str]:
    values = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or value.startswith("=") or name[-1] in "<>!":
            raise InputError(f"{flag} needs NAME=VALUE, not '{item}'")
        values[name] = value
    return values


def load_model(arguments: argparse.Namespace) -> Model:
    return load(arguments.model).at(pairs(arguments.set, "--set"))


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
