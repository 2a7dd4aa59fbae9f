"""Optimal control: Pontryagin's conditions, and a solution that has been checked against them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from alcsym.algebra.signs import Formulas
from alcsym.errors import AnalysisError
from alcsym.model.core import Model
from alcsym.model.lookup import check_model
from alcsym.policy.pontryagin import Conditions, pontryagin
from alcsym.policy.shooting import Problem, resampled
from alcsym.simulation.evaluation import Array
from alcsym.simulation.trajectory import ByName, sample_times
from alcsym.text.markup import Page, Shown, decimal

_GRIDS = [50 * 2**k for k in range(9)]  # numbers of steps, which are tried in turn
_FINE, _REFINED = 200, 8  # a result has at least so many steps, and a search gives up at so many times its first
_STARTS = (0, 0.5, 1)  # the searches begin with every control constant, at these shares of its range
_NOTICEABLE = 0.05  # the share of the time for which a control must be left open, to get a note
# These are shares of the size of the cost, which is the integral of its absolute value.
_STEPPING = 1e-5  # by which the fixed steps may differ from the adaptive solver
_SHORTFALL = 1e-4  # that Pontryagin's condition may leave to gain
_ROUGH = 1e-3  # by which the coarse grid may be wrong, and by which two searches must differ to be told apart


@dataclass(frozen=True, repr=False, eq=False)
class Control(Shown):
    """A local optimum: its `cost`, and the `controls` and `states` by name at the `times`.

    `baseline` is the cost and `uncontrolled` the states at the parameters' own values. `conditions` are Pontryagin's,
    with the equations of the `adjoints`. `notes` say how the optimum was checked.
    """

    cost: float
    baseline: float
    times: Array
    controls: ByName
    states: ByName
    uncontrolled: ByName
    conditions: Conditions
    notes: tuple[str, ...]
    _own: Formulas  # the controls' values in the baseline

    @property
    def adjoints(self) -> Formulas:
        return self.conditions.adjoints

    def plot(self) -> Any:
        """Draw the controls, and in further panels each state with and without them. It returns the first panel."""
        from alcsym.figures.series import controlled

        return controlled(self.conditions.model, self.times, self.controls, self.states, self.uncontrolled, self._own)

    def _describe(self, page: Page) -> None:
        self.conditions._describe(page)
        costs = f"{decimal(self.cost, 5)}, against {decimal(self.baseline, 5)} at {page.assignments(self._own)}"
        page.say(f"Up to the time {self.times[-1]:g}, the least cost that was found is {costs}.")
        shown = np.unique(np.linspace(0, len(self.times) - 1, 6).round().astype(int))
        rows = ([decimal(self.times[k]), *(decimal(u[k], 3) for u in self.controls.values())] for k in shown)
        page.table(["time", *map(page.math, self.controls)], rows)
        page.say(page.words(" ".join(self.notes)))


def control(model: Model, controls: Mapping[Any, Any], cost: Any, until: Any, points: int = 101) -> Control:
    """Minimise the integral of a `cost` from 0 to `until`, with some parameters free to vary in time.

    The search is direct, and its result is checked against Pontryagin's conditions. One that fails the check raises
    `AnalysisError`. An optimum is local.

    Parameters
    ----------
    model : Model
        With values and an initial state, smooth rates, and no events.
    controls : mapping
        (low, high) for each parameter that is a control.
    cost : str or formula
        The integrand, in the states, the definitions, the parameters and the time t.
    until : number
        The last time. The states are free there.
    points : int
        The number of even times at which the result is given. It does not affect the search.

    Returns
    -------
    Control
        The cost, the controls and the states, with the conditions as a paper prints them. Its ``plot()`` draws them.

    Examples
    --------
    >>> model = Model.from_equations({"x": "-u"}, initial={"x": 1}).at(u=0)
    >>> found = control(model, {"u": (0, 1)}, "x^2 + u^2", until=1)
    >>> round(found.cost, 4), found.adjoints
    (0.7616, {x: -2*x})
    """
    check_model(model)
    times, conditions = sample_times(model, until, points), pontryagin(model, controls, cost)
    model, problem = conditions.model, Problem(conditions, times[-1])
    own = {u: model.values.get(u, low) for u, (low, _) in conditions.bounds.items()}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # a trial may break down
        before = problem.course(np.array([list(own.values())] * 2, dtype=float), times)
        found, notes = _optimum(problem)
        after = problem.course(found, times)
    if unset := [u.name for u in conditions.bounds if u not in model.values]:
        notes.append(f"The baseline has {', '.join(unset)} at the lower bound, for lack of a value.")
    states, uncontrolled = (ByName(zip(model.states, course.T, strict=False)) for course in (after, before))
    if negative := [x.name for x in model.bounds if x in states and states[x].min() < -1e-6 * abs(states[x]).max()]:
        notes.append(f"These controls make {', '.join(negative)} negative, which the problem does not forbid.")
        warnings.warn(notes[-1], stacklevel=2)
    used = ByName(zip(conditions.bounds, resampled(found, times / times[-1]).T, strict=True))
    return Control(
        float(after[-1, -1]), float(before[-1, -1]), times, used, states, uncontrolled, conditions, tuple(notes), own
    )


def _optimum(problem: Problem) -> tuple[Array, list[str]]:
    """The searches are compared on a coarse grid. The best is then refined until it passes both checks."""
    starts = [np.tile(problem.low + share * (problem.high - problem.low), (2, 1)) for share in _STARTS]
    middle = problem.course(starts[1], np.linspace(0, problem.until, 201))[:, -1]
    scale = np.abs(np.diff(middle)).sum() or 1.0
    for coarse in _GRIDS:
        tries = [resampled(start, np.linspace(0, 1, coarse + 1)) for start in starts]
        errors = (problem.stepped(controls)[0] - problem.stepped(_halved(controls))[0] for controls in tries)
        if all(abs(error) <= _ROUGH * scale for error in errors):
            break
    else:
        raise AnalysisError("the equations are too stiff over this time, or break down with controls in these bounds")
    (least, best), *others = sorted((problem.improved(controls, scale) for controls in tries), key=lambda end: end[0])
    higher = dict.fromkeys(decimal(cost, 4) for cost, _ in others if cost - least > _ROUGH * scale)
    rivals = f"Others ended at the cost {' and '.join(higher)}." if higher else "All ended at about this cost."
    for steps in (steps for steps in _GRIDS if steps >= max(coarse, _FINE)):
        value, best = problem.improved(resampled(best, np.linspace(0, 1, steps + 1)), scale)
        course = problem.course(best, times := np.linspace(0, problem.until, 4 * steps + 1))
        scale = np.abs(np.diff(course[:, -1])).sum() or scale
        gains, ranges = problem.hamiltonians(best, times, course)
        shortfall = gains.sum(axis=0).mean() * problem.until / scale
        if abs(value - course[-1, -1]) <= _STEPPING * scale and shortfall <= _SHORTFALL:
            return best, [
                f"This optimum is local: it is the best of {len(_STARTS)} direct searches. {rivals}",
                "As a check, the adjoint equations were solved along it. To first order, no change of the controls "
                f"lowers the cost by more than about {decimal(_SHORTFALL * scale, 1)}.",
                *_left_open(problem, times, ranges * problem.until < _STEPPING * scale),
            ]
        if steps >= _REFINED * max(coarse, _FINE):
            break
    raise AnalysisError(
        f"the search did not converge: on {steps} steps, its best controls still fail the checks of their cost "
        "or of Pontryagin's conditions. Try a shorter time, or a cost that is convex in the controls"
    )


def _left_open(problem: Problem, times: Array, flat: Any) -> Iterator[str]:
    for u, row in zip(problem.conditions.bounds, flat, strict=True):
        if row.mean() > _NOTICEABLE:
            first, last = (decimal(time, 3) for time in times[row][[0, -1]])
            yield (
                f"For {row.mean():.0%} of the time, between {first} and {last}, "
                f"the Hamiltonian hardly depends on {u}. Its values there may be arbitrary."
            )


def _halved(controls: Array) -> Array:
    return resampled(controls, np.linspace(0, 1, 2 * len(controls) - 1))
