"""Exact phase diagrams, beside a grid of numerical counts."""

import itertools
import time

import numpy as np
import sympy as sp
from measuring import heading, row
from scipy.optimize import fsolve

import alcsym
from alcsym import Model

PLANAR = Model.from_equations({"c": "c*((S0 + S1*n)*(1 - c) - 1)", "n": "(1 - rho)*c + rho*c^2 - n"})
CASES = {
    "drinking_phases, Fig. 3": (alcsym.load("drinking_phases"), {"gamma": (0, 0.3), "beta": (0, 0.3)}),
    "alcohol_information, Fig. 3": (PLANAR.at(rho=1), {"S0": (0, 1.6), "S1": (0, 8)}),
    "alcohol_information, Fig. 6 with ρ = 3/4": (PLANAR.at(rho=0.75), {"S0": (0, 1.6), "S1": (0, 8)}),
    "university_drinking": (alcsym.load("university_drinking").at(N=1), {"beta": (0, 0.3), "rho": (0, 0.5)}),
    "weekend_binge, three states": (alcsym.load("weekend_binge"), {"beta": (0, 1), "eta": (0, 1)}),
    "alcohol_information, three states": (alcsym.load("alcohol_information"), {"beta0": (0, 0.4), "gamma0": (0, 0.4)}),
}


def on_a_grid(model, ranges, side=40, starts=12):
    """The (equilibria, stable) pairs that Newton's method sees from random starts at each point of a grid."""
    small, free = alcsym.reduced(model), [model.symbols(name) for name in ranges]
    values = {p: float(value) for p, value in model.values.items() if p not in free}
    rates = sp.Matrix(list(small.odes.values())).subs(values)
    field, jacobian, bounds = (
        sp.lambdify([small.states, free], formulas)
        for formulas in (list(rates), rates.jacobian(small.states), [g.subs(values) for g in small.bounds])
    )
    guesses, seen = np.random.default_rng(0).random((starts, len(small.states))) ** 3, set()
    for point in itertools.product(*(np.linspace(*ends, 2 * side + 1)[1::2] for ends in ranges.values())):
        runs = (fsolve(field, guess, (point,), jacobian, full_output=True) for guess in guesses)
        roots = {tuple(z.round(5) + 0.0) for z, _, status, _ in runs if status == 1 and min(bounds(z, point)) > -1e-9}
        seen.add((len(roots), sum(np.linalg.eigvals(jacobian(z, point)).real.max() < 0 for z in roots)))
    return seen


def main():
    heading("Phase diagrams")
    for name, (model, ranges) in CASES.items():
        start = time.perf_counter()
        found = alcsym.regions(model, ranges, seconds=None)
        ours, exact = time.perf_counter() - start, {(region.equilibria, region.stable) for region in found}
        seen = on_a_grid(model, ranges)
        theirs = time.perf_counter() - start - ours
        errors = f"kinds that the grid misses {len(exact - seen)}, invents {len(seen - exact)}"
        row(name, ours, "40 × 40 grid", theirs, f"{len(found)} regions; {errors}")
