"""Exact analysis of compartmental models.

The core is named in `alcsym.core`: a `Model`, its equilibria and Jacobians, discriminants, Descartes' rule, the
Routh-Hurwitz conditions, R0 and `derive`. It stands alone. On it are built bifurcations, global stability, simulation,
fitting, policy and `Claims`, which `alcsym.api` adds. Figures are in `alcsym.plot`.
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING

__version__ = "0.2.0"
__all__ = [
    "AnalysisError",
    "Claims",
    "InputError",
    "Model",
    "bifurcations",
    "branches",
    "check",
    "conservation_laws",
    "control",
    "cusps",
    "derive",
    "descartes",
    "direction",
    "discriminant",
    "dulac",
    "elasticities",
    "ensemble",
    "equilibria",
    "explore",
    "fit",
    "invariance",
    "jacobian",
    "linearise",
    "load",
    "portrait",
    "prove",
    "r0",
    "read_data",
    "reduced",
    "regions",
    "rescale",
    "routh_hurwitz",
    "sensitivity",
    "sign",
    "simulate",
    "stability",
    "sweep",
    "to_sbml",
]

if TYPE_CHECKING:
    from alcsym.api import *
else:

    def __getattr__(name: str) -> object:
        """Load the library on first use, so that `alcsym --help` need not wait for sympy."""
        if name in __all__:
            core = _import_module("alcsym.core")
            home = core if hasattr(core, name) else _import_module("alcsym.api")
            return globals().setdefault(name, getattr(home, name))
        if name.isidentifier() and not name.startswith("_") and _find_spec(f"alcsym.{name}"):
            return _import_module(f"alcsym.{name}")
        raise AttributeError(f"module 'alcsym' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__} - {"TYPE_CHECKING"})
