import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import alcsym
from alcsym import InputError, Model
from alcsym.model.parts import TIME

WEEKLY = alcsym.load("weekend_binge_weekly")
# A damped rotation about (2, 2). A large q makes it stiff, and a positive g makes it blow up.
SPIRAL = Model.from_equations(
    {"x": "-k*(x - 2) - w*(y - 2) + g*x^2", "y": "w*(x - 2) - (k + q)*(y - 2)"},
    parameters={"k": 0.1, "w": 1, "g": 0, "q": 0},
    initial={"x": 3, "y": 2},
)


def test_the_final_size_of_an_epidemic():
    model = Model.from_flows([("S", "D", "b*S*D"), ("D", "R", "D")], initial={"S": 0.999, "D": 0.001})
    rates = np.linspace(1.5, 6, 70)
    expected = [brentq(lambda s, b=b: s - 0.999 * math.exp(-b * (1 - s)), 0, 0.9, xtol=1e-15) for b in rates]
    result = alcsym.sweep(model, 300, vary={"b": rates})
    assert result.final["S"] == pytest.approx(expected, rel=1e-7) and not result.fallback.any()


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance(tolerance):
    speeds, starts = np.linspace(0.5, 3, 9), np.array([1.0, 2.5, 4.0])
    result = alcsym.sweep(SPIRAL, 10, 4, vary={"w": speeds, "x": starts}, tolerance=tolerance)
    exact = (starts[:, None] - 2) * np.exp(-0.1 * result.times) * np.cos(speeds[:, None, None] * result.times)
    assert np.abs(result["x - 2"] - exact).max() < 30 * tolerance
    assert result["w*k"][:, 0, 0] == pytest.approx(0.1 * speeds)


def test_extremes_inside_a_step_are_found():
    speeds = np.linspace(1, 40, 37)
    result = alcsym.sweep(SPIRAL, 9, vary={"w": speeds}, window=(0, 7))
    turn = np.arctan(speeds / 0.1) / speeds
    peak = np.exp(-0.1 * turn) * np.sin(speeds * turn)
    assert result.highest["y"] == pytest.approx(2 + peak, abs=1e-7) and not result.fallback.any()
    assert result.lowest["y"] == pytest.approx(2 - peak * np.exp(-0.1 * np.pi / speeds), abs=1e-7)


def test_a_schedule_agrees_with_scipy():
    grid = {"theta": [0, 0.35, 1], "omega": [0, 0.6], "delta": [0.5, 1]}
    result = alcsym.sweep(WEEKLY, 35, 36, vary=grid, window=(32, 35))
    assert not result.fallback.any()
    for index in itertools.product(*map(range, map(len, grid.values()))):
        run = alcsym.simulate(WEEKLY.at({name: grid[name][i] for name, i in zip(grid, index, strict=True)}), 35, 35001)
        assert result.values[index] == pytest.approx(run.values[::1000], abs=1e-7)
        weekend = np.vstack([run.jumps[-2].after, run.values[32001:]])
        assert [v[index] for v in result.lowest.values()] == pytest.approx(weekend.min(axis=0), abs=1e-7)
        assert [v[index] for v in result.highest.values()] == pytest.approx(weekend.max(axis=0), abs=1e-7)


def test_nobody_leaves_an_empty_state_when_the_rate_is_zero_over_zero():
    result = alcsym.sweep(WEEKLY.starting(S=1, alpha=1), 14, vary={"theta": [0.2]})
    assert not result.fallback.any() and result.final["R"] == 0 and result["S + B"][0, -1] == pytest.approx(1)


def test_durations_and_defined_parameters_can_vary():
    phases = [{"name": "grow", "duration": "T", "equations": {"x": "r"}, "jump": {"x": "x/2"}}]
    model = Model.from_flows([], states=["x"], parameters={"T": 1, "r": "1/T"}, phases=phases, initial={"x": 0})
    result = alcsym.sweep(model, 0.6, vary={"T": [0.2, 0.3, 0.4, 0.2]})
    assert result.final["x"] == pytest.approx([1.75, 1.5, 1, 1.75])


def test_a_stiff_run_falls_back_and_its_neighbours_do_not():
    result = alcsym.sweep(SPIRAL, 10, vary={"q": [0, 1e9, 0]}, window=(1, 5))
    assert result.fallback.tolist() == [False, True, False] and not result.failures
    assert result.final["x"] == pytest.approx(2 + math.exp(-1) * np.array([math.cos(10), 1, math.cos(10)]), rel=1e-7)
    assert (result.highest["x"][1], result.lowest["x"][1]) == pytest.approx((2 + math.exp(-0.1), 2 + math.exp(-0.5)))


def test_a_run_that_blows_up_is_reported():
    with pytest.warns(UserWarning, match="1 of 2 runs failed"):
        result = alcsym.sweep(SPIRAL, 10, vary={"g": [0, 5]})
    assert list(result.failures) == [(1,)] and np.isnan(result.values[1]).all() and np.isfinite(result.values[0]).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": {"bta": [1]}}, "did you mean 'beta'"),
        ({"vary": {"beta": 1}}, "a list of values"),
        ({"vary": {"beta": [math.nan]}}, "finite"),
        ({"vary": {"N": [1, 0]}}, "not finite at N = 0"),
        ({"vary": {"S": [0.4, 0.5]}}, "does not sum to the total"),
        ({"vary": {"alpha": [-1]}}, "not admissible"),
        ({"vary": dict.fromkeys(["beta", "eta", "mu"], range(10**9))}, "Use fewer"),
        ({"window": (5, 99)}, "window"),
        ({"tolerance": 0}, "tolerance"),
        ({"until": 1e15}, "phases"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        alcsym.sweep(WEEKLY, **{"until": 7, "vary": {"beta": [1]}} | options)


def test_a_piecewise_output_follows_its_swept_threshold():
    x, k, top = sp.symbols("x k top")
    model = Model.from_equations({"x": "1"}, parameters={"k": 1, "top": 3}, initial={"x": 0})
    conditions = {"both": (x > k) & (top > TIME), "either": (k > 2) | (top < TIME), "one": k < TIME}
    model = replace(model, outputs={name: sp.Piecewise((x, c), (-1, True)) for name, c in conditions.items()})
    result = alcsym.sweep(model, 4, 5, vary={"k": [0.5, 2.5]})
    assert result["both"] == pytest.approx(np.array([[-1, 1, 2, -1, -1], [-1] * 5]))
    assert result["either"] == pytest.approx(np.array([[-1, -1, -1, -1, 4], [0, 1, 2, 3, 4]]))
    assert result["one"] == pytest.approx(np.array([[-1, 1, 2, 3, 4], [-1, -1, -1, 3, 4]]))
