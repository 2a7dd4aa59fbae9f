"""However a model is written, a fit gives the same estimates and intervals."""

from functools import cache

import numpy as np
import pytest

import alcsym
from alcsym import Model

# Flows, true values and the initial state, with {names} to fill in. The first two parameters are fitted.
MODELS = {
    "epidemic": (
        [("S", "I", "{b}*{S}*{I}/{n}"), ("I", "R", "{g}*{I}")],
        {"b": 0.6, "g": 0.2, "n": 1000},
        {"S": 990, "I": 10, "R": 0},
    ),
    "seasons and waning": (
        [("S", "I", "{b}*(1 + cos({w}*t)/2)*{S}*{I}"), ("I", "R", "{I}/{g}"), ("R", "S", "{w}*{R}/10")],
        {"b": 0.005, "g": 6, "w": 0.5},
        {"S": 95, "I": 5, "R": 0},
    ),
}
# The powers of people and of time in the unit of each parameter.
UNITS = {
    "epidemic": {"b": (0, -1), "g": (0, -1), "n": (1, 0)},
    "seasons and waning": {"b": (-1, -1), "g": (0, 1), "w": (0, -1)},
}
PLAIN = {name: name for name in "SIRbgnw"}
TIMES = np.arange(3.0, 33, 3)


def written(case, names=PLAIN, order=list, people=1.0, time=1.0):
    """The model, with each value multiplied by its factor in other units, and those factors."""
    flows, values, initial = MODELS[case]
    factors = {p: people**a * time**b for p, (a, b) in UNITS[case].items()}
    model = Model.from_flows(
        [(names[a], names[b], rate.format(**names)) for a, b, rate in order(flows)],
        states=[names[x] for x in order(initial)],
        parameters={names[p]: float(values[p] * factors[p]) for p in order(values)},
        initial={names[x]: float(initial[x] * people) for x in order(initial)},
    )
    return model, factors


@cache
def observed(case):
    run = alcsym.simulate(written(case)[0], 30, 11)
    return {x: np.random.default_rng(seed).normal(run[x][1:], 0.03 * run["I"].max()) for seed, x in enumerate("IR")}


def fitted(case, model, factors, names=PLAIN, order=list, people=1.0, time=1.0):
    """The estimates and ends in the first units, then the misfit, from guesses that are three times too large."""
    rows = order(range(len(TIMES)))
    table = {"time": time * TIMES[rows]} | {names[x]: people * observed(case)[x][rows] for x in order("IR")}
    wrong = model.at({names[p]: 3 * MODELS[case][1][p] * factors[p] for p in "bg"})
    found = alcsym.fit(wrong, table, [names[p] for p in order("bgI")], start=0, starts=1)
    scaled = ((found[names[p]], (factors | {"I": people})[p]) for p in "bgI")
    return [*(v / f for e, f in scaled for v in (e.value, e.low, e.high)), found.misfit / people**2, found.freedom]


@cache
def expected(case):
    return pytest.approx(fitted(case, *written(case)), rel=5e-4)


@pytest.mark.parametrize("case", MODELS)
@pytest.mark.parametrize("change", ["equations", "named rate", "fixed", "sbml"])
def test_the_spelling_does_not_matter(case, change, tmp_path):
    model, factors = written(case)
    keys = {"parameters": model.values, "initial": model.initial}
    if change == "equations":
        model = Model.from_equations({x: rate.expand() for x, rate in model.odes.items()}, **keys)
    elif change == "named rate":
        flows = [(f.source, f.target, str(f.rate).replace("b", "(2*half)")) for f in model.flows]
        model = Model.from_flows(flows, **keys | {"parameters": model.values | {"half": "b/2"}})
    elif change == "fixed":
        model = model.fix({p: value for p, value in model.values.items() if p.name not in "bg"})
    else:
        (tmp_path / "model.xml").write_text(alcsym.to_sbml(model))
        model = alcsym.load(tmp_path / "model.xml")
    assert fitted(case, model, factors) == expected(case)


@pytest.mark.parametrize("case", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_order_names_and_units_do_not_matter(case, seed):
    draws = np.random.default_rng(seed)
    names = dict(zip(PLAIN, draws.permutation(["T", "E", "N", "gamma", "x_1", "lambda", "β"]).tolist(), strict=True))
    people, time = 10 ** draws.uniform(-9, 9), 10 ** draws.uniform(-4, 2)

    def order(items):
        return [list(items)[k] for k in draws.permutation(len(items))]

    way = (names, order, people, time)
    assert fitted(case, *written(case, *way), *way) == expected(case)


def test_equal_states_share_what_a_free_one_takes():
    for states in ("ABI", "BAI"):
        flows = [("A", "I", "A/2"), ("B", "I", "B/10")]
        model = Model.from_flows(flows, states=list(states), total=1, initial={"A": 0.45, "B": 0.45, "I": 0.1})
        found = alcsym.fit(model, {"t": TIMES - 3, "I": 1 - 0.4 * np.exp(-np.outer([0.5, 0.1], TIMES - 3)).sum(0)}, "I")
        assert found["I"].value == pytest.approx(0.2, 1e-6)
