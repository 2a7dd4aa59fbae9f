"""The equilibria along one parameter, in floating-point numbers, for drawing."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import sympy as sp

from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.parametric.bifurcations import Bifurcations
from alcsym.analysis.parametric.family import read_ranges
from alcsym.analysis.parametric.floats import Points, Solver, by_newton, by_polynomials
from alcsym.analysis.threshold.infected import infer_infected
from alcsym.analysis.threshold.r0 import r0
from alcsym.analysis.threshold.surface import most_infectious, r0_along
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import Model


@dataclass(frozen=True)
class Curves:
    """Each of the `lines` is stable or not, and has rows of the `parameter` and the states. `marks` are bifurcations.

    `r0` has a row of values of the parameter and one of R0 there, or is None unless R0 only rises or only falls.
    `infectious` is the state that is drawn against it, unless another is asked for.
    """

    model: Model
    parameter: sp.Symbol
    range: tuple[float, float]
    lines: list[tuple[bool, np.ndarray]]
    marks: list[tuple[str, np.ndarray]]
    r0: np.ndarray | None
    infectious: sp.Symbol | None

    def plot(self, show: Any = None, ax: Any = None, *, against: str | None = None) -> Any:
        """Draw the state or states `show` against the parameter, or near the threshold `against` "R0"."""
        from alcsym.figures.bifurcation_diagram import bifurcation

        return bifurcation(self, show, ax, against)


def trace(model: Model, ranges: Mapping[Any, Any], found: Bifurcations | None = None, derivation: Any = None) -> Curves:
    """Solve for the equilibria at many values in one range, and join them up. The bifurcations `found` are marked.

    The polynomials of a `derivation` make this quick, or else Newton's method if no bifurcations were found exactly.
    Either is used only if it agrees with `equilibria` in the middle of the stretches between bifurcations.

    >>> sis = Model.from_flows([("S", "I", "b*S*I"), ("I", "S", "I")], total=1)
    >>> [(stable, rows[-1].round(3).tolist()) for stable, rows in trace(sis, {"b": (0, 2)}).lines if rows[-1, 0] > 1.5]
    [(False, [2.0, 1.0, 0.0]), (True, [2.0, 0.5, 0.5])]
    """
    ((p, ends),) = read_ranges(model, ranges, 1).items()
    low, high = map(float, ends)
    marks = [(point.kind, np.array([point.value, *point.point.values()], dtype=float)) for point in found or ()]

    def solve(value: float) -> Points:
        with contextlib.suppress(InputError):  # a rate may divide by zero at this very value
            points = equilibria(model.at({p: value}))
            return [(np.array(list(e.values.values())), e.stability == "stable") for e in points]
        return []

    def sampled(solver: Solver, count: int, halvings: int) -> list[tuple[float, Points]]:
        cuts = _changes(solver, low, high, count // 4, halvings) if found is None else (row[0] for _, row in marks)
        return [(value, solver(value)) for value in _crowded(sorted({low, high, *cuts}), count)]

    samples, quick_ways = None, [partial(by_newton, model, p, (low, high), solve)] * (found is None)
    if derivation is not None and derivation.complete and derivation.next_generation is not None:
        quick_ways.insert(0, partial(by_polynomials, model, p, derivation))
    for way in quick_ways:
        with contextlib.suppress(AnalysisError, InputError):
            tried = sampled(way(), 200, 20)
            runs = [list(run) for _, run in groupby(tried, key=lambda sample: sorted(s for _, s in sample[1]))]
            checks = [run[len(run) // 2] for run in sorted(runs, key=len)[-6:] if len(run) > 2]
            if all(_agree(points, solve(value), model) for value, points in checks):
                samples = tried
                break
    samples = samples or sampled(solve, 40, 7)
    if not (lines := _joined(samples)):
        raise AnalysisError("no isolated equilibria were found in this range")
    return Curves(model, p, (low, high), lines, marks, *_r0(model, p, np.array([value for value, _ in samples])))


def _r0(model: Model, p: sp.Symbol, values: np.ndarray) -> tuple[np.ndarray | None, sp.Symbol | None]:
    try:
        table, infectious = np.array([values, r0_along(model, [p])(values)]), most_infectious(r0(model))
    except (AnalysisError, InputError):
        return None, None
    table = table[:, ~np.isnan(table[1])]
    steps = np.diff(table[1])
    return table if steps.any() and ((steps >= 0).all() or (steps <= 0).all()) else None, infectious


def _crowded(cuts: list[float], count: int) -> Iterator[float]:
    """Values that crowd towards each cut from both sides, since a branch is steep at a fold."""
    for a, b in pairwise(cuts):
        steps = 10 + int(count * (b - a) / (cuts[-1] - cuts[0]))
        for angle in np.linspace(0, np.pi, steps + 1):
            yield float(f"{a + (b - a) * (1 - (1 - 1e-6) * np.cos(angle)) / 2:.13g}")


def _changes(solve: Solver, low: float, high: float, count: int, halvings: int) -> Iterator[float]:
    """Where the number of equilibria or of stable ones changes, by bisection between the points of a grid."""

    def outline(value: float) -> tuple[float, list[bool]]:
        return value, sorted(stable for _, stable in solve(float(f"{value:.13g}")))

    grid = (outline(low + (high - low) * share) for share in np.linspace(0.0013, 0.9991, count))
    pending = [(left, right, halvings) for left, right in pairwise(grid)]
    while pending:
        left, right, more = pending.pop()
        if left[1] != right[1] and not more:
            yield (left[0] + right[0]) / 2
        elif left[1] != right[1]:
            middle = outline((left[0] + right[0]) / 2)
            pending += [(left, middle, more - 1), (middle, right, more - 1)]


def _agree(quick: Points, sure: Points, model: Model) -> bool:
    """Whether they have the same equilibria, but for further infection-free ones that are unstable."""

    def within(some: Points, others: Points) -> bool:
        return all(any(s == t and np.allclose(y, z, 1e-5, 1e-12 * z.max()) for z, t in others) for y, s in some)

    infected = list(range(len(model.states)))
    with contextlib.suppress(AnalysisError):
        infected = [model.states.index(x) for x in model.infected or infer_infected(model)]
    return within(quick, sure) and within([(z, stable) for z, stable in sure if stable or z[infected].any()], quick)


def _joined(samples: list[tuple[float, Points]]) -> list[tuple[bool, np.ndarray]]:
    """Each equilibrium continues as the nearest one of its stability at the next value."""
    from scipy.optimize import linear_sum_assignment

    scale = np.max([z for _, points in samples for z, _ in points] or [np.zeros(1)], axis=0) + 1e-300
    lines: list[tuple[bool, list[Any]]] = []
    current: dict[int, list[Any]] = {}
    for (a, before), (b, after) in pairwise(samples):
        gaps = np.array([[np.abs((y - z) / scale).sum() + 9 * (s != t) for z, t in after] for y, s in before])
        following = {}
        for i, j in zip(*linear_sum_assignment(gaps.reshape(len(before), len(after))), strict=True):
            if gaps[i, j] < (9 if len(before) == len(after) else 0.2):
                if i not in current:
                    lines.append((before[i][1], current.setdefault(i, [[a, *before[i][0]]])))
                following[j] = current[i]
                following[j].append([b, *after[j][0]])
        current = following
    return [(stable, np.array(rows)) for stable, rows in sorted(lines, key=lambda line: line[0])]
