"""Phase diagrams, bifurcation diagrams and phase portraits."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from scipy.ndimage import distance_transform_edt
from scipy.optimize import linear_sum_assignment

from alcsym.analysis.bifurcations import Bifurcations
from alcsym.analysis.regions import Region, Regions
from alcsym.display.charts import described
from alcsym.display.figures import PALETTE, colour, panels, with_legend
from alcsym.simulation.portraits import Portrait
from alcsym.typeset import latex

_PIXELS = 150
_MARKS = {
    "fold": ("o", "fold"),
    "branch": ("s", "branch point"),
    "hopf": ("D", "Hopf point"),
    "degenerate": ("X", "degenerate"),
}


def _tint(shade: str, strength: float) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - part) for part in to_rgb(shade))


def _centre(region: Region, corner: Any, size: Any) -> tuple[Any, float]:
    """The point of a region that is furthest from its edge, and that distance as a share of the axes."""
    across, up = corner[:, None] + size[:, None] * (np.arange(_PIXELS) + 0.5) / _PIXELS
    inside = np.zeros((_PIXELS, _PIXELS), bool)
    for places, *edges in region._pieces:
        lower, upper = (np.interp(across, places, edge, left=np.nan, right=np.nan)[:, None] for edge in edges)
        inside |= (lower <= up) & (up <= upper)
    depth = distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    if depth.max() < 2:
        return np.array([float(value) for value in region.sample.values()]), 0.0
    i, j = (deepest := np.argwhere(depth >= 0.97 * depth.max()))[len(deepest) // 2]
    return np.array([across[i], up[j]]), depth.max() / _PIXELS


@with_legend
def phases(found: Regions, ax: Axes | None = None, label: Callable[[Region], str] | None = None) -> Axes:
    """Draw the regions. Each is labelled "equilibria / stable", or by `label`; a thin one gets a pointer."""
    ax = ax or panels()[1][0]
    (first, across), (second, up) = ((p, np.array(ends, dtype=float)) for p, ends in found.ranges.items())
    corner, size = np.array([across[0], up[0]]), np.array([across[1] - across[0], up[1] - up[0]])
    taken, centres = [], [_centre(region, corner, size) for region in found]
    taken += [(centre - corner) / size for centre, _ in centres]
    for region, (centre, room) in zip(found, centres, strict=True):
        shade = _tint(PALETTE[(region.equilibria - 1) % len(PALETTE)], min(0.1 + 0.15 * region.stable, 0.7))
        if label:
            shade = _tint(PALETTE[list(dict.fromkeys(map(label, found))).index(label(region)) % len(PALETTE)], 0.25)
        key = f"{region.equilibria} / {region.stable}"
        meaning = f"{region.equilibria} equilibri{'um' if region.equilibria == 1 else 'a'}, {region.stable} stable"
        for piece in region._pieces:
            ax.fill_between(*piece, color=shade, linewidth=0.4, label=None if label else meaning)
        pointer: dict[str, Any] = {}
        if room < 0.035:
            options = (centre - corner) / size + 0.16 * np.array(
                [[np.cos(a), np.sin(a)] for a in np.arange(0.4, 6.6, 0.785)]
            )
            free = [min(*spot, *(1 - spot), *(np.hypot(*(spot - other)) / 2 for other in taken)) for spot in options]
            taken.append(options[int(np.argmax(free))])
            pointer = {
                "xytext": corner + size * taken[-1],
                "arrowprops": {"arrowstyle": "-", "linewidth": 0.7, "shrinkB": 0},
            }
        ax.annotate(label(region) if label else key, centre, ha="center", va="center", **pointer)
    for line in found._lines:
        ax.plot(*line, color="k", linewidth=1.2)
    ax.set(xlim=across, ylim=up, xlabel=f"${latex(first)}$", ylabel=f"${latex(second)}$")
    return ax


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


@with_legend
def plane(portrait: Portrait, ax: Axes | None = None) -> Axes:
    """Draw a phase portrait: basins, streamlines, nullclines, separatrices, and the equilibria by kind."""
    model, ax = portrait.model, ax or panels()[1][0]
    extent = (*portrait.axes[0][[0, -1]], *portrait.axes[1][[0, -1]])
    sinks = np.unique(portrait.basins[portrait.basins >= 0])
    tints = ListedColormap([_tint(PALETTE[k % len(PALETTE)], 0.13) for k in range(len(sinks))] or ["w"])
    basins = np.ma.masked_where(portrait.basins < 0, np.searchsorted(sinks, portrait.basins))
    ax.imshow(
        basins,
        tints,
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="nearest",
        vmin=-0.5,
        vmax=tints.N - 0.5,
    )
    rates = np.ma.masked_invalid(portrait.rates)
    ax.streamplot(*portrait.axes, rates[0], rates[1], color="0.7", linewidth=0.6, density=0.75, arrowsize=0.7)
    for x, rate, shade in zip(model.states, rates, PALETTE[3:5], strict=True):
        ax.contour(*(axis[1:] for axis in portrait.axes), rate[1:, 1:], [0], colors=[shade], linewidths=1.2)
        ax.plot([], [], color=shade, linewidth=1.2, label=f"${latex(x)}' = 0$")
    for kind, curve in portrait.separatrices:
        name = "into a saddle" if kind == "stable" else "out of a saddle"
        ax.plot(*curve, "k-" if kind == "stable" else "k:", linewidth=1.1, label=name)
    for e in portrait.equilibria:
        mark = "X" if e.kind == "saddle" else "D" if "focus" in e.kind else "s" if e.stability == "critical" else "o"
        face = "k" if e.stability == "stable" else "w"
        place = [e.values[x] for x in model.states]
        if extent[0] <= place[0] <= extent[1] and extent[2] <= place[1] <= extent[3]:
            ax.plot(*place, "k" + mark, markerfacecolor=face, markersize=7, label=e.kind, clip_on=False, zorder=5)
    ax.set(
        xlim=extent[:2],
        ylim=extent[2:],
        xlabel=described(model, model.states[0]),
        ylabel=described(model, model.states[1]),
    )
    return ax
