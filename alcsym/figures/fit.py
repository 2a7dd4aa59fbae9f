"""A fitted curve with its band, beside the observations."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from alcsym.errors import unknown
from alcsym.figures.page import PALETTE, colour, described, panels, with_legend, words
from alcsym.fitting.estimates import Fit
from alcsym.fitting.tables.counts import counting
from alcsym.model.lookup import quantity

_SCALES = 10  # series whose largest values differ by more than this factor do not share an axis


@with_legend
def fitted(fit: Fit, ax: Axes | None, show: Iterable[Any] | None, until: Any) -> Axes:
    """Unless it is given an `ax`, series of different scales get a panel each. The first is returned."""
    model, data, lead = fit.model, fit.data, fit._problem.line.lead
    formulas = data.formulas if show is None else [quantity(counting(model), item) for item in show]
    for formula in (formula for formula in formulas if formula not in data.formulas):
        raise unknown("observed quantity", str(formula), data.formulas)
    peaks = [np.nanmax(abs(data.values[:, data.formulas.index(formula)])) for formula in formulas]
    apart = ax is None and max(peaks, default=0) > _SCALES * min(peaks, default=0)
    axes = [ax] if ax else panels(len(formulas) if apart else 1, 2 if len(formulas) == 4 else 3)[1]
    last = max(data.times[-1], 0 if until is None else data.clock.elapsed(until))
    drawn = np.linspace(-lead, last, 201)  # from the initial state
    drawn = np.union1d(drawn, data.times) if fit._problem.counts else drawn
    observed, times = (data.clock.origin + data.clock.scale * elapsed for elapsed in (data.times, drawn))
    best, band = fit.predict(times), fit.band(times) if fit._region else None
    for formula, ax in zip(formulas, cycle(axes)):
        j = data.formulas.index(formula)
        shade = colour(model, formula) if formula in model.states else PALETTE[-1 - j % len(PALETTE)]
        # A count begins where its first period is complete.
        part = drawn >= (data.times[data.times > -lead][0] if j in fit._problem.counts else -lead)
        if band:
            ax.fill_between(times[part], *(edge[formula][part] for edge in band), color=shade, alpha=0.2, linewidth=0)
        ax.plot(times[part], best[formula][part], color=shade, label=described(model, formula))
        errors = None if data.errors is None else 1.96 * data.errors[:, j]
        ax.errorbar(observed, data.values[:, j], errors, fmt="o", color=shade, markersize=3.5, elinewidth=0.8)
        ax.set(xlabel=words(data.clock.label), ylabel=described(model, formula) if apart else "value")
        ax.locator_params(axis="x", integer=bool(times[-1] - times[0] > 4))
        ax.ticklabel_format(axis="x", useOffset=False)
    return axes[0]
