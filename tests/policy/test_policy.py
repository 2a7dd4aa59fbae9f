"""Sensitivity and optimal control. The values for treatment.toml are from CasADi, and from 200,000 samples."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.stats import rankdata

import alcsym
from alcsym import AnalysisError, InputError, Model, control, plot, sensitivity
from alcsym.cli import main
from alcsym.policy import control as solving
from alcsym.policy.pontryagin import pontryagin
from alcsym.text.markup import length

FILE, EDUCATION = Path(__file__).parent / "treatment.toml", Path(__file__).parents[1] / "faults/education.toml"
BOUNDS = ["--control", "u1=0:0.9", "--control", "u2=0:1"]
RANGES = {"beta": (0.4, 1.2), "tau": (0.05, 0.5), "xi": (0.2, 0.6), "delta": (0.1, 0.5)}
EXPECTED = dict(zip(RANGES, (0.958, -0.952, 0.649, -0.659), strict=True))
DECAY = Model.from_equations({"x": "-u"}, initial={"x": 1}).at(u=0)


def printed(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_correlations_with_r0(capsys, tmp_path):
    flags = [f"--vary={name}={low}:{high}" for name, (low, high) in RANGES.items()]
    found = printed(capsys, "sensitivity", FILE, "--of", "R0", *flags, "--samples", 20000, "--plot", tmp_path / "a.png")
    assert {name: c["value"] for name, c in found["prcc"].items()} == pytest.approx(EXPECTED, abs=0.012)
    assert found["notes"] == [] and (tmp_path / "a.png").exists()


def test_the_intervals_cover():
    model = alcsym.load(FILE)
    runs = [sensitivity(model, vary=RANGES, samples=200, seed=seed).prcc for seed in range(50)]
    assert np.mean([run[name].low < true < run[name].high for run in runs for name, true in EXPECTED.items()]) > 0.9


@pytest.mark.slow
def test_the_correlations_with_a_state_are_those_of_its_closed_form():
    model = Model.from_equations({"x": "a - b*x"}, initial={"x": "c"}).at(a=1, b=0.5, c=3)
    found = sensitivity(model, "x", until=2, spread=0.5, samples=20000).prcc
    a, b, c = points = np.random.default_rng(0).uniform(0.5, 1.5, (3, 200_000)) * [[1], [0.5], [3]]
    inverse = np.linalg.inv(np.corrcoef(rankdata([*points, a / b + (c - a / b) * np.exp(-2 * b)], axis=1)))
    expected = -inverse[-1, :3] / np.sqrt(inverse.diagonal()[:3] * inverse[-1, -1])
    assert [found[name].value for name in "abc"] == pytest.approx(expected, abs=0.01)


def test_fractions_stay_below_one_and_zeros_are_named():
    rates = {"S": "L - (1 - e)*b*S*I - m*S", "I": "(1 - p - q)*(1 - e)*b*S*I - (m + z)*I"}
    found = sensitivity(Model.from_equations(rates).at(L=1, b=1, m=1, e=0.9, p=0.5, q=0.4, z=0), spread=0.5)
    assert found.ranges["e"] == (0.45, 1) and found.ranges["p"][1] + found.ranges["q"][1] == pytest.approx(1)
    assert found.failed == 0 and found.notes[0].endswith(": z.")
    with pytest.raises(InputError, match="fraction"):
        sensitivity(alcsym.load(FILE), vary={"u1": (0, 2)})


def test_a_response_that_is_not_monotone_or_fails_is_said_to():
    hump = Model.from_flows([("S", "I", "b*c*exp(-c)*S*I"), ("I", "S", "(g - 1)*I")], total=1).at(b=5, c=1, g=2)
    with pytest.warns(UserWarning, match="not monotone in c,"):
        assert len(sensitivity(hump, vary={"b": (1, 2), "c": (0.3, 2.4)}).notes) == 1
    with pytest.warns(UserWarning, match="100 of 1000 samples gave no value"):
        assert sensitivity(hump, vary={"b": (1, 2), "g": (0.9, 1.9)}).failed == 100


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"of": "A"}, "give the time"),
        ({"until": 3}, "does not depend"),
        ({"spread": 2}, "share"),
        ({"samples": 3}, "samples"),
    ],
)
def test_bad_requests_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        sensitivity(alcsym.load(FILE), **options)


@pytest.mark.parametrize(
    ("cost", "least", "middle"),
    [("A + u1^2/4 + u2^2/4", 3.5997, (0.493, 0.441)), ("A + u1/5 + u2^2/4", 3.9422, (0.9, 0.268))],
)
def test_the_least_costs(cost, least, middle, capsys, tmp_path):
    flags = ["--cost", cost, "--until", 20, "--points", 201, "--plot", tmp_path / "a.png"]
    found = printed(capsys, "control", FILE, *BOUNDS, *flags)
    assert (found["cost"], found["baseline"]) == pytest.approx((least, 11.3670), rel=1e-4)
    assert [found["controls"][u][100] for u in ("u1", "u2")] == pytest.approx(middle, abs=0.003)
    assert "local" in found["notes"][0] and set(found["adjoints"]) == set(found["states"]) == set("SATQ")
    if "u1/5" in cost:
        assert np.sum(np.array(found["controls"]["u1"]) > 0.45) / 10 == pytest.approx(13, abs=0.3)


def test_a_problem_with_a_closed_form():
    found = control(DECAY, {"u": (0, 1)}, "x^2 + u^2", 1)
    assert found.cost == pytest.approx(np.tanh(1), rel=1e-7) and found.baseline == pytest.approx(1)
    assert found.controls["u"] == pytest.approx(np.sinh(1 - found.times) / np.cosh(1), abs=2e-3)
    assert "u_star = Min(1, Max(0, lambda_x/2))" in repr(found)


@pytest.mark.parametrize(
    ("path", "controls", "cost"),
    [
        (FILE, {"u1": (0, 0.9), "u2": (0, 1)}, "A/N + u1*u2 + exp(-t/5)*u2*T"),
        (EDUCATION, {"beta": (0.2, 0.5), "epsilon": (0, 0.9)}, "lambda*S + H + 50*epsilon^2"),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_adjoints_agree_with_finite_differences_of_the_cost(path, controls, cost, seed):
    """λ(0) is the derivative of the cost by the initial state, and ∫ ∂H/∂u dt that by a constant control."""
    model, random = alcsym.load(path), np.random.default_rng(seed)
    found, size = pontryagin(model, controls, cost), len(model.states)
    t = next(iter(found.cost.free_symbols - {*model.states, *model.parameters, *model.definitions}), sp.Dummy())
    names, values = [t, *model.states, *found.bounds], {p: v for p, v in model.values.items() if p not in found.bounds}

    def function(formulas, more=()):
        return sp.lambdify([*names, *more], [found.written_out(f).xreplace(values) for f in formulas], dummify=True)

    forward = function([*model.odes.values(), found.cost])
    backward = function([*found.adjoints.values(), *(-g for g in found.gradients.values())], found.symbols.values())
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12, "dense_output": True}

    def run(point):
        return solve_ivp(lambda t, z: forward(t, *z[:-1], *point[size:]), (0, 5), [*point[:size], 0], **options)

    scale = float(sum(model.initial.values()))
    point = np.array([*random.uniform(0.1, 0.3, size) * scale, *(random.uniform(*ends) for ends in controls.values())])
    course = run(point).sol
    back = solve_ivp(lambda t, p: backward(t, *course(t)[:-1], *point[size:], *p[:size]), (5, 0), 0 * point, **options)
    differences = [(run(point + h).y[-1, -1] - run(point - h).y[-1, -1]) / (2 * h.sum()) for h in np.diag(point * 1e-4)]
    assert back.y[:, -1] == pytest.approx(differences, rel=1e-5, abs=1e-8)
    assert max(map(length, found.adjoints.values())) < 40


def test_the_conditions_need_no_values(tmp_path, capsys):
    (tmp_path / "m.toml").write_text("equations = \"S' = -(1 - u)*b*S*I; I' = (1 - u)*b*S*I - g*I\"")
    assert main(["control", str(tmp_path / "m.toml"), "--control", "u=0:1", "--cost", "I + u", "--latex"]) == 0
    assert "switching function" in capsys.readouterr().out


def test_a_search_that_has_not_converged_is_no_result(monkeypatch):
    monkeypatch.setattr(solving.Problem, "improved", lambda self, u, *_, **__: (self.stepped(u)[0], u))
    with pytest.raises(AnalysisError, match="did not converge"):
        control(DECAY, {"u": (0, 1)}, "x^2 + u^2", 1)


@pytest.mark.parametrize(
    ("controls", "cost", "cause"),
    [
        ({}, "x", "at least one"),
        ({"x": (0, 1)}, "x", "is a state"),
        ({"u": (0, 1)}, "abs(x)", "smooth"),
        ({"u": (0, 1)}, "y", "unknown"),
    ],
)
def test_bad_problems_are_refused(controls, cost, cause):
    with pytest.raises(InputError, match=cause):
        control(DECAY, controls, cost, 1)


def test_a_control_that_no_longer_matters_is_said_to_be_open_and_the_baseline_is_named():
    model = Model.from_equations({"x": "-(2 + u)*x"}, initial={"x": 1}).at(u=0.25)
    found = control(model, {"u": (0, 1)}, "x + u*x", 20)
    assert "hardly depends on u" in found.notes[-1] and "at u = 0.25" in repr(found)
    assert found.cost == pytest.approx(0.5, rel=1e-4)


def test_a_state_that_the_controls_overdraw_gets_a_warning():
    with pytest.warns(UserWarning, match="make x negative"):
        control(DECAY, {"u": (0, 1)}, "x + u^2/100", 3)


@pytest.mark.slow
def test_scenarios_have_colours_and_a_legend_or_a_bar():
    model = alcsym.load(FILE)
    few = plot.series(alcsym.sweep(model, 5, 11, vary={"tau": [0.1, 0.3, 0.5]}), ["A"])
    assert len({line.get_color() for line in few.lines}) == 3
    assert [text.get_text() for text in few.figure.legends[0].texts] == [rf"$\tau$ = 0.{k}" for k in (1, 3, 5)]
    many = plot.series(alcsym.sweep(model, 5, 11, vary={"tau": np.linspace(0.1, 0.5, 20)}), ["A"])
    assert len({line.get_color() for line in many.lines}) == 20 and many.figure.axes[1].get_ylabel() == r"$\tau$"


@pytest.mark.slow
def test_a_fit_draws_different_scales_apart():
    model = Model.from_equations({"x": "-k*x", "y": "-k*y"}, initial={"x": 1000, "y": 1}).at(k=1)
    data = {"time": [0, 1, 2, 3], "x": [1000, 600, 370, 220], "y": [1, 0.61, 0.36, 0.23]}
    assert [ax.get_ylabel() for ax in alcsym.fit(model, data, "k").plot().figure.axes] == ["$x$", "$y$"]
