"""The phase plane of a planar model: exact equilibria, and numerical separatrices and basins."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.lib.stride_tricks import sliding_window_view

from alcsym.analysis.equilibria import Equilibria, equilibria
from alcsym.errors import InputError, place, unknown
from alcsym.model.arguments import interval, mapping
from alcsym.model.conservation import on_level_set
from alcsym.model.core import Model
from alcsym.model.events import before_events
from alcsym.model.rates import slopes
from alcsym.model.values import valued
from alcsym.simulation.evaluation import Array, evaluator
from alcsym.simulation.trajectory import subdivided
from alcsym.text.markup import Page, Shown

_FIELD, _BASINS = 201, 70  # points along each side of the two grids
_PARTS = 4  # into which each side of a cell is cut on the border of a basin; even, to miss a window's middle lines
_SMOOTHING = 4  # points drawn for each step along a separatrix, which would else show corners
_STEPS = 8000  # for which the points of the basins are followed. Those on a cycle would go on for ever
_BASIN_TOLERANCE, _CURVE_TOLERANCE = 1e-6, 1e-8  # a start need only end at the right place, but a separatrix is drawn
_BASIN_TIME, _CURVE_TIME = 40, 60  # time scales of an equilibrium. Leaving a saddle from _OFFSET takes 14 of them
_OFFSET = 1e-6  # of the window: so near a saddle, a separatrix is its eigenvector
_ARRIVED = 1e-3  # of the window, which is about a pixel
_FAR = 50  # windows away, where paths are slowed to rest before they overflow


@dataclass(frozen=True, repr=False, eq=False)
class Portrait(Shown):
    """The phase plane of `model`, which has only the two independent states, with its `equilibria`.

    `rates` are on the grid `axes`, and nan where it is not admissible. `separatrices` lead into and out of each saddle.
    `basins` gives, on a coarser grid, the number of the stable equilibrium that each point was followed to, or -1.
    """

    model: Model
    equilibria: Equilibria
    axes: tuple[Array, Array]
    rates: Array
    separatrices: tuple[tuple[str, Array], ...]
    basins: Any
    _shades: Any = None  # the same for the middles of the small cells that tile the window

    def plot(self, ax: Any = None) -> Any:
        """Draw basins, streamlines, nullclines, separatrices and equilibria."""
        from alcsym.figures.portrait import plane

        return plane(self, ax)

    def _describe(self, page: Page) -> None:
        self.equilibria._describe(page)

    def _ipython_display_(self) -> None:
        self.plot()


def _window(states: tuple[sp.Symbol, ...], found: Equilibria, given: Mapping[Any, Any]) -> Array:
    window = {x.name: (0, 1.5 * max((e.values[x] for e in found), default=0) or 1) for x in states}
    for name, ends in given.items():
        if str(name) not in window:
            raise unknown("independent state", str(name), window)
        with place(f"the range of {name}"):
            window[str(name)] = interval(ends)
    return np.array(list(window.values()), dtype=float)


def _at(function: Callable[..., Any], z: Array) -> Array:
    """The formulas of an evaluator, one row each, at the points that are the columns of z."""
    return np.array(np.broadcast_arrays(*function(*z), z[0])[:-1], dtype=float)


class _Paths:
    """Paths from the columns of `starts`, as one banded system. They come to rest far outside the window.

    "Far" is measured by the window's longer side, since an epidemic can peak at a thousand times the endemic level.

    A state that is a factor of its own rate cannot reach zero, but may come very near it and return. Its coordinate is
    its logarithm, and `rates` gives its rate of growth for each individual.
    """

    def __init__(self, rates: Callable[..., Any], logged: Any, window: Array, starts: Array) -> None:
        self.rates, self.logged, self.signs = rates, logged, np.sign(starts)
        self.low, self.span = window[:, :1], window[:, 1:] - window[:, :1]
        self.start = np.where(logged, np.log(np.abs(np.where(starts == 0, 1, starts))), starts).T.ravel()

    def accuracy(self, tolerance: float) -> dict[str, Any]:
        """A relative tolerance, and the absolute ones that go with it. It holds down to 1e-4 of the window."""
        floors = np.where(self.logged, 1, 1e-4 * self.span.min()).ravel()
        return {"rtol": tolerance, "atol": np.tile(floors * tolerance, self.signs.shape[1])}

    def points(self, flat: Array) -> Array:
        coordinates = flat.reshape(-1, 2).T
        sizes = np.exp(np.minimum(coordinates, 700))  # exp(710) is no float
        return np.where(self.logged, self.signs * sizes, coordinates)

    def __call__(self, _: float, flat: Array) -> Array:
        z = self.points(flat)
        rates = _at(self.rates, z)
        rates /= 1 + (np.abs(z - self.low) / self.span.max() / _FAR).max(axis=0) ** 8
        return np.nan_to_num(np.where(self.logged & (self.signs == 0), 0, rates), posinf=0, neginf=0).T.ravel()


def _agreed(basins: Any, admissible: Any) -> list[Any]:
    """For each part of each cell of a grid: the basin of the cell's admissible corners, and whether they have just one.

    One corner says nothing of a cell: it may lie on an invariant edge, and end elsewhere than all its neighbours.
    """
    corners, counted = (sliding_window_view(a.reshape(_BASINS, _BASINS), (2, 2)) for a in (basins, admissible))
    highest = corners.max(axis=(2, 3), where=counted, initial=-1)
    agree = (counted.sum(axis=(2, 3)) > 2) & (corners.min(axis=(2, 3), where=counted, initial=basins.max()) == highest)
    return [cells.repeat(_PARTS, 0).repeat(_PARTS, 1).ravel() for cells in (highest, agree)]


def portrait(model: Model, ranges: Mapping[Any, Any] | None = None, /, **named: Any) -> Portrait:
    """The phase plane of x' = f(x, y), y' = g(x, y): its equilibria, separatrices and basins.

    The equilibria are exact where they can be. The curves and the basins are numerical.

    Parameters
    ----------
    model : Model
        It must have two independent states, once each conservation law has removed one.
    ranges : mapping, optional
        A pair of ends for either state. By default the window runs from 0 to half beyond the furthest equilibrium.
    **named
        The same ranges as keywords, as in ``x=(0, 3)``.

    Returns
    -------
    Portrait
        A notebook shows it as a figure, which its `plot` also draws.

    Examples
    --------
    >>> switch = Model.from_equations({"x": "x*(3 - x - 2*y)", "y": "y*(2 - x - y)"})
    >>> [e.kind for e in portrait(switch).equilibria]
    ['unstable node', 'stable node', 'saddle', 'stable node']
    """
    from scipy.integrate import LSODA, solve_ivp

    model = before_events(model)
    planar = on_level_set(model)[0]
    if len(planar.states) != 2:
        raise InputError(f"a phase portrait needs two independent states, and this model has {len(planar.states)}")
    found = equilibria(model)
    if not found.exact:
        warnings.warn("the equilibria were found numerically, and some may be missing", stacklevel=2)
    window = _window(planar.states, found, {**mapping(ranges, "the ranges"), **named})
    low, span = window[:, :1], window[:, 1:] - window[:, :1]
    places = np.array([e.values[x] for e in found for x in planar.states]).reshape(-1, 2, 1)
    field, bounds = evaluator(planar, list(planar.odes.values())), evaluator(planar, planar.bounds or [sp.S.One])
    jacobian = evaluator(planar, list(slopes(planar)))
    odes = {x: valued(planar, rate) for x, rate in planar.odes.items()}
    each = {x: sp.factor(rate / x) for x, rate in odes.items() if sp.cancel(rate.subs(x, 0)) == 0}
    paths = partial(_Paths, evaluator(planar, list((odes | each).values())), np.c_[[x in each for x in odes]], window)

    sinks = [k for k, e in enumerate(found) if e.stability == "stable"]
    unsettled = []

    def grid(shares: Array) -> tuple[Array, Any]:
        """The points at these shares of each side of the window, as columns, and which of them are admissible."""
        z = np.reshape(np.meshgrid(*(low + span * shares)), (2, -1))
        return z, (_at(bounds, z) >= -1e-12 * span.max()).all(axis=0)

    def ends(starts: Array) -> Any:
        """The number of the stable equilibrium that each start is followed to, or -1."""
        if not sinks or not starts.size:
            return -1
        slowest = min(abs(e.eigenvalues[0].real) for e in found if e.stability != "critical")
        path = paths(starts)
        solver = LSODA(path, 0, path.start, _BASIN_TIME / slowest, lband=1, uband=1, **path.accuracy(_BASIN_TOLERANCE))
        for _ in range(_STEPS):
            if solver.status == "running":
                solver.step()
        distances = (np.abs(path.points(solver.y) - places[sinks]) / span).max(axis=1)
        reached = np.where(distances.min(axis=0) < _ARRIVED, np.array(sinks)[distances.argmin(axis=0)], -1)
        blank = (reached < 0) & ~(path.logged & (path.signs == 0)).any(axis=0)  # the axes may be invariant
        if solver.status != "finished" and blank.any():
            unsettled.append(
                f"{blank.sum()} of {len(blank)} starts had not come to rest when the integration stopped at "
                f"t = {solver.t:.3g}, and are in no basin. They may be on a cycle, or still on their way"
            )
        return reached

    def outside(_: float, flat: Array) -> float:
        """Negative just outside the admissible region or below the window, and two windows above it."""
        z = path.points(flat)[:, 0]
        share = (z - low[:, 0]) / span[:, 0]
        return min(share.min() + 0.02, 3 - share.max(), min(bounds(*z)) + 1e-3 * span.min())

    outside.terminal = True  # type: ignore[attr-defined]
    separatrices, basins = [], np.full(_BASINS**2, -1)
    with np.errstate(all="ignore"):
        for saddle in (point[:, 0] for e, point in zip(found, places, strict=True) if e.kind == "saddle"):
            speeds, directions = np.linalg.eig(np.reshape(jacobian(*saddle), (2, 2)))
            for speed, heading in zip(speeds.real, directions.T.real, strict=True):  # a saddle's are real
                for step in (_OFFSET, -_OFFSET):
                    shift = heading / np.abs(heading / span[:, 0]).max()
                    path = paths(np.c_[saddle + step * np.where(np.abs(shift) > 1e-12 * span[:, 0], shift, 0)])
                    options = {"events": outside, "dense_output": True, **path.accuracy(_CURVE_TOLERANCE)}
                    run = solve_ivp(path, (0, _CURVE_TIME / speed), path.start, "LSODA", **options)
                    times = subdivided(run.t, _SMOOTHING)
                    separatrices.append(("unstable" if speed > 0 else "stable", path.points(run.sol(times).T.ravel())))
        z, inside = grid(np.linspace(0, 1, _BASINS))
        basins[inside] = ends(z[:, inside])
        shades, agree = _agreed(basins, inside)
        side = _PARTS * (_BASINS - 1)
        z, inside = grid((np.arange(side) + 0.5) / side)
        shades[~inside], shades[inside & ~agree] = -1, ends(z[:, inside & ~agree])
        z, inside = grid(np.linspace(0, 1, _FIELD))
        rates = np.where(inside, _at(field, z), np.nan).reshape(2, _FIELD, _FIELD)
    if unsettled:
        warnings.warn(unsettled[0], stacklevel=2)
    across, up = (np.linspace(a, b, _FIELD) for a, b in window)
    grids = basins.reshape(_BASINS, _BASINS), shades.reshape(side, side)
    return Portrait(planar, found, (across, up), rates, tuple(separatrices), *grids)
