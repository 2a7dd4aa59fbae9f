"""Equilibria against a parameter, or against R0."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from alcsym.analysis.parametric.curves import Curves
from alcsym.errors import AnalysisError, InputError
from alcsym.figures.page import colour, described, panels, threshold_label, with_legend
from alcsym.text.typeset import latex

_MARKS = {
    "fold": ("o", "fold"),
    "branch": ("s", "branch point"),
    "hopf": ("D", "Hopf point"),
    "degenerate": ("X", "degenerate"),
}


@with_legend
def bifurcation(found: Curves, show: Any = None, ax: Axes | None = None, against: str | None = None) -> Axes:
    """Draw the equilibria, solid where stable and dashed where not.

    `show` is a state or a list of states, by default the last infected one, or against R0 the most infectious.
    """
    if against not in (None, "R0"):
        raise InputError(f"a diagram is drawn against its parameter or against 'R0', not against {against!r}")
    if against and found.r0 is None:
        raise AnalysisError(f"there is no R0 that only rises or only falls with {found.parameter} in this range")
    model, ax = found.model, ax or panels()[1][0]
    if show is None:
        show = found.infectious if against else (model.infected or model.states)[-1]
    shown = [model.symbols(str(x)) for x in (show if isinstance(show, list | tuple) else [show])]

    r0 = found.r0 if against else None

    def across(values: Any) -> Any:
        return values if r0 is None else np.interp(values, r0[0], r0[1], np.nan, np.nan)

    for x in shown:
        column = 1 + model.states.index(x)
        for stable, rows in found.lines:
            name = ("stable" if stable else "unstable") if len(shown) == 1 else described(model, x) if stable else "_"
            dashes, width = ("-", 1.9) if stable else ("--", 1.1)
            ax.plot(across(rows[:, 0]), rows[:, column], dashes, color=colour(model, x), label=name, linewidth=width)
    for column in (1 + model.states.index(x) for x in shown):
        for kind, row in found.marks:
            ax.plot(across(row[0]), row[column], "k" + _MARKS[kind][0], markersize=5, label=_MARKS[kind][1], zorder=4)
    ax.set_ylabel(described(model, shown[0]) if len(shown) == 1 else "equilibrium")
    if found.searched:
        ax.set_title("found numerically: some may be missing", loc="right", fontsize="small")
    if r0 is not None:
        given = across(float(model.values.get(found.parameter, np.nan)))
        _near_threshold(ax, r0[1], [at for _, row in found.marks if (at := across(row[0])) > 0], given)
        ax.set_xlabel(f"${threshold_label(model)}$")
    else:
        ax.set(xlim=found.range, xlabel=f"${latex(found.parameter)}$")
    return ax


def _near_threshold(ax: Axes, r0: np.ndarray, marked: list[float], given: float) -> None:
    """Keep to R0 up to 2, or a little past the last bifurcation, and close in on a fold that lies just below 1."""
    low, high = r0.min(), min(r0.max(), max(2, 2 * r0.min(), *(1.25 * x for x in marked)))
    if 0.8 < min(marked, default=0) < 1 - 1e-6 and max(marked) < 1 + 1e-6:
        low, high = max(low, 1 - 4 * (1 - min(marked))), min(high, 1 + 4 * (1 - min(marked)))
    points = np.vstack([line.get_xydata() for line in ax.lines])
    top = points[(low <= points[:, 0]) & (points[:, 0] <= high), 1].max(initial=0) or 1
    ax.set(xlim=(low, high), ylim=(-0.05 * top, 1.05 * top))
    if low < given < high:
        ax.axvline(given, color="#555555", linestyle=":", linewidth=1, label="the given values")
