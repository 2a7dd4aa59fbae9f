"""One trajectory on SciPy, with a schedule's switches and jumps at their exact times."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from alcsym.algebra.signs import is_zero
from alcsym.errors import AnalysisError, InputError
from alcsym.markup import Page, Shown, decimal
from alcsym.model.core import Model, formulas, numerical
from alcsym.model.expressions import defined, expression

Array = NDArray[np.float64]
_MAX_POINTS, _MAX_PHASES, _MAX_CALLS = 10_000_000, 100_000, 2_000_000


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
        return np.broadcast_to(_compile(self.model, [formula])(*self.values.T)[0], self.times.shape).astype(float)

    @property
    def final(self) -> dict[sp.Symbol, float]:
        return dict(zip(self.model.states, self.values[-1].tolist(), strict=True))

    def _describe(self, page: Page) -> None:
        rows = ([decimal(self.times[i]), *map(decimal, self.values[i])] for i in (0, -1))
        page.table(["time", *map(page.math, self.model.states)], rows)


def _valued(model: Model, formula: sp.Expr) -> sp.Expr:
    return defined(formula.xreplace(numerical(model, [formula])), f"at these values, {formula}")


def _compile(model: Model, parts: Sequence[sp.Expr]) -> Callable[..., Any]:
    """The generated code holds only numbers, known functions and stand-in names."""
    stand_ins = {x: sp.Symbol(f"y{i}") for i, x in enumerate(model.states)}
    body = [_valued(model, part).xreplace(stand_ins) for part in parts]
    body = [b.xreplace({r: r.evalf(20) for r in b.atoms(sp.CRootOf)}) for b in body]
    return sp.lambdify(list(stand_ins.values()), body, "numpy")


def _field(model: Model) -> Callable[[float, Array], Array]:
    rates, states = _compile(model, formulas(model)), model.states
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


def _stretches(model: Model, until: sp.Expr) -> Iterator[tuple[int, float, float, bool]]:
    """For each stretch of time: its phase, its two ends, and whether the phase is completed."""
    durations = [_valued(model, phase.duration) for phase in model.phases] or [2 * until]
    if min(durations) <= 0:
        raise InputError(f"each phase needs a positive duration, and one has {min(durations)}")
    if until / sum(durations) * len(durations) > _MAX_PHASES:
        raise InputError(f"the run would pass through more than {_MAX_PHASES} phases")
    now = sp.S.Zero
    for i, duration in cycle(enumerate(durations)):
        yield i, float(now), float(min(now + duration, until)), bool(now + duration <= until)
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
    from scipy.integrate import solve_ivp

    end = expression(until, ())
    if end <= 0 or not isinstance(points, int | np.integer) or not 2 <= points <= _MAX_POINTS:
        raise InputError(f"a run needs a positive length and 2 to {_MAX_POINTS} points, not {until} and {points}")
    y = np.array(initial_state(model), dtype=float)
    fields = [_field(model.phase(p.name)) for p in model.phases] or [_field(model)]
    resets = [_compile(model, [p.jump.get(x, x) for x in model.states]) for p in model.phases]
    times, tolerance = np.linspace(0, float(end), points), 1e-18 * (np.abs(y).max() or 1)
    values, jumps, done = np.tile(y, (points, 1)), [], 1
    with np.errstate(all="ignore"):
        for phase, start, stop, completed in _stretches(model, end):
            run = solve_ivp(fields[phase], (start, stop), y, "LSODA", dense_output=True, rtol=1e-10, atol=tolerance)
            if not run.success or not np.isfinite(run.y[:, -1]).all():
                raise AnalysisError(f"the integration fails at t = {run.t[-1]:g}: {run.message}")
            reached = int(np.searchsorted(times, stop * (1 + 1e-14), side="right"))
            if reached > done:
                values[done:reached] = run.sol(times[done:reached]).T
            y, done = run.y[:, -1], reached
            if completed:
                after = np.array(resets[phase](*y), dtype=float)
                if not np.isfinite(after).all():
                    raise AnalysisError(f"the jump at t = {stop:g} is not finite")
                jumps.append(Jump(stop, model.phases[phase].name, y, after))
                y = after
    return Trajectory(model, times, values, tuple(jumps))
