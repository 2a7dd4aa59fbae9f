"""Deterministic runs over a grid of parameters or initial values."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.arguments import fraction, interval, mapping, several
from alcsym.model.core import Model, formulas, parts_of, restarted, systems, untied
from alcsym.model.expressions import expression
from alcsym.model.lookup import check_model, quantity
from alcsym.model.parts import TIME
from alcsym.model.rates import stoichiometry
from alcsym.model.values import initial_formulas
from alcsym.simulation import kernels
from alcsym.simulation.driver import stretches
from alcsym.simulation.evaluation import Array, evaluator, gross, precise
from alcsym.simulation.solver import SMALLEST
from alcsym.simulation.trajectory import MAX_VALUES, ByName, Runner, sample_times
from alcsym.simulation.workers import in_order
from alcsym.text.markup import Page, Shown

_LANES = 32
_WINDOW_STEPS = 32  # at least this many steps cross the window, so that no rise and fall hides inside one
_BUDGET, _BUDGET_PER_STRETCH = 50_000, 200  # steps, after which a run is taken to be stiff


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Shown):
    """Runs of a `model`, in arrays with one axis for each entry of `grid`.

    Indexing by a state or formula adds a last axis, of `times`, and `values` has one more, of states. `final` holds
    each state at the end.

    `lowest` and `highest` hold each state's extremes over the window, if one was given. `fallback` marks the runs
    that were done on SciPy. `failures` gives the reason for each run that failed there too; its values are nan.
    """

    model: Model
    grid: ByName
    times: Array
    values: Array
    lowest: ByName
    highest: ByName
    fallback: Any
    failures: dict[tuple[int, ...], str]

    def __getitem__(self, formula: Any) -> Array:
        formula, (model, keys) = quantity(self.model, formula), _opened(self.model, self.grid)
        axes = np.meshgrid(*self.grid.values(), indexing="ij", sparse=True)
        varied = {p: axis[..., None] for p, axis in zip(keys, axes, strict=True)}
        found = evaluator(model, [formula], [TIME, *model.states, *varied])(
            self.times, *np.moveaxis(self.values, -1, 0), *varied.values()
        )
        return np.broadcast_to(found[0], self.values.shape[:-1]).astype(float)

    @property
    def final(self) -> ByName:
        return ByName({x: self.values[..., -1, i] for i, x in enumerate(self.model.states)})

    def _describe(self, page: Page) -> None:
        sizes = " × ".join(f"{len(axis)} values of {page.math(name)}" for name, axis in self.grid.items())
        page.say(f"{sizes or 'One run'}, up to time {self.times[-1]:g}.")
        if self.fallback.any():
            page.say(f"{self.fallback.sum()} runs were handed to SciPy, and {len(self.failures)} of them failed.")


def _source(writer: kernels.Writer, model: Model) -> str:
    from scipy.integrate import DOP853

    blocks = []
    for phase, system in zip(model.phases or (None,), systems(model), strict=True):
        lines = writer.block("r", [precise(rate, model.states) for rate in formulas(system)])
        for k, flow in enumerate(system.flows):
            if flow.source is not None and not flow.rate.is_polynomial(*model.states):
                lines.append(f"r{k} = r{k} if (r{k} - r{k} == 0) | (y{model.states.index(flow.source)} > 0) else 0.0")
        for i, counts in enumerate(stoichiometry(system)):
            terms = (f"{float(count)!r} * r{k}" for k, count in enumerate(counts) if count)
            lines.append(f"f{i} = {' + '.join(terms) or '0.0'}")
        blocks += [lines, writer.block("f", [gross(rate, model.states) for rate in system.odes.values()])]
        if phase:
            blocks.append(writer.block("f", [phase.jump.get(x, x) for x in model.states]))
    tableau = [*DOP853.A[1:].tolist(), DOP853.B.tolist()]
    return writer.source(
        "ode",
        blocks=blocks,
        tableau=tableau,
        fifth=DOP853.E5.tolist(),
        third=DOP853.E3.tolist(),
        lanes=_LANES,
        least=1e-10 * SMALLEST,
    )


def _smooth(model: Model) -> bool:
    """Whether the compiled method applies. It has no clock, and does not look for the steps of a piecewise rate."""
    parts = parts_of(model)
    fixed = all(n.is_number for part in parts for flow in part.flows for _, n in flow.changes)
    return fixed and not any(e.has(TIME, sp.Piecewise, sp.floor, sp.ceiling) for part in parts for e in formulas(part))


def _plan(durations: list[Fraction], until: Fraction, points: int, window: tuple[Fraction, ...]) -> tuple[Array, Any]:
    """Cut time at every sample, switch and end of the window."""
    samples = {until * k / (points - 1): k for k in range(1, points)}
    cuts, ends, rows = sorted({*samples, *window} - {0}, reverse=True), [], []
    for phase, _, stop, completed in stretches(durations, until):
        inner = []
        while cuts and cuts[-1] <= stop:
            inner.append(cuts.pop())
        for end in dict.fromkeys([*inner, stop]):
            watched = bool(window) and window[0] < end <= window[1]
            ends.append(float(end))
            rows.append((phase, samples.get(end, -1), watched, completed and end == stop))
    return np.array(ends), np.array(rows, dtype=np.int64)


def _chunk(
    halt: Array, source: str | None, starts: Array, constants: Array, points: int, shared: tuple[Any, ...]
) -> Any:
    ends, plan, longest, tolerance = shared
    values = np.repeat(starts[:, None, :], points, axis=1)
    lowest, highest, failed = np.full(starts.shape, np.inf), np.full(starts.shape, -np.inf), np.zeros(len(starts), bool)
    if source is None:
        return values, lowest, highest, ~failed
    kernel = kernels.load(source)
    inputs = (halt, np.zeros(kernel.WORK), starts, constants, ends, plan)
    budget = _BUDGET + _BUDGET_PER_STRETCH * len(ends)
    kernel.run(
        *(np.require(a, requirements=["C", "W"]) for a in inputs),
        longest,
        tolerance,
        budget,
        values,
        lowest,
        highest,
        failed,
    )
    for found in (values[:, 1:], lowest, highest):
        found[np.abs(found) < SMALLEST] = 0
    return values, lowest, highest, failed | ~np.isfinite(values).all(axis=(1, 2))


def _axes(model: Model, vary: Mapping[Any, Any], points: int) -> dict[sp.Symbol, Array]:
    grid, given = {}, {model.symbols(str(name)): values for name, values in mapping(vary, "vary").items()}
    for name, values in given.items():
        if not several(values) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"give {name} a list of values, not {values!r}")
    if (size := math.prod(map(len, given.values()))) * points * len(model.states) > MAX_VALUES:
        raise InputError(
            f"{size:,} runs of {points:,} points are more than {MAX_VALUES:.0e} values. Use fewer of either"
        )
    for name, values in given.items():
        with place(f"the values of {name}"):
            plain = isinstance(values, np.ndarray) and values.dtype.kind in "fiu"
            plain = plain or all(isinstance(value, float) for value in values)
            grid[name] = np.array(values if plain else [float(expression(v, ())) for v in values], dtype=float)
            if grid[name].ndim != 1 or not np.isfinite(grid[name]).all():
                raise InputError("expected a flat list of finite numbers")
    return grid


def _opened(model: Model, grid: Mapping[sp.Symbol, Array]) -> tuple[Model, list[sp.Symbol]]:
    """The model with a parameter X(0) for each initial value that varies, and the parameter of each axis."""
    starts = {x: sp.Symbol(f"{x}(0)") for x in grid if x in model.states}
    added = {p: initial_formulas(model)[x] for x, p in starts.items()}
    model = replace(untied(model, grid), parameters={**model.parameters, **added})
    return restarted(model, starts) if starts else model, [starts.get(key, key) for key in grid]


def _starts(model: Model, cases: dict[sp.Symbol, Array], size: int) -> Array:
    """The initial states, checked to be admissible and to add up to the total."""
    initial = initial_formulas(model)
    starts = kernels.columns(model, [initial[x] for x in model.states], cases, size)
    known = cases | dict(zip(model.states, starts.T, strict=True))
    gaps = [] if model.total is None else [sp.Add(*model.population) - model.total]
    checks = kernels.columns(model, [*model.bounds, *gaps, *(-gap for gap in gaps)], known, size)
    slack = 1e-12 * np.abs(starts).max(axis=1, keepdims=True)
    for run, j in np.argwhere(checks < -slack)[:1]:
        where = ", ".join(f"{name} = {column[run]:g}" for name, column in known.items())
        fault = "is not admissible" if j < len(model.bounds) else f"does not sum to the total {model.total}"
        raise InputError(f"the initial state {fault} at {where}")
    return starts


def sweep(
    model: Model,
    until: Any,
    points: int = 2,
    *,
    vary: Mapping[Any, Any],
    window: tuple[Any, Any] | None = None,
    tolerance: float = 1e-8,
    workers: Any = None,
    progress: bool = True,
) -> Sweep:
    """Integrate the model at each combination of the values in `vary`, and sample at `points` even times.

    The keys of `vary` are parameters, or states whose initial value varies. `window` = (a, b) asks for each state's
    extremes over a < t ≤ b, so after a jump at a and before one at b. `tolerance` bounds the relative error of a
    step. A run that is stiff or breaks down is done again as by `simulate`, with a warning if that fails or
    is in doubt.

    >>> decay = Model.from_flows([("D", None, "k*D")], initial={"D": 1})
    >>> sweep(decay, until=1, vary={"k": [0, 1, 2]})["D"][:, -1].round(6).tolist()
    [1.0, 0.367879, 0.135335]
    """
    check_model(model)
    times, end = sample_times(model, until, points), fraction(until)
    with place("window"):
        span = () if window is None else tuple(map(fraction, interval(window)))
    if span and not 0 <= span[0] < span[1] <= end:
        raise InputError(f"the window must be two increasing times from 0 to {until}, not {window}")
    with place("tolerance"):
        tolerance = float(expression(tolerance, ()))
    if not 1e-13 <= tolerance <= 1e-3:
        raise InputError(f"the tolerance must be from 1e-13 to 1e-3, not {tolerance}")
    if not model.states:
        raise InputError("a sweep needs a model that has states")
    grid = _axes(model, vary, points)
    shape = tuple(map(len, grid.values()))
    size = math.prod(shape)
    given, (model, keys) = model, _opened(model, grid)
    cases = dict(zip(keys, (axis.ravel() for axis in np.meshgrid(*grid.values(), indexing="ij")), strict=True))
    writer, starts = kernels.Writer(model), _starts(model, cases, size)
    source = _source(writer, model) if _smooth(model) else None
    constants = kernels.columns(model, writer.constants, cases, size)

    def case(run: int) -> Model:
        chosen = model.at({p: float(column[run]) for p, column in cases.items()})
        return chosen.starting(dict(zip(model.states, starts[run].tolist(), strict=True)))

    # Runs share a plan of time when their phases last equally long.
    groups = [np.arange(size)]
    if model.phases:
        lengths = kernels.columns(model, [phase.duration for phase in model.phases], cases, size)
        if (lengths != lengths[0]).any():
            kinds = np.unique(lengths, axis=0, return_inverse=True)[1].ravel()
            groups = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    batch = _LANES * min(max(size // (8 * _LANES), 1), 64)
    pieces = [
        (g, group[first : first + batch]) for g, group in enumerate(groups) for first in range(0, len(group), batch)
    ]
    longest, plans = float(span[1] - span[0]) / _WINDOW_STEPS if span else math.inf, []
    for group in groups:
        values_there = case(group[0]).values if model.phases else {}
        durations = [fraction(phase.duration.xreplace(values_there)) for phase in model.phases]
        plans.append((*_plan(durations, end, points, span), longest, tolerance))
    chunks = ((len(rows), (source, starts[rows], constants[rows], points, plans[g])) for g, rows in pieces)
    values, (lowest, highest) = np.empty((size, points, len(model.states))), np.empty((2, *starts.shape))
    fallback, failures, doubts = np.zeros(size, bool), {}, []
    with in_order(_chunk, chunks, size, workers, progress, source) as results:
        for (_, rows), result in zip(pieces, results, strict=True):
            values[rows], lowest[rows], highest[rows], fallback[rows] = result
            for run in rows[fallback[rows]]:
                try:
                    found = Runner(case(run)).checked(until, points, span, min(tolerance, 1e-10))
                    path, lowest[run], highest[run], doubt = found
                    values[run] = path.values
                    if doubt:
                        doubts.append(
                            f"at {', '.join(f'{p} = {column[run]:g}' for p, column in cases.items())}, {doubt}"
                        )
                except AnalysisError as error:
                    values[run] = lowest[run] = highest[run] = np.nan
                    failures[tuple(map(int, np.unravel_index(run, shape)))] = str(error)
    if doubts:
        warnings.warn(f"{len(doubts)} of {size} runs are in doubt; first, {doubts[0]}", stacklevel=2)
    if failures:
        warnings.warn(
            f"{len(failures)} of {size} runs failed and are nan; first, {next(iter(failures.values()))}", stacklevel=2
        )
    low, high = (
        ByName(zip(model.states, e.T.reshape(-1, *shape), strict=True) if span else ()) for e in (lowest, highest)
    )
    return Sweep(
        given, ByName(grid), times, values.reshape(*shape, points, -1), low, high, fallback.reshape(shape), failures
    )
