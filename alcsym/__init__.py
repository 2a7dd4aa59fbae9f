"""Exact analysis of compartmental models. Figures are in `alcsym.plot`."""

from alcsym.algebra.signs import sign
from alcsym.analysis.bifurcations import bifurcations
from alcsym.analysis.branches import branches
from alcsym.analysis.conditions import descartes, discriminant, routh_hurwitz
from alcsym.analysis.cusps import cusps
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.geometry import dulac, invariance
from alcsym.analysis.linearisation import jacobian, linearise
from alcsym.analysis.proofs import prove
from alcsym.analysis.regions import regions
from alcsym.analysis.reproduction import r0
from alcsym.analysis.sensitivity import direction, elasticities
from alcsym.claims import Claims
from alcsym.errors import AnalysisError, InputError
from alcsym.fitting.estimates import fit
from alcsym.interactive import explore
from alcsym.model.conservation import conservation_laws, reduced
from alcsym.model.core import Model
from alcsym.model.files import load, to_sbml
from alcsym.model.rescaling import rescale
from alcsym.simulation.ensembles import ensemble
from alcsym.simulation.portraits import portrait
from alcsym.simulation.sweeps import sweep
from alcsym.simulation.trajectory import simulate
from alcsym.tables.observations import read_data

__version__ = "0.1.0"
__all__ = [
    "AnalysisError",
    "Claims",
    "InputError",
    "Model",
    "bifurcations",
    "branches",
    "conservation_laws",
    "cusps",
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
    "sign",
    "simulate",
    "sweep",
    "to_sbml",
]
