"""Global stability: the verdict on a model, or on a Lyapunov function that someone offers for it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas, sign_at
from alcsym.analysis.points import Equilibrium
from alcsym.analysis.stability.laurent import star
from alcsym.analysis.stability.matrix_method import METHOD, definition, linear_function
from alcsym.analysis.stability.region import StateRegion
from alcsym.analysis.stability.result import Argument, Stability, Step, region_steps
from alcsym.analysis.stability.study import Study, attempt
from alcsym.analysis.stability.theorems import general_proofs, stated, statement, title, written_out
from alcsym.errors import AnalysisError, InputError, place
from alcsym.model.core import Model
from alcsym.model.expressions import defined, expression, undefined
from alcsym.model.lookup import declared
from alcsym.model.values import numerical
from alcsym.model.values import written_out as in_full
from alcsym.text.markup import Page, Sentence

Sections = Sequence[tuple[str, Sequence[Step]]]


def stability(model: Model, function: Any = None) -> Stability:
    """Whether one equilibrium attracts every start with all states positive, with the proof as a paper would give it.

    In a closed population, the starts are those of its total. The verdict is for the model's values, and its proof is
    for all parameters where that can be had. Without values it is proved only if both sides of R0 = 1 are.

    Parameters
    ----------
    model : Model
        A model whose rates do not depend on the time.
    function : formula, optional
        A Lyapunov function. The verdict is then on that: does it prove the claim? It may use ``S_star`` for the value
        of a state S at the equilibrium. It is refuted by a point of the feasible region at which it rises.

    Returns
    -------
    Stability
        The `verdict` with its `reason`, the `equilibrium`, `region` and `function` of the proof, and the `theorems`
        that were proved for general parameters. It is truthy only when proved.

    Examples
    --------
    >>> flows = [(None, "S", "L"), ("S", "I", "b*S*I"), ("S", None, "m*S"), ("I", None, "g*I")]
    >>> model = Model.from_flows(flows).at(L=1, b=1, m=0.25, g=2)
    >>> found = stability(model)
    >>> found.verdict, found.general, found.equilibrium, found.region
    ('proved', True, {S: 2, I: 1/4}, (-I + L/Min(g, m) - S,))
    >>> stability(model, "S - S_star*log(S) + I - I_star*log(I)").verdict, stability(model, "S + I").verdict
    ('proved', 'refuted')
    """
    study = Study(model)
    if any(bound.rate == 0 and bound.level == 0 for bound in study.region.sums):
        raise AnalysisError("a closed population is empty, so there is no start with all states positive")
    return _search(study) if function is None else _check(study, function)


def _search(study: Study) -> Stability:
    proofs = general_proofs(study)
    return _with_theorems(_verdict(study, proofs), study, proofs)


def _verdict(study: Study, proofs: list[Argument]) -> Stability:
    sections: list[tuple[str, list[Step]]] = []
    for name, alike in groupby(proofs, partial(title, study)):
        sections.append((name, [step for proof in alike for step in proof.stating(statement(study, proof))]))
    complete = [proof for proof in proofs if proof.complete]
    if study.unvalued:
        said = [part for proof in complete for part in (*_theorem(study, proof), " ")]
        sides = {proof.conditions for proof in complete if not proof.narrow}
        if () in sides or sides >= {(sp.Lt(study.R0, 1),), (sp.Gt(study.R0, 1),)}:
            return _result(study, "proved", tuple(said[:-1]), sections, complete[-1], general=True)
        advice = _ask_for_values(study)
        obstacle = (*study.region.obstacle, " ") if study.region.obstacle else ()
        return _result(study, "undecided", (*said, *obstacle, *advice), sections)
    for proof in complete:
        if point := _applied(study, proof):
            if proof.function is None and proof.method == METHOD and study.threshold:
                proof = replace(proof, function=linear_function(study.threshold, study.model.values))
            return _result(study, "proved", _theorem(study, proof), sections, proof, point, True)
    if (early := _without_proof(study, sections)) is not None:
        return early
    for end in (end for end in study.points if end.stability != "unstable"):
        if found := study.at_values(end):
            sections.append(("At the given values", found.stating(_at_values(study, end))))
            return _result(study, "proved", _here(study, end, found), sections, found, end.point)
    reason: Sentence = ("No proof was found that one equilibrium attracts ", *study.starts, ".")
    for end in study.points.stable:
        alone = ("Only the equilibrium with ", study.rounded(end), " is stable")
        reason = (*alone, ", but no proof was found that it attracts ", *study.starts, ".")
    return _result(study, "undecided", reason, sections)


def _without_proof(study: Study, sections: Sections) -> Stability | None:
    """The verdict if the claim is false, or if no proof at the given values can be tried."""
    if (reason := study.refutation()) and study.exact:
        return _result(study, "refuted", ("No equilibrium attracts ", *study.starts, ". ", *reason), sections)
    if reason:
        reason = ("A numerical search, which is no proof, speaks against it. ", *reason)
    elif not study.points.isolated:
        reason = ("The equilibria are not isolated, so the end may well depend on the start.",)
    elif not study.exact:
        reason = ("No proof for all parameters applies, and one at the given values needs exact equilibria.",)
    reason = reason or study.valued.obstacle
    return _result(study, "undecided", reason, sections) if reason else None


def _check(study: Study, function: Any) -> Stability:
    model, stars = study.setting.written, {star(x): x for x in study.model.states}
    with place("the function"):
        written = in_full(model, expression(function, declared(model) | {s.name: s for s in stars}))
        unused = {p: value for p, value in model.values.items() if p not in study.model.parameters}
        given = defined(written.xreplace(study.setting.fixed).xreplace(unused), "at the given values it")
    if given.has(*study.setting.aside) or not given.has(*study.model.states):
        raise InputError(f"the function must depend on some of the states {', '.join(map(str, stars.values()))} alone")
    breaks = given.atoms(sp.Function, sp.Min, sp.Max) - given.atoms(sp.log, sp.exp)
    if part := next((part for part in sp.ordered(breaks) if part.has(*stars, *stars.values())), None):
        reason: Sentence = ("The function was not shown to be smooth, because of ", part, ". The check needs that.")
        return _result(study, "undecided", reason, [])
    for general in proofs_by(study, given):
        if (where := None if study.unvalued else _applied(study, general)) or study.unvalued:
            sections = [("The function", general.stating(statement(study, general)))]
            found = _result(study, "proved", _theorem(study, general), sections, general, where, True)
            return _with_theorems(found, study, [general])
    if study.unvalued:
        advice = ("It was not proved for all parameters. ", *_ask_for_values(study))
        return _result(study, "undecided", advice, [])
    valued = defined(given.xreplace(numerical(study.model, [given])), "at the given values the function")
    points = [*study.inner, *study.points.stable, *(p for p in study.points if p.stability != "unstable")]
    for point in points[:1] if not study.valued.obstacle and (study.exact or not given.has(*stars)) else ():
        there = {s: point.point[x] for s, x in stars.items() if point.sign(x) and point.point[x].is_Rational}
        defined(valued.xreplace(there), "at this equilibrium the function")
        if witness := rising(study.around(point), valued, point):
            reason = ("At the given values the function rises at ", witness, ", a point of the feasible region.")
            return _result(study, "refuted", (*reason, " The equilibrium may be globally stable all the same."), [])
    if (early := _without_proof(study, [])) is not None:
        return early
    for point in points[:1]:
        logs = logarithms(study.valued, valued.xreplace({s: sp.S.Zero for s, x in stars.items() if not point.sign(x)}))
        if logs is not None and (proof := study.at_values(point, given=valued, logs=logs)):
            sections = [("The function", proof.stating(_at_values(study, point)))]
            return _result(study, "proved", _here(study, point, proof), sections, proof, point.point)
    return _result(
        study,
        "undecided",
        ("No point was found at which the function rises, but it was not shown to prove the claim.",),
        [],
    )


def proofs_by(study: Study, given: sp.Expr) -> Iterator[Argument]:
    """What a function proves for general parameters, of the endemic state and of the infection-free one."""
    if (logs := logarithms(study.region, given)) is not None and (proof := study.above(given=given, logs=logs)):
        yield proof
    if study.threshold:
        absent = {star(x): size for x, size in study.threshold.state.items() if size == 0}
        if study.unvalued and given.has(*absent):  # it is meant for the endemic state
            return
        given = sp.sympify(given.xreplace(absent))
        logs = None if undefined(given) else logarithms(study.region, given)
        if (
            logs is not None
            and not absent.keys() & map(star, logs)
            and (proof := study.below_by(given=given, logs=logs))
        ):
            yield proof


def _applied(study: Study, proof: Argument) -> Formulas | None:
    """The equilibrium of a proof for all parameters, if the given values meet its conditions."""
    if not study.applies(proof):
        return None
    if proof.equilibrium == "free" and study.threshold:
        return {x: sp.sympify(study.threshold.state[x]).xreplace(study.model.values) for x in study.model.states}
    points = study.inner if proof.equilibrium == "endemic" else study.points.stable
    return points[0].point if points else None


def logarithms(region: StateRegion, function: sp.Expr) -> list[sp.Symbol] | None:
    """The states x with a term -c ln x, where c > 0. None unless the rest of the function is smooth on the region."""
    divisors = (power.base for power in function.atoms(sp.Pow) if power.exp.is_negative)
    arguments = (term.args[0] for term in function.atoms(sp.log))
    if not all(map(region.sign, divisors)) or any(region.sign(argument) != 1 for argument in arguments):
        return None
    logs = []
    for x in region.states:
        pole = -factor(x * function.diff(x)).xreplace({x: sp.S.Zero})
        if pole.has(*region.states, sp.nan, sp.zoo) or region.sign(pole) not in (0, 1):
            return None
        if region.rough(factor(function.diff(x) + pole / x)):
            return None
        if pole != 0:
            logs.append(x)
    return logs


def rising(region: StateRegion, function: sp.Expr, point: Equilibrium) -> Formulas | None:
    """A point of the region at which the derivative of the function is positive, checked exactly."""
    rate, stars = region.rate(function), {star(x): x for x in region.states}
    for suspect in region.suspects(rate.xreplace({s: point.values[x] for s, x in stars.items()}), point.values):
        there = sp.sympify(rate.xreplace(suspect))
        if function.xreplace(suspect).xreplace({s: point.values[x] for s, x in stars.items()}).is_real is False:
            continue
        with suppress(InputError):  # it is not rational in the equilibrium
            if (point.sign(there.xreplace(stars)) if there.has(*stars) else sign_at(there, {})) == 1:
                return suspect
    return None


def _theorem(study: Study, proof: Argument) -> Sentence:
    defined = " Its section defines the number in that condition." if proof.before else ""
    return (*statement(study, proof), f" The proof is by {proof.method}.{defined}")


def _with_theorems(found: Stability, study: Study, proofs: list[Argument]) -> Stability:
    return replace(found, _theorems=partial(written_out, stated(study, proofs), study.setting, study.threshold))


def _attracts(study: Study, point: Equilibrium) -> Sentence:
    rounded = study.rounded(point)
    exact = all(not point.sign(x - value) for x, value in rounded.items())
    return (f"the equilibrium {'with' if exact else 'near'} ", rounded, " attracts ", *study.starts)


def _at_values(study: Study, point: Equilibrium) -> Sentence:
    values = study.model.values
    return (*(("For ", values, ", ") if values else ("In this model, ",)), *_attracts(study, point), ".")


def _here(study: Study, point: Equilibrium, proof: Argument) -> Sentence:
    ending = f". The proof is by {proof.method}, and is for these values only."
    return ("At the given values, ", *_attracts(study, point), ending)


def _result(
    study: Study,
    verdict: Any,
    reason: Sentence,
    sections: Sections,
    proof: Argument | None = None,
    point: Formulas | None = None,
    general: bool = False,
) -> Stability:
    region = proof.region if proof else study.valued if study.region.obstacle and not study.unvalued else study.region
    function = proof.function if proof else None
    if function is not None and point:
        function = function.xreplace({star(x): v if v.is_Rational else v.evalf(17) for x, v in point.items()})
    setting = study.setting
    notes: list[Step] = [("What only counts is set aside: ", setting.aside, ".")] if setting.aside else []
    notes += [("Throughout, ", setting.fixed, ".")] if setting.fixed else []
    notes += setting.remarks()
    formulas: tuple[sp.Expr, ...] = ()
    if not region.obstacle:
        # The region for all parameters is shown, and the one at the given values too if it has other bounds.
        widest = study.sharp
        shown = [] if widest.obstacle else [widest]
        if not shown or len(region.bounds) > len(widest.bounds):
            shown.append(region)
        notes += [step for part in shown for step in region_steps(part)]
        formulas = (*region.formulas(bool(proof and proof.tight and function is not None)), *setting.restored)
    if study.threshold and sections and (threshold := attempt(definition, study.threshold)):
        notes.append(threshold)
    sections = [("The feasible region", notes), *sections] if notes else sections
    return Stability(
        verdict,
        Page(rich=False).sentence(reason),
        general,
        point and {x: value for x, value in point.items() if x not in setting.restored},
        tuple(g for g in map(setting.as_written, formulas) if g != 0),
        function and setting.as_written(function),
        reason,
        sections,
        setting.notation.names,
        _narrow=bool(proof and proof.narrow),
    )


def _ask_for_values(study: Study) -> Sentence:
    """A total that the model leaves open is no parameter of the user's, so it is given in another way."""
    own = tuple(p for p in study.unvalued if p not in study.setting.totals)
    if own == study.unvalued:
        return "To try at particular values, give them to ", own, "."
    return (
        "To try at particular values, give the model an initial state",
        *((", and values to ", own) if own else ()),
        ".",
    )
