"""Each general statement is read from the JSON, and tried with NumPy and SciPy on the model as it was written."""

import json
import operator
import random
import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import odeint
from scipy.optimize import fsolve

import alcsym
from alcsym.cli import main
from alcsym.model.expressions import expression
from alcsym.text.markup import Manuscript
from alcsym.text.typeset import latex

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "!=": operator.ne}


def number(text, values):
    return complex(expression(text, {name: sp.Float(value) for name, value in values.items()})).real


def meeting(model, conditions, random):
    """Random positive parameters that meet the conditions, and not narrowly, so that a run has time to settle."""
    parts = [re.split(" (==|[<>!]=?) ", condition) for condition in conditions]
    for _ in range(500):
        values = {p.name: 10 ** random.uniform(-0.6, 0.6) for p in model.parameters}
        values |= {p.name: random.uniform(0.05, 0.95) for p in model.fractions}
        for left, _, right in (part for part in parts if part[1] == "=="):
            values[left] = number(right, values)
        sides = [(RELATIONS[sign], number(a, values), number(b, values)) for a, sign, b in parts if sign != "=="]
        if all(holds(a, b) and abs(a - b) > 0.1 * abs(b) for holds, a, b in sides):
            return values
    raise AssertionError(f"no values were found with {conditions}")


def field(model, values):
    rates = sp.Tuple(*model.odes.values()).xreplace({p: sp.Rational(values[p.name]) for p in model.parameters})
    function = sp.lambdify([model.states], list(rates))
    return lambda x: np.array(function(np.maximum(x, 0)), dtype=float)


def end(rates, start):
    return odeint(lambda x, _: rates(x), start, [0, 4000], rtol=1e-9, atol=1e-13, mxstep=20_000)[-1]


def ask(capsys, command, path):
    assert main([command, str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def check_theorems(model, theorems, random, draws=4):
    """At parameters that meet a theorem's conditions, scattered starts end at one point, of the stated kind."""
    total = float(model.total or sum((model.initial or {0: 3}).values()))
    for theorem in theorems:
        for _ in range(draws):
            rates = field(model, meeting(model, theorem["given"], random))
            ends = [end(rates, total * random.dirichlet(np.full(len(model.states), 0.7))) for _ in range(4)]
            assert np.ptp(ends, axis=0).max() < 1e-5, theorem
            empty = {x for x, size in zip(model.states, ends[0], strict=True) if size < 1e-7}
            free = bool(empty) and set(alcsym.r0(model).infected) <= empty
            assert theorem["equilibrium"] == ("free" if free else "boundary" if empty else "endemic"), theorem


def test_each_theorem_holds_wherever_its_conditions_do(drawn, capsys):
    model, theorems = alcsym.load(drawn), ask(capsys, "stability", drawn)["theorems"]
    assert "free" in [theorem["equilibrium"] for theorem in theorems]
    check_theorems(model, theorems, np.random.default_rng(0))


def feedback_model(seed, folder):
    """A model in which some rates exceed their linearisation, so that the plain theorem is false."""
    draw = random.Random(seed)
    contact = draw.choice(["I/N", "I", "(I + eta*E)/N", "I/(1 + eta*I)"])
    flows = [("", "S", "Lambda"), ("S", "E", f"beta*S*{contact}"), ("E", "I", "k*E"), ("I", "R", "gamma*I")]
    extras = [
        ("R", "E", f"rho*R*{contact}"),  # reinfection
        ("R", "I", "nu*R*I/N"),  # relapse by contact
        ("E", "I", "p*E*I/N"),  # escalation by contact
        ("I", "R", "tau*I/(1 + h*I)"),  # treatment that saturates
        ("S", "I", "c*S*I^2/N"),
    ]
    flows += [*draw.sample(extras, 2), draw.choice([("I", "", "d*I"), ("R", "S", "omega*R"), ("S", "R", "psi*S")])]
    flows += [(x, "", f"mu*{x}") for x in "SEIR"]
    keys = ("from", "to", "rate")
    rows = (", ".join(f'{key} = "{part}"' for key, part in zip(keys, flow, strict=True) if part) for flow in flows)
    names = set(re.findall(r"[A-Za-z]+", " ".join(rate for _, _, rate in flows))) - set("SEIRN")
    lines = [
        'states = ["S", "E", "I", "R"]',
        'infected = ["E", "I"]',
        "flows = [",
        *(f"{{{row}}}," for row in rows),
        "]",
    ]
    lines += ["[definitions]", 'N = "S + E + I + R"', "[parameters]", *(f"{name} = 1" for name in sorted(names))]
    (path := Path(folder) / "model.toml").write_text("\n".join(lines), encoding="utf-8")
    return path


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_each_theorem_with_a_condition_holds(seed, tmp_path, capsys):
    path = feedback_model(seed, tmp_path)
    theorems = ask(capsys, "stability", path)["theorems"]
    assert "free" in [theorem["equilibrium"] for theorem in theorems]
    check_theorems(alcsym.load(path), theorems, np.random.default_rng(seed))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("faults/admitting", "free endemic"),
        ("faults/competitors", "endemic"),
        ("faults/education", "free"),
        ("faults/escalation", "free boundary endemic"),
        ("faults/lever", "free endemic"),
        ("faults/prevention", "free endemic"),
        ("faults/treated_relapse", "free"),
        ("faults/two_routes", "free"),
        ("journal/binge_contact", "free endemic"),
        ("journal/covid", "free"),
        ("journal/heroin", "free endemic"),
        ("journal/treatment", "free endemic"),
        ("journal/tuberculosis", "free endemic"),
    ],
)
def test_the_theorems_of_models_on_which_the_plain_ones_fail(name, kinds, capsys):
    path = Path(__file__).parents[1] / f"{name}.toml"
    theorems = ask(capsys, "stability", path)["theorems"]
    assert {theorem["equilibrium"] for theorem in theorems} >= set(kinds.split())
    check_theorems(alcsym.load(path), theorems, np.random.default_rng(0), draws=2)


def test_the_check_of_a_theorem_can_fail():
    model = alcsym.load(Path(__file__).parents[1] / "faults/zero.toml")
    with pytest.raises(AssertionError, match="'given'"):
        for seed in range(5):  # with a strong relapse in place of rho == 0
            check_theorems(
                model, [{"equilibrium": "free", "given": ["beta < phi", "rho > 4*nu"]}], np.random.default_rng(seed)
            )


def with_abbreviations(found, values):
    for name, formula in found["abbreviations"].items():
        values = values | {name: number(formula, values)}
    return values


def equilibria_of(found, values, model):
    """The admissible points that the polynomials give."""
    known = with_abbreviations(found, values)
    for family in found["endemic"]:
        for root in np.roots([number(c, known) for c in family["coefficients"]]):
            if not root.imag:
                there = known | {family["variable"]: root.real}
                point = np.array([number(family["point"][x.name], there) for x in model.states])
                yield from [point] if point.min() > 0 else []


def test_each_derived_formula_holds_wherever_its_conditions_do(drawn, capsys):
    model, found, random = alcsym.load(drawn), ask(capsys, "derive", drawn), np.random.default_rng(0)
    infected = [model.states.index(x) for x in model.infected]
    assert found["complete"] and found["backward"] is not None

    def r0(values):
        return with_abbreviations(found, values)[found["r0"]]

    for _ in range(4):
        values = meeting(model, found["given"], random)
        rates = field(model, values)
        rest = end(rates, np.eye(len(model.states))[0] * 3)
        slopes = np.transpose([rates(rest + 1e-9 * np.eye(len(rest))[j])[infected] / 1e-9 for j in infected])
        assert (np.linalg.eigvals(slopes).real.max() > 0) == (r0(values) > 1)
        points = list(equilibria_of(found, values, model))
        assert len(points) % 2 == (r0(values) > 1) and all(abs(rates(point)).max() < 1e-8 for point in points)
        if (p := found["varying"]) is not None:

            def near(size, p=p, values=values):
                """The values with R0 at this size, and the other parameters fixed."""
                (step,) = fsolve(lambda s: r0(values | {p: values[p] * np.exp(s[0])}) - size, 0)
                return values | {p: values[p] * np.exp(step)}

            backward = number(found["backward"], with_abbreviations(found, values)) > 0
            assert bool(list(equilibria_of(found, near(1 - 1e-7), model))) == backward
            if backward and found["critical_r0"]:
                fold = number(found["critical_r0"], with_abbreviations(found, values))
                assert [len(list(equilibria_of(found, near(fold * k), model))) for k in (0.9999, 1.000001)] == [0, 2]


def definitions(source):
    """Each symbol that stands alone on the left of an equation, with all the right sides that it has."""
    symbol = r"(?:\\mathrm\{\w+\}|\\?[A-Za-z]+)(?:_\{(?:[^{}]|\{[^{}]*\})*\})?"
    displayed = rf"(?:^|\\qquad & )({symbol}) &= (.*?)(?= \\qquad| \\\\\[4pt\]|\n\\end\{{align)"
    inline = rf"\$({symbol}) = ([^$]*)\$"
    found = {}
    source = re.sub(r" \\(label\{.*?\}|notag)", "", source)
    source = re.sub(r"(?s)approaches it:.*?\\end\{align\*?\}", "", source)  # a region, such as N = Λ/μ, defines nothing
    for left, right in re.findall(displayed, source, re.M | re.S) + re.findall(inline, source):
        if not re.fullmatch(r"[\d./]+", right):  # a value, or a condition such as R0 = 1
            found.setdefault(left, set()).add(right)
    return found


def check_symbols(model, source):
    found, states = definitions(source), set(map(latex, model.states))
    assert len(found) > 5
    assert {left: rights for left, rights in found.items() if len(rights) > 1 and left not in states} == {}
    theirs = {latex(p) for p in model.parameters}
    assert [left for left in found if left in theirs and not found[left] <= theirs] == []  # but for one that is tied


def test_no_symbol_of_a_document_has_two_definitions(drawn):
    model, page = alcsym.load(drawn), Manuscript(rich=True)
    for result in (model, alcsym.derive(model), alcsym.stability(model)):
        result._describe(page)
    check_symbols(model, str(page))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["smoking", "prevention"])
def test_no_symbol_of_a_report_has_two_definitions(name, tmp_path):
    path = Path(__file__).parents[1] / f"faults/{name}.toml"
    assert main(["analyze", str(path), "--out", str(tmp_path), "--seconds", "60"]) == 0
    check_symbols(alcsym.load(path), (tmp_path / "analysis.tex").read_text(encoding="utf-8"))
