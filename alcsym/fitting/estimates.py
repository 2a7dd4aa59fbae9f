"""Estimates with their intervals, and what the data leave open."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from alcsym.budget import SECONDS, check_seconds
from alcsym.errors import AnalysisError, InputError
from alcsym.fitting.curves import Unsolved
from alcsym.fitting.diagnosis import Structure, noise, structure
from alcsym.fitting.problem import Point, Problem
from alcsym.fitting.profiles import Better, Region
from alcsym.fitting.unknowns import Unknown, freed
from alcsym.markup import Page, Shown, decimal
from alcsym.model.core import Model, check_model
from alcsym.model.expressions import expression, mapping, unknown
from alcsym.simulation.trajectory import Array, ByName, whole
from alcsym.tables.observations import Data, read_data


@dataclass(frozen=True)
class Estimate:
    """The best value and its 95% interval. An end is None when the data allow all that was searched beyond it.

    `determined` is false when an end is open, or when the unknown acts only together with others.
    """

    value: float
    low: float | None
    high: float | None
    determined: bool


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Shown):
    """`model` is the model at the best values, and ``fit["beta"]`` an `Estimate`.

    `misfit` is χ² when the data have standard errors, and else the sum of squares, on `freedom` degrees of freedom.
    `combinations` are the products or sums through which alone some unknowns act on what was observed.
    """

    model: Model
    data: Data
    estimates: Mapping[str, Estimate]
    misfit: float
    freedom: int
    combinations: tuple[sp.Expr, ...]
    notes: tuple[str, ...]
    _problem: Problem = field(repr=False)
    _best: Point = field(repr=False)
    _region: Region | None = field(repr=False)

    def __getitem__(self, name: Any) -> Estimate:
        if str(name) not in self.estimates:
            raise unknown("estimate", str(name), self.estimates)
        return self.estimates[str(name)]

    def _times(self, times: Any) -> tuple[Array, Any]:
        clock = self.data.clock
        elapsed = (np.atleast_1d(np.asarray(times, dtype=float)) - clock.origin) / clock.scale
        if elapsed.ndim != 1 or not elapsed.size or not (elapsed >= 0).all() or not np.isfinite(elapsed).all():
            raise InputError(f"give a list of times from the first in the data, {clock.origin:g}, onwards")
        self._problem.restart_clock()
        unique, order = np.unique([*elapsed, self.data.times[-1]], return_inverse=True)
        return unique, order[:-1]

    def predict(self, times: Any) -> ByName:
        """Each observed formula along the best curve, at times that are counted as in the data."""
        unique, order = self._times(times)
        try:
            curves = self._problem.curves(self._best.u, unique, False)[order, 0]
        except Unsolved:
            raise AnalysisError("the fitted model cannot be integrated that far") from None
        return ByName(zip(self.data.formulas, curves.T, strict=True))

    def band(self, times: Any) -> tuple[ByName, ByName]:
        """The lower and upper edge of the 95% band of each curve. It leaves out the scatter of a new observation."""
        self.predict(times)
        unique, order = self._times(times)
        if self._region is None:
            raise AnalysisError("there is no band, because no observation is left over to measure the scatter")
        low, high = (ByName(zip(self.data.formulas, e[order].T, strict=True)) for e in self._region.envelope(unique))
        return low, high

    def plot(self, ax: Any = None, *, show: Any = None, until: float | None = None) -> Any:
        """Draw the data, the best curves and their bands, for the formulas in `show` and on to the time `until`."""
        from alcsym.display.charts import fitted

        return fitted(self, ax, show, until)

    def _describe(self, page: Page) -> None:
        def row(u: Unknown) -> list[str]:
            found = self.estimates[u.name]
            name = f"{page.math(u.state)}(0)" if u.state else page.math(u.symbol)
            digits = _digits(found)
            return [name, decimal(found.value, digits) if found.determined else "not determined", _span(found, digits)]

        page.table(["", "estimate", "95% interval"], map(row, self._problem.unknowns))
        measure = "Sum of squares" if self.data.errors is None else "Chi-squared"
        page.say(f"{measure} {decimal(self.misfit, 4)}, on {max(self.freedom, 0)} degrees of freedom.")
        for note in self.notes:
            page.say(page.words(note))


def _span(found: Estimate, digits: int) -> str:
    low, high = (None if end is None else decimal(end, digits) for end in (found.low, found.high))
    if low and high:
        return f"{low} to {high}"
    return f"at least {low}" if low else f"at most {high}" if high else "any"


def _digits(found: Estimate) -> int:
    """Enough significant digits for two of the interval's width."""
    if found.low is None or found.high is None or not found.high > found.low:
        return 2
    return min(max(2 + round(math.log10(max(-found.low, found.high) / (found.high - found.low))), 2), 9)


def _names(problem: Problem, indices: Any) -> str:
    *others, last = (problem.symbols[k].name for k in indices)
    return f"{', '.join(others)} and {last}" if others else last


def _limits(problem: Problem, shape: Structure, estimates: list[Estimate], region: Region | None) -> Iterator[str]:
    if shape.idle:
        yield f"The data cannot determine {_names(problem, shape.idle)}, on which the observed curves do not depend."
    if shape.tied:
        through = " and ".join(map(str, shape.combinations)) or "a combination"
        yield (
            f"The data cannot determine {_names(problem, shape.tied)} separately: the observed curves depend on them "
            f"only through {through}. Fix one of them, or observe more."
        )
    if region is None:
        return
    loose = [k for k, e in enumerate(estimates) if not e.determined and k not in (*shape.idle, *shape.tied)]
    allowed = defaultdict(list)
    for k, u, found in ((k, problem.unknowns[k], estimates[k]) for k in loose):
        ends = [(u.low, "low")] * (found.low is None) + [(u.high, "high")] * (found.high is None)
        sides = (f"as {side} as {end:g}" if math.isfinite(end) else f"arbitrarily {side}" for end, side in ends)
        allowed[", or ".join(sides)].append(k)
    for span, group in allowed.items():
        yield f"The data do not determine {_names(problem, group)}, which may {'each ' * (len(group) > 1)}be {span}."
    spread = region.axes @ region.axes.T
    linked = spread / np.sqrt(np.outer(spread.diagonal(), spread.diagonal()))
    for j, k in zip(*np.nonzero(np.triu(np.abs(linked) > 0.99, 1)), strict=True):
        if estimates[j].determined and estimates[k].determined:
            yield f"The estimates of {_names(problem, (j, k))} move together (correlation {linked[j, k]:.3f})."
    halfway = ((point.u + region.best.u) / 2 for point in region.rivals if point.cost <= region.limit)
    if not (shape.tied or loose) and any(problem.point(u).cost > region.limit for u in halfway):
        yield "Separate sets of values fit about equally well. The intervals span them all."


def fit(
    model: Model,
    data: Data | str | os.PathLike[str] | Mapping[Any, Any],
    free: Any,
    *,
    bounds: Mapping[Any, Any] | None = None,
    starts: int = 8,
    seed: int = 0,
    seconds: float | None = SECONDS,
) -> Fit:
    """Estimate the `free` parameters and initial values by least squares, with 95% profile-likelihood intervals.

    `data` is what `read_data` takes or returns, and the model's initial state applies at its first time. A state's
    name in `free`, as "D" or "D(0)", frees its initial value. An unknown is at least 0, unless its value in the model
    is negative or `bounds` gives it a pair of ends. The search has `starts` starts: the model's values, and random
    ones drawn from `seed`.

    >>> decay = Model.from_flows([("D", None, "k*D")], initial={"D": 100})
    >>> fit(decay, {"time": [0, 1, 2, 3, 4], "D": [100, 62, 36, 23, 13]}, "k")
         estimate  95% interval
      k  0.498     0.473 to 0.523
    <BLANKLINE>
    Sum of squares 3.091, on 3 degrees of freedom.
    """
    check_model(model)
    if seconds is not None:
        check_seconds(seconds)
    data = data if isinstance(data, Data) else read_data(model, data)
    if strange := {s for formula in data.formulas for s in formula.free_symbols if not s.is_real}.difference(
        model.states, model.parameters
    ):
        raise InputError(f"the data were read for another model: this one has no {min(map(str, strange))}")
    opened, unknowns = freed(model, data, free, mapping(bounds, "bounds"))
    problem = Problem(opened, data, unknowns, seconds)
    minima = problem.search(whole(starts, "starts", 1, 10_000), whole(seed, "seed", 0, 2**63 - 1))
    while True:
        best, shape = minima[0], structure(problem, minima[0])
        scatter = noise(problem, best, shape.rank)
        region = Region(problem, minima, scatter.allowance) if scatter.allowance < math.inf else None
        try:
            ends: list[list[float | None]] = region.intervals() if region else [[None, None] for _ in unknowns]
            break
        except Better as better:
            minima.insert(0, problem.descend(better.point.u))
    values = np.clip(problem.values(best.u), *problem.ends).tolist()
    estimates = [
        Estimate(value, low, high, determined=None not in (low, high) and k not in shape.tied)
        for k, (value, (low, high)) in enumerate(zip(values, ends, strict=True))
    ]
    notes = [*data.notes, *_limits(problem, shape, estimates, region), *scatter.notes]
    if not problem.smooth:
        notes.append("A formula of the model has a corner or a step, so its sensitivities are finite differences.")
    named = {u.name: estimate for u, estimate in zip(unknowns, estimates, strict=True)}
    final = _at(model, opened, unknowns, values)
    details = (scatter.misfit, scatter.freedom, shape.combinations, tuple(notes))
    return Fit(final, data, named, *details, problem, best, region)


def _at(model: Model, opened: Model, unknowns: list[Unknown], values: list[float]) -> Model:
    exact = {u: expression(float(f"{value:.12g}")) for u, value in zip(unknowns, values, strict=True)}
    starts = {u.symbol: value for u, value in exact.items() if u.state}
    model = model.at({u.symbol: value for u, value in exact.items() if not u.state})
    initial = {x: value.xreplace(starts) for x, value in (opened.initial or {}).items()}
    level = {x: value.xreplace(model.values) for x, value in initial.items()}
    if below := [x for x, value in level.items() if value < 0 and x in model.bounds]:  # by the give of the wall
        largest = max(model.population or model.states, key=level.__getitem__)
        initial |= {largest: initial[largest] + sum(level[x] for x in below)} | dict.fromkeys(below, sp.S.Zero)
    return replace(model, initial=initial)
