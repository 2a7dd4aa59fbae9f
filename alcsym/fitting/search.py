"""The search for the least cost, and a test of whether what it found follows the data."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from alcsym.errors import AnalysisError
from alcsym.fitting.curves import Care
from alcsym.fitting.likelihoods import NegativeBinomial
from alcsym.fitting.moments import with_entry
from alcsym.fitting.problem import ACCURACY, ROUGHLY, Problem, Trial
from alcsym.simulation.evaluation import Array

_DOUBTFUL = 2  # a residual variance this many times that of the data is worth a longer search
_SKETCH = 1e-4  # the tolerance that is enough to rank random points
_MORE = 16  # random starts in that search
_PLACES = 12  # at which a free time is tried, across the rows
_FREED, _NEARBY, _CHEAPEST = 4, 5, 2  # of those places, from which it is set free; and of the gaps that it tries next
_DRAWS = 8  # for one random start: ranking a point takes one curve, and a descent dozens
_DECADES = (1, 2, 1, 4)  # within which the random starts lie, in turn: mostly near, and now and then far
_RANKING = 1e-6  # the precision of a descent that only has to rank minima. The best is polished at the end
_GLANCE = 1e-2  # the precision of a descent that only has to rank the places of a time
_GLANCE_TRIES = 12  # the curves that it may take
_GAIN = 0.99  # a cost must fall to this share to be another minimum, and not the same one found more closely
_ALTERNATIONS = 30  # between the dispersion and the curves, which as a rule agree after a few


@dataclass(frozen=True)
class Miss:
    """The residuals' variance is `ratio` times the data's own. A right curve misses as far with about this `chance`."""

    ratio: float
    chance: float


def miss(problem: Problem, point: Trial) -> Miss:
    """Compare the residuals with a scatter that needs no model, and so no search.

    That is the distance of each value from the line through its two neighbours, or from its column's mean if that is
    less. Either overstates the scatter of data that bend, so a large ratio is not the fault of the data.
    """
    from scipy.special import fdtrc

    (values, errors), squares = problem.errors.levelled(), list[float]()
    for own in problem.columns:
        t, y, e = problem.times[own], values[own], errors[own]
        if len(t) > 2:
            a = np.divide(t[2:] - t[1:-1], t[2:] - t[:-2], out=np.full(len(t) - 2, 0.5), where=t[2:] > t[:-2])
            variances = (a * e[:-2]) ** 2 + ((1 - a) * e[2:]) ** 2 + e[1:-1] ** 2
            local = np.mean((a * y[:-2] + (1 - a) * y[2:] - y[1:-1]) ** 2 / variances)
            level = np.sum(((y - np.average(y, weights=e**-2)) / e) ** 2) / (len(y) - 1)
            squares += [min(local, level)] * (len(y) - 2)
    count = len(values)
    if not squares:
        return Miss(math.inf if math.isinf(point.cost) else 0, 1)
    least = problem.errors.least or (ACCURACY * problem.errors.heights.max()) ** 2
    ratio = point.cost / count / max(float(np.mean(squares)), least)
    return Miss(ratio, float(fdtrc(count, len(squares), ratio)))


def _random_starts(
    problem: Problem, centres: Sequence[Array], count: int, draws: np.random.Generator, care: Care
) -> Iterator[Array]:
    """Each is the best of eight points, within one to four decades of one of the centres."""
    shape, signed = (_DRAWS, len(problem.unknowns)), problem.ends[0] * problem.ends[1].clip(max=1) < 0
    sketch = Care(_SKETCH, care.calls / 3)  # about the share of the calls that it needs
    for k in range(count):
        decades = draws.uniform(-1, 1, shape) * _DECADES[k // len(centres) % len(_DECADES)]
        values = centres[k % len(centres)] * 10**decades * np.where(signed, draws.choice([-1, 1], shape), 1)
        u, anywhere = problem.coordinates(values), draws.uniform(problem.low, problem.high, shape)
        u = np.where((u < problem.low) | (u > problem.high), anywhere, u)
        yield min(problem.point(place, sketch) for place in u).u


def further_minima(problem: Problem, draws: np.random.Generator, minima: Sequence[Trial]) -> Iterator[Trial]:
    """A longer search, from all the natural values. It leaves half of the remaining time to the intervals."""
    until, centres = (time.monotonic() + problem.deadline) / 2, problem.naturals
    care = problem.patience(*minima)
    untried = {tuple(centre): centre for centre in centres if (centre != problem.natural).any()}.values()
    for u in chain(map(problem.coordinates, untried), _random_starts(problem, centres, _MORE, draws, care)):
        if time.monotonic() > until:
            return
        yield problem.descend(u, precision=_RANKING, tries=60, care=care)


def spaced(size: int, most: int) -> Any:
    """At most so many positions in a list of this size, evenly from the first to the last."""
    return np.linspace(0, size - 1, min(most, size)).round().astype(int)


def _placed(problem: Problem, u: Array, k: int) -> list[Array]:
    """The point u, with the time that unknown k moves in each gap between rows that its bounds allow."""
    places = np.arcsinh(problem.moments.places(problem.values(u), k) / problem.units[k])
    places = np.unique(np.clip(places, problem.low[k], problem.high[k]))
    return [with_entry(u, k, place) for place in places]


def _scan(problem: Problem, best: Trial, first: Array, k: int, care: Care) -> list[Trial]:
    """Minima with a free time in other gaps between the rows, since no slope leads from one gap to another.

    The time is held at places across the table while the others are roughly refitted, both from the best point and
    from the first guess. It is set free at the best of those, and then moves on for as long as a nearby gap is better.
    """
    held, rough = list[Trial](), Care(1e-6, care.calls)
    for u in (best.u, first):
        starts = _placed(problem, u, k)
        for i in spaced(len(starts), _PLACES):
            held.append(problem.descend(starts[i], k, precision=_GLANCE, tries=_GLANCE_TRIES, care=rough))
    found = [problem.descend(point.u, precision=_RANKING, tries=40, care=care) for point in sorted(held)[:_FREED]]
    reached = math.inf
    while (leader := min(best, *found)).cost < 0.999 * reached - 1e-6:
        reached, starts = leader.cost, _placed(problem, leader.u, k)
        nearby = sorted(starts, key=lambda u: abs(u[k] - leader.u[k]))[:_NEARBY]
        cheapest = sorted(starts, key=partial(problem.point, care=rough))[:_CHEAPEST]
        for u in {u[k]: u for u in nearby + cheapest}.values():
            point = problem.descend(u, k, precision=_GLANCE, tries=_GLANCE_TRIES, care=rough)
            found.append(problem.descend(point.u, precision=_RANKING, tries=25, care=care))
    return found


def _scanned(problem: Problem, found: list[Trial], first: Array, care: Care) -> list[Trial]:
    """These minima and more, from a scan of each free time in turn, until none of the scans gains anything."""
    waiting = list(problem.moments.free)
    while waiting:
        k, best = waiting.pop(0), min(found)
        found = found + _scan(problem, best, first, k, care)
        if min(found).cost < _GAIN * best.cost - 1e-3:
            waiting += [j for j in problem.moments.free if j != k and j not in waiting]
    return found


def dispersed(problem: Problem, minima: list[Trial]) -> list[Trial]:
    """The minima at the likeliest dispersion, if the errors have one. It and the best point are refitted in turns."""
    errors, best = problem.errors, minima[0]
    if not isinstance(errors, NegativeBinomial):
        return minima
    for _ in range(_ALTERNATIONS):
        old = errors.excess
        errors.spread(errors.likeliest(problem.expected(best.u, False)[:, 0]))
        best = problem.descend(best.u)
        if abs(errors.excess - old) <= 1e-3 * old:
            break
    return [best, *(problem.point(point.u) for point in minima[1:] if point.cost < math.inf)]


def _resolved(problem: Problem, minima: list[Trial]) -> list[Trial]:
    """The same points in finer coordinates, if the best has a value that looks like 0 in these and yet matters."""
    best, values = minima[0], [problem.values(point.u) for point in minima]
    smallest = problem.smallest.copy()
    for k in np.flatnonzero(np.abs(best.u) < 1).tolist():
        if problem.point(with_entry(best.u, k, 0)).cost > 1.01 * best.cost + 1e-3:
            smallest[k] = abs(values[0][k]) or smallest[k]
    problem.resolve(smallest)
    return [replace(point, u=problem.coordinates(at)) for at, point in zip(values, minima, strict=True)]


def search(problem: Problem, starts: int, draws: np.random.Generator) -> list[Trial]:
    """Local minima, best first: from the first guess, from the natural values, and from promising random points."""
    guess, natural = problem.guesses, problem.natural
    first = np.clip(problem.coordinates(guess), problem.low, problem.high)
    centres = [guess, natural] if (np.abs(np.log(natural / guess)) > math.log(ROUGHLY)).any() else [guess]
    found = [problem.descend(u, precision=_RANKING) for u in (first, problem.coordinates(natural))]
    care = problem.patience(*found)
    found += [
        problem.descend(u, precision=_RANKING, care=care)
        for u in _random_starts(problem, centres, starts - 1, draws, care)
    ]
    found = _scanned(problem, found, problem.coordinates(guess), care)
    further, reached = further_minima(problem, draws, found[:2]), min(found).cost
    while miss(problem, min(found)).ratio > _DOUBTFUL and (point := next(further, None)):
        found.append(point)
    if min(found).cost < _GAIN * reached:
        found = _scanned(problem, found, problem.coordinates(natural), care)
    found.sort()
    if math.isinf(found[0].cost):
        raise AnalysisError("the model could not be integrated from any start. Give the free names other values")
    # Of minima that are equal as closely as they were found, take the one nearest to the user's values.
    equal = (point for point in found if point.cost <= found[0].cost * (1 + 1e-5) + 1e-9)
    nearest = min(equal, key=lambda point: math.dist(point.u, first))
    best, *others = _resolved(problem, [nearest, *(point for point in found if point is not nearest)])
    return [problem.descend(best.u), *others]
