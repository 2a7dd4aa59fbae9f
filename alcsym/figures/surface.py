"""R0 over a plane of two parameters."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from alcsym.analysis.parametric.surface import Surface
from alcsym.figures.page import PALETTE, panels, threshold_label, tint, with_legend
from alcsym.text.typeset import latex


@with_legend
def contours(found: Surface, ax: Axes | None = None) -> Axes:
    """Blue below R0 = 1 and orange above, with labelled contours. It is blank where R0 does not exist."""
    ax, R0 = ax or panels()[1][0], threshold_label(found.model)
    (first, across), (second, up) = found.axes.items()
    low, usual, high = np.nanquantile(found.r0, [0, 0.9, 1])  # R0 may be unbounded at an edge
    below = MaxNLocator(4, steps=[1, 2, 2.5, 5]).tick_values(0, min(high, 1))
    above = MaxNLocator(6, steps=[1, 2, 2.5, 5]).tick_values(max(low, 1), max(usual, min(high, 2), 1.1))
    levels = [*(v for v in below if v < 1 - 1e-9), 1, *(v for v in above if v > 1 + 1e-9)]
    one, top = levels.index(1), len(levels) - 1
    shades = [tint(PALETTE[0], 0.1 + 0.4 * (one - 1 - k) / one) for k in range(one)]
    shades += [tint(PALETTE[2], 0.1 + 0.6 * k / (top - one + 1)) for k in range(top - one + 1)]
    ax.contourf(across, up, found.r0, [*levels, 2 * max(high, levels[-1])], colors=shades)
    if thin := [level for level in levels if low < level < high and level != 1]:
        lines = ax.contour(across, up, found.r0, thin, colors="#555555", linewidths=0.5)
        for label in ax.clabel(lines, fmt="%g", fontsize=8.5, colors="k"):
            label.set_clip_on(False)  # or 0.25 at an edge would read 0.2
    if low < 1 < high:
        ax.contour(across, up, found.r0, [1], colors="k", linewidths=2)
        ax.plot([], [], "k", linewidth=2, label=f"${R0} = 1$")
    else:
        ax.set_title(f"${R0}$ is never {'below' if low >= 1 else 'above'} 1 here")
    x, y = (float(found.model.values.get(p, np.nan)) for p in found.axes)
    if across[0] <= x <= across[-1] and up[0] <= y <= up[-1]:
        ax.plot(x, y, "ko", markerfacecolor="w", label="the given values", clip_on=False, zorder=5)
    ax.set(xlabel=f"${latex(first)}$", ylabel=f"${latex(second)}$")
    return ax
