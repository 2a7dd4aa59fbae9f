"""Fits of models with events and switches. The data come from SciPy, run piece by piece, or from closed forms."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import alcsym
from alcsym import Model
from alcsym.fitting.curves import Curves

DAYS = np.arange(0, 81.0, 4)
FLOWS = [("S", "I", "beta*S*I/1000", "cases"), ("I", "R", "gamma*I")]
TRUTH = {"beta": 0.35, "gamma": 0.1, "T": 13.0, "c": 0.4, "v": 0.3}


def piecewise(times, beta, gamma, T, c, v, length=np.inf):
    """S, I and the cases so far. At T a share v is vaccinated, and for a time `length` beta is c times as large."""
    y, found = np.array([995.0, 5, 0]), np.empty((len(times), 3))
    cuts = np.minimum([0, T, T + length, np.inf], times[-1] + 1)
    for a, b, rate in zip(cuts, cuts[1:], (beta, c * beta, beta), strict=False):
        if b > a:

            def field(_, y, rate=rate):
                return rate * y[0] * y[1] / 1000 * np.array([-1, 1, 1]) - [0, gamma * y[1], 0]

            run = integrate.solve_ivp(field, (a, b), y, "DOP853", dense_output=True, rtol=1e-11, atol=1e-11)
            if (inside := (times >= a) & (times < b)).any():
                found[inside] = run.sol(times[inside]).T
            y = run.y[:, -1] * [1 - v * (b == T), 1, 1]
    return found


def campaign(**values):
    events = [{"at": "T", "set": {"beta": "c*beta", "S": "(1 - v)*S", "R": "R + v*S"}}]
    return Model.from_flows(FLOWS, events=events, parameters=TRUTH | values, initial={"S": 995, "I": 5}, total=1000)


def test_the_slopes_follow_an_event_and_its_time():
    model = campaign()
    inputs, values = [model.symbols(name) for name in TRUTH], np.array(list(TRUTH.values()))
    found = Curves(model, model.symbols("S I"), inputs, traced=True)(values, DAYS, values)
    assert found[:, 0] == pytest.approx(piecewise(DAYS, *values)[:, :2], rel=1e-6)
    for k, step in enumerate(1e-5 * np.diag(values)):
        slopes = (piecewise(DAYS, *values + step) - piecewise(DAYS, *values - step))[:, :2] / (2 * step[k])
        assert found[:, 1 + k] == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max())


def test_the_slopes_follow_an_event_within_a_phase():
    phases = [
        {"name": "slow", "duration": 1, "equations": {"x": "-x"}},
        {"name": "fast", "duration": 9, "equations": {"x": "-3*x"}},
    ]
    events = [{"at": "T", "set": {"x": "x + t"}}]
    model = Model.from_equations({}, states=["x"], phases=phases, events=events, parameters={"T": 2}, initial={"x": 0})
    found = Curves(model, model.states, [model.symbols("T")], traced=True)(np.array([2.0]), np.array([3.0]), np.ones(1))
    assert found.ravel() == pytest.approx(np.array([2, 1 + 3 * 2]) * np.exp(-3))  # x = T exp(-3 (t - T))


def test_the_slopes_follow_a_switch_at_the_time_of_an_event():
    events = [{"at": "T", "set": {"x": "x + 1"}}]
    equations = {"x": "if(T <= t < 2*T, -3, -1)*x"}
    model = Model.from_equations(equations, events=events, parameters={"T": 1}, initial={"x": 1})
    found = Curves(model, model.states, [model.symbols("T")], traced=True)(np.ones(1), np.array([3.0]), np.ones(1))
    # x = (exp(-T) + 1) exp(-3 T) exp(2 T - t)
    assert found.ravel() == pytest.approx([np.exp(-5) + np.exp(-4), -2 * np.exp(-5) - np.exp(-4)])


@pytest.mark.parametrize("guess", [0, 500])
def test_a_time_is_found_from_a_poor_guess(guess):
    seen = np.random.default_rng(1).normal(piecewise(DAYS, **TRUTH)[:, :2], 5)

    def misses(p):
        return (piecewise(DAYS, p[0], 0.1, *p[1:])[:, :2] - seen).ravel()

    best = optimize.least_squares(misses, [0.35, 13, 0.4, 0.3], x_scale="jac")
    table = {"time": DAYS, "S": seen[:, 0], "I": seen[:, 1]}
    found = alcsym.fit(campaign(T=guess, beta=0.2, c=1, v=0.1), table, "beta T c v", starts=1)
    assert [e.value for e in found.estimates.values()] == pytest.approx(best.x, rel=1e-4)
    assert found.misfit == pytest.approx(2 * best.cost) and all(e.determined for e in found.estimates.values())
    assert alcsym.simulate(found.model, 80, 21)["I"] == pytest.approx(found.predict(DAYS)["I"], rel=1e-6)


def test_the_start_and_the_length_of_a_lockdown_are_found_from_counts():
    days = np.arange(0, 121.0, 5)
    cases = np.diff(piecewise(days, 0.35, 0.1, 11, 0.2, 0, length=42)[:, 2])
    events = [{"at": "T", "set": {"beta": "c*beta"}}, {"at": "T + L", "set": {"beta": "beta/c"}}]
    guesses = {"beta": 0.35, "gamma": 0.1, "T": 70, "L": 5, "c": 0.5}
    model = Model.from_flows(FLOWS, events=events, parameters=guesses, initial={"S": 995, "I": 5})
    found = alcsym.fit(model, {"time": days[1:], "cases": cases}, "T L c", start=0, starts=1)
    assert [e.value for e in found.estimates.values()] == pytest.approx([11, 42, 0.2], rel=1e-5)


def test_the_time_of_a_switch_is_found():
    t = np.arange(21.0)
    model = Model.from_equations({"x": "if(t < T, a, -a)*x"}, parameters={"T": 100, "a": 0.1}, initial={"x": 1})
    found = alcsym.fit(model, {"time": t, "x": np.exp(0.3 * (6.4 - np.abs(t - 6.4)))}, "T a", starts=1)
    assert (found["T"].value, found["a"].value) == pytest.approx((6.4, 0.3), rel=1e-5)


def test_a_time_that_shows_only_between_two_rows_has_those_as_its_interval():
    t = np.arange(12.0)
    x = np.random.default_rng(2).normal(100 * np.exp(-0.05 * t) / np.where(t > 7.5, 2, 1), 1)
    events = [{"at": "T", "set": {"x": "x/2"}}]
    model = Model.from_equations({"x": "-k*x"}, events=events, parameters={"T": 2, "k": 1}, initial={"x": 100})
    found = alcsym.fit(model, {"time": t, "x": x}, "T k", starts=1)
    assert (found["T"].low, found["T"].high) == pytest.approx((7, 8), abs=1e-3) and "determine" not in repr(found)


def test_an_interval_is_right_where_the_best_time_is_at_a_row():
    """The data ask for a dose that is earlier than the row which does not show it."""
    t = np.arange(10.0)
    x = np.random.default_rng(3).normal(10 * np.exp(-0.3 * t) + 20 * np.exp(-0.3 * (t - 3.6)) * (t > 4), 0.3)
    events = [{"at": "T", "set": {"x": "x + 20"}}]
    model = Model.from_equations({"x": "-k*x"}, events=events, parameters={"T": 8, "k": 1}, initial={"x": 10})
    found = alcsym.fit(model, {"time": t, "x": x}, "T k", starts=1)

    def squares(k):
        T = np.linspace(4 + 1e-9, 5, 2001)[:, None]
        return np.sum((10 * np.exp(-k * t) + 20 * np.exp(-k * (t - T)) * (t >= T) - x) ** 2, axis=1).min()

    best = optimize.minimize_scalar(squares, bounds=(0.1, 1), options={"xatol": 1e-9})
    limit = best.fun * (1 + stats.f.ppf(0.95, 1, 8) / 8)
    ends = [optimize.brentq(lambda k: squares(k) - limit, best.x, far) for far in (0.1, 1)]
    assert found["T"].value == pytest.approx(4, abs=1e-3) and found["k"].value == pytest.approx(best.x, rel=1e-3)
    assert [found["k"].low, found["k"].high] == pytest.approx(ends, rel=1e-3)


def test_an_observed_formula_holds_what_an_event_sets_on_the_clock_of_the_table():
    t = np.arange(10, 20.0)
    events = [{"at": 5, "set": {"p": "p/2", "x": 0}}, {"at": 14, "set": {"p": "q"}}]
    values = {"k": 1, "p": 1, "q": 1}
    model = Model.from_equations({"x": "-k*x"}, events=events, parameters=values, initial={"x": 8})
    found = alcsym.fit(model, {"time": t, "p*x": np.where(t < 14, 0.5, 0.9) * 8 * np.exp(-0.2 * (t - 10))}, "k q")
    assert (found["k"].value, found["q"].value) == pytest.approx((0.2, 0.9))


def test_an_event_that_overdraws_a_state_gets_a_note():
    events = [{"at": 1.5, "set": {"x": "x - a"}}]
    model = Model.from_equations({"x": "-x/9"}, events=events, parameters={"a": 1}, initial={"x": 5})
    assert "x is negative at t = 2" in repr(alcsym.fit(model, {"time": range(5), "x": [5, 4.5, -1, -1.2, -0.7]}, "a"))
