"""Exact analysis of compartmental models. Figures are in `alcsym.plot`."""

from alcsym.algebra.signs import sign
from alcsym.analysis.branches import branches
from alcsym.analysis.conditions import descartes, discriminant, routh_hurwitz
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.geometry import dulac, invariance
from alcsym.analysis.linearisation import jacobian, linearise
from alcsym.analysis.reproduction import r0
from alcsym.claims import Claims
from alcsym.errors import AnalysisError, InputError
from alcsym.model.conservation import conservation_laws, reduced
from alcsym.model.core import Model
from alcsym.model.files import load
from alcsym.model.rescaling import rescale
from alcsym.simulation.ensembles import ensemble
from alcsym.simulation.sweeps import sweep
from alcsym.simulation.trajectory import simulate

__all__ = [
    "AnalysisError",
    "Claims",
    "InputError",
    "Model",
    "branches",
    "conservation_laws",
    "descartes",
    "discriminant",
    "dulac",
    "ensemble",
    "equilibria",
    "invariance",
    "jacobian",
    "linearise",
    "load",
    "r0",
    "reduced",
    "rescale",
    "routh_hurwitz",
    "sign",
    "simulate",
    "sweep",
]
