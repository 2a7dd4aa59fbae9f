"""Equilibria against a parameter."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import linear_sum_assignment

from alcsym.analysis.parametric.bifurcations import Bifurcations
from alcsym.figures.page import colour, described, panels, with_legend
from alcsym.text.typeset import latex

_MARKS = {
    "fold": ("o", "fold"),
    "branch": ("s", "branch point"),
    "hopf": ("D", "Hopf point"),
    "degenerate": ("X", "degenerate"),
}


@with_legend
def bifurcation(found: Bifurcations, show: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the equilibria against the parameter, solid where stable and dashed where not.

    `show` is a state or a list of states, by default the last infected one.
    """
    model, ax = found.model, ax or panels()[1][0]
    show = (model.infected or model.states)[-1] if show is None else show
    shown = [model.symbols(str(x)) for x in (show if isinstance(show, list | tuple) else [show])]
    samples = [
        (value, [(np.array(list(v.values())), stable) for v, stable in states]) for value, states in found._samples()
    ]
    scale = np.max([np.zeros(len(model.states)), *(z for _, states in samples for z, _ in states)], axis=0) + 1e-300
    curves: list[tuple[bool, list[Any]]] = []
    current: dict[int, list[Any]] = {}
    for (a, before), (b, after) in pairwise(samples):
        gaps = np.array([[np.abs((y - z) / scale).sum() + 9 * (s != t) for z, t in after] for y, s in before])
        following = {}
        for i, j in zip(*linear_sum_assignment(gaps.reshape(len(before), len(after))), strict=True):
            if gaps[i, j] < (9 if len(before) == len(after) else 0.2):
                if i not in current:
                    curves.append((before[i][1], current.setdefault(i, [[a, *before[i][0]]])))
                following[j] = current[i]
                following[j].append([b, *after[j][0]])
        current = following
    for x in shown:
        for stable, rows in sorted(curves, key=lambda curve: curve[0]):
            name = ("stable" if stable else "unstable") if len(shown) == 1 else described(model, x) if stable else "_"
            table = np.array(rows)
            look: dict[str, Any] = {
                "linestyle": "-" if stable else "--",
                "linewidth": 1.9 if stable else 1.1,
                "label": name,
            }
            ax.plot(table[:, 0], table[:, 1 + model.states.index(x)], color=colour(model, x), **look)
        for point in found:
            mark, name = _MARKS[point.kind]
            ax.plot(float(point.value), float(point.point[x]), "k" + mark, markersize=5, label=name, zorder=4)
    ax.set(xlim=tuple(map(float, found.range)), xlabel=f"${latex(found.parameter)}$")
    ax.set_ylabel(described(model, shown[0]) if len(shown) == 1 else "equilibrium")
    return ax
