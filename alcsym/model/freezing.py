"""Hold a model as it is at one time: in the phase that it has reached, and after the events so far."""

from __future__ import annotations

import warnings
from dataclasses import replace
from itertools import accumulate, product
from typing import Any

import sympy as sp

from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError, option
from alcsym.model.parts import TIME
from alcsym.model.system import M, System, sources, untied
from alcsym.model.totals import first_integrals


def freezing(time: Any) -> str:
    """What the user types to hold a model as it is at this time."""
    return option("time", str(time), "model.frozen({value!r})")


def check_schedule(model: System) -> None:
    """Refuse to follow a schedule that an event would change."""
    for phase, event in product(model.phases, model.events):
        for p in sources(phase.duration, model.parameters).intersection(event.changes):
            raise InputError(
                f"an event sets {p}, on which the duration of the phase '{phase.name}' depends, "
                "and a schedule cannot change during a run. Give the duration a parameter of its own"
            )


def phase_at(model: System, time: sp.Expr) -> str:
    """The name of the phase that holds at this time."""
    left, *durations = (e.xreplace(model.values) for e in (time, *(phase.duration for phase in model.phases)))
    if not all(e.is_number and e >= 0 for e in (left, *durations)) or not sum(durations):
        raise InputError("a schedule can be frozen only at a time from 0 on, and if its durations have values")
    left %= sum(durations)
    return next(phase.name for phase, end in zip(model.phases, accumulate(durations), strict=True) if left < end)


def after_events(model: M, time: sp.Expr) -> M:
    """The model without events, at the values that those up to this time have given its parameters."""
    moment, *times = (e.xreplace(model.values) for e in (time, *(event.time for event in model.events)))
    if not all(e.is_number for e in (moment, *times)):
        raise InputError("a model with events can be frozen only if their times have values")
    passed = [(t, e) for t, e in zip(times, model.events, strict=True) if t < moment or (t == moment and not e.late)]
    targets = {p: model.values.get(p) for e in model.events for p in e.changes if p in model.parameters}
    laws = [] if model.phases or model.total is not None else first_integrals(model.odes)
    model = replace(untied(model, targets), parameters={**model.parameters, **targets}, events=())
    for at, event in sorted(passed, key=lambda pair: (pair[0], pair[1].late)):
        new = {p: f.xreplace(model.values | {TIME: at}) for p, f in event.changes.items() if p in targets}
        if unknown_ones := [p for p, value in new.items() if not value.is_number]:
            raise InputError(f"the event at {at} sets {unknown_ones[0]} to {new[unknown_ones[0]]}, which is no number")
        states = {x: formula for x, formula in event.changes.items() if x in model.states}
        if model.initial is not None and any(not is_zero(law.xreplace(states) - law) for law in laws):
            warnings.warn(
                f"the event at {at} changes a conserved quantity, so the start no longer gives it", stacklevel=3
            )
            model = replace(model, initial=None, _tied={})
        # The initial state, which may fix a conserved quantity, keeps the values that it had at the start.
        start = model.initial and {
            x: e.xreplace(model.values) if sources(e, model.parameters) & new.keys() else e
            for x, e in model.initial.items()
        }
        model = replace(model, initial=start, parameters={**model.parameters, **new})
    return model
