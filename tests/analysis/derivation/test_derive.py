"""The short forms of a derivation, against independent routes: expected values, exact equilibria and eigenvalues."""

import json
import random
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import alcsym
from alcsym import Model
from alcsym.analysis.derivation import writing
from alcsym.cli import main
from alcsym.model.expressions import expression
from alcsym.text.markup import Page, length

JOURNAL = Path(__file__).parents[2] / "journal"
EXPECTED = json.loads((JOURNAL / "expected.json").read_text())
LARGE = {"malaria", "three_ages"}  # more than two rates are unknown
RATIONAL = sorted(set(EXPECTED) - LARGE - {"media"})


@cache
def derived(name):
    model = alcsym.load(JOURNAL / f"{name}.toml")
    return model, alcsym.derive(model)


def numbers(model, abbreviations):
    """The values, with each abbreviation worked out from those before it."""
    values = {p: v.evalf(50) for p, v in model.values.items()}
    for name, formula in abbreviations.items():
        values[name] = formula.xreplace(values).evalf(50)
        assert values[name].is_number, (name, formula)
    return values


def endemic_points(model, found):
    values, points = numbers(model, found.abbreviations), []
    for family in found.endemic:
        polynomial = sp.Poly([c.xreplace(values) for c in family.coefficients], family.variable)
        for root in (z for z in polynomial.nroots(n=40, maxsteps=500) if z.is_real):
            point = [float(family.point[x].xreplace(values | {family.variable: root})) for x in family.point]
            points += [point] * (min(point) >= 0)
    return sorted(points)


def exact_points(model):
    infected = model.infected or alcsym.r0(model).infected
    return sorted(list(e.values.values()) for e in alcsym.equilibria(model) if any(e.values[x] for x in infected))


def assert_same(points, expected):
    assert len(points) == len(expected)
    assert np.array(points) == pytest.approx(np.array(expected), rel=1e-6)


@pytest.mark.parametrize("name", sorted(EXPECTED))
def test_r0_of_the_journal_models(name):
    model, found = derived(name)
    values = numbers(model, found.abbreviations)
    radius = max(abs(np.linalg.eigvals(np.array(found.next_generation.xreplace(values), dtype=float))))
    assert radius == pytest.approx(EXPECTED[name]["r0"])
    assert (found.r0 is None) == (name == "three_ages")
    assert found.r0 is None or float(values[found.r0]) == pytest.approx(radius)
    assert found.complete == (name in RATIONAL) != bool(found.notes)


@pytest.mark.parametrize("name", RATIONAL)
def test_their_endemic_equilibria(name):
    model, found = derived(name)
    points = [list(e["point"].values()) for e in EXPECTED[name]["equilibria"]]
    infected = [model.states.index(x) for x in alcsym.r0(model).infected]
    assert_same(endemic_points(model, found), sorted(p for p in points if any(p[i] for i in infected)))


@pytest.mark.parametrize("name", sorted(EXPECTED))
def test_their_pages_are_short(name):
    text = repr(derived(name)[1])
    assert "too long" not in text and "an expression of" not in text and "bracket" not in text


@pytest.mark.parametrize(("name", "by_hand"), [("heroin", 90), ("tuberculosis", 220)])
def test_a_polynomial_is_at_most_twice_as_long_as_by_hand(name, by_hand):
    (family,) = derived(name)[1].endemic
    assert len(str(family.coefficients).replace(" ", "")) <= 2 * by_hand
    assert family.coefficients[-1].has(sp.Symbol("R0")) and family.signs[0] == 1


def test_r0_is_a_sum_over_routes():
    assert {str(k): str(v) for k, v in derived("binge_contact")[1].abbreviations.items()}.items() >= {
        "k1": "mu + p + sigma",
        "R_A": "beta/k1",
        "R_B": "beta*eta*sigma/(k1*k2)",
        "R0": "R_A + R_B",
    }.items()


@pytest.mark.parametrize("name", ["binge_contact", "covid", "two_groups", "malaria", "cholera", "media", "three_ages"])
def test_elasticities_agree_with_those_from_the_eigenvectors_and_with_a_difference(name):
    model, found = derived(name)
    expected = alcsym.elasticities(model).numbers
    names = found._work.names
    values = names.valued(model.values | {sp.Symbol("R0"): sp.Float(EXPECTED[name]["r0"], 15)})
    assert {p: float(e.xreplace(values)) for p, e in found.elasticities.items()} == pytest.approx(expected, abs=1e-6)
    p = max(expected, key=lambda p: abs(expected[p]) * (abs(expected[p]) < 0.45))
    up, down = (float(alcsym.r0(model.at({p: model.values[p] * step})).value) for step in (1.0001, 0.9999))
    assert np.log(up / down) / np.log(1.0001 / 0.9999) == pytest.approx(expected[p], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "rate", "changes"),
    [
        ("heroin", "beta1", [{}, {"beta3": 0.1}]),
        ("tuberculosis", "beta", [{}, {"p": 0.01}]),
        ("binge_contact", "beta", [{}, {"rho": 0.1}]),
    ],
)
def test_the_backward_condition_agrees_with_the_centre_manifold(name, rate, changes):
    models = [derived(name)[0].at(change) for change in changes]
    assert [alcsym.derive(m).is_backward for m in models] == [True, False]
    assert [alcsym.direction(m, rate).backward for m in models] == [True, False]


def leaky_vaccine():
    flows = [("S", "I", "b*S*I"), ("V", "I", "s*b*V*I"), ("I", "S", "g*I"), ("S", "V", "v*S"), ("V", "S", "w*V")]
    return Model.from_flows(flows, total=1).at(b=1, s=0.1, g=5, v=1, w=0.05)


def relapse_by_contact():
    flows = [("S", "D", "b*S*D"), ("D", "R", "g*D"), ("R", "D", "r*R*D"), ("R", "S", "w*R")]
    return Model.from_flows(flows, total=1).at(b=0.1, g=0.2, r=1, w=0.05)


def limited_treatment(incidence="1+k*I"):
    flows = [(None, "S", "A"), ("S", "I", f"b*S*I/({incidence})"), ("I", "R", "g*I"), ("I", "R", "r*I/(1+h*I)")]
    model = Model.from_flows(flows + [(x, None, f"m*{x}") for x in "SIR"])
    return model.at({p: {"A": 10, "r": 5, "h": 2, "b": 1}.get(p.name, 0.1) for p in model.parameters})


@pytest.mark.parametrize("incidence", ["1+k*I", "S+I+R"])
@pytest.mark.parametrize(("h", "backward"), [(2, True), (0.001, False)])
def test_a_rate_that_does_not_vanish_without_infection(incidence, h, backward):
    model = limited_treatment(incidence).at(h=h, b=8)
    found = alcsym.derive(model)
    assert found.is_backward is alcsym.direction(model, "b").backward is backward
    assert found.endemic[0].coefficients[-1].has(found.r0)
    assert_same(endemic_points(model, found), exact_points(model))


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (lambda: derived("heroin")[0], "beta1"),
        (leaky_vaccine, "b"),
        (relapse_by_contact, "b"),
        (limited_treatment, "b"),
    ],
)
def test_the_critical_r0_is_that_of_the_fold(model, rate):
    found = alcsym.derive(model := model())
    (fold,) = [point for point in alcsym.bifurcations(model, {rate: (0, 100)}, seconds=None) if point.kind == "fold"]
    expected = alcsym.r0(model.at({rate: fold.value.evalf(30)})).value
    assert float(found.critical_r0.xreplace(numbers(model, found.abbreviations))) == pytest.approx(float(expected))


def test_only_the_cases_that_can_occur_are_listed():
    # With a perfect ordering of the thresholds, a quadratic has no two positive roots.
    flows = [(None, "S", "L*(1-p)"), (None, "V", "L*p"), ("S", "I", "b*S*I"), ("V", "I", "e*b*V*I")]
    flows += [("S", None, "m*S"), ("V", None, "m*V"), ("I", None, "g*I")]
    found = alcsym.derive(Model.from_flows(flows, fractions=["p", "e"]))
    assert found.backward == -1
    assert {case.signs for case in found.endemic[0].cases} == {(1, 1, 1), (1, 1, -1), (1, -1, -1)}
    model, found = derived("heroin")
    for case in found.endemic[0].cases:
        values = numbers(model.at(case.witness), found.abbreviations)
        assert tuple(sp.sign(c.xreplace(values)) for c in found.endemic[0].coefficients) == case.signs
    assert len(found.endemic[0].cases) == 4


def random_model(seed):
    draw = random.Random(seed)
    stages = ["E", "I"][draw.randint(0, 1) :]
    states, closed = ["S", *stages, "R"], draw.random() < 0.3
    size = draw.choice(["", "/(" + "+".join(states) + ")", "/(1+h*I)"])
    force = f"b*(I{'+n*E' * (len(stages) == 2 and draw.random() < 0.5)}){size}"
    flows = [("S", stages[0], f"{force}*S"), ("I", "R", "g*I"), *[("E", "I", "k*E")] * (len(stages) - 1)]
    extras = [("R", stages[0], f"e*{force}*R"), ("R", "I", "r*R"), ("S", "R", "v*S"), ("I", "S", "u*I")]
    extras = [flow for flow in extras if draw.random() < 0.35]
    if ("R", "I", "r*R") in extras:
        extras = [flow for flow in extras if flow[:2] != ("S", "R")]
    if size.startswith("/(S") and len(stages) == 1 and draw.random() < 0.5:
        extras.append(("I", "R", f"c*I*R{size}"))
    if closed:
        flows.append(("R", "S", "w*R"))
    else:
        flows += [(None, "S", "L"), *((x, None, f"m*{x}") for x in states), *[("I", None, "d*I")] * draw.randint(0, 1)]
    infected = stages + ["R"] * (("R", "I", "r*R") in extras)
    model = Model.from_flows(flows + extras, states=states, total=2 if closed else None, infected=infected)
    values = {p: sp.Rational(draw.randint(1, 30), 17) for p in model.parameters}
    return model.at(values).at(b=draw.randint(5, 60))


@pytest.mark.parametrize("seed", range(16))
def test_random_models_have_the_same_equilibria_by_both_routes(seed):
    model = random_model(seed)
    found = alcsym.derive(model, seconds=None)
    assert found.complete
    assert_same(endemic_points(model, found), exact_points(model))


@pytest.mark.parametrize("name", ["drinking_phases", "university_drinking", "alcohol_information_intermediate"])
def test_so_have_the_papers_models(name):
    model = alcsym.load(name)
    found = alcsym.derive(model, seconds=None)
    assert_same(endemic_points(model, found), exact_points(model))
    assert "drinking-free" in repr(found)


@pytest.mark.parametrize(
    "equations",
    [
        {"S": "r*S*(1-(S+I)/K) - b*S*I", "I": "b*S*I - g*I"},  # the linear system is singular at the equilibrium
        {"S": "r*(S+I) - b*S*I - K*S/100", "I": "b*S*I - g*I"},
        {"I": "b*I*(K-I) - g*I - r*I"},
        {"S": "r - b*S*I - g*S*J - S/K", "I": "b*S*I - I", "J": "g*S*J - J"},  # a family for each strain
        {"S": "r - b*S*I^2 - S/K", "I": "b*S*I^2 - g*I"},
    ],
)
def test_no_equilibrium_is_lost_in_a_special_case(equations):
    values = {"r": 2, "K": 10, "b": 1, "g": 3}
    model = Model.from_equations(equations, parameters=values, infected=[x for x in equations if x != "S"])
    assert_same(endemic_points(model, alcsym.derive(model, seconds=None)), exact_points(model))


@pytest.mark.parametrize("seed", range(6))
def test_the_characteristic_polynomials_have_the_eigenvalues(seed):
    model = random_model(seed)
    found = alcsym.derive(model, seconds=None)
    for point in alcsym.equilibria(model):
        sick = any(point.values[x] for x in model.infected)
        spectrum, names = found._at_endemic if sick else found._at_rest, found._work.names
        values = names.valued(model.values) | {x: sp.Float(v, 15) for x, v in point.values.items()}
        for name, formula in (found.forces | spectrum.symbols).items():
            values[name] = formula.xreplace(values)
        matrix = np.array(spectrum.jacobian.xreplace(values), dtype=float)
        assert np.poly(matrix) == pytest.approx(np.poly(point.eigenvalues), rel=1e-6)
        for block in (block for block in spectrum.blocks if block.coefficients):
            rows = [spectrum.states.index(x) for x in block.states]
            terms = [1, *(float(c.xreplace(values)) for c in block.coefficients)]
            assert terms == pytest.approx(np.poly(matrix[np.ix_(rows, rows)]), rel=1e-6)
            assert not block.proved or max(np.roots(terms).real) < 0


def test_the_textbook_endemic_state_is_proved_stable():
    flows = [(None, "S", "L"), ("S", "E", "b*S*I"), ("E", "I", "s*E"), ("I", "R", "g*I")]
    found = alcsym.derive(Model.from_flows(flows + [(x, None, f"m*{x}") for x in "SEIR"]))
    assert "locally stable whenever it exists" in repr(found.part("stability"))
    assert "whenever it exists" not in repr(derived("heroin")[1])


def test_a_state_that_only_counts_is_set_aside():
    flows = [(None, "S", "L"), ("S", "I", "b*S*I"), ("S", None, "m*S"), ("I", "D", "d*I")]
    found = alcsym.derive(Model.from_flows(flows))
    assert found.notes[0].endswith("count: D.") and len(found.endemic) == 1


def test_names_do_not_clash_with_the_models_own():
    flows = [(None, "S", "k1"), ("S", "I", "R0*S*I"), ("S", None, "c0*S"), ("I", None, "(c0+lambda)*I")]
    model = Model.from_flows(flows).at(k1=2, R0=3, c0=1, lambda_=1)
    found = alcsym.derive(model)
    assert not {*found.abbreviations, found.endemic[0].variable} & set(model.parameters)
    assert numbers(model, found.abbreviations)[found.r0] == pytest.approx(3)


def test_the_command_prints_formulas_in_the_syntax_of_a_model_file(capsys):
    assert main(["derive", str(JOURNAL / "two_groups.toml"), "--json"]) == 0
    data, model = json.loads(capsys.readouterr().out), derived("two_groups")[0]
    values = numbers(model, {sp.Symbol(k): expression(v) for k, v in data["abbreviations"].items()})
    assert float(expression(data["r0"]).xreplace(values)) == pytest.approx(EXPECTED["two_groups"]["r0"])
    (family,) = data["endemic"]
    used = {s for text in (*family["coefficients"], *family["point"].values()) for s in expression(text).free_symbols}
    assert used - values.keys() == {sp.Symbol(family["variable"])}
    assert main(["derive", str(JOURNAL / "seasonal.toml")]) == 2 and "--time" in capsys.readouterr().err
    assert main(["derive", str(JOURNAL / "seasonal.toml"), "--time", "0", "--latex"]) == 0
    assert r"\begin{align*}" in capsys.readouterr().out


def test_a_part_defines_its_abbreviations_unless_it_follows_the_others():
    found = derived("heroin")[1]
    assert "k1 = " in repr(found.part("direction")) and "k1 = " not in repr(found.part("direction", alone=False))


def test_a_long_quartic_is_shown_whole_or_in_pieces(monkeypatch):
    flows = [(None, "S", "L"), ("S", "V", "v*S"), ("V", "S", "w*V"), ("R", "S", "o*R"), ("S", "E", "f*S")]
    flows += [("V", "E", "(1-u)*f*V"), ("R", "E", "z*f*R"), ("E", "A", "p*f*E"), ("E", "A", "a*E"), ("A", "I", "c*A")]
    flows += [("A", "R", "g*A"), ("I", "R", "r*I"), ("I", None, "d*I"), *((x, None, f"m*{x}") for x in "SVEAIR")]
    model = Model.from_flows(flows, definitions={"f": "b*(A+e*I)/(S+V+E+A+I+R)"}, fractions=["u"])
    found = alcsym.derive(model)
    assert "too long" not in repr(found.part("endemic"))
    monkeypatch.setattr(writing, "_LONGEST", 40)
    names, whole = found._work.names, found._work.reduction.steps[model.states[0]]
    short = writing._Writer(found, Page(rich=False)).in_pieces(whole)
    assert length(short) <= 40 < length(whole) and names.equal(short, whole)


def test_every_elasticity_is_shown_with_its_value():
    assert "0.001969" in repr(derived("covid")[1])  # that to mu, which has an abbreviation of its own
