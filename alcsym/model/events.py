"""What a model's events do to its parameters."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import replace

import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.model.core import Model
from alcsym.model.freezing import check_schedule, freezing
from alcsym.model.lookup import check_model
from alcsym.model.parts import Flow
from alcsym.model.system import Changes, followers, targets


def before_events(model: Model) -> Model:
    """The model as it is at the start, for an analysis that knows no time."""
    check_model(model)
    if model.events:
        later = freezing(model.events[-1].time)
        warnings.warn(f"the model is analysed as it is before its events. For a later time, use {later}", stacklevel=3)
    return replace(model, events=()) if model.events else model


def _new_states(model: Model) -> Formulas:
    changed = targets(model)
    return {p: sp.Symbol(f"{p}(t)") for p in model.parameters if p in changed}


def moving(model: Model, inputs: Collection[sp.Symbol] = ()) -> Formulas:
    """A new state for each parameter that an event sets, and in those each parameter that is a formula of them.

    `inputs` are parameters that get their values from elsewhere, as in a sweep, and so follow no formula.
    """
    check_schedule(model)
    found = _new_states(model)
    return found | {p: value.xreplace(found) for p, value in followers(model, set(found), {*found, *inputs}).items()}


def lifted(model: Model, inputs: Collection[sp.Symbol] = ()) -> Model:
    """The same model, in which events set only states.

    A parameter that they set becomes one more state, after the others, which starts at its value and is constant
    between events. The initial state, and the times of events and phases, keep the values at the start.
    """
    names = moving(model, inputs)
    if not (added := _new_states(model)):
        return model

    def table(old: Changes) -> Formulas:
        return {added.get(key, key): formula.xreplace(names) for key, formula in old.items()}

    def flows(old: tuple[Flow, ...]) -> tuple[Flow, ...]:
        return tuple(flow.mapped(lambda e: e.xreplace(names)) for flow in old)

    return replace(
        model,
        states=(*model.states, *added.values()),
        flows=flows(model.flows),
        equations=table(model.equations) | dict.fromkeys(added.values(), sp.S.Zero),
        initial=None if model.initial is None else {**model.initial, **{x: p for p, x in added.items()}},
        phases=tuple(
            replace(p, flows=flows(p.flows), equations=table(p.equations), jump=table(p.jump)) for p in model.phases
        ),
        events=tuple(replace(event, changes=table(event.changes)) for event in model.events),
        _origin=None,
    )
