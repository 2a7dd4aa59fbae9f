"""One trajectory on SciPy, with a schedule's switches and jumps at their exact times."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.printing.numpy import SciPyPrinter

from alcsym.errors import AnalysisError, InputError
from alcsym.markup import Page, Shown, decimal
from alcsym.model.build import place
from alcsym.model.core import (
    TIME,
    Model,
    check_model,
    formulas,
    initial_state,
    parts_of,
    quantity,
    stoichiometry,
    systems,
    valued,
)
from alcsym.model.expressions import expression

Array = NDArray[np.float64]
Stretch = tuple[int, Fraction, Fraction, bool]
FLOOR = 1e-8  # errors are relative to a state's size, down to this fraction of the largest initial state
MAX_VALUES = 200_000_000  # in one result
_MAX_POINTS, _MAX_PHASES, _MAX_CALLS = 1_000_001, 100_000, 2_000_000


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


@dataclass(frozen=True)
class Jump:
    """The states just `before` and just `after` the `time` at which `phase` ends."""

    time: float
    phase: str
    before: Array
    after: Array


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Shown):
    """One run of a `model`. Indexing by a state, or by a formula in states and parameters, gives it at all `times`.

    `values` has a row for each time and a column for each state, and `final` is the last row by state. At a switching
    time they are the values before the jump, and `jumps` has both sides.
    """

    model: Model
    times: Array
    values: Array
    jumps: tuple[Jump, ...] = ()

    def __getitem__(self, formula: Any) -> Array:
        """A state, or a formula in the states and parameters, at each time."""
        if (formula := quantity(self.model, formula)) in self.model.states:
            return self.values[:, self.model.states.index(formula)].copy()
        found = evaluator(self.model, [formula], [*self.model.states, TIME])
        with np.errstate(all="ignore"):
            return np.broadcast_to(found(*self.values.T, self.times)[0], self.times.shape).astype(float)

    @property
    def final(self) -> ByName:
        return ByName(zip(self.model.states, self.values[-1].tolist(), strict=True))

    def _describe(self, page: Page) -> None:
        rows = ([decimal(self.times[i]), *map(decimal, self.values[i])] for i in (0, -1))
        page.table(["time", *map(page.math, self.model.states)], rows)


def written_out(model: Model, parts: Sequence[sp.Expr], inputs: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Replace each parameter that is a formula by that formula, so that it follows those that are inputs."""
    definitions = {p: v for p, v in model.parameters.items() if v is not None and not v.is_number and p not in inputs}
    for _ in definitions:
        parts = [part.xreplace(definitions) for part in parts]
    return list(parts)


def evaluator(
    model: Model, parts: Sequence[sp.Expr], inputs: Sequence[sp.Symbol] | None = None, shared: bool = False
) -> Callable[..., Any]:
    """A NumPy function of `inputs`, by default the states. Its code holds only numbers and stand-in names.

    With `shared`, a term that occurs twice is computed once.
    """
    import scipy

    stand_ins = {x: sp.Symbol(f"#{i}") for i, x in enumerate(model.states if inputs is None else inputs)}
    parts = written_out(model, parts, stand_ins)
    final = {x: sp.Symbol(f"y{x.name[1:]}") for x in stand_ins.values()}
    body = [valued(model, part.xreplace(stand_ins), part).xreplace(final) for part in parts]
    # NumPy has no algebraic numbers, and its functions refuse an integer of more than 64 bits.
    awkward = {n for b in body for n in b.atoms(sp.CRootOf, sp.Rational) if not n.is_Rational or abs(n.p) >= n.q << 63}
    body = [b.xreplace({n: n.evalf(20) for n in awkward}) for b in body]
    modules = [{"numpy": np, "scipy": scipy, "functools": functools}]  # naming them would import all their submodules
    return sp.lambdify(list(final.values()), body, modules, printer=SciPyPrinter, docstring_limit=0, cse=shared)


def _field(model: Model) -> Callable[[float, Array], Array]:
    states, parts = model.states, formulas(model)
    ends = [f.source for f in model.flows] + [None] * len(model.equations)
    counts = stoichiometry(model)
    varying = [(i, k) for i, row in enumerate(counts) for k, count in enumerate(row) if not count.is_number]
    rates = evaluator(model, [*parts, *(counts[i][k] for i, k in varying)], [*states, TIME])
    change = np.array([[count if count.is_number else 0 for count in row] for row in counts], dtype=float)
    calls = 0

    def field(time: float, y: Array) -> Array:
        nonlocal calls
        calls += 1
        if calls > _MAX_CALLS:
            raise AnalysisError(f"the integration stalls at t = {time:g}")
        flows = np.array(rates(*y, np.float64(time)), dtype=float)
        if varying:
            change[tuple(zip(*varying, strict=True))], flows = flows[len(parts) :], flows[: len(parts)]
        for k in np.flatnonzero(~np.isfinite(flows)):
            source = ends[k]
            if source is None or y[states.index(source)] > 0:
                raise AnalysisError(f"the rate {parts[k]} is not finite at t = {time:g}")
            flows[k] = 0  # nobody leaves an empty compartment, even where the rate reads 0/0
        return change @ flows

    return field


def whole(value: Any, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value}")
    return int(value)


def fraction(value: Any) -> Fraction:
    number = expression(value, ())
    return Fraction(int(number.p), int(number.q)) if number.is_Rational else Fraction(float(number))


def sample_times(model: Model, until: Any, points: int) -> Array:
    with place("until"):
        if not 1e-200 < (end := fraction(until)) < 1e200:
            raise InputError(f"a run needs a positive length, from 1e-200 to 1e200, not {until}")
    return np.linspace(
        0, float(end), whole(points, "points", 2, min(_MAX_POINTS, MAX_VALUES // max(len(model.states), 1)))
    )


def stretches(durations: Sequence[Fraction], until: Fraction, start: Fraction = Fraction(0)) -> Iterator[Stretch]:
    """For each stretch of time after `start`: its phase, its two ends, and whether the phase is completed.

    The phases repeat from t = 0, forwards and backwards.
    """
    if not durations:
        yield 0, start, until, False
        return
    if min(durations) <= 0:
        raise InputError(f"each phase needs a positive duration, and one has {min(durations)}")
    if (until - start) / sum(durations) * len(durations) > _MAX_PHASES:
        raise InputError(f"the run would pass through more than {_MAX_PHASES:,} phases")
    now = start - start % sum(durations)
    for i, duration in cycle(enumerate(durations)):
        if now + duration > start:
            yield i, max(now, start), min(now + duration, until), now + duration <= until
        now += duration
        if now >= until:
            return


def simulate(model: Model, until: Any, points: int = 501) -> Trajectory:
    """Integrate from the model's initial state, and sample at `points` even times from 0 to `until`.

    The solver is LSODA, which switches to a stiff method when it must, at a relative tolerance of 1e-10.

    >>> decay = Model.from_flows([("D", None, "D/2")], initial={"D": 1})
    >>> simulate(decay, until=2, points=3)["D"].round(6).tolist()
    [1.0, 0.606531, 0.367879]
    """
    check_model(model)
    return integrate(model, until, points, (), 1e-10)[0]


def horizon(model: Model) -> float:
    """A length of run that shows what the model does: until it has settled, or has oscillated a few times.

    >>> horizon(Model.from_flows([("D", None, "D")], initial={"D": 1}))
    10.0
    """
    check_model(model)
    if model.phases:
        return 12 * sum(float(valued(model, phase.duration)) for phase in model.phases)
    last = None
    for until in (k * 10.0**power for power in range(-2, 6) for k in (1, 3)):
        try:
            values = integrate(model, until, 401, (), 1e-6)[0].values
        except AnalysisError:
            if last is None:
                raise
            return last
        spread, late = np.ptp(values, axis=0), np.ptp(values[300:], axis=0)
        moving = spread > 1e-4 * np.abs(values).max(axis=0)
        if not values.size or (last and np.abs(values).max() > 1e9 * (np.abs(values[0]).max() or 1)):
            return last or 10.0
        steps = np.diff(values[:, moving], axis=0)
        turns = ((steps[1:] * steps[:-1] < 0) & (np.abs(np.diff(steps, axis=0)) > 1e-4 * spread[moving])).sum(axis=0)
        if moving.any() and ((late <= 0.02 * spread)[moving].all() or turns.max() > 8):
            return until
        last = until
    return 100.0


def integrate(
    model: Model, until: Any, points: int, window: tuple[Fraction, ...], tolerance: float
) -> tuple[Trajectory, Array, Array]:
    """The trajectory, and the least and greatest value of each state in the window."""
    times, y = sample_times(model, until, points), np.array(initial_state(model), dtype=float)
    if not np.isfinite(y).all():
        raise InputError("the initial state is too large for floating point")
    if not model.states:  # an SBML model may have only rules
        return Trajectory(model, times, np.empty((points, 0))), y, y
    fields = [_field(system) for system in systems(model)]
    resets = [evaluator(model, [p.jump.get(x, x) for x in model.states]) for p in model.phases]
    durations = [fraction(valued(model, phase.duration)) for phase in model.phases]
    accuracy = {"rtol": tolerance, "atol": tolerance * FLOOR * (np.abs(y).max() or 1)}
    switches = switching_times(model)
    if switches is not None:  # the solver must not stride over a short pulse
        accuracy["max_step"] = times[-1] / 500
    values, jumps, done = np.tile(y, (points, 1)), [], 1
    lowest, highest = np.full(len(y), np.inf), np.full(len(y), -np.inf)
    with np.errstate(all="ignore"):
        for phase, start, stop, completed in cut(stretches(durations, fraction(until)), switches or []):
            run = _solve(fields[phase], float(start), float(stop), y, accuracy)
            if not run.success or not np.isfinite(run.y[:, -1]).all():
                raise AnalysisError(f"the integration fails at t = {float(start) + run.t[-1]:g}: {run.message}")
            reached = int(stop / fraction(until) * (points - 1)) + 1
            if reached > done:
                values[done:reached] = run.sol(times[done:reached] - float(start)).T
            if window and max(start, window[0]) < min(stop, window[1]):
                low, high = _extremes(run, float(max(start, window[0]) - start), float(min(stop, window[1]) - start))
                lowest, highest = np.minimum(lowest, low), np.maximum(highest, high)
            y, done = run.y[:, -1], reached
            if completed:
                after = np.array(resets[phase](*y), dtype=float)
                if not np.isfinite(after).all():
                    raise AnalysisError(f"the jump at t = {float(stop):g} is not finite")
                jumps.append(Jump(float(stop), model.phases[phase].name, y, after))
                y = after
    return Trajectory(model, times, values, tuple(jumps)), lowest, highest


class _Stuck(Exception):
    pass


def _solve(field: Callable[[float, Array], Array], start: float, stop: float, y: Array, accuracy: Any) -> Any:
    """The solution, with time counted from `start`, so that the first steps can be as short as they need.

    At its two ends the field is read just inside the stretch, since a piecewise rate may change exactly there.
    """
    from scipy.integrate import solve_ivp

    margin = min(4 * np.spacing(stop), (stop - start) / 4)
    mark, calls = 0.0, 0

    def inside(time: float, y: Array) -> Array:
        nonlocal mark, calls
        if abs(time - mark) > 1e-9 * time:
            mark, calls = time, 0
        if (calls := calls + 1) > 20_000:
            raise _Stuck
        return field(min(max(start + time, start + margin), stop - margin), y)

    # No step is short enough to cross a jump in the rate of a state that is 0, unless the absolute tolerance is eased.
    for ease in (1, 1e6):
        calls = 0
        try:
            options = accuracy | {"atol": ease * accuracy["atol"]}
            return solve_ivp(inside, (0, stop - start), y, "LSODA", dense_output=True, **options)
        except (_Stuck, ValueError) as error:
            if isinstance(error, ValueError) and "strictly increasing" not in str(error):  # steps of length zero
                raise
    raise AnalysisError(f"the integration stalls at t = {start + mark:g}")


def switching_times(model: Model) -> list[Fraction] | None:
    """The fixed times at which a piecewise rate changes, or None if no rate depends on the time."""
    timed = [e for part in parts_of(model) for e in formulas(part) if e.has(TIME)]
    gaps = {valued(model, r.lhs - r.rhs) for e in timed for r in e.atoms(sp.core.relational.Relational)}
    linear = [gap for gap in gaps if gap.free_symbols == {TIME} and gap.is_polynomial(TIME) and sp.degree(gap) == 1]
    return sorted({fraction(-gap.subs(TIME, 0) / gap.diff(TIME)) for gap in linear}) if timed else None


def cut(parts: Iterator[Stretch], switches: list[Fraction]) -> Iterator[Stretch]:
    for phase, start, stop, completed in parts:
        for a, b in pairwise([start, *(time for time in switches if start < time < stop), stop]):
            yield phase, a, b, completed and b == stop


def _extremes(run: Any, start: float, stop: float) -> tuple[Array, Array]:
    """From the solver's interpolant: on eight points a step, and then closely round the best of those."""
    knots = np.concatenate([[start], run.t[(run.t > start) & (run.t < stop)], [stop]])
    times = np.interp(np.arange(8 * len(knots) - 7) / 8, np.arange(len(knots)), knots)
    found = []
    for side in (-1, 1):
        best = (side * run.sol(times)).argmax(axis=1)
        near = (np.linspace(times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)], 401) for k in best)
        found.append(np.array([side * (side * run.sol(t)[i]).max() for i, t in enumerate(near)]))
    return found[0], found[1]
