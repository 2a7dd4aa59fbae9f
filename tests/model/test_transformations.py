import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model


def test_two_closed_groups_have_two_laws():
    flows = [("S", "I", "S*W"), ("I", "S", "I"), ("V", "W", "V*I"), ("W", "V", "W")]
    model = Model.from_flows(flows, initial={"S": 2, "V": 3})
    S, I, V, W = model.states
    assert [(law.quantity, law.level) for law in alcsym.conservation_laws(model)] == [(S + I, 2), (V + W, 3)]
    assert alcsym.reduced(model, eliminate="I V").states == (S, W)
    with pytest.raises(InputError, match="no conservation law is left to eliminate I"):
        alcsym.reduced(model, eliminate="S I")
    with pytest.raises(InputError, match="sums to 5, not to the total 6"):
        alcsym.equilibria(Model.from_flows(flows, initial={"S": 2, "V": 3}, total=6))


def test_a_law_may_hold_parameters():
    model = Model.from_equations({"x": "-a*x*y", "y": "b*x*y"})
    x, y, a, b = model.symbols("x y a b")
    (law,) = alcsym.conservation_laws(model)
    assert law.quantity == b * x + a * y and law.level is None


def test_a_state_with_its_own_equation_is_outside_the_total():
    (law,) = alcsym.conservation_laws(alcsym.load("alcohol_information"))
    assert str(law.quantity) == "A + B + S"


def test_rescaling_keeps_the_trajectory():
    model = alcsym.load("university_drinking").starting(S=40000, D=7500)
    groups = {"R0": "beta/(mu + phi)", "e": "mu/(mu + phi)", "q": "rho/(mu + phi)"}
    scaled = alcsym.rescale(model, {"s": "S/N", "d": "D/N", "r": "R/N"}, time="mu + phi", parameters=groups)
    assert {p.name for p in scaled.parameters} == {"R0", "e", "q", "gamma"} and scaled.total == 1
    speed = sp.Rational(1, 312) + sp.Rational(17, 100)
    assert 47500 * alcsym.simulate(scaled, 100 * speed)["d"] == pytest.approx(
        alcsym.simulate(model, 100)["D"], rel=1e-7
    )


def test_a_shift_keeps_the_admissible_set():
    shifted = alcsym.rescale(Model.from_equations({"x": "x*(1 - x)*(x + 1)"}), {"u": "x - 1"})
    assert [(e["u"], e.stability) for e in alcsym.equilibria(shifted)] == [(-1, "unstable"), (0, "stable")]


def test_too_few_groups_leave_a_parameter_in_sight():
    scaled = alcsym.rescale(
        Model.from_equations({"X": "r*X*(1 - X/K) - h"}), {"x": "X/K"}, time="r", parameters={"c": "h/r"}
    )
    assert sp.Symbol("K") in scaled.odes[sp.Symbol("x")].free_symbols


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"states": {"u": "x^2"}}, "cannot be undone"),
        ({"states": {"u": "x + y"}}, "2 old states need 2"),
        ({"states": {"y": "x"}}, "two things"),
        ({"time": "1 - a"}, "positive"),
        ({"parameters": {"p": "a^2"}}, "cannot be solved"),
    ],
)
def test_a_change_that_would_lose_information_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        alcsym.rescale(Model.from_equations({"x": "a - x", "y": "x - y"}), **change)


def test_a_model_is_not_changed_by_making_another():
    model = alcsym.load("weekend_binge_weekly")
    assert model.at(lambda_=2).values[sp.Symbol("lambda")] == 2 and model.values[sp.Symbol("lambda")] == 1
    with pytest.raises(InputError, match="Valid names: mu, beta"):
        model.at(bta=1)
    with pytest.raises(InputError, match="follows a schedule"):
        alcsym.equilibria(model)
