import random
import re

import pytest
import sympy as sp

from alcsym import Model
from alcsym.model.expressions import expression
from alcsym.text.markup import Page, decimal
from alcsym.text.typeset import latex, lines, pieces

LETTERS = sp.symbols("a b c d k m")


def formula(draws, depth):
    if depth == 0:
        return draws.choice([*LETTERS, *LETTERS, sp.Integer(2), sp.Integer(-1), sp.Rational(-2, 3)])
    parts = [formula(draws, depth - 1) for _ in range(draws.randint(2, 3))]
    if depth % 2:
        return sp.Add(*parts)
    return sp.Mul(draws.choice([1, 1, -1, -2]), *(part ** draws.choice([1, 1, 1, 2, -1, -2]) for part in parts if part))


def read_back(text):
    """What a reader makes of the print: neighbours multiply, and bind as a product does."""
    text = re.sub(r"\\\\\n&\\quad|\\left|\\right|\\big[lr]?|\{\}|\\times", " ", text).translate(
        str.maketrans("[]", "()")
    )
    while "{" in text:
        shorter = re.sub(r"\^\{([^{}]*)\}", r"^(\1)", text)
        shorter = re.sub(r"\\frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))", shorter)
        assert shorter != text
        text = shorter
    return sp.sympify(re.sub(r"(?<=[\w)])\s+(?=[\w(])|(?<=\))(?=[\w(])", "*", text))


@pytest.mark.parametrize("seed", range(60))
def test_a_broken_formula_reads_as_the_whole_one(seed):
    draws = random.Random(seed)
    value, point = (
        formula(draws, 3 + seed % 3),
        dict(zip(LETTERS, map(sp.Integer, (101, 211, 37, 59, 7, 13)), strict=True)),
    )
    for text in (lines(value, 14), lines(value, 40), " ".join(pieces(value))):
        assert read_back(text).xreplace(point) == value.xreplace(point)


def test_a_wide_matrix_has_its_long_entries_apart_and_a_long_sum_is_broken():
    total, page = sp.Add(*sp.symbols("x1:25")), Page(rich=True)
    page.equations([(sp.Symbol("J"), sp.ImmutableMatrix([[0, total], [1, 0]]))])
    assert (
        r"0 & J_{12}\\[6pt]1 & 0" in str(page) and "J_{12} &= x_{1} + x_{2}" in str(page) and r"&\quad {}+" in str(page)
    )
    page.equations([(sp.Symbol("V"), sp.ImmutableMatrix(sp.diag(*sp.symbols("k1:31"))))])
    assert "that are not 0" in str(page) and "V_{30,30} &= k_{30}" in str(page) and "V_{1,2}" not in str(page)


def test_long_names_do_not_run_together():
    assert latex(Model.from_equations({"Sus": "beta*Sus*Inf"}).odes[sp.Symbol("Sus")]).count(r"\,") == 2


@pytest.mark.parametrize(
    ("formula", "printed"),
    [
        ("-mu*S - b*I*S + omega*V + L0", r"\omega V + L_{0} - \mu S - b S I"),
        ("-V*lambda*(-e + 1)", r"- \left(1 - e\right) \lambda V"),
        ("beta*(eta*B + A)/(R + A + S)", r"\frac{\beta \left(A + \eta B\right)}{S + A + R}"),
        ("c - b*x + x^2", "x^{2} - b x + c"),
        ("k10*k2*(1 - R0)", r"k_{2} k_{10} \left(1 - R_{0}\right)"),
    ],
)
def test_terms_and_factors_come_as_a_modeller_writes_them(formula, printed):
    assert latex(expression(formula)) == printed


def test_a_characteristic_polynomial_goes_by_falling_powers():
    a, b, x = sp.symbols("a b lambda")
    assert latex(x**2 + (a - b) * x + a * b - b**2).startswith(r"\lambda^{2} + ")


@pytest.mark.parametrize(
    ("value", "digits", "shown"),
    [(163.2, 2, "160"), (-81432.0, 4, "-81430"), (99.7, 2, "100"), (2.5e6, 2, "2.5e+06"), (0.000031, 2, "3.1e-05")],
)
def test_a_rounded_number_below_a_million_is_written_out(value, digits, shown):
    assert decimal(value, digits) == shown


def test_an_equation_in_plain_text_has_its_sign():
    u = sp.Symbol("u")
    assert Page(rich=False).math(sp.Eq(sp.Function("g")(u), u - 1)) == "g(u) = u - 1"
