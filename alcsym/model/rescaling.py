"""Changes of variables, of time scale and of parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from alcsym.algebra.elimination import triangulate
from alcsym.algebra.lifting import lift
from alcsym.algebra.ring import Ring, coefficients, degree, factor
from alcsym.algebra.signs import sign
from alcsym.errors import InputError
from alcsym.model.build import place
from alcsym.model.core import TIME, Model, check_model, declared
from alcsym.model.expressions import NAME, expression, mapping


def rescale(
    model: Model,
    states: Mapping[Any, Any] | None = None,
    *,
    time: Any = 1,
    parameters: Mapping[Any, Any] | None = None,
) -> Model:
    """The same dynamics in new variables y = g(x) and the new time τ, where dτ = `time` dt.

    `states` defines each new state by the old ones; an old state that no definition mentions is kept. `parameters`
    defines new parameters by the old ones, and each takes the place of one old parameter. An old parameter that does
    not cancel stays in the result, which shows that the new ones are not enough. A name may be used again.

    >>> logistic = Model.from_equations({"X": "r*X*(1 - X/K) - h*X"})
    >>> rescale(logistic, {"x": "X/K"}, time="r", parameters={"c": "h/r"}).odes
    {x: x*(-c - x + 1)}
    """
    check_model(model)
    if any(rate.has(TIME) for rate in model.odes.values()):
        raise InputError("the rates depend on time, and such a model cannot be rescaled")
    names, constants = declared(model), [p.name for p in model.parameters]
    given, groups = _definitions(states, names, "states"), _definitions(parameters, constants, "parameters")
    with place("time"):
        speed = expression(time, names)
    if not _positive(speed, model):
        raise InputError(f"time: cannot show that the factor {speed} is positive")
    untouched = {sp.Dummy(x.name): x for x in model.states if not any(g.has(x) for g in given.values())}
    place_of = {
        y: min((i for i, x in enumerate(model.states) if g.has(x)), default=0) for y, g in (given | untouched).items()
    }
    new = dict(sorted((given | untouched).items(), key=lambda item: place_of[item[0]]))
    old_states, old_parameters = _invert(new, model), _replace_parameters(groups, model)
    plain = {d: sp.Symbol(d.name) for d in (*new, *groups)}

    def convert(formula: sp.Expr) -> sp.Expr:
        return factor(sp.sympify(formula.xreplace(old_states)).xreplace(old_parameters))

    rates = {y: convert(sp.Add(*(g.diff(x) * f for x, f in model.odes.items())) / speed) for y, g in new.items()}
    bounds = [_without_scale(convert(g), list(new), model, groups) for g in model.bounds]
    start = model.initial and {y: convert(sp.sympify(g.xreplace(model.initial))) for y, g in new.items()}
    used = {s for e in (*rates.values(), *bounds) for s in e.free_symbols}
    level = None if model.total is None else convert(sp.Add(*model.population) - model.total)
    population, total = _total(level, list(new))
    used |= set() if total is None else total.free_symbols
    if start:  # the initial state is not worth a parameter that the equations have lost
        spare = {p: v for p, v in model.values.items() if p not in used}
        start = {y: sp.sympify(value.xreplace(spare)) for y, value in start.items()}
        used |= {s for value in start.values() for s in value.free_symbols}
    values = {d: sp.sympify(g.xreplace(model.values)) for d, g in groups.items()}
    values |= {p: model.values.get(p, p) for p in model.parameters if p in used}
    taken = [s.name for s in (*new, *values)]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"the name {twice[0]} would stand for two things")
    origin = {plain[y]: old[0] for y, g in new.items() if len(old := [x for x in model.states if g.has(x)]) == 1}
    infected = tuple(y for y, x in origin.items() if x in (model.infected or ()))
    return Model(
        name=model.name.removesuffix(", rescaled") + ", rescaled",
        states=tuple(plain[y] for y in new),
        parameters={plain.get(p, p): v if v.is_number else None for p, v in values.items()},
        equations={plain[y]: factor(rate.xreplace(plain)) for y, rate in rates.items()},
        initial=start and {plain[y]: value.xreplace(plain) for y, value in start.items()},
        total=None if total is None else total.xreplace(plain),
        population=tuple(plain[y] for y in population),
        infected=infected if infected and len(infected) == len(model.infected or ()) else None,
        bounds=tuple(g.xreplace(plain) for g in bounds),
        labels={y: model.labels[x] for y, x in origin.items() if x in model.labels},
        colours={y: model.colours[x] for y, x in origin.items() if x in model.colours},
        time_unit=model.time_unit if speed == 1 else None,
    )


def _definitions(table: Mapping[Any, Any] | None, names: list[str], kind: str) -> dict[sp.Dummy, sp.Expr]:
    read = {}
    for name, value in mapping(table, kind).items():
        with place(f"{kind}.{name}"):
            if not NAME.fullmatch(str(name)):
                raise InputError("this is not a valid name")
            read[sp.Dummy(str(name))] = expression(value, names)
    return read


def _positive(formula: sp.Expr, model: Model) -> bool:
    return sign(formula) == 1 and sign(formula.xreplace(model.values)) == 1


def _invert(new: dict[sp.Dummy, sp.Expr], model: Model) -> dict[sp.Symbol, sp.Expr]:
    size = len(model.states)
    if len(new) != size:
        raise InputError(f"{size} old states need {size} new ones, not {len(new)}. Define each that you keep, too")
    ring = Ring((*model.states, sp.Dummy()), [y - g for y, g in new.items()])
    for term in (g for g in ring.symbols[size:] if g.has(*model.states)):
        raise InputError(f"the new states must be rational in the old ones, and {term} is not")
    ratios = [ring.ratio(y - g) for y, g in new.items()]
    chains = list(triangulate([r.top for r in ratios], [r.bottom for r in ratios], range(size)))
    solutions = [s for chain in chains if not chain.free for s in lift(chain, size)]
    if len(solutions) != 1 or solutions[0].polynomial is not None or any(chain.free for chain in chains):
        raise InputError("the old states are not rational functions of the new ones, so the change cannot be undone")
    return {model.states[i]: ring.factored(value) for i, value in solutions[0].values.items()}


def _replace_parameters(groups: dict[sp.Dummy, sp.Expr], model: Model) -> dict[sp.Symbol, sp.Expr]:
    """Solve each definition for an old parameter, preferring one that few other definitions use."""
    solved: dict[sp.Symbol, sp.Expr] = {}
    for name, definition in groups.items():
        equation = name - definition.xreplace(solved)
        ring = Ring(tuple(model.parameters), [equation])
        top = ring.ratio(equation).top
        opaque = [g for g in ring.symbols if not g.is_Symbol]
        linear = [p for p in model.parameters if degree(top, ring.index[p]) == 1 and not any(g.has(p) for g in opaque)]
        if not linear:
            raise InputError(f"parameters.{name.name}: {definition} cannot be solved for an old parameter that is left")
        old = min(linear, key=lambda p: sum(g.has(p) for g in groups.values()))
        constant, lead = coefficients(top, ring.index[old])
        value = -ring.factored(constant) / ring.factored(lead)
        solved = {p: v.xreplace({old: value}) for p, v in solved.items()} | {old: value}
    return solved


def _without_scale(bound: sp.Expr, states: list[sp.Dummy], model: Model, groups: dict[sp.Dummy, sp.Expr]) -> sp.Expr:
    """Drop a positive unit from a bound, so that N*a >= 0 reads a >= 0."""
    scale, rest = bound.as_independent(*states, as_Add=False)
    scale = scale.xreplace(groups)
    if _positive(scale, model):
        return rest
    return -rest if _positive(-scale, model) else bound


def _total(level: sp.Expr | None, states: list[sp.Dummy]) -> tuple[list[sp.Dummy], sp.Expr | None]:
    """Read the old total, given as `level` = 0, as a sum of new states."""
    if level is None:
        return [], None
    population = [y for y in states if level.has(y)]
    total = factor(sp.Add(*population) - level / level.diff(population[0]))
    if total.has(*states):
        raise InputError("the total is no longer a sum of states. Rescale alcsym.reduced(model) instead")
    return population, total
