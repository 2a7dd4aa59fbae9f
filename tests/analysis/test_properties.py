"""Seeded random systems, checked by routes that share no code with the library."""

import itertools
import math
import random

import mpmath
import pytest
import sympy as sp
import z3

import alcsym
from alcsym import Model

X = sp.symbols("x y z")


def random_polynomial(rng, symbols, degree, terms):
    monomials = sorted(sp.itermonomials(symbols, degree), key=sp.default_sort_key)
    return sum(rng.choice([-3, -2, -1, 1, 2, 3]) * m for m in rng.sample(monomials, min(terms, len(monomials))))


def model_of(symbols, rates):
    # With no total and no initial state, no conservation law restricts the answer.
    return Model.from_equations(dict(zip(symbols, rates, strict=True)))


@pytest.mark.parametrize("seed", range(25))
def test_planted_roots_are_found_and_no_others(seed):
    rng = random.Random(seed)
    symbols = X[: rng.choice([2, 2, 3])]
    size = len(symbols)
    while (mix := sp.Matrix(size, size, lambda *_: rng.randint(-1, 2))).det() == 0:
        pass
    forms, factors, roots = mix * sp.Matrix(symbols), [], []
    for u in forms:
        a, b, c = rng.randint(0, 3), rng.randint(1, 4), rng.choice([2, 3])
        tiny = sp.Rational(1, 10**20)
        choices = [
            ((u - a) ** 2 * (u - b), {a, b}),
            ((u - a) * (u - a - tiny), {a, a + tiny}),
            ((u - b) ** 2 - c, {b - sp.sqrt(c), b + sp.sqrt(c)}),
            ((u - a) * (u**2 + 1), {a}),
        ]
        factor, found = rng.choice(choices)
        factors.append(factor)
        roots.append(found)
    # Adding multiples of one equation to another hides the factors and keeps the solutions.
    for i, j in itertools.permutations(range(size), 2):
        factors[i] = sp.expand(factors[i] + rng.randint(-2, 2) * factors[j])
    planted = [(mix.inv() * sp.Matrix(values)).expand() for values in itertools.product(*roots)]
    expected = {tuple(v.evalf(50) for v in point) for point in planted if all(v >= 0 for v in point)}
    found = alcsym.equilibria(model_of(symbols, factors))
    assert found.isolated and len(found) == len(expected)
    for equilibrium in found:
        point = [v.evalf(50) for v in equilibrium.point.values()]
        assert (
            sum(math.dist([a - b for a, b in zip(point, other, strict=True)], [0] * size) < 1e-40 for other in expected)
            == 1
        )


def z3_solutions(symbols, rates, most):
    """Solutions one by one, each outside a small box round the earlier ones."""
    context, found = z3.Context(), []
    variables, solver = z3.Reals([s.name for s in symbols], context), z3.SolverFor("QF_NRA", context)

    def convert(polynomial):
        terms = sp.Poly(polynomial, *symbols).terms()
        powers = ([v for v, k in zip(variables, monomial, strict=True) for _ in range(k)] for monomial, _ in terms)
        return sum(math.prod(p, start=z3.RealVal(str(c), context)) for p, (_, c) in zip(powers, terms, strict=True))

    solver.set("rlimit", 50_000_000)
    solver.add(*(v >= 0 for v in variables))
    for top, bottom in rates:
        solver.add(convert(top) == 0, convert(bottom) != 0)
    while len(found) < most and (outcome := solver.check()) != z3.unsat:
        assert outcome == z3.sat
        point = [solver.model().eval(v, model_completion=True) for v in variables]
        found.append([float((p.approx(25) if z3.is_algebraic_value(p) else p).as_fraction()) for p in point])
        gaps = [1024 * v - round(1024 * p) for v, p in zip(variables, found[-1], strict=True)]
        solver.add(z3.Or([side for gap in gaps for side in (gap < -1, gap > 1)]))
    return found


@pytest.mark.parametrize("seed", range(120))
def test_random_systems_agree_with_z3(seed):
    rng = random.Random(seed)
    symbols = X[: 3 if seed % 4 == 0 else 2]
    common = random_polynomial(rng, symbols, 2, 3) if seed % 4 == 1 else 1
    rates = []
    for x in symbols:
        top = common * rng.choice([1, x]) * random_polynomial(rng, symbols, 2, rng.randint(2, 4))
        bottom = rng.choice([1, 1, 1 + x, sum(symbols), x - 1])
        rates.append(sp.fraction(sp.cancel(top / bottom)))
    found = alcsym.equilibria(model_of(symbols, [top / bottom for top, bottom in rates]))
    expected = z3_solutions(symbols, rates, most=len(found) + 6)
    assert found.isolated == (len(expected) < len(found) + 6)
    if found.isolated:
        got = sorted(list(e.values.values()) for e in found)
        assert len(got) == len(expected)
        assert sum(got, []) == pytest.approx(sum(sorted(expected), []), abs=1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_stability_agrees_with_high_precision_eigenvalues(seed):
    rng = random.Random(seed)
    symbols = X[: 2 + seed % 2]
    rates = [rng.randint(0, 2) + x * (random_polynomial(rng, symbols, 1, 3) + 2 - 2 * x) for x in symbols]
    for equilibrium in alcsym.equilibria(model_of(symbols, rates)):
        with mpmath.workdps(120):
            point = mpmath.matrix(
                [
                    mpmath.mpf(str(v.evalf(120) if not v.has(sp.CRootOf) else v.evalf(30)))
                    for v in equilibrium.point.values()
                ]
            )
            jacobian = sp.lambdify(symbols, sp.Matrix(rates).jacobian(symbols), "mpmath")
            assert mpmath.norm(sp.lambdify(symbols, sp.Matrix(rates), "mpmath")(*point)) < 1e-20
            largest = max(z.real for z in mpmath.eig(jacobian(*point), right=False))
        assert equilibrium.stability == (
            "critical" if abs(largest) < 1e-12 else "stable" if largest < 0 else "unstable"
        )


@pytest.mark.parametrize("seed", range(60))
def test_stability_of_planted_spectra(seed):
    rng = random.Random(seed)
    parts = [(rng.choice([-2, -1, -1, -1, 0, 0, 1]), rng.choice([0, 1, 1, 2])) for _ in range(rng.randint(1, 4))]
    blocks = [sp.Matrix([[a, -b], [b, a]]) if b else sp.Matrix([[a]]) for a, b in parts]
    matrix = sp.diag(*blocks)
    size = matrix.rows
    basis = sp.Matrix(size, size, lambda i, j: 1 if i == j else rng.randint(-2, 2) if i > j else 0)
    symbols = sp.symbols(f"x:{size}")
    offset = sp.Matrix([x - 1 for x in symbols])
    # The cubic terms leave the Jacobian alone, and keep a zero eigenvalue from making a line of equilibria.
    inner = basis.inv() * offset
    cubic = sp.Matrix([inner[i] ** 3 if not any(matrix[i, :]) else 0 for i in range(size)])
    (equilibrium,) = alcsym.equilibria(model_of(symbols, (basis * (matrix * inner + cubic)).expand()))
    largest = max(a for a, _ in parts)
    assert equilibrium.stability == {-1: "stable", 0: "critical", 1: "unstable"}[sp.sign(largest)]


@pytest.mark.parametrize("seed", range(25))
def test_symbolic_branches_hold_every_complex_solution(seed):
    rng = random.Random(seed)
    x, y, a, b = sp.symbols("x y a b")
    rates = [
        rng.choice([1, s]) * (random_polynomial(rng, (x, y), 2, 3) + p * rng.choice([1, x, y * y]))
        for s, p in ((x, a), (y, b))
    ]
    values = {a: sp.Rational(1009, 313), b: sp.Rational(-701, 457)}
    found = alcsym.branches(model_of((x, y), rates))
    numeric = [rate.subs(values) for rate in rates]
    if sp.gcd(*numeric).has(x, y):
        assert any(branch.free for branch in found)
        return
    # Distinct solutions are the distinct roots of the last polynomial of a Gröbner basis in a generic coordinate.
    t = sp.Symbol("t")
    last = sp.groebner([*numeric, t - x - sp.Rational(37, 101) * y], x, y, t, order="lex").exprs[-1]
    assert sum(branch.degree for branch in found) == sp.degree(sp.sqf_part(last, t), t)
    for branch in found:
        for rate in rates:
            residual = sp.numer(sp.cancel(rate.subs(branch.point, simultaneous=True).subs(values)))
            assert sp.rem(residual, branch.polynomial.subs(values), branch.variable) == 0


@pytest.mark.parametrize("seed", range(30))
def test_r0_is_the_spectral_radius_and_the_threshold(seed):
    rng = random.Random(seed)
    stages, rate = [f"D{i}" for i in range(rng.randint(1, 4))], lambda: sp.Rational(rng.randint(1, 30), 10)
    size = len(stages)
    F, V, flows = sp.zeros(size), sp.zeros(size), [(None, "S", "1"), ("S", None, "S/2")]
    for i, j in itertools.product(range(size), repeat=2):
        if rng.random() < 0.5 or i == j == 0:
            F[i, j] = rate()
            flows.append(("S", stages[i], f"{F[i, j] / 2}*S*{stages[j]}"))
        if i == j or rng.random() < 0.4:
            speed = 2 * rate()
            V[j, j] += speed
            V[i, j] -= speed * int(i != j)
            flows.append((stages[j], None if i == j else stages[i], f"{speed}*{stages[j]}"))
    with mpmath.workdps(40):
        radius = max(abs(z) for z in mpmath.eig(mpmath.matrix((F * V.inv()).tolist()))[0])
    assert float(alcsym.r0(Model.from_flows(flows, infected=stages)).value) == pytest.approx(float(radius), rel=1e-12)
