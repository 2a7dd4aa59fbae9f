"""Deterministic runs over a grid of parameters or initial values."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.arguments import interval, mapping, several
from alcsym.model.core import Model, formulas, parts_of, restarted, systems, untied, with_values
from alcsym.model.events import lifted
from alcsym.model.expressions import expression
from alcsym.model.lookup import check_model, quantity
from alcsym.model.parts import TIME
from alcsym.model.rates import stoichiometry
from alcsym.model.values import initial_formulas
from alcsym.simulation import kernels
from alcsym.simulation.driver import rates_of
from alcsym.simulation.evaluation import Array, gross, precise
from alcsym.simulation.solver import LEAST_ERROR, SMALLEST
from alcsym.simulation.timetable import Rows, guarded_resets, in_rows, timings
from alcsym.simulation.trajectory import (
    MAX_VALUES,
    OVERDRAWN,
    STEPS,
    TOLERANCE,
    ByName,
    along,
    integrated,
    sample_times,
)
from alcsym.simulation.workers import in_order
from alcsym.text.markup import Page, Shown

_MOST_ROUNDS = 64  # of the lanes in one chunk, which then still ends within a moment
_TOLERANCE = 1e-8
_SLACK = 1e-12  # of the largest initial state: what rounding may take from a bound or a total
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
    _lifted: Array  # `values`, followed by the parameters that events set

    def __getitem__(self, formula: Any) -> Array:
        formula, (model, keys) = quantity(self.model, formula), _opened(self.model, self.grid)
        axes = np.meshgrid(*self.grid.values(), indexing="ij", sparse=True)
        varied = {p: axis[..., None] for p, axis in zip(keys, axes, strict=True)}
        return along(model, formula, self.times, self._lifted, varied)

    @property
    def final(self) -> ByName:
        return ByName({x: self.values[..., -1, i] for i, x in enumerate(self.model.states)})

    def _describe(self, page: Page) -> None:
        sizes = " × ".join(f"{len(axis)} values of {page.math(name)}" for name, axis in self.grid.items())
        page.say(f"{sizes or 'One run'}, up to time {self.times[-1]:g}.")
        if self.fallback.any():
            page.say(f"{self.fallback.sum()} runs were handed to SciPy, and {len(self.failures)} of them failed.")


def _source(writer: kernels.Writer, jumps: Sequence[Mapping[sp.Symbol, sp.Expr]]) -> str:
    from scipy.integrate import DOP853

    model, blocks = writer.model, []
    for system in systems(model):
        lines = writer.block("r", [precise(rate, model.states) for rate in formulas(system)])
        for k, flow in enumerate(system.flows):
            if flow.source is not None and not flow.rate.is_polynomial(*model.states):
                lines.append(f"r{k} = r{k} if (r{k} - r{k} == 0) | (y{model.states.index(flow.source)} > 0) else 0.0")
        for i, counts in enumerate(stoichiometry(system)):
            terms = (f"{float(count)!r} * r{k}" for k, count in enumerate(counts) if count)
            lines.append(f"f{i} = {' + '.join(terms) or '0.0'}")
        blocks += [lines, writer.block("f", [gross(rate, model.states) for rate in system.odes.values()])]
    tableau = [*DOP853.A[1:].tolist(), DOP853.B.tolist()]
    return writer.source(
        "ode",
        blocks=blocks,
        jumps=writer.jumps(jumps),
        guarded=[i for i, x in enumerate(model.states) if x in model.bounds and model.events],
        tableau=tableau,
        fifth=DOP853.E5.tolist(),
        third=DOP853.E3.tolist(),
        least=LEAST_ERROR,
    )


def _smooth(model: Model) -> bool:
    """Whether the compiled method applies. It has no clock, and does not look for the steps of a piecewise rate."""
    fixed = all(n.is_number for part in parts_of(model) for flow in part.flows for _, n in flow.changes)
    return fixed and not any(e.has(TIME, *STEPS) for e in rates_of(model))


def _groups(model: Model, cases: dict[sp.Symbol, Array], size: int) -> list[tuple[Any, Array]]:
    """The runs that share a timetable, each with the values of its `timings`."""
    table = kernels.columns(model, timings(model), cases, size)
    groups = [np.arange(size)]
    if (table != table[0]).any():
        kinds = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    return [(group, table[group[0]]) for group in groups]


def _chunk(
    halt: Array,
    source: str | None,
    runs: Any,
    starts: Array,
    constants: Array,
    table: Rows,
    longest: float,
    tolerance: float,
) -> Any:
    """The numbers of the `runs`, their values and extremes, when each state was overdrawn, and which runs failed."""
    values = np.repeat(starts[:, None, :], table.samples[-1] + 1, axis=1)
    bounds = np.multiply.outer([np.inf, -np.inf, np.inf], np.ones(starts.shape))
    failed = np.full(len(starts), source is None)
    if source:
        kernel = kernels.load(source)
        plan = np.column_stack([table.phases, table.samples, table.jumps, table.watched]).astype(np.int64)
        inputs = kernels.writable(halt, kernels.workspace(kernel.WORK), starts, constants, table.times, plan)
        kernel.run(*inputs, longest, tolerance, _BUDGET + _BUDGET_PER_STRETCH * len(plan), values, *bounds, failed)
    for found in (values[:, 1:], bounds[:2]):
        found[np.abs(found) < SMALLEST] = 0
    return runs, values, bounds[:2], bounds[2], failed | ~np.isfinite(values).all(axis=(1, 2))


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


def _starts(model: Model, full: Model, cases: dict[sp.Symbol, Array], size: int) -> Array:
    """The initial states of the lifted model `full`, checked to be admissible and to add up to the total."""
    starts = kernels.columns(model, [initial_formulas(full)[x] for x in full.states], cases, size)
    known = cases | dict(zip(model.states, starts.T, strict=False))
    gaps = [] if model.total is None else [sp.Add(*model.population) - model.total]
    checks = kernels.columns(model, [*model.bounds, *gaps, *(-gap for gap in gaps)], known, size)
    slack = _SLACK * np.abs(starts[:, : len(model.states)]).max(axis=1, keepdims=True)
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
    tolerance: float = _TOLERANCE,
    workers: Any = None,
    progress: bool = True,
) -> Sweep:
    """Solve y' = f(y, θ) at each point of a grid of parameters or initial values.

    The method is Dormand and Prince's of order 8, compiled. A run that is stiff or breaks down is done again as by
    `simulate`, with a warning if that fails or is in doubt.

    Parameters
    ----------
    model : Model
        It needs an initial state, and a value for each parameter that does not vary.
    until : number or str
        The last time. A run starts at 0.
    points : int
        The number of samples, at even times from 0 to `until`.
    vary : mapping
        A list of values for each axis of the grid. A key is a parameter, or a state whose initial value varies.
        Of a parameter that an event sets, it is the first value that varies.
    window : (a, b), optional
        Asks for each state's extremes over a < t ≤ b, so after a jump or event at a and before one at b.
    tolerance : float
        The bound on the relative error of a step, from 1e-13 to 1e-3.
    workers : int, Executor or Dask client, optional
        By default one thread for each core. It does not affect the result.
    progress : bool
        Whether work that lasts over two seconds shows its progress on standard error.

    Returns
    -------
    Sweep
        ``result["D"]`` has an axis for each key of `vary`, and a last one for the times.

    Examples
    --------
    >>> decay = Model.from_flows([("D", None, "k*D")], initial={"D": 1})
    >>> sweep(decay, until=1, vary={"k": [0, 1, 2]})["D"][:, -1].round(6).tolist()
    [1.0, 0.367879, 0.135335]
    """
    check_model(model)
    times = sample_times(model, until, points)
    with place("window"):
        span = () if window is None else tuple(map(float, interval(window)))
    if span and not 0 <= span[0] < span[1] <= times[-1]:
        raise InputError(f"the window must be two increasing times from 0 to {until}, not {window}")
    with place("tolerance"):
        tolerance = float(expression(tolerance, ()))
    if not 1e-13 <= tolerance <= 1e-3:  # below, rounding rules; above, the estimate of the error is itself wrong
        raise InputError(f"the tolerance must be from 1e-13 to 1e-3, not {tolerance}")
    if not model.states:
        raise InputError("a sweep needs a model that has states")
    grid = _axes(model, vary, points)
    shape = tuple(map(len, grid.values()))
    opened, keys = _opened(model, grid)
    cases = dict(zip(keys, (axis.ravel() for axis in np.meshgrid(*grid.values(), indexing="ij")), strict=True))
    values, extremes, fallback, reasons = _run(opened, cases, times, span, tolerance, workers, progress)
    failures = {tuple(map(int, np.unravel_index(run, shape))): reason for run, reason in reasons.items()}
    if failures:
        first = next(iter(failures.values()))
        warnings.warn(f"{len(failures)} of {len(values)} runs failed and are nan; first, {first}", stacklevel=2)
    states = len(model.states)
    low, high = (
        ByName(zip(model.states, e.T[:states].reshape(-1, *shape), strict=True) if span else ()) for e in extremes
    )
    values = values.reshape(*shape, points, -1)
    return Sweep(model, ByName(grid), times, values[..., :states], low, high, fallback.reshape(shape), failures, values)


def at_end(model: Model, formula: sp.Expr, until: Any, cases: dict[sp.Symbol, Array], progress: bool) -> Array:
    """A formula at the last time, for runs of which each has its own values of some parameters. A failure is NaN."""
    times, model = sample_times(model, until, 2), untied(model, cases)
    values = _run(model, cases, times, (), _TOLERANCE, None, progress)[0]
    with np.errstate(all="ignore"):
        return along(model, formula, times, values, {p: column[:, None] for p, column in cases.items()})[:, -1]


def _run(
    model: Model,
    cases: dict[sp.Symbol, Array],
    times: Array,
    span: tuple[float, ...],
    tolerance: float,
    workers: Any,
    progress: bool,
) -> tuple[Array, Array, Any, dict[int, str]]:
    """For each case its values and extremes, whether it was done on SciPy, and if it failed there, why."""
    size, points = max(map(len, cases.values()), default=1), len(times)
    full, states = lifted(model, list(cases)), len(model.states)
    starts = _starts(model, full, cases, size)
    writer = kernels.Writer(full)
    source = _source(writer, guarded_resets(full, model.states, times[-1])) if _smooth(full) else None
    constants = kernels.columns(model, writer.constants, cases, size)

    def on_scipy(run: int) -> tuple[Array, Array, str | None]:
        chosen = with_values(model, {p: float(column[run]) for p, column in cases.items()})
        chosen = chosen.starting(dict(zip(model.states, starts[run, :states].tolist(), strict=True)))
        path, reached, doubt = integrated(chosen, times, span, min(tolerance, TOLERANCE))
        return path.values, reached, doubt

    def chunks() -> Iterator[tuple[int, tuple[Any, ...]]]:
        longest = (span[1] - span[0]) / _WINDOW_STEPS if span else math.inf
        for group, clock in _groups(model, cases, size):
            table = in_rows(model, times, clock, span)
            for runs in np.split(group, range(batch, len(group), batch)):
                yield len(runs), (source, runs, starts[runs], constants[runs], table, longest, tolerance)

    batch = kernels.chunk_size(size, _MOST_ROUNDS)
    values, extremes = np.empty((size, points, len(full.states))), np.empty((2, *starts.shape))
    fallback, failures, doubts = np.zeros(size, bool), {}, dict[int, str | None]()
    with in_order(_chunk, chunks(), size, workers, progress, source) as results:
        for runs, found, reached, overdrawn, failed in results:
            values[runs], extremes[:, runs], fallback[runs] = found, reached, failed
            for k in np.flatnonzero(np.isfinite(overdrawn).any(axis=1) & ~failed):
                doubts[runs[k]] = OVERDRAWN.format(time=overdrawn[k].min(), state=full.states[overdrawn[k].argmin()])
            for run in runs[failed]:
                try:
                    values[run], extremes[:, run], doubts[run] = on_scipy(run)
                except AnalysisError as error:
                    values[run] = extremes[:, run] = np.nan
                    failures[int(run)] = str(error)
    if doubted := sorted(run for run, doubt in doubts.items() if doubt):
        where = ", ".join(f"{p} = {column[doubted[0]]:g}" for p, column in cases.items())
        warnings.warn(
            f"{len(doubted)} of {size} runs are in doubt; first, at {where}, {doubts[doubted[0]]}", stacklevel=3
        )
    return values, extremes, fallback, failures
