"""The curves that a fit compares with data."""

import numpy as np
import pytest
import sympy as sp

from alcsym import Model
from alcsym.fitting.curves import Curves


def curve(model, times, start):
    k = model.symbols("k")
    curves = Curves(model, model.states, [k], traced=True, start=start)
    return curves(np.ones(1), np.array(times, dtype=float), np.ones(1))[:, :, 0].T


@pytest.mark.parametrize("start", [10, -3, 0.1])
def test_rates_follow_the_models_clock(start):
    model = Model.from_equations({"X": "2*k*t"}, initial={"X": 100}, parameters={"k": 1})
    times = start + np.arange(5)
    value, slope = curve(model, times, start)
    assert value == pytest.approx(100 + times**2 - start**2)
    assert slope == pytest.approx(times**2 - start**2)


@pytest.mark.parametrize("start", [-6, 0, 9])
def test_a_schedule_and_a_switch_follow_the_models_clock(start):
    phases = [
        {"name": "grow", "duration": 2, "equations": {"X": "k"}, "jump": {"X": "2*X"}},
        {"name": "rest", "duration": 1},
    ]
    model = Model.from_flows([], states=["X"], parameters={"k": 1}, phases=phases, initial={"X": 1})
    assert curve(model, start + np.arange(1, 6), start + 1)[0] == pytest.approx([1, 2, 4, 5, 6])
    k, t = sp.symbols("k t")
    pulse = Model.from_equations({"X": sp.Piecewise((k, t > start + 3), (0, True))}, initial={"X": 0})
    assert curve(pulse, start + np.arange(1, 6), start + 1)[0] == pytest.approx([0, 0, 0, 1, 2], abs=1e-8)


def test_a_fitted_threshold_moves_its_switch():
    k, t = sp.symbols("k t")
    pulse = sp.Piecewise((1000, (t > k) & (t < k + sp.Rational(1, 1000))), (0, True))
    model = Model.from_equations({"X": pulse}, parameters={"k": 50}, initial={"X": 0})
    found = Curves(model, model.states, [k], traced=False)(np.array([7.3]), np.array([7.0, 100.0]), np.ones(1))
    assert found.ravel() == pytest.approx([0, 1])
