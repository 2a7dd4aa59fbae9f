from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model
from alcsym.model.expressions import expression


@pytest.mark.parametrize(
    "name", ["E", "I", "S", "N", "O", "lambda", "Lambda", "gamma", "pi", "zeta", "β", "exp", "t", "None"]
)
def test_every_declared_name_is_a_plain_symbol(name):
    model = Model.from_equations({"x": f"{name}*{name} - x"}, parameters={name: 3}, initial={"x": 9})
    assert model.odes[sp.Symbol("x")] == sp.Symbol(name) ** 2 - sp.Symbol("x")
    assert alcsym.equilibria(model)[0]["x"] == 9 == alcsym.simulate(model, 1)["x"][-1]


def test_names_that_sympy_reserves():
    E, I, S, N, beta = sp.symbols("E I S N beta")
    assert expression("E*I*I") == E * I**2 and expression("beta*S*I/N") == beta * S * I / N


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        *[(tenth, "1/10") for tenth in ("0.1", ".1", "1e-1", 0.1, np.float64(0.1), Fraction(1, 10), sp.Float(0.1))],
        ("-2^2", "-4"),
        ("2^3^2", "512"),
        ("2**-1", "1/2"),
        ("8/4/2 - 1 - 1", "-1"),
        ("3 − 2 × 4", "-5"),
        ("0.12345678901234567890123", "12345678901234567890123/100000000000000000000000"),
    ],
)
def test_numbers_are_exact(value, expected):
    assert expression(value) == sp.Rational(expected)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("2S", "operator is missing before 'S'"),
        ("beta S", "operator is missing"),
        ("beta(S)", "operator is missing"),
        ("bta*S", "did you mean 'beta'"),
        ("e*S", "unknown name 'e'"),
        ("(S", "not closed"),
        ("", "ends where"),
        ("0,5", "with a point"),
        ("1/(1/0)", "divides by zero"),
        ("sqrt(-1)", "not real"),
        ("9^9^9", "too large"),
        ("(S^999)^999", "too large"),
        ("1e999999999", "out of range"),
        ("(" * 500 + "S" + ")" * 500, "nested"),
        ("S.real", "unexpected '.'"),
        (float("nan"), "finite"),
        (True, "expected a number"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_formulas_name_the_cause(value, cause):
    with pytest.raises(InputError) as error:
        expression(value, ["S", "beta"])
    assert cause in str(error.value)


def test_text_is_not_run_as_python(tmp_path):
    with pytest.raises(InputError, match="unknown function 'open'"):
        Model.from_equations({"x": f"open('{tmp_path}/made', 'w')"})
    assert not list(tmp_path.iterdir())
