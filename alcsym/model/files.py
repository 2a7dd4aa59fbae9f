"""Read model files, and find the built-in ones."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from alcsym.errors import InputError, place, unknown
from alcsym.model.core import Model, build
from alcsym.model.values import initial_state

_BUILT_IN = Path(__file__).parent.parent / "models"
_MAX_BYTES = 10_000_000  # far more than any model or table needs, so that a wrong file is refused before it is parsed
_TYPESET = str.maketrans("−–“”„‘’", '--"""\'\'')
_TEXT = r"""#.*|"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
_GREEK_KEY = re.compile(rf"{_TEXT}|(^[ \t]*|[{{,][ \t]*)((?=\w*[^\x00-\x7f])\w+)(?=[ \t]*=)", re.MULTILINE)


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


def locate(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike) or "\0" in str(source):
        raise InputError(f"expected the name of a built-in model, or a path, not {source!r:.60}")
    known = built_in()
    path = known[source] if isinstance(source, str) and source in known else Path(source)
    if not path.suffix and path.name == str(source) and not os.path.exists(path):
        raise unknown("model", str(source), known)
    return path


def read_toml(text: str, data: bytes, name: str) -> Model:
    """The model in the `text` of a model file, which was decoded from `data`. Its name is by default this one."""
    try:
        keys = _toml(text)
    except InputError as error:
        if b"\0" in data or data.decode("utf-8", "ignore").encode() == data:
            raise
        raise InputError(f"{error} The file was read as Windows-1252. If it is not, save it as UTF-8") from None
    model = build({"name": name} | keys)
    if model.initial is not None and (model.values or not model.parameters):
        with place("initial"):
            initial_state(model)
    return model


def _toml(text: str) -> dict[str, Any]:
    # TOML wants quotes round a key such as β. Strings and comments are left as they are.
    text = _GREEK_KEY.sub(lambda found: f'{found[1]}"{found[2]}"' if found[2] else found[0], text)
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except RecursionError:
        raise InputError("brackets are nested too deep") from None
    except ValueError as error:
        if (typed := text.translate(_TYPESET)) != text:  # outside strings too, as when pasted from a PDF
            return _toml(typed)
        found = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]).strip()
        key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        fix = ""
        if "overwrite" in str(error) or "twice" in str(error):
            fix = " It is given twice; remove one."
        elif equals and not value:
            fix = f" Give {key} a value."
        elif equals and re.fullmatch(r"\d+,\d+", value):
            fix = f" Write {value.replace(',', '.')}."
        elif equals and not set(value) & set("\"'["):
            fix = f' Put a formula in quotes: {key} = "{value}".'
        raise InputError(f"not a valid TOML file: {error}: {line[:120]!r}.{fix}") from None


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {_MAX_BYTES // 10**6} MB")
    return data


def decode(data: bytes, errors: str = "strict") -> str:
    """UTF-8, UTF-16, or else the Western Windows code page, with any kind of line end."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors)
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors)
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
