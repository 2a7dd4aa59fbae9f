"""From SBML's events, which have triggers, delays and priorities, to a list of events at fixed times."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import sympy as sp
from sympy.logic.boolalg import Boolean

from alcsym.algebra.signs import Formulas
from alcsym.errors import InputError, place
from alcsym.model.core import Model
from alcsym.model.parts import TIME, Event
from alcsym.model.sbml.mathml import free_id
from alcsym.model.sbml.triggers import Firing, Trigger
from alcsym.model.values import valued


@dataclass(frozen=True)
class Written:
    """An event as SBML gives it. The trigger of one that alcsym exported is just its `Firing`.

    Each of the `values` is worked out when the trigger fires if the event is `early`, and otherwise when the event
    happens. Its unit, which makes a concentration an amount, is the compartment's size just before the event happens.
    """

    name: str
    trigger: Boolean | Firing
    initially: bool
    persistent: bool
    early: bool
    delay: sp.Expr
    priority: sp.Expr | None
    values: Mapping[sp.Symbol, sp.Expr]
    units: Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class _Execution:
    """One of the times at which an event happens."""

    event: Written
    firing: Firing
    time: sp.Expr

    @cached_property
    def priority(self) -> sp.Expr | None:
        return None if self.event.priority is None else self.event.priority.xreplace({TIME: self.time})

    @cached_property
    def reads(self) -> set[sp.Symbol]:
        """What it reads at the moment when it happens."""
        event = self.event
        return set(sp.Tuple(*event.units.values(), *(() if event.early else event.values.values())).free_symbols)

    def may_meet(self, other: _Execution) -> bool:
        """Whether the two can be simultaneous, at any values of the parameters."""
        (a, rest), (b, other_rest) = self.time.as_coeff_Add(), other.time.as_coeff_Add()
        return (
            self.event is not other.event and self.firing.late == other.firing.late and (a == b or rest != other_rest)
        )


class _Translation:
    def __init__(self, model: Model, written: Sequence[Written], following: Collection[sp.Symbol]) -> None:
        self.model, self.following, self.stores = model, set(following), Formulas()
        self.changing = {*model.states, *following, *(x for event in written for x in event.values)}

    def writes(self, event: Written) -> set[sp.Symbol]:
        return {*event.values, *self.following}

    def unsteady(self, *formulas: sp.Basic) -> list[str]:
        """The names in these formulas that change during a run."""
        return sorted(map(str, sp.Tuple(*formulas).free_symbols & self.changing))

    def executions(self, event: Written) -> Iterator[_Execution]:
        if isinstance(event.trigger, Firing):
            yield _Execution(event, event.trigger, event.trigger.time)
            return
        for kind, formula in (("trigger", event.trigger), ("delay", event.delay)):
            for name in self.unsteady(formula):
                raise InputError(
                    f"its {kind} depends on {name}, which changes during a run. Such events are not supported: "
                    f"a {kind} may depend only on the time and on constants"
                )
        trigger = Trigger(event.trigger, self.model.values)
        for firing in trigger.firings(event.initially):
            delay = event.delay.xreplace({TIME: firing.time})
            if (valued(self.model, delay) < 0) == sp.true and self.fires(firing):
                raise InputError(f"its delay {delay} is negative")
            guard = firing.guard if event.persistent else firing.guard & trigger.lasts(firing, delay)
            if guard != sp.false:
                yield _Execution(event, replace(firing, guard=guard), firing.time + delay)

    def fires(self, firing: Firing) -> bool:
        return bool(firing.guard.xreplace(self.model.values) == sp.true)

    def ordered(self, executions: Sequence[_Execution]) -> list[_Execution]:
        """The highest priority comes first. The order is checked wherever it can change the result."""

        def rank(execution: _Execution) -> sp.Expr:
            unknown = execution.priority is None or execution.priority.has(*self.changing)
            return sp.oo if unknown else -valued(self.model, execution.priority)

        def matters(a: _Execution, b: _Execution) -> bool:
            shared = a.event.values.keys() & b.event.values.keys()
            differ = any(
                a.event.values[x] != b.event.values[x] or a.event.values[x].has(*self.changing, TIME) for x in shared
            )
            return bool(differ or a.reads & self.writes(b.event) or b.reads & self.writes(a.event))

        found, doubts = sorted(executions, key=rank), []
        for a, b in (pair for pair in combinations(found, 2) if pair[0].may_meet(pair[1]) and matters(*pair)):
            both = f"the events {a.event.name} and {b.event.name}"
            if ranked := a.priority is not None and b.priority is not None:
                for name in self.unsteady(a.priority, b.priority):
                    raise InputError(
                        f"the order of {both} depends on {name}, which changes during a run. "
                        "Such priorities are not supported"
                    )
                if (a.priority - b.priority).free_symbols:
                    doubts.append(f"{both} keep the order that their priorities have at the file's values")
                if rank(a) != rank(b):
                    continue
            if valued(self.model, a.time - b.time) == 0 and self.fires(a.firing) and self.fires(b.firing):
                if ranked:
                    raise InputError(
                        f"{both} have the same time and priority, so their order is random, which is not supported"
                    )
                doubts.append(f"{both} are simultaneous, and no priority orders them. They happen in this order")
        for doubt in dict.fromkeys(doubts):
            warnings.warn(doubt, stacklevel=2)
        return found

    def store(self, name: str) -> sp.Symbol:
        """A new parameter, which keeps a value from the firing of a trigger until its event happens."""
        taken = {*self.model.outputs, *map(str, (*self.model.states, *self.model.parameters, *self.stores))}
        self.stores[store := sp.Symbol(free_id(name, taken))] = sp.S.Zero
        return store

    def events(self, executions: Sequence[_Execution]) -> list[Event]:
        """Those that store values come first, since all triggers of a moment fire before any of its events happens."""
        storing, happening = [], []
        for k, execution in enumerate(executions):
            event, firing = execution.event, execution.firing
            values = dict(event.values)
            if event.early:
                rivals = (self.writes(other.event) for other in executions[:k] if other.may_meet(execution))
                stale = self.changing if event.delay != 0 else set().union(*rivals)
                values = {x: value.xreplace({TIME: firing.time}) for x, value in values.items()}
                stores = {x: self.store(f"{event.name}_{x}") for x in values if values[x].free_symbols & stale}
                if stores:
                    storing.append(Event(firing.time, {store: values[x] for x, store in stores.items()}, firing.late))
                values |= stores
            changes = {
                x: sp.Piecewise((value * event.units[x], firing.guard), (x, True)) for x, value in values.items()
            }
            happening.append(Event(execution.time, changes, firing.late))
        return storing + happening


def with_events(model: Model, written: Sequence[Written], following: Collection[sp.Symbol]) -> Model:
    """The model with these events. Of the parameters that are formulas, only those in `following` follow them.

    An initial assignment q := 2 p holds only at the start, so the first event that sets p also sets q, to itself.
    """
    translation, executions = _Translation(model, written, following), list[_Execution]()
    for event in written:
        with place(f"event {event.name}"):
            executions += translation.executions(event)
    events = translation.events(translation.ordered(executions))
    moved = {*following, *(x for event in events for x in event.changes)}
    for q, formula in model.parameters.items():
        if events and q not in moved and formula is not None and formula.free_symbols & moved:
            k = next((k for k, event in enumerate(events) if formula.has(*event.changes)), 0)
            events[k] = replace(events[k], changes={**events[k].changes, q: q})
    return replace(model, parameters={**model.parameters, **translation.stores}, events=tuple(events))
