"""Where each public name of `alcsym` is defined. The package loads this module when the first of them is used."""

from alcsym.algebra.signs import sign
from alcsym.analysis.bifurcations import bifurcations
from alcsym.analysis.branches import branches
from alcsym.analysis.conditions import descartes, discriminant, routh_hurwitz
from alcsym.analysis.cusps import cusps
from alcsym.analysis.direction import direction
from alcsym.analysis.elasticities import elasticities
from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.geometry import dulac, invariance
from alcsym.analysis.linearisation import jacobian, linearise
from alcsym.analysis.proofs import prove
from alcsym.analysis.regions import regions
from alcsym.analysis.reproduction import r0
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
