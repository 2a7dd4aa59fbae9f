import random

import pytest
import sympy as sp

from alcsym import sign
from alcsym.algebra.ring import Ring, factor
from alcsym.algebra.signs import is_zero, sign_at

a, b, c = sp.symbols("a b c")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (a / (a + b) - 1, -1),
        (a * sp.exp(-a * b), 1),
        (sp.sqrt(a**2 + 2 * a * b + b**2) - a, 1),
        (sp.sqrt(2) - sp.Rational(1414213562373095, 10**15), 1),
        ((sp.sqrt(a + b) - sp.sqrt(a)) * (sp.sqrt(a + b) + sp.sqrt(a)) - b, 0),
        (sp.sqrt(sp.S.Half**a), 1),
        (sp.sqrt(a * b) - sp.sqrt(a) * sp.sqrt(b), 0),
        (a - b, None),
        ((a - b) ** 2, None),
        (sp.log(a), None),
        (sp.sqrt(a - b), None),
        (sp.sqrt(a**2 - 2 * a * b + b**2) - (a - b), None),
    ],
)
def test_signs(formula, expected):
    assert sign(formula) == expected


def test_a_square_root_is_not_taken_out_of_a_difference():
    assert not is_zero(sp.sqrt(sp.expand((a - b) ** 2)) - (a - b))
    assert is_zero(sp.sqrt(4 * a**2 + 4 * a**2 * b) - 2 * a * sp.sqrt(1 + b))


def random_formula(rng, depth):
    if not depth:
        return rng.choice([a, b, c, sp.S(2), sp.S.Half, sp.exp(-a)])
    left, right = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    return rng.choice(
        [left + right, left + right, left - right, left * right, left / (right + 7), sp.sqrt(left**2 + a)]
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_proved_sign_holds_at_random_points(seed):
    rng, proved = random.Random(seed), 0
    for formula in (random_formula(rng, 3) for _ in range(20)):
        if claimed := sign(formula):
            proved += 1
            for _ in range(5):
                point = {x: sp.Rational(10) ** rng.randint(-2, 2) * rng.randint(1, 9) for x in (a, b, c)}
                assert formula.xreplace(point).evalf(40) * claimed > 0
    assert proved


def test_the_bridge_gives_expressions_in_sympys_own_form():
    for polynomial in ((a - 2 * b + c**2 / 3 + 1) ** 4, (a + sp.sqrt(b) + sp.exp(c)) ** 2, a, -a * b, sp.S(3)):
        ring = Ring((c, a), [polynomial])
        assert ring.expanded(ring.ratio(polynomial).top) == sp.expand(polynomial)
    assert sp.expand(factor((a**2 - b**2) / (b - a))) == -a - b


@pytest.mark.parametrize(
    "formula",
    [
        1 + sp.sqrt(a - b),
        1 / (a - b) ** 2,
        1 + sp.log(a - b) ** 2,
        1 + sp.tan(a) ** 2,
        1 + sp.Function("f")(a) ** 2,
        sp.Abs(sp.sqrt(a - b)) + 1,
        sp.tanh(sp.sqrt(sp.expand((a - b) ** 2))),
        sp.tanh(sp.sin(1) ** 2 + sp.cos(1) ** 2 - 1),
        (a**2 - b**2) / (a - b) - a - b,
        sp.oo * a,
    ],
)
def test_no_sign_for_what_may_be_complex_undefined_or_zero(formula):
    assert sign(formula) is None


def test_assumptions_and_floats_change_no_sign():
    assert sign(sp.Symbol("a", positive=True) - a) == 0 and is_zero(0.1 * (a + b) ** 2 - sp.expand((a + b) ** 2) / 10)
    assert sign_at(0.1 * a + 0.2 * b - 0.3, {a: 1, b: 1.0}) == 0


def test_a_part_that_is_undefined_at_a_point_is_not_simplified_away():
    assert sign_at(1 + 1 / (1 + 1 / (a - b)), {a: 1, b: 1}) is None
    assert sign_at(sp.sqrt(a - 2) * sp.sqrt(a - 5), {a: 1}) is None
