"""The confidence region, as the points whose cost is below a limit, and how far it extends."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from alcsym.fitting.curves import Unsolved
from alcsym.fitting.moments import with_entry
from alcsym.fitting.problem import DEARER, Problem, Trial
from alcsym.fitting.search import spaced
from alcsym.simulation.evaluation import Array

FAR = 1e4  # an end is open if the data allow a value this many times beyond the estimate, guess and natural value
_CLOSE = 2e-4  # a point whose level is this close to 1 is on the boundary
_KNOTS = 7  # times at which a band is pushed out. Each push is a search, and its curve serves the times between
_SIDES = (-1, 1)  # towards the lower end, and the upper
_STEEP = 4  # a level that no step of a profile should reach
# As shares of the allowance:
_BETTER = 2e-3  # a point must gain this much to replace the best, which is more than a descent leaves behind
_GOOD_ENOUGH = 0.02  # a profile that is this near the least cost is well inside, and needs no more descent
_ON_THE_EDGE = 1.005  # a point up to here counts as inside, since a boundary is found only so closely
# In the coordinates, where 1 is a factor of e:
_FLAT = 0.4  # the square of a half-width, from which an interval spans over a factor of 3 and may well be open
_LONGEST_STEP, _LONGEST_GUESS = 2, 3  # along a profile, and of the others with it: a valley is not straight for longer
_ELSEWHERE = 0.5  # a minimum this far from each start may lie in another valley
# A search that these limits end gives an end that is lost, or else the best that it has found.
_ROUNDS, _STEPS, _TURNS = 4, 200, 60  # over all ends, along one profile, and to close in on the boundary


@dataclass
class Better(Exception):
    """A profile or a later search ran into a `point` that is better than the supposed minimum."""

    point: Trial


class ConfidenceRegion:
    """The points that cost at most `allowance` more than `best`. `inside` collects those that have been met.

    For an unknown and a side, `ends` has the coordinate of the end, or None if it is open, and `lost` has the value
    beyond which the search could not follow its profile.
    """

    def __init__(self, problem: Problem, minima: Sequence[Trial], allowance: float) -> None:
        self.problem, self.best, self.allowance = problem, minima[0], allowance
        self.limit, self._tolerated = self.best.cost + allowance, self.best.cost + _ON_THE_EDGE * allowance
        self.inside, self.rivals = [self.best], list[Trial]()
        self.ends: dict[tuple[int, int], float | None] = {}
        self.lost: dict[tuple[int, int], float] = {}
        self.add(minima[1:])
        # The axes of the region where it is an ellipsoid, cut short where it is long.
        slopes = problem.residuals(self.best.u)[:, 1:] / math.sqrt(allowance)
        _, lengths, turn = np.linalg.svd(np.vstack([slopes, np.eye(len(self.best.u))]), full_matrices=False)
        self.axes = turn.T / lengths

    def add(self, minima: Sequence[Trial]) -> None:
        """Take account of further local minima."""
        self._check(min([self.best, *minima]))
        self.inside += [point for point in minima if point.cost <= self.limit]
        dear = DEARER * self.best.effort  # a poor minimum whose curves are also slow is not worth a start from it
        self.rivals += [p for p in minima if p.cost <= self.limit or p.cost < math.inf and p.effort <= dear]

    def _check(self, point: Trial) -> None:
        if point.cost < self.best.cost - _BETTER * self.allowance:
            raise Better(point)

    def intervals(self) -> list[list[float | None]]:
        """For each unknown, its least and greatest value. An end that the data do not reach is None."""
        for _ in range(_ROUNDS):  # one profile may find a way past the end of another
            ends = [[self._settled(k, side) for side in _SIDES] for k in range(len(self.best.u))]
        units = self.problem.units.tolist()
        return [[None if u is None else units[k] * math.sinh(u) for u in pair] for k, pair in enumerate(ends)]

    def doubts(self) -> list[int]:
        """The unknowns that the cost hardly feels or that have run far off, or else those with an open end."""
        far = np.abs(self.problem.values(self.best.u) / self.problem.natural) > FAR
        flat = [k for k, axis in enumerate(self.axes) if far[k] or axis @ axis > _FLAT]
        return flat or [k for k, pair in enumerate(self.intervals()) if None in pair]

    def beyond(self, doubts: Sequence[int]) -> Iterator[Trial]:
        """Minima past the end that faces each natural value, since a valley that runs off may lead to a deeper one."""
        problem, natural = self.problem, self.problem.coordinates(self.problem.natural)
        for k in doubts:
            side = 1 if natural[k] > self.best.u[k] else -1
            if self._settled(k, side) is None:
                continue
            inside = sorted(self.inside, key=lambda point: side * point.u[k])
            point = inside[-1]
            behind = next((p for p in inside[::-1] if abs(p.u[k] - point.u[k]) > 0.1), self.best)
            for _ in range(10):  # steps of a factor of 2, until the profile falls again
                position = point.u[k] + side * math.log(2)
                if not problem.low[k] < position < problem.high[k] or point.cost > 100 * self.limit:
                    break
                start = self._along(k, position, behind.u, point.u)
                behind, point = point, problem.descend(start, k, precision=1e-3, tries=15)
                if point.cost < behind.cost:
                    yield problem.descend(point.u, precision=1e-6)
                    break

    def _settled(self, k: int, side: int) -> float | None:
        """The end, sought again if a point inside has passed it by a hundredth of its distance from the best."""
        end, furthest = self.ends.get((k, side)), max(self.inside, key=lambda point: side * point.u[k])
        passed = end is not None and side * furthest.u[k] > side * end + 0.01 * abs(end - self.best.u[k])
        if passed or (k, side) not in self.ends:
            self.ends[k, side] = self._end(k, side, furthest)
        return self.ends[k, side]

    def _level(self, point: Trial) -> float:
        """0 at the best point and 1 on the boundary; linear in a coordinate where the region is an ellipsoid."""
        return math.sqrt(max(point.cost - self.best.cost, 0) / self.allowance)

    def _profile(self, k: int, start: Array, tries: int = 150, precision: float = 1e-4) -> Trial:
        """The least cost with coordinate k as it is in `start`."""
        precision = precision * self.allowance / self.limit
        point = self.problem.descend(start, k, self.best.cost + _GOOD_ENOUGH * self.allowance, precision, tries)
        self._check(point)
        if point.cost <= self._tolerated:
            self.inside.append(point)
        return point

    def _last(self, k: int, side: int) -> float:
        """The coordinate at which an end counts as open."""
        problem = self.problem
        sizes = (problem.sizes[k], abs(problem.natural[k]), abs(problem.values(self.best.u)[k]))
        bound = problem.ends[(side + 1) // 2, k]
        far = -side * min(sizes) / FAR if bound == 0 else side * max(sizes) * FAR if math.isinf(bound) else bound
        return float(np.clip(np.arcsinh(far / problem.units[k]), problem.low[k], problem.high[k]))

    def _along(self, k: int, position: float, a: Array, b: Array) -> Array:
        """Where the valley through `a` and `b` should be, when coordinate k is at `position`.

        A valley of constant product is straight in the coordinates, and one of constant difference in the values.
        Either can be so narrow that a descent from the wrong line never finds it, so the cheaper point is taken.
        """
        problem = self.problem
        if a[k] == b[k]:
            return with_entry(b, k, position)
        x, y, target = problem.values(a), problem.values(b), problem.units[k] * math.sinh(position)
        lines = [
            b + (b - a) * (position - b[k]) / (b[k] - a[k]),
            problem.coordinates(y + (y - x) * (target - y[k]) / (y[k] - x[k])),
        ]
        guesses = np.clip(b + np.clip(lines - b, -_LONGEST_GUESS, _LONGEST_GUESS), problem.low, problem.high)
        guesses[:, k] = position
        if np.abs(np.linalg.solve(self.axes, guesses[0] - guesses[1])).max() < 0.1:  # alike, beside the region's width
            return guesses[0]
        return min(guesses, key=problem.point)

    def _end(self, k: int, side: int, inner: Trial) -> float | None:
        """Follow the profile out from `inner` until it reaches the limit, however the others are then refitted."""
        last, spread = self._last(k, side), self.axes @ self.axes[k]
        step = math.sqrt(spread[k])
        behind = inner.u - side * 1e-3 * spread / step
        self.lost.pop((k, side), None)
        for _ in range(_STEPS):
            if side * inner.u[k] >= side * last - 1e-9:
                return None
            position = side * min(side * inner.u[k] + step, side * last)
            outer = self._profile(k, self._along(k, position, behind, inner.u))
            if outer.cost <= self.limit:
                rise = self._level(outer) - self._level(inner)
                # Aim a twentieth past the boundary, so as to bracket it, with a step that is not far from the last.
                aim = 1.05 * step * (1 - self._level(outer)) / rise if rise > 0 else math.inf
                behind, inner, step = inner.u, outer, min(max(aim, step / 4), 3 * step, _LONGEST_STEP)
                continue
            if self._level(outer) > _STEEP and step > max(1e-5 * abs(position - self.best.u[k]), 1e-9):
                step = abs(position - inner.u[k]) / 4  # so sudden a rise may mean that the step left the valley
                continue
            reached, edge = self._crossing(k, inner, outer)
            behind, inner = (behind if reached is inner else inner.u), reached
            if past := self._way_past(k, side, edge, behind, inner, last):
                behind, inner, step = inner.u, past, max(abs(past.u[k] - inner.u[k]), step / 4)
                continue
            if not self._is_artificial(edge, k):
                return float(edge.u[k])
            break
        self.lost[k, side] = float(self.problem.values(inner.u)[k])
        return None

    def _crossing(self, k: int, inner: Trial, outer: Trial) -> tuple[Trial, Trial]:
        """The last point inside and a point on the boundary, by false position, with bisection where that is slow."""
        for turn in range(_TURNS):
            below, above, gap = self._level(inner), self._level(outer), outer.u[k] - inner.u[k]
            if abs(below - 1) < _CLOSE:
                return inner, inner
            if above - 1 < _CLOSE or above > _STEEP or abs(gap) < 1e-5 * abs(outer.u[k] - self.best.u[k]):
                break
            share = 0.5 if turn % 3 == 2 else (1 - below) / (above - below)
            point = self._profile(k, self._along(k, inner.u[k] + share * gap, outer.u, inner.u))
            inner, outer = (point, outer) if point.cost <= self.limit else (inner, point)
        return inner, outer

    def _way_past(self, k: int, side: int, edge: Trial, behind: Array, inner: Trial, last: float) -> Trial | None:
        """A descent can stop early or in the wrong valley, so an end is tried again, and from other starts."""
        start = edge.u if abs(self._level(edge) - 1) < _CLOSE else self._along(k, edge.u[k], behind, inner.u)
        if self._level(again := self._profile(k, start, precision=1e-9)) < 1 - 5 * _CLOSE:
            return again
        position = edge.u[k] + side * max(0.02 * abs(edge.u[k] - self.best.u[k]), 1e-9)
        if side * position >= side * last:
            return None
        starts = [self._along(k, position, behind, inner.u), self.best.u]
        for rival in self.rivals:
            if len(starts) < 4 and all(np.abs(np.delete(rival.u - u, k)).max(initial=0) > _ELSEWHERE for u in starts):
                starts.append(rival.u)
        tried = (
            self._profile(k, with_entry(start, k, position), 20) for start in starts[: 1 if len(inner.u) == 1 else None]
        )
        return next((point for point in tried if point.cost <= self.limit), None)

    def _is_artificial(self, edge: Trial, k: int) -> bool:
        """Whether the solver or the range of the search ended the profile, and not the data."""
        if math.isinf(edge.cost):
            return True
        problem, found = self.problem, self.problem.residuals(edge.u)
        at_limit = np.isinf(problem.ends) & (np.abs(edge.u - [problem.low, problem.high]) < 0.01)
        gain = np.outer([2, -2], found[:, 0] @ found[:, 1:])  # from a step beyond the limit
        return bool(np.delete(at_limit & (gain > 0.01 * self.allowance), k, axis=1).any())

    def envelope(self, times: Array) -> tuple[Array, Array]:
        """The least and greatest curves of the region, after pushing each output both ways at a few times."""
        points = list(self.inside)
        drawn = [self._curve(point, times) for point in points]
        for i, j, side in product(spaced(len(times), _KNOTS), range(drawn[0].shape[1]), _SIDES):
            heights = side * np.array([curve[i, j] for curve in drawn])
            width = np.nanmax(heights) - np.nanmin(heights) or self.problem.errors.magnitude
            points.append(self._push(points[np.nanargmax(heights)], times[i], j, side / width))
            drawn.append(self._curve(points[-1], times))
        if np.isnan(drawn).any():
            warnings.warn(
                "some curves that fit the data cannot be integrated so far, so the band is too narrow", stacklevel=3
            )
        return np.nanmin(drawn, axis=0), np.nanmax(drawn, axis=0)

    def _curve(self, point: Trial, times: Array) -> Array:
        try:
            return self.problem.curves(point.u, times, False)[:, 0]
        except Unsolved:
            return np.full((len(times), len(self.problem.data.formulas)), np.nan)

    def _push(self, start: Trial, time: float, j: int, weight: float) -> Trial:
        """A point of the region with the greatest `weight` × output j at `time`."""
        from scipy.optimize import LinearConstraint, minimize

        problem, reached = self.problem, [(-math.inf, start)]

        @cache
        def at(*w: float) -> tuple[float, Array, float, Array]:
            """At w along the axes: the objective and the room that is left, each followed by its gradient."""
            u = np.clip(start.u + self.axes @ w, problem.low, problem.high)
            found = problem.residuals(u)
            output = weight * problem.curves(u, np.array([time]), True)[0, :, j]
            cost, slopes = float(found[:, 0] @ found[:, 0]), 2 * found[:, 0] @ found[:, 1:] @ self.axes
            if cost <= self._tolerated:
                reached.append((output[0], Trial(u, cost)))
            return -output[0], -output[1:] @ self.axes, (self.limit - cost) / self.allowance, -slopes / self.allowance

        room = {"type": "ineq", "fun": lambda w: at(*w)[2], "jac": lambda w: at(*w)[3]}
        box = LinearConstraint(self.axes, problem.low - start.u, problem.high - start.u)
        with contextlib.suppress(Unsolved):
            minimize(
                lambda w: at(*w)[:2],
                np.zeros(len(start.u)),
                jac=True,
                method="SLSQP",
                constraints=[room, box],
                options={"maxiter": 25, "ftol": 1e-4},
            )
        return max(reached)[1]
