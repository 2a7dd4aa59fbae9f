"""What a notebook needs when papermill runs it."""

from __future__ import annotations

from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.analysis.parametric.curves import trace
from alcsym.analysis.threshold.surface import r0_surface
from alcsym.errors import place, unknown
from alcsym.model.expressions import expression
from alcsym.reports.papers import assigned_names
from alcsym.reports.steps import Steps, default_range
from alcsym.simulation.trajectory import horizon

__all__ = ["Steps", "default_range", "factor", "horizon", "parameters", "r0_surface", "trace"]


def parameters(**values: Any) -> dict[str, sp.Expr]:
    """Read a notebook's parameters as exact numbers. Call it in the cell right after the parameters cell.

    papermill only warns of a parameter that the notebook does not have; this refuses it.

    >>> parameters(beta=0.10, mu="1/312")
    {'beta': 1/10, 'mu': 1/312}
    """
    from IPython.core.getipython import get_ipython

    shell = get_ipython()
    for source in shell.user_ns["In"][-2:-1] if shell else ():
        if source.startswith("# Parameters\n"):  # the cell that papermill injects
            for name in assigned_names(source):
                if name not in values:
                    raise unknown("parameter", name, values)
    exact = {}
    for name, value in values.items():
        with place(name):
            exact[name] = expression(value, ())
    return exact
