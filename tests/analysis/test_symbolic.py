"""Branches, linearisation, conditions on roots, Dulac's test and invariance."""

import random

import numpy as np
import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model

x, y, a, b = sp.symbols("x y a b")


def test_shared_coordinates_change_the_variable():
    (branch,) = alcsym.branches(Model.from_equations({"x": "x^2 - a", "y": "y^2 - b"}))
    assert branch.degree == 4 and branch.meaning.has(x) and branch.meaning.has(y)
    polynomial = branch.polynomial.subs({a: 4, b: 25})
    found = {
        tuple(v.subs({a: 4, b: 25, branch.variable: z}) for v in branch.point.values()) for z in sp.roots(polynomial)
    }
    assert found == {(2, 5), (2, -5), (-2, 5), (-2, -5)}


def test_a_family_names_its_free_states():
    line, point = alcsym.branches(Model.from_equations({"x": "y*(a - x)", "y": "y*(b - y)"}))
    assert (line.free, line.point, point.point) == ((x,), {x: x, y: 0}, {x: a, y: b})


def test_the_variable_can_be_chosen_and_radicals_stop_at_degree_two():
    model = Model.from_equations({"x": "a - x*y", "y": "x - y - b"})
    assert [alcsym.branches(model, variable=v)[0].variable for v in "xy"] == [x, y]
    assert all(sp.expand(p[x] * p[y]) == a for p in alcsym.branches(model)[0].solutions)
    with pytest.raises(alcsym.AnalysisError, match="radicals"):
        _ = alcsym.branches(Model.from_equations({"x": "x^3 + x - a"}))[0].solutions


@pytest.mark.parametrize("order", range(1, 9))
def test_conditions_on_polynomials_with_planted_roots(order):
    rng = random.Random(order)
    for _ in range(12):
        pairs = [(rng.choice([-3, -2, -1, -1, -1, 0, 1]), rng.randint(1, 3)) for _ in range(rng.randint(0, order // 2))]
        reals = [rng.choice([-5, -3, -2, -1, -1, 2]) for _ in range(order - 2 * len(pairs))]
        polynomial = sp.expand(-3 * sp.prod([(x - u) ** 2 + v**2 for u, v in pairs] + [x - r for r in reals]))
        stable = max([u for u, _ in pairs] + reals) < 0
        assert all(c > 0 for c in alcsym.routh_hurwitz(polynomial, x).conditions) == stable
        (pattern,) = alcsym.descartes(polynomial, x).patterns
        assert sum(r > 0 for r in reals) in pattern.positive and sum(r < 0 for r in reals) in pattern.negative
        assert alcsym.discriminant(polynomial / 7, x) == sp.discriminant(polynomial / 7, x)


def test_the_quartic_conditions_of_the_textbooks():
    p, q, r, s = sp.symbols("p q r s")
    found = alcsym.routh_hurwitz(x**4 + p * x**3 + q * x**2 + r * x + s, x).conditions
    assert list(map(sp.expand, found)) == [p, p * q - r, p * q * r - r**2 - p**2 * s, s]
    with pytest.raises(InputError, match="not a polynomial"):
        alcsym.routh_hurwitz(x + sp.exp(x), x)


def test_the_characteristic_polynomial_has_the_numerical_eigenvalues():
    model = alcsym.load("weekend_binge")
    state = alcsym.equilibria(model).stable[0]
    found = alcsym.linearise(model)
    terms = sp.Poly(found.polynomial.subs(model.values | state.values), found.variable).all_coeffs()
    full = np.array(
        sp.Matrix(list(model.odes.values())).jacobian(model.states).subs(model.values | state.values), float
    )
    assert np.polymul(np.array(terms, float), [1, 0.2]) == pytest.approx(np.poly(full))
    assert np.poly(state.eigenvalues) == pytest.approx(np.array(terms, float))


def test_the_eigenvalue_does_not_take_a_parameters_name():
    found = alcsym.linearise(Model.from_equations({"x": "-lambda*x"}))
    assert found.variable != sp.Symbol("lambda") and found.conditions == (sp.Symbol("lambda"),)
