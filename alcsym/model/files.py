"""Read model files, and find the built-in ones."""

from __future__ import annotations

import codecs
import os
import tomllib
from decimal import Decimal
from pathlib import Path

from alcsym.errors import InputError
from alcsym.model.build import build, place
from alcsym.model.core import Model
from alcsym.model.expressions import unknown

_BUILT_IN = Path(__file__).parent.parent / "models"


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def load(source: str | os.PathLike[str]) -> Model:
    """A built-in model by name, or the model in a TOML file.

    >>> load("university_drinking").states
    (S, D, R)
    """
    known = built_in()
    path = known[source] if isinstance(source, str) and source in known else Path(source)
    if not path.suffix and path.name == str(source) and not path.exists():
        raise unknown("model", str(source), known)
    with place(str(source)):
        try:
            description = tomllib.loads(_decode(path.read_bytes()), parse_float=Decimal)
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"not a valid TOML file: {error}") from None
        return build({"name": path.stem} | description)


def _decode(data: bytes) -> str:
    """UTF-8, UTF-16, or else the Western Windows code page, with any kind of line end."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
