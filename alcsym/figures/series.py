"""States against time."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle, product
from typing import Any

import sympy as sp
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from alcsym.algebra.signs import Formulas
from alcsym.errors import InputError
from alcsym.figures.page import PALETTE, add_legend, colour, described, panels, with_legend, words
from alcsym.model.arguments import several
from alcsym.model.core import Model
from alcsym.model.expressions import expression
from alcsym.model.lookup import declared
from alcsym.simulation.ensembles import Ensemble
from alcsym.simulation.evaluation import Array
from alcsym.simulation.sweeps import Sweep
from alcsym.simulation.trajectory import ByName, Trajectory
from alcsym.text.typeset import latex

_DASHES: list[Any] = ["-", "--", ":", "-.", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (1, 3))]


@with_legend
def series(
    result: Trajectory | Sweep | Ensemble, show: Iterable[Any] | None = None, ax: Axes | None = None, **line: Any
) -> Axes:
    """Draw states against time: one run, every run of a sweep, or an ensemble's mean with one deviation either side.

    Up to seven runs of a sweep each have a colour and an entry in the legend, and more have a colour bar.

    Parameters
    ----------
    result : Trajectory, Sweep or Ensemble
        What `simulate`, `sweep` or `ensemble` returned.
    show : list, optional
        What to draw, by default all states. It may hold definitions and formulas too, which are dashed; an ensemble
        must have watched them.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    **line
        Options for matplotlib's lines, such as ``linewidth``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import alcsym
    >>> run = alcsym.simulate(alcsym.Model.from_flows([("S", "D", "S")], initial={"S": 1}), until=5)
    >>> [line.get_label() for line in series(run, ["D", "S + D"]).lines]
    ['$D$', '$S + D$']
    """
    model, ax = result.model, ax or panels()[1][0]
    if isinstance(result, Trajectory) and result.jumps:
        result = result._upright()
    items = list(model.states if show is None else show if several(show) else [show])
    scenarios = _scenarios(result, ax) if isinstance(result, Sweep) and "color" not in line else []
    for k, item in enumerate(items):
        formula = expression(item, declared(model))
        states = [x for x in model.states if formula.has(x)]
        look: dict[str, Any] = {
            "label": described(model, expression(item, list(declared(model)))),
            "color": colour(model, states[0]) if len(states) == 1 else None,
            "linestyle": "-" if isinstance(formula, sp.Symbol) else "--",
        } | line
        if isinstance(result, Ensemble):
            key = formula if formula in model.states else item
            if key not in result.mean:
                raise InputError(f"an ensemble has the mean of each state and of what it watched, not that of {item}")
            mean, sd = result.mean[key], result.sd[key]
            ax.fill_between(result.times, mean - sd, mean + sd, color=look["color"], alpha=0.2, linewidth=0)
            ax.plot(result.times, mean, **look)
        elif scenarios:  # the colour tells the runs apart, and the dashes what is shown
            look |= {"linestyle": _DASHES[k % len(_DASHES)]} | line
            for curve, own in zip(result[formula].reshape(-1, len(result.times)), scenarios, strict=True):
                look_of_run: dict[str, Any] = look | own | ({"label": "_"} if k else {}) | line
                ax.plot(result.times, curve, **look_of_run)
            if items[1:]:
                ax.add_collection(LineCollection([], color="k", linestyle=look["linestyle"], label=look["label"]))
            else:
                ax.set_ylabel(look["label"])
        else:
            curves = result[formula].reshape(-1, len(result.times)).T
            if isinstance(result, Sweep):
                look.setdefault("linewidth", 0.7)
            _, *others = ax.plot(result.times, curves, **look)
            for other in others:
                other.set_label("_")
    return _timed(ax, model, result.times)


def _timed(ax: Axes, model: Model, times: Array) -> Axes:
    ax.set(xlabel=f"time ({words(model.time_unit)})" if model.time_unit else "time", xlim=(times[0], times[-1]))
    return ax


def _scenarios(result: Sweep, ax: Axes) -> list[dict[str, Any]]:
    """The look of each run: a colour and a label for a few, and for many a colour on a bar for the first axis."""
    names = [f"{latex(key)}{'(0)' if key in result.model.states else ''}" for key in result.grid]
    runs = list(product(*result.grid.values()))
    if len(runs) == 1:
        return []
    if len(runs) <= len(PALETTE):
        digits = 4 if len({tuple(f"{size:.4g}" for size in run) for run in runs}) == len(runs) else 12
        labels = (
            ", ".join(f"${name}$ = {size:.{digits}g}" for name, size in zip(names, run, strict=True)) for run in runs
        )
        return [{"color": shade, "label": label} for shade, label in zip(PALETTE, labels, strict=False)]
    k, axis = next((k, axis) for k, axis in enumerate(result.grid.values()) if len(axis) > 1)
    varied = [name for name, values in zip(names, result.grid.values(), strict=True) if len(values) > 1]
    scale = ScalarMappable(Normalize(axis.min(), axis.max()), "viridis")
    ax.figure.colorbar(scale, ax=ax, label=", each for several ".join(f"${name}$" for name in varied))
    return [{"color": scale.to_rgba(run[k]), "label": "_", "linewidth": 0.9} for run in runs]


def controlled(
    model: Model, times: Array, controls: ByName, states: ByName, uncontrolled: ByName, own: Formulas
) -> Axes:
    """The controls in the first panel, which is returned, and each state with and without them in its own."""
    figure, (first, *others) = panels(1 + len(states), 2 if len(states) == 3 else 3)
    for (u, values), dashes in zip(controls.items(), cycle(_DASHES)):
        first.plot(times, values, color="k", linestyle=dashes, label=f"${latex(u)}$")
    _timed(first, model, times).set_title("controls")
    first.legend()
    values = ", ".join(f"${latex(u)}$ = {float(size):g}" for u, size in own.items())
    for ax, x in zip(others, states, strict=True):
        ax.plot(times, states[x], color=PALETTE[0], label="with the controls")
        ax.plot(
            times, uncontrolled[x], "--", color=PALETTE[2], label=f"at {values}" if any(own.values()) else "without"
        )
        _timed(ax, model, times).set_title(described(model, x))
    add_legend(figure)
    return first
