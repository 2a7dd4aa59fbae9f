"""Changes of variables, of time scale and of parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from alcsym.algebra.elimination import triangulate
from alcsym.algebra.lifting import lift
from alcsym.algebra.ring import Ring, degree, factor, solve_linear, whole_powers
from alcsym.algebra.signs import Formulas, sign
from alcsym.errors import InputError, place
from alcsym.model.arguments import mapping
from alcsym.model.core import Model, unfolded
from alcsym.model.definitions import notation
from alcsym.model.expressions import NAME, expression
from alcsym.model.lookup import check_model, declared
from alcsym.model.parts import TIME
from alcsym.model.rates import poles
from alcsym.model.system import as_written, constants
from alcsym.model.values import written_out


def rescale(
    model: Model,
    states: Mapping[Any, Any] | None = None,
    *,
    time: Any = 1,
    parameters: Mapping[Any, Any] | None = None,
) -> Model:
    """The same dynamics in new variables y = g(x) and the new time τ, where dτ = `time` dt.

    Parameters
    ----------
    model : Model
        A model whose rates do not depend on the time.
    states : mapping, optional
        Each new state, as a formula in the old ones. An old state that no formula mentions is kept. A name may be
        used again.
    time : formula, optional
        The factor dτ/dt, which must be positive. It may hold states.
    parameters : mapping, optional
        New parameters, as formulas in the old ones. Each takes the place of one old parameter.

    Returns
    -------
    Model
        The model in the new symbols. An old parameter that does not cancel stays in it, which shows that the new ones
        are not enough.

    Examples
    --------
    >>> logistic = Model.from_equations({"X": "r*X*(1 - X/K) - h*X"})
    >>> rescale(logistic, {"x": "X/K"}, time="r", parameters={"c": "h/r"}).odes
    {x: x*(-c - x + 1)}
    """
    check_model(model)
    if model.events or any(rate.has(TIME) for rate in model.odes.values()):
        raise InputError("the rates depend on time, and such a model cannot be rescaled")
    names = declared(model)
    given, groups = _definitions(states, names, "states"), _definitions(parameters, constants(model), "parameters")
    with place("time"):
        speed = expression(time, names)
    if not _positive(speed, model):
        raise InputError(f"time: cannot show that the factor {speed} is positive")
    given |= {sp.Dummy(x.name): x for x in model.states if not any(g.has(x) for g in given.values())}
    first_use = {y: min((i for i, x in enumerate(model.states) if g.has(x)), default=0) for y, g in given.items()}
    new = dict(sorted(given.items(), key=lambda item: first_use[item[0]]))
    with suppress(CycleError):
        return _rescaled(model, new, speed, groups)
    # A new parameter replaces one that it is also defined by, through a parameter that is a formula.
    with suppress(InputError):
        states, parameters = ({y: written_out(model, g) for y, g in table.items()} for table in (new, groups))
        return _rescaled(unfolded(model), states, written_out(model, speed), parameters)
    warnings.warn("the parameters that were formulas keep their values, and no longer follow the others", stacklevel=2)
    return _rescaled(replace(model, parameters={p: model.values.get(p) for p in model.parameters}), new, speed, groups)


def _rescaled(model: Model, new: dict[sp.Dummy, sp.Expr], speed: sp.Expr, groups: dict[sp.Dummy, sp.Expr]) -> Model:
    """The new names are Dummies until the end, since they may be spelled as old ones."""
    old_states, old_parameters = _invert(new, model), _replace_parameters(groups, model)
    plain = {d: sp.Symbol(d.name) for d in (*new, *groups)}

    def convert(formula: sp.Expr) -> sp.Expr:
        return factor(formula.xreplace(old_states).xreplace(old_parameters))

    rates = {y: convert(sp.Add(*(g.diff(x) * f for x, f in model.odes.items())) / speed) for y, g in new.items()}
    bounds = [_without_scale(convert(g), list(new), model, groups) for g in model.bounds]
    nonzero = [part for e in _excluded(model, new, speed) for part in _state_factors(convert(e), new)]
    nonzero += [part for e in old_states.values() for part in _state_factors(convert(sp.denom(e)), new)]
    start = model.initial and {y: convert(g.xreplace(model.initial)) for y, g in new.items()}
    level = None if model.total is None else convert(sp.Add(*model.population) - model.total)
    population, total = _total(level, list(new))
    used = {s for e in (*rates.values(), *bounds, *nonzero, total or sp.S.Zero) for s in e.free_symbols}
    if start:  # the initial state is not worth a parameter that the equations have lost
        spare = {p: v for p, v in model.values.items() if p not in used}
        start = {y: value.xreplace(spare) for y, value in start.items()}
        used |= {s for value in start.values() for s in value.free_symbols}
    values = _values(model, groups, used, convert)
    taken = [s.name for s in (*new, *values)]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"the name {twice[0]} would stand for two things")

    # A new state stands for an old one if it vanishes with that alone, as I/(S + I) does with I.
    vanishing = {y: [x for x in model.states if g.xreplace({x: sp.S.Zero}) == 0] for y, g in new.items()}
    successor = {old[0]: plain[y] for y, old in vanishing.items() if len(old) == 1}
    same = {plain[y]: old[0] for y, g in new.items() if len(old := [x for x in model.states if g.has(x)]) == 1}
    infected = [successor.get(x) for x in model.infected or ()]
    lost = {p: model.values.get(p, sp.Dummy(p.name)) for p in model.parameters if p not in values}
    origin = (model._origin or as_written(model)).mapped(lambda e: convert(e).xreplace(lost))
    # A definition keeps its meaning, if its name is free and the new symbols can express it.
    kept = {name: convert(e) for name, e in model.definitions.items() if name.name not in taken}
    return Model(
        name=model.name.removesuffix(", rescaled") + ", rescaled",
        states=tuple(plain[y] for y in new),
        parameters={plain.get(p, p): v for p, v in values.items()},
        equations={plain[y]: factor(rate.xreplace(plain)) for y, rate in rates.items()},
        initial=start and {plain[y]: value for y, value in start.items()},
        total=total,
        population=tuple(plain[y] for y in population),
        infected=tuple(plain[y] for y in new if plain[y] in infected) if infected and all(infected) else None,
        bounds=tuple(bounds),
        labels={y: model.labels[x] for y, x in same.items() if x in model.labels},
        colours={y: model.colours[x] for y, x in same.items() if x in model.colours},
        time_unit=model.time_unit if speed == 1 else None,
        contagion=model.contagion,
        definitions={name: e for name, e in kept.items() if e.free_symbols <= {*new, *values}},
        fractions=tuple(plain.get(p, p) for p in values if groups.get(p, p) in model.fractions),
        _nonzero=tuple(dict.fromkeys(nonzero)),
        _origin=replace(
            origin,
            names={first: successor[x] for first, x in origin.names.items() if x in successor},
            speed=origin.speed * convert(speed).xreplace(lost),
        ),
    )._mapped(lambda e: e.xreplace(plain))


def _state_factors(formula: sp.Expr, states: Collection[sp.Symbol]) -> list[sp.Expr]:
    """The factors that hold states, above and below the line."""
    return [base for base, _ in whole_powers(factor(formula)) if base.has(*states)]


def _excluded(model: Model, new: dict[sp.Dummy, sp.Expr], speed: sp.Expr) -> list[sp.Expr]:
    """What must not vanish, for the old model and for the change. Warns if that leaves out points of the old model."""
    old = [part for pole in poles(model) for part in _state_factors(pole, model.states)]
    changes = [speed, *(sp.denom(factor(g)) for g in new.values())]
    added = [part for e in changes for part in _state_factors(e, model.states) if part not in old]
    for part in dict.fromkeys(added):
        empty = part.xreplace(dict.fromkeys(model.states, sp.S.Zero))
        closed = model.total is not None and set(model.population) <= part.free_symbols
        if notation(model).sign(part) is None or (not sign(empty) and not closed):
            message = f"the change is undefined where {part} = 0, so any equilibria there are left out of the new model"
            warnings.warn(message, stacklevel=4)
    return old + added


def _values(
    model: Model, groups: dict[sp.Dummy, sp.Expr], used: set[sp.Symbol], convert: Callable[[sp.Expr], sp.Expr]
) -> dict[sp.Symbol, sp.Expr | None]:
    """The new parameters and the old ones that are `used`. One that followed others by a formula still does."""
    wanted, found = [*groups, *(p for p in model.parameters if p in used)], dict[sp.Symbol, sp.Expr | None]()
    for p in wanted:
        definition = groups.get(p, p)
        if (formula := written_out(model, definition)) != definition:
            formula = convert(formula)
            wanted += [q for q in model.parameters if formula.has(q) and q not in wanted]
            found[p] = formula
        else:
            value = definition.xreplace(model.values)
            found[p] = value if value.is_number else None
    TopologicalSorter({p: v.free_symbols for p, v in found.items() if v is not None}).prepare()
    return {p: found[p] for p in (*groups, *model.parameters) if p in found}


def _definitions(table: Mapping[Any, Any] | None, names: Collection[str], kind: str) -> dict[sp.Dummy, sp.Expr]:
    read = {}
    for name, value in mapping(table, kind).items():
        with place(f"{kind}.{name}"):
            if not NAME.fullmatch(str(name)):
                raise InputError("this is not a valid name")
            read[sp.Dummy(str(name))] = expression(value, names)
    return read


def _positive(formula: sp.Expr, model: Model) -> bool:
    return notation(model).sign(formula) == 1 and sign(formula.xreplace(model.values)) == 1


def _invert(new: dict[sp.Dummy, sp.Expr], model: Model) -> Formulas:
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


def _replace_parameters(groups: dict[sp.Dummy, sp.Expr], model: Model) -> Formulas:
    """Solve each definition for an old parameter, preferably one that is a formula, or that few others use."""
    solved: Formulas = {}
    for name, definition in groups.items():
        equation = name - definition.xreplace(solved)
        ring = Ring(tuple(model.parameters), [equation])
        top = ring.ratio(equation).top
        opaque = [g for g in ring.symbols if not g.is_Symbol]
        linear = [p for p in model.parameters if degree(top, ring.index[p]) == 1 and not any(g.has(p) for g in opaque)]
        if not linear:
            raise InputError(f"parameters.{name.name}: {definition} cannot be solved for an old parameter that is left")
        old = min(linear, key=lambda p: (written_out(model, p) == p, sum(g.has(p) for g in groups.values())))
        value = ring.factored(solve_linear(top, ring.index[old]))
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
