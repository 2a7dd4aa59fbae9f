"""However a model is written, its equilibria and bifurcations are the same, and the labels fit the equilibria."""

import random
from functools import cache

import pytest
import sympy as sp

import alcsym
from alcsym import Model

Q = sp.Rational
RANGE = (Q(1, 100), 12)
SEEDS = range(6)


def random_model(seed):
    """Flows, values and keys of an infection with reinfection, a second group or a second strain."""
    rng = random.Random(seed)
    values = {name: Q(rng.randint(1, 20), 10) for name in ("b", "c", "g", "w")}
    flows = [
        [("S", "I", "b*S*I"), ("I", "R", "g*I"), ("R", "I", "9*c*R*I"), ("R", "S", "w*R/9")],
        [("S", "I", "b*S*I*(1 + 4*c*I)"), ("I", "R", "g*I"), ("R", "S", "w*R")],
        [("S", "I", "b*S*I"), ("I", "S", "g*I"), ("S", "R", "3*c*S*R"), ("R", "S", "w*R"), ("R", "I", "I*R")],
        [("S", "I", "S*(b*I + R/9)"), ("I", "S", "g*I"), ("S", "R", "S*(I/9 + 3*c*R)"), ("R", "S", "w*R")],
    ][seed % 4]
    if seed < 4:
        return flows, values, {"total": 1}
    return [*flows, (None, "S", "1/10"), *((x, None, f"{x}/10") for x in "SIR")], values, {}


def spellings(seed, folder):
    """Each is a model, with the formula that gives each original state in it, and the name of the parameter b."""
    flows, values, keys = random_model(seed)
    model, same = Model.from_flows(flows, parameters=values, **keys), {x: x for x in "SIR"}
    yield (
        "equations",
        Model.from_equations({x: sp.expand(f) for x, f in model.odes.items()}, parameters=values, **keys),
        same,
        "b",
    )
    yield "reordered", Model.from_flows(flows[::-1], states=["R", "S", "I"], parameters=values, **keys), same, "b"
    names = {"S": "z", "I": "E", "R": "A", "b": "N", "c": "x", "g": "t0", "w": "lambda"}
    renaming = {model.symbols(old): sp.Symbol(new) for old, new in names.items()}
    rates = {renaming[x]: f.xreplace(renaming) for x, f in model.odes.items()}
    renamed = Model.from_equations(rates, parameters={names[p]: v for p, v in values.items()}, **keys)
    yield "renamed", renamed, {x: names[x] for x in "SIR"}, "N"
    yield "fixed", model.fix({p: v for p, v in values.items() if p != "b"}), same, "b"
    named = [(source, target, rate.replace("b*", "k*").replace("g*", "h*")) for source, target, rate in flows]
    yield "named", Model.from_flows(named, parameters={**values, "k": "b", "h": "g"}, **keys), same, "b"
    yield (
        "rescaled",
        alcsym.rescale(model, {"s": "S/3", "i": "I/3", "r": "R/3"}),
        {"S": "3*s", "I": "3*i", "R": "3*r"},
        "b",
    )
    (folder / "model.xml").write_text(alcsym.to_sbml(model.starting(S="1/2", I="1/4", R="1/4")), encoding="utf-8")
    yield "SBML", alcsym.load(folder / "model.xml"), same, "b"


def summary(model, states, parameter):
    def place(point):
        return [f"{sp.sympify(states[x], {str(y): y for y in point}).xreplace(point).evalf(20):.12f}" for x in "SIR"]

    found = alcsym.bifurcations(model, {parameter: RANGE}, seconds=None)
    points = sorted((place(p.point), str(p.value), p.kind, p.direction, p.criticality, p.note) for p in found)
    return sorted((place(e.point), e.stability) for e in alcsym.equilibria(model)), points, len(found.notes)


@cache
def original(seed):
    flows, values, keys = random_model(seed)
    return Model.from_flows(flows, parameters=values, **keys)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_spelling_gives_the_same_equilibria_and_bifurcations(seed, tmp_path):
    expected = summary(original(seed), {x: x for x in "SIR"}, "b")
    assert expected[0] and expected[1]
    for name, *spelling in spellings(seed, tmp_path):
        assert summary(*spelling) == expected, name


def near(model, point, side):
    """For the exact equilibria close to a point, just to one side of its value: how many directions are unstable."""
    value = Q(str(point.value.evalf(30))) + side * Q(1, 10**14)
    found = alcsym.equilibria(model.at(b=value))
    close = [e for e in found if all(abs(e.values[x] - float(v)) < 1e-4 for x, v in point.point.items())]
    return sorted(sum(z.real > 0 for z in e.eigenvalues) for e in close)


def test_labels_agree_with_the_equilibria_on_either_side():
    seen = set()
    for model in map(original, range(16)):
        for point in alcsym.bifurcations(model, b=RANGE, seconds=None):
            few, many = sorted((near(model, point, side) for side in (-1, 1)), key=len)
            seen.add((point.kind, point.direction))
            if point.kind == "fold":
                assert not few and len(many) == 2 and many[1] == many[0] + 1
            elif point.kind == "hopf":
                assert len(few) == len(many) == 1 and abs(few[0] - many[0]) == 2
            elif point.direction is None:
                assert point.kind == "branch" and len(few) == len(many)
            else:  # the new state has as many unstable directions as the old one has where it is alone
                (alone,) = few
                assert many == ([alone, alone + 1] if point.direction == "forward" else [alone - 1, alone])
    assert seen >= {("fold", None), ("branch", "forward"), ("branch", "backward"), ("branch", None)}


def test_a_conservation_law_that_shows_only_when_a_rate_is_written_out():
    rates, start = {"S": "-b*S*I + g*I + m*I", "I": "b*S*I - k*I"}, {"S": "9/10", "I": "1/10"}
    model = Model.from_equations(rates, parameters={"b": 2, "g": 0.5, "m": 0.5, "k": "g + m"}, initial=start)
    assert [e["I"] for e in alcsym.equilibria(model)] == [0, Q(1, 2)]
    assert [(p.value, p.direction) for p in alcsym.bifurcations(model, b=(0, 3), seconds=None)] == [(1, "forward")]
