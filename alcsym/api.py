"""All public names: those of the core, and those of what is built on it."""

from alcsym.analysis.parametric.bifurcations import bifurcations
from alcsym.analysis.parametric.cusps import cusps
from alcsym.analysis.parametric.regions import regions
from alcsym.analysis.stability.dulac import dulac
from alcsym.analysis.stability.invariance import invariance
from alcsym.analysis.stability.verdict import stability
from alcsym.core import *
from alcsym.figures.sliders import explore
from alcsym.fitting.estimates import fit
from alcsym.fitting.tables.observations import read_data
from alcsym.policy.control import control
from alcsym.policy.sensitivity import sensitivity
from alcsym.reports.claims import Claims
from alcsym.reports.review import check
from alcsym.simulation.ensembles import ensemble
from alcsym.simulation.portraits import portrait
from alcsym.simulation.sweeps import sweep
from alcsym.simulation.trajectory import simulate
