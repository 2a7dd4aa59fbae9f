"""A model as it is printed: its rates as they were written, in the names that it defines."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from alcsym.model.expressions import substituted, undefined
from alcsym.model.naming import means, shortened, size
from alcsym.model.parts import TIME
from alcsym.model.system import Changes, System
from alcsym.text.markup import Page, in_words


def spelling(model: System, formula: sp.Expr) -> sp.Expr:
    """A rate, or the definition with this name, as it was written. Failing that, in whichever names shorten it."""
    usable, meaning = model.definitions, model.definitions.get(formula, formula)
    if not usable:
        return formula
    written = model._spellings.get(formula)
    if written is not None and not undefined(written) and means(substituted(written, usable), meaning, {}):
        return written
    if formula in usable:  # only in shorter ones, so that no two are shown in terms of each other
        usable = {name: value for name, value in usable.items() if size(value) < size(meaning)}
    return shortened(meaning, usable)


def describe(model: System, page: Page) -> None:
    def becomes(changes: Changes) -> list[str]:
        return [f"{page.math(x)} becomes {page.math(spelling(model, e))}" for x, e in changes.items()]

    page.symbols.know((*model.states, *model.parameters, *model.definitions))
    page.say(page.strong(page.words(model.name)))
    for phase in model.phases:
        page.say(f"{page.words(phase.name.capitalize())}, for a time {page.math(phase.duration)}:")
        _show_odes(page, model.phase(phase.name))
        if phase.jump:
            page.say(f"Then {', '.join(becomes(phase.jump))}.")
    if not model.phases:
        _show_odes(page, model)
    if model.definitions:
        page.say("where")
        page.equations((name, spelling(model, name)) for name in model.definitions)
    for event in model.events:
        changes = in_words(becomes(event.changes))
        page.say(f"{'Just after' if event.late else 'At'} the time {page.number(event.time)}, {changes}.")
    facts = [page.relation(g, 0, "≥") for g in model.bounds if g not in model.states]
    if model.total is not None:
        facts.append(page.relation(sp.Add(*model.population), model.total))
    if facts:
        page.say(f"Throughout, {', '.join(facts)}.")
    if model.fractions:
        page.say(f"Between 0 and 1: {page.listing(model.fractions)}.")
    if model.values:
        page.say(f"Values: {page.assignments(model.values)}.")


def _show_odes(page: Page, model: System) -> None:
    flows = tuple(replace(flow, rate=spelling(model, flow.rate)) for flow in model.flows)
    odes = replace(model, flows=flows, equations={x: spelling(model, e) for x, e in model.equations.items()}).odes
    page.equations((sp.Derivative(x, TIME), rate) for x, rate in odes.items())
