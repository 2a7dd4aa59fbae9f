"""The symbolic equilibria of the papers' models, beside sympy.solve."""

import sympy as sp
from measuring import alone, heading, row

import alcsym
from alcsym.model.files import built_in


def solver(model, values=None):
    """sympy at its quickest, and with the reduced system for free. It returns the number of solutions."""
    smaller = alcsym.reduced(model)
    rates = [rate.xreplace(values or {}) for rate in smaller.odes.values()]
    return lambda: len(sp.solve(rates, smaller.states, dict=True, simplify=False, check=False))


def prepared(name, ours):
    model = alcsym.load(name)
    if ours:
        return lambda: sum(branch.degree for branch in alcsym.branches(model) if branch.polynomial is not None)
    return solver(model)


def main():
    heading("Symbolic equilibria")
    for name in (name for name in built_in() if not alcsym.load(name).phases):
        ours, theirs = alone(prepared, name, True), alone(prepared, name, False)
        missed = f"; sympy finds {theirs.result}" * (theirs.end == "done" and theirs.result != ours.result)
        row(f"`{name}`", ours, "`sympy.solve`", theirs, f"{ours.result} solutions{missed}")
