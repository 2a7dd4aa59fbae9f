"""Follow equilibria along one parameter, by pseudo-arclength continuation in floating point.

A point u = (x, p) solves f(u) = 0. A step goes a distance h along the tangent t, and Newton's method returns from there
to the curve, at right angles to t. So the curve is followed round its folds. One rule finds all else: a step is halved
if it fails, bends too much, leaves the admissible set or changes the stability. Where it cannot get any shorter, the
branch ends, or a bifurcation has been bracketed.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from alcsym.analysis.equilibria import equilibria
from alcsym.analysis.parametric.family import with_free
from alcsym.analysis.parametric.surface import in_floats
from alcsym.errors import InputError
from alcsym.model.core import Model, with_values
from alcsym.model.expressions import derivative

# Distances are in shares of the parameter's range, and of the largest size that each state has among the seeds.
_LONGEST = 0.04  # a step, so that a line looks smooth
SHORTEST = 1e-6  # a step. Any nearer to a branch point, rounding would hide which branch is which
SAME = 1e-4  # the distance within which two points count as one
_FIRST_SEEDS = 5  # values of the parameter to start from, when nothing is known. Each costs a search for equilibria
_TURN = np.cos(np.radians(7))  # the most by which the tangent may turn in a step
_BRACKET = 3e-5  # a step over a bifurcation. Interpolation then places that to about the square of this
_HALVINGS = 10  # of that step, for a range so wide that the eigenvalues change much within it
_NEWTON = 5  # corrections of a step. Two are usual
_SETTLED = 1e-7  # a correction after which Newton's method has converged. The error left is about its square
_ROUNDING = 1e-11  # what counts as zero
_FAR = 20  # times the largest state of the seeds, beyond which a branch is taken to run off to infinity
_MOST_STEPS = 5000  # tried from one seed in one direction. A hundred or two are usual


class Station(NamedTuple):
    """A point `u` of a branch. The `eigenvalues` have the largest real part first, and so many are `growing`."""

    u: np.ndarray
    tangent: np.ndarray
    eigenvalues: np.ndarray
    growing: int
    stable: bool

    def reversed(self) -> Station:
        return self._replace(tangent=-self.tangent)


class Continuation:
    """The branches of a model through the equilibria that `equilibria` finds at some values of the parameter `p`."""

    def __init__(self, model: Model, p: sp.Symbol, low: float, high: float) -> None:
        self.model, self.p, self.low, self.high = model, p, low, high
        smaller, everything, _ = with_free(model, [p])
        self.symbols, self.rates = (*smaller.states, p), list(smaller.odes.values())
        rows = ([rate, *(derivative(rate, y) for y in self.symbols)] for rate in self.rates)
        self._linearised = in_floats([entry for row in rows for entry in row], self.symbols)
        self.bounds = in_floats(smaller.bounds, self.symbols)
        self.states = in_floats(list(everything.values()), self.symbols)
        self._seeds: dict[float, list[np.ndarray]] = {}
        self.scale = np.ones(len(self.symbols))

    def linearised(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates f, and their derivatives by the states and the parameter."""
        table = self._linearised(*u).reshape(len(self.rates), len(u) + 1)
        return table[:, 0], table[:, 1:]

    def branches(self, cuts: Iterable[float]) -> list[list[Station]]:
        """Each branch that has a seed: near either end of the range, or between two neighbours among the `cuts`."""
        edges = sorted({self.low, self.high, *cuts})
        # The shares are odd ones, since round values of a parameter are often special.
        places = [(edges[0], edges[1], 0.07), (edges[-2], edges[-1], 0.93)]
        places += [(a, b, 0.47) for a, b in pairwise(edges[1:-1])]
        seeded = list(self._seeds)
        for a, b, share in places:
            if b - a > SAME * (self.high - self.low) and not any(a < seed < b for seed in seeded):
                self._seed(round(a + share * (b - a), 2 - int(np.log10(b - a) // 1)))  # short decimals are quick
        waiting = [u for seeds in self._seeds.values() for u in seeds]
        if waiting:
            sizes = np.abs(waiting).max(axis=0)[:-1]
            self.scale = np.append(np.where(sizes > 0, sizes, sizes.max(initial=0) or 1), self.high - self.low)
        found = []
        while waiting:
            face = _Face(self, seed := waiting.pop())
            if start := face.station(seed, face.identity[-1], self.scale):
                ahead = list(self._follow(face, start, waiting))
                closed = ahead and ahead[-1].u[-1] == seed[-1] and np.allclose(ahead[-1].u, seed)
                behind = [] if closed else list(self._follow(face, start.reversed(), waiting))
                found.append([*(station.reversed() for station in reversed(behind)), start, *ahead])
        return found

    def _seed(self, value: float) -> None:
        with suppress(InputError):  # a rate may divide by zero at this very value
            if value not in self._seeds:
                found = equilibria(with_values(self.model, {self.p: value}))
                self._seeds[value] = [np.array([*map(e.values.get, self.symbols[:-1]), value]) for e in found]

    def _follow(self, face: _Face, here: Station, waiting: list[np.ndarray]) -> Iterator[Station]:
        """The stations after a seed. It lands on the value of each seed, and takes those it meets off `waiting`."""
        stops, step = [self.low, self.high, *self._seeds], _LONGEST / 4
        for _ in range(_MOST_STEPS):
            guess, value = here.u + step * here.tangent, here.u[-1]
            if passed := [stop for stop in stops if stop != value and (stop - value) * (stop - guess[-1]) <= 0]:
                stop = min(passed, key=lambda stop: abs(stop - value))
                guess = here.u + (stop - value) / here.tangent[-1] * here.tangent
                guess[-1] = stop
            there = face.corrected(guess, here, hold=bool(passed))
            if (
                there is None
                or any((stop - value) * (stop - there.u[-1]) < 0 for stop in stops)
                or (there.growing != here.growing and step > _BRACKET)
            ):
                if (step := step / 3) < SHORTEST:
                    return
                continue
            yield (here := there)
            step = min(1.5 * step, _LONGEST)
            if here.u[-1] in (self.low, self.high) or (abs(here.u[:-1]) > face.far).any():
                return
            if passed:
                met = [u for u in self._seeds[here.u[-1]] if np.allclose(u, here.u, 1e-6, _ROUNDING * self.scale)]
                if met and not any(u is met[0] for u in waiting):
                    return  # the rest has been followed, as when a branch is a closed loop
                waiting[:] = [u for u in waiting if not any(u is seed for seed in met)]
        warnings.warn(f"a branch was given up at {self.p} = {here.u[-1]:g}, so a part of it is missing", stacklevel=2)

    def narrowed(self, a: Station, b: Station) -> tuple[Station, Station]:
        """A shorter bracket of the same bifurcation, by bisection while Newton's method keeps to the branch."""
        face = _Face(self, a.u)
        for _ in range(_HALVINGS):
            middle = face.corrected((a.u + b.u) / 2, a, hold=False)
            if middle is None or middle.growing not in (a.growing, b.growing):
                break
            a, b = (middle, b) if middle.growing == a.growing else (a, middle)
        return a, b

    def all_branches(self, known: Iterable[float] = ()) -> list[list[Station]]:
        """The branches, if not all bifurcations are `known`. One starts where another ends or changes stability."""
        found = self.branches(np.linspace(self.low, self.high, _FIRST_SEEDS + 1))
        ends = (station.u[-1] for branch in found for station in (branch[0], branch[-1]))
        changes = (b.u[-1] for branch in found for _, b in brackets(branch))
        return self.branches([*ends, *changes, *known])


class _Face:
    """The steps along the branch through one seed. The states that are empty there stay so, and only the rest move."""

    def __init__(self, curves: Continuation, seed: np.ndarray) -> None:
        self.curves, self.empty = curves, np.flatnonzero(seed[:-1] == 0)
        self.far = _FAR * curves.scale[:-1].max(initial=0)
        # A bound that is zero at the seed may be missed by rounding. No other may be reached.
        room, size = curves.bounds(*seed), curves.scale.max()
        self.floors = np.where(room > _ROUNDING * size, SHORTEST / 10 * room, -_ROUNDING * size)
        self.identity = np.eye(len(seed))

    def _system(self, u: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rates, their derivatives, and the matrix of Newton's method, whose last row keeps a step `across`."""
        rates, slopes = self.curves.linearised(u)
        matrix = np.concatenate([slopes, [across]])
        if self.empty.size:
            matrix[:, self.empty], matrix[self.empty] = 0, self.identity[self.empty]
        return rates, slopes, matrix

    def corrected(self, guess: np.ndarray, last: Station, hold: bool) -> Station | None:
        """The point of the branch near a guess: across the tangent, or at the same parameter if that is to `hold`."""
        u, scale = guess.copy(), np.maximum(self.curves.scale, abs(last.u) * (1 - self.identity[-1]))
        across, residual = self.identity[-1] if hold else last.tangent / scale**2, np.zeros(len(u))
        if not (self.curves.bounds(*guess) >= self.floors).all():
            return None
        for _ in range(_NEWTON):
            residual[:-1], _, matrix = self._system(u, across)
            residual[self.empty] = 0
            u -= (change := _solved(matrix, residual))
            if not (size := abs(change / scale).max()) > _SETTLED:
                break
        u[-1] = guess[-1] if hold else u[-1]
        # A state that is corrected by a good part of its own size has jumped to another branch.
        jumped = (abs(u - guess) > 0.2 * (abs(u) + abs(last.u)) + _ROUNDING * scale)[:-1].any()
        if not size <= _SETTLED or jumped or not (self.curves.bounds(*u) >= self.floors).all():
            return None
        return self.station(u, last.tangent / scale, scale, _TURN)

    def station(self, u: np.ndarray, heading: np.ndarray, scale: np.ndarray, turn: float = 0) -> Station | None:
        """The tangent t solves Df t = 0. None if it has turned too far from the `heading`, or leaves the face."""
        rates, slopes, matrix = self._system(u, heading / scale)
        tangent = _solved(matrix, self.identity[-1])
        length = np.linalg.norm(tangent / scale)  # which is 1/cos of the turn, as heading · t = 1
        leaving = rates[self.empty].any() and abs(rates[self.empty]).max() > _ROUNDING * np.nansum(abs(slopes) * scale)
        if leaving or not length * np.linalg.norm(heading) * turn < 1:
            return None
        if np.isnan(slopes[:, :-1]).any():  # as for sqrt(I) at 0. The stability is then undecided
            return Station(u, tangent / length, np.array([np.nan]), 0, False)
        eigenvalues = np.sort(np.linalg.eigvals(slopes[:, :-1]))[::-1]
        parts, noise = eigenvalues.real.tolist(), 1e-12 * abs(eigenvalues).max(initial=0)
        growing, stable = sum(part > noise for part in parts), all(part < -noise for part in parts)
        return Station(u, tangent / length, eigenvalues, growing, stable)


def _solved(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The solution, which is NaN if the matrix is singular."""
    try:
        return np.linalg.solve(matrix, target)
    except np.linalg.LinAlgError:
        return np.full(len(target), np.nan)


def brackets(branch: Sequence[Station]) -> Iterator[tuple[Station, Station]]:
    """The neighbours between which an eigenvalue crosses the imaginary axis."""
    return ((a, b) for a, b in pairwise(branch) if a.growing != b.growing)
