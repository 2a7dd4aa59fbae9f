import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq

import alcsym
from alcsym import AnalysisError, InputError, Model


def test_the_final_size_of_an_epidemic():
    model = Model.from_flows([("S", "D", "2*S*D"), ("D", "R", "D")], initial={"S": 0.999, "D": 0.001})
    expected = brentq(lambda s: s - 0.999 * math.exp(-2 * (1 - s)), 0, 0.5)
    assert alcsym.simulate(model, 200)["S"][-1] == pytest.approx(expected, rel=1e-8)


def test_a_stiff_model():
    model = Model.from_equations({"x": "-x", "y": "1e9*(x - y)"}, initial={"x": 1})
    assert alcsym.simulate(model, 5)["y"][-1] == pytest.approx(math.exp(-5), rel=1e-7)


def test_switches_and_jumps_land_on_their_times():
    phases = [
        {"name": "grow", "duration": 0.1, "equations": {"x": "x", "y": 0}, "jump": {"x": "y", "y": "x"}},
        {"name": "rest", "duration": 0.2},
    ]
    model = Model.from_flows([], states=["x", "y"], parameters={}, phases=phases, initial={"x": 1, "y": 2})
    run, e = alcsym.simulate(model, 0.7, points=8), math.exp(0.1)
    assert run["x"] == pytest.approx([1, e, 2, 2, 2 * e, e, e, e * e], rel=1e-8)
    assert [jump.time for jump in run.jumps] == [0.1, 0.3, 0.4, 0.6, 0.7]


def test_the_weekly_model_keeps_its_total_and_matches_a_closed_form():
    model = alcsym.load("weekend_binge_weekly").at(theta=0, phi=0, omega=0.5).starting(S=1, alpha=1)
    run = alcsym.simulate(model, 7, points=8)
    assert run["S + R + H + B"] == pytest.approx(np.ones(8))
    assert run["B"][5:] == pytest.approx(0.5 * np.exp(-0.2 * np.arange(1, 4)), rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "until", "cause"),
    [
        ({}, 1, "no initial state"),
        ({"initial": {"S": -1}}, 1, "not admissible"),
        ({"initial": {"S": 1}, "total": 2}, 1, "sums to 1"),
        ({"initial": {"S": 1}}, 0, "positive length"),
    ],
)
def test_an_impossible_run_is_refused(keys, until, cause):
    with pytest.raises(InputError, match=cause):
        alcsym.simulate(Model.from_flows([("S", "D", "S")], **keys), until)


def test_a_blow_up_is_reported():
    with pytest.raises(AnalysisError, match="at t = 1"):
        alcsym.simulate(Model.from_equations({"x": "x^2"}, initial={"x": 1}), 2)


def test_a_rate_that_depends_on_time():
    model = Model.from_flows([("D", None, "k*(1 + cos(t))*D")], parameters={"k": 1}, initial={"D": 50})
    swept = alcsym.sweep(model, 3, points=2, vary={"k": [0.5, 2]}).final["D"]
    assert swept == pytest.approx(50 * np.exp(-np.array([0.5, 2]) * (3 + np.sin(3))), rel=1e-6)
    with pytest.raises(InputError, match="time"):
        alcsym.ensemble(model, until=1, runs=10)
    with pytest.raises(InputError, match=r"cos\(t\)"):
        alcsym.equilibria(model)


@pytest.mark.parametrize(("function", "size"), [("log", "6e23"), ("sqrt", "1234567890123/98765432101")])
def test_a_function_of_a_long_number(function, size):
    model = Model.from_equations({"x": f"{function}(k)"}, parameters={"k": size}, initial={"x": 0})
    assert alcsym.simulate(model, 1).final["x"] == pytest.approx(getattr(np, function)(float(Fraction(size))))


def test_runs_on_two_threads_do_not_disturb_each_other():
    decay, rates = Model.from_flows([("D", None, "k*D")], initial={"D": 1}), range(1, 9)
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda k: alcsym.simulate(decay.at(k=k), 20).final["D"], rates))
    assert found == pytest.approx([math.exp(-20 * k) for k in rates], rel=1e-6, abs=0)
