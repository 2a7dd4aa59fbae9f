"""Arguments of the public functions, as people get them wrong or spell them otherwise."""

import inspect

import numpy as np
import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model

S, D, x, a = sp.symbols("S D x a")
SIS = Model.from_flows([("S", "D", "b*S*D"), ("D", "S", "D")], parameters={"b": 2}, initial={"S": 9, "D": 1})
PLANAR = Model.from_equations({"x": "1 - x", "y": "x - y"})
OF_A_MODEL = (
    "bifurcations branches conservation_laws cusps direction dulac elasticities ensemble equilibria invariance "
    "jacobian linearise portrait r0 reduced regions rescale simulate sweep to_sbml"
)


@pytest.mark.parametrize("name", OF_A_MODEL.split())
def test_a_name_in_place_of_a_model_is_refused(name):
    function = getattr(alcsym, name)
    first, *others = inspect.signature(function).parameters.values()
    required = {p.name: 1 for p in others if p.default is p.empty and p.kind != p.VAR_KEYWORD}
    assert first.name == "model"
    with pytest.raises(InputError, match="alcsym.load"):
        function("university_drinking", **required)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: alcsym.load(None), "a path"),
        (lambda: Model.from_flows(None), "source, target, rate"),
        (lambda: Model.from_equations({x: sp.Function("f")(x)}), "cannot be evaluated"),
        (lambda: SIS.at("b"), "mapping"),
        (lambda: Model.from_equations({"x": "1 - x^n"}).fix(n=10**9), "too large"),
        (lambda: alcsym.rescale(SIS, "x"), "mapping"),
        (lambda: alcsym.rescale(PLANAR, {"u": "x*exp(x)"}), "rational"),
        (lambda: alcsym.sign("a - b"), "sympy formula"),
        (lambda: alcsym.routh_hurwitz([1, 2, 3], x), "sympy formula"),
        (lambda: alcsym.bifurcations(SIS, "b"), "mapping"),
        (lambda: alcsym.bifurcations(SIS, b=(0, "1e400")), "out of range"),
        (lambda: alcsym.portrait(PLANAR, x=3), "two increasing"),
        (lambda: alcsym.portrait(PLANAR, x="03"), "two increasing"),
        (lambda: alcsym.elasticities(SIS, "D", at={"D": 1}), "an equilibrium"),
        (lambda: alcsym.simulate(SIS.starting(D="1e400"), 1), "too large"),
        (lambda: alcsym.ensemble(SIS, 1, stop="D == 0"), "mapping"),
        (lambda: alcsym.sweep(SIS, 1, vary=["b"]), "mapping"),
        (lambda: alcsym.sweep(SIS, 1, vary={"b": [[1], [2, 3]]}), "values of b"),
        (lambda: alcsym.sweep(SIS, 1, vary={"b": np.array(1.0)}), "a list of values"),
        (lambda: alcsym.sweep(SIS, 1, vary={"b": [1]}, window=1), "window"),
        (lambda: alcsym.sweep(SIS, 1, vary={"b": [1]}, tolerance=None), "tolerance"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_results_are_indexed_by_name_and_not_by_position():
    for result in (alcsym.equilibria(SIS)[0], alcsym.simulate(SIS, 1)):
        with pytest.raises(InputError, match="position"):
            result[-1]
        with pytest.raises(InputError, match="position"):
            next(iter(result))


def test_names_and_symbols_stand_for_each_other():
    assert (SIS.symbols(D), SIS.symbols("S, D")) == (D, (S, D))
    assert {alcsym.r0(SIS, infected=infected).value for infected in (D, "D", [D])} == {20}
    assert alcsym.discriminant("x^2 - a", "x") == alcsym.discriminant(x**2 - a, "x") == 4 * a
    final = alcsym.simulate(SIS, 1).final
    assert "D" in final and "R" not in final and final.get("D") == final[D]


def test_a_float_in_a_sign_is_its_decimal():
    assert alcsym.sign(1 - 0.5 * a / (a + x)) == 1
