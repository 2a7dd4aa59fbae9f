"""States that only count are set aside, and closed populations stay whole."""

import pytest
import sympy as sp

import alcsym
from alcsym import InputError, Model

SIR = [("S", "I", "b*S*I"), ("I", "R", "g*I")]
OPEN = [(None, "S", "a"), ("S", "I", "b*S*I"), ("S", None, "m*S")]
CASES, DEATHS = (None, "C", "b*S*I"), ("I", "D", "d*I")


def names(model):
    return " ".join(map(str, model.states))


@pytest.mark.parametrize(
    ("flows", "keys", "left"),
    [
        ([*OPEN, DEATHS], {}, "S I"),
        ([*OPEN, DEATHS, CASES], {}, "S I"),  # I + D - C is constant, but closes no population
        ([*OPEN, DEATHS, (None, "Y", "D")], {}, "S I"),
        ([*OPEN, DEATHS, ("D", None, "m*D")], {}, "S I D"),
        (SIR, {}, "S I R"),
        ([*SIR, DEATHS], {}, "S I R D"),
        ([*SIR, DEATHS], {"total": 1}, "S I R D"),
        ([CASES, *SIR], {}, "S I R"),
        ([*SIR, CASES], {"total": 1}, "S I R"),
        ([*SIR, (None, "C", "g*I")], {"total": 1}, "S I R"),
        ([(None, "C", "g*I"), *SIR], {}, "S I R"),
        ([(None, "C", "g*I"), *SIR], {"total": 1}, "S I R"),
        ([(None, "x", "a")], {}, "x"),
    ],
)
def test_which_states_are_set_aside(flows, keys, left):
    assert names(Model.from_flows(flows, **keys).without()) == left


def test_equilibria_and_r0_without_a_count_of_deaths():
    model = Model.from_flows([*OPEN, DEATHS], initial={"S": 5, "I": 1}).at(a=6, b=1, m=1, d=2).without()
    assert model.flows[-1].target is None and list(model.initial.values()) == [5, 1]
    assert [list(e.point.values()) for e in alcsym.equilibria(model)] == [[6, 0], [2, 2]]
    assert alcsym.r0(model).value == 3


def test_r0_of_a_closed_model_stays():
    model = Model.from_flows([*SIR, DEATHS, CASES], total="N", initial={"S": "N - 1", "I": 1})
    N, b, d, g = model.symbols("N b d g")
    for smaller in (model.without(), model.without("C D"), model.without("C D R")):
        assert sp.cancel(alcsym.r0(smaller).expression - b * N / (d + g)) == 0
    assert model.without().total == N and model.without("D").total is None


def test_a_change_in_the_size_of_the_population_gets_a_warning():
    with pytest.warns(UserWarning, match="R0 may change"):
        Model.from_flows(SIR, initial={"S": 5, "R": 5}).without("R")


def test_a_state_that_matters_is_refused():
    with pytest.raises(InputError, match="R cannot be set aside, since the rate of S, I depends on it"):
        Model.from_flows([("S", "I", "b*S*I/N"), SIR[1]], definitions={"N": "S + I + R"}).without("R")
    with pytest.raises(InputError, match="at least one state"):
        Model.from_flows(SIR).without("S I R")
