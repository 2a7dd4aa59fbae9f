"""The order in which the samples and jumps of a run happen. Every kind of run reads it from here.

- The phases of a schedule repeat from t = 0, forwards and backwards. Each ends with its jump.
- At one time, the jump of a phase comes first, then the events in the order of their list, and last the late ones.
- A sample comes before the jump of a phase and before a late event, but after any other event at its time.
- An event before the start happens at the start, and sets only parameters.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.signs import Formulas
from alcsym.errors import InputError
from alcsym.model.arguments import fraction
from alcsym.model.core import Model
from alcsym.model.parts import TIME
from alcsym.simulation.evaluation import Array

NONE = -1  # in place of the number of a jump or a sample
NEAR = 1e-11  # times that differ by this share of a run's length are one: no solver needs a step between them
ROUNDING = 1e-14  # the share by which rounding moves a time. Events that differ by more keep their order in time
_MAX_PHASES = 100_000  # each restarts the solver, so more would take minutes


@dataclass(frozen=True)
class Stop:
    """A run goes on to this `time` in a `phase`, and makes a `jump` there, when `taken` samples are behind it.

    The jumps are numbered as in `resets`. One is `past` if it is an event from before the start.
    """

    time: float
    phase: int
    jump: int
    taken: int
    past: bool = False


def resets(model: Model) -> list[Formulas]:
    """What each jump sets: first those of the phases, then the events."""
    events = ({x: e.xreplace({TIME: event.time}) for x, e in event.changes.items()} for event in model.events)
    return [*(dict(phase.jump) for phase in model.phases), *events]


def _snapped(times: Any, anchors: Any, reach: float) -> Array:
    """The times, with each that is within reach of an anchor moved on to it."""
    times, anchors = np.array(times, dtype=float), np.sort(anchors)
    first = anchors[np.minimum(anchors.searchsorted(times - reach), len(anchors) - 1)]
    return np.where(np.abs(first - times) <= reach, first, times)


def _ends(durations: Sequence[Fraction], start: Fraction, until: float) -> Iterator[tuple[float, int]]:
    """The end and the number of each phase after `start`, up to the first that ends after `until`."""
    if min(durations) <= 0:
        raise InputError(f"each phase needs a positive duration, and one has {min(durations)}")
    if (until - start) / sum(durations) * len(durations) > _MAX_PHASES + 1:
        raise InputError(f"the run would pass through more than {_MAX_PHASES:,} phases")
    now = start - start % sum(durations)
    for phase, duration in cycle(enumerate(durations)):
        now += duration
        if now > start:
            yield float(now), phase
        if now > until:
            return


def timetable(
    samples: Array, durations: Sequence[Fraction], dates: Array, late: Sequence[bool], start: Fraction
) -> list[Stop]:
    """The stops of a run from `start` to its last sample, where the last stop makes no jump.

    `samples` are increasing times, `durations` are those of the phases, and `dates` those of the events, each of
    which may be `late`.
    """
    begin, until = float(start), float(samples[-1])
    near = NEAR * (until - begin)
    *ends, (_, last_phase) = _ends(durations, start, until + near) if durations else [(math.inf, 0)]
    due = [(min(end, until), phase, True, False) for end, phase in ends]
    if late:
        tied = _snapped(dates, dates, ROUNDING * max(-begin, until))  # such as 1.1 + 2.2 and 3.3
        moments = _snapped(np.maximum(dates, begin), [begin, until, *(time for time, *_ in due)], near)
        moments = _snapped(moments, moments, near)
        for k in np.lexsort(np.array([late, tied])):
            if moments[k] <= until:
                due.append((float(moments[k]), len(durations) + k, late[k], dates[k] < begin - near))
    stops = [Stop(until, last_phase, NONE, len(samples))]
    for time, jump, after_sample, past in sorted(due, key=lambda entry: entry[0])[::-1]:
        taken = (
            samples.searchsorted(time + near, "right")
            if after_sample and not past
            else samples.searchsorted(time - near)
        )
        phase = jump if jump < len(durations) else stops[-1].phase
        stops.append(Stop(time, phase, jump, min(int(taken), stops[-1].taken), past))
    return stops[::-1]


@dataclass(frozen=True)
class Rows:
    """A timetable as the compiled kernels read it, with a row for each sample as well as for each jump.

    In row k, a run goes on to `times[k]` in `phases[k]`, and takes `samples[k]` or makes `jumps[k]`.
    `watched` says whether the way there lies in the window.
    """

    times: Array
    phases: Any
    samples: Any
    jumps: Any
    watched: Any


def timings(model: Model) -> list[sp.Expr]:
    """The durations of the phases, followed by the times of the events."""
    return [*(phase.duration for phase in model.phases), *(event.time for event in model.events)]


def in_rows(model: Model, samples: Array, clock: Any, window: Sequence[float] = ()) -> Rows:
    """For a run from t = 0, where `clock` has the values of the `timings`.

    The rows end with the last sample, since nothing after it shows.
    """
    durations, dates = clock[: len(model.phases)], np.array(clock[len(model.phases) :], dtype=float)
    stops = timetable(samples, list(map(fraction, durations)), dates, [e.late for e in model.events], Fraction(0))
    near, taken = NEAR * samples[-1], 0
    rows: list[tuple[Any, ...]] = []
    for stop, time in zip(stops, _snapped([stop.time for stop in stops], samples, near), strict=True):
        rows += [(samples[k], stop.phase, k, NONE) for k in range(taken, stop.taken)]
        taken = stop.taken
        if taken < len(samples):
            rows.append((time, stop.phase, NONE, stop.jump))
    marks = _snapped(window, [row[0] for row in rows], near)
    for mark in marks:
        k = bisect_left(rows, (mark,))
        rows.insert(k, (mark, rows[k][1], NONE, NONE))
    times, phases, numbers, jumps = map(np.array, zip(*rows, strict=True))
    return Rows(times, phases, numbers, jumps, marks.searchsorted(times) == 1)


def guarded_resets(model: Model, states: Sequence[sp.Symbol], until: float) -> list[Formulas]:
    """The `resets` of a lifted model for a kernel, in which an event before t = 0 leaves the true `states` alone."""
    found = resets(model)
    for new, event in zip(found[len(model.phases) :], model.events, strict=True):
        new |= {x: sp.Piecewise((new[x], event.time >= -NEAR * until), (x, True)) for x in states if x in new}
    return found
