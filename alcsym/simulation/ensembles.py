"""Many random runs of a model, summarised as they finish."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.arguments import mapping, several, whole
from alcsym.model.core import Model
from alcsym.model.events import moving
from alcsym.model.expressions import condition, expression
from alcsym.model.lookup import check_model, declared, quantity
from alcsym.model.parts import TIME
from alcsym.model.values import valued
from alcsym.simulation import kernels
from alcsym.simulation.chains import Chain
from alcsym.simulation.evaluation import Array
from alcsym.simulation.forecast import MAX_WORK, forecast
from alcsym.simulation.timetable import Rows, in_rows, timings
from alcsym.simulation.trajectory import MAX_VALUES, ByName, Trajectory, lowered, sample_times
from alcsym.simulation.workers import in_order
from alcsym.text.markup import Page, Shown, decimal

METHODS = ("ssa", "leap", "floored")
_Z = 1.959963984540054  # the normal quantile of 97.5%
_MAX_RUNS = 10**8  # they give a share to four digits
_MOST_ROUNDS = 32  # of the lanes in one chunk: enough that few lanes stand idle while its last runs finish
_SHARE_PER_STEP = 0.01  # of a state that may leave in a default step, which keeps the bias near that share
_CLUSTER = 100  # times as much work is allowed on an executor, which may have many machines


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
    runs. A stopped run holds its state to the end, whatever events follow. `step` is the length of a Poisson step,
    or None for the exact chain.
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


def _steps(step: Any, interval: float, fastest: float) -> int:
    """How many equal steps lead from one sample to the next."""
    with place("step"):
        wanted = _SHARE_PER_STEP / max(fastest, 1e-300) if step is None else float(expression(step, ()))
        if not wanted > interval * 1e-15:  # the kernel counts steps in a float
            raise InputError(f"it must be positive and not vanishingly small, not {step}")
    return max(1, math.ceil(interval / wanted * (1 - 1e-12)))  # rounding must not add a step


def _clock(table: Rows, times: Array, steps: int) -> tuple[Any, ...]:
    """The timetable as the kernel takes it. Where there are Poisson steps, one of them is the unit of time."""
    clock = np.interp(table.times, times, np.arange(len(times)) * float(steps)) if steps else table.times
    switches = np.minimum.accumulate(np.where(table.jumps >= 0, clock, np.inf)[::-1])[::-1]
    return clock, table.samples, table.jumps, switches, times[1] / steps if steps else 1.0


def _chunk(halt: Array, source: str, key: int, first: int, count: int, keep: int, shared: tuple[Any, ...]) -> Any:
    start, *arrays, step, outcomes, (points, columns) = shared
    kernel = kernels.load(source)
    work, endings = kernels.workspace(kernel.WORK), np.zeros((outcomes + 1, 3))
    moments = np.zeros((points, columns, 3))
    paths = np.zeros((min(max(keep - first, 0), count), points, len(start)))
    halt, *inputs = kernels.writable(halt, start, *arrays)
    fault = kernel.run(halt, work, np.uint64(key), first, count, *inputs, step, moments, endings, paths)
    return fault, work[: len(start)], moments, endings, paths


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
    """Random runs of the Markov chain in which each flow moves one individual, at its rate.

    Events and schedules are followed exactly, and a Poisson step ends on each. A jump must leave whole counts.

    Parameters
    ----------
    model : Model
        It needs flows whose rates do not hold the time, and whole numbers as its initial state.
    until : number or str
        The last time. A run starts at 0.
    points : int
        The number of samples, at even times from 0 to `until`.
    runs : int
        The number of runs.
    seed : int
        The same seed gives the same runs.
    method : str
        "ssa" for Gillespie's exact method, "leap" for Poisson steps in which nobody leaves twice, or "floored" for
        independent Poisson steps after which negative counts become zero.
    step : number or str, optional
        The length of a Poisson step, by default a hundredth of the shortest time scale. It is shortened if it does
        not divide the time between samples.
    stop : mapping, optional
        Named conditions on the states. A run ends at the first that holds.
    watch : list, optional
        Formulas whose mean and deviation are wanted too, under those keys.
    keep : int
        How many runs, from the first, are returned whole.
    workers : int, Executor or Dask client, optional
        By default one thread for each core. It does not affect the result.
    progress : bool
        Whether work that lasts over two seconds shows its progress on standard error.

    Returns
    -------
    Ensemble
        The mean and the standard deviation of each state at each time, and the share of each outcome.

    Examples
    --------
    >>> decay = Model.from_flows([("D", None, "D")], initial={"D": 5})
    >>> ensemble(decay, until=1000, runs=50, stop={"gone": "D == 0"}).outcomes["gone"].share
    1.0
    """
    check_model(model)
    if method not in METHODS:
        raise InputError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "ssa" and step is not None:
        raise InputError("the exact method has no step. Leave it out, or choose the method leap")
    times = sample_times(model, until, points)
    chain, changing = Chain(model, times[-1]), moving(model)
    table = in_rows(model, times, [valued(model, timing) for timing in timings(model)])
    runs = whole(runs, "runs", 1, _MAX_RUNS)
    keep = whole(keep, "keep", 0, min(runs, MAX_VALUES // (points * len(chain.start))))
    key = int(np.random.SeedSequence(whole(seed, "seed", 0, 2**64 - 1)).generate_state(1, np.uint64)[0])
    names, conditions = declared(model), {}
    for name, rule in mapping(stop, "stop").items():
        with place(f"stop condition '{name}'"):
            conditions[str(name)] = condition(rule, names).xreplace(changing)
    events, fastest = forecast(chain, table, list(conditions.values()), method != "ssa") if step is None else (0, 0)
    steps = 0 if method == "ssa" else _steps(step, times[1], fastest)
    work = runs * (len(table.times) + (events if method == "ssa" else steps * (points - 1) * len(chain.rates)))
    if work > MAX_WORK * (1 if workers is None or isinstance(workers, int) else _CLUSTER):
        advice = "the method leap" if method == "ssa" else "a longer step"
        raise InputError(
            f"this needs at least {work:.0e} draws, which is too many. Use fewer or shorter runs, or {advice}"
        )

    watch = list(watch) if several(watch) else [watch]
    watched = [quantity(model, formula).xreplace(changing) for formula in watch]
    if any(formula.has(TIME) for formula in watched):
        raise InputError("a random run cannot report a quantity that depends on time")
    writer = kernels.Writer(chain.model)
    # The kernel switches off a flow that has too few to take. A negative rate there is made to end the run.
    doubtful = [transition for transition in chain.transitions if transition.doubtful]
    ends = [*conditions.values(), *(transition.reversed for transition in doubtful)]
    source = writer.source(
        "chain",
        rates=writer.block("r", chain.rates),
        conditions=writer.block("stop", ends),
        flows=chain.changes.tolist(),
        sources=[int(row.argmin()) if row[row < 0].sum() == -1 else -1 for row in chain.changes],
        counts=len(model.states),
        jumps=writer.jumps(chain.jumps),
        watched=writer.block("q", watched),
        extras=range(len(watch)),
        outcomes=len(ends),
        method=method,
    )
    keys = [*model.states, *watch]
    constants = kernels.columns(model, writer.constants, {}, 1)[0]
    shared = (chain.start, constants, *_clock(table, times, steps), len(ends), (points, len(keys)))
    size = kernels.chunk_size(runs, _MOST_ROUNDS)
    counts = ((first, min(size, runs - first)) for first in range(0, runs, size))
    chunks = ((count, (source, key, first, count, keep, shared)) for first, count in counts)
    moments, endings, paths = np.zeros((points, len(keys), 3)), np.zeros((len(ends) + 1, 3)), list[Array]()
    with in_order(_chunk, chunks, runs, workers, progress, source) as results:
        for (row, column), state, more_moments, more_endings, more_paths in results:
            if column >= 0:
                raise chain.bad_jump(table.jumps[row], table.times[row], column, state[0])
            if row >= 0:
                raise chain.bad_rate(state)
            for flow, count in zip((t.flow for t in doubtful), more_endings[len(conditions) : -1, 0], strict=True):
                if count:
                    raise AnalysisError(
                        f"the rate {flow.rate} is negative when {flow.source} has run out. A random run needs rates "
                        "that are not negative: write each direction as a flow of its own"
                    )
            _merge(moments, more_moments)
            _merge(endings, more_endings)
            paths.extend(more_paths[..., : len(chain.lifted.states)])
    spread = np.sqrt(moments[..., 2] / (runs - 1)) if runs > 1 else np.zeros((points, len(keys)))
    *stopped, rest = (_outcome(row, runs) for row in endings)
    return Ensemble(
        model=model,
        runs=runs,
        times=times,
        mean=ByName(zip(keys, moments[..., 1].T, strict=True)),
        sd=ByName(zip(keys, spread.T, strict=True)),
        paths=tuple(lowered(model, Trajectory(chain.lifted, times, path)) for path in paths),
        outcomes=dict(zip(conditions, stopped, strict=False)),
        unstopped=rest,
        step=float(times[1] / steps) if steps else None,
    )
