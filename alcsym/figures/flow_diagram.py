"""The flow diagram of a model."""

from __future__ import annotations

import cmath
import math
import textwrap
from dataclasses import replace
from itertools import combinations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.textpath import text_to_path

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, is_zero, sign
from alcsym.analysis.threshold.moves import moves
from alcsym.errors import InputError
from alcsym.figures.page import colour, words
from alcsym.model.core import Model, spelling, systems
from alcsym.model.parts import Flow
from alcsym.model.system import as_written, sources
from alcsym.text.markup import length
from alcsym.text.typeset import latex

_RADIUS, _INK = 0.56, "#333333"  # places are complex numbers, and neighbouring states are 3.6 apart
_ROOM = 110  # points, for a rate beside its arrow


def diagram(model: Model, ax: Axes | None = None) -> Axes:
    """Draw the states round a ring, with an arrow for the flows between each two.

    Long rates, the states that have an equation and no flows, and the definitions that are used, are written
    underneath. With a schedule, the flows of the first phase are solid and those of later phases dashed.

    Parameters
    ----------
    model : Model
        In one that has only equations, a gain is traced to the state that loses it, as for R0.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> [text.get_text() for text in diagram(Model.from_flows([("S", "D", "k*S")])).texts if text.get_text()]
    ['$S$', '$D$', '$k S$']
    """
    model = model if model.flows or model.phases else _as_flows(model)
    parts = systems(model)
    arrows: dict[tuple[Any, Any], list[tuple[sp.Expr, str]]] = {}
    for k, part in enumerate(parts):
        for ends in dict.fromkeys((f.source, f.target) for f in part.flows):
            rate = sp.Add(*(spelling(part, f.rate) for f in part.flows if (f.source, f.target) == ends))
            if rate not in [known for known, _ in arrows.setdefault(ends, [])]:
                arrows[ends].append((rate, "--" if k else "-"))
    boxes = [x for x in model.states if any(x in ends for ends in arrows)]
    if not boxes:
        raise InputError("no flows could be traced in the model's equations, so there is nothing to draw")
    rates = dict.fromkeys(rate for group in arrows.values() for rate, _ in group)
    long = [rate for rate in rates if _width(_rate(rate), 10.5) > _ROOM]
    texts = {rate: f"$({long.index(rate) + 1})$" if rate in long else _rate(rate) for rate in rates}
    notes = [_note(f"{texts[rate]}  ", rate) for rate in long]
    used = {s for rate in rates for s in rate.free_symbols}
    for when, equations in [("", model.equations), *((f"{words(p.name)}:  ", p.equations) for p in model.phases)]:
        for x, rate in equations.items():
            notes.append(_note(f"{when}${latex(x)}'$ = ", written := spelling(model, rate)))
            used |= written.free_symbols
    explained = _explained(model, used)
    notes += [_note(f"${latex(name)}$ = ", formula) for name, formula in explained.items()]
    if ax is None:
        open_system = any(None in ends for ends in arrows)
        height = 1.5 + 0.65 * len(boxes) + (1.4 if open_system else 0) + 0.4 * (len(long) + len(explained))
        ax = plt.figure(figsize=(max(6.8, height + 1.5), height), layout="constrained").add_subplot()
    size = 1.8 / math.sin(math.pi / max(len(boxes), 2))
    boxes = _untangled(boxes, [ends for ends in arrows if None not in ends])
    first = math.pi if len(boxes) < 3 else math.pi / 2 + math.pi / len(boxes)
    place = {x: cmath.rect(size, first - 2 * math.pi * i / len(boxes)) for i, x in enumerate(boxes)}
    for x, z in place.items():
        tint = colour(model, x)
        ax.add_patch(Circle((z.real, z.imag), _RADIUS, facecolor=to_rgba(tint, 0.16), edgecolor=tint, linewidth=1.8))
        label = textwrap.fill(words(model.labels.get(x, "")), 11, break_long_words=False)
        name = f"${latex(x)}$"
        fitted = max(7, 15 * min(1, 40 / _width(name, 15)))
        ax.text(z.real, z.imag + (0.2 if label else 0), name, ha="center", va="center", fontsize=fitted)
        ax.text(z.real, z.imag - 0.17, label, ha="center", va="center", fontsize=7.5, linespacing=1)
    rated: list[tuple[str, list[tuple[complex, complex]]]] = []  # each rate, with the points and sides it may take
    for x in boxes:
        outside = [(ends, *arrow) for ends in ((None, x), (x, None)) for arrow in arrows.get(ends, ())]
        for i, ((source, _), rate, dashes) in enumerate(outside):
            heading = place[x] / size * cmath.rect(1, 0.85 * ((len(outside) - 1) / 2 - i))
            near, far = place[x] + heading * (_RADIUS + 0.04), place[x] + heading * (_RADIUS + 0.7)
            _arrow(ax, *((far, near) if source is None else (near, far)), dashes)
            rated.append((texts[rate], [(far + 0.06 * heading, heading * 1j**k) for k in (0, 0.5, -0.5)]))
    for x, y in combinations(boxes, 2):
        between = [(ends, *arrow) for ends in ((x, y), (y, x)) for arrow in arrows.get(ends, ())]
        along = (place[y] - place[x]) / abs(place[y] - place[x])
        across = along * 1j * (-1 if ((place[x] + place[y]) / (along * 1j)).real < -1e-9 else 1)
        for k, ((source, target), rate, dashes) in enumerate(between):
            lane = (len(between) - 1) / 2 - k
            shift = across * lane * (0.3 if len(between) < 3 else 1.0 / len(between))
            gap = along * (1 if source == x else -1) * (math.sqrt(_RADIUS**2 - abs(shift) ** 2) + 0.05)
            start, end = place[source] + shift + gap, place[target] + shift - gap
            _arrow(ax, start, end, dashes)
            sides = [across, -across] if len(between) == 1 else [across if lane >= 0 else -across]
            shares = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.13, 0.87)
            rated.append((texts[rate], [(start + t * (end - start) + 0.1 * d, d) for t in shares for d in sides]))
    fitted = min(12, 12 * 440 / max((_width(note, 12) for note in notes), default=1))
    below, spacing = "\n".join(notes), 2.1 if any("frac" in note for note in notes) else 1.6
    ax.text(0.5, 0, below, transform=ax.transAxes, ha="center", va="top", fontsize=fitted, linespacing=spacing)
    ax.update_datalim([(-size - 2, 0), (size + 2, 0)])
    ax.update_datalim([(end.real, end.imag) for end in (spots[0][0] + 0.4 * spots[0][1] for _, spots in rated)])
    ax.set_aspect("equal")
    ax.autoscale_view()
    ax.set_axis_off()
    _write_rates(ax, rated, list(place.values()))
    return ax


def _as_flows(model: Model) -> Model:
    """The equations as flows, if those add up to them again. Births such as μ N come from the outside."""

    def is_births(term: Flow) -> bool:
        slopes = [term.rate.diff(x) for x in model.states if term.rate.has(x)]
        return (
            term.rate.has(term.target)
            and len(slopes) > 1
            and all(sign(c) == 1 and not c.has(*model.states) for c in slopes)
        )

    terms = (model._origin or as_written(model)).flows
    births = list(filter(is_births, terms))
    kept = {x: [f.rate for f in terms if f.target == x and f not in births] for x in model.states}
    others = replace(model, _origin=as_written(model, kept))
    arrows: dict[tuple[Any, Any], sp.Expr] = {}
    for move in moves(others, model.infected or ()):
        arrows[move.source, move.target] = arrows.get((move.source, move.target), 0) + move.rate
    flows = [*births, *(Flow(*ends, min(factor(rate), rate, key=length)) for ends, rate in arrows.items())]
    drawn = replace(model, flows=tuple(flows), equations={})
    known = all(set(flow.states) <= set(model.states) for flow in flows)
    return drawn if known and all(is_zero(drawn.odes[x] - rate) for x, rate in model.odes.items()) else model


def _explained(model: Model, used: set[sp.Symbol]) -> Formulas:
    """The definitions among these symbols and those that they use in turn, as they were written."""
    written = {name: spelling(model, name) for name in model.definitions}
    needed = sources(sp.Tuple(*used), written)
    return {name: formula for name, formula in written.items() if name in needed}


def _rate(rate: sp.Expr) -> str:
    return f"${latex(sp.factor_terms(rate))}$".replace(r"\frac", r"\dfrac")


def _width(text: str, size: float) -> float:
    """In points. It is infinite for what matplotlib cannot typeset, such as the cases of a piecewise rate."""
    try:
        return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), True)[0]
    except ValueError:
        return math.inf


def _note(name: str, formula: sp.Expr) -> str:
    text = f"{name}${latex(formula)}$"
    return text if _width(text, 12) < 750 else f"{name}see the equations"


def _arrow(ax: Axes, start: complex, end: complex, dashes: str) -> None:
    a, b, neck = ((z.real, z.imag) for z in (start, end, end - 0.16 * (end - start) / abs(end - start)))
    ax.plot(*zip(a, neck, strict=True), color=_INK, linestyle=dashes, linewidth=1.3)
    ax.add_patch(FancyArrowPatch(neck, b, arrowstyle="-|>", mutation_scale=15, color=_INK, shrinkA=0, shrinkB=0))


def _untangled(ring: list[sp.Symbol], links: list[tuple[Any, Any]]) -> list[sp.Symbol]:
    """Move one state at a time round the ring, for as long as that leaves fewer arrows crossing."""

    def crossings(order: list[sp.Symbol]) -> int:
        chords = sorted({tuple(sorted(map(order.index, ends))) for ends in links})
        return sum(a < c < b < d for (a, b), (c, d) in combinations(chords, 2))

    while 4 < len(ring) <= 16 and (count := crossings(ring)):
        without = [(x, [y for y in ring if y != x]) for x in ring[1:]]
        best = min(([*rest[:k], x, *rest[k:]] for x, rest in without for k in range(1, len(ring))), key=crossings)
        if crossings(best) >= count:
            break
        ring = best
    return ring


def _write_rates(ax: Axes, rated: list[tuple[str, list[tuple[complex, complex]]]], centres: list[complex]) -> None:
    """Put each rate at the first of its spots that covers least: other rates above all, then states, then arrows."""
    figure: Any = ax.figure
    figure.draw_without_rendering()
    scale = abs(np.diff(ax.transData.transform([(0, 0), (1, 0)])[:, 0]).item()) * 72 / figure.dpi
    ends = np.array([line.get_xydata() for line in ax.lines]) @ [1, 1j]
    lines = np.linspace(ends[:, 0], ends[:, 1], 120).ravel()
    discs = np.add.outer(centres, _RADIUS * np.outer([0.5, 1], np.exp(1j * np.arange(63) / 10)).ravel()).ravel()
    taken = np.empty(0, dtype=complex)
    for text, spots in sorted(rated, key=lambda item: len(item[1])):
        half = complex(_width(text, 10.5) / 2 + 3, 14 if "frac" in text else 7) / scale
        options: list[tuple[int, int, complex]] = []
        for z, side in spots:
            lean = complex(np.sign(side.real) * (abs(side.real) > 0.3), np.sign(side.imag) * (abs(side.imag) > 0.45))
            centre = z + complex(lean.real * half.real, lean.imag * half.imag)
            gaps = (points - centre for points in (taken, discs, lines))
            covered = [np.count_nonzero((abs(gap.real) < half.real) & (abs(gap.imag) < half.imag)) for gap in gaps]
            options.append((int(np.dot(covered, [100, 10, 1])), len(options), centre))
        covers, _, centre = min(options)
        backing = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.5} if covers else None
        ax.text(centre.real, centre.imag, text, ha="center", va="center", fontsize=10.5, bbox=backing)
        grid = np.add.outer(half.real * np.linspace(-1, 1, 15), 1j * half.imag * np.linspace(-1, 1, 4))
        taken = np.append(taken, centre + grid)
