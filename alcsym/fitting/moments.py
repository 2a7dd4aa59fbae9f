"""The times of events and switches that the unknowns move, and where those lie among the rows."""

from __future__ import annotations

import numpy as np
import sympy as sp

from alcsym.model.core import Model
from alcsym.model.values import initial_formulas, written_out
from alcsym.simulation.driver import switching_times
from alcsym.simulation.evaluation import Array, evaluator


def with_entry(vector: Array, k: int, value: float) -> Array:
    """A copy of the vector that has this value at position k."""
    changed = vector.copy()
    changed[k] = value
    return changed


class Moments:
    """`free` has the positions of the unknowns that move such a time. `rows` are the start and the rows, in t."""

    def __init__(self, model: Model, unknowns: list[sp.Symbol], rows: Array) -> None:
        switches = (time.xreplace(initial_formulas(model)) for time in switching_times(model, unknowns))
        times = written_out(model, [*(event.time for event in model.events), *switches], unknowns)
        moved = ([time for time in times if time.has(p)] for p in unknowns)
        self._times = {k: evaluator(model, own, unknowns) for k, own in enumerate(moved) if own}
        self.free, self.rows = list(self._times), rows

    def places(self, values: Array, k: int) -> Array:
        """For each gap between rows, the value of unknown k that puts the earliest of its times in the middle.

        That time is taken to be linear in the unknown, as T and T + length are.
        """
        step = 1e-3 * (abs(values[k]) or 1)
        with np.errstate(all="ignore"):
            now, then = (min(self._times[k](*at)) for at in (values, with_entry(values, k, values[k] + step)))
            found = values[k] + ((self.rows[1:] + self.rows[:-1]) / 2 - now) * step / np.float64(then - now)
        return np.sort(found[np.isfinite(found)])

    def at_a_row(self, values: Array, k: int) -> bool:
        """Whether one of the times of unknown k is within a twentieth of the usual gap from a row."""
        distances = np.abs(np.subtract.outer(np.array(self._times[k](*values), dtype=float), self.rows))
        return bool(distances.min() < np.median(np.diff(self.rows)) / 20)
