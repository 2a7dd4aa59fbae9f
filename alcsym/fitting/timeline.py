"""Where the rows of a table, and the initial state, lie in the model's time t."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from alcsym.errors import InputError, place
from alcsym.fitting.tables.observations import Data
from alcsym.model.core import Model, systems
from alcsym.model.parts import TIME
from alcsym.model.values import written_out


@dataclass(frozen=True)
class Timeline:
    """The initial state applies at t = `start`, and the earliest row comes a time `lead` later."""

    start: float
    lead: float
    notes: tuple[str, ...] = ()


def _reads_the_time(model: Model, data: Data) -> bool:
    parts = [*data.formulas, *(model.initial or {}).values(), *(e for s in systems(model) for e in s.odes.values())]
    return bool(model.phases) or any(part.has(TIME) for part in written_out(model, parts, ()))


def timeline(model: Model, data: Data, start: Any) -> Timeline:
    """Plain numbers in the table are t itself. With years or dates, t counts from the `start`."""
    clock = data.clock
    with place("the start"):
        lead = 0.0 if start is None else round(-clock.elapsed(start), 12) + 0.0
        if not math.isfinite(lead):
            raise InputError(f"{start} is not a finite time")
        if lead < 0:
            raise InputError(f"{start} is after the table's first time, {clock.name(0)}. Remove the earlier rows")
        if clock.calendar and clock.origin >= 1000 > clock.origin - clock.scale * lead:
            raise InputError(f"the table has years or dates, from {clock.name(0)}, and {start} is neither")
    if not _reads_the_time(model, data):  # then only differences of time matter
        return Timeline(0.0, lead)
    if clock.calendar:
        return Timeline(0.0, lead, (f"The model's t = 0 is {clock.name(-lead)}, where the initial state applies.",))
    first = float(f"{clock.origin / clock.scale - lead:.12g}")
    note = (
        f"The model's t follows the table's clock, and the initial state applies at t = {first:.12g}, whereas a "
        "simulation starts at t = 0."
    )
    return Timeline(first, lead, (note + " Give a start to move it." * (start is None),) if first else ())
