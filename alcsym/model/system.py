"""What a model holds, and what follows from that at once. `core.Model` adds the ways to make and change one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.errors import InputError, advice, unknown
from alcsym.model.arguments import split_names, symbol_named
from alcsym.model.expressions import undefined
from alcsym.model.naming import resolved
from alcsym.model.parts import TIME, Event, Flow, Origin, Phase
from alcsym.text.markup import Shown

Changes = Mapping[sp.Symbol, sp.Expr]  # how each state changes: its derivative, or its jump
M = TypeVar("M", bound="System")


@dataclass(frozen=True, eq=False, repr=False)
class System(Shown):
    """The attributes of a `Model`, which describes them."""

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
    _levels: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)  # the conserved sum that a parameter names
    _origin: Origin | None = None
    # Parameters and initial values that SBML assigns from the initial state, each after those that it uses.
    _tied: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    definitions: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    fractions: tuple[sp.Symbol, ...] = ()
    # How each rate was written, and under its name each definition, before the definitions in it were written out.
    _spellings: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    _claims: Any = ()  # as its file lists them. They are read only when they are checked

    @cached_property
    def odes(self) -> Formulas:
        """The time derivative of each state.

        >>> from alcsym import Model
        >>> Model.from_flows([("D", "R", "g*D")]).odes
        {D: -D*g, R: D*g}
        """
        if self.phases:
            names = ", ".join(repr(phase.name) for phase in self.phases)
            example = advice(f"model.phase({self.phases[0].name!r})", "--time 0")
            raise InputError(
                f"the model follows a schedule, so it has no single system. Take one phase of: {names}, with {example}"
            )
        terms = {x: [self.equations.get(x, sp.S.Zero)] for x in self.states}
        for flow in self.flows:
            for x in (x for x in flow.states if x in terms):
                terms[x].append(flow.change(x) * flow.rate)
        return {x: sp.Add(*parts) for x, parts in terms.items()}

    @cached_property
    def values(self) -> Formulas:
        """The exact value of each parameter that has one.

        >>> from alcsym import Model
        >>> Model.from_equations({"x": "a - b*x"}, parameters={"a": "2*b", "b": 0.1}).values
        {a: 1/5, b: 1/10}
        """
        found = resolved({p: v for p, v in self.parameters.items() if v is not None}, "parameters")
        return {p: v for p, v in found.items() if v.is_number}

    def phase(self, name: str) -> Self:
        """The system that holds during one phase of the schedule.

        Parameters
        ----------
        name : str
            The name of the phase.

        Returns
        -------
        Model
            A model without a schedule.

        Examples
        --------
        >>> week = [{"name": "work", "duration": 5}, {"name": "rest", "duration": 2, "equations": {"x": "-x"}}]
        >>> from alcsym import Model
        >>> Model.from_equations({}, states=["x"], phases=week).phase("rest").odes
        {x: -x}
        """
        for phase in self.phases:
            if phase.name == name:
                equations = {**self.equations, **phase.equations}
                flows, title = self.flows + phase.flows, f"{self.name}: {name}"
                return replace(self, name=title, flows=flows, equations=equations, phases=(), _origin=None)
        raise unknown("phase", str(name), (phase.name for phase in self.phases))

    def _mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> Self:
        """Apply `change` to every formula of the model."""

        def flows(old: tuple[Flow, ...]) -> tuple[Flow, ...]:
            return tuple(new for flow in old if (new := flow.mapped(change)).rate != 0)

        def table(old: Mapping[Any, Any]) -> dict[Any, Any]:
            return {key: None if value is None else change(value) for key, value in old.items()}

        def attempted(formula: sp.Expr) -> sp.Expr:
            """A definition may become undefined where no rate does, as I/(E + I) without infection. It is dropped."""
            with suppress(InputError):
                return sp.sympify(change(formula))
            return sp.nan

        origin = None  # if a first symbol has no meaning any more, as b = c/s has none at s = 0
        with suppress(InputError):
            origin = (self._origin or as_written(self)).mapped(change)
        definitions = {name: attempted(formula) for name, formula in self.definitions.items()}
        return replace(
            self,
            parameters=table(self.parameters),
            flows=flows(self.flows),
            equations=table(self.equations),
            initial=None if self.initial is None else table(self.initial),
            total=None if self.total is None else change(self.total),
            bounds=tuple(map(change, self.bounds)),
            _nonzero=tuple(map(change, self._nonzero)),
            _origin=origin,
            _tied=table(self._tied),
            definitions={name: formula for name, formula in definitions.items() if not undefined(formula)},
            _spellings={attempted(formula): attempted(written) for formula, written in self._spellings.items()},
            outputs={
                name: value.xreplace({s: change(s) for s in value.free_symbols}) for name, value in self.outputs.items()
            },
            phases=tuple(
                Phase(p.name, change(p.duration), flows(p.flows), table(p.equations), table(p.jump))
                for p in self.phases
            ),
            events=tuple(Event(change(e.time), table(e.changes), e.late) for e in self.events),
        )


def state_named(model: System, name: Any) -> sp.Symbol:
    return symbol_named(str(name), model.states, "state")


def states_named(model: System, names: Any) -> tuple[sp.Symbol, ...]:
    """The distinct states in a list of names or symbols, or in a text."""
    return tuple(dict.fromkeys(state_named(model, name) for name in split_names(names)))


def constants(model: System) -> dict[str, sp.Expr]:
    """The names of the parameters, and of the definitions that hold nothing else, with what each stands for."""
    moving = {TIME, *model.states}
    fixed = {name.name: e for name, e in model.definitions.items() if moving.isdisjoint(e.free_symbols)}
    return {p.name: p for p in model.parameters} | fixed


def parts_of(model: System) -> tuple[System | Phase, ...]:
    return (model, *model.phases)


def systems(model: M) -> list[M]:
    """The system that holds in each phase of a schedule, or else the model alone."""
    return [model.phase(phase.name) for phase in model.phases] or [model]


def formulas(model: System | Phase) -> list[sp.Expr]:
    """Every rate and equation, before any of them cancel."""
    return [*(flow.rate for flow in model.flows), *model.equations.values()]


def as_written(model: System, terms: Mapping[sp.Symbol, Sequence[sp.Expr]] | None = None) -> Origin:
    """The model's terms as they stand now, or with these `terms` for its equations."""
    terms = terms or {x: sp.Add.make_args(formula) for x, formula in model.equations.items()}
    flows = (*model.flows, *(Flow(None, x, term) for x, parts in terms.items() for term in parts))
    return Origin(flows, model.states, {s: s for s in (*model.states, *model.parameters)}, {x: x for x in model.states})


def targets(model: System) -> set[sp.Symbol]:
    """The states and parameters that some event sets."""
    return {key for event in model.events for key in event.changes}


def jump(new: Changes, states: Iterable[sp.Symbol]) -> Changes:
    """By how much the states change, when some of them take these `new` values."""
    return {x: new.get(x, x) - x for x in states}


def changes_of(model: System) -> list[Changes]:
    """Every way in which the states change: by each system, and by each jump."""
    return [system.odes for system in systems(model)] + [jump(phase.jump, model.states) for phase in model.phases]


def untied(model: M, given: Collection[sp.Symbol]) -> M:
    """The model in which these parameters and initial values no longer follow the initial state."""
    return replace(model, _tied={key: formula for key, formula in model._tied.items() if key not in given})


def sources(formula: sp.Expr | None, parameters: Mapping[sp.Symbol, sp.Expr | None]) -> set[sp.Symbol]:
    """The symbols that a formula depends on: directly, or through those that stand for formulas in turn."""
    found, waiting = set[sp.Symbol](), [formula]
    while waiting:
        if (part := waiting.pop()) is not None:
            waiting += map(parameters.get, part.free_symbols - found)
            found |= part.free_symbols
    return found


def followers(model: System, leaders: set[sp.Symbol], kept: Collection[sp.Symbol]) -> Formulas:
    """The parameters that are formulas of the `leaders`, written out in those. The `kept` ones follow no formula."""
    given = {p: value for p, value in model.parameters.items() if value is not None and p not in kept}
    return resolved({p: value for p, value in given.items() if sources(value, given) & leaders}, "parameters")
