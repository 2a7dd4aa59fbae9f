import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import alcsym
from alcsym import AnalysisError, Model

Q = sp.Rational
UNIVERSITY = alcsym.load("university_drinking")


def along(ends, **equations):
    return alcsym.bifurcations(Model.from_equations(equations), p=ends)


def outline(found):
    return [(point.kind, point.value, point.direction or point.criticality) for point in found]


def test_the_backward_bifurcation_of_university_drinking():
    mu, phi, rho, gamma = 1 / 312, 0.17, 0.42, 0.5

    def beta(x):  # from the stationary equations for R, S and D in turn
        r = phi * x / (rho * x + mu)
        return (mu + phi - rho * r) * (1 + gamma * r) / (1 - x - r)

    fold, branch = alcsym.bifurcations(UNIVERSITY, beta=(0, 1))
    assert (fold.kind, float(fold.value)) == ("fold", pytest.approx(minimize_scalar(beta, bounds=(0.01, 0.5)).fun))
    assert outline([branch]) == [("branch", Q(1, 312) + Q(17, 100), "backward")]


def test_both_transitions_of_the_three_phases_are_forward():
    found = alcsym.bifurcations(alcsym.load("drinking_phases"), beta=(0, 1))
    assert outline(found) == [("branch", Q(1, 40), "forward"), ("branch", Q(3, 20), "forward")]


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("p - (x - 1)^2", [("fold", 0, None)]),
        ("p - (x + 1)^2", []),
        ("p - (x - 1)^3", []),
        ("p - (x - 1)^4", [("fold", 0, None)]),
        ("x*(p - x)", [("branch", 0, "forward")]),
        ("x*(-p - x)", [("branch", 0, "forward")]),
        ("x*(p + x)", [("branch", 0, "backward")]),
        ("x*(p - x^2)", [("branch", 0, "forward")]),
        ("x*(p + x^3)", [("branch", 0, "backward")]),
        ("(x - 5)*(p - (x - 5)^2)", [("branch", 0, "forward")]),
        ("(x - 5)*(p + (x - 5)^2)", [("branch", 0, "backward")]),
        ("p*x", [("degenerate", 0, None)]),
        ("p^2 + (x - 1)^2", [("degenerate", 0, None)]),
    ],
)
def test_normal_forms_in_one_dimension(equation, expected):
    assert outline(along((-1, 1), x=equation)) == expected


def test_an_offshoot_that_leaves_the_admissible_set_at_second_order():
    assert outline(along((-1, 1), x="x*(p + x)", y="x^2 - y")) == [("branch", 0, "backward")]
    assert outline(along((-1, 1), x="x*(p + x)", y="-x^2 - y")) == [("branch", 0, "forward")]


@pytest.mark.parametrize(("s", "criticality"), [(-1, "supercritical"), (2, "subcritical"), (0, "degenerate")])
def test_the_hopf_normal_form(s, criticality):
    growth = f"(p + ({s})*((x - 2)^2 + (y - 2)^2))"
    (point,) = along((-1, 1), x=f"{growth}*(x - 2) - 3*(y - 2)", y=f"3*(x - 2) + {growth}*(y - 2)")
    assert (point.kind, point.value, point.frequency, point.criticality) == ("hopf", 0, 3, criticality)
    assert point.lyapunov == pytest.approx(2 * s / 3)


def test_textbook_hopf_points():
    (point,) = along((0, 9), x="2 - (p + 1)*x + x^2*y", y="p*x - x^2*y")
    assert (point.value, point.frequency, point.criticality) == (5, 2, "supercritical")
    predator = along((0, 9), x="x*(1 - x/p) - x*y/(1 + x)", y="x*y/(1 + x) - y/2")
    assert outline(predator) == [("branch", 1, "forward"), ("hopf", 3, "supercritical")]
    lorenz = along((0, 40), x="10*(y - x)", y="x*(p - z) - y", z="x*y - 8/3*z")
    assert outline(lorenz) == [("branch", 1, "forward"), ("hopf", Q(470, 19), "subcritical")]
    assert lorenz[1].frequency ** 2 == Q(8, 3) * (10 + Q(470, 19))


def test_the_lyapunov_coefficient_gives_the_size_of_the_cycle():
    model = Model.from_equations({"x": "1 - (p + 1)*x + x^2*y", "y": "p*x - x^2*y"}, initial={"x": 1.05, "y": 2})
    (point,) = alcsym.bifurcations(model, p=(0, 9))
    late = alcsym.simulate(model.at(p=2.002), 9000, 90001)["x"][-200:]
    # The real part is (p - 2)/2, and the unit eigenvector has |q_x|^2 = 1/3.
    assert np.ptp(late) == pytest.approx(4 * math.sqrt(0.001 / -point.lyapunov / 3), rel=0.02)


def test_a_neutral_saddle_and_an_inadmissible_focus_are_not_hopf_points():
    assert not along((-1, 1), x="p*(x - 1) + (y - 1)", y="x - 1")
    assert not along((-1, 1), x="p*(x + 1) - (y - 1)", y="x + 1")
    assert [point.kind for point in along((-1, 1), x="p*(x - 1) - (y - 1)", y="x - 1")] == ["hopf"]


def test_the_folds_of_the_spruce_budworm():
    found = along((0, 1), x="p*x*(1 - x/10) - x^2/(1 + x^2)")
    sizes = [x.real for x in np.roots([2, -10, 0, 10]) if x > 0]  # K = 2x^3/(x^2 - 1)
    assert [float(point.value) for point in found] == pytest.approx(sorted(2 * x**3 / (1 + x * x) ** 2 for x in sizes))


def test_what_cannot_be_searched_is_said():
    assert "not searched" in along((0, 2), x="x*(p - y)", y="y*(x - 1)").notes[0]
    with pytest.raises(AnalysisError, match="not isolated"):
        alcsym.bifurcations(Model.from_flows([("S", "D", "p*S*D"), ("D", "R", "D")], total=1), p=(0, 2))
    assert "rounded" in along((0, 9), x="x*(p*exp(-1) - 1 - x)").notes[0]


def test_the_condition_for_a_backward_bifurcation():
    # Vaccination with a leaky vaccine, after Kribs-Zaleta and Velasco-Hernández.
    flows = [("S", "I", "b*S*I"), ("V", "I", "s*b*V*I"), ("I", "S", "g*I"), ("S", "V", "v*S"), ("V", "S", "w*V")]
    model = Model.from_flows(flows, total=1, infected=["I"])
    assert alcsym.direction(model, "b").backward is None
    seen = set()
    for g in ("1/100", 1, 5, 50):
        case = model.at(s=0.1, g=g, v=1, w=0.05)
        (branch,) = [point for point in alcsym.bifurcations(case, b=(0, 1000)) if point.kind == "branch"]
        found = alcsym.direction(case, "b")
        assert found.threshold.subs(case.values) == branch.value and found.backward == (branch.direction == "backward")
        seen.add(found.backward)
    assert seen == {True, False}
    assert alcsym.direction(alcsym.load("drinking_phases"), "beta").condition == -1


def test_cusps():
    budworm = Model.from_equations({"x": "r*x*(1 - x/K) - x^2/(1 + x^2)"})
    points = [
        {str(k): sp.simplify(v) for k, v in p.items()} for b in alcsym.cusps(budworm, "r", "K") for p in b.solutions
    ]
    assert {"x": sp.sqrt(3), "r": 3 * sp.sqrt(3) / 8, "K": 3 * sp.sqrt(3)} in points


def test_elasticities_agree_with_differences():
    state = alcsym.equilibria(UNIVERSITY).stable[-1]
    of_state, of_r0 = alcsym.elasticities(UNIVERSITY, "S", at=state), alcsym.elasticities(UNIVERSITY)
    for p, value in UNIVERSITY.values.items():
        down, up = (UNIVERSITY.at({p: value * (1 + Q(side, 10**5))}) for side in (-1, 1))
        ratio = float(alcsym.equilibria(up).stable[-1]["S"]) / float(alcsym.equilibria(down).stable[-1]["S"])
        assert of_state.numbers[p] == pytest.approx(math.log(ratio) / 2e-5, abs=1e-7)
        ratio = float(alcsym.r0(up).value / alcsym.r0(down).value)
        assert of_r0.numbers.get(p, 0) == pytest.approx(math.log(ratio) / 2e-5, abs=1e-7)
    assert of_state["N"] == 1
