import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model


def test_dulac_concludes_nothing_where_cycles_exist():
    assert not alcsym.dulac(Model.from_equations({"x": "x*(1 - y)", "y": "y*(x - 1)"}), "1/(x*y)").excludes_cycles
    # This weight has a pole inside the cycle, where the divergence is otherwise negative.
    square = "((x - 2)^2 + (y - 2)^2)"
    circle = Model.from_equations({"x": f"(x - 2)*(1 - {square}) - (y - 2)", "y": f"(y - 2)*(1 - {square}) + (x - 2)"})
    test = alcsym.dulac(circle, f"1/{square}")
    assert test.divergence == -2 and not test.excludes_cycles
    with pytest.raises(InputError, match="two independent states"):
        alcsym.dulac(alcsym.load("weekend_binge"))


def test_dulac_differentiates_through_the_eliminated_state():
    model = alcsym.load("drinking_phases")
    s, m, r = model.states
    weight, rates = 1 / ((1 - m - r) * m * r), alcsym.reduced(model).odes
    expected = (weight * rates[m]).diff(m) + (weight * rates[r]).diff(r)
    for test in (alcsym.dulac(model, "1/(s*m*r)"), alcsym.dulac(alcsym.reduced(model), weight)):
        assert sp.cancel(test.divergence.subs(s, 1 - m - r) - expected) == 0 and test.excludes_cycles


def test_a_dulac_weight_is_found_where_one_exists():
    for name in ("drinking_phases", "inflexible_minorities", "university_drinking"):
        assert alcsym.dulac(alcsym.load(name)).excludes_cycles
    competition = alcsym.dulac(Model.from_equations({"x": "x*(r - x - a*y)", "y": "y*(s - y - b*x)"}))
    assert competition.excludes_cycles and competition.weight == 1 / sp.prod(competition.states)
    assert not alcsym.dulac(Model.from_equations({"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"})).excludes_cycles


def test_dulac_needs_a_real_field():
    for rate in ("sqrt(a - b) - x", "sqrt(-1 - y) - x", "log(-y) - x", "1/(a - b) - x"):
        assert not alcsym.dulac(Model.from_equations({"x": rate, "y": "x^2 - y"}), 1).excludes_cycles
    assert alcsym.dulac(Model.from_equations({"x": "sqrt(a + y) - x", "y": "x^2 - y"}), 1).excludes_cycles


@pytest.mark.parametrize("gap", ["(z - x)", "(x - z)"])
def test_dulac_covers_negative_levels_of_a_conserved_difference(gap):
    rate = f"{gap}*x + 1 - y"  # the divergence is the gap itself, and where that is zero there are cycles
    assert not alcsym.dulac(Model.from_equations({"x": rate, "y": "x - 1", "z": rate}), 1).excludes_cycles


@pytest.mark.parametrize("level", [0, 1])
def test_dulac_knows_that_a_constant_state_can_be_zero(level):
    """At z = 0 this is Lotka and Volterra's model, in which every orbit is a cycle."""
    rates = {"x": "x*(1 - y) - z*x^2", "y": "y*(x - 1)", "z": "0"}
    model = Model.from_equations(rates, initial={"x": 1, "y": 2, "z": level})
    assert alcsym.dulac(model, "1/(x*y)").excludes_cycles == bool(level)


def test_dulac_refuses_many_states_at_once():
    with pytest.raises(InputError, match="two independent states"):
        alcsym.dulac(Model.from_equations({f"x{i}": f"1 - x{i}" for i in range(20)}))
