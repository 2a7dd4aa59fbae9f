"""Charts of simulations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from alcsym.display.figures import colour, panels
from alcsym.markup import latex
from alcsym.model.expressions import expression
from alcsym.simulation.trajectory import Trajectory


def words(text: str) -> str:
    """Keep matplotlib from reading a user's words as mathematics."""
    return text.replace("$", r"\$")


def series(run: Trajectory, show: Iterable[Any] | None = None, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw states against time. `show` may hold formulas too, which are dashed; `line` goes to matplotlib."""
    model, ax = run.model, ax or panels()[1][0]
    if run.jumps:  # pass through both ends of each jump, so that it is drawn upright
        times = np.concatenate([run.times, [jump.time for jump in run.jumps for _ in range(2)]])
        values = np.vstack([run.values, *(end for jump in run.jumps for end in (jump.before, jump.after))])
        order = np.argsort(times.round(12), kind="stable")
        run = replace(run, times=times[order], values=values[order])
    for item in model.states if show is None else show:
        formula = expression(item, [s.name for s in (*model.states, *model.parameters)])
        states = [x for x in model.states if formula.has(x)]
        name = f"${latex(formula)}$"
        look: dict[str, Any] = {
            "label": f"{words(model.labels[formula])} {name}" if formula in model.labels else name,
            "color": colour(model, states[0]) if len(states) == 1 else None,
            "linestyle": "-" if isinstance(formula, sp.Symbol) else "--",
        }
        ax.plot(run.times, run[formula], **(look | line))
    ax.set_xlabel(f"time ({words(model.time_unit)})" if model.time_unit else "time")
    ax.set_xlim(run.times[0], run.times[-1])
    return ax
