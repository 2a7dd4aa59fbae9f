"""Global stability. Each proof is checked by another route: its function in floats, and its claim by SciPy."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import alcsym
from alcsym import Claims, InputError, Model, stability
from alcsym.cli import main
from alcsym.model.expressions import expression

JOURNAL = Path(__file__).parents[2] / "journal"
VALUES = {"Lambda": 10, "mu": 0.02, "beta": 0.002, "gamma": 0.3, "sigma": 0.5, "d": 0.01, "omega": 0.1, "rho": 0.07}
VALUES |= {"e": 0.5, "a": 0.1, "A": 50, "c": 0.001, "nu": 0.1}
SI, SE, EI, IR = ("S", "I", "beta*S*I"), ("S", "E", "beta*S*I"), ("E", "I", "sigma*E"), ("I", "R", "gamma*I")
IS, RS, DEATH = ("I", "S", "gamma*I"), ("R", "S", "omega*R"), ("I", None, "d*I")


def valued(model):
    return model.at({p: VALUES[p.name] for p in model.parameters})


def born(*flows, others=(), **keys):
    """These flows, with births into each S and deaths from every state."""
    states = list(dict.fromkeys(x for flow in flows for x in flow[:2] if x))
    births = [(None, x, "Lambda") for x in states if x[0] == "S"]
    return valued(Model.from_flows([*births, *flows, *((x, None, f"mu*{x}") for x in states), *others], **keys))


def groups():
    forces = {"1": "beta*(I1 + e*I2)", "2": "beta*(a*I1 + I2)"}
    return born(
        *(f for k in "12" for f in [(f"S{k}", f"I{k}", f"S{k}*{forces[k]}"), (f"I{k}", f"R{k}", f"gamma*I{k}")])
    )


VECTORS = [(None, "X", "A"), ("X", "Y", "c*X*I"), ("X", None, "nu*X"), ("Y", None, "nu*Y")]
STANDARD = ("S", "I", "500*beta*S*I/N")
TEXTBOOK = {
    "SIS": lambda: born(SI, IS, DEATH),
    "closed SIS": lambda: valued(Model.from_flows([SI, IS], total=500)),
    "SIR": lambda: born(SI, IR, DEATH),
    "SEIR": lambda: born(SE, EI, IR, DEATH),
    "SIRS": lambda: born(SI, IR, RS, DEATH),
    "closed SIRS": lambda: valued(Model.from_flows([SI, IR, RS], total=500)),
    "stages": lambda: born(("S", "E", "beta*S*(e*E + I + a*J)"), EI, ("I", "J", "gamma*I"), ("J", None, "rho*J")),
    "relapse": lambda: born(SI, IR, ("R", "I", "rho*R"), DEATH),
    "host and vector": lambda: born(("S", "I", "beta*S*Y"), IR, others=VECTORS),
    "two groups": groups,
    "saturation": lambda: born(("S", "I", "beta*S*I/(1 + a*I)"), IR),
    "a total that tends to a constant": lambda: born(STANDARD, IR, RS, definitions={"N": "S + I + R"}),
    "standard incidence with deaths": lambda: born(STANDARD, IS, DEATH, definitions={"N": "S + I"}),
    "media": lambda: born(("S", "I", "beta*exp(-a*I)*S*I"), IR, RS),
    "shares": lambda: valued(Model.from_equations({"x": "500*beta*y*(1 - x) - a*x", "y": "e*x*(1 - y) - gamma*y"})),
}


def in_floats(model, formulas):
    return sp.lambdify([model.states], [sp.sympify(f).xreplace(model.values) for f in formulas], dummify=True)


def check(model, found, horizon=2e4):
    """Runs from scattered starts end at the equilibrium and in the region, and the function never rises in it."""
    draw, rates = np.random.default_rng(1), in_floats(model, model.odes.values())
    target = np.array([float(found.equilibrium[x]) for x in model.states])
    region, size = in_floats(model, found.region), target.max() or 1

    def slopes(_, y):
        """In y = ln(x + 1e-30), so that a deep trough is not rounded to zero."""
        shifted = np.exp(np.clip(y, -80, 40))
        return np.array(rates(shifted - 1e-30)) / shifted

    for _ in range(3):
        start = size * draw.uniform(0.02, 1.5, len(target))
        start *= 1 if model.total is None else float(model.total.xreplace(model.values)) / start.sum()
        run = np.exp(solve_ivp(slopes, (0, horizon), np.log(start), "LSODA", rtol=1e-9, atol=1e-10).y)
        assert run[:, -1] == pytest.approx(target, abs=1e-3 * size)
        assert min(region(run[:, -1])) > -1e-5 * size
    if found.function is None:
        return
    gradient = in_floats(model, [found.function.diff(x) for x in model.states])
    # Where a formula and its negative are both listed the region is flat, and the points must move along it.
    flat = [g for g in found.region if any(sp.expand(g + h) == 0 for h in found.region)]
    normals = np.array([[float(g.diff(x).xreplace(model.values)) for x in model.states] for g in flat])
    along = np.eye(len(target)) - (np.linalg.pinv(normals) @ normals if flat else 0)
    steps = draw.uniform(-1, 1, (4000, len(target))) * size * 10 ** draw.uniform(-4, 0, (4000, len(target)))
    points = target + np.where(target > 0, steps, abs(steps)) @ along
    inside = [x for x in points if x.min() > 0 and min(region(x)) > -1e-9 * size]
    assert len(inside) > 5
    for x in inside[:300]:
        terms = np.multiply(gradient(x), rates(x))
        assert terms.sum() <= 1e-9 * abs(terms).sum() + 1e-12, x


@pytest.mark.parametrize("name", TEXTBOOK)
@pytest.mark.parametrize("beta", [0.002, 0.000002])
def test_textbook_results_hold_for_all_parameters(name, beta):
    model = TEXTBOOK[name]().at(beta=beta)
    found = stability(model)
    assert found and found.general and ("R0 > 1" if beta > 0.001 else "R0 < 1") in found.reason
    check(model, found)
    assert "too long" not in found._repr_markdown_() + found.latex()


def test_the_function_of_the_seir_model_is_the_textbook_one():
    model = born(SE, EI, IR)
    found, (S, E, I) = stability(model), model.symbols("S E I")
    weights = [sp.limit(found.function.diff(x), x, sp.oo).xreplace(model.values) for x in (S, E, I)]
    assert [w / weights[0] for w in weights] == [1, 1, sp.Rational(52, 50)]  # (mu + sigma)/sigma


def test_a_product_of_matrices_keeps_its_order():
    assert "L &= w V^{-1} x" in stability(groups()).latex()


def test_without_values_both_sides_of_the_threshold_must_be_proved():
    flows = [(None, "S", "Lambda"), SI, ("S", None, "mu*S"), DEATH]
    found = stability(Model.from_flows(flows))
    assert found and found.equilibrium is None and "R0 < 1" in found.reason and "R0 > 1" in found.reason
    relapsing = Model.from_flows([SI, IR, RS, ("R", "I", "rho*R*I")], total=1)
    assert stability(relapsing).verdict == "undecided"


def test_a_failed_hypothesis_names_its_term_and_a_point():
    """With a vaccine and standard incidence, S/N can exceed its value at the infection-free state."""
    flows = [STANDARD, IR, ("S", "V", "rho*S")]
    model = born(*flows, DEATH, definitions={"N": "S + I + R + V"}).at(d=0.5)
    (text,) = (line for line in repr(stability(model)).splitlines() if "That is false" in line)
    assert "500*I*S*beta/N in the equation of I" in text
    point = {x: float(v) for x, v in (p.split(" = ") for p in text.split(" at ")[-1].split(", and")[0].split(", "))}
    assert sum(point.values()) <= 500 and point["S"] / sum(point.values()) > 0.02 / (0.02 + 0.07)


HOLLING = Model.from_equations({"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "x*y/(2*(1 + x)) - y/5"})
COMPETITION = Model.from_equations({"x": "x*(1 - x - a*y)", "y": "y*(1 - y - b*x)"})
MAY_LEONARD = Model.from_equations({a: f"{a}*(1 - {a} - 0.8*{b} - 1.3*{c})" for a, b, c in ("xyz", "yzx", "zxy")})


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (alcsym.load("university_drinking"), "Two equilibria are stable"),
        (alcsym.load(JOURNAL / "heroin.toml"), "Two equilibria are stable"),
        (COMPETITION.at(a=2, b=2), "Two equilibria are stable"),
        (COMPETITION.at(a=1, b=1), "continuum"),
        (HOLLING.at(K=10), "is unstable"),
        (MAY_LEONARD, "is unstable"),
        (Model.from_equations({"x": "1 + x"}), "no equilibrium"),
    ],
)
def test_refutations_give_their_reason(model, reason):
    found = stability(model)
    assert found.verdict == "refuted" and reason in found.reason and found.function is None


@pytest.mark.parametrize(
    "model",
    [
        Model.from_equations({"x": "x*(1 - y)", "y": "y*(x - 1)"}),  # a centre, with a function that is constant
        Model.from_equations({a: f"{a}*(1 - {a} - 0.5*{b} - 1.5*{c})" for a, b, c in ("xyz", "yzx", "zxy")}),  # too
        Model.from_equations({"x": "x*(x - 1)"}),  # the stable state is the only one, but large starts escape
        Model.from_equations({"x": "-1/2 - x + y", "y": "1 - y"}),  # x can become negative
        Model.from_equations({"x": "-x*(x - 1)^2"}),
        valued(Model.from_flows([SI, IR], total=500)),  # the final size depends on the start
        # A stable equilibrium inside an unstable cycle inside a stable one.
        Model.from_equations({"x": "x*(1 - x/10 - y*(1 + x)/(1 + x + x^2/2))", "y": "y*(x - 1)*(x - 4)^2/(50 + x^3)"}),
    ],
)
def test_what_is_false_is_not_proved(model):
    assert not stability(model)


@pytest.mark.parametrize(
    "model",
    [
        HOLLING.at(K=0.5),
        COMPETITION.at(a=2, b=0.5),
        COMPETITION.at(a=0.5, b=0.25),
        born(SI, IR).at(beta="0.32/500", Lambda=10).at(gamma=0.3),  # R0 = 1
        born(SI, IR, ("R", "I", "c*R*I")).at(beta=0.0002, c=0.0003),  # the matrix method needs c < beta
        born(("S", "I", "500*beta*S*I/N"), IR, ("R", "I", "e*R*I/N"), DEATH, definitions={"N": "S + I + R"}).at(
            beta=0.0002, e=0.3
        ),
        Model.from_equations({"x": "x*(1 - x - 3*y - z/5)", "y": "y*(0.3 - x/9 - y)", "z": "z*(2 - x - y - z)"}),
        born(SI, IR, DEATH, others=[(None, "C", "beta*S*I")]).at(d=0),
        alcsym.load("weekend_binge"),
        alcsym.load("drinking_phases").at(beta=0.2),
        alcsym.load("drinking_phases").at(beta=0.01),
    ],
)
def test_proofs_at_particular_values(model):
    found = stability(model)
    assert found
    check(model.without(), found, horizon=3e5)


def random_model(draw):
    """An epidemic with some of the feedbacks that give two stable states, or a food web, which may cycle."""

    def rate():
        return round(10 ** draw.uniform(-1, 1), 2)

    if (family := draw.random()) < 0.25:
        prey = f"x*(1 - x/{rate()}/3) - x*y/({rate()}/5 + x)"
        return Model.from_equations({"x": prey, "y": f"x*y/(1 + x) - {draw.randint(1, 6)}*y/10 - {rate()}*y^2/300"})
    if family < 0.7:
        extras = [RS, IS, DEATH, ("R", "I", "rho*R*I"), ("R", "I", "e*R"), ("S", "I", "c*S*I^2"), ("S", "R", "nu*S")]
        model = born(SI, IR, *draw.sample(extras, draw.randint(1, 2)), draw.choice(extras[3:6:2]))
        values = {p: rate() * {"rho": 5, "c": 5, "mu": 0.1, "beta": 0.3}.get(p.name, 1) for p in model.parameters}
        return model.at(values).at(Lambda="mu")
    names = "xyz"[: draw.randint(2, 3)]
    equations = {x: f"{x}*({rate()} - {rate()}*{x})" for x in names}
    for k, x in enumerate(names):
        for y in names[:k]:
            kind, meeting = draw.choice(["rival", "prey", "sated"]), f"{x}*{y}"
            meeting += f"/({rate()}/10 + {y})" * (kind == "sated")
            equations[y] += f" - {rate()}*{meeting}"
            equations[x] += f" {'-' if kind == 'rival' else '+'} {rate()}*{meeting}" + f" - 3*{x}" * (kind == "sated")
    return Model.from_equations(equations)


@pytest.mark.parametrize("seed", range(3))
def test_random_models_are_never_proved_wrongly(seed):
    draw, verdicts = random.Random(seed), []
    for _ in range(14):
        model = random_model(draw)
        found = stability(model)
        verdicts.append(found.verdict)
        if found:
            assert len(alcsym.equilibria(model).stable) <= 1
            check(model, found)
    assert "proved" in verdicts and "refuted" in verdicts


VOLTERRA = "S - S_star*log(S) + E - E_star*log(E) + {}*(I - I_star*log(I))"


@pytest.mark.parametrize(
    ("beta", "function", "verdict", "general"),
    [
        (0.002, VOLTERRA.format("(mu + sigma)/sigma"), "proved", True),
        (0.002, VOLTERRA.format("beta*S_star*I_star/(sigma*E_star)"), "proved", True),
        (0.002, VOLTERRA.format("1.04"), "proved", False),
        (0.002, VOLTERRA.format("1"), "refuted", False),
        (0.002, "(S + E + I + R - Lambda/mu)^2", "undecided", False),  # it never rises, but shows nothing
        (0.002, "sigma*E + (mu + sigma)*I", "refuted", False),
        (0.0002, "sigma*E + (mu + sigma)*I", "proved", True),
        (0.0002, "S - S_star*log(S) + E + (mu + sigma)/sigma*I", "proved", True),
        (0.0002, "E + I", "proved", False),
        (0.0002, "E", "refuted", False),
    ],
)
def test_a_users_function(beta, function, verdict, general):
    model = born(SE, EI, IR).at(beta=beta)
    found = stability(model, function)
    assert (found.verdict, found.general) == (verdict, general)
    if found:
        check(model, found)
    recorded = Claims("paper").proof("Theorem 1", "the function serves", result=found).verdict
    assert recorded == {"proved": "proved" if general else "reproduced", "undecided": "unchecked"}.get(verdict, verdict)


@pytest.mark.parametrize("function", ["beta", "S + X", "__import__('os')"])
def test_a_function_must_be_a_formula_in_the_states(function):
    with pytest.raises(InputError):
        stability(born(SI, IR), function)


def test_the_command(capsys):
    path = JOURNAL / "binge_relapse.toml"
    assert main(["stability", str(path), "--json"]) == 0
    data, model = json.loads(capsys.readouterr().out), alcsym.load(path)
    expected = json.loads((JOURNAL / "expected.json").read_text(encoding="utf-8"))["binge_relapse"]
    (stable,) = (e for e in expected["equilibria"] if e["stability"] == "stable")
    assert data["verdict"] == "proved" and data["equilibrium"] == pytest.approx(stable["point"])
    read = type("Read", (), {"equilibrium": {x: data["equilibrium"][x.name] for x in model.states}})
    read.function, read.region = expression(data["function"]), list(map(expression, data["region"]))
    check(model, read)
    assert main(["stability", "university_drinking", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["equilibrium"] is None
    assert main(["stability", str(path), "--latex"]) == 0 and r"\begin{align*}" in capsys.readouterr().out
    assert main(["stability", str(JOURNAL / "seasonal.toml")]) == 2


def test_a_theorem_says_that_a_conserved_total_must_be_positive():
    minorities = alcsym.load("inflexible_minorities")
    assert "for all positive parameters with r_I + s_I < 1. " in stability(minorities).reason
    assert not stability(minorities.at(s_I=0.6, r_I=0.6))
    vaccinated = Model.from_flows([SI, IS], parameters={"beta": 2, "gamma": 1, "K": 3, "v": 1}, total="K - v")
    assert " and v < K. " in stability(vaccinated).reason
