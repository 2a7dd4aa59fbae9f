"""What the observations can determine, and how far their scatter can be trusted."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from alcsym.fitting.curves import Unsolved
from alcsym.fitting.problem import ACCURACY, Point, Problem
from alcsym.model.conservation import conservation_laws
from alcsym.simulation.evaluation import Array

LEVEL = 0.95
_RARE = 0.01  # a test of the assumptions speaks up below this probability


@dataclass(frozen=True)
class Structure:
    """The curves change in only `rank` ways. Unknowns in `idle` do not move them, and those in `tied` do so jointly."""

    rank: int
    idle: tuple[int, ...]
    tied: tuple[int, ...]
    combinations: tuple[sp.Expr, ...]  # the products or sums through which the tied ones act, if they were recognised


def structure(problem: Problem, best: Point) -> Structure:
    """From the rank of the sensitivities near the estimate, or near the natural values if it is higher there.

    An estimate may lie on a plateau, where the curves ignore an unknown that moves them elsewhere.
    """
    count, found = len(best.u), _structure_near(problem, problem.values(best.u))
    if found and found.rank == count:
        return found
    shapes = filter(None, (found, *(_structure_near(problem, centre) for centre in problem.naturals)))
    return max(shapes, key=lambda shape: shape.rank, default=Structure(count, (), (), ()))


def _structure_near(problem: Problem, centre: Array) -> Structure | None:
    """At two general points, or None if the model cannot be solved there."""
    draws, count, tiny = np.random.default_rng(0), len(centre), 1e-7 if problem.smooth else 1e-4
    samples = []
    for _ in range(2):
        values = np.where(np.abs(centre) < problem.units, 100 * problem.units, centre) * draws.uniform(0.8, 1.25, count)
        u = np.clip(problem.coordinates(values), problem.low + 1e-6, problem.high - 1e-6)
        with contextlib.suppress(Unsolved):
            slopes = problem.residuals(u)[: len(problem.weights), 1:]
            samples.append((problem.values(u), slopes * np.tanh(u)))  # in the logarithms of the unknowns
    if not samples:
        return None
    floor = 1e-3 * ACCURACY * problem.magnitude * np.linalg.norm(problem.weights)
    active = np.flatnonzero(np.max([np.linalg.norm(slopes, axis=0) for _, slopes in samples], axis=0) > floor)
    idle, spaces = tuple(k for k in range(count) if k not in active), []
    if not active.size:
        return Structure(0, idle, (), ())
    for values, slopes in samples:
        norms = np.linalg.norm(slopes[:, active], axis=0).clip(min=floor)
        _, lengths, turn = np.linalg.svd(np.vstack([slopes[:, active] / norms, np.zeros((count, len(active)))]), False)
        spaces.append((int(np.sum(lengths > tiny * lengths[0])), turn, norms, values[active]))
    rank, turn = max(spaces, key=lambda space: space[0])[:2]
    tied = np.linalg.norm(turn[rank:], axis=0) > 1e3 * tiny
    symbols = [problem.symbols[k] for k in active[tied]]
    for product in (True, False):
        rows = [(turn[:rank, tied] * (norms if product else norms / at)[tied]) for _, turn, norms, at in spaces]
        forms = {_reduced(row, len(symbols) - (len(active) - rank)) for row in rows}
        if symbols and len(samples) == 2 and len(forms) == 1 and (form := forms.pop()):
            terms = ([s**n if product else s * n for s, n in zip(symbols, row, strict=True)] for row in form)
            return Structure(rank, idle, tuple(active[tied]), tuple((sp.Mul if product else sp.Add)(*t) for t in terms))
    return Structure(rank, idle, tuple(active[tied]), ())


def _reduced(rows: Array, rank: int) -> tuple[tuple[sp.Rational, ...], ...]:
    """The reduced echelon form of a space of this rank, if its entries are simple fractions."""
    if rank < 1:
        return ()
    norms = np.linalg.norm(rows, axis=0)
    basis, pivots = np.linalg.svd(rows / norms)[2][:rank], list[int]()
    for k in range(basis.shape[1]):
        if np.linalg.matrix_rank(basis[:, [*pivots, k]], 1e-5) > len(pivots):
            pivots.append(k)
    form = np.linalg.lstsq((basis * norms)[:, pivots], basis * norms, rcond=None)[0]
    simple = [[Fraction(x).limit_denominator(12) for x in row] for row in form.tolist()]
    close = np.allclose(np.array(simple, dtype=float), form, atol=1e-4, rtol=0)
    return tuple(tuple(sp.Rational(x) for x in row) for row in simple) if close else ()


@dataclass(frozen=True)
class Noise:
    """A cost may exceed the least by `allowance`. `misfit` is χ² with standard errors, and else the sum of squares."""

    allowance: float
    misfit: float
    freedom: int
    notes: tuple[str, ...]


def _dependent(problem: Problem, table: Array, counted: Array) -> int:
    """How many observations follow from the others in their row, because they were made to add up to a total."""
    model, formulas = problem.model, problem.data.formulas
    groups = [model.population] if model.population else []
    if not groups and not model.phases:
        sums = (law.quantity for law in conservation_laws(model))
        groups = [q.args for q in sums if q.is_Add and all(term.is_Symbol for term in q.args)]
    dependent = 0
    for group in (group for group in groups if set(group) <= set(formulas)):
        columns = [formulas.index(x) for x in group]
        rows = table[counted[:, columns].all(axis=1)][:, columns]
        if len(rows) > 2 and np.sum(rows.sum(axis=1) ** 2) < 0.02 * np.sum(rows**2):
            dependent += len(rows)
    return dependent


def noise(problem: Problem, best: Point, rank: int) -> Noise:
    from scipy.special import chdtrc, chdtri, fdtrc, fdtri

    found, seen, notes = problem.residuals(best.u)[: len(problem.weights)], problem.seen, []
    weighted, plain, counted = np.zeros(seen.shape), np.zeros(seen.shape), seen.copy()
    weighted[seen], plain[seen] = found[:, 0], found[:, 0] / problem.weights
    # A value that only repeats the fixed initial state says nothing of the scatter.
    counted[seen] = found[:, 1:].any(axis=1) | (np.abs(plain[seen]) > 1e-12 * problem.magnitude)
    if dependent := _dependent(problem, plain, counted):
        notes.append(f"In {dependent} rows the values add up to the total, so each counts as one observation fewer.")
    count = int(counted.sum()) - dependent
    freedom, least = count - rank, (ACCURACY * problem.magnitude * problem.weights.min()) ** 2
    scattered = freedom > 0 and best.cost / freedom > least
    if problem.data.errors is None:
        misfit, variance = float(np.sum(plain**2)), max(best.cost / freedom, least) if freedom > 0 else math.inf
        allowance = variance * fdtri(1, max(freedom, 1), LEVEL)
        if freedom < 1:
            notes.append("No observation is left over to measure the scatter. Add data, or give standard errors.")
    else:
        share = max(count, 1) / max(counted.sum(), 1)
        misfit, allowance = best.cost * share, max(chdtri(1, 1 - LEVEL) / share, least)
        if freedom > 0 and chdtrc(freedom, misfit) < _RARE:
            allowance = best.cost / freedom * fdtri(1, freedom, LEVEL)
            notes.append(
                f"The model does not fit within the standard errors: the data scatter "
                f"{math.sqrt(misfit / freedom):.1f} times as far. The intervals are widened to match, but still "
                "assume that the model is right."
            )
    columns = [weighted[counted[:, j], j] for j in range(seen.shape[1]) if counted[:, j].sum() > 3]
    if scattered and columns:
        calm, wild = (pick(columns, key=lambda column: np.mean(column**2)) for pick in (min, max))
        ratio = np.mean(wild**2) / max(np.mean(calm**2), least)
        if problem.data.errors is None and ratio > 4 and fdtrc(len(wild), len(calm), ratio) < _RARE / len(columns):
            notes.append(
                f"One column scatters {math.sqrt(ratio):.2g} times as far as another, yet all have the same weight. "
                "Give standard errors, or the intervals may mislead."
            )
        correlation = sum(column[1:] @ column[:-1] for column in columns) / sum(column @ column for column in columns)
        if correlation * math.sqrt(count) > math.sqrt(chdtri(1, 2 * _RARE)):
            notes.append(
                f"Neighbouring residuals are correlated ({correlation:.2f}): the model misses a pattern in the data, "
                "and the intervals are probably too narrow."
            )
    return Noise(float(allowance), misfit, freedom, tuple(notes))
