"""The values at which each parameter would matter over the span of the data, whatever the units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from alcsym.fitting.tables.observations import Data
from alcsym.fitting.unknowns import Unknown
from alcsym.model.core import Model, systems
from alcsym.model.parts import TIME
from alcsym.model.values import initial_formulas, written_out
from alcsym.simulation.evaluation import Array, evaluator

_FACTORS = 10.0 ** np.array(sorted(np.arange(-100, 100.5, 0.5), key=abs))  # the nearest to 1 first
_NUDGE = 0.1  # the share by which a parameter is changed to see its effect, which is wanted only roughly
_AS_GOOD = 0.3  # decades, or a factor of 2: effects that differ by less are alike, and the nearer value is taken


def natural_values(
    model: Model, data: Data, unknowns: Sequence[Unknown], start: float, span: float, full: bool
) -> Array:
    """For each parameter p, the value nearest to its guess at which its effect is of order 1.

    With each state x at a typical size, the effect is the largest of |p ∂x'/∂p| span / x, and of |p ∂g/∂p| / g for an
    observed formula g. So a rate comes out near 1/span, a time near the span, and beta in beta*S*I near 1/(S span).
    A parameter without any such effect keeps its guess. An initial value does too, if the data are not far larger.

    A state that starts empty and is not observed has the size of the data, or if `full`, of the largest initial state.
    """
    symbols, values = [u.symbol for u in unknowns], np.array([u.guess for u in unknowns])
    observed = dict(zip(data.formulas, np.nanmax(np.abs(data.values), axis=0).tolist(), strict=True))
    usual = max(observed.values()) or 1.0
    for k, u in enumerate(unknowns):
        if u.state:
            values[k] = min(max(values[k], (observed.get(u.state) or usual) / 100), u.high)
    rates = [rate for system in systems(model) for rate in system.odes.values()]
    targets = [*symbols, *(p for event in model.events for p in event.changes)]
    before = written_out(model, rates, targets)
    for event in model.events:  # what an event sets may act only through it
        rates += [rate.xreplace({p: e for p, e in event.changes.items() if p not in model.states}) for rate in before]
        rates += [(event.changes.get(x, x) - x) / span for x in model.states]
    initial = evaluator(model, [initial_formulas(model)[x] for x in model.states], [TIME, *symbols])
    parts = evaluator(model, [*rates, *data.formulas], [*model.states, TIME, *symbols])
    times = start + span * np.array([[0.1], [0.5], [0.9]])
    with np.errstate(all="ignore"):
        first = np.nan_to_num(np.abs(np.array(initial(start, *values), dtype=float)))
        hidden = first.max(initial=usual) if full else usual
        states = np.array([max(x0, observed.get(x, 0)) or hidden for x, x0 in zip(model.states, first, strict=True)])
        sizes = np.array([*np.tile(states / span, len(rates) // len(states)), *(g or usual for g in observed.values())])

        def at(k: int, trials: Array) -> Array:
            found = parts(*states, times, *values[:k], trials, *values[k + 1 :])
            return np.array([np.broadcast_to(part, (len(times), len(trials))) for part in found], dtype=float)

        for k, u in enumerate(unknowns):
            if u.state:
                continue
            trials = values[k] * _FACTORS
            trials = trials[(trials >= u.low) & (trials <= u.high)]
            change = np.abs(at(k, trials * (1 + _NUDGE)) - at(k, trials)) / _NUDGE / sizes[:, None, None]
            distance = np.abs(np.log10(np.nan_to_num(change, nan=0).max(axis=(0, 1))))  # in decades, from 1
            if np.isfinite(distance).any():
                values[k] = trials[np.argmax(distance <= distance.min() + _AS_GOOD)]
    return values
