"""The model: states, parameters and flows."""

from __future__ import annotations

import keyword
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from alcsym.algebra.ring import generators
from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError
from alcsym.markup import Page, Shown
from alcsym.model.expressions import NAME, defined, derivative, expression, mapping, several, substituted, unknown
from alcsym.typeset import spelled

TIME = sp.Symbol("t", real=True)  # unlike any state or parameter, even one that is called t


@dataclass(frozen=True)
class Flow:
    """People move from `source` to `target` at `rate`. None stands for the outside.

    `infection` overrides the rule that decides whether R0 counts this flow as a new infection. A reaction that
    does more than move one individual lists all that it does in `changes`, and `change` reads either kind. The
    rate of a `reversible` reaction may be the difference of its two directions.
    """

    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    infection: bool | None = None
    changes: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    reversible: bool = False

    def change(self, state: sp.Symbol) -> sp.Expr:
        """By how much one event changes a state."""
        return sp.S(
            dict(self.changes).get(state, 0) if self.changes else (self.target == state) - (self.source == state)
        )


def reaction(changes: Mapping[sp.Symbol, sp.Expr], rate: sp.Expr, infection: bool | None = None) -> Flow | None:
    """The flow whose events make these changes, or None if there are none."""
    source = next((x for x, n in changes.items() if n.could_extract_minus_sign()), None)
    target = next((x for x, n in changes.items() if not n.could_extract_minus_sign()), None)
    plain = all((x, n) in ((source, -1), (target, 1)) for x, n in changes.items())
    return Flow(source, target, rate, infection, () if plain else tuple(changes.items())) if changes else None


@dataclass(frozen=True)
class Phase:
    """One part of a repeating schedule, with its `name` and `duration`.

    Its `flows` and `equations` are added to the model's own. Its `jump` resets states, all at once, when it ends.
    """

    name: str
    duration: sp.Expr
    flows: tuple[Flow, ...]
    equations: Mapping[sp.Symbol, sp.Expr]
    jump: Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Origin:
    """A model's terms as they were first written, so that no later change of form alters what counts as infection.

    Each term of an equation is among the `flows`, as one from the outside. They are written in the first `states` and
    parameters, and `meaning` gives each of those in today's symbols. `names` has the state of today that stands for a
    first one, where there is one, and today's time runs at `speed`.
    """

    flows: tuple[Flow, ...]
    states: tuple[sp.Symbol, ...]
    meaning: Mapping[sp.Symbol, sp.Expr]
    names: Mapping[sp.Symbol, sp.Symbol]
    speed: sp.Expr = sp.S.One

    @staticmethod
    def of(model: Model, terms: Mapping[sp.Symbol, Sequence[sp.Expr]] | None = None) -> Origin:
        terms = terms or {x: sp.Add.make_args(formula) for x, formula in model.equations.items()}
        flows = (*model.flows, *(Flow(None, x, term) for x, parts in terms.items() for term in parts))
        same = {s: s for s in (*model.states, *model.parameters)}
        return Origin(flows, model.states, same, {x: x for x in model.states})

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> Origin:
        return replace(self, meaning={s: change(e) for s, e in self.meaning.items()}, speed=change(self.speed))


@dataclass(frozen=True, eq=False, repr=False)
class Model(Shown):
    """A system of ordinary differential equations for non-negative states. It never changes once it is made.

    Make one with `alcsym.load`, `Model.from_flows` or `Model.from_equations`. Parameters stay symbols in every
    symbolic result; their values are used by `equilibria`, `simulate` and the value of R0.

    The attributes `name`, `states`, `parameters`, `flows`, `equations`, `initial`, `total`, `infected`, `phases`,
    `labels`, `colours`, `time_unit` and `contagion` hold the keys of a model file, in sympy, and `odes` and `values`
    follow from them. `population` lists the states that sum to the total. A point is admissible when none of the
    `bounds` is negative. `outputs` names what an SBML file derives: concentrations, rates, and what its rules assign.

    >>> sis = Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "gamma*D")], total=1)
    >>> sis.states, sis.at(beta=0.5).parameters
    ((S, D), {beta: 1/2, gamma: None})
    """

    name: str
    states: tuple[sp.Symbol, ...]
    parameters: Mapping[sp.Symbol, sp.Expr | None]
    flows: tuple[Flow, ...] = ()
    equations: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    initial: Mapping[sp.Symbol, sp.Expr] | None = None
    total: sp.Expr | None = None
    population: tuple[sp.Symbol, ...] = ()
    infected: tuple[sp.Symbol, ...] | None = None
    bounds: tuple[sp.Expr, ...] = ()
    phases: tuple[Phase, ...] = ()
    labels: Mapping[sp.Symbol, str] = field(default_factory=dict)
    colours: Mapping[sp.Symbol, str] = field(default_factory=dict)
    time_unit: str | None = None
    outputs: Mapping[str, sp.Expr] = field(default_factory=dict)
    contagion: str = "infection"
    _nonzero: tuple[sp.Expr, ...] = ()  # where one of these vanishes, a change of variables was undefined
    _origin: Origin | None = None
    # Parameters and initial values that SBML assigns from the initial state, each after those that it uses.
    _tied: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)

    @staticmethod
    def from_flows(flows: Iterable[Sequence[Any]], **keys: Any) -> Model:
        """A model from triples (source, target, rate), with None for the outside.

        The other keys are those of a model file. Without `states`, the states come in order of appearance. Without
        `parameters`, every other name is a parameter that has no value yet. A fourth item in a flow is `infection`.

        >>> Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "gamma*D")], total=1).odes
        {S: -D*S*beta + D*gamma, D: D*S*beta - D*gamma}
        """
        from alcsym.model.build import from_python

        return from_python(flows, keys)

    @staticmethod
    def from_equations(equations: Mapping[Any, Any], **keys: Any) -> Model:
        """A model from the right-hand side of each state. The other keys are as for `from_flows`.

        >>> Model.from_equations({"x": "r*x*(1 - x)"}, parameters={"r": 0.1}).values
        {r: 1/10}
        """
        return Model.from_flows((), equations=equations, **keys)

    def symbols(self, names: str) -> Any:
        """The states or parameters with these names, between spaces or commas: one symbol, or a tuple as in sympy.

        >>> Model.from_equations({"x": "r*x"}).symbols("x r")
        (x, r)
        """
        valid = (*self.states, *self.parameters)
        found = tuple(_find(name, valid, "state or parameter") for name in split_names(names) or [""])
        return found[0] if len(found) == 1 else found

    @cached_property
    def odes(self) -> dict[sp.Symbol, sp.Expr]:
        """The time derivative of each state.

        >>> Model.from_flows([("D", "R", "g*D")]).odes
        {D: -D*g, R: D*g}
        """
        if self.phases:
            names = ", ".join(repr(phase.name) for phase in self.phases)
            raise InputError(f"the model follows a schedule, so it has no single system. Take one phase of: {names}")
        return {
            x: sp.Add(self.equations.get(x, 0), *(f.change(x) * f.rate for f in self.flows if f.change(x) != 0))
            for x in self.states
        }

    @cached_property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        """The exact value of each parameter that has one.

        >>> Model.from_equations({"x": "a - b*x"}, parameters={"a": "2*b", "b": 0.1}).values
        {a: 1/5, b: 1/10}
        """
        given = {p: v for p, v in self.parameters.items() if v is not None}
        try:
            order = list(TopologicalSorter({p: v.free_symbols for p, v in given.items()}).static_order())
        except CycleError as error:
            circle = " -> ".join(map(str, error.args[1]))
            raise InputError(f"parameters are defined by each other: {circle}") from None
        for p in order:
            if p in given:
                given[p] = defined(substituted(given[p], given), f"the value of {p}")
        return {p: v for p, v in given.items() if v.is_number}

    def at(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """The same model with other parameter values. A Python keyword takes an underscore, as in ``lambda_``.

        >>> Model.from_equations({"x": "r*x"}).at(r="1/3").values
        {r: 1/3}
        """
        given = self._read(values, named, self.parameters)
        changed = replace(untied(self, given), parameters={**self.parameters, **given})
        values, parts = changed.values, [e for part in parts_of(self) for e in formulas(part)]
        for term in {term for e in parts for term in e.atoms(sp.Pow) if not term.exp.is_number}:
            substituted(term, values)  # refuses a power that these values make too large
        return changed

    def fix(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """The special case in which these parameters are replaced by numbers or by formulas in the others.

        >>> Model.from_equations({"x": "r*x + c"}).fix(c=0).odes
        {x: r*x}
        """
        fixed = self._read(values, named, self.parameters)
        if any(v.has(*fixed) for v in fixed.values()):
            raise InputError("a fixed parameter cannot be a formula in itself or in another fixed parameter")
        shown = ", ".join(f"{p} = {v}" for p, v in fixed.items())
        model = untied(self, fixed)._mapped(lambda e: defined(substituted(e, fixed), f"{e} at {shown}"))
        return replace(model, parameters={p: v for p, v in model.parameters.items() if p not in fixed})

    def starting(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """The same model from another initial state. A state that is left out starts at 0.

        >>> Model.from_flows([("D", "R", "D/N")]).starting(D="N/2").initial
        {D: N/2, R: 0}
        """
        given = self._read(values, named, self.states)
        return restarted(self, {x: given.get(x, sp.S.Zero) for x in self.states})

    def infecting(self, states: Any) -> Model:
        """The same model with these as its `infected` states, given in a list or between spaces or commas.

        >>> Model.from_flows([("S", "E", "b*S*I"), ("E", "I", "k*E")]).infecting("E, I").infected
        (E, I)
        """
        if not (chosen := states_named(self, states)):
            raise InputError(f"the infected must be some of the states {', '.join(map(str, self.states))}")
        return replace(self, infected=chosen)

    def phase(self, name: str) -> Model:
        """The system that holds during one phase of the schedule.

        >>> week = [{"name": "work", "duration": 5}, {"name": "rest", "duration": 2, "equations": {"x": "-x"}}]
        >>> Model.from_equations({}, states=["x"], phases=week).phase("rest").odes
        {x: -x}
        """
        for phase in self.phases:
            if phase.name == name:
                equations = {**self.equations, **phase.equations}
                flows, title = self.flows + phase.flows, f"{self.name}: {name}"
                return replace(self, name=title, flows=flows, equations=equations, phases=(), _origin=None)
        raise unknown("phase", str(name), (phase.name for phase in self.phases))

    def _read(
        self, values: Mapping[Any, Any] | None, named: Mapping[str, Any], valid: Iterable[sp.Symbol]
    ) -> dict[sp.Symbol, sp.Expr]:
        kind, read = "state" if valid is self.states else "parameter", {}
        for name, value in {**mapping(values, "the values"), **named}.items():
            symbol = _find(str(name), valid, kind)
            try:
                read[symbol] = expression(value, [p.name for p in self.parameters])
            except InputError as error:
                raise InputError(f"the value of {symbol}: {error}") from None
        return read

    def _mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> Model:
        """Apply `change` to every formula of the model."""

        def flows(old: tuple[Flow, ...]) -> tuple[Flow, ...]:
            new = (replace(f, rate=change(f.rate), changes=tuple((x, change(n)) for x, n in f.changes)) for f in old)
            return tuple(f for f in new if f.rate != 0)

        def table(old: Mapping[Any, Any]) -> dict[Any, Any]:
            return {key: None if value is None else change(value) for key, value in old.items()}

        return replace(
            self,
            parameters=table(self.parameters),
            flows=flows(self.flows),
            equations=table(self.equations),
            initial=None if self.initial is None else table(self.initial),
            total=None if self.total is None else change(self.total),
            bounds=tuple(map(change, self.bounds)),
            _nonzero=tuple(map(change, self._nonzero)),
            _origin=(self._origin or Origin.of(self)).mapped(change),
            _tied=table(self._tied),
            outputs={
                name: value.xreplace({s: change(s) for s in value.free_symbols}) for name, value in self.outputs.items()
            },
            phases=tuple(
                Phase(p.name, change(p.duration), flows(p.flows), table(p.equations), table(p.jump))
                for p in self.phases
            ),
        )

    def _describe(self, page: Page) -> None:
        page.say(page.strong(page.words(self.name)))
        for phase in self.phases:
            page.say(f"{page.words(phase.name.capitalize())}, for a time {page.math(phase.duration)}:")
            _show_odes(page, self.phase(phase.name))
            if phase.jump:
                jumps = (f"{page.math(x)} becomes {page.math(value)}" for x, value in phase.jump.items())
                page.say(f"Then {', '.join(jumps)}.")
        if not self.phases:
            _show_odes(page, self)
        facts = [page.relation(g, 0, "≥") for g in self.bounds if g not in self.states]
        if self.total is not None:
            facts.append(page.relation(sp.Add(*self.population), self.total))
        if facts:
            page.say(f"Throughout, {', '.join(facts)}.")
        if self.values:
            page.say(f"Values: {page.assignments(self.values)}.")


def _show_odes(page: Page, model: Model) -> None:
    page.equations((sp.Derivative(x, TIME) if page.rich else f"{x}'", rate) for x, rate in model.odes.items())


def split_names(names: Any) -> list[str]:
    return list(map(str, names)) if several(names) else str(names).replace(",", " ").split()


def _find(name: str, valid: Iterable[sp.Symbol], kind: str) -> sp.Symbol:
    symbols = {s.name: s for s in valid}
    plain = name[:-1] if name not in symbols and name.endswith("_") and keyword.iskeyword(name[:-1]) else name
    if plain not in symbols and len(alike := [s for s in symbols if spelled(s) == spelled(plain)]) == 1:
        plain = alike[0]  # beta for β, and β for beta
    if plain not in symbols:
        raise unknown(kind, name, symbols)
    return symbols[plain]


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a model, as from alcsym.load(...), not {type(model).__name__}")


def state_named(model: Model, name: Any) -> sp.Symbol:
    return _find(str(name), model.states, "state")


def states_named(model: Model, names: Any) -> tuple[sp.Symbol, ...]:
    """The distinct states in a list of names or symbols, or in a text."""
    return tuple(dict.fromkeys(state_named(model, name) for name in split_names(names)))


def parameter_named(model: Model, name: Any) -> sp.Symbol:
    if str(name) in map(str, model.states):
        raise InputError(f"{name} is a state, and only a parameter can vary")
    return _find(str(name), model.parameters, "parameter")


def declared(model: Model) -> list[str]:
    return [s.name for s in (*model.states, *model.parameters)]


def written_out(model: Model, formula: sp.Expr) -> sp.Expr:
    """A formula in which each parameter that is itself a formula in others is replaced by that."""
    definitions = {p: v for p, v in model.parameters.items() if v is not None and not v.is_number}
    while formula.has(*definitions):
        formula = formula.xreplace(definitions)
    return formula


def unfolded(model: Model, varying: Sequence[sp.Symbol] = ()) -> Model:
    """Write out the parameters that are formulas: those that follow the `varying` ones, or without any, all."""
    while True:
        for p, value in model.parameters.items():
            if value is not None and p not in varying and value.has(*(varying or model.parameters)):
                model = model.fix({p: value})
                break
        else:
            return model


def parts_of(model: Model) -> tuple[Model | Phase, ...]:
    return (model, *model.phases)


def systems(model: Model) -> list[Model]:
    """The system that holds in each phase of a schedule, or else the model alone."""
    return [model.phase(phase.name) for phase in model.phases] or [model]


def formulas(model: Model | Phase) -> list[sp.Expr]:
    """Every rate and equation, before any of them cancel."""
    return [*(flow.rate for flow in model.flows), *model.equations.values()]


def stoichiometry(model: Model) -> list[list[sp.Expr]]:
    """For each state, the factor with which each of the `formulas` enters its derivative."""
    return [[*(f.change(x) for f in model.flows), *(sp.S(int(x == y)) for y in model.equations)] for x in model.states]


def slopes(model: Model) -> sp.Matrix:
    """The Jacobian, without any simplifying."""
    rates, states = list(model.odes.values()), model.states
    return sp.Matrix(len(states), len(states), lambda i, j: derivative(rates[i], states[j]))


def numerical(model: Model, needed: Iterable[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """The parameter values, after checking that those in `needed` are all there."""
    used = {s for e in needed for s in e.free_symbols}
    if missing := [p.name for p in model.parameters if p in used and p not in model.values]:
        raise InputError(f"no value for {', '.join(missing)}. Give one, as in model.at({missing[0]}=...)")
    return model.values


def rational(model: Model) -> Model:
    """The model, checked to be rational in its states. A parameter in an exponent of a state takes its value."""
    powers = [p for e in model.odes.values() for p in e.atoms(sp.Pow) if p.base.has(*model.states)]
    exponents = {s: model.values[s] for p in powers for s in p.exp.free_symbols if s in model.values}
    model = model.fix(exponents) if exponents else model
    for formula in (*formulas(model), *model.bounds, *(n for flow in model.flows for _, n in flow.changes)):
        for term in generators(formula):
            if term.has(TIME):
                named = formula if term == TIME else term
                raise InputError(f"exact analysis needs rates that do not depend on time, and {named} does")
            if not term.is_Symbol and term.has(*model.states):
                raise InputError(f"exact analysis needs rates that are rational in the states, and {term} is not")
    return model


def poles(model: Model) -> list[sp.Expr]:
    """Everything that a rate divides by. Where one of these is zero, the model is undefined."""
    found = {p.base for e in formulas(model) for p in e.atoms(sp.Pow) if p.exp.is_negative and p.exp.is_Integer}
    return sorted({*found, *model._nonzero}, key=sp.default_sort_key)


def quantity(model: Model, formula: Any) -> sp.Expr:
    """An output of the model by name, or a formula in its states and parameters."""
    if isinstance(formula, numbers.Integral) and not isinstance(formula, sp.Expr):
        raise InputError(f"give the name of a state, or a formula, not the position {formula}")
    if isinstance(formula, str):
        if formula in model.outputs:
            return model.outputs[formula]
        name = formula[1:-1] if formula[:1] + formula[-1:] == "[]" else formula
        if NAME.fullmatch(name):
            valid = (*model.states, *model.parameters, *map(sp.Symbol, model.outputs))
            found = _find(name, valid, "state or parameter")
            return model.outputs.get(found.name, found)
    return expression(formula, declared(model))


def valued(model: Model, formula: sp.Expr, written: sp.Expr | None = None) -> sp.Expr:
    return at_values(formula, numerical(model, [formula]), written)


def at_values(formula: sp.Expr, values: Mapping[sp.Symbol, sp.Expr], written: sp.Expr | None = None) -> sp.Expr:
    """A formula with some values put in, checked to be defined. An error shows it as it was `written`."""
    value = formula.xreplace(values)
    return value if value.is_Rational or value == formula else defined(value, f"at these values, {written or formula}")


def initial_formulas(model: Model) -> Mapping[sp.Symbol, sp.Expr]:
    if model.initial is None:
        raise InputError("the model has no initial state. Add [initial] to its file, or use model.starting(...)")
    return model.initial


def untied(model: Model, given: Collection[sp.Symbol]) -> Model:
    """The model in which these parameters and initial values no longer follow the initial state."""
    return replace(model, _tied={key: formula for key, formula in model._tied.items() if key not in given})


def restarted(model: Model, starts: Mapping[sp.Symbol, sp.Expr]) -> Model:
    """The model with these initial values. What is assigned from them follows, as in N := S + I + R or S := N - I."""
    model = untied(model, starts)
    initial, parameters = {**(model.initial or {}), **starts}, dict(model.parameters)
    for key, formula in model._tied.items():
        value = sp.sympify(formula.xreplace(initial))
        if key in _sources(value, parameters):  # the start is given through it, as in S = N - 1, so it stays
            model = untied(model, [key])
        else:
            (initial if key in model.states else parameters)[key] = value
    return replace(model, initial=initial, parameters=parameters)


def _sources(formula: sp.Expr | None, parameters: Mapping[sp.Symbol, sp.Expr | None]) -> set[sp.Symbol]:
    """The parameters that a formula depends on, directly or through others."""
    direct = set() if formula is None else formula.free_symbols
    return direct.union(*(_sources(parameters.get(p), parameters) for p in direct))


def initial_state(model: Model) -> list[sp.Expr]:
    """The exact initial values, checked to be admissible and to add up to the total."""
    start = {x: valued(model, value) for x, value in initial_formulas(model).items()}
    for bound in model.bounds:
        if (value := valued(model, bound).xreplace(start)) < 0:
            raise InputError(f"the initial state is not admissible: {bound} = {value}, and it cannot be negative")
    if model.total is not None:
        found, total = sp.Add(*(start[x] for x in model.population)), valued(model, model.total)
        # Floats may be off in the last place.
        if not is_zero(found - total) and abs(found - total) > abs(total) * 1e-12:
            raise InputError(
                f"the initial state sums to {found}, not to the total {total}. A state that is left out starts at 0"
            )
    return list(start.values())
