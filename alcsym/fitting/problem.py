"""The least-squares problem, and the search for its minimum."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from alcsym.budget import OutOfTime
from alcsym.errors import AnalysisError
from alcsym.fitting.curves import Curves, Unsolved, is_smooth
from alcsym.fitting.unknowns import Unknown
from alcsym.model.core import Model
from alcsym.simulation.trajectory import Array
from alcsym.tables.observations import Data

REACH = 1e8  # no unknown is taken further than this many times its size
_LINEAR = 1e-3  # below this fraction of its size an unknown moves in even steps, and above it in ratios
_TETHER = 1e-4  # a faint pull to the start, which stops a drift in directions that the data do not feel
_WALL = 1e4  # the weight that keeps an initial state admissible, relative to that of an observation


@dataclass(frozen=True)
class Point:
    """Coordinates `u`, and the sum of squares there. It is infinite where the model cannot be solved."""

    u: Array
    cost: float


class Problem:
    """An unknown θ has the coordinate u = asinh(θ / unit), which is logarithmic far from 0 and still reaches 0."""

    def __init__(self, model: Model, data: Data, unknowns: list[Unknown], seconds: float | None) -> None:
        self.model, self.data, self.unknowns, self.seconds = model, data, unknowns, seconds
        self.symbols = [unknown.symbol for unknown in unknowns]
        self.smooth = is_smooth(model, data.formulas, self.symbols)
        self.plain = Curves(model, data.formulas, self.symbols, traced=False)
        self.traced = Curves(model, data.formulas, self.symbols, traced=True) if self.smooth else None
        self.sizes = np.array([unknown.size for unknown in unknowns])
        self.units = _LINEAR * self.sizes
        self.ends = np.array([[unknown.low, unknown.high] for unknown in unknowns]).T
        self.low, self.high = self.coordinates(np.clip(self.ends, -REACH * self.sizes, REACH * self.sizes))
        self.seen = ~np.isnan(data.values)
        self.magnitude = float(np.abs(data.values[self.seen]).max()) or 1.0
        # Without errors, residuals are counted in thousandths of the data, so that tolerances suit any scale.
        errors = np.full(self.seen.sum(), self.magnitude / 1000) if data.errors is None else data.errors[self.seen]
        self.weights = 1 / errors
        self.restart_clock()

    def restart_clock(self) -> None:
        self.deadline = time.monotonic() + (self.seconds or math.inf)

    def values(self, u: Array) -> Array:
        return self.units * np.sinh(u)

    def coordinates(self, values: Array) -> Array:
        return np.arcsinh(values / self.units)

    def curves(self, u: Array, times: Array, slopes: bool) -> Array:
        """The observed formulas at `times`, and if asked, their derivatives in u, as `Curves` lays them out."""
        if time.monotonic() > self.deadline:
            raise OutOfTime(f"stopped after {self.seconds:g} s. Free fewer names, bound them, or allow more seconds")
        with np.errstate(all="ignore"):
            if slopes and self.traced:
                spans = self.units * np.cosh(u)
                return self.traced(self.values(u), times, spans) * np.array([1, *spans])[:, None]
            found = [self.plain(self.values(u), times, self.sizes)]
        for step in 1e-4 * np.eye(len(u)) if slopes else ():
            above, below = np.minimum(u + step, self.high), np.maximum(u - step, self.low)
            found.append((self.curves(above, times, False) - self.curves(below, times, False)) / (above - below).sum())
        return np.concatenate(found, axis=1)

    def _shortfall(self, u: Array, slopes: bool) -> Array:
        """By how much the initial state is below each of the model's bounds, with derivatives in u."""
        curves, values = self.traced if slopes and self.traced else self.plain, self.values(u)
        with np.errstate(all="ignore"):
            found = curves.margins(values)
        if slopes and not self.traced:
            nearby = [self._shortfall(u + step, False)[0] for step in 1e-7 * np.eye(len(u))]
            found = np.vstack([found, (nearby - found) / 1e-7])
        elif slopes:
            found[1:] *= (self.units * np.cosh(u))[:, None]
        return found * (found[0] < 0)

    def residuals(self, u: Array, slopes: bool = True) -> Array:
        """The weighted residuals in the first column, and their derivatives in the others. Those of the data lead."""
        found = self.curves(u, self.data.times, slopes).transpose(0, 2, 1)[self.seen]
        found[:, 0] -= self.data.values[self.seen]
        return np.vstack([found * self.weights[:, None], self._shortfall(u, slopes).T * _WALL * self.weights.max()])

    def point(self, u: Array) -> Point:
        try:
            return Point(u, float(np.sum(self.residuals(u, False) ** 2)))
        except Unsolved:
            return Point(u, math.inf)

    def descend(
        self, start: Array, held: int | None = None, enough: float = 0, precision: float = 1e-10, tries: int = 150
    ) -> Point:
        """The local minimum from `start`, with coordinate `held` fixed. A cost below `enough` ends the descent."""
        from scipy.optimize import least_squares

        start = np.clip(start, self.low, self.high)
        moving = np.arange(len(start)) != held
        best, slopes = Point(start, math.inf), np.empty(0)

        def residuals(shift: Array) -> Array:
            nonlocal best, slopes
            u = start.copy()
            u[moving] += shift - 1
            try:
                found = self.residuals(u)
            except Unsolved:
                if not slopes.size:
                    raise
                return np.full(len(slopes), np.inf)
            slopes = np.vstack([found[:, 1:][:, moving], _TETHER * np.eye(len(shift))])
            cost = float(found[:, 0] @ found[:, 0])
            if cost < best.cost:
                best = Point(u, cost)
            if cost <= enough:
                raise StopIteration
            return np.concatenate([found[:, 0], _TETHER * (shift - 1)])

        if not moving.any():
            return self.point(start)
        bounds = ((self.low - start + 1)[moving], (self.high - start + 1)[moving])
        try:  # the solver's first step is as long as its starting vector, so that is made a vector of ones
            with np.errstate(all="ignore"):
                options = {"ftol": precision, "xtol": 1e-12, "gtol": 1e-12, "max_nfev": tries}
                least_squares(residuals, np.ones(moving.sum()), lambda _: slopes, bounds, **options)
        except (StopIteration, Unsolved):
            pass
        return best

    def search(self, starts: int, seed: int) -> list[Point]:
        """Local minima, best first: from the first guess, and from the most promising of many random points."""
        draws, count = np.random.default_rng(seed), len(self.unknowns)
        guess = np.array([unknown.guess or unknown.size for unknown in self.unknowns])
        chosen = [np.clip(self.coordinates(guess), self.low, self.high)]
        for k in range(starts - 1):
            values = guess * 10 ** (draws.uniform(-1, 1, (8, count)) * (1, 2, 1, 4)[k % 4])
            values *= np.where(self.ends[0] * self.ends[1].clip(max=1) < 0, draws.choice([-1, 1], (8, count)), 1)
            u, anywhere = self.coordinates(values), draws.uniform(self.low, self.high, (8, count))
            u = np.where((u < self.low) | (u > self.high), anywhere, u)
            chosen.append(min(map(self.point, u), key=lambda point: point.cost).u)
        found = sorted((self.descend(u, precision=1e-6) for u in chosen), key=lambda point: point.cost)
        if math.isinf(found[0].cost):
            raise AnalysisError("the model could not be integrated from any start. Give the free names other values")
        equal = (point for point in found if point.cost <= found[0].cost * (1 + 1e-5) + 1e-9)
        nearest = min(equal, key=lambda point: float(np.linalg.norm(point.u - chosen[0])))
        return [self.descend(nearest.u), *(point for point in found if point is not nearest)]
