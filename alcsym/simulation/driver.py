"""The course of a deterministic run: through the stops of its timetable, and the switches of piecewise rates.

A run may carry the slopes S = ∂y/∂θ of its states in some inputs θ. An event whose time τ depends on θ then moves:
S gains f τ_θ just before its jump, and loses f τ_θ, at the new state, just after. So does a switch of a rate, where
y stays as it is and f jumps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from alcsym.errors import AnalysisError
from alcsym.model.arguments import fraction
from alcsym.model.core import Model, formulas, parts_of, systems
from alcsym.model.events import lifted
from alcsym.model.expressions import undefined
from alcsym.model.parts import TIME
from alcsym.model.values import valued, written_out
from alcsym.simulation.evaluation import Array, Functions, Rates, evaluator
from alcsym.simulation.solver import SMALLEST, Solver, System
from alcsym.simulation.timetable import NEAR, NONE, Stop, resets, timetable

_BESIDE = 1e-12  # the share of a time by which a rate is read to one side of it: far above rounding, and below NEAR
_VISIBLE = 0.01  # two runs differ if a state does by this share of its largest value, which would show in a figure
_SLIGHT = 1e-6  # of the largest state: a small difference of large states moves this much with the disturbance itself
_DEARER, _SPARE_CALLS = 5, 100_000  # a disturbed run is given up at this many times the calls of the first, plus these
_TRICKLED = 1e20 * SMALLEST  # a state below this may be only the trickle of a disturbed run


def rates_of(model: Model) -> list[sp.Expr]:
    """Every rate and equation of a model and of its phases."""
    return [e for part in parts_of(model) for e in formulas(part)]


def zero_time(gap: sp.Expr, moving: Sequence[sp.Symbol]) -> sp.Expr | None:
    """The time at which a formula is 0, if it is linear in the time and holds none of the `moving` states."""
    if gap.has(TIME) and not gap.has(*moving) and gap.is_polynomial(TIME) and not (slope := gap.diff(TIME)).has(TIME):
        return -gap.subs(TIME, 0) / slope
    return None


def switching_times(model: Model, inputs: Sequence[sp.Symbol] = ()) -> list[sp.Expr]:
    """The times at which a rate jumps or has a corner, as formulas in the `inputs` and in states that only jump."""
    running = [x for system in systems(model) for x, rate in system.odes.items() if rate != 0]
    values = {p: value for p, value in model.values.items() if p not in inputs}
    gaps = set()
    for e in rates_of(model):
        gaps |= {r.lhs - r.rhs for r in e.atoms(Relational)} | {a.args[0] for a in e.atoms(sp.Abs)}
        gaps |= {a - b for extreme in e.atoms(sp.Min, sp.Max) for a, b in combinations(extreme.args, 2)}
    times = [time for gap in gaps if (time := zero_time(gap, running)) is not None]
    times = [time.xreplace(values) for time in written_out(model, times, inputs)]
    return [time for time in times if not undefined(time)]


@dataclass(frozen=True)
class Jump:
    """The states just `before` and just `after` the `time` at which `phase` ends. For an event, that is "event"."""

    time: float
    phase: str
    before: Array
    after: Array


@dataclass(frozen=True)
class Passage:
    """A stretch of time with no jump or switch inside, in which a `system` moves z on from its `first` value."""

    system: System
    start: float
    stop: float
    first: Array


@dataclass(frozen=True)
class Run:
    """z at each sample, the `passages` on the way, and the `jumps`, of which those at one time count as one."""

    values: Array
    passages: list[Passage]
    jumps: list[Jump]


class Course:
    """The formulas of a `given` model, made ready for runs from the time `start` at any values of the `inputs`.

    A run follows z, which is the states of the lifted `model` and then, if `traced`, their slopes in each input.
    `lenient` is as for `Functions`.
    """

    def __init__(
        self,
        given: Model,
        inputs: Sequence[sp.Symbol] = (),
        traced: bool = False,
        start: float = 0.0,
        lenient: bool = False,
    ) -> None:
        self.given = given
        self.model = model = lifted(given, inputs)
        self.start, self._exact_start = float(start), fraction(float(start))
        self.rows, self.count = 1 + len(inputs) if traced else 1, len(model.states)  # z, laid out as a matrix
        self.timed = any(e.has(TIME) for e in rates_of(model))
        self.prepared = partial(Functions, model, inputs=inputs, traced=traced, lenient=lenient)
        self._fields = [self.prepared(list(s.odes.values())) if lenient else Rates(s) for s in systems(model)]
        lengths = written_out(model, [phase.duration for phase in model.phases])
        self.durations = [fraction(valued(model, length)) for length in lengths]
        switches = set(map(sp.expand, switching_times(model, inputs)))
        self._switches = evaluator(model, list(switches), [*model.states, *inputs])
        # A switch that the inputs move counts as one more event, which is late and sets nothing.
        moved = sorted((time for time in switches if traced and time.has(*inputs)), key=str)
        dates = [*written_out(model, [event.time for event in model.events], inputs), *moved]
        self._late = [event.late for event in model.events] + [True for _ in moved]
        sloped = inputs if traced else ()
        self._dates = evaluator(model, [e for time in dates for e in (time, *map(time.diff, sloped))], inputs)
        self._resets = [self.prepared([new.get(x, x) for x in model.states]) for new in resets(model)]

    @np.errstate(all="ignore")
    def follow(
        self,
        solver: Solver,
        z: Array,
        times: Array,
        values: Sequence[float] = (),
        disturb: Callable[[System], System] = lambda system: system,
    ) -> Run:
        """The run from z, at these `values` of the inputs, with a sample at each of the increasing `times`."""
        phases = [disturb(System(partial(field, values), partial(field.rounding, values))) for field in self._fields]
        dates = np.array(self._dates(*np.array(values)), dtype=float).reshape(-1, self.rows)  # each is τ, and then τ_θ
        found, passages, jumps = np.empty((len(times), len(z))), [], dict[float, Jump]()
        now, done, near = self.start, 0, NEAR * (times[-1] - self.start)
        for stop in timetable(times, self.durations, dates[:, 0], self._late, self._exact_start):
            while now < stop.time:  # a jump can move a switch, so each is found only on the way
                switches = self._switches(*z[: self.count], *np.array(values))
                end = float(min((t for t in switches if now + near < t < stop.time - near), default=stop.time))
                reached = min(int(times.searchsorted(end + near, "right")), stop.taken)
                rows = solver(phases[stop.phase], z, np.concatenate([[now], times[done:reached].clip(now, end), [end]]))
                if not np.isfinite(rows).all():
                    raise AnalysisError(f"the integration fails between t = {now:g} and {end:g}")
                passages.append(Passage(phases[stop.phase], now, end, z))
                found[done:reached], z, now, done = rows[1:-1], rows[-1], end, reached
            found[done : stop.taken], done = z, stop.taken
            if stop.jump != NONE:
                event = stop.jump - len(self.durations)
                name, delays = (self.model.phases[stop.jump].name, ()) if event < 0 else ("event", dates[event, 1:])
                before, z = z, self._jump(stop, z, values, delays)
                jumps[now] = replace(jumps.get(now, Jump(now, name, before, z)), after=z)
        return Run(found, passages, list(jumps.values()))

    def _jump(self, stop: Stop, z: Array, values: Sequence[float], delays: Any) -> Array:
        """z after the jump of a stop, whose time has the slopes `delays` in the inputs."""

        def drift(z: Array, side: int) -> Array | int:
            """f τ_θ, laid out as z, with the rates as they are on one `side` of the time."""
            if stop.past or not any(delays):
                return 0
            rates = self._fields[stop.phase](values, z, stop.time + side * _BESIDE * (abs(stop.time) or 1))
            return np.outer([0, *delays], rates[: self.count]).ravel()

        if stop.jump >= len(self._resets):  # a switch
            return z + drift(z, -1) - drift(z, 1)
        try:
            new = np.array(self._resets[stop.jump](values, z + drift(z, -1), stop.time), dtype=float)
        except AnalysisError:
            raise AnalysisError(f"the jump at t = {stop.time:g} is not finite") from None
        if stop.past:
            own = np.arange(len(z)) % self.count < len(self.given.states)
            return np.where(own, z, new)
        return new - drift(new, -1)

    def checked(
        self, solver: Solver, z: Array, times: Array, values: Sequence[float] = (), leak: float = 0
    ) -> tuple[Run, str | None]:
        """The same run, and any reason to distrust it, which is that a second run ends otherwise.

        That one is changed by no more than a run can resolve: each state loses the share `leak` on the way, and gains
        a trickle from the time that it was lost.
        """
        first = second = None
        try:
            first = self.follow(solver, z, times, values)
        except AnalysisError as error:
            if np.isinf(solver.lost).all():
                raise
            failure = error  # perhaps what was left of a lost state had the wrong sign, and grew
        if first and not leak and np.isinf(solver.lost).all():
            return first, None
        again = replace(solver, calls=min(_DEARER * solver.spent + _SPARE_CALLS, solver.calls))
        with suppress(AnalysisError):
            second = self.follow(
                again, z, times, values, partial(_disturbed, solver.lost, leak, times[-1] - self.start)
            )
        if run := first or second:
            return run, _doubt(self.model.states, times, first, second, solver)
        raise failure


def _disturbed(lost: Array, leak: float, span: float, system: System) -> System:
    rate, trickle, earliest = leak / span, SMALLEST / span, lost.min()

    def slope(z: Array, time: float) -> Array:
        found = system.slope(z, time) - rate * z
        return found if time < earliest else found + trickle * (time >= lost)

    return replace(system, slope=slope)


def _doubt(names: Sequence[object], times: Array, first: Run | None, second: Run | None, solver: Solver) -> str | None:
    """How the `first` run, which `solver` made, differs from the disturbed one. A run that failed is None."""
    lost = solver.lost
    if first and second:
        slight = _SLIGHT * np.where(np.isfinite(lost), solver.peaks, solver.peaks.max()) + _TRICKLED
        apart = np.abs(first.values - second.values) > _VISIBLE * np.abs(first.values).max(axis=0) + slight
    else:
        apart = times[:, None] >= lost
    if not apart.any():
        return None
    row, column = np.argwhere(apart)[0]
    if (earlier := lost <= times[row]).any():
        culprit = int(np.argmax(earlier * (1 + apart.any(axis=0))))  # preferably one that differs
        return (
            f"{names[culprit]} falls below {SMALLEST:g} at t = {lost[culprit]:g}, where floating point cannot "
            "follow it, and it may grow back. The values after that time are not reliable"
        )
    return (
        f"errors of the size of the tolerance grow until they change {names[column]}, as they do in chaos or near an "
        f"unstable equilibrium. The values from about t = {times[row]:g} are not reliable"
    )
