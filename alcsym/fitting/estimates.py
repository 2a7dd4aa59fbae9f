"""Estimates with their intervals, and what the data leave open."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
import sympy as sp

from alcsym.analysis.limits.budget import SECONDS
from alcsym.errors import AnalysisError, InputError, unknown
from alcsym.fitting import remarks
from alcsym.fitting.curves import Curves, Unsolved
from alcsym.fitting.diagnosis import Structure, structure
from alcsym.fitting.likelihoods import NegativeBinomial, likelihood
from alcsym.fitting.problem import Problem, Trial
from alcsym.fitting.profiles import Better, ConfidenceRegion
from alcsym.fitting.scatter import contradictions, noise
from alcsym.fitting.search import dispersed, further_minima, miss, search
from alcsym.fitting.tables.counts import count_columns, counters, counting
from alcsym.fitting.tables.observations import Data, read_data
from alcsym.fitting.timeline import timeline, with_periods
from alcsym.fitting.totals import running_totals
from alcsym.fitting.unknowns import Unknown, freed
from alcsym.model.arguments import check_seconds, mapping, whole
from alcsym.model.core import Model, restarted, with_values
from alcsym.model.expressions import expression
from alcsym.model.lookup import check_model, quantity
from alcsym.simulation.evaluation import Array
from alcsym.simulation.trajectory import ByName
from alcsym.text.markup import Page, Shown, decimal

_MAX_STARTS = 10_000  # each is a descent, so more would take hours
_SECOND_LOOK = 7  # further starts before an open end is reported: the other natural values, and a few random ones
_FAILED = 3  # times the data's own variance: residuals beyond this, and beyond chance, do not follow the data
_ROUNDING = 1e-9  # of the table's span: a time this much before the start is the start


@dataclass(frozen=True)
class Estimate:
    """The best value and its 95% interval. An end is None when no limit was found; the fit's notes say why.

    `determined` is false when an end is open, or when the unknown acts only together with others.
    """

    value: float
    low: float | None
    high: float | None
    determined: bool


class _ByFormula(ByName):
    """The `curves` of the observed formulas, under any spelling. `other` gives the curve of one that is not there."""

    def __init__(self, fit: Fit, curves: Array, other: Callable[[sp.Expr], Array] | None = None) -> None:
        super().__init__(zip(fit.data.formulas, curves.T, strict=True))
        self._model, self._other = counting(fit.model), other

    def _key(self, key: Any) -> Any:
        with suppress(InputError):
            return quantity(self._model, key)
        return key

    def __missing__(self, key: Any) -> Array:
        formula = quantity(self._model, key)
        if self._other is None:
            raise unknown("observed quantity", str(formula), self)
        return self._other(formula)

    def __reduce__(self) -> tuple[Any, ...]:
        return ByName, (dict(self),)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Shown):
    """`model` is the model at the best values, and ``fit["beta"]`` an `Estimate`.

    `misfit` is χ² when the data have standard errors, the deviance under poisson or negbin errors, and else the sum of
    squares, of the logarithms if the errors are lognormal. It has `freedom` degrees of freedom.
    `combinations` are the products or sums through which alone some unknowns act on what was observed.
    """

    model: Model
    data: Data
    estimates: Mapping[str, Estimate]
    misfit: float
    freedom: int
    combinations: tuple[sp.Expr, ...]
    notes: tuple[str, ...]
    _problem: Problem
    _best: Trial
    _region: ConfidenceRegion | None
    _failed: bool

    def __getitem__(self, name: Any) -> Estimate:
        if str(name) not in self.estimates:
            raise unknown("estimate", str(name), self.estimates)
        return self.estimates[str(name)]

    @property
    def dispersion(self) -> float | None:
        """Under negbin errors, the k in the variance μ + μ²/k. It is infinite if Poisson errors are the likeliest."""
        if not isinstance(errors := self._problem.errors, NegativeBinomial):
            return None
        return 1 / errors.excess if errors.excess else math.inf

    def _times(self, times: Any) -> tuple[Array, Any]:
        clock, lead, given = self.data.clock, self._problem.line.lead, np.atleast_1d(times)
        elapsed = np.array([clock.elapsed(time) for time in given] if given.ndim == 1 else [])
        if (
            not elapsed.size
            or not (elapsed >= -lead - _ROUNDING * self.data.times[-1]).all()
            or np.isinf(elapsed).any()
        ):
            raise InputError(f"give a list of times from the start of the fit, {clock.name(-lead)}, onwards")
        elapsed = elapsed.clip(min=-lead)
        self._problem.restart_clock()
        unique, order = np.unique([*elapsed, self.data.times[-1]], return_inverse=True)
        return unique, order[:-1]

    def predict(self, times: Any) -> ByName:
        """Each observed formula along the best curve, at times or dates on the table's clock.

        Any other state or formula may be asked of the result too, as in ``fit.predict(times)["S + I"]``.
        A count is for the period that ends at that time, and is as long as the table's periods are there, or as its
        last one. It does not reach back before the start.
        """
        unique, order = self._times(times)
        problem, nothing = self._problem, np.empty(0)

        def other(formula: sp.Expr) -> Array:
            curve = Curves(counting(self.model, [formula]), [formula], [], traced=False, start=problem.line.start)
            t, since = problem.periods(unique, bool(count_columns(self.model, [formula])))
            with suppress(Unsolved):
                return curve(nothing, t, nothing, since=since)[order, 0, 0]
            raise AnalysisError(f"{formula} is not finite along the fitted curve")

        try:
            return _ByFormula(self, problem.curves(self._best.u, unique, False)[order, 0], other)
        except Unsolved:
            raise AnalysisError("the fitted model cannot be integrated that far") from None

    def band(self, times: Any) -> tuple[ByName, ByName]:
        """The lower and upper edge of the 95% band of each curve. It leaves out the scatter of a new observation."""
        self.predict(times)
        unique, order = self._times(times)
        if self._region is None:
            raise AnalysisError("there is no band, because no observation is left over to measure the scatter")
        low, high = (_ByFormula(self, e[order]) for e in self._region.envelope(unique))
        return low, high

    def plot(self, ax: Any = None, *, show: Any = None, until: Any = None) -> Any:
        """Draw the data, the best curves and their bands, for the formulas in `show` and on to the time `until`."""
        from alcsym.figures.fit import fitted

        return fitted(self, ax, show, until)

    def _describe(self, page: Page) -> None:
        rows = []
        for u in self._problem.unknowns:
            name, found = f"{page.math(u.state)}(0)" if u.state else page.math(u.symbol), self.estimates[u.name]
            rows.append([name, "not found", ""] if self._failed and not found.determined else [name, *_written(found)])
        page.table(["", "estimate", "95% interval"], rows)
        measure = self._problem.errors.measure
        page.say(f"{measure} {decimal(self.misfit, 4)}, on {max(self.freedom, 0)} degrees of freedom.")
        if self.dispersion == math.inf:
            page.say("The dispersion k is infinite: the counts scatter no more than Poisson errors would.")
        elif self.dispersion:
            page.say(f"Dispersion k = {decimal(self.dispersion, 3)}, where the variance is mean + mean²/k.")
        for note in self.notes:
            page.say(page.words(note))


def _written(found: Estimate) -> tuple[str, str]:
    """The value and the interval, with enough significant digits for two of the interval's width."""
    low, high, digits = found.low, found.high, 2
    if low is None:
        span = "any" if high is None else f"at most {decimal(high, digits)}"
    elif high is None:
        span = f"at least {decimal(low, digits)}"
    else:
        if high > low:
            digits = min(max(2 + round(math.log10(max(-low, high) / (high - low))), 2), 9)
        span = f"{decimal(low, digits)} to {decimal(high, digits)}"
    return decimal(found.value, digits) if found.determined else "not determined", span


def fit(
    model: Model,
    data: Data | str | os.PathLike[str] | Mapping[Any, Any],
    free: Any,
    *,
    errors: str = "normal",
    bounds: Mapping[Any, Any] | None = None,
    start: Any = None,
    starts: int = 8,
    seed: int = 0,
    seconds: float | None = SECONDS,
) -> Fit:
    """Estimate parameters and initial values θ by maximum likelihood, with 95% profile intervals.

    The interval of an unknown holds each value at which -2 log L(θ), with the other unknowns refitted, exceeds its
    least by no more than the 95% allowance of the errors.

    Parameters
    ----------
    model : Model
        Its values are the first guess.
    data : Data, path or mapping
        What `read_data` takes or returns.
    free : str or list
        The unknowns. A state's name, as "D" or "D(0)", frees its initial value.
    errors : str
        "normal", which is least squares; "lognormal", for a scatter in proportion to the level; or, for counts,
        "poisson" or the wider "negbin".
    bounds : mapping, optional
        A pair of ends for any unknown. Otherwise it is at least 0, unless its value in the model is negative.
    start : number, year or date, optional
        When the model's initial state applies, written as in the table. By default it is the table's first time.
    starts : int
        The starts of the search: the model's values, and random ones. It adds starts that suit the scale of the data.
    seed : int
        Of the random starts.
    seconds : float or None
        The limit of time, or None for no limit.

    Returns
    -------
    Fit
        ``result["beta"]`` is an estimate with its interval, ``result.model`` the fitted model, and ``result.notes``
        says what the data leave open.

    Examples
    --------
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
        model.states, model.parameters, counters(model)
    ):
        raise InputError(f"the data were read for another model: this one has no {min(map(str, strange))}")
    line = timeline(model, data, start)
    data = with_periods(model, data, line.lead)
    opened, unknowns = freed(model, data, free, mapping(bounds, "bounds"), line.lead)
    problem = Problem(opened, data, unknowns, line, likelihood(errors, data), seconds)
    draws = np.random.default_rng(whole(seed, "seed", 0, 2**63 - 1))
    minima, looked = search(problem, whole(starts, "starts", 1, _MAX_STARTS), draws), False
    while True:
        minima = dispersed(problem, minima)
        best, shape = minima[0], structure(problem, minima[0])
        scatter = noise(problem, best, shape.rank)
        try:
            region = ConfidenceRegion(problem, minima, scatter.allowance) if scatter.allowance < math.inf else None
            ends: list[list[float | None]] = [[None, None] for _ in unknowns]
            if region and not looked and (doubts := region.doubts()):
                looked = True  # an open end is blamed on the data only after a longer search
                for point in chain(islice(further_minima(problem, draws, [best]), _SECOND_LOOK), region.beyond(doubts)):
                    minima.append(point)
                    region.add([point])
            ends = region.intervals() if region else ends
            break
        except Better as better:
            minima.insert(0, problem.descend(better.point.u))
    values = np.clip(problem.values(best.u), *problem.ends).tolist()
    determined = [None not in pair and k not in shape.tied for k, pair in enumerate(ends)]
    # A time may leave the curves as they are until it passes a row, and so be bounded all the same.
    shape = replace(shape, idle=tuple(k for k in shape.idle if k not in problem.moments.free))
    loose = [k for k, pair in enumerate(ends) if None in pair and k not in shape.idle + shape.tied]
    missed = miss(problem, best)
    # An open end is itself a sign of failure, so the test is then at the level of 5% instead of 1%.
    failed = missed.ratio > _FAILED and missed.chance < (0.05 if loose else 0.01)
    if failed and not shape.combinations:  # the curves may be flat only where the search looked
        shape = Structure(shape.rank)
        loose = [k for k, known in enumerate(determined) if not known]
    notes = [*data.notes, *line.notes, *remarks.on_structure(problem, shape)]
    if failed:
        notes += remarks.on_failure(problem, missed, loose)
    elif region:
        notes += remarks.on_open_ends(problem, region, loose)
        notes += remarks.on_shape(problem, region, determined, not (shape.tied or loose))
    notes += [*running_totals(problem, best), *scatter.notes]
    notes += () if failed else contradictions(problem, best, shape.rank)
    if doubt := problem.plain.doubt(problem.values(best.u), line.start + (line.lead + data.times)):
        notes.append(f"{doubt}.")
    if not problem.smooth:
        notes.append("A formula of the model has a corner or a step, so its sensitivities are finite differences.")
    named = {u.name: Estimate(values[k], ends[k][0], ends[k][1], determined[k]) for k, u in enumerate(unknowns)}
    final = _at(model, opened, unknowns, values)
    return Fit(
        final,
        data,
        named,
        scatter.misfit,
        scatter.freedom,
        shape.combinations,
        tuple(notes),
        problem,
        best,
        region,
        failed,
    )


def _at(model: Model, opened: Model, unknowns: list[Unknown], values: list[float]) -> Model:
    exact = {u: expression(float(f"{value:.12g}")) for u, value in zip(unknowns, values, strict=True)}
    starts = {u.symbol: value for u, value in exact.items() if u.state}
    model = with_values(model, {u.symbol: value for u, value in exact.items() if not u.state})
    initial = {x: value.xreplace(starts) for x, value in (opened.initial or {}).items()}
    level = {x: value.xreplace(model.values) for x, value in initial.items()}
    if below := [x for x, value in level.items() if value < 0 and x in model.bounds]:  # by the give of the wall
        largest = max(model.population or model.states, key=level.__getitem__)
        initial |= {largest: initial[largest] + sum(level[x] for x in below)} | dict.fromkeys(below, sp.S.Zero)
    return restarted(model, {x: value for x, value in initial.items() if x not in opened._tied})
