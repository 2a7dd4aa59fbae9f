"""Linear conservation laws, and the smaller system on their level set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from alcsym.algebra.linear import echelon
from alcsym.algebra.ring import Ring
from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError
from alcsym.model.core import Model
from alcsym.model.counters import without_states
from alcsym.model.events import before_events
from alcsym.model.lookup import check_model
from alcsym.model.system import states_named
from alcsym.model.totals import first_integrals
from alcsym.text.markup import Page, Shown
from alcsym.text.symbols import Symbols


@dataclass(frozen=True, repr=False)
class Law(Shown):
    """`quantity` stays at `level`, which is None when the model gives neither a total nor an initial state."""

    quantity: sp.Expr
    level: sp.Expr | None

    def _describe(self, page: Page) -> None:
        level = self.level
        page.say(f"{page.math(self.quantity)} is constant" if level is None else page.relation(self.quantity, level))


class Laws(Shown, tuple[Law, ...]):
    """Independent conservation laws, as a tuple. Each has a `quantity` and a `level`."""

    def _describe(self, page: Page) -> None:
        page.say("Conserved: " + ("; ".join(law._render(page.rich) for law in self) or "no linear combination") + ".")


def conservation_laws(model: Model) -> Laws:
    """The linear combinations c·x with c·f(x) = 0 for all parameter values, and the model's total.

    Parameters
    ----------
    model : Model
        A model without a schedule.

    Returns
    -------
    Laws
        A tuple of independent laws. Each has a `quantity`, and a `level` that is None unless the model's total or its
        initial state gives it.

    Examples
    --------
    >>> conservation_laws(Model.from_flows([("S", "D", "beta*S*D")], initial={"S": 99, "D": 1}))
    Conserved: D + S = 100.
    """
    check_model(model)
    quantities = first_integrals(model.odes)
    laws = [Law(q, None if model.initial is None else q.xreplace(model.initial)) for q in quantities]
    if model.total is None:
        return Laws(laws)
    whole = Law(sp.Add(*model.population), model.total)
    laws.insert(0, whole)
    ring = Ring((), [law.quantity for law in laws] + list(model.states))
    columns = [[ring.ratio(law.quantity.diff(x)) for law in laws] for x in model.states]
    kept = Laws(laws[j] for j in echelon(columns, range(len(laws))))
    split = any(law.quantity.has(*model.population) for law in kept[1:])
    if split and model.initial is not None:
        start = whole.quantity.xreplace(model.initial)
        if not is_zero((start - model.total).xreplace(model.values)):
            raise InputError(f"the initial state sums to {start}, not to the total {model.total}")
    return kept


def with_levels(model: Model) -> tuple[Model, Laws]:
    """The laws, with a new parameter N, N1, ... standing for each level that the model leaves open."""
    symbols, stated = Symbols((*model.states, *model.parameters, *model.definitions)), conservation_laws(model)
    gone = {x: sp.S.Zero for total in model._levels.values() for x in total.free_symbols - set(model.states)}
    names = {total.xreplace(gone): name for name, total in model._levels.items()}  # which an analysis has given

    def level(law: Law) -> sp.Expr:
        return law.level if law.level is not None else names.get(law.quantity) or symbols.new("N", "N#")

    laws = Laws(Law(law.quantity, level(law)) for law in stated)
    added = {s: None for law in laws for s in sp.S(law.level).free_symbols if s not in model.parameters}
    return replace(model, parameters={**model.parameters, **added}), laws


def restrict(model: Model, laws: Sequence[Law], first: Sequence[sp.Symbol] = ()) -> tuple[Model, dict[sp.Symbol, Any]]:
    """The model on the level set of some laws, and the formula for each state that was eliminated."""
    if not laws:
        return model, {}
    ring = Ring((), [*model.states, *(law.quantity - law.level for law in laws)])
    rows = [[*(ring.ratio(law.quantity.diff(x)) for x in model.states), ring.ratio(law.level)] for law in laws]

    def preference(j: int) -> tuple[bool, ...]:
        x = model.states[j]
        return x not in first, any(not law.quantity.diff(x).is_number for law in laws), x in (model.infected or ())

    solved = {}
    for j, (*weights, level) in echelon(rows, sorted(range(len(model.states)), key=preference)).items():
        others = (ring.factored(w) * model.states[i] for i, w in enumerate(weights) if i != j)
        solved[model.states[j]] = ring.factored(level) - sp.Add(*others)
    smaller = replace(model, total=None, population=())._mapped(lambda e: e.xreplace(solved))
    return without_states(smaller, solved), solved


def on_level_set(model: Model) -> tuple[Model, dict[sp.Symbol, Any]]:
    """`restrict` to the laws whose level the model gives."""
    return restrict(model, [law for law in conservation_laws(model) if law.level is not None])


def helpful_equations(model: Model, solved: dict[sp.Symbol, Any]) -> list[sp.Expr]:
    """The equations of eliminated states are redundant, but one that has its own state as a factor splits the work."""
    return [model.odes[x].xreplace(solved) for x in solved if model.odes[x].xreplace({x: sp.S.Zero}) == 0]


def reduced(model: Model, *, eliminate: Any = None) -> Model:
    """The system on the level set of the conservation laws, with one state fewer for each law.

    Parameters
    ----------
    model : Model
        A model without a schedule. A level that it leaves open becomes a new parameter N, N1 and so on.
    eliminate : str or list, optional
        The states to remove, by default the first ones that are not infected. They still bound the admissible set.

    Returns
    -------
    Model
        The smaller system.

    Examples
    --------
    >>> reduced(Model.from_flows([("S", "D", "beta*S*D"), ("D", "S", "gamma*D")], total=1)).odes
    {D: D*beta*(1 - D) - D*gamma}
    """
    model = before_events(model)
    first = () if eliminate is None else states_named(model, eliminate)
    smaller, solved = restrict(*with_levels(model), first)
    if kept := [x for x in first if x not in solved]:
        raise InputError(f"no conservation law is left to eliminate {kept[0]} with")
    return smaller
