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


@pytest.mark.parametrize("groups", [{}, {"c": "g/2"}, {"c": "b/g"}, {"b": "2*b"}])
def test_a_parameter_that_is_a_formula_still_follows_after_rescaling(groups):
    flows = [("S", "D", "b*S*D"), ("D", "S", "g*D")]
    scaled = alcsym.rescale(Model.from_flows(flows, total=1, parameters={"b": 1, "g": "1-b/2"}), parameters=groups)
    assert alcsym.r0(scaled).value == 2
    (point,) = alcsym.bifurcations(scaled, b=(0, 1.5), seconds=None)
    assert point.value == sp.Rational(4 if "b" in groups else 2, 3)


def test_or_else_rescaling_says_that_it_does_not():
    model = Model.from_equations({"x": "b*g*x - g*x^2"}, parameters={"b": 1, "g": "1-b/2"})
    with pytest.warns(UserWarning, match="no longer follow"):
        assert set(alcsym.rescale(model, parameters={"c": "b*g", "h": "g"}).values.values()) == {sp.S.Half}


def test_rescaling_adds_no_equilibrium_where_the_model_was_undefined():
    model = Model.from_equations({"S": "2*(S+I)-S*I/(S+I)-S", "I": "S*I/(S+I)-I"})
    assert len(alcsym.equilibria(alcsym.rescale(model, {"i": "I/(S+I)", "n": "S+I"}))) == 0
    model = Model.from_equations({"S": "S*(1-S)-S*I/(S+I)", "I": "S*I/(S+I)-2*I"})
    assert [e.point for e in alcsym.equilibria(alcsym.rescale(model, time="1/(S+I)"))] == [
        e.point for e in alcsym.equilibria(model)
    ]


def test_a_change_that_is_undefined_at_an_equilibrium_warns():
    with pytest.warns(UserWarning, match=r"undefined where I \+ S = 0"):
        alcsym.rescale(Model.from_equations({"S": "S-S*I", "I": "S*I-I"}), {"i": "I/(S+I)", "n": "S+I"})


def test_proportions_keep_r0():
    rates = {"S": "L-b*S*I/(S+E+I)-m*S", "E": "b*S*I/(S+E+I)-(k+m)*E", "I": "k*E-(d+m)*I"}
    model = Model.from_equations(rates, parameters={"L": 5, "b": 6, "m": 1, "k": 2, "d": 1}, infected=["E", "I"])
    scaled = alcsym.rescale(model, {"n": "S+E+I", "e": "E/(S+E+I)", "i": "I/(S+E+I)"})
    assert alcsym.r0(scaled).value == alcsym.r0(model).value == 2


def test_a_new_parameter_can_be_zero_where_an_old_one_is_undefined():
    model = Model.from_equations({"x": "a*b*x - x^2 - a*x"})
    scaled = alcsym.rescale(model, parameters={"c": "a*b", "d": "a"}).fix(d=0).at(c=2)
    assert [e["x"] for e in alcsym.equilibria(scaled)] == [0, 2]
