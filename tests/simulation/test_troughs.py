"""States that fall very low and return. The expected values come from integrating logarithms, or from closed forms."""

import math
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import alcsym
from alcsym import AnalysisError, Model
from alcsym.fitting.curves import Curves
from alcsym.model.parts import TIME
from alcsym.simulation.trajectory import horizon

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MU, DAYS = 1 / 25550, 15_000
FLOWS = [(None, "S", "100*mu"), ("S", "I", "beta*S*I/100"), ("I", "R", "I/10"), *((x, None, f"mu*{x}") for x in "SIR")]
SIR = Model.from_flows(FLOWS, parameters={"beta": 0.8, "mu": "1/25550"}, initial={"S": 99, "I": 1})


def solved(field, start, times):
    return solve_ivp(field, times[[0, -1]], start, "DOP853", times, rtol=1e-12, atol=1e-12).y


def by_logarithm(beta, times, force=lambda t, I: 1):
    """S and I, where the force of infection is beta I / 100 times `force`."""

    def field(t, z):
        I = math.exp(min(z[1], 10))
        each = beta * force(t, I) * z[0] / 100
        return [MU * (100 - z[0]) - each * I, each - 0.1 - MU]

    S, logarithm = solved(field, [99, 0], times)
    return S, np.exp(logarithm)


def peaks(I):
    return (np.flatnonzero((I[1:-1] > I[:-2]) & (I[1:-1] > I[2:])) + 1).tolist()


def close(found, expected, tolerance=1e-5):
    assert found == pytest.approx(expected, rel=tolerance, abs=0)


def with_equations(**more):
    return Model.from_equations(SIR.odes | more, parameters=SIR.parameters, initial=SIR.initial)


@pytest.mark.parametrize(
    ("beta", "days", "last"),
    [(0.8, [7012, 11060, 13948], 12.238), (1, [5527], 9.6526), (0.5, [11529], 20.8025), (0.6, [9531], 13.962)],
)
def test_epidemics_return_on_time(beta, days, last):
    run = alcsym.simulate(SIR.at(beta=beta), DAYS, DAYS + 1)
    assert peaks(run["I"])[1 : 1 + len(days)] == days and run.final["S"] == pytest.approx(last, abs=5e-4)
    close(run["I"], by_logarithm(beta, run.times)[1])


def test_a_sweep_follows_the_troughs_and_finds_their_depth():
    betas = [0.5, 0.6, 0.8, 1]
    result = alcsym.sweep(SIR, DAYS, DAYS + 1, vary={"beta": betas}, window=(0, DAYS))
    assert not result.fallback.any() and peaks(result["I"][1])[1] == 9531 and result.lowest["I"][0] < 1e-100
    sparse = alcsym.sweep(SIR, DAYS, vary={"beta": betas})
    for k, beta in enumerate(betas):
        S, I = by_logarithm(beta, result.times)
        close(result["I"][k], I)
        close([result.lowest["I"][k], sparse.final["S"][k], sparse.final["I"][k]], [I.min(), S[-1], I[-1]], 1e-4)


def test_a_fit_follows_the_troughs():
    times = np.linspace(0, DAYS, 16)
    found = alcsym.fit(SIR.at(beta=0.51), {"time": times, "S": by_logarithm(0.5, times)[0]}, "beta", starts=1)
    close(found["beta"].value, 0.5, 1e-6)


@pytest.mark.parametrize("more", [{}, {"u": "1e7*(I - u)"}], ids=["plain", "stiff"])
def test_sensitivities_come_back_from_a_trough(more):
    times, model = np.linspace(0, DAYS, 16), with_equations(**more)
    curves = Curves(model, model.symbols("S I"), [model.symbols("beta")], traced=True)
    found = curves(np.array([0.5]), times, np.array([0.5]))
    above, below = (np.array(by_logarithm(0.5 + h, times)).T for h in (1e-6, -1e-6))
    close(found[1:, 1], (above - below)[1:] / 2e-6, 1e-3)


def test_the_exposed_and_the_infected_fall_together():
    flows = [("S", "E", "beta*S*I/100"), ("E", "I", "E/8"), ("E", None, "mu*E"), *FLOWS[:1], *FLOWS[2:]]
    model, times = Model.from_flows(flows, parameters=SIR.parameters, initial=SIR.initial), np.linspace(0, DAYS, 16)

    def field(_, z):  # for S, the logarithm of E + I, and the share of I in that
        force, share = 0.008 * z[0] * z[2], z[2]
        growth = force - 0.1 * share - MU
        infections = force * math.exp(min(z[1], 10))
        return [MU * (100 - z[0]) - infections, growth, (1 - share) / 8 - (0.1 + MU + growth) * share]

    _, logarithm, share = solved(field, [99, 0, 1], times)
    assert logarithm.min() < -90
    close(alcsym.simulate(model, DAYS, 16)["I"], np.exp(logarithm) * share)
    close(alcsym.sweep(model, DAYS, 16, vary={"beta": [0.8]})["I"][0], np.exp(logarithm) * share, 1e-4)


def test_hosts_and_vectors_fall_together_between_seasons():
    equations = {"h": "b*v*(1 - h) - h", "v": "b*h*(1 - v)*(1 + cos(t/100))^2/2 - v"}
    model, times = Model.from_equations(equations, initial={"h": 0.1}).at(b=2), np.linspace(0, 1000, 21)

    def field(t, z):  # for the logarithm of h, and v / h
        h, ratio = math.exp(min(z[0], 0)), z[1]
        growth = 2 * ratio * (1 - h) - 1
        return [growth, (1 - ratio * h) * (1 + math.cos(t / 100)) ** 2 - ratio * (1 + growth)]

    h = np.exp(solved(field, [math.log(0.1), 0], times)[0])
    assert h.min() < 1e-50 and h[13] > 0.1
    close(alcsym.simulate(model, 1000, 21)["h"], h)
    swept = alcsym.sweep(model, 1000, 21, vary={"b": [2]}, window=(0, 600))
    close(swept["h"][0], h)
    assert h.min() * 1e-5 < swept.lowest["h"][0] < h.min()


def test_a_schedule_and_its_jumps_dig_a_trough():
    phases = [
        {"name": "fall", "duration": 150, "equations": {"x": "-x"}, "jump": {"x": "x*1e-50"}},
        {"name": "rise", "duration": 265, "equations": {"x": "r*x*(1 - x)"}},
    ]
    model = Model.from_flows([], states=["x"], parameters={"r": 1}, phases=phases, initial={"x": 1})
    expected = 1 / (1 + 1e50 * math.exp(150 - 265))
    close(alcsym.simulate(model, 415).final["x"], expected)
    close(Curves(model, model.states, [], traced=False)(np.ones(0), np.array([415.0]), np.ones(0)).item(), expected)


@pytest.mark.parametrize(
    ("rate", "force"),
    [
        ("1 - exp(-I/100)", lambda x: -math.expm1(-x) / x),
        ("log(1 + I/100)", lambda x: math.log1p(x) / x),
        ("1 - (99/100)^I", lambda x: -math.expm1(100 * x * math.log(0.99)) / x),
        ("1 - (1 - I/200)^2", lambda x: 1 - x / 4),
        ("1 - 1/(1 + I/100)", lambda x: 1 / (1 + x)),
    ],
)
def test_a_force_of_infection_is_not_rounded_to_zero(rate, force):
    flows = [("S", "I", f"beta*S*({rate})"), *FLOWS[:1], *FLOWS[2:]]
    run = alcsym.simulate(Model.from_flows(flows, parameters=SIR.parameters, initial=SIR.initial), 8000, 9)
    close(run["I"], by_logarithm(0.8, run.times, lambda _, I: force(max(I, 1e-200) / 100))[1])


@pytest.mark.parametrize(
    "more",
    [
        {"u": "1e9*(I - u)", "v": "1e7*(S - v)"},
        {"u": "1 - u", "v": "1 - u - v/10"},
        {"u": "max(0, S - 30)*max(0, 50 - S) - u/20"},
    ],
    ids=["stiff", "lost in rounding", "switched on"],
)
def test_a_difficult_neighbour_does_not_spoil_a_trough(more):
    run = alcsym.simulate(with_equations(**more), DAYS, 16)
    close(run["I"], by_logarithm(0.8, run.times)[1])


def test_a_fleeting_stage_in_a_trough():
    flows = [("S", "E", "beta*S*I/100"), ("E", "I", "1e10*E"), *FLOWS[:1], *FLOWS[2:]]
    run = alcsym.simulate(Model.from_flows(flows, parameters=SIR.parameters, initial=SIR.initial), 8000, 9)
    close(run["I"], by_logarithm(0.8, run.times)[1])


def test_a_state_that_was_switched_on_is_followed_down_again():
    x, clock = sp.symbols("x clock")
    rate = sp.Piecewise((0, clock < 1), (1, clock < 2), (x * (clock - 22), True))
    run = alcsym.simulate(Model.from_equations({"clock": 1, "x": rate}, initial={"x": 0}), 42, 3)
    close(run["x"][1:], [math.exp(-199.5), 1])


def test_tiny_starts_and_tiny_imports():
    model = Model.from_equations({"N": 0, "x": "x*(1 - x) + c"}, parameters={"c": 0}, initial={"N": 1e9, "x": 1e-200})
    expected = [1 / (1 + 1e200 * math.exp(-460)), 1 / (1 + 1e199 * math.exp(-460))]
    cases = [model, model.at(c=1e-199).starting(N=1e9)]
    close([alcsym.simulate(case, 460).final["x"] for case in cases], expected)
    close(alcsym.sweep(model, 460, vary={"x": [1e-200, 0], "c": [0, 1e-199]}).final["x"].diagonal(), expected)


def test_a_long_chain_fills_from_zero():
    chain = Model.from_flows([(f"x{i}", f"x{i + 1}", f"x{i}") for i in range(20)], initial={"x0": 1})
    close(alcsym.simulate(chain, 30).values[-1, :-1], [30**k * math.exp(-30) / math.factorial(k) for k in range(20)])


def test_an_absent_infection_stays_absent():
    assert not alcsym.simulate(with_equations(u="1e9*(S - u)").starting(S=50), 10 * DAYS)["I"].any()


@pytest.mark.parametrize("start", [1, "1e-200*1e-200"])
def test_a_trough_below_the_range_of_floats_is_reported(start):
    model = SIR.at(mu=1e-5, beta=0.5).starting(S=99, I=start)
    with pytest.warns(UserWarning, match="I falls below 1e-270"):
        alcsym.simulate(model, 60_000)


def test_a_sweep_and_a_fit_can_tell_such_a_trough_too():
    with pytest.warns(UserWarning, match="1 of 2 runs are in doubt; first, at mu = 1e-05, I falls below"):
        result = alcsym.sweep(SIR.at(beta=0.5), 60_000, vary={"mu": [MU, 1e-5]})
    assert result.fallback.tolist() == [False, True]
    curves, times = Curves(SIR.at(beta=0.5), SIR.states, [SIR.symbols("mu")], traced=False), np.linspace(0, 60_000, 7)
    assert curves.doubt(np.array([MU]), times) is None and "I falls below" in curves.doubt(np.array([1e-5]), times)


def test_a_state_that_dies_out_for_good_is_no_cause_for_doubt():
    result = alcsym.sweep(SIR, DAYS, vary={"beta": [0, 0.01]})
    assert not result.fallback.any() and not result.final["I"].any()
    assert alcsym.simulate(SIR.at(beta=0.01), DAYS).final["I"] == 0


def test_a_trough_that_is_a_difference_of_states_is_reported():
    model = Model.from_equations({"S": "(1 - S)*(1 - S*(1 - sin(t/100)/2))"}, initial={"S": 0.99})
    with pytest.warns(UserWarning, match="errors of the size of the tolerance grow"):
        alcsym.simulate(model, 700)


def test_the_horizon_reaches_past_a_trough():
    assert horizon(SIR) > 7012 and horizon(SIR.at(mu=0)) <= 300


def test_the_command_line_passes_on_the_warning(tmp_path):
    file = tmp_path / "model.toml"
    file.write_text('states = ["x"]\n[equations]\nx = "x*(1 - x)"\n[initial]\nx = 1e-290\n', encoding="utf-8")
    command = [sys.executable, "-m", "alcsym", "simulate", file, "--until", "1000"]
    assert "x falls below 1e-270" in subprocess.run(command, capture_output=True, text=True, check=True).stderr


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("-sqrt(x)", lambda t: np.maximum(1 - t / 2, 0) ** 2),
        (sp.Piecewise((-1, sp.Symbol("x") > 0), (0, True)), lambda t: np.maximum(1 - t, 0)),
        ("-1", lambda t: 1 - t),
        ("-sin(t)", np.cos),
        (sp.Piecewise((-1000 * sp.Symbol("x"), TIME < 2), (1, True)), lambda t: np.maximum(t - 2, 0) + (t == 0)),
    ],
)
def test_a_state_may_reach_zero_or_cross_it(rate, expected):
    run = alcsym.simulate(Model.from_equations({"x": rate}, initial={"x": 1}), 5, 11)
    assert run["x"] == pytest.approx(expected(run.times), abs=1e-8)


def test_a_state_that_is_lost_in_rounding_does_not_hold_up_a_run():
    model = Model.from_equations({"y": "1 - y", "x": "1 - y - k*x"}, parameters={"k": 0.5}, initial={"y": 0})
    run, swept = alcsym.simulate(model, 1000), alcsym.sweep(model, 1000, 501, vary={"k": [0.5]})
    for x in (run["x"], swept["x"][0]):
        assert x == pytest.approx(2 * (np.exp(-run.times / 2) - np.exp(-run.times)), abs=1e-7)
    assert not swept.fallback.any()


def test_robertsons_stiff_reactions():
    """The reference values are those of the Bari test set for initial value problems."""
    equations = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    close(
        alcsym.simulate(Model.from_equations(equations, initial={"a": 1}), 1e11).values[-1, :2],
        [2.08334e-8, 8.33336e-14],
    )


@pytest.mark.parametrize("rate", ["1/(1 - t)^2", "1/(1 - t)"])
def test_a_pole_is_not_crossed(rate):
    with pytest.raises(AnalysisError, match="at t = 1"):
        alcsym.simulate(Model.from_equations({"x": rate}, initial={"x": 1}), 2)


def test_a_share_of_two_tiny_states_does_not_underflow():
    """Both fall by e^-500, and the logarithm of their ratio grows at the rate 1/100 throughout."""
    rates = {"R": "-k*R - H*R/(H + R)/100", "H": "-k*H + H*R/(H + R)/100"}
    model = alcsym.Model.from_equations(rates, parameters={"k": 1}, initial={"R": 1, "H": 1})
    swept = alcsym.sweep(model, 500, vary={"k": [1]}, progress=False)
    for run in (alcsym.simulate(model, 500), swept):
        assert np.log(run.final["H"] / run.final["R"]) == pytest.approx(5, rel=1e-5)
    assert not swept.fallback.any()
