"""Turn a model's formulas into numba kernels, compiled once for each structure and kept on disk.

The generated source holds only numbered variables, numbers and known functions: no text from a model reaches it.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from alcsym.errors import InputError
from alcsym.model.core import Model
from alcsym.simulation.evaluation import Array, evaluator

LANES = 32  # runs that step together: several vectors of any processor. It must be a power of 2
_LEAST_CHUNKS = 8  # where there are runs enough, so that the workers finish at about the same time
_LITERAL = 4  # a fraction in numbers up to this, as in 2*x or x^(1/2), is structure. Larger ones are values
_ROUNDING = {"floor": "np.floor", "ceiling": "np.ceil"}  # math's give an integer, which overflows and cannot be nan
_LINE = 64  # bytes in a cache line, and in the widest vector
_LOCK = threading.RLock()  # one kernel may load another


class _Printer(PythonCodePrinter):
    def _print_Rational(self, number: sp.Rational) -> str:
        return repr(float(number))

    _print_Half = _print_Rational

    def _print_And(self, condition: sp.And | sp.Or) -> str:
        sign = " & " if isinstance(condition, sp.And) else " | "  # they keep a loop free of branches, so it vectorises
        return "(" + sign.join(f"({self._print(part)})" for part in condition.args) + ")"

    _print_Or = _print_And


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    return jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, auto_reload=False)


class Writer:
    """Writes formulas in the states y0, y1, ... and in constants c0, c1, ..., which stand for all the rest."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._states = {x: sp.Symbol(f"y{i}") for i, x in enumerate(model.states)}
        self._constants: dict[sp.Expr, sp.Symbol] = {}

    def _hoist(self, formula: Any) -> Any:
        if formula in self._states:
            return self._states[formula]
        if isinstance(formula, sp.Expr) and not formula.has(*self._states):
            if formula.is_Rational and max(abs(formula.p), formula.q) <= _LITERAL:
                return formula
            return self._constants.setdefault(formula, sp.Symbol(f"c{len(self._constants)}"))
        if isinstance(formula, sp.Piecewise):
            return sp.Piecewise(*(tuple(map(self._hoist, piece)) for piece in formula.args), (sp.nan, True))
        if formula.is_Pow and formula.exp.is_Integer:
            return self._hoist(formula.base) ** formula.exp
        if formula.is_Add or formula.is_Mul:
            fixed, moving = formula.as_independent(*self._states, as_Add=formula.is_Add)
            return formula.func(self._hoist(fixed), *map(self._hoist, formula.func.make_args(moving)))
        return formula.func(*map(self._hoist, formula.args)) if formula.args else formula

    def block(self, name: str, formulas: Sequence[Any]) -> list[str]:
        """Statements that put formula k in the variable `name`k."""
        shared, results = sp.cse(list(map(self._hoist, formulas)), sp.numbered_symbols(f"{name}_"))
        printer = _Printer({"strict": True, "user_functions": _ROUNDING})
        lines = [f"{symbol} = {printer.doprint(value)}" for symbol, value in shared]
        shown = (repr(float(value)) if value.is_Number else printer.doprint(value) for value in results)
        return lines + [f"{name}{k} = {text}" for k, text in enumerate(shown)]

    def jumps(self, resets: Sequence[Mapping[sp.Symbol, sp.Expr]]) -> list[tuple[list[int], list[str]]]:
        """For each jump, the numbers of the states that it sets, and the statements that give their new values."""
        return [(list(map(self.model.states.index, new)), self.block("new", list(new.values()))) for new in resets]

    @property
    def constants(self) -> list[sp.Expr]:
        return list(self._constants)

    def source(self, template: str, **parts: Any) -> str:
        """Fill a template. Call it after every `block`."""
        sizes = {"states": range(len(self._states)), "constants": range(len(self._constants))}
        return _templates().get_template(f"{template}.py.j2").render(lanes=LANES, **sizes, **parts) + "\n"


@np.errstate(all="ignore")
def columns(model: Model, formulas: Sequence[sp.Expr], varied: Mapping[sp.Symbol, Array], size: int) -> Array:
    """Formulas in the parameters, one column each, for `size` runs in which some parameters vary."""
    table = np.empty((size, len(formulas)))
    for j, column in enumerate(evaluator(model, formulas, list(varied))(*varied.values())):
        table[:, j] = column
    for j, run in np.argwhere(~np.isfinite(table.T)):
        place = ", ".join(f"{name} = {column[run]:g}" for name, column in varied.items())
        raise InputError(f"{formulas[j]} is not finite at {place or 'these values'}")
    return table


def chunk_size(runs: int, most_rounds: int) -> int:
    """How many runs make one piece of work. It is fixed by the runs alone, so that sums round alike on any workers."""
    return LANES * min(max(runs // (_LEAST_CHUNKS * LANES), 1), most_rounds)


def workspace(size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector of lanes straddles two."""
    spare = np.zeros(size + _LINE)
    return spare[-spare.ctypes.data % _LINE // spare.itemsize :][:size]


def writable(*arrays: Any) -> list[Any]:
    """An executor may hand over read-only arrays, for which no kernel is compiled."""
    return [np.require(array, requirements=["C", "W"]) for array in arrays]


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="alcsym-")


def _store(name: str, source: str) -> Path:
    """The file that holds this source. It is not rewritten, because numba ties compiled code to the file's date."""
    import platformdirs

    def write(folder: Path) -> Path:
        path = folder / f"{name}.py"
        if not path.exists() or path.read_bytes() != source.encode():
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
                draft.write(source.encode())
            os.replace(draft.name, path)
        return path

    try:
        return write(Path(os.environ.get("ALCSYM_CACHE") or platformdirs.user_cache_dir("alcsym")))
    except OSError:
        return write(Path(_private_folder().name))


@contextmanager
def _sealed(path: Path) -> Iterator[None]:
    """Before a source is loaded, delete its compiled files unless they are as its last loading left them.

    numba trusts these files, so one that was emptied or garbled would make every later run fail or crash.
    """
    from numba import config

    def compiled() -> list[Path]:
        moved = vars(config)["CACHE_DIR"]  # set by NUMBA_CACHE_DIR
        elsewhere = Path(moved).glob(f"{path.parent.name}_*") if moved else ()
        folders = [path.parent / "__pycache__", *elsewhere]
        return sorted(
            f for folder in folders for kind in ("nb[ic]", "pyc") for f in folder.glob(f"{path.stem}.*.{kind}")
        )

    def digest() -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in compiled())).hexdigest().encode()

    seal, intact = path.with_suffix(".sha256"), False
    with suppress(OSError):
        intact = seal.read_bytes() == digest()
    for file in () if intact else compiled():
        with suppress(OSError):
            file.unlink()
    yield
    with suppress(OSError):
        if not intact or seal.read_bytes() != digest():
            seal.write_bytes(digest())


def load(source: str) -> ModuleType:
    """The compiled module for a source, from memory, from disk, or by compiling it now."""
    name = "alcsym_kernel_" + hashlib.sha256(source.encode()).hexdigest()[:24]
    with _LOCK:
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, path := _store(name, source))
            assert spec is not None and spec.loader is not None
            sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                with _sealed(path):
                    spec.loader.exec_module(sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]
