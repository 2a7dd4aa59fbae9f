"""Solve a problem of optimal control in floats, by two routes that share only the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp

from alcsym.errors import AnalysisError
from alcsym.model.expressions import derivative
from alcsym.model.parts import TIME
from alcsym.model.values import initial_state
from alcsym.policy.pontryagin import Conditions
from alcsym.simulation.evaluation import Array, evaluator

_ITERATIONS = 2000
_SETTLED = 1e-9  # the share by which an iteration must still lower the cost
_LEVELS = 41  # values of a control, at which the Hamiltonian is compared with its value at the control found
_TROUGH = 1e-18  # a state may fall to this share of the largest and still come back, so it is followed that far
_ACCURACY = 1e-9  # of the adaptive solver


class Problem:
    """The states with the cost so far as one more, z' = f(z, u, t). Controls are linear between even nodes.

    An array of `controls` has a row for each node, and a column for each control.
    """

    def __init__(self, conditions: Conditions, until: float) -> None:
        model, self.conditions, self.until = conditions.model, conditions, until
        self.start = [*map(float, initial_state(model)), 0.0]
        self.low, self.high = np.array(list(conditions.bounds.values()), dtype=float).T
        rates = [*model.odes.values(), conditions.written_out(conditions.cost)]
        moved = [*model.states, sp.Dummy(), *conditions.bounds]
        self.rates = evaluator(model, rates, [*moved, TIME], shared=True)
        self.slopes = evaluator(model, [derivative(f, x) for f in rates for x in moved], [*moved, TIME], shared=True)

    def _stages(self, controls: Array) -> tuple[Array, list[float]]:
        """The classical Runge-Kutta method with a step for each interval: the arguments of each stage, and the end."""
        h, f, z, rows, stages = self.until / (len(controls) - 1), self.rates, self.start, controls.tolist(), []
        for k, (u, middle, end) in enumerate(zip(rows, ((controls[1:] + controls[:-1]) / 2).tolist(), rows[1:])):  # noqa: B905
            a = f(*(first := [*z, *u, k * h]))
            b = f(*(second := [*[x + h / 2 * d for x, d in zip(z, a)], *middle, (k + 0.5) * h]))  # noqa: B905
            c = f(*(third := [*[x + h / 2 * d for x, d in zip(z, b)], *middle, (k + 0.5) * h]))  # noqa: B905
            e = f(*(fourth := [*[x + h * d for x, d in zip(z, c)], *end, (k + 1) * h]))  # noqa: B905
            z = [x + h / 6 * (p + 2 * (q + r) + s) for x, p, q, r, s in zip(z, a, b, c, e)]  # noqa: B905
            stages += first + second + third + fourth
        return np.array(stages, dtype=float).reshape(len(controls) - 1, 4, -1), z

    def stepped(self, controls: Array) -> tuple[float, Array]:
        """The cost by those steps, and its exact gradient by the chain rule. It is infinite if they break down."""
        size, count, h = len(self.start), len(self.low), self.until / (len(controls) - 1)
        try:
            stages, end = self._stages(controls)
        except (ArithmeticError, TypeError):  # Python's floats raise, or turn complex, where NumPy's give NaN
            return math.inf, np.zeros(controls.shape)
        slopes = _stacked(self.slopes, np.moveaxis(stages, -1, 0)).reshape(-1, 4, size, size + count)
        # Each matrix has the derivatives by the step's first state, and by the controls at its two ends.
        begin = np.eye(size, size + 2 * count)
        stage, step = np.zeros(begin.shape), begin
        for k, (reach, weight) in enumerate(((0, 1), (0.5, 2), (0.5, 2), (1, 1))):
            mix = np.hstack([np.zeros((count, size)), (1 - reach) * np.eye(count), reach * np.eye(count)])
            stage = slopes[:, k, :, :size] @ (begin + reach * h * stage) + slopes[:, k, :, size:] @ mix
            step = step + h / 6 * weight * stage
        rows = [np.eye(size)[-1]]
        for matrix in step[::-1]:
            rows.append(rows[-1][:size] @ matrix)
        shares, gradient = np.array(rows[:0:-1])[:, size:], np.zeros(controls.shape)
        gradient[:-1] += shares[:, :count]
        gradient[1:] += shares[:, count:]
        finite = np.isfinite(end[-1]) and np.isfinite(gradient).all()
        return (end[-1], gradient) if finite else (math.inf, np.zeros(controls.shape))

    def improved(self, controls: Array, scale: float) -> tuple[float, Array]:
        """The first route: L-BFGS-B on the controls at the nodes, from these. `scale` is the size of the cost."""
        from scipy.optimize import Bounds, minimize

        span = (self.high - self.low) * math.sqrt(len(controls))  # so that a step means the same on any grid

        def cost(flat: Array) -> tuple[float, Array]:
            value, gradient = self.stepped(self.low + flat.reshape(controls.shape) * span)
            return min(value / scale, 1e9), (gradient * span).ravel() / scale

        options = {"maxiter": _ITERATIONS, "ftol": _SETTLED, "gtol": 0, "maxcor": 20}
        first, bounds = ((controls - self.low) / span).ravel(), Bounds(0, len(controls) ** -0.5)
        found = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return found.fun * scale, np.clip(self.low + found.x.reshape(controls.shape) * span, self.low, self.high)

    def course(self, controls: Array, times: Array) -> Array:
        """The states and the cost so far at these times, by an adaptive solver."""
        at = _joined(controls, self.until)
        sizes = np.full(len(self.start), (max(map(abs, self.start)) or 1.0) * _TROUGH)
        sizes[-1] = self.until * abs(self.rates(*np.array([*self.start, *controls[0], 0]))[-1]) or 1
        return _solved(lambda z, t: self.rates(*z, *at(t), t), self.start, times, sizes * 1e-6, self.until / 200)

    def adjoints(self, controls: Array, times: Array, course: Array) -> Array:
        """The printed adjoint equations, solved back from 0 at the end, along a `course` at even `times`."""
        from scipy.interpolate import CubicSpline

        found, at, states = self.conditions, _joined(controls, self.until), CubicSpline(times, course[:, :-1])
        rates = self._with_adjoints(list(found.adjoints.values()))
        sizes = (np.ptp(course[:, -1]) or 1) / np.maximum(abs(course[:, :-1]).max(axis=0), 1e-30)
        sizes = np.minimum(sizes, 1e3 * sizes.min())
        solved = _solved(lambda p, t: rates(*states(t), *p, *at(t), t), 0 * sizes, times[::-1], sizes, self.until / 200)
        return solved[::-1]

    def hamiltonians(self, controls: Array, times: Array, course: Array) -> tuple[Array, Array]:
        """The second route: for each control and time, how far H is above its least value, and how far it can vary.

        Pontryagin's principle makes the first 0. To first order, its integral is what a change can still gain.
        """
        hamiltonian = self._with_adjoints([self.conditions.hamiltonian])
        fixed = [*course[:, :-1].T, *self.adjoints(controls, times, course).T]
        used, gains, ranges = resampled(controls, times / self.until).T, [], []
        for j, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            tried = np.vstack([used[j], np.linspace(np.full(len(times), low), high, _LEVELS)])
            values = _stacked(hamiltonian, [*fixed, *used[:j], tried, *used[j + 1 :], times])[..., 0]
            gains.append(values[0] - np.nanmin(values, axis=0))
            ranges.append(np.ptp(values, axis=0))
        return np.array(gains), np.array(ranges)

    def _with_adjoints(self, formulas: list[sp.Expr]) -> Callable[..., list[Array]]:
        found = self.conditions
        inputs = [*found.model.states, *found.symbols.values(), *found.bounds, TIME]
        return evaluator(found.model, list(map(found.written_out, formulas)), inputs, shared=True)


def resampled(controls: Array, shares: Array) -> Array:
    """The controls at these shares of the whole time."""
    return np.transpose([np.interp(shares, np.linspace(0, 1, len(controls)), column) for column in controls.T])


def _joined(controls: Array, until: float) -> Callable[[float], list[float]]:
    rows, last = controls.tolist(), len(controls) - 1

    def at(time: float) -> list[float]:
        k = min(max(int(place := time / until * last), 0), last - 1)
        return [a + (b - a) * (place - k) for a, b in zip(rows[k], rows[k + 1], strict=True)]

    return at


def _stacked(function: Callable[..., list[Array]], arguments: Sequence[Array] | Array) -> Array:
    """The values along a last axis, those of constant formulas too."""
    return np.stack(np.broadcast_arrays(*arguments, *function(*arguments))[len(arguments) :], axis=-1)


def _solved(
    rates: Callable[..., list[Array]], start: Array | list[float], times: Array, sizes: Array, step: float
) -> Array:
    from scipy.integrate import odeint

    options = {"rtol": _ACCURACY, "atol": _ACCURACY * sizes, "hmax": step, "mxstep": 100_000, "tcrit": times[-1:]}
    found, report = odeint(rates, start, times, full_output=True, **options)
    if "successful" not in report["message"] or not np.isfinite(found).all():
        raise AnalysisError("the equations could not be integrated with controls within these bounds")
    return found
