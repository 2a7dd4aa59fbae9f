"""The steps of the derivation, in the order in which a paper takes them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import is_zero, undecided_part
from alcsym.analysis.branches import branches
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.backward import backward_condition, critical_r0, expansion, open_factors
from alcsym.analysis.derivation.direction import direction
from alcsym.analysis.derivation.endemic import Family, families, gap, in_r0
from alcsym.analysis.derivation.reduction import Naming, reduce
from alcsym.analysis.derivation.result import Derivation, Work
from alcsym.analysis.derivation.routes import exit_rate, routes
from alcsym.analysis.forces import LinearForm, linear_form
from alcsym.analysis.limits.budget import within
from alcsym.analysis.setting import Setting
from alcsym.analysis.threshold.r0 import Reproduction, threshold_of
from alcsym.errors import AnalysisError, InputError, advice
from alcsym.model.arguments import check_seconds
from alcsym.model.core import Model
from alcsym.model.rates import exponents
from alcsym.text.markup import Advice, length

SECONDS = 30.0
_LINE = 40  # symbols in a condition that fits on a line
_FORCES, _STATES = 2, 5  # a model with more of both gets no polynomial: it would fill pages


def derive(model: Model, *, seconds: float | None = SECONDS) -> Derivation:
    """R0, the endemic polynomial and the conditions for a backward bifurcation and for stability, in named rates.

    The forces of infection are held fixed, which leaves linear equations for the states, and are then eliminated.
    Where that could lose an equilibrium, the states are eliminated as by `branches`, for at most `seconds`.

    Parameters
    ----------
    model : Model
        With or without values.
    seconds : float or None
        The time limit for the general elimination, where that is needed.

    Returns
    -------
    Derivation
        The formulas, with the abbreviations that they use.

    Examples
    --------
    >>> flows = [(None, "S", "L"), ("S", "I", "b*S*I"), ("S", None, "m*S"), ("I", None, "(m + g)*I")]
    >>> found = derive(Model.from_flows(flows))
    >>> found.abbreviations, found.endemic[0].coefficients
    ({k1: g + m, R0: L*b/(k1*m)}, (1, m*(1 - R0)))
    """
    setting = Setting.of(model).without_counters().with_fractions()
    if seconds is not None:
        check_seconds(seconds)
    found = _derive(setting, seconds)
    if found._work.families == () and (balanced := setting.conserving()) is not setting:
        return _derive(balanced, seconds)  # there are endemic states only because births and deaths are equal in value
    return found


def _derive(setting: Setting, seconds: float | None) -> Derivation:
    notes: list[str] = []
    if setting.aside:
        notes.append(f"Set aside, because nothing depends on what they count: {', '.join(map(str, setting.aside))}.")
    try:
        reproduction = _threshold(setting)
        setting = replace(reproduction._setting, model=replace(reproduction._model, infected=reproduction.infected))
    except AnalysisError as error:
        reproduction = None
        notes.append(f"There is no formula for R0: {error}.")
    setting = setting.with_totals()
    # R0 may keep an exponent as a symbol. The equilibria are the roots of a polynomial only at its value.
    names, model = Abbreviations(setting), setting.with_exponents().model
    form = linear_form(model, names.infected, names.symbols)
    _check(model, form)
    large = len(form.forces) > _FORCES and len(model.states) > _STATES
    for i in range(0 if large else len(model.states)):  # so that they are numbered in the order of the states
        exit_rate(names, -form.constant[i, i])
    work = Work(setting, names, form, reproduction)
    if reproduction is not None:
        try:
            work = replace(work, routes=routes(names, reproduction))
        except AnalysisError as error:
            notes.append(f"There is no formula for R0: {error}.")
    names.model, names.pinned = replace(model, parameters=setting.model.parameters), exponents(setting.model)
    if large:
        notes.append(f"No polynomial was sought for the endemic equilibria, as {len(form.forces)} rates are unknown.")
    else:
        work = _through_forces(work)
        if not work.rational:
            notes.append("There is no polynomial for the endemic equilibria, since the rates are not rational.")
        elif work.families is None:
            try:
                remedy = advice("alcsym.equilibria", "`alcsym analyze`")
                work = within(seconds, f"{remedy} gives them at the model's values", _through_states, work)
            except (AnalysisError, InputError) as error:
                notes.append(f"There is no polynomial for the endemic equilibria: {error}.")
    if work.routes is not None and work.backward is None:
        remedy = advice("alcsym.direction", "`alcsym bifurcations`")
        notes.append(f"The direction of the bifurcation was not derived. Along one parameter, try {remedy}.")
    if unusual := [p.name for p, value in model.values.items() if not value.is_positive]:
        notes.append(f"The signs and cases are for positive parameters, and so not for the given {', '.join(unusual)}.")
    return Derivation(work, tuple(map(Advice, notes)))


def _threshold(setting: Setting) -> Reproduction:
    """R0, in which a conserved total is a symbol, and not the number that the initial state gives it."""
    found = threshold_of(setting, at_values=False)
    wider = found._setting.with_totals()
    return threshold_of(wider, at_values=False) if wider.totals else found


def _check(model: Model, form: LinearForm) -> None:
    """The linear form, with the forces written out, must be the model."""
    rates = (form.constant + form.varying) * sp.Matrix([*model.states, 1])
    if not all(is_zero(a.xreplace(form.forces) - b) for a, b in zip(rates, model.odes.values(), strict=True)):
        raise AnalysisError("the equations could not be written through their forces of infection")


def _through_forces(work: Work) -> Work:
    """The shortest of the ways to name things. If names hide a relation that matters, it is done without them."""
    if not work.form.forces:
        return work
    attempts = [_attempt(work, "sums")]
    if attempts[0].reduction and len(attempts[0].reduction.maps) > 1:
        attempts.append(_attempt(work, "fractions"))
    if all(attempt.families is None for attempt in attempts) and work.rational:
        attempts.append(_attempt(work, "none"))
    best = min((attempt for attempt in attempts if attempt.families is not None), key=Work.cost, default=attempts[0])
    names, known, backward, critical = best.names, None, None, None
    if best.reduction is not None and best.routes is not None:
        maps = best.reduction.maps
        rest = {q: names.held(work.form.forces.get(q, q).xreplace(best.routes.state)) for q in maps}
        if slopes := expansion(maps, rest):
            known = gap(names, factor((sp.eye(len(maps)) - slopes[0]).det(method="berkowitz")), best.routes)
            backward = known and backward_condition(names, known, *slopes)
    found = best.families and tuple(in_r0(names, family, known) for family in best.families)
    if found and len(found) == 1 and known and best.routes and backward not in (None, -1, 0):
        critical = critical_r0(names, found[0], known, best.routes.symbol)
    best = replace(best, gap=known, families=found, backward=backward, critical=critical)
    if backward is None or length(backward) <= _LINE or (centre := best.centre_manifold()) is None:
        return best
    if centre.parameter == best.varying:  # a has the same sign, and is short in the entries of the null vectors
        shorter = undecided_part(centre.a, names.sign).as_content_primitive()[1]
        backward = min(backward, shorter, key=lambda formula: length(names.shown(formula)))
    return replace(best, backward=backward, centre=centre)


def _attempt(work: Work, naming: Naming) -> Work:
    names = work.names.copy()
    if (reduction := reduce(names, work.form, work.setting.laws, naming)) is None:
        return work

    def size(found: tuple[Family, ...]) -> float:
        """The first force is the one on the susceptible. It is kept unless another gives a much shorter polynomial."""
        first = next(iter(reduction.maps))
        return sum(length(c) * (1 if family.variable == first else 1.5) for family in found for c in family.plain)

    options = (families(reduction, last) for last in range(len(reduction.maps)))
    found = min((tuple(option) for option in options if option is not None), key=size, default=None)
    return replace(work, names=names, reduction=reduction, families=found)


def _through_states(work: Work) -> Work:
    """The general elimination, which needs no linear system."""
    names, found = work.names, []
    model, infected = names.model, names.infected
    known = None
    if work.routes is not None and work.routes.matrix.rows == 1:
        known = gap(names, factor(1 - names.written_out(work.routes.symbol)), work.routes)
    for branch in branches(model):
        if infected and all(branch[x] == 0 for x in infected):
            continue
        if branch.free:
            raise AnalysisError("they are not isolated")
        if any(names.sign(value) == -1 for value in branch.point.values()):
            continue
        point = {x: names.shortest(value) for x, value in branch.point.items()}
        found.append(in_r0(names, Family(branch.variable, branch.coefficients, {}, branch.coefficients, point), known))
    backward = work.backward
    if backward is None and known is not None and known.lever in model.parameters:
        with suppress(AnalysisError):
            backward = open_factors(names, direction(model, known.lever).condition)
    return replace(work, reduction=None, gap=known, families=tuple(found), backward=backward)
