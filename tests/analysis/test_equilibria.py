"""Equilibria at given values: the cases on which solvers go wrong."""

import pytest
import sympy as sp
from scipy.optimize import brentq

import alcsym
from alcsym import AnalysisError, InputError, Model

Q = sp.Rational


def solve(parameters=None, **equations):
    return alcsym.equilibria(Model.from_equations(equations, parameters=parameters or {}))


def points(found):
    return [tuple(e.point.values()) for e in found]


def stabilities(found):
    return [e.stability for e in found]


def relapse(contact, **extra):
    equations = {
        "s": f"mu - {contact}*s*d - mu*s",
        "d": f"{contact}*s*d + rho*r*d - (mu+gamma)*d",
        "r": "gamma*d - rho*r*d - mu*r",
    }
    return Model.from_equations(equations, parameters={"mu": 0.013, "beta": 0.37, "gamma": 0.11, "rho": 0.83, **extra})


def endemic_share(beta):
    return brentq(lambda d: beta * 0.013 / (0.013 + beta * d) + 0.83 * 0.11 * d / (0.83 * d + 0.013) - 0.123, 0.3, 1)


def test_quintic_without_radicals():
    found = solve(x="x*y^2 - 4*x + 2", y="x^2 - y")
    x = sp.Symbol("x")
    assert [e["x"] for e in found] == sp.real_roots(x**5 - 4 * x + 2)[1:]
    assert len(found) == 2


def test_cubic_with_three_real_roots():
    assert stabilities(solve(x="-(x^3 - 6.1*x^2 + 9*x - 1)")) == ["stable", "unstable", "stable"]


def test_clearing_denominators_adds_no_root():
    model = Model.from_equations({"x": "x/(1+x) + 1/(1+x) - x"})
    assert points(alcsym.equilibria(model)) == [(1,)]
    assert [branch["x"] for branch in alcsym.branches(model)] == [1]


@pytest.mark.parametrize("initial", [None, {"x": 1}])
def test_a_line_of_equilibria_at_a_special_value(initial):
    equations = {"x": "(beta - gamma)*x", "y": "x - y"}
    model = Model.from_equations(equations, parameters={"beta": 0.3, "gamma": 0.3}, initial=initial)
    found = alcsym.equilibria(model)
    assert not found.isolated and not found.points
    assert found.continua[0].dimension == 1 and found.continua[0].sample.sign("x - y") == 0
    assert alcsym.equilibria(model.at(beta=0.2)).isolated


def test_float_coefficients_keep_the_endemic_state():
    shares = [float(e["d"]) for e in alcsym.equilibria(relapse("beta"))]
    assert shares == pytest.approx([0, endemic_share(0.37)], abs=1e-11)
    assert round(shares[1], 5) == 0.82928


def test_an_exponential_is_one_more_positive_parameter():
    model = relapse("beta*exp(-mu*tau)", tau=2)
    beta, mu, tau = model.symbols("beta mu tau")
    plain = alcsym.branches(relapse("beta"), variable="d")[-1].polynomial.subs(beta, beta * sp.exp(-mu * tau))
    assert sp.simplify(alcsym.branches(model, variable="d")[-1].polynomial / plain) in (1, -1)
    found = alcsym.equilibria(model)
    assert [float(e["d"]) for e in found] == pytest.approx([0, endemic_share(0.37 * float(sp.exp(-0.026)))], abs=1e-11)
    assert found.rounded and "Not exact" in repr(found)


def test_states_declared_positive_keep_the_boundary():
    x, r = sp.symbols("x r", positive=True)
    model = Model.from_equations({x: r * x * (1 - x)}).at(r=1)
    assert points(alcsym.equilibria(model)) == [(0,), (1,)]
    assert len(alcsym.branches(model)) == 2


def test_shared_coordinates():
    found = solve(x="x^2 - 4*x + 2", y="y^2 - 4*y + 2")
    roots = (2 - sp.sqrt(2), 2 + sp.sqrt(2))
    assert points(found) == [(x, y) for y in roots for x in roots]
    assert stabilities(found) == ["stable", "unstable", "unstable", "unstable"]


def test_double_roots_count_once():
    assert [(e["x"], e.stability) for e in solve(x="-(x^2 - 2)^2")] == [(sp.sqrt(2), "critical")]
    # The second equation is a square only modulo the first.
    assert points(solve(x="2 - x^2", y="y^2 - 2*x*y + 2")) == [(sp.sqrt(2), sp.sqrt(2))]


@pytest.mark.parametrize("equation", ["-(x - 1)*(x - 1 - 1e-20)", "2e-40 - (x - 1)^2"])
def test_roots_that_floats_cannot_tell_apart(equation):
    low, high = solve(x=equation)
    assert (low.stability, high.stability) == ("unstable", "stable")
    assert 0 < (high["x"] - low["x"]).evalf(60) < 1e-19


def test_barely_complex_and_barely_negative_roots_are_not_equilibria():
    assert not solve(x="(x - 1)^2 + 1e-60") and not solve(x="x^3 + x + 1e-60")


def test_a_vanishing_pivot():
    found = solve(x="(y - 1)*x + y^2 - 1 + (x^2 - 4)", y="(y - 1)*x - 3*(y - 1)^2 + (x^2 - 4)*(y - 1)")
    assert (2, 1) in points(found)


def test_poles_are_not_equilibria():
    assert points(solve(x="(x^2 - 2*x + 1)/(x - 1)")) == []
    assert points(solve(x="x*y/(x + y) - x/4", y="y*(1 - y)")) == [(0, 1), (3, 1)]


@pytest.mark.parametrize(
    ("common", "expected", "isolated"),
    [
        ("x + y + 1", [(2, 3)], True),
        ("x + y", [(0, 0), (2, 3)], True),
        ("(x - 1)^2 + (y - 1)^2", [(1, 1), (2, 3)], True),
        ("(x - 1)^2 + (y - 1)^2 + 1e-30", [(2, 3)], True),
        ("(x - 1)^2 + (y - 1)^2 - 1e-30", [(2, 3)], False),
        ("(x - 1)^2 + (y + 1)^2 - 1", [(1, 0), (2, 3)], True),
        ("x*y - 1", [(2, 3)], False),
    ],
)
def test_a_curve_counts_only_where_it_is_real_and_admissible(common, expected, isolated):
    found = solve(x=f"({common})*(2 - x)", y=f"({common})*(3 - y)")
    assert (points(found), found.isolated) == (expected, isolated)


def test_a_closed_population_is_judged_within_its_level_set():
    flows = [("S", "D", "2*S*D/(S + D)"), ("D", "S", "D")]
    for keys in ({"total": 10}, {"initial": {"S": 9, "D": 1}}):
        found = alcsym.equilibria(Model.from_flows(flows, **keys))
        assert (points(found), stabilities(found)) == ([(10, 0), (5, 5)], ["unstable", "stable"])
    assert not alcsym.equilibria(Model.from_flows(flows)).isolated
    assert not alcsym.equilibria(Model.from_flows([("S", "D", "S*D"), ("D", "R", "D")], total=1)).isolated


def test_the_eliminated_state_must_not_be_negative():
    model = Model.from_equations({"S": "-(2 - D)", "D": "2 - D"}, total=1)
    assert not alcsym.equilibria(model) and not alcsym.equilibria(alcsym.reduced(model))


def test_centres_are_critical_and_their_neighbours_are_not():
    for nudge, expected in (("0", "critical"), ("1e-40", "stable"), ("-1e-40", "unstable")):
        assert solve(x=f"x*(1 - y) - ({nudge})*x^2", y="y*(x^2 - 2)")[1 if nudge == "0" else -1].stability == expected


def test_an_algebraic_parameter_is_exact():
    found = solve({"a": "sqrt(2)"}, x="-(x^2 - 2*a*x + 2)")
    assert (points(found), stabilities(found), found.rounded) == ([(sp.sqrt(2),)], ["critical"], ())
    assert not solve({"a": "-sqrt(2)"}, x="-(x^2 - 2*a*x + 2)")


def test_a_degenerate_transcendental_case_is_not_guessed():
    with pytest.raises(AnalysisError, match="cannot decide"):
        solve(x="(log(4) - 2*log(2))*x")


def test_a_parameter_in_an_exponent_takes_its_value():
    assert points(solve({"n": 2}, x="5*x^n/(2 + 2*x^n) - x")) == [(0,), (Q(1, 2),), (2,)]


@pytest.mark.parametrize(
    ("equation", "parameters", "cause"),
    [
        ("a - x", {"a": None}, "no value for a"),
        ("1 - x/a", {"a": 0}, "divides by zero"),
    ],
)
def test_refusals_name_the_cause(equation, parameters, cause):
    with pytest.raises(InputError) as error:
        solve(parameters, x=equation)
    assert cause in str(error.value)


def test_no_sign_is_read_from_the_error_of_rounding():
    (point,) = alcsym.equilibria(Model.from_equations({"x": "exp(-1) - x", "y": "exp(-2) - y"}))
    assert point.sign("x - y") == 1
    with pytest.raises(alcsym.AnalysisError, match="cannot decide"):
        point.sign("x^2 - y")
