"""LSODA, with each state's error held relative to its own size, however small that becomes.

Between two epidemics the infected can fall to 1e-100, and when they return depends on just how far they fell. So
there is no absolute tolerance, except for a state whose relative error no step could control:

- a state that starts at zero, or whose rate jumps while it is near zero;
- a state whose rate is lost in rounding, as in x' = 1 - y - x when y tends to 1.

Such a state gets a floor, below which its error is absolute. Once the state has risen from its floor and comes down
again, the floor is taken away. The solver starts a new leg whenever the floors change.
"""

from __future__ import annotations

import math
import threading
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from alcsym.errors import AnalysisError
from alcsym.simulation.evaluation import Array

SMALLEST = 1e-270  # a state below this is lost: floats end soon after, and its error and its rates must fit too
_GLANCE, _STALL, _CRAWL = 32, 512, 2048  # calls of the field between looks at the floors, the clock and the rounding
_PATIENCE, _IDLE_LEGS, _JUST_BEFORE = 2**16, 12, 1 - 1e-8
_LOCK = threading.RLock()  # warning filters are shared by all threads, and so is LSODA's memory in older SciPy


@dataclass(frozen=True)
class System:
    """`slope(z, time)` is the derivative of z, and `rounding(*states, time)` the rounding error in the states' part."""

    slope: Callable[[Array, float], Any]
    rounding: Callable[..., Array]


@dataclass
class _EndLeg(Exception):
    """The leg must end after this `length` of time, and the next needs these `floors`."""

    length: float
    floors: Array


class Solver:
    """Solves the stretches of one run, in which z is the `count` states and then any number of their sensitivities.

    `carried` is the absolute tolerance of the sensitivities, `longest` limits a step unless it is 0, and `calls`
    limits the evaluations of the field. `lost` gives the time at which each state first fell below `SMALLEST`.
    """

    def __init__(self, count: int, tolerance: float, longest: float, calls: int, carried: Any = ()) -> None:
        self.count, self.tolerance, self.longest, self.calls, self.carried = count, tolerance, longest, calls, carried
        self.floors, self.lost = np.zeros(count), np.full(count, math.inf)
        self.spent, self.reached, self.largest = 0, math.inf, 0.0
        self.visits: list[float] | None = None  # if a list, it collects the times at which the field is read

    def __call__(self, system: System, z: Array, knots: Array) -> Array:
        """The solution at the `knots`, from z at the first. The field may jump at the first and the last."""
        found, start, span = np.empty((len(knots), len(z))), float(knots[0]), float(knots[-1] - knots[0])
        knots, now, done, idle = knots - start, 0.0, 0, 0
        goal, floors = span, None
        self.note(np.abs(z[: self.count]), start)
        while True:
            if goal > now:
                reached = int(knots.searchsorted(goal, "right"))
                leg = _Leg(self, system, z, (start, start + now, start + span), watching=floors is None)
                try:
                    rows = leg.run(np.concatenate([[now], knots[done:reached], [goal]]) - now)
                except _EndLeg as end:  # odeint cannot be stopped with its results, so the leg is run again, shorter
                    idle = idle + 1 if end.length < 1e-9 * span or goal < span else 0
                    if idle > _IDLE_LEGS:
                        raise AnalysisError(f"the integration stalls at t = {start + now + end.length:g}") from None
                    goal, floors = min(now + end.length, goal), end.floors
                    continue
                found[done:reached], z, now, done = rows[1:-1], rows[-1], goal, reached
                self.floors = np.where(leg.risen, 0, self.floors)
                self.note(np.abs(z[: self.count]), start + now)
            if now == span:
                found[done:] = z
                return found
            self.floors, goal, floors = np.maximum(self.floors, 0 if floors is None else floors), span, None

    def note(self, sizes: Array, time: float) -> None:
        """Keep track of the largest state, and of those that are lost."""
        listed = sizes.tolist()
        self.largest = max(self.largest, *listed)
        if min(listed) < SMALLEST:
            self.lost = np.minimum(self.lost, np.where((sizes > 0) & (sizes < SMALLEST), time, math.inf))

    def spend(self, time: float, span: float) -> None:
        """Count a glance's calls, and give up if there are too many, or if at this pace the stretch would never end."""
        self.spent += _GLANCE
        if not self.spent % _PATIENCE:
            earlier, self.reached = self.reached, time
            if abs(time - earlier) < 1e-5 * min(abs(time), span) or self.spent > self.calls:
                raise AnalysisError(f"the integration stalls at t = {time:g}")

    def floors_for(self, errors: Array) -> Array:
        """The floors that allow these absolute errors. None is above the largest state so far."""
        return np.minimum(errors / self.tolerance, self.largest or 1)


class _Leg:
    """One call of LSODA. Time is counted from the leg's origin, so that the first steps can be as short as needed."""

    def __init__(self, solver: Solver, system: System, z: Array, clock: tuple[float, ...], watching: bool) -> None:
        start, self.origin, stop = clock
        self.solver, self.system, self.z, self.watching, self.span = solver, system, z, watching, stop - start
        margin = min(4 * math.ulp(max(abs(start), abs(stop))), self.span / 4)
        self.first, self.last = start + margin, stop - margin
        self.risen = np.zeros(solver.count, bool)
        self.recent = deque[Any](maxlen=64)  # the latest slopes
        self.marks = {_STALL: (0.0, z), _CRAWL: (0.0, z)}

    def rates(self, z: Array, time: float) -> Array:
        """The states' rates. The field is read just inside the stretch, as a piecewise rate may change at its ends."""
        time = min(max(self.origin + time, self.first), self.last)
        return np.array(self.system.slope(z, time)[: self.solver.count], dtype=float)

    def run(self, times: Array) -> Array:
        from scipy.integrate import ODEintWarning, odeint

        solver, slope, origin, first, last = self.solver, self.system.slope, self.origin, self.first, self.last
        sizes, visits = np.abs(self.z[: solver.count]), solver.visits
        filled, empty = sizes > solver.floors, sizes == 0
        self.brief = 1 / (np.abs(self.rates(self.z, 0)[filled]) / sizes[filled]).max(initial=1 / self.span)
        self.brief = max(self.brief, SMALLEST)  # the shortest time scale that shows at the start
        seeded = self.z + 1e-6 * (self.soon() - self.z) if empty.any() else self.z
        self.newborn = np.abs(seeded[: solver.count]) * empty
        self.floors = np.maximum(solver.floors, self.newborn)
        self.floored = bool(self.floors.any())
        self.absolute = np.maximum(solver.tolerance * self.floors, 1e-10 * SMALLEST)
        calls, latest, remember = 0, (self.z.tolist(), 0.0), self.recent.append

        def field(z: Array, time: float) -> Any:
            nonlocal calls, latest
            calls, latest, clock = calls + 1, (z.tolist(), time), origin + time
            if not calls % _GLANCE:
                self.look(z, time, calls)
            if visits is not None:
                visits.append(clock)
            remember(found := slope(z, first if clock < first else last if clock > last else clock))
            return found

        def jacobian(z: Array, time: float) -> Array:
            """The sensitivities obey the states' linearised equations, so they share the states' Jacobian."""
            return np.kron(np.eye(len(z) // solver.count), self.jacobian(z, time))

        # Where a fast state is at rest, too long a first step can keep LSODA from ever finding that it is stiff.
        fastest = np.abs(self.jacobian(seeded, 0).diagonal()[filled | (self.newborn > 0)]).max(initial=1 / self.brief)
        step = min(max(solver.tolerance**0.5 / fastest * (1e-3 if self.floored else 1), SMALLEST), times[-1])
        options = {"rtol": solver.tolerance, "atol": np.concatenate([self.absolute, solver.carried]), "mxstep": 10**9}
        try:
            with _LOCK, warnings.catch_warnings(action="error", category=ODEintWarning):
                return odeint(
                    field, self.z, times, Dfun=jacobian, tcrit=times[-1:], h0=step, hmax=solver.longest, **options
                )
        except ODEintWarning:
            raise _EndLeg(_JUST_BEFORE * latest[1], self.floors_to_cross(np.array(latest[0]), latest[1], 0)) from None

    def soon(self) -> Array:
        """The start, with each empty state roughly as it is after the brief time, when the others have filled it."""
        z, time, count = self.z.copy(), 1e-6 * self.brief, self.solver.count
        y = z[:count]
        try:
            rates = self.rates(z, time)
            while (new := (y == 0) & (np.abs(self.brief * rates) > SMALLEST)).any():
                y[new], inflows = self.brief * rates[new], rates[new]
                rates = self.rates(z, time)
                if (overshoot := np.abs(rates[new] / inflows)).max() > 2:  # it empties faster than that
                    y[new] /= np.maximum(overshoot, 1)
                    rates = self.rates(z, time)
        except (AnalysisError, ArithmeticError):  # so long a step can leave the model's domain
            y[self.z[:count] == 0] *= 1e-6
        return z

    def jacobian(self, z: Array, time: float) -> Array:
        """By differences that are relative to each state."""
        count, rates = self.solver.count, self.rates(z, time)
        steps = np.copysign(np.maximum(1e-8 * np.abs(z[:count]), self.absolute), z[:count])
        return (
            np.transpose([self.rates(z + shift, time) - rates for shift in steps[:, None] * np.eye(count, len(z))])
            / steps
        )

    def look(self, z: Array, time: float, calls: int) -> None:
        """End the leg if the floors no longer suit."""
        solver = self.solver
        sizes = np.abs(z[: solver.count])
        solver.note(sizes, self.origin + time)
        solver.spend(self.origin + time, self.span)
        if self.floored:
            self.risen |= sizes > 100 * self.floors
            grown = self.risen | (self.newborn > 0) & (time > 10 * self.brief)
            if self.watching and (grown & (sizes < self.floors)).any():
                raise _EndLeg(time, np.zeros(solver.count))
        if not calls % _STALL:
            (earlier, _), self.marks[_STALL] = self.marks[_STALL], (time, z.copy())
            if (progress := abs(time - earlier)) < 1e-6 * self.span:
                floors, rates = self.floors_to_cross(z, time, progress), np.abs(self.recent)[:, : solver.count]
                jumping = (floors > 10 * self.floors) & (rates.min(axis=0) < 1e-6 * rates.max(axis=0))
                if progress <= 1e-9 * time or jumping.any():
                    raise _EndLeg(_JUST_BEFORE * time, floors)
        if not calls % _CRAWL and self.watching:
            (earlier, old), self.marks[_CRAWL] = self.marks[_CRAWL], (time, z.copy())
            # Rounding moves a state by this much in a step, unless the state forgets it sooner.
            step = 2 * abs(time - earlier) / _CRAWL
            blur = self.system.rounding(*z[: solver.count], self.origin + time) * step
            blur /= 1 + step * np.abs(self.jacobian(z, time).diagonal())
            held = sizes > 1e-6 * np.abs(old[: solver.count])  # a state that falls freely is not held up by rounding
            if (blurred := held & (blur > max(0.01 * solver.tolerance, 1e-13) * sizes + 0.01 * self.absolute)).any():
                raise _EndLeg(time, solver.floors_for(np.where(blurred, 1e4 * blur, 0)))

    def floors_to_cross(self, z: Array, time: float, tick: float) -> Array:
        """No step gets past this time. Allow the states near zero the error of misplacing the obstacle by a tick."""
        count, tick = self.solver.count, max(tick, 1e-13 * abs(self.origin + time), 1e-13 * self.span)
        errors = tick * np.abs(self.recent)[:, :count].max(axis=0)
        return self.solver.floors_for(np.where(errors > 0.01 * np.abs(z[:count]), errors, 0))
