"""The least-squares problem, and the descent to a local minimum."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from alcsym.analysis.limits.budget import OutOfTime
from alcsym.fitting.curves import FULL, Care, Curves, Unsolved
from alcsym.fitting.likelihoods import Normal
from alcsym.fitting.moments import Moments
from alcsym.fitting.scales import natural_values
from alcsym.fitting.tables.counts import beginnings, count_columns, counting
from alcsym.fitting.tables.observations import Data
from alcsym.fitting.timeline import Timeline
from alcsym.fitting.unknowns import Unknown
from alcsym.model.core import Model
from alcsym.simulation.evaluation import Array

ACCURACY = 1e-6  # of a computed curve, relative to the data: no scatter is believed to be smaller
REACH = 1e8  # no unknown is taken further than this many times its size
ROUGHLY = 100  # a guess within this factor of the natural value is of the right size
DEARER = 4  # a curve that takes this many times the effort of another is of a different kind
_LINEAR = 1e-3  # below this fraction of its size an unknown moves in even steps, and above it in ratios
_TETHER = 1e-4  # a faint pull to the start, which stops a drift in directions that the data do not feel
_CALLS_PER_ROW = 200  # of the field: about what a curve takes to rise and fall once
_DIFFERENCE = 1e-4  # a step in u whose square is near the solver's error, so that neither spoils a slope
_FAST = 30  # times as quick as the span of the data: about the fastest change that a table's rows still show
_WALL = 1e4  # the weight that keeps an initial state admissible, relative to that of an observation


@dataclass(frozen=True, order=True)
class Trial:
    """Coordinates `u`, and the sum of squares there. That `cost` is infinite where the model cannot be solved.

    Trials are compared by their cost alone. `effort` is the calls of the field that the curve took.
    """

    u: Array = field(compare=False)
    cost: float
    effort: int = field(default=0, compare=False)


class Problem:
    """An unknown θ has the coordinate u = asinh(θ / unit), which is logarithmic far from 0 and still reaches 0.

    The observations are in one vector, row by row. `times` has the time of each, and `columns[j]` is a mask that picks
    those of column j.
    """

    def __init__(
        self, model: Model, data: Data, unknowns: list[Unknown], line: Timeline, errors: Normal, seconds: float | None
    ) -> None:
        model = counting(model, data.formulas)
        self.model, self.data, self.unknowns, self.seconds = model, data, unknowns, seconds
        self.symbols = [unknown.symbol for unknown in unknowns]
        self.plain = Curves(model, data.formulas, self.symbols, traced=False, start=line.start)
        self.smooth = self.plain.is_smooth()
        self.traced = Curves(model, data.formulas, self.symbols, traced=True, start=line.start) if self.smooth else None
        self.line, self.errors, self.counts = line, errors, count_columns(model, data.formulas)
        self.moments = Moments(model, self.symbols, line.start + np.unique([0, *(line.lead + data.times)]))
        self.guesses = np.array([unknown.guess for unknown in unknowns])
        self.natural = self._natural(1, False)
        self.sizes = np.abs(self.guesses)
        self.ends = np.array([[unknown.low, unknown.high] for unknown in unknowns]).T
        self.resolve(np.minimum(self.sizes, ROUGHLY * np.abs(self.natural)))
        rows, columns = np.nonzero(errors.seen)
        self.times, self.columns = data.times[rows], np.unique(columns)[:, None] == columns
        self.restart_clock()

    @cached_property
    def naturals(self) -> list[Array]:
        """Natural values for fast and slow change, and for large and small hidden states. `natural` is the last."""
        return [self._natural(speed, full) for speed in (_FAST, 1) for full in (True, False)]

    def _natural(self, speed: float, full: bool) -> Array:
        span = (self.line.lead + self.data.times[-1]) / speed
        values = natural_values(self.model, self.data, self.unknowns, self.line.start, span, full)
        values[self.moments.free] = self.guesses[self.moments.free]
        for k in self.moments.free:  # a time is natural amid the rows
            places = self.moments.places(values, k)
            if (places := places[(places > self.unknowns[k].low) & (places * values[k] > 0)]).size:
                values[k] = min(places[len(places) // 2], self.unknowns[k].high)
        return values

    def resolve(self, smallest: Array) -> None:
        """Choose the coordinates, so that values of these sizes move in ratios. Earlier points lose their meaning."""
        reach = REACH * np.maximum(self.sizes, np.abs(self.natural) / ROUGHLY)
        self.smallest, self.units = smallest, _LINEAR * smallest
        self.low, self.high = self.coordinates(np.clip(self.ends, -reach, reach))

    def restart_clock(self) -> None:
        self.deadline = time.monotonic() + (self.seconds or math.inf)

    def values(self, u: Array) -> Array:
        return self.units * np.sinh(u)

    def coordinates(self, values: Array) -> Array:
        return np.arcsinh(values / self.units)

    def periods(self, times: Array, counted: bool) -> tuple[Array, Array | None]:
        """The model's t at `times` after the earliest row, and if anything is `counted`, t where each period began."""
        start, lead = self.line.start, self.line.lead
        return start + (lead + times), start + (lead + beginnings(times, self.data.times, -lead)) if counted else None

    def curves(self, u: Array, times: Array, slopes: bool, care: Care = FULL) -> Array:
        """The observed formulas at `times` after the earliest row, and their `slopes` in u, laid out as by `Curves`."""
        if time.monotonic() > self.deadline:
            raise OutOfTime(f"stopped after {self.seconds:g} s. Free fewer names, bound them, or allow more seconds")
        t, since = self.periods(times, bool(self.counts))
        return self._in_u(u, slopes, lambda curves, values, sizes: curves(values, t, sizes, care, since))

    def _in_u(self, u: Array, slopes: bool, find: Callable[[Curves, Array, Array], Array]) -> Array:
        """What `find` gives for curves, values and their sizes, with its `slopes` in u on the last axis but one.

        They are exact if the model is smooth, and else central differences.
        """
        if slopes and self.traced:
            spans = self.units * np.cosh(u)
            return find(self.traced, self.values(u), spans) * np.array([1, *spans])[:, None]
        found = [find(self.plain, self.values(u), self.sizes)]
        for step in _DIFFERENCE * np.eye(len(u)) if slopes else ():
            above, below = np.minimum(u + step, self.high), np.maximum(u - step, self.low)
            found.append((self._in_u(above, False, find) - self._in_u(below, False, find)) / (above - below).sum())
        return np.concatenate(found, axis=-2)

    def expected(self, u: Array, slopes: bool = True, care: Care = FULL) -> Array:
        """The curves at the observations in the first column, and their derivatives in the others."""
        return self.curves(u, self.data.times, slopes, care).transpose(0, 2, 1)[self.errors.seen]

    def residuals(self, u: Array, slopes: bool = True, care: Care = FULL) -> Array:
        """The weighted residuals in the first column, and their derivatives in the others. Those of the data lead."""
        found = self.expected(u, slopes, care)
        found[:, 0], gains = self.errors.residuals(found[:, 0])
        found[:, 1:] *= gains[:, None]
        margins = self._in_u(u, slopes, lambda curves, values, _: curves.margins(values))
        shortfalls = margins * (margins[0] < 0)  # of the initial state, below each of the model's bounds
        return np.vstack([found, shortfalls.T * _WALL * self.errors.weights.max()])

    def patience(self, *like: Trial) -> Care:
        """For a start that is only a gamble: drop curves that take far more work than these, or than the rows can show.

        Values that are wrong by decades can make a model oscillate thousands of times, or dig troughs of 1e-200.
        """
        return Care(calls=DEARER * max(point.effort for point in like) + _CALLS_PER_ROW * len(self.data.times))

    def point(self, u: Array, care: Care = FULL) -> Trial:
        try:
            return Trial(u, float(np.sum(self.residuals(u, False, care) ** 2)), self.plain.effort)
        except Unsolved:
            return Trial(u, math.inf)

    def descend(
        self,
        start: Array,
        held: int | None = None,
        enough: float = 0,
        precision: float = 1e-10,
        tries: int = 150,
        care: Care = FULL,
    ) -> Trial:
        """The local minimum from `start`, with coordinate `held` fixed. A cost below `enough` ends the descent."""
        moving = np.arange(len(start)) != held
        point = self._descend(start, moving, enough, precision, tries, care)
        # The cost has a corner or a step where a free time passes a row, and a descent stalls there in every direction.
        for k in self.moments.free:
            if moving[k] and enough < point.cost < math.inf and self.moments.at_a_row(self.values(point.u), k):
                moving[k] = False
                point = min(point, self._descend(point.u, moving, enough, precision, tries, care))
        return point

    def _descend(
        self, start: Array, moving: NDArray[np.bool], enough: float, precision: float, tries: int, care: Care
    ) -> Trial:
        from scipy.optimize import least_squares

        start = np.clip(start, self.low, self.high)
        best, slopes = Trial(start, math.inf), np.empty(0)

        def residuals(shift: Array) -> Array:
            nonlocal best, slopes
            u = start.copy()
            u[moving] += shift - 1
            try:
                found = self.residuals(u, True, care)
            except Unsolved:
                if not slopes.size:
                    raise
                return np.full(len(slopes), np.inf)
            slopes = np.vstack([found[:, 1:][:, moving], _TETHER * np.eye(len(shift))])
            cost = float(found[:, 0] @ found[:, 0])
            if cost < best.cost:
                best = Trial(u, cost, (self.traced or self.plain).effort)
            if cost <= enough:
                raise StopIteration
            return np.concatenate([found[:, 0], _TETHER * (shift - 1)])

        if not moving.any():
            return self.point(start, care)
        bounds = ((self.low - start + 1)[moving], (self.high - start + 1)[moving])
        # The solver's first step is as long as its starting vector, so that is made a vector of ones.
        with np.errstate(all="ignore"), suppress(StopIteration, Unsolved):
            ones = np.ones(moving.sum())
            least_squares(
                residuals, ones, lambda _: slopes, bounds, ftol=precision, xtol=1e-12, gtol=1e-12, max_nfev=tries
            )
        return best
