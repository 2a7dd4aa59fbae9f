"""The confidence region, as the points whose cost is below a limit, and how far it extends."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from alcsym.fitting.curves import Unsolved
from alcsym.fitting.problem import Point, Problem
from alcsym.simulation.trajectory import Array

FAR = 1e4  # an end is open if the data allow a value this many times larger, or smaller, than both estimate and guess


class Better(Exception):
    """A profile ran into a point that is better than the supposed minimum."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Region:
    """The points that cost at most `allowance` more than `best`. `inside` collects those that have been met."""

    def __init__(self, problem: Problem, minima: Sequence[Point], allowance: float) -> None:
        self.problem, self.best, self.allowance = problem, minima[0], allowance
        self.limit = self.best.cost + allowance
        self.inside = [point for point in minima if point.cost <= self.limit]
        self.rivals = [point for point in minima[1:] if point.cost < math.inf]
        # The axes of the region where it is an ellipsoid, cut short where it is long.
        slopes = problem.residuals(self.best.u)[:, 1:] / math.sqrt(allowance)
        _, lengths, turn = np.linalg.svd(np.vstack([slopes, np.eye(len(self.best.u))]), full_matrices=False)
        self.axes = turn.T / lengths

    def intervals(self) -> list[list[float | None]]:
        """For each unknown, its least and greatest value. An end that the data do not reach is None."""
        count = len(self.best.u)
        ends: dict[tuple[int, int], float | None] = {}
        for _ in range(4):  # one profile may find a way past the end of another
            for k, side in ((k, side) for k in range(count) for side in (-1, 1)):
                if (k, side) not in ends or self._is_passed(k, side, ends[k, side]):
                    ends[k, side] = self._end(k, side)
        units = self.problem.units.tolist()
        return [[None if (u := ends[k, s]) is None else units[k] * math.sinh(u) for s in (-1, 1)] for k in range(count)]

    def _is_passed(self, k: int, side: int, end: float | None) -> bool:
        furthest = max(side * point.u[k] for point in self.inside)
        return end is not None and furthest > side * end + 0.01 * abs(end - self.best.u[k])

    def _level(self, point: Point) -> float:
        """0 at the best point and 1 on the boundary; linear in a coordinate where the region is an ellipsoid."""
        return math.sqrt(max(point.cost - self.best.cost, 0) / self.allowance)

    def _profile(self, k: int, position: float, start: Array, tries: int = 150) -> Point:
        start = start.copy()
        start[k] = position
        precision = min(1e-4, 1e-4 * self.allowance / self.limit)
        point = self.problem.descend(start, k, self.best.cost + 0.02 * self.allowance, precision, tries)
        if point.cost < self.best.cost - 2e-3 * self.allowance:
            raise Better(point)
        if point.cost <= self.best.cost + 1.005 * self.allowance:
            self.inside.append(point)
        return point

    def _last(self, k: int, side: int) -> float:
        """The coordinate at which an end counts as open."""
        problem = self.problem
        sizes = (problem.sizes[k], abs(problem.values(self.best.u)[k]))
        bound = problem.ends[(side + 1) // 2, k]
        far = -side * min(sizes) / FAR if bound == 0 else side * max(sizes) * FAR if math.isinf(bound) else bound
        return float(np.clip(np.arcsinh(far / problem.units[k]), problem.low[k], problem.high[k]))

    def _end(self, k: int, side: int) -> float | None:
        last, spread = self._last(k, side), self.axes @ self.axes[k]
        inner, heading = max(self.inside, key=lambda point: side * point.u[k]), spread / spread[k]
        step = math.sqrt(spread[k])
        for _ in range(200):
            if side * inner.u[k] >= side * last - 1e-9:
                return None
            position = side * min(side * inner.u[k] + step, side * last)
            outer = self._profile(k, position, inner.u + np.clip(heading * (position - inner.u[k]), -3, 3))
            if outer.cost <= self.limit:
                rise = self._level(outer) - self._level(inner)
                aim = 1.05 * step * (1 - self._level(outer)) / rise if rise > 0 else math.inf
                heading, step = (outer.u - inner.u) / (position - inner.u[k]), min(max(aim, step / 4), 3 * step, 2)
                inner = outer
                continue
            inner, edge = self._crossing(k, inner, outer)
            beyond = edge.u[k] + side * max(0.02 * abs(edge.u[k] - self.best.u[k]), 1e-9)
            if side * beyond < side * last and (past := self._way_past(k, beyond, inner)):
                inner, heading = past, 0 * heading
                continue
            return None if self._is_artificial(edge, k) else float(edge.u[k])
        return None

    def _crossing(self, k: int, inner: Point, outer: Point) -> tuple[Point, Point]:
        """The last point inside and a point on the boundary, by false position, with bisection where that is slow."""
        for turn in range(60):
            below, above = self._level(inner), self._level(outer)
            for point, level in ((inner, below), (outer, above)):
                if abs(level - 1) < 1e-3:
                    return inner, point
            if abs(outer.u[k] - inner.u[k]) < 1e-5 * abs(outer.u[k] - self.best.u[k]):
                break
            share = 0.5 if turn % 3 == 2 or above > 4 else (1 - below) / (above - below)
            between = inner.u + share * (outer.u - inner.u)
            point = self._profile(k, between[k], between if above < 2 else inner.u)
            inner, outer = (point, outer) if point.cost <= self.limit else (inner, point)
        return inner, outer

    def _way_past(self, k: int, position: float, inner: Point) -> Point | None:
        """A local descent can end in the wrong valley, so an end is tried again from other starts."""
        starts = [inner, self.best]
        for rival in self.rivals:
            if len(starts) < 4 and all(np.abs(np.delete(rival.u - p.u, k)).max(initial=0) > 0.5 for p in starts):
                starts.append(rival)
        tried = (self._profile(k, position, start.u, 20) for start in starts[: 1 if len(inner.u) == 1 else None])
        return next((point for point in tried if point.cost <= self.limit), None)

    def _is_artificial(self, edge: Point, k: int) -> bool:
        """Whether the solver or the range of the search ended the profile, and not the data."""
        if math.isinf(edge.cost):
            return True
        problem, found = self.problem, self.problem.residuals(edge.u)
        at_limit = np.isinf(problem.ends) & (np.abs(edge.u - [problem.low, problem.high]) < 0.01)
        gain = np.outer([2, -2], found[:, 0] @ found[:, 1:])  # from a step beyond the limit
        return bool(np.delete(at_limit & (gain > 0.01 * self.allowance), k, axis=1).any())

    def envelope(self, times: Array, knots: int = 7) -> tuple[Array, Array]:
        """The least and greatest curves of the region, after pushing each output both ways at a few times."""
        points = list(self.inside)
        drawn = [self._curve(point, times) for point in points]
        for i in np.unique(np.linspace(0, len(times) - 1, knots).round().astype(int)):
            for j, side in ((j, side) for j in range(drawn[0].shape[1]) for side in (-1, 1)):
                start = points[int(np.nanargmax([side * curve[i, j] for curve in drawn]))]
                width = np.nanmax(drawn, axis=0)[i, j] - np.nanmin(drawn, axis=0)[i, j]
                points.append(self._push(start, float(times[i]), j, side / (width or self.problem.magnitude)))
                drawn.append(self._curve(points[-1], times))
        return np.nanmin(drawn, axis=0), np.nanmax(drawn, axis=0)

    def _curve(self, point: Point, times: Array) -> Array:
        try:
            return self.problem.curves(point.u, times, False)[:, 0]
        except Unsolved:
            return np.full((len(times), len(self.problem.data.formulas)), np.nan)

    def _push(self, start: Point, time: float, j: int, weight: float) -> Point:
        """A point of the region with the greatest `weight` × output j at `time`."""
        from scipy.optimize import minimize

        problem, best, cache = self.problem, (-math.inf, start), dict[bytes, tuple[Array, Array]]()

        def at(w: Array) -> tuple[Array, Array]:
            """The objective and the room that is left, each followed by its gradient."""
            nonlocal best
            if w.tobytes() not in cache:
                u = np.clip(start.u + self.axes @ w, problem.low, problem.high)
                found = problem.residuals(u)
                output = weight * problem.curves(u, np.array([time, max(time, 1e-9)]), True)[0, :, j]
                cost = float(found[:, 0] @ found[:, 0])
                if cost <= self.best.cost + 1.005 * self.allowance and output[0] > best[0]:
                    best = (output[0], Point(u, cost))
                room = np.array([self.limit - cost, *(-2 * found[:, 0] @ found[:, 1:] @ self.axes)]) / self.allowance
                cache[w.tobytes()] = -np.array([output[0], *(output[1:] @ self.axes)]), room
            return cache[w.tobytes()]

        box, sides = np.concatenate([start.u - problem.low, problem.high - start.u]), np.vstack([self.axes, -self.axes])
        constraints = [
            {"type": "ineq", "fun": lambda w: at(w)[1][0], "jac": lambda w: at(w)[1][1:]},
            {"type": "ineq", "fun": lambda w: box + sides @ w, "jac": lambda w: sides},
        ]
        with contextlib.suppress(Unsolved):
            settings = {"method": "SLSQP", "constraints": constraints, "options": {"maxiter": 25, "ftol": 1e-4}}
            minimize(lambda w: at(w)[0][0], np.zeros(len(start.u)), jac=lambda w: at(w)[0][1:], **settings)
        return best[1]
