"""Many random runs of a model, summarised as they finish."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from alcsym.algebra.signs import sign
from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.arguments import mapping, several, whole
from alcsym.model.core import Model, formulas
from alcsym.model.expressions import condition, derivative, expression, undefined
from alcsym.model.lookup import check_model, declared, quantity
from alcsym.model.parts import TIME, Flow
from alcsym.model.values import initial_state
from alcsym.simulation import kernels
from alcsym.simulation.evaluation import Array, evaluator
from alcsym.simulation.trajectory import MAX_VALUES, ByName, Trajectory, sample_times
from alcsym.simulation.workers import in_order
from alcsym.text.markup import Page, Shown, decimal

METHODS = ("ssa", "leap", "floored")
_LANES, _Z = 32, 1.959963984540054
_MAX_RUNS, _MAX_COUNT, _MAX_WORK = 10**8, 2**52, 1e12  # floats count exactly up to 2**53


@dataclass(frozen=True)
class Outcome:
    """`count` runs ended in this way: a `share` of all, with Wilson's 95% interval from `low` to `high`.

    They took `time` on average, with the standard error `time_error`. These are nan when too few runs did.
    """

    count: int
    share: float
    low: float
    high: float
    time: float
    time_error: float


@dataclass(frozen=True, repr=False, eq=False)
class Ensemble(Shown):
    """The `mean` and standard deviation `sd`, by state, of this many `runs` of a `model` at the `times`.

    `paths` are the runs that were kept. `outcomes` has an entry for each stop condition, and `unstopped` for the other
    runs. A stopped run holds its state to the end. `step` is the length of a Poisson step, or None for the exact chain.
    """

    model: Model
    runs: int
    times: Array
    mean: ByName
    sd: ByName
    paths: tuple[Trajectory, ...]
    outcomes: dict[str, Outcome]
    unstopped: Outcome
    step: float | None

    def _describe(self, page: Page) -> None:
        steps = "" if self.step is None else f" with steps of {decimal(self.step)}"
        page.say(f"{self.runs:,} runs{steps}, at time {decimal(self.times[-1])}:")
        rows = ([page.math(x), decimal(self.mean[x][-1]), decimal(self.sd[x][-1])] for x in self.model.states)
        page.table(["state", "mean", "sd"], rows)
        if self.outcomes:
            endings = [*self.outcomes.items(), ("not stopped", self.unstopped)]
            page.table(
                ["outcome", "runs", "share", "95% interval", "mean time"],
                (
                    [
                        page.words(name),
                        f"{o.count:,}",
                        f"{o.share:.2%}",
                        f"{o.low:.2%} to {o.high:.2%}",
                        f"{o.time:.4g}",
                    ]
                    for name, o in endings
                ),
            )


def _outcome(moments: Array, runs: int) -> Outcome:
    count, mean, squares = moments.tolist()
    centre, spread = count + _Z**2 / 2, _Z * math.sqrt(count * (runs - count) / runs + _Z**2 / 4)
    low = (centre - spread) / (runs + _Z**2) if count else 0.0
    high = (centre + spread) / (runs + _Z**2) if count < runs else 1.0
    error = math.sqrt(squares / (count - 1) / count) if count > 1 else math.nan
    return Outcome(int(count), count / runs, low, high, mean if count else math.nan, error)


def _merge(total: Array, part: Array) -> None:
    """Chan's update of (count, mean, sum of squared deviations), along the last axis."""
    gap, weight = part[..., 1] - total[..., 1], part[..., 0] / np.maximum(total[..., 0] + part[..., 0], 1)
    total[..., 2] += part[..., 2] + gap**2 * total[..., 0] * weight
    total[..., 1] += gap * weight
    total[..., 0] += part[..., 0]


def _counts(model: Model) -> Array:
    if model.phases:
        raise InputError("a random run cannot follow a schedule. Take one phase, or run it deterministically")
    if model.equations:
        raise InputError(f"a random run needs flows, and {next(iter(model.equations))} has an equation instead")
    for flow in model.flows:
        if flow.rate.has(TIME):
            raise InputError(f"a random run needs rates that do not depend on time, and {flow.rate} does")
        for x, count in flow.changes:
            if not count.xreplace(model.values).is_Integer:
                raise InputError(f"a random run counts individuals, and a reaction changes {x} by {count}")
    if not model.flows:
        raise InputError("a random run needs flows, and this model has none")
    if set(model.bounds) - set(model.states):
        raise InputError("a random run needs all the states. Use the model as it was before it was reduced")
    start = initial_state(model)
    for x, value in zip(model.states, start, strict=True):
        if not value.is_Integer or value < 0:
            raise InputError(
                f"a random run counts individuals, and {x} starts at {decimal(value, 15)}. Give whole numbers"
            )
        if value > _MAX_COUNT:
            raise InputError(f"{x} starts above {_MAX_COUNT:.1e}, which is too many to count")
    return np.array(start, dtype=float)


def _changes(model: Model) -> Any:
    """For each flow, what one event does to each state."""
    return np.array([[int(flow.change(x).xreplace(model.values)) for x in model.states] for flow in model.flows])


def _never_negative(model: Model, rate: sp.Expr) -> bool:
    """Whether this is proved, at the model's values, for all positive states."""
    rate = rate.xreplace(model.values)
    rate = rate.xreplace({x: sp.Dummy(positive=True) for x in rate.free_symbols})
    return bool(undefined(rate) or rate.is_nonnegative or sign(rate, strict=False) in (0, 1))


def _taken(model: Model, flow: Flow) -> dict[sp.Symbol, int]:
    """How many individuals one event takes from each state."""
    changes = {x: int(flow.change(x).xreplace(model.values)) for x in model.states}
    return {x: -change for x, change in changes.items() if change < 0}


def _may_reverse(model: Model, flow: Flow) -> bool:
    """Whether the rate may be negative where a state has too few individuals for one event."""
    taken = _taken(model, flow)
    few = (flow.rate.xreplace({x: sp.Integer(k)}) for x, count in taken.items() for k in range(count))
    if _never_negative(model, flow.rate):
        return False
    return sum(taken.values()) > 20 or not all(_never_negative(model, rate) for rate in few)


def _check_directions(model: Model) -> None:
    """Refuse a net rate: 100 - X comes to rest at 0 and never turns negative, while both directions go on."""
    for flow in (flow for flow in model.flows if flow.reversible):
        # Where there are enough for an event, A (A - 1) is (A + 2) (A + 1) in those beyond the two that it takes.
        enough = flow.rate.xreplace({x: x + count for x, count in _taken(model, flow).items()})
        if _may_reverse(model, flow) or not _never_negative(model, enough):
            raise InputError(
                f"a random run needs each direction of a reversible reaction, and the net rate {flow.rate} hides them. "
                'Write two reactions, or mark it reversible="false" if it has only one direction'
            )


def _forecast(model: Model, start: Array, until: float, conditions: list[Any]) -> tuple[float, float]:
    """Roughly, from the deterministic solution: the number of events in a run, and the fastest rate per individual."""
    from scipy.integrate import LSODA

    rates, stops = formulas(model), evaluator(model, conditions)
    flows, slopes = evaluator(model, rates), evaluator(model, [derivative(r, x) for r in rates for x in model.states])
    change = np.vstack([_changes(model).T, np.ones(len(rates))])

    def finite(function: Any, y: Array) -> Array:
        return np.nan_to_num(np.array(function(*np.maximum(y[:-1], 0)), dtype=float), posinf=0, neginf=0)

    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        solver = LSODA(lambda _, y: change @ np.maximum(finite(flows, y), 0), 0, [*start, 0], until, rtol=1e-4)
        fastest = np.abs(finite(slopes, solver.y)).max()
        for _ in range(2000):
            if solver.status != "running" or solver.y[-1] > 1e4 * _MAX_WORK or any(stops(*solver.y[:-1])):
                break
            solver.step()
            fastest = max(fastest, np.abs(finite(slopes, solver.y)).max())
    return float(solver.y[-1]), float(fastest)


def _steps(step: Any, interval: float, fastest: float) -> int:
    """How many equal steps lead from one sample to the next."""
    with place("step"):
        wanted = 0.01 / max(fastest, 1e-300) if step is None else float(expression(step, ()))
        if not wanted > interval * 1e-15:
            raise InputError(f"it must be positive and not vanishingly small, not {step}")
    return max(1, math.ceil(interval / wanted * (1 - 1e-12)))


def _chunk(halt: Array, source: str, key: int, first: int, count: int, keep: int, shared: tuple[Any, ...]) -> Any:
    start, constants, times, step, outcomes, columns = shared
    kernel = kernels.load(source)
    work, endings = np.zeros(kernel.WORK), np.zeros((outcomes + 1, 3))
    moments = np.zeros((len(times), columns, 3))
    paths = np.zeros((min(max(keep - first, 0), count), len(times), len(start)))
    # An executor may hand over read-only arrays, for which the kernel is not compiled.
    halt, start, constants, times = (np.require(a, requirements="W") for a in (halt, start, constants, times))
    valid = kernel.run(halt, work, np.uint64(key), first, count, start, constants, times, step, moments, endings, paths)
    return valid, work[: len(start)], moments, endings, paths


def _failure(model: Model, state: Array) -> AnalysisError:
    where = ", ".join(f"{x} = {value:.0f}" for x, value in zip(model.states, state, strict=True))
    with np.errstate(all="ignore"):
        rates = evaluator(model, formulas(model))(*state)
    for flow, rate in zip(model.flows, rates, strict=True):
        if not 0 <= rate < math.inf and (flow.source is None or state[model.states.index(flow.source)] > 0):
            return AnalysisError(
                f"the rate {flow.rate} is {rate:g} at {where}. A random run needs finite rates that are not negative"
            )
    return AnalysisError(f"the population grows too large to count, at {where}")


def ensemble(
    model: Model,
    until: Any,
    points: int = 101,
    *,
    runs: int = 1000,
    seed: int = 0,
    method: str = "ssa",
    step: Any = None,
    stop: Mapping[str, Any] | None = None,
    watch: Any = (),
    keep: int = 0,
    workers: Any = None,
    progress: bool = True,
) -> Ensemble:
    """Random runs of the chain in which each flow moves one individual at its rate, sampled at `points` even times.

    `method` is "ssa" for Gillespie's exact method, "leap" for Poisson steps in which nobody leaves twice, or
    "floored" for independent Poisson steps after which negative counts become zero. `step` is shortened if it does
    not divide the time between samples. `stop` names conditions on the states; a run ends at the first that holds.
    `watch` lists formulas whose mean and deviation are wanted too, under those keys.
    The first `keep` runs are returned whole. `workers` is a number of threads, an executor or a Dask client, and
    does not affect the result.

    >>> decay = Model.from_flows([("D", None, "D")], initial={"D": 5})
    >>> ensemble(decay, until=1000, runs=50, stop={"gone": "D == 0"}).outcomes["gone"].share
    1.0
    """
    check_model(model)
    if method not in METHODS:
        raise InputError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "ssa" and step is not None:
        raise InputError("the exact method has no step. Leave it out, or choose the method leap")
    start, times = _counts(model), sample_times(model, until, points)
    _check_directions(model)
    runs = whole(runs, "runs", 1, _MAX_RUNS)
    keep = whole(keep, "keep", 0, min(runs, MAX_VALUES // (points * len(start))))
    key = int(np.random.SeedSequence(whole(seed, "seed", 0, 2**64 - 1)).generate_state(1, np.uint64)[0])
    names, conditions = declared(model), {}
    for name, rule in mapping(stop, "stop").items():
        with place(f"stop condition '{name}'"):
            conditions[str(name)] = condition(rule, names)
    events, fastest = _forecast(model, start, times[-1], list(conditions.values())) if step is None else (0, 0)
    steps = 0 if method == "ssa" else _steps(step, times[1], fastest)
    work = runs * (points + (events if method == "ssa" else steps * (points - 1) * len(model.flows)))
    if work > _MAX_WORK * (1 if workers is None or isinstance(workers, int) else 100):
        advice = "the method leap" if method == "ssa" else "a longer step"
        raise InputError(
            f"this needs at least {work:.0e} draws, which is too many. Use fewer or shorter runs, or {advice}"
        )

    watch = list(watch) if several(watch) else [watch]
    watched = [quantity(model, formula) for formula in watch]
    if any(formula.has(TIME) for formula in watched):
        raise InputError("a random run cannot report a quantity that depends on time")
    writer, changes = kernels.Writer(model), _changes(model)
    # The kernel switches off a flow that has too few to take. A negative rate there is made to end the run.
    doubtful = [flow for flow in model.flows if _may_reverse(model, flow)]
    ends = [*conditions.values()]
    ends += [(f.rate < 0) & sp.Or(*(x < count for x, count in _taken(model, f).items())) for f in doubtful]
    source = writer.source(
        "chain",
        rates=writer.block("r", formulas(model)),
        conditions=writer.block("stop", ends),
        flows=changes.tolist(),
        sources=[int(row.argmin()) if np.minimum(row, 0).sum() == -1 else -1 for row in changes],
        watched=writer.block("q", watched),
        extras=range(len(watch)),
        outcomes=len(ends),
        method=method,
        lanes=_LANES,
    )
    keys = [*model.states, *watch]
    clock = (np.arange(points) * float(steps), times[1] / steps) if steps else (times, 1.0)
    shared = (start, kernels.columns(model, writer.constants, {}, 1)[0], *clock, len(ends), len(keys))
    size = _LANES * min(max(runs // (8 * _LANES), 1), 32)  # fixed by the runs alone, so that sums round alike
    counts = ((first, min(size, runs - first)) for first in range(0, runs, size))
    chunks = ((count, (source, key, first, count, keep, shared)) for first, count in counts)
    moments, endings, paths = np.zeros((points, len(keys), 3)), np.zeros((len(ends) + 1, 3)), list[Array]()
    with in_order(_chunk, chunks, runs, workers, progress, source) as results:
        for valid, state, more_moments, more_endings, more_paths in results:
            if not valid:
                raise _failure(model, state)
            for flow, (count, *_) in zip(doubtful, more_endings[len(conditions) : -1], strict=True):
                if count:
                    raise AnalysisError(
                        f"the rate {flow.rate} is negative when {flow.source} has run out. A random run needs rates "
                        "that are not negative: write each direction as a flow of its own"
                    )
            _merge(moments, more_moments)
            _merge(endings, more_endings)
            paths.extend(more_paths)
    spread = np.sqrt(moments[..., 2] / (runs - 1)) if runs > 1 else np.zeros((points, len(keys)))
    *stopped, rest = (_outcome(row, runs) for row in endings)
    return Ensemble(
        model=model,
        runs=runs,
        times=times,
        mean=ByName(zip(keys, moments[..., 1].T, strict=True)),
        sd=ByName(zip(keys, spread.T, strict=True)),
        paths=tuple(Trajectory(model, times, path) for path in paths),
        outcomes=dict(zip(conditions, stopped[: len(conditions)], strict=True)),
        unstopped=rest,
        step=float(times[1] / steps) if steps else None,
    )
