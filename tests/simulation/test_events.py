"""Events and switching rates in one run, against SciPy run piece by piece."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import alcsym
from alcsym import InputError, Model, plot
from alcsym.notebook import horizon

FLOWS = [("S", "I", "beta*S*I/1000", "cases"), ("I", "R", "gamma*I")]
EVENTS = [
    {"at": "T + 14.5", "set": {"beta": "3*beta", "gamma": "beta*I/100"}},
    {"at": "T", "set": {"beta": "beta/4", "S": "S - S/10", "R": "R + S/10"}},
]


def sir(events=EVENTS, flows=FLOWS, **keys):
    keys = {"parameters": {"beta": 0.4, "gamma": 0.1, "T": 10}} | keys
    return Model.from_flows(flows, events=events, initial={"S": 990, "I": 10}, **keys)


def piece(y, a, b, beta, gamma=0.1):
    def field(t, y):
        new = (beta(t) if callable(beta) else beta) * y[0] * y[1] / 1000
        return [-new, new - gamma * y[1], gamma * y[1]]

    return solve_ivp(field, (a, b), y, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12).sol


def test_events_agree_with_scipy_piece_by_piece():
    first = piece([990, 10, 0], 0, 10, 0.4)
    S, I, R = first(10)
    second = piece([0.9 * S, I, R + S / 10], 10, 24.5, 0.1)
    third = piece(second(24.5), 24.5, 60, 0.3, gamma := 0.1 * second(24.5)[1] / 100)
    run = alcsym.simulate(sir(), 60, 61)
    assert run.values == pytest.approx(np.array([(first, second, third)[(t >= 10) + (t > 24)](t) for t in range(61)]))
    assert run["beta"][[9, 10, 24, 25]] == pytest.approx([0.4, 0.1, 0.1, 0.3])
    assert run["gamma*I"][-1] == pytest.approx(gamma * third(60)[1])
    assert [(jump.time, jump.phase) for jump in run.jumps] == [(10, "event"), (24.5, "event")]
    assert run.jumps[0].before == pytest.approx(first(10))
    times, heights = plot.series(run, ["S", "beta"]).lines[0].get_data()
    assert heights[times == 10] == pytest.approx([S, 0.9 * S])


def counter(*events, **keys):
    keys = {"parameters": {"a": 1, "b": 2, "c": "2*a"}} | keys
    return Model.from_equations({"x": "c"}, initial={"x": "a"}, events=[{"at": t, "set": s} for t, s in events], **keys)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (counter((1, {"a": "b", "b": "a"}), (2, {"a": "b"})), [1, 3, 7, 9]),  # all at once, and c follows a
        (counter((1, {"x": "x + 1"}), (1, {"x": "2*x"})), [1, 8, 10, 12]),  # in the order of the list
        (counter((0, {"x": 5}), (3, {"x": "t"}), (4, {"x": 0})), [5, 7, 9, 3]),  # at both ends, and beyond
        (counter((-1, {"x": 9, "a": 2})), [1, 5, 9, 13]),  # one in the past has set only parameters
        (counter((1, {"c": 0}), (2, {"a": 5})), [1, 3, 3, 3]),
        (counter(("b", {"c": 0}), (1, {"b": 9})), [1, 3, 5, 5]),  # a time keeps its first value
    ],
)
def test_the_rules_of_events(model, expected):
    assert alcsym.simulate(model, 3, 4)["x"] == pytest.approx(expected)


def test_an_event_within_a_schedule():
    week = [{"name": "on", "duration": 1, "equations": {"x": "a"}, "jump": {"x": "x*a"}}]
    model = Model.from_equations(
        {}, states=["x"], parameters={"a": 2}, initial={"x": 1}, phases=week, events=[{"at": 1.5, "set": {"a": 3}}]
    )
    assert alcsym.simulate(model, 2.5, 6)["x"] == pytest.approx([1, 2, 3, 7, 8.5, 27])


@pytest.mark.parametrize(
    ("beta", "function", "switches"),
    [
        ("if(t < 10, 0.4, 0.1)", lambda t: 0.4 if t < 10 else 0.1, [10]),
        (
            "if(10 <= t < 10.01 or t > 20 and t < 99, 0.9, 0.2)",
            lambda t: 0.9 if 10 <= t < 10.01 or t > 20 else 0.2,
            [10, 10.01, 20],
        ),
        ({"times": [5, 10, 20], "values": [0.4, 0, "gamma"]}, lambda t: 0.4 if t < 10 else 0.1 * (t > 20), [10, 20]),
        (
            {"times": [5, 10], "values": [0.4, 0.1], "between": "linear"},
            lambda t: np.interp(t, [5, 10], [0.4, 0.1]),
            [5, 10],
        ),
    ],
)
def test_rates_that_switch(beta, function, switches):
    model, y = sir([], parameters={"gamma": 0.1}, definitions={"beta": beta}), [990, 10, 0]
    for a, b in zip([0, *switches], [*switches, 30], strict=True):
        y = piece(y, a, b, lambda t, a=a, b=b: function(np.clip(t, a + 1e-12, b - 1e-12)))(b)
    run = alcsym.simulate(model, 30, 7)
    assert run.values[-1] == pytest.approx(y, rel=1e-7) and run["beta"][3] == pytest.approx(function(15))
    assert model.frozen(15).definitions[sp.Symbol("beta")].subs(model.values) == pytest.approx(function(15))
    assert "cases" in model._repr_markdown_() and len(plot.series(run, ["beta"]).lines) == 1


def test_exact_analysis_takes_the_model_before_or_after_an_event():
    flows = [("S", "I", "beta*S*I/1000"), ("I", "S", "gamma*I")]
    model = sir([{"at": "T", "set": {"beta": "beta/2"}}, {"at": 30, "set": {"beta": "beta/4", "I": "I + 5"}}], flows)
    for analysis in (
        alcsym.r0,
        alcsym.equilibria,
        alcsym.derive,
        alcsym.stability,
        alcsym.branches,
        alcsym.elasticities,
    ):
        with pytest.warns(match="before its events"):
            analysis(model)
    with pytest.warns(match="before its events"):
        assert [point.value for point in alcsym.bifurcations(model, beta=(0, 1))] == [sp.Rational(1, 10)]
    assert [alcsym.r0(model.frozen(t)).value for t in (9, 10, 29)] == [4, 2, 2]
    with pytest.warns(match="changes a conserved quantity"):
        assert model.frozen(30).initial is None
    with pytest.raises(InputError, match="which is no number"):
        sir().frozen(50)
    assert horizon(model) > 30


def test_an_event_that_overdraws_a_state_warns():
    with pytest.warns(match="makes S negative"):
        alcsym.simulate(sir([{"at": 30, "set": {"S": "S - 900"}}]), 40)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sir([{"at": "I", "set": {"beta": 0}}]), "I changes as the model runs"),
        (lambda: sir([{"at": 1, "set": {"bta": 0}}]), "bta"),
        (lambda: sir([{"at": 1, "set": {}}]), "sets nothing"),
        (lambda: sir([{"set": {"beta": 0}}]), "'at' is missing"),
        (lambda: sir([{"at": 1, "set": {"N": 0}}], definitions={"N": "S + I"}), "is a definition"),
        (lambda: sir([{"at": 1, "set": {"S": "S - 1"}}], total=1000), "does not keep it"),
        (lambda: sir().fix(beta=1), "an event sets beta"),
        (lambda: sir(flows=[("S", "I", "if(t, 1, 2)")]), "a condition needs"),
        (lambda: sir(flows=[("S", "I", "if(t < 1, 1)")]), "write if"),
        (lambda: sir(flows=[("S", "I", "S", "beta"), FLOWS[1]]), "is taken"),
        (lambda: sir(definitions={"b": {"times": [1, 1], "values": [1, 2]}}), "increasing times"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
