"""Where three equilibria coincide, in the plane of two parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy as sp

from alcsym.analysis import branches
from alcsym.budget import SECONDS, within
from alcsym.errors import InputError
from alcsym.model.core import Model, check_model, parameter_named, unfolded


def cusps(model: Model, first: Any, second: Any, *, seconds: float | None = SECONDS) -> branches.Branches:
    """The states, and the values of two parameters, at which three equilibria of one branch coincide.

    The other parameters stay symbols; `Model.fix` gives them numbers. As in `branches`, no signs are imposed.

    >>> cusps(Model.from_equations({"x": "a - b*x + 3*c*x^2 - x^3"}), "a", "b")[0].point
    {x: c, a: c**3, b: 3*c**2}
    """
    check_model(model)
    free = (parameter_named(model, first), parameter_named(model, second))
    if free[0] == free[1]:
        raise InputError("a cusp needs two different parameters")
    advice = "Give the other parameters numbers with Model.fix, or allow more seconds."
    return within(seconds, advice, _cusps, unfolded(model, free), free)


def _cusps(model: Model, free: tuple[sp.Symbol, ...]) -> branches.Branches:
    found: list[branches.Branch] = []
    wider = replace(model, states=(*model.states, *free))
    for branch in (b for b in branches.branches(model) if b.degree > 2 and not b.free):
        x, polynomial = branch.variable, branch.polynomial
        nonzero = [branch.coefficients[0], *(sp.denom(value) for value in branch.point.values())]
        equations = [polynomial.diff(x, k) for k in range(3)]
        solved = {y: value for y, value in branch.point.items() if y != x}
        found += branches.solve(wider, (x, *free), equations, nonzero, solved, x)
    return branches.Branches(found)
