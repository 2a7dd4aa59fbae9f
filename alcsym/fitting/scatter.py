"""How far the observations scatter, which sets the width of the intervals, and whether they do so as assumed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alcsym.fitting.likelihoods import Lognormal, NegativeBinomial, Poisson
from alcsym.fitting.problem import ACCURACY, Problem, Trial
from alcsym.model.conservation import conservation_laws
from alcsym.simulation.evaluation import Array

LEVEL = 0.95
_RARE = 0.01  # a test of the assumptions speaks up below this probability
_ADDS_UP = 0.02  # the residuals of independent values have sums as large as themselves, and not this share in square
_UNEQUAL = 4  # a ratio of variances: columns whose scatter differs by less than a factor of 2 do little harm
_LARGE_COUNT = 5  # the usual least expectation for Pearson's χ²
_FEWEST = 6  # residuals, from which a trend in their scatter can show
_LEFT = 0.05  # of a residual's variance: with less, the fit has all but absorbed it


@dataclass(frozen=True)
class Noise:
    """A cost may exceed the least by `allowance`. `misfit` is χ², the deviance, or else the sum of squares."""

    allowance: float
    misfit: float
    freedom: int
    notes: tuple[str, ...]


def _dependent(problem: Problem, gaps: Array) -> int:
    """How many observations follow from the others in their row, because they were made to add up to a total.

    `gaps` are their distances from the curves, or NaN for those that are not counted.
    """
    model, formulas, table = problem.model, problem.data.formulas, problem.data.values.copy()
    table[problem.errors.seen] = gaps
    groups = [model.population] if model.population else []
    if not groups and not model.phases:
        sums = (law.quantity for law in conservation_laws(model))
        groups = [q.args for q in sums if q.is_Add and all(term.is_Symbol for term in q.args)]
    dependent = 0
    for group in groups:
        if set(group) <= set(formulas):
            rows = table[:, list(map(formulas.index, group))]
            rows = rows[np.isfinite(rows).all(axis=1)]
            if len(rows) > 2 and np.sum(rows.sum(axis=1) ** 2) < _ADDS_UP * np.sum(rows**2):
                dependent += len(rows)
    return dependent


def _directions(slopes: Array, rank: int) -> Array:
    """An orthonormal basis U of the ways in which a fit moves the residuals. A row's leverage is its sum of squares."""
    return np.linalg.svd(slopes / np.linalg.norm(slopes, axis=0).clip(min=1e-300), full_matrices=False)[0][:, :rank]


def _dispersed_allowance(errors: NegativeBinomial, expected: Array, rank: int) -> float:
    """The rule of normal errors with unknown scatter, F(1, n - p) n/(n - p), carried over to a negative binomial.

    The likeliest excess is too small, because the curve has been drawn towards the data. Cox and Reid's estimate makes
    up for that, by adding -log det(Jᵀ W J)/2 to the log-likelihood, with W = 1/variance. The ratio of the two
    variances, averaged by leverage, stands for n/(n - p). In n, a row that expects less than 1 counts only for that.
    """
    from scipy.special import fdtri

    means, variances = expected[:, 0], errors.variances(expected[:, 0], errors.excess)
    basis = _directions(expected[:, 1:] / np.sqrt(variances)[:, None], rank)

    def adjustment(excess: float) -> float:
        return -float(np.linalg.slogdet(basis.T * (variances / errors.variances(means, excess)) @ basis)[1]) / 2

    ratios = errors.variances(means, errors.likeliest(means, adjustment)) / variances
    inflation = np.average(ratios, weights=np.sum(basis**2, axis=1)) if rank else 1
    return float(max(inflation, 1) * fdtri(1, max(means.clip(0, 1).sum() - rank, 1), LEVEL))


def noise(problem: Problem, best: Trial, rank: int) -> Noise:
    from scipy.special import chdtrc, chdtri, fdtri

    errors, expected, notes = problem.errors, problem.expected(best.u), []
    means = expected[:, 0]
    weighted, gaps = errors.residuals(means)[0], means - errors.y
    # A value that only repeats the fixed initial state says nothing of the scatter.
    counted = expected[:, 1:].any(axis=1) | (np.abs(gaps) > 1e-12 * errors.magnitude)
    if dependent := 0 if isinstance(errors, Poisson) else _dependent(problem, np.where(counted, gaps, np.nan)):
        notes.append(f"In {dependent} rows the values add up to the total, so each counts as one observation fewer.")
    count = int(counted.sum()) - dependent
    freedom, least = count - rank, (ACCURACY * errors.heights.min()) ** 2
    misfit, allowance = float(np.sum((weighted * errors.unit) ** 2)), chdtri(1, 1 - LEVEL)
    if problem.data.errors is not None:
        share = max(count, 1) / max(int(counted.sum()), 1)
        misfit, allowance = best.cost * share, max(allowance / share, least)
        if freedom > 0 and chdtrc(freedom, misfit) < _RARE:
            allowance = best.cost / freedom * fdtri(1, freedom, LEVEL)
            notes.append(
                f"The model does not fit within the standard errors: the data scatter "
                f"{math.sqrt(misfit / freedom):.1f} times as far. The intervals are widened to match, but still "
                "assume that the model is right."
            )
    elif errors.name != "poisson" and freedom < 1:
        other = {"normal": ", or give standard errors", "negbin": ", or use poisson errors"}.get(errors.name, "")
        notes.append(f"No observation is left over to measure the scatter. Add data{other}.")
        allowance = math.inf
    elif isinstance(errors, NegativeBinomial):
        allowance = _dispersed_allowance(errors, expected, rank)
    elif errors.name != "poisson":
        allowance = max(best.cost / freedom, least) * fdtri(1, freedom, LEVEL)
    if isinstance(errors, Poisson):  # where next to nothing is expected, the residuals are all alike
        counted &= means >= 1
        count = int(counted.sum())
    if freedom > 0 and best.cost / freedom > least:
        columns = [weighted[own] for own in problem.columns & counted if own.sum() > 3]
        notes += _patterns(problem, columns, count, least) if columns else ()
    return Noise(float(allowance), misfit, freedom, tuple(notes))


def _patterns(problem: Problem, columns: list[Array], count: int, least: float) -> Iterator[str]:
    """Whether these columns of residuals differ in scatter, and whether they are correlated in time."""
    from scipy.special import chdtri, fdtrc

    calm, wild = (pick(columns, key=lambda column: np.mean(column**2)) for pick in (min, max))
    ratio = float(np.mean(wild**2)) / max(float(np.mean(calm**2)), least)
    shared = problem.data.errors is None and problem.errors.name != "poisson"
    if shared and ratio > _UNEQUAL and fdtrc(len(wild), len(calm), ratio) < _RARE / len(columns):
        yield f"One column scatters {math.sqrt(ratio):.2g} times as far as another, yet all have the same " + (
            "weight. Give standard errors, or the intervals may mislead."
            if problem.errors.name == "normal"
            else "relative errors, so the intervals may mislead."
        )
    correlation = sum(column[1:] @ column[:-1] for column in columns) / sum(column @ column for column in columns)
    if correlation * math.sqrt(count) > math.sqrt(chdtri(1, 2 * _RARE)):
        yield (
            f"Neighbouring residuals are correlated ({correlation:.2f}): the model misses a pattern in the data, "
            "and the intervals are probably too narrow."
        )


def _trend(residuals: Array, levels: Array, side: int) -> float:
    """2 log of the likelihood ratio of a variance c level^p, with p between 0 and 2 × `side`, to a constant one."""
    logs = np.log(levels.clip(min=levels.max() / 100))
    powers = side * np.linspace(0, 2, 21)[:, None] * (logs - logs.mean())
    variances = np.mean(residuals**2 * np.exp(-powers), axis=1)
    return float(len(logs) * np.log(variances[0] / variances.min()))


def contradictions(problem: Problem, best: Trial, rank: int) -> Iterator[str]:
    """What speaks against the chosen kind of errors, and which to try."""
    from scipy.special import chdtr, chdtri

    errors, expected, data = problem.errors, problem.expected(best.u), problem.data
    means = expected[:, 0]
    residuals, gains = errors.residuals(means)
    if (nil := (gains == 0) & (errors.y > 0)).any():
        i = nil.argmax()
        formula, time = data.formulas[problem.columns[:, i].argmax()], data.clock.name(problem.times[i])
        yield (
            f"The curve of {formula} is not above 0 at {time}, where {errors.name} errors cannot give the observed "
            f"{errors.y[i]:g}. The estimates cannot be trusted. Free an initial value, give an earlier start, or "
            "use normal errors."
        )
    elif isinstance(errors, Poisson):
        squares, large = (means - errors.y) ** 2 / errors.variances(means, 0), means >= _LARGE_COUNT
        gain = errors.log_likelihood(means, errors.likeliest(means)) - errors.log_likelihood(means, 0)
        if errors.name == "poisson" and 2 * gain > chdtri(1, 2 * _RARE):  # the test is one-sided
            yield (
                "The counts scatter more than Poisson errors allow, so the intervals are too narrow. Try negbin errors."
            )
        elif large.sum() > rank and chdtr(large.sum() - rank, squares[large].sum()) < _RARE / 5:
            yield (
                "The counts scatter less than Poisson errors would, as smoothed ones do, so the intervals may be too "
                "wide. Try normal errors."
            )
    elif data.errors is None:
        # Each residual is scaled up by what the fit has taken from it. One that the fit cannot move may be exact.
        left = 1 - np.sum(_directions(expected[:, 1:] * gains[:, None], rank) ** 2, axis=1)
        usable, side = (left > _LEFT) & expected[:, 1:].any(axis=1), -1 if isinstance(errors, Lognormal) else 1
        for formula, column in zip(data.formulas, problem.columns, strict=True):
            own = usable & column
            r, y = residuals[own] / np.sqrt(left[own]), errors.y[column]
            if len(r) < _FEWEST or means[own].max() <= 0 or np.std(r) < 100 * ACCURACY * errors.heights.max():
                continue
            if left[own].mean() * _trend(r, means[own], side) > chdtri(1, _RARE / len(data.formulas)):
                other = "lognormal errors" if y.min() > 0 else "giving standard errors"
                trend = f"scatter of {formula} grows"
                if side < 0:
                    trend, other = f"relative scatter of {formula} shrinks", "normal errors"
                if (y == y.round()).all() and y.min() >= 0:
                    other = f"negbin or poisson errors if these are counts, or else {other}"
                yield (
                    f"The {trend} with its level, which {errors.name} errors do not allow, so the intervals may "
                    f"mislead. Try {other}."
                )
                return
