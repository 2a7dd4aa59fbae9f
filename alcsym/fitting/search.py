"""The search for the least cost, and a test of whether what it found follows the data."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from alcsym.errors import AnalysisError
from alcsym.fitting.curves import Care
from alcsym.fitting.problem import ACCURACY, ROUGHLY, Point, Problem
from alcsym.simulation.evaluation import Array

_DOUBTFUL = 2  # a residual variance this many times that of the data is worth a longer search
_SKETCH = 1e-4  # the tolerance that is enough to rank random points
_MORE = 16  # random starts in that search


@dataclass(frozen=True)
class Miss:
    """The residuals' variance is `ratio` times the data's own. A right curve misses as far with about this `chance`."""

    ratio: float
    chance: float


def miss(problem: Problem, point: Point) -> Miss:
    """Compare the residuals with a scatter that needs no model, and so no search.

    That is the distance of each value from the line through its two neighbours, or from its column's mean if that is
    less. Either overstates the scatter of data that bend, so a large ratio is not the fault of the data.
    """
    from scipy.special import fdtrc

    errors, squares = np.zeros(problem.seen.shape), list[float]()
    errors[problem.seen] = 1 / problem.weights
    for seen, column, error in zip(problem.seen.T, problem.data.values.T, errors.T, strict=True):
        if seen.sum() > 2:
            t, y, e = problem.data.times[seen], column[seen], error[seen]
            a = np.divide(t[2:] - t[1:-1], t[2:] - t[:-2], out=np.full(len(t) - 2, 0.5), where=t[2:] > t[:-2])
            variances = (a * e[:-2]) ** 2 + ((1 - a) * e[2:]) ** 2 + e[1:-1] ** 2
            local = np.mean((a * y[:-2] + (1 - a) * y[2:] - y[1:-1]) ** 2 / variances)
            level = np.sum(((y - np.average(y, weights=e**-2)) / e) ** 2) / (len(y) - 1)
            squares += [min(local, level)] * (len(y) - 2)
    count = len(problem.weights)
    if not squares:
        return Miss(math.inf if math.isinf(point.cost) else 0, 1)
    least = (ACCURACY * problem.magnitude * problem.weights.max()) ** 2 if problem.data.errors is None else 1
    ratio = point.cost / count / max(float(np.mean(squares)), least)
    return Miss(ratio, float(fdtrc(count, len(squares), ratio)))


def _random_starts(
    problem: Problem, centres: Sequence[Array], count: int, draws: np.random.Generator, care: Care
) -> Iterator[Array]:
    """Each is the best of eight points, within one to four decades of one of the centres."""
    shape, signed = (8, len(problem.unknowns)), problem.ends[0] * problem.ends[1].clip(max=1) < 0
    sketch = Care(_SKETCH, care.calls / 3)  # about the share of the calls that it needs
    for k in range(count):
        decades = draws.uniform(-1, 1, shape) * (1, 2, 1, 4)[k // len(centres) % 4]
        values = centres[k % len(centres)] * 10**decades * np.where(signed, draws.choice([-1, 1], shape), 1)
        u, anywhere = problem.coordinates(values), draws.uniform(problem.low, problem.high, shape)
        u = np.where((u < problem.low) | (u > problem.high), anywhere, u)
        yield min((problem.point(place, sketch) for place in u), key=lambda point: point.cost).u


def further_minima(problem: Problem, draws: np.random.Generator, minima: Sequence[Point]) -> Iterator[Point]:
    """A longer search, from all the natural values. It leaves half of the remaining time to the intervals."""
    until, centres = (time.monotonic() + problem.deadline) / 2, problem.naturals
    care = problem.patience(*minima)
    untried = {tuple(centre): centre for centre in centres if (centre != problem.natural).any()}.values()
    for u in chain(map(problem.coordinates, untried), _random_starts(problem, centres, _MORE, draws, care)):
        if time.monotonic() > until:
            return
        yield problem.descend(u, precision=1e-6, tries=60, care=care)


def _resolved(problem: Problem, minima: list[Point]) -> list[Point]:
    """The same points in finer coordinates, if the best has a value that looks like 0 in these and yet matters."""
    best, values = minima[0], [problem.values(point.u) for point in minima]
    smallest = problem.smallest.copy()
    for k in np.flatnonzero(np.abs(best.u) < 1):
        if problem.point(best.u * (np.arange(len(best.u)) != k)).cost > 1.01 * best.cost + 1e-3:
            smallest[k] = abs(values[0][k]) or smallest[k]
    problem.resolve(smallest)
    return [Point(problem.coordinates(at), point.cost, point.effort) for at, point in zip(values, minima, strict=True)]


def search(problem: Problem, starts: int, draws: np.random.Generator) -> list[Point]:
    """Local minima, best first: from the first guess, from the natural values, and from promising random points."""
    guess, natural = problem.guesses, problem.natural
    first = np.clip(problem.coordinates(guess), problem.low, problem.high)
    centres = [guess, natural] if (np.abs(np.log(natural / guess)) > math.log(ROUGHLY)).any() else [guess]
    found = [problem.descend(u, precision=1e-6) for u in (first, problem.coordinates(natural))]
    care = problem.patience(*found)
    found += [
        problem.descend(u, precision=1e-6, care=care) for u in _random_starts(problem, centres, starts - 1, draws, care)
    ]
    further = further_minima(problem, draws, found[:2])
    while miss(problem, min(found, key=lambda point: point.cost)).ratio > _DOUBTFUL and (point := next(further, None)):
        found.append(point)
    found.sort(key=lambda point: point.cost)
    if math.isinf(found[0].cost):
        raise AnalysisError("the model could not be integrated from any start. Give the free names other values")
    equal = (point for point in found if point.cost <= found[0].cost * (1 + 1e-5) + 1e-9)
    nearest = min(equal, key=lambda point: float(np.linalg.norm(point.u - first)))
    best, *others = _resolved(problem, [nearest, *(point for point in found if point is not nearest)])
    return [problem.descend(best.u), *others]
