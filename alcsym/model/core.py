"""The model: states, parameters and flows."""

from __future__ import annotations

import keyword
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from alcsym.algebra.ring import generators
from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError
from alcsym.markup import Page, Shown, spelled
from alcsym.model.expressions import NAME, defined, expression, substituted, unknown

TIME = sp.Symbol("t", real=True)  # unlike any state or parameter, even one that is called t


@dataclass(frozen=True)
class Flow:
    """People move from `source` to `target` at `rate`. None stands for the outside.

    `infection` overrides the rule that decides whether R0 counts this flow as a new infection. A reaction that
    does more than move one individual lists all that it does in `changes`.
    """

    source: sp.Symbol | None
    target: sp.Symbol | None
    rate: sp.Expr
    infection: bool | None = None
    changes: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()

    @staticmethod
    def of(changes: Mapping[sp.Symbol, sp.Expr], rate: sp.Expr, infection: bool | None = None) -> Flow | None:
        source = next((x for x, n in changes.items() if n.could_extract_minus_sign()), None)
        target = next((x for x, n in changes.items() if not n.could_extract_minus_sign()), None)
        plain = all((x, n) in ((source, -1), (target, 1)) for x, n in changes.items())
        return Flow(source, target, rate, infection, () if plain else tuple(changes.items())) if changes else None

    def change(self, state: sp.Symbol) -> sp.Expr:
        """By how much one event changes a state."""
        return sp.S(
            dict(self.changes).get(state, 0) if self.changes else (self.target == state) - (self.source == state)
        )


@dataclass(frozen=True)
class Phase:
    """One part of a repeating schedule. Its `jump` resets states, all at once, when the phase ends."""

    name: str
    duration: sp.Expr
    flows: tuple[Flow, ...]
    equations: Mapping[sp.Symbol, sp.Expr]
    jump: Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True, eq=False, repr=False)
class Model(Shown):
    """A system of ordinary differential equations for non-negative states. It never changes once it is made.

    Make one with `alcsym.load`, `Model.from_flows` or `Model.from_equations`. Parameters stay symbols in every
    symbolic result; their values are used by `equilibria`, `simulate` and the value of R0.
    """

    name: str
    states: tuple[sp.Symbol, ...]
    parameters: Mapping[sp.Symbol, sp.Expr | None]
    flows: tuple[Flow, ...] = ()
    equations: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    initial: Mapping[sp.Symbol, sp.Expr] | None = None
    total: sp.Expr | None = None
    population: tuple[sp.Symbol, ...] = ()  # the states that sum to the total
    infected: tuple[sp.Symbol, ...] | None = None
    bounds: tuple[sp.Expr, ...] = ()  # a point is admissible when none of these is negative
    phases: tuple[Phase, ...] = ()
    labels: Mapping[sp.Symbol, str] = field(default_factory=dict)
    colours: Mapping[sp.Symbol, str] = field(default_factory=dict)
    time_unit: str | None = None
    outputs: Mapping[str, sp.Expr] = field(default_factory=dict)  # from SBML: concentrations, and what rules assign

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
        """The states or parameters with these space-separated names: one symbol, or a tuple as in sympy."""
        valid = (*self.states, *self.parameters)
        found = tuple(_find(name, valid, "state or parameter") for name in names.split() or [names])
        return found[0] if len(found) == 1 else found

    @cached_property
    def odes(self) -> dict[sp.Symbol, sp.Expr]:
        """The time derivative of each state."""
        if self.phases:
            names = ", ".join(repr(phase.name) for phase in self.phases)
            raise InputError(f"the model follows a schedule, so it has no single system. Take one phase of: {names}")
        return {
            x: sp.Add(self.equations.get(x, 0), *(f.change(x) * f.rate for f in self.flows if f.change(x) != 0))
            for x in self.states
        }

    @cached_property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        """The exact value of each parameter that has one."""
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
        changed = replace(self, parameters={**self.parameters, **self._read(values, named, self.parameters)})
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
        model = self._mapped(lambda e: defined(e.xreplace(fixed), f"{e} at {shown}"))
        return replace(model, parameters={p: v for p, v in model.parameters.items() if p not in fixed})

    def starting(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Model:
        """The same model from another initial state. A state that is left out starts at 0."""
        given = self._read(values, named, self.states)
        return replace(self, initial={x: given.get(x, sp.S.Zero) for x in self.states})

    def phase(self, name: str) -> Model:
        """The system that holds during one phase of the schedule."""
        for phase in self.phases:
            if phase.name == name:
                equations = {**self.equations, **phase.equations}
                flows, title = self.flows + phase.flows, f"{self.name}: {name}"
                return replace(self, name=title, flows=flows, equations=equations, phases=())
        raise unknown("phase", name, (phase.name for phase in self.phases))

    def _read(
        self, values: Mapping[Any, Any] | None, named: Mapping[str, Any], valid: Iterable[sp.Symbol]
    ) -> dict[sp.Symbol, sp.Expr]:
        kind, read = "state" if valid is self.states else "parameter", {}
        for name, value in {**(values or {}), **named}.items():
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


def _find(name: str, valid: Iterable[sp.Symbol], kind: str) -> sp.Symbol:
    symbols = {s.name: s for s in valid}
    plain = name[:-1] if name not in symbols and name.endswith("_") and keyword.iskeyword(name[:-1]) else name
    if plain not in symbols and len(alike := [s for s in symbols if spelled(s) == spelled(plain)]) == 1:
        plain = alike[0]  # beta for β, and β for beta
    if plain not in symbols:
        raise unknown(kind, name, symbols)
    return symbols[plain]


def parts_of(model: Model) -> tuple[Model | Phase, ...]:
    return (model, *model.phases)


def systems(model: Model) -> list[Model]:
    """The system that holds in each phase of a schedule, or else the model alone."""
    return [model.phase(phase.name) for phase in model.phases] or [model]


def formulas(model: Model | Phase) -> list[sp.Expr]:
    """Every rate and equation, before any of them cancel."""
    return [*(flow.rate for flow in model.flows), *model.equations.values()]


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
    return sorted(found, key=sp.default_sort_key)


def quantity(model: Model, formula: Any) -> sp.Expr:
    """An output of the model by name, or a formula in its states and parameters."""
    if isinstance(formula, str):
        if formula in model.outputs:
            return model.outputs[formula]
        name = formula[1:-1] if formula[:1] + formula[-1:] == "[]" else formula
        if NAME.fullmatch(name):
            return _find(name, (*model.states, *model.parameters, *map(sp.Symbol, model.outputs)), "state or parameter")
    return expression(formula, [s.name for s in (*model.states, *model.parameters)])


def valued(model: Model, formula: sp.Expr, written: sp.Expr | None = None) -> sp.Expr:
    value = formula.xreplace(numerical(model, [formula]))
    return value if value.is_Rational or value == formula else defined(value, f"at these values, {written or formula}")


def initial_state(model: Model) -> list[sp.Expr]:
    """The exact initial values, checked to be admissible and to add up to the total."""
    if model.initial is None:
        raise InputError("the model has no initial state. Add [initial] to its file, or use model.starting(...)")
    start = {x: valued(model, value) for x, value in model.initial.items()}
    for bound in model.bounds:
        if (value := valued(model, bound).xreplace(start)) < 0:
            raise InputError(f"the initial state is not admissible: {bound} = {value}, and it cannot be negative")
    if model.total is not None:
        found, total = sp.Add(*(start[x] for x in model.population)), valued(model, model.total)
        if (
            not is_zero(found - total) and abs(found - total) > abs(total) * 1e-12
        ):  # floats may be off in the last place
            raise InputError(
                f"the initial state sums to {found}, not to the total {total}. A state that is left out starts at 0"
            )
    return list(start.values())
