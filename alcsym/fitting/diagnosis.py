"""What the observations can determine."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp

from alcsym.fitting.curves import Unsolved
from alcsym.fitting.problem import ACCURACY, Problem, Trial
from alcsym.simulation.evaluation import Array

_TINY, _TINY_BY_DIFFERENCES = 1e-7, 1e-4  # a singular value below this share of the largest is the error of the slopes
_CLEAR = 1e3  # times an error: a part of a direction, or a size, that is this far from it is not in doubt
_GENERAL = (0.8, 1.25)  # random factors that move a point off any coincidence, and keep its curves alike
_SIMPLE, _MATCH = 12, 1e-4  # a power or a weight is recognised as a fraction with this denominator, this closely
_PIVOT = 1e-5  # an entry of an orthonormal basis below this is taken for 0


@dataclass(frozen=True)
class Structure:
    """The curves change in only `rank` ways. Unknowns in `idle` do not move them, and those in `tied` do so jointly."""

    rank: int
    idle: tuple[int, ...] = ()
    tied: tuple[int, ...] = ()
    combinations: tuple[sp.Expr, ...] = ()  # the products or sums through which the tied ones act, if recognised


def structure(problem: Problem, best: Trial) -> Structure:
    """From the rank of the sensitivities near the estimate, or near the natural values if it is higher there.

    An estimate may lie on a plateau, where the curves ignore an unknown that moves them elsewhere.
    """
    count, found = len(best.u), _structure_near(problem, problem.values(best.u))
    if found and found.rank == count:
        return found
    shapes = filter(None, (found, *(_structure_near(problem, centre) for centre in problem.naturals)))
    return max(shapes, key=lambda shape: shape.rank, default=Structure(count))


def _structure_near(problem: Problem, centre: Array) -> Structure | None:
    """At two general points, or None if the model cannot be solved there."""
    draws, count, tiny = np.random.default_rng(0), len(centre), _TINY if problem.smooth else _TINY_BY_DIFFERENCES
    samples = []
    for nudge in (1, 1.001):
        values = np.where(np.abs(centre) < problem.units, 100 * problem.units, centre) * draws.uniform(*_GENERAL, count)
        values[problem.moments.free] = centre[problem.moments.free] * nudge  # a time must stay among the rows
        u = np.clip(problem.coordinates(values), problem.low + 1e-6, problem.high - 1e-6)
        with contextlib.suppress(Unsolved):
            slopes = problem.residuals(u)[: len(problem.errors.y), 1:]
            samples.append((problem.values(u), slopes * np.tanh(u)))  # in the logarithms of the unknowns
    if not samples:
        return None
    floor = ACCURACY / _CLEAR * np.linalg.norm(problem.errors.heights)
    active = np.flatnonzero(np.linalg.norm([slopes for _, slopes in samples], axis=1).max(axis=0) > floor)
    idle, spaces = tuple(k for k in range(count) if k not in active), []
    if not active.size:
        return Structure(0, idle)
    for values, slopes in samples:
        norms = np.linalg.norm(slopes[:, active], axis=0).clip(min=floor)
        _, lengths, turn = np.linalg.svd(np.vstack([slopes[:, active] / norms, np.zeros((count, len(active)))]), False)
        spaces.append((int(np.sum(lengths > tiny * lengths[0])), turn, norms, values[active]))
    rank, turn = max(spaces, key=lambda space: space[0])[:2]
    tied = np.linalg.norm(turn[rank:], axis=0) > _CLEAR * tiny
    shape, ways = Structure(rank, idle, tuple(active[tied])), rank - np.sum(~tied)  # in which the tied ones act
    symbols = [problem.symbols[k] for k in shape.tied]
    # A product has the same slopes everywhere in the logarithms of the unknowns, and a sum in the unknowns themselves.
    for join, term, power in ((sp.Mul, sp.Pow, 0), (sp.Add, sp.Mul, 1)) if ways > 0 and len(samples) == 2 else ():
        first, second = (_reduced((turn[:rank] * (norms / at**power))[:, tied], ways) for _, turn, norms, at in spaces)
        if first and first == second:
            return replace(shape, combinations=tuple(join(*map(term, symbols, row)) for row in first))
    return shape


def _reduced(rows: Array, rank: int) -> list[list[Fraction]]:
    """The reduced echelon form of a space of this rank, if its entries are simple fractions."""
    norms = np.linalg.norm(rows, axis=0)
    basis = np.linalg.svd(rows / norms)[2][:rank]
    _, pivots = sp.Matrix(basis).rref(lambda entry: abs(entry) < _PIVOT, normalize_last=False)
    form = np.linalg.lstsq((basis * norms)[:, pivots], basis * norms)[0]
    simple = [[Fraction(x).limit_denominator(_SIMPLE) for x in row] for row in form]
    return simple if np.abs(form - np.array(simple, dtype=float)).max() <= _MATCH else []
