"""One trajectory on SciPy, with a schedule's switches and jumps at their exact times."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.printing.numpy import NumPyPrinter

from alcsym.algebra.signs import is_zero
from alcsym.errors import AnalysisError, InputError
from alcsym.markup import Page, Shown, decimal
from alcsym.model.build import place
from alcsym.model.core import Model, formulas, numerical
from alcsym.model.expressions import defined, expression

_FUNCTIONS = [{"numpy": np}]  # naming the module "numpy" would make sympy import all its submodules
Array = NDArray[np.float64]
FLOOR = 1e-8  # errors are relative to a state's size, down to this fraction of the largest initial state
MAX_VALUES = 200_000_000  # in one result
_MAX_POINTS, _MAX_PHASES, _MAX_CALLS = 1_000_001, 100_000, 2_000_000


class ByName(dict[sp.Symbol, Any]):
    """A dictionary of symbols that also takes their names."""

    def __missing__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self[sp.Symbol(key)]
        raise KeyError(key)


@dataclass(frozen=True)
class Jump:
    """The states just before and just after `phase` ends."""

    time: float
    phase: str
    before: Array
    after: Array


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Shown):
    """`values[i, j]` is state j at `times[i]`. At a switching time it is the value before the jump."""

    model: Model
    times: Array
    values: Array
    jumps: tuple[Jump, ...] = ()

    def __getitem__(self, formula: Any) -> Array:
        """A state, or a formula in the states and parameters, at each time."""
        formula = expression(formula, [s.name for s in (*self.model.states, *self.model.parameters)])
        return np.broadcast_to(evaluator(self.model, [formula])(*self.values.T)[0], self.times.shape).astype(float)

    @property
    def final(self) -> ByName:
        return ByName(zip(self.model.states, self.values[-1].tolist(), strict=True))

    def _describe(self, page: Page) -> None:
        rows = ([decimal(self.times[i]), *map(decimal, self.values[i])] for i in (0, -1))
        page.table(["time", *map(page.math, self.model.states)], rows)


def _valued(model: Model, formula: sp.Expr, written: sp.Expr | None = None) -> sp.Expr:
    value = formula.xreplace(numerical(model, [formula]))
    return value if value.is_Rational or value == formula else defined(value, f"at these values, {written or formula}")


def evaluator(model: Model, parts: Sequence[sp.Expr], inputs: Sequence[sp.Symbol] | None = None) -> Callable[..., Any]:
    """A NumPy function of `inputs`, by default the states. Its code holds only numbers and stand-in names."""
    stand_ins = {x: sp.Symbol(f"#{i}") for i, x in enumerate(model.states if inputs is None else inputs)}
    definitions = {
        p: v for p, v in model.parameters.items() if v is not None and not v.is_number and p not in stand_ins
    }
    for _ in definitions:  # a parameter that is a formula follows those that are inputs
        parts = [part.xreplace(definitions) for part in parts]
    final = {x: sp.Symbol(f"y{x.name[1:]}") for x in stand_ins.values()}
    body = [_valued(model, part.xreplace(stand_ins), part).xreplace(final) for part in parts]
    body = [b.xreplace({r: r.evalf(20) for r in b.atoms(sp.CRootOf)}) for b in body]
    return sp.lambdify(list(final.values()), body, _FUNCTIONS, printer=NumPyPrinter, docstring_limit=0)


def _field(model: Model) -> Callable[[float, Array], Array]:
    rates, states = evaluator(model, formulas(model)), model.states
    ends = [(f.source, f.target) for f in model.flows] + [(None, x) for x in model.equations]
    change = np.array([[(target == x) - (source == x) for source, target in ends] for x in states], dtype=float)
    calls = 0

    def field(time: float, y: Array) -> Array:
        nonlocal calls
        calls += 1
        if calls > _MAX_CALLS:
            raise AnalysisError(f"the integration stalls at t = {time:g}")
        flows = np.array(rates(*y), dtype=float)
        for k in np.flatnonzero(~np.isfinite(flows)):
            source = ends[k][0]
            if source is None or y[states.index(source)] > 0:
                raise AnalysisError(f"the rate {formulas(model)[k]} is not finite at t = {time:g}")
            flows[k] = 0  # nobody leaves an empty compartment, even where the rate reads 0/0
        return change @ flows

    return field


def initial_state(model: Model) -> list[sp.Expr]:
    """The exact initial values, checked to be admissible and to add up to the total."""
    if model.initial is None:
        raise InputError("the model has no initial state. Add [initial] to its file, or use model.starting(...)")
    start = {x: _valued(model, value) for x, value in model.initial.items()}
    for bound in model.bounds:
        if (value := _valued(model, bound).xreplace(start)) < 0:
            raise InputError(f"the initial state is not admissible: {bound} = {value}")
    if model.total is not None:
        found, total = sp.Add(*(start[x] for x in model.population)), _valued(model, model.total)
        if (
            not is_zero(found - total) and abs(found - total) > abs(total) * 1e-12
        ):  # floats may be off in the last place
            raise InputError(f"the initial state sums to {found}, not to the total {total}")
    return list(start.values())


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
    return np.linspace(0, float(end), whole(points, "points", 2, min(_MAX_POINTS, MAX_VALUES // len(model.states))))


def stretches(durations: Sequence[Fraction], until: Fraction) -> Iterator[tuple[int, Fraction, Fraction, bool]]:
    """For each stretch of time: its phase, its two ends, and whether the phase is completed."""
    durations = durations or [2 * until]
    if min(durations) <= 0:
        raise InputError(f"each phase needs a positive duration, and one has {min(durations)}")
    if until / sum(durations) * len(durations) > _MAX_PHASES:
        raise InputError(f"the run would pass through more than {_MAX_PHASES:,} phases")
    now = Fraction(0)
    for i, duration in cycle(enumerate(durations)):
        yield i, now, min(now + duration, until), now + duration <= until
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
    return integrate(model, until, points, (), 1e-10)[0]


def integrate(
    model: Model, until: Any, points: int, window: tuple[Fraction, ...], tolerance: float
) -> tuple[Trajectory, Array, Array]:
    """The trajectory, and the least and greatest value of each state in the window."""
    from scipy.integrate import solve_ivp

    times, y = sample_times(model, until, points), np.array(initial_state(model), dtype=float)
    fields = [_field(model.phase(p.name)) for p in model.phases] or [_field(model)]
    resets = [evaluator(model, [p.jump.get(x, x) for x in model.states]) for p in model.phases]
    durations = [fraction(_valued(model, phase.duration)) for phase in model.phases]
    accuracy = {"rtol": tolerance, "atol": tolerance * FLOOR * (np.abs(y).max() or 1)}
    values, jumps, done = np.tile(y, (points, 1)), [], 1
    lowest, highest = np.full(len(y), np.inf), np.full(len(y), -np.inf)
    with np.errstate(all="ignore"):
        for phase, start, stop, completed in stretches(durations, fraction(until)):
            run = solve_ivp(fields[phase], (float(start), float(stop)), y, "LSODA", dense_output=True, **accuracy)
            if not run.success or not np.isfinite(run.y[:, -1]).all():
                raise AnalysisError(f"the integration fails at t = {run.t[-1]:g}: {run.message}")
            reached = int(stop / fraction(until) * (points - 1)) + 1
            if reached > done:
                values[done:reached] = run.sol(times[done:reached]).T
            if window and max(start, window[0]) < min(stop, window[1]):
                low, high = _extremes(run, float(max(start, window[0])), float(min(stop, window[1])))
                lowest, highest = np.minimum(lowest, low), np.maximum(highest, high)
            y, done = run.y[:, -1], reached
            if completed:
                after = np.array(resets[phase](*y), dtype=float)
                if not np.isfinite(after).all():
                    raise AnalysisError(f"the jump at t = {float(stop):g} is not finite")
                jumps.append(Jump(float(stop), model.phases[phase].name, y, after))
                y = after
    return Trajectory(model, times, values, tuple(jumps)), lowest, highest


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
