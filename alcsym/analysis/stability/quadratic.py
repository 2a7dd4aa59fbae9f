"""Lotka-Volterra systems x_i' = x_i (r_i + Σ a_ij x_j), such as those of competition (Goh 1977, Am. Nat. 111, 135-143).

With u = x - x*, the function Σ w_i (x_i - x_i* ln x_i) has the derivative -u'Q u/2, where Q_ij = -w_i a_ij - w_j a_ji.
A state that is absent at x* adds w_i x_i times its rate of growth there. Q is positive definite if its leading
minors are positive.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas
from alcsym.analysis.stability.laurent import star
from alcsym.analysis.stability.matrix_method import minors
from alcsym.analysis.stability.region import StateRegion
from alcsym.analysis.stability.result import Argument, Display, Step, prime
from alcsym.text.symbols import Label


def interactions(region: StateRegion) -> sp.Matrix | None:
    """The matrix of the a_ij, or None if the model is of another kind."""
    growth = sp.Matrix([factor(rate / x) for x, rate in region.odes.items()])
    matrix = growth.jacobian(region.states).applyfunc(factor)
    return None if matrix.has(*region.states) else matrix


def quadratic(region: StateRegion, point: Formulas, given: sp.Expr | None = None) -> Argument | None:
    """A proof for this equilibrium, with the conditions that it needs. A `given` function supplies the weights."""
    if (A := interactions(region)) is None:
        return None
    states, present = region.states, [x for x in region.states if point[x] != 0]
    if given is None:
        weights = _weights(region, A)
    else:
        given = given.xreplace({star(x): value for x, value in point.items()})
        weights = [factor(x * given.diff(x) / (x - point[x])) for x in states]
    if any(w.has(*states) or region.sign(w) != 1 for w in weights):
        return None
    W = sp.diag(*weights)
    Q = sp.ImmutableMatrix(-W * A - A.T * W).applyfunc(factor)
    growth = {x: factor(factor(region.odes[x] / x).xreplace(point)) for x in states if x not in present}
    leading = minors(Q)
    conditions = region.requiring([*leading, *(point[x] for x in present), *(-g for g in growth.values())])
    if conditions is None:
        return None
    parts = {x: x - star(x) * sp.log(x) if x in present else x for x in states}
    function = sp.Add(*(w * parts[x] for w, x in zip(weights, states, strict=True)))
    L, matrix, rest = Label("L"), Label("Q", commutative=False), {star(x): point[x] for x in present}
    u = [x - star(x) if x in present else x for x in states]
    terms = [-c / (1 + (i == j)) * (u[i] * u[j]) for (i, j), c in Q.todok().items() if i <= j]
    terms += [w * x * growth[x] for w, x in zip(weights, states, strict=True) if x in growth]
    steps: list[Step] = [
        ("The equilibrium has ", rest | dict.fromkeys(growth, sp.S.Zero), ". By its equations, the function"
         " below has this derivative, whose quadratic part is minus half the form of the matrix ", matrix, ":"),
        Display([(L, "=", function), (prime(L), "=", sp.Add(*terms)), (matrix, "=", Q)]),
        ("The leading principal minors of ", matrix, " are ", tuple(leading), ". They are positive, so it is positive"
         " definite, and the derivative is negative except at the equilibrium. The function has its minimum there, and"
         " its level sets are bounded and keep ", tuple(present), " away from zero. So Lyapunov's theorem applies."),
    ]  # fmt: skip
    method = "a Volterra function" if given is None else "this function"
    equilibrium, narrow = "boundary" if growth else "endemic", bool(region.requiring(leading))
    return Argument(steps, region, method, function, False, conditions, equilibrium, narrow)


def _weights(region: StateRegion, A: sp.Matrix) -> list[sp.Expr]:
    """At given values, those that make Q most definite, to a few digits.

    In general, those with w_i |a_ij| = w_j |a_ji|. If there are none, as when rivals stand in a circle, all are 1.
    """
    size = A.rows
    if not A.free_symbols:
        from scipy.optimize import minimize

        def worst(logs: np.ndarray) -> float:
            scaled = np.exp(logs)[:, None] * np.array(A, dtype=float) / np.exp(logs)
            return float(np.linalg.eigvalsh(scaled + scaled.T)[-1])

        best = minimize(worst, np.zeros(size), method="Nelder-Mead", bounds=[(-9, 9)] * size).x
        return [sp.Rational(f"{w:.3g}") for w in np.exp(2 * (best - best[0]))]
    unit, sizes = sp.eye(size), A.applyfunc(lambda a: a * (region.sign(a) or 0))
    pairs = [(i, j) for i in range(size) for j in range(i) if sizes[i, j] * sizes[j, i] != 0]
    rows = (sizes[i, j] * unit[i, :] - sizes[j, i] * unit[j, :] for i, j in pairs)
    balance = sp.Matrix.vstack(sp.zeros(1, size), *rows)
    found = [factor(w) for w in sum(balance.nullspace(), sp.zeros(size, 1))]
    return found if all(found) else [sp.S.One] * size
