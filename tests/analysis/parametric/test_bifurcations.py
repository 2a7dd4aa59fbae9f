import math
import re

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
    assert outline(along((-1, 1), x="x*(p + x)", y="-x^2 - y")) == [("branch", 0, None)]
    (point,) = along((-1, 1), x="x*(p + x)", y="-x^9 - y")
    assert point.direction is None and "does not show up to order 8" in point.note


def test_a_second_eigenvalue_of_two_groups_has_no_direction():
    rates = {}
    groups = {1: (10, 0.3, 0.05, 2, 0.05, "p*I1 + 0.001*I2"), 2: (20, 0.1, 0.02, 1.5, 0.02, "0.002*(I1 + I2)")}
    for k, (births, share, vaccination, recovery, death, force) in groups.items():
        rates[f"S{k}"] = f"(1 - {share})*{births} - (0.02 + {vaccination})*S{k} + 0.1*R{k} - ({force})*S{k}"
        rates[f"I{k}"] = f"({force})*S{k} - (0.02 + {recovery} + {death})*I{k}"
        rates[f"R{k}"] = f"{share}*{births} + {recovery}*I{k} + {vaccination}*S{k} - 0.12*R{k}"
    (point,) = along((0, 0.03), **rates)
    assert (point.kind, point.direction, point.note) == ("branch", None, "no admissible branch is born")
    assert float(point.value) == pytest.approx(0.017742, abs=1e-6)


@pytest.mark.parametrize(
    ("equations", "direction", "note"),
    [
        ({"x": "x*(p - x)", "y": "y - 1"}, "forward", "unstable on both sides"),
        ({"x": "x*(p + x)", "y": "y - 1"}, "backward", "unstable on both sides"),
        ({"x": "x*(-p + x)", "y": "y - 1", "z": "z - 1"}, "backward", "unstable on both sides"),
        ({"x": "(x - 5)*(p - (x - 5))"}, None, "neither stands out"),
        ({"x": "p^2 - 2*x^2"}, None, "neither stands out"),
        ({"x": "x*(p - x)", "y": "-p - y"}, None, "neither stands out|no admissible branch"),
    ],
)
def test_a_direction_needs_an_old_branch_and_a_new_one(equations, direction, note):
    (point,) = along((-1, 1), **equations)
    assert (point.kind, point.direction) == ("branch", direction) and re.search(note, point.note)


@pytest.mark.parametrize(
    ("equations", "note"),
    [
        ({"S": "p*S*(1 - S) - S - S*I/(S + I)", "I": "S*I/(S + I) - 2*I"}, "reaches a pole.* from 0 .* to 1 "),
        ({"x": "(1 - x)/(p - 1)"}, r"reaches a pole.* from 1 \(0 stable\) to 1 \(1 stable\)"),
        ({"x": "1 - p - x"}, "crosses the edge of the admissible set, .* from 1 .* to 0 "),
        ({"x": "1 + (1 - p)*x"}, "goes to infinity, .* from 0 .* to 1 "),
        ({"x": "1 + x + (1 - p)*x^2"}, "goes to infinity, .* from 0 .* to 1 "),
    ],
)
def test_equilibria_that_change_without_a_bifurcation_get_a_note(equations, note):
    found = along((0, 3), **equations)
    assert not found and len(found.notes) == 1 and re.match(f"At p = 1 a branch {note}", found.notes[0])


def test_a_diagram_is_drawn_across_a_pole():
    assert along((0, 2), x="(1 - x)/(p - 1)").plot().lines


def test_opposite_eigenvalues_off_the_axis_are_no_bifurcation():
    assert not along((0, 2), x="p*x + y", y="x - y", u="p*u + v", v="u - v")  # ±√2, twice
    spirals = {"x": "p*x - y", "y": "x + p*y", "u": "-u - v", "v": "u - v"}  # ±1 ± i at p = 1
    assert not along((Q(1, 2), 2), **spirals)


def test_a_hopf_point_beside_a_neutral_saddle():
    saddle = {"u": "(p - 5)*(u - 1) + v - 1", "v": "3*(u - 1)"}
    (point,) = along((0, 9), x="2 - (p + 1)*x + x^2*y", y="p*x - x^2*y", **saddle)
    assert (point.kind, point.value, point.frequency, point.criticality) == ("hopf", 5, 2, "supercritical")
    # The characteristic polynomial is z^4 - 2 at p = ±√2, so the frequency lies outside the field of the point.
    found = along((0, 2), x="y", y="u", u="v", v="2*x + (p^2 - 2)*y")
    assert [(point.kind, point.value, point.frequency**4) for point in found] == [("hopf", sp.sqrt(2), 2)]
    twice = along((-1, 1), x="p*x - y", y="x", u="p*u - v", v="u")
    assert [(point.kind, "more than one pair" in point.note) for point in twice] == [("degenerate", True)]


def test_each_value_with_a_line_of_equilibria_is_found_once():
    assert outline(along((-2, 2), x="(p^2 - 2)*x")) == [("degenerate", s * sp.sqrt(2), None) for s in (-1, 1)]
    assert outline(along((0, 2), x="x*(p - y)", y="1 - y")) == [("degenerate", 1, None)]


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


def test_a_cusp_is_not_where_a_rate_is_undefined():
    hill = Model.from_equations({"x": "a + x^2/(K^2 + x^2) - x"})
    points = [{str(k): sp.simplify(v) for k, v in p.items()} for b in alcsym.cusps(hill, "a", "K") for p in b.solutions]
    # The slope of the Hill term is largest at x = K/√3, where it is 3√3/(8K) and the term is 1/4.
    assert points == [{"x": Q(3, 8), "a": Q(1, 8), "K": s * 3 * sp.sqrt(3) / 8} for s in (-1, 1)]
    assert "no branch has a triple root" in str(
        alcsym.cusps(Model.from_equations({"x": "(a + b*x - x^3)/b"}), "a", "b")
    )
    with pytest.raises(alcsym.InputError, match="rational in a parameter that varies"):
        alcsym.cusps(Model.from_equations({"x": "exp(-a) - a + b*x - x^3"}), "a", "b")


def test_a_cusp_at_which_another_root_has_gone_to_infinity():
    found = alcsym.cusps(Model.from_equations({"x": "a + b*x - x^3 + a*x^4"}), "a", "b")
    assert any(set(branch.point.values()) == {0} for branch in found)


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
