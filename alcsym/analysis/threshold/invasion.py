"""Invasion numbers: R0 for the states that are absent from an equilibrium on the boundary."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import sympy as sp

from alcsym.algebra.signs import is_zero
from alcsym.analysis.setting import Setting
from alcsym.analysis.threshold.infection_free import ALWAYS, Rest
from alcsym.analysis.threshold.moves import moves
from alcsym.analysis.threshold.r0 import Reproduction, largest_root
from alcsym.analysis.threshold.smooth import check_smooth, put
from alcsym.errors import AnalysisError, InputError


def invasion_number(setting: Setting, absent: Sequence[sp.Symbol]) -> sp.Expr | None:
    """ρ(F V⁻¹) with the `absent` states as the infected, as a formula in the parameters and the other states.

    At an equilibrium without them, their block of the Jacobian is F - V. So a few of them grow exactly when the number
    is above 1. It is None unless the assumptions of that method hold for all positive values, or if it has no formula.
    """
    model, absent = setting.model, tuple(absent)
    empty = dict.fromkeys(absent, sp.S.Zero)
    state = {x: empty.get(x, x) for x in model.states}
    with suppress(AnalysisError, InputError):
        check_smooth(model, state)
        everything = moves(model, absent)
        new = [move for move in everything if move.kind != "transition"]
        found = Reproduction(absent, setting, Rest(model, model, (model, {}, []), None, known=state), everything, new)
        stay_empty = all(is_zero(put(model, model.odes[x], empty)) for x in absent)
        if stay_empty and set(found._hypotheses.values()) == {ALWAYS} and not found.expression.has(largest_root):
            return found.expression or None
    return None
