"""Elasticities and partial rank correlations as a bar chart."""

from __future__ import annotations

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from alcsym.analysis.derivation.elasticities import Elasticities
from alcsym.errors import InputError
from alcsym.figures.page import PALETTE
from alcsym.text.typeset import latex

_MOST = 25  # bars, which then still fit on a page


def bars(found: Elasticities, ax: Axes | None = None) -> Axes:
    if not found.numbers:
        raise InputError("the elasticities have no values to draw, since some parameters have none")
    return signed_bars({p: (size,) * 3 for p, size in found.numbers.items()}, "elasticity of", found.quantity, ax)


def signed_bars(found: Mapping[sp.Symbol, tuple[float, ...]], measure: str, of: sp.Expr, ax: Axes | None) -> Axes:
    """One bar for each parameter's value and interval, the largest at the top. Of very many, the axis says how many."""
    shown = dict(sorted(found.items(), key=lambda item: -abs(item[1][0]))[:_MOST])
    ax = ax or plt.figure(figsize=(6.8, 1 + 0.27 * len(shown)), layout="constrained").add_subplot()
    sizes, low, high = np.transpose(list(shown.values()))
    errors = np.abs([sizes - low, high - sizes]) if any(low < high) else None
    drawn = ax.barh(range(len(shown)), sizes, 0.7, xerr=errors, color=[PALETTE[2 if size > 0 else 0] for size in sizes])
    form = "+.3g" if errors is None else "+.2f"
    ax.bar_label(
        drawn, [f"{size:{form}}".replace("-", "−") if size else "0" for size in sizes], padding=3, fontsize=8.5
    )
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_yticks(range(len(shown)), [f"${latex(p)}$" for p in shown], fontsize=11)
    reach = 1.25 * max(*abs(low), *abs(high)) or 1
    some = f" (the {_MOST} largest of {len(found)})" if len(found) > _MOST else ""
    ax.set(xlim=(-reach, reach), ylim=(len(shown) - 0.4, -0.6), xlabel=f"{measure} ${latex(of)}${some}")
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax
