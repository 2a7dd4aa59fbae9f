"""A model's curves, with their derivatives in the unknowns.

For y' = f(y, θ), the sensitivities S = ∂y/∂θ obey S' = f_y S + f_θ. An initial state, a jump and an observed formula
g(y, θ) each carry them on in the same way, as g_y S + g_θ.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from alcsym.errors import AnalysisError, InputError
from alcsym.fitting.tables.counts import counters
from alcsym.model.core import Model
from alcsym.model.events import moving
from alcsym.model.values import initial_formulas, written_out
from alcsym.simulation.driver import Course, rates_of, zero_time
from alcsym.simulation.evaluation import Array
from alcsym.simulation.solver import Solver
from alcsym.simulation.timetable import resets

# A Piecewise is as smooth as its pieces and its conditions.
_SMOOTH = (sp.Piecewise, sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.tanh, sp.sinh, sp.cosh, sp.atan)
_MAX_CALLS = 250_000  # of the field: a search needs thousands of curves, so each gets a second
_CALLS_PER_PHASE = 20_000  # more, for each phase that a curve passes through
_LEAST_STEPS = 200  # in a curve whose rates depend on the time, so that it does not stride over a short pulse
_CARRIED = 1e-4  # of the tolerance: the error of a sensitivity, relative to the largest state over its input's size
_HUGE = 1e100  # a curve beyond this has blown up, and the sum of its squares would soon be no float
_NEGATIVE = -1e-6  # of a state's largest value: more than the solver's error


@dataclass(frozen=True)
class Care:
    """The solver's relative `tolerance`, and the `calls` of the field after which it gives a curve up."""

    tolerance: float = 1e-9
    calls: float = math.inf


FULL = Care()


class Unsolved(ArithmeticError):
    """The model has no finite solution at these values, or the solver gave up."""


@contextmanager
def _solving() -> Iterator[None]:
    """A search tries wild values, and a failure there says nothing of the model."""
    try:
        with np.errstate(all="ignore"):
            yield
    except AnalysisError:
        raise Unsolved from None


class Curves(Course):
    """`curves(values, times)[i, 0, j]` is output j at time i. If `traced`, `[i, 1 + k, j]` is its slope in input k.

    The initial state applies when the model's time t is `start`. `effort` is the calls of the field for the last curve.
    A state that has the name of a flow is a count, and the outputs see only what it has gained `since` earlier times.
    """

    def __init__(
        self, model: Model, outputs: Sequence[sp.Expr], inputs: list[sp.Symbol], traced: bool, start: float = 0.0
    ) -> None:
        lengths = written_out(model, [phase.duration for phase in model.phases], inputs)
        for p in inputs:
            if any(length.has(p) for length in lengths):
                raise InputError(f"{p} sets the length of a phase, which cannot be fitted")
        super().__init__(model, inputs, traced, start, lenient=True)
        outputs, states = [output.xreplace(moving(model, inputs)) for output in outputs], self.model.states
        self.first = self.prepared([initial_formulas(self.model)[x] for x in states])
        self.observe, self.bounds = self.prepared(outputs), self.prepared(model.bounds)
        self.counters = np.tile([x in counters(model) for x in states], self.rows)
        self.picked = [states.index(x) for x in outputs] if set(outputs) <= set(states) else None
        self._outputs, self._inputs, self.effort = outputs, inputs, 0

    def is_smooth(self) -> bool:
        """Whether every formula has a derivative in the states and the inputs, but for switches at known times."""
        model = self.model
        parts = [*self._outputs, *initial_formulas(model).values(), *rates_of(model), *(e.time for e in model.events)]
        parts += [e for new in resets(model) for e in new.values()]
        rough = []
        for part in written_out(model, parts, self._inputs):
            rough += [term for term in part.atoms(sp.Function, sp.Min, sp.Max) if not isinstance(term, _SMOOTH)]
            rough += [r for r in part.atoms(Relational) if zero_time(r.lhs - r.rhs, model.states) is None]
        return not any(e.has(*model.states, *self._inputs) for e in rough)

    @_solving()
    def initial(self, values: Array) -> Array:
        return np.array(self.first(values.tolist(), np.ones(self.rows * self.count), self.start), dtype=float)

    @_solving()
    def margins(self, values: Array) -> Array:
        """The model's bounds at the initial state, and below them their slopes."""
        found = self.bounds(values.tolist(), self.initial(values), self.start)
        return np.array(found, dtype=float).reshape(self.rows, -1)

    @_solving()
    def __call__(
        self, values: Array, times: Array, sizes: Array, care: Care = FULL, since: Array | None = None
    ) -> Array:
        """`times` increase from `start` or later, and `sizes` are the inputs' orders of magnitude."""
        knots, given = times if since is None else np.union1d(times, since), values.tolist()
        solver, z = self._outset(values, times[-1], sizes, care)
        found = self.follow(solver, z, knots, given).values
        self.effort = solver.spent
        if not np.abs(found).max() < _HUGE:
            raise Unsolved
        if since is not None:
            found = found[knots.searchsorted(times)] - self.counters * found[knots.searchsorted(since)]
        if self.picked is not None:
            return found.reshape(len(times), self.rows, -1)[:, :, self.picked]
        observed = [self.observe(given, row, time) for row, time in zip(found, times.tolist(), strict=True)]
        return np.reshape(observed, (len(times), self.rows, -1))

    def doubt(self, values: Array, times: Array) -> str | None:
        """Why untraced curves cannot be trusted at these values: an event overdraws a state, or floats lose one."""
        try:
            run, doubt = self.checked(*self._outset(values, times[-1], values, FULL), times, values.tolist())
        except AnalysisError as error:
            return str(error)
        for row, k in np.argwhere(run.values < _NEGATIVE * np.abs(run.values).max(axis=0)) if self.model.events else ():
            if (x := self.model.states[k]) in self.model.bounds:
                return f"{x} is negative at t = {times[row]:g}. An event may take more than it holds"
        return doubt

    def _outset(self, values: Array, until: float, sizes: Array, care: Care) -> tuple[Solver, Array]:
        """A solver for one curve, and z at the start."""
        z, count, span = self.initial(values), self.count, until - self.start
        # A sensitivity needs no control of its own in a trough: it changes at the pace of the states, which have it.
        carried = _CARRIED * care.tolerance * (np.abs(z[:count]).max() or 1) / np.repeat(sizes[: self.rows - 1], count)
        phases = float(span / sum(self.durations)) * len(self.durations) if min(self.durations, default=0) > 0 else 0
        calls = int(min(care.calls, _MAX_CALLS + _CALLS_PER_PHASE * phases))
        return Solver(count, care.tolerance, span / _LEAST_STEPS if self.timed else 0, calls, carried), z
