"""Recognise running totals, whose errors add up from row to row and so are not independent."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import sympy as sp

from alcsym.fitting.problem import ACCURACY, Problem, Trial
from alcsym.model.core import systems
from alcsym.model.parts import TIME
from alcsym.simulation.evaluation import evaluator

_TRIALS = 200  # random ways of sharing out the population: enough to measure a share as small as _SELDOM
_SELDOM = 0.05  # a formula that falls at no more than this share of them only gains
_UNLIKELY = 0.01  # a chance below which values that never turn are no accident


def _only_gains(problem: Problem, best: Trial, formula: sp.Expr) -> bool:
    """Whether the model raises the formula at nearly every way of sharing out its initial population."""
    model, values = problem.model, problem.values(best.u)
    size = np.abs(problem.plain.initial(values)).sum() or problem.errors.magnitude
    states = size * np.random.default_rng(0).dirichlet(np.ones(len(model.states)), _TRIALS)
    step = 1e-6 * problem.data.times[-1]
    time = problem.line.start + problem.line.lead + problem.data.times[-1] / 2
    for system in systems(model):
        function = evaluator(model, [formula, *system.odes.values()], [*model.states, TIME, *problem.symbols])
        with np.errstate(all="ignore"):
            now, *rates = function(*states.T, time, *values)
            later = (x + step * rate for x, rate in zip(states.T, rates, strict=True))
            falls = function(*later, time + step, *values)[0] < now * (1 - 1e-14)  # by more than rounding
        if np.mean(falls) > _SELDOM:
            return False
    return True


def running_totals(problem: Problem, best: Trial) -> Iterator[str]:
    """A warning for each column that is headed as a running total, or moves one way as only a total would."""
    from scipy.special import ndtr

    data, errors, curves = problem.data, problem.errors, problem.expected(best.u)[:, 0]
    widths = 1 / errors.weights if data.errors is None else np.ones(len(curves))
    for j, own in enumerate(problem.columns):
        values, curve, heading = errors.y[own], curves[own], data.headings[j]
        if np.std(values - curve) <= ACCURACY * errors.magnitude:
            continue
        side = np.sign(values[-1] - values[0])
        # About how often values with independent errors would never turn, along this curve.
        scatters = widths[own] * np.std((values - curve) / widths[own])
        chance = np.prod(ndtr(side * np.diff(curve) / np.hypot(scatters[1:], scatters[:-1])))
        if re.search(r"(?i)cumul|kumul|running.total|(\b|_)cum(\b|_)", heading):
            sign = "is headed as cumulative"
        elif len(values) < 4 or not side or (side * np.diff(values) < 0).any():
            continue
        elif chance < _UNLIKELY or (
            side > 0 and j not in problem.counts and _only_gains(problem, best, data.formulas[j])
        ):
            sign = f"never {'falls' if side > 0 else 'rises'}, as if it were made from cumulative counts"
        else:
            continue
        yield (
            f"Column '{heading}' {sign}. The errors of a running total are not independent, and its intervals are "
            "far too narrow. If it is one, fit the new cases of each period instead."
        )
