"""The regions of a plane of two parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import distance_transform_edt

from alcsym.analysis.parametric.regions import Region, Regions
from alcsym.figures.page import PALETTE, panels, tint, with_legend
from alcsym.text.typeset import latex

_PIXELS = 150  # along each axis, in the search for a label's place. They are finer than its letters
_THIN = 0.035  # of the axes: a region with less room round its centre cannot hold a label


def _centre(region: Region, corner: Any, size: Any) -> tuple[Any, float]:
    """The point of a region that is furthest from its edge, and that distance as a share of the axes."""
    across, up = corner[:, None] + size[:, None] * (np.arange(_PIXELS) + 0.5) / _PIXELS
    inside = np.zeros((_PIXELS, _PIXELS), bool)
    for places, *edges in region._pieces:
        lower, upper = (np.interp(across, places, edge, left=np.nan, right=np.nan)[:, None] for edge in edges)
        inside |= (lower <= up) & (up <= upper)
    depth = distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    if depth.max() < 2:
        return np.array(list(region.sample.values()), dtype=float), 0.0
    i, j = (deepest := np.argwhere(depth >= 0.97 * depth.max()))[len(deepest) // 2]
    return np.array([across[i], up[j]]), depth.max() / _PIXELS


@with_legend
def phases(found: Regions, ax: Axes | None = None, label: Callable[[Region], str] | None = None) -> Axes:
    """Draw the regions. Each is labelled "equilibria / stable", or by `label`; a thin one gets a pointer."""
    ax = ax or panels()[1][0]
    first, second = found.ranges
    limits = np.array(list(found.ranges.values()), dtype=float)
    corner, size = limits[:, 0], np.ptp(limits, axis=1)
    centres = [_centre(region, corner, size) for region in found]
    taken = [(centre - corner) / size for centre, _ in centres]
    for region, (centre, room) in zip(found, centres, strict=True):
        key = label(region) if label else f"{region.equilibria} / {region.stable}"
        shade = tint(PALETTE[(region.equilibria - 1) % len(PALETTE)], min(0.1 + 0.15 * region.stable, 0.7))
        if label:
            shade = tint(PALETTE[list(dict.fromkeys(map(label, found))).index(key) % len(PALETTE)], 0.25)
        meaning = f"{region.equilibria} equilibri{'um' if region.equilibria == 1 else 'a'}, {region.stable} stable"
        for piece in region._pieces:
            ax.fill_between(*piece, color=shade, linewidth=0.4, label=None if label else meaning)
        pointer: dict[str, Any] = {}
        if room < _THIN:
            angles = np.arange(0.4, 6.6, 0.785)
            options = (centre - corner) / size + 0.16 * np.c_[np.cos(angles), np.sin(angles)]
            free = [min(*spot, *(1 - spot), *(np.hypot(*(spot - other)) / 2 for other in taken)) for spot in options]
            taken.append(options[int(np.argmax(free))])
            pointer = {
                "xytext": corner + size * taken[-1],
                "arrowprops": {"arrowstyle": "-", "linewidth": 0.7, "shrinkB": 0},
            }
        ax.annotate(key, centre, ha="center", va="center", **pointer)
    for line in found._lines:
        ax.plot(*line, color="k", linewidth=1.2)
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=f"${latex(first)}$", ylabel=f"${latex(second)}$")
    return ax
