"""One deterministic run of a model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.arguments import fraction, whole
from alcsym.model.core import Model
from alcsym.model.events import lifted, moving
from alcsym.model.lookup import check_model, quantity
from alcsym.model.parts import TIME
from alcsym.model.values import initial_state, valued
from alcsym.simulation.driver import Course, Jump, Passage, Run, rates_of
from alcsym.simulation.evaluation import Array, evaluator
from alcsym.simulation.solver import SMALLEST, Solver
from alcsym.simulation.timetable import ROUNDING
from alcsym.text.markup import Page, Shown, decimal

MAX_VALUES = 200_000_000  # in one result, which is then 1.6 GB
TOLERANCE = 1e-10  # of a step. Errors add up over a run, and this leaves the printed digits right
STEPS = (sp.Piecewise, sp.floor, sp.ceiling)  # the functions that make a rate jump
OVERDRAWN = "the jump at t = {time:g} makes {state} negative, so the values after it mean little"
_MAX_POINTS = 1_000_001  # a million intervals, far more than any figure or table shows
_MAX_CALLS = 30_000_000  # of the field, which take a few minutes
_LEAST_STEPS = 500  # in a run whose rates depend on the time, so that it does not stride over a short pulse
_LEAK = 10  # times the tolerance: enough to stand out from the solver's own error
_OVERDRAFT = 1e-9  # of the largest state: a jump may overdraw this much by the solver's error alone
_ROUGH_PARTS, _FINE_POINTS = 8, 401  # an extreme is placed to 1/1600 of a step, so its value is good to the square

# For `horizon`, which judges a run as the eye would judge its figure.
_SKETCH = 1e-6  # a tolerance that is enough for that
_LOOKS, _LAST_QUARTER = 401, 300  # samples, and the one at which the last quarter begins
_ROUNDS, _TURNS = 12, 8  # of a schedule, and of an oscillation: enough to see the pattern, and few enough to tell apart
_STILL = 1e-4  # a change of this share may be the solver's error
_SETTLED = 0.02  # a state that covers this share of its range in the last quarter looks flat
_EXTINCT = 1e-3  # a state at this share of its peak lies on the axis
_FAR_AHEAD = 300  # times as long as the run: how far to look for such a state's return
_BLOWN_UP = 1e9  # times the initial state: nothing else would show beside it


class ByName(dict[sp.Symbol, Any]):
    """A dictionary of symbols that also takes their names."""

    def _key(self, key: Any) -> Any:
        return sp.Symbol(key) if isinstance(key, str) and not super().__contains__(key) else key

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._key(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._key(key))

    def get(self, key: Any, default: Any = None, /) -> Any:
        return super().get(self._key(key), default)


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Shown):
    """One run of a `model`. Indexing by a state, or by a formula in states and parameters, gives it at all `times`.

    `values` has a row for each time and a column for each state, and `final` is the last row by state. At the end of a
    phase they are the values before its jump, and at an event those after it. `jumps` has both sides.
    """

    model: Model
    times: Array
    values: Array
    jumps: tuple[Jump, ...] = ()
    _lifted: Trajectory | None = None  # the same run, with a state for each parameter that an event sets

    def __getitem__(self, formula: Any) -> Array:
        """A state, or a formula in the states and parameters, at each time."""
        formula = quantity(self.model, formula)
        if formula in self.model.states:
            return self.values[:, self.model.states.index(formula)].copy()
        return along(self.model, formula, self.times, (self._lifted or self).values, {})

    @property
    def final(self) -> ByName:
        return ByName(zip(self.model.states, self.values[-1].tolist(), strict=True))

    def _upright(self) -> Trajectory:
        """The same, passing through both ends of each jump, for drawing."""
        moments = np.repeat([jump.time for jump in self.jumps], 2)
        apart = ~np.isin(self.times.round(12), moments.round(12))  # a sample at a jump gives way to its two ends
        times = np.concatenate([moments, self.times[apart]])
        values = np.vstack([*((jump.before, jump.after) for jump in self.jumps), self.values[apart]])
        order = np.argsort(times, kind="stable")
        return Trajectory(self.model, times[order], values[order], self.jumps, self._lifted and self._lifted._upright())

    def _describe(self, page: Page) -> None:
        rows = ([decimal(self.times[i]), *map(decimal, self.values[i])] for i in (0, -1))
        page.table(["time", *map(page.math, self.model.states)], rows)


@np.errstate(all="ignore")
def along(model: Model, formula: sp.Expr, times: Array, values: Array, varied: Mapping[sp.Symbol, Array]) -> Array:
    """A formula along runs of the lifted model, whose states are on the last axis of `values`."""
    full = lifted(model, varied)
    function = evaluator(full, [formula.xreplace(moving(model, varied))], [TIME, *full.states, *varied])
    (found,) = function(times, *np.moveaxis(values, -1, 0), *varied.values())
    return np.broadcast_to(found, values.shape[:-1]).astype(float)


def lowered(model: Model, run: Trajectory) -> Trajectory:
    """A run of the lifted model, as one of the model itself."""
    if (size := len(model.states)) == len(run.model.states):
        return run
    jumps = tuple(replace(jump, before=jump.before[:size], after=jump.after[:size]) for jump in run.jumps)
    return Trajectory(model, run.times, run.values[:, :size], jumps, run)


def sample_times(model: Model, until: Any, points: int) -> Array:
    with place("until"):
        if not 1e-200 < (end := fraction(until)) < 1e200:  # so that steps and rates stay within the floats
            raise InputError(f"a run needs a positive length, from 1e-200 to 1e200, not {until}")
    return np.linspace(
        0, float(end), whole(points, "points", 2, min(_MAX_POINTS, MAX_VALUES // max(len(model.states), 1)))
    )


def simulate(model: Model, until: Any, points: int = 501) -> Trajectory:
    """Solve y' = f(y, t) from the model's initial state, through its events and its schedule.

    The solver is LSODA, which switches to a stiff method when it must. It holds each state's relative error to 1e-10
    a step, also through a deep trough. A warning says if the result hangs on what floating point cannot resolve.

    Parameters
    ----------
    model : Model
        It needs an initial state, and a value for each parameter.
    until : number or str
        The last time. A run starts at 0.
    points : int
        The number of samples, at even times from 0 to `until`.

    Returns
    -------
    Trajectory
        ``run["D"]`` is a state or a formula at each of ``run.times``.

    Examples
    --------
    >>> decay = Model.from_flows([("D", None, "D/2")], initial={"D": 1})
    >>> simulate(decay, until=2, points=3)["D"].round(6).tolist()
    [1.0, 0.606531, 0.367879]
    """
    check_model(model)
    path, _, warning = integrated(model, sample_times(model, until, points))
    if warning:
        warnings.warn(warning, stacklevel=2)
    return lowered(model, path)


def horizon(model: Model) -> float:
    """A length of run that shows what the model does: until it has settled, or has oscillated a few times.

    Parameters
    ----------
    model : Model
        It needs an initial state, and a value for each parameter.

    Returns
    -------
    float
        Twelve rounds of a schedule. Otherwise the first of 0.01, 0.03, 0.1, ..., 3e5 that passes the last event and
        is long enough, or the last before the solution blows up. If none is, 100 or twice the time of the last event.

    Examples
    --------
    >>> horizon(Model.from_flows([("D", None, "D")], initial={"D": 1}))
    10.0
    """
    check_model(model)
    if model.phases:
        return _ROUNDS * sum(float(valued(model, phase.duration)) for phase in model.phases)
    if not model.states:
        return 10.0
    course, last = Course(model), None

    def run(until: float) -> Array:
        return course.follow(*_outset(course, until, _SKETCH), np.linspace(0, until, _LOOKS)).values

    def returns(until: float, low: Any, peaks: Array) -> bool:
        """Whether a state that looks extinct is only in a trough."""
        try:
            return bool(low.any() and (np.abs(run(_FAR_AHEAD * until)[2:, low]) > _EXTINCT * peaks[low]).any())
        except AnalysisError:
            return False

    last_event = max((float(valued(model, event.time)) for event in model.events), default=0)
    for until in (k * 10.0**power for power in range(-2, 6) for k in (1, 3) if k * 10.0**power > 1.2 * last_event):
        try:
            values = run(until)
        except AnalysisError:
            if last is None:
                raise
            return last
        spread, late, peaks = np.ptp(values, axis=0), np.ptp(values[_LAST_QUARTER:], axis=0), np.abs(values).max(axis=0)
        moving = spread > _STILL * peaks
        if last and peaks.max() > _BLOWN_UP * (np.abs(values[0]).max() or 1):
            return last
        steps = np.diff(values[:, moving], axis=0)
        turns = ((steps[1:] * steps[:-1] < 0) & (np.abs(np.diff(steps, axis=0)) > _STILL * spread[moving])).sum(axis=0)
        settled = moving.any() and (late <= _SETTLED * spread)[moving].all()
        if (
            turns.max(initial=0) > _TURNS
            or settled
            and not returns(until, np.abs(values[-1]) < _EXTINCT * peaks, peaks)
        ):
            return until
        last = until
    return max(100.0, 2 * last_event)


def _outset(course: Course, until: float, tolerance: float) -> tuple[Solver, Array]:
    """A solver for one run, and the initial state."""
    exact = initial_state(course.model)
    start = np.array(exact, dtype=float)
    if not np.isfinite(start).all():
        raise InputError("the initial state is too large for floating point")
    lost = [0 if x != 0 and abs(x) < SMALLEST else np.inf for x in exact]
    longest = until / _LEAST_STEPS if course.timed else 0
    return Solver(len(start), tolerance, longest, _MAX_CALLS, lost=np.array(lost, dtype=float)), start


def integrated(
    model: Model, times: Array, window: Sequence[float] = (), tolerance: float = TOLERANCE
) -> tuple[Trajectory, Array, str | None]:
    """A run of the lifted model, the least and the greatest states in the window as two rows, and any doubt."""
    course = Course(model)
    solver, start = _outset(course, times[-1], tolerance)
    if not start.size:  # an SBML model may have only rules
        return Trajectory(model, times, np.empty((len(times), 0))), start, None
    # A leak would make a rate chatter where a state rests on the rate's threshold.
    steps = (term for e in rates_of(course.model) for term in e.atoms(*STEPS))
    leak = 0 if any(term.has(*course.model.states) for term in steps) else _LEAK * tolerance
    run, warning = course.checked(solver, start, times, leak=leak)
    reached = []
    for passage in run.passages if window else ():
        a, b = max(passage.start, window[0]), min(passage.stop, window[1])
        if b - a > ROUNDING * times[-1]:  # and not a sliver, where an event at an end of the window was rounded
            reached += _extremes(passage, a, b, solver)
    extremes = (
        np.array([np.min(reached, axis=0), np.max(reached, axis=0)]) if reached else np.full((2, start.size), np.nan)
    )
    for found in (run.values[1:], extremes):
        found[np.abs(found) < SMALLEST] = 0
    path = Trajectory(course.model, times, run.values, tuple(jump for jump in run.jumps if jump.time > 0))
    return path, extremes, warning or _overdrawn(course.model, run)


def _overdrawn(model: Model, run: Run) -> str | None:
    """An event may take more from a state than it holds."""
    for jump in run.jumps if model.events else ():
        for x, before, after in zip(model.states, jump.before, jump.after, strict=True):
            if x in model.bounds and after < min(0, before) - _OVERDRAFT * np.abs(jump.before).max():
                return OVERDRAWN.format(time=jump.time, state=x)
    return None


@np.errstate(all="ignore")
def _extremes(passage: Passage, a: float, b: float, like: Solver) -> list[Array]:
    """From a to b in a passage: on a few points in each of the solver's steps, and then closely round the best."""

    def solve(times: Any, visits: list[float] | None = None) -> Array:
        solver = replace(like)
        solver.visits = visits
        return solver(passage.system, passage.first, np.concatenate([[passage.start], times, [passage.stop]]))[1:-1]

    solve([], visits := [a, b])
    times = subdivided(np.unique(np.clip(visits, a, b)), _ROUGH_PARTS)
    rough = solve(times)
    best = {*rough.argmin(axis=0), *rough.argmax(axis=0)}
    near = [np.linspace(times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)], _FINE_POINTS) for k in best]
    values = solve(np.unique(near))
    return [values.min(axis=0), values.max(axis=0)]


def subdivided(knots: Array, parts: int) -> Array:
    """The knots, with each gap between them cut into equal parts."""
    return np.interp(np.arange(parts * (len(knots) - 1) + 1) / parts, np.arange(len(knots)), knots)
