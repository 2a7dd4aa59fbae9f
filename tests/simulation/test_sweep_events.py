"""Sweeps through events and switching rates, against SciPy run piece by piece."""

import csv
import io
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import alcsym
from alcsym import Model
from alcsym.cli import main

TEXT = """
states = ["S", "I", "R"]
flows = [{ from = "S", to = "I", rate = "beta*S*I/1000" }, { from = "I", to = "R", rate = "gamma*I" }]
events = [
  { at = "T + 14.5", set = { beta = "3*beta" } },
  { at = "T", set = { beta = "cut*beta", S = "S - dose", R = "R + dose" } },
]
parameters = { beta = 0.4, gamma = 0.1, T = 10, cut = 0.25, dose = 100, ratio = "beta/gamma" }
initial = { S = 990, I = 10 }
"""
ENGINES = pytest.mark.parametrize("compiled", [True, False], ids=["kernel", "fallback"])


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "lockdown.toml").write_text(TEXT, encoding="utf-8")
    return path


@pytest.fixture
def sweep(compiled, monkeypatch):
    def checked(*arguments, **options):
        result = alcsym.sweep(*arguments, **options)
        assert (result.fallback != compiled).all()
        return result

    if not compiled:
        monkeypatch.setattr("alcsym.simulation.sweeps._smooth", lambda model: False)
    return checked


def piece(y, a, b, beta):
    def field(t, y):
        new = (beta(t) if callable(beta) else beta) * y[0] * y[1] / 1000
        return [-new, new - 0.1 * y[1], 0.1 * y[1]]

    return solve_ivp(field, (a, b), y, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12).sol


@ENGINES
def test_the_time_the_value_and_the_first_value_can_vary(sweep, file):
    grid = {"T": [5.3, 10], "cut": [0, 0.5], "beta": [0.3, 0.4]}
    result = sweep(alcsym.load(file), 60, 13, vary=grid, window=(2, 60))
    force, ratio = result["beta*S"], result["ratio"]
    assert result.values.shape == (2, 2, 2, 13, 3) and len(result.lowest) == 3
    for index, (T, cut, beta) in zip(np.ndindex(2, 2, 2), itertools.product(*grid.values()), strict=True):
        rates, ends = np.array([1, cut, 3 * cut]) * beta, [2, T, T + 14.5, 60]
        pieces = [piece([990, 10, 0], 0, T, beta)]
        pieces.append(piece(pieces[0](T) + [-100, 0, 100], T, T + 14.5, rates[1]))
        pieces.append(piece(pieces[1](T + 14.5), T + 14.5, 60, rates[2]))
        which = np.searchsorted(ends[1:3], result.times, "right")
        expected = np.array([pieces[k](t) for k, t in zip(which, result.times, strict=True)])
        assert result.values[index] == pytest.approx(expected)
        assert force[index] == pytest.approx(rates[which] * expected[:, 0])
        assert ratio[index] == pytest.approx(10 * rates[which])
        dense = np.hstack([f(np.linspace(*ends[k : k + 2], 20_001)) for k, f in enumerate(pieces)])
        assert [v[index] for v in result.lowest.values()] == pytest.approx(dense.min(axis=1))
        assert [v[index] for v in result.highest.values()] == pytest.approx(dense.max(axis=1))


@ENGINES
def test_an_event_that_overdraws_a_state_warns(sweep, file):
    with pytest.warns(match="1 of 2 runs are in doubt; first, at dose = 900, the jump at t = 10 makes S negative"):
        sweep(alcsym.load(file), 12, vary={"dose": [100, 900]})


COUNTER = Model.from_equations(
    {},
    states=["x"],
    parameters={"a": 1, "c": "2*a", "T": 1, "U": 9},
    initial={"x": "a"},
    phases=[{"name": "only", "duration": 2, "equations": {"x": "c"}, "jump": {"x": "x + 20"}}],
    events=[{"at": "T", "set": {"x": "x - 100", "a": "2*a"}}, {"at": "U", "set": {"x": "2*x + 200 + t"}}],
)


@ENGINES
@pytest.mark.parametrize(
    ("time", "late", "expected"),
    [
        (-1, False, [1, 5, 9, 33]),  # one in the past has set only parameters
        (0, False, [2, 6, 10, 34]),
        (0, True, [1, 6, 10, 34]),
        (2, False, [1, 3, 52, 56]),  # after the jump of the phase, and x is negative only between the two
        (2, True, [1, 3, 5, 56]),
        (3, False, [1, 3, 5, 57]),
        (4, False, [1, 3, 5, 27]),
    ],
)
def test_the_rules_of_events(sweep, time, late, expected):
    model = replace(COUNTER, events=tuple(replace(event, late=late) for event in COUNTER.events))
    assert sweep(model, 3, 4, vary={"T": [time], "U": [time]})["x"][0, 0] == pytest.approx(expected)


@ENGINES
def test_a_parameter_that_varies_no_longer_follows_its_formula(sweep):
    result = sweep(COUNTER.at(U=1), 2, 3, vary={"c": [5]})
    assert result["x"][0] == pytest.approx([1, 13, 18]) and result["c*a"][0] == pytest.approx([5, 10, 10])


@ENGINES
@pytest.mark.parametrize(("window", "expected"), [((0, 0.3), (1, 1.6)), ((0.3, 1), (3.5, 6.3))])
def test_a_window_leaves_out_an_event_at_its_end_however_that_is_rounded(sweep, window, expected):
    for time in (0.3, 0.1 + 0.2):
        result = sweep(COUNTER.at(U="T"), 1, vary={"T": [time]}, window=window)
        assert (result.lowest["x"][0], result.highest["x"][0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("beta", "function"),
    [
        ("if(T <= t < T + 0.01, 9, 0.2)", lambda t, T: 9 if T <= t < T + 0.01 else 0.2),
        ({"times": [0, 5], "values": [0.4, "T/100"]}, lambda t, T: 0.4 if t < 5 else T / 100),
        (
            {"times": [0, 5], "values": [0.4, "T/100"], "between": "linear"},
            lambda t, T: np.interp(t, [0, 5], [0.4, T / 100]),
        ),
    ],
)
def test_rates_that_switch(beta, function):
    flows = [("S", "I", "beta*S*I/1000"), ("I", "R", "I/10")]
    model = Model.from_flows(flows, parameters={"T": 1}, definitions={"beta": beta}, initial={"S": 990, "I": 10})
    result = alcsym.sweep(model, 30, vary={"T": [7, 20]})
    for k, T in enumerate([7, 20]):
        y = [990, 10, 0]
        for a, b in itertools.pairwise([0, 5, T, T + 0.01, 30]):
            y = piece(y, a, b, lambda t, a=a, b=b, T=T: function(np.clip(t, a + 1e-12, b - 1e-12), T))(b)
        assert result.values[k, -1] == pytest.approx(y, rel=1e-7)
        assert result["beta*S"][k, -1] == pytest.approx(function(30, T) * y[0])


def test_the_command_shows_and_draws_a_parameter_that_an_event_sets(file, capsys, monkeypatch):
    drawn = []
    monkeypatch.setattr("alcsym.plot.series", lambda result, curves, ax: drawn.append(curves) or ax)
    options = ["--until", "20", "--points", "3", "--vary", "T=5:15:2", "--show", "I,beta,gamma"]
    main(["simulate", str(file), *options, "--plot", str(file.with_suffix(".png"))])
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [float(row["beta"]) for row in rows] == pytest.approx([0.4, 0.1, 0.3, 0.4, 0.4, 0.1])
    assert drawn == [["I"], ["beta"]]


def test_a_sample_next_to_the_end_of_a_phase_comes_before_its_jump_in_a_sweep_too():
    phases = [{"name": "day", "duration": "1 - 1e-12", "jump": {"x": "2*x"}}]
    model = Model.from_equations({"x": "k"}, parameters={"k": 0}, initial={"x": 1}, phases=phases)
    assert alcsym.simulate(model, 2, 3)["x"].tolist() == [1, 1, 2]
    assert alcsym.sweep(model, 2, 3, vary={"k": [0]})["x"].tolist() == [[1, 1, 2]]
