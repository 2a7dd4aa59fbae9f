"""Read one claim, and give it to the analysis that decides it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from alcsym.algebra.signs import is_zero
from alcsym.errors import InputError, unknown
from alcsym.model.core import Model, with_values
from alcsym.model.expressions import NAME, condition, expression
from alcsym.model.system import constants
from alcsym.referee import formulas
from alcsym.referee.numbers import number
from alcsym.referee.stable import stable
from alcsym.referee.subject import Finding, Subject
from alcsym.text.markup import Page

_KINDS = {  # each with its judge, and the other keys that it may have
    "r0": (formulas.r0, ()),
    "equilibrium": (formulas.equilibrium, ()),
    "polynomial": (formulas.polynomial, ("root",)),
    "backward": (formulas.backward, ()),
    "stable": (stable, ("globally", "function")),
    "number": (number, ("printed", "values")),
}


def kind_of(claim: Any) -> str:
    if not isinstance(claim, Mapping):
        raise InputError('a claim is a table, such as { where = "Eq. 4", r0 = "beta/gamma" }')
    if len(kinds := [key for key in _KINDS if key in claim]) != 1:
        raise InputError(f"a claim needs exactly one of the keys {', '.join(_KINDS)}")
    for key in claim.keys() - (valid := {"where", "given", kinds[0], *_KINDS[kinds[0]][1]}):
        raise unknown("key", str(key), sorted(valid))
    return kinds[0]


def _given(claim: Mapping[str, Any]) -> list[Any]:
    """The conditions as a list. A single = means ==."""
    given = claim.get("given", ())
    texts = given if isinstance(given, list | tuple) else [given]
    return [re.sub(r"(?<![<>=!])=(?!=)", "==", text) if isinstance(text, str) else text for text in texts]


def worded(claim: Mapping[str, Any], contagion: str, page: Page) -> str:
    """The claim in words. Its formulas are typeset on a rich page, and are otherwise as they were typed."""

    def shown(text: Any, reader: Any = expression) -> str:
        if isinstance(text, Mapping):
            return ", ".join(f"{shown(str(key))} = {shown(value)}" for key, value in text.items())
        with suppress(InputError):
            if page.rich:
                value = reader(text, None)
                return page.number(value) if value.is_Rational else page.math(value)
        return page.words(str(text))

    kind, given = kind_of(claim), [shown(text, condition) for text in _given(claim)]
    proviso = f" if {' and '.join(given)}" if given else ""
    if kind == "stable":
        words = f"the {contagion}-free state" if claim[kind] == "free" else f"the {page.words(str(claim[kind]))} state"
        words += f" is {'globally' if claim.get('globally') else 'locally'} stable"
        lead = f"the function {shown(claim['function'])} proves that " if "function" in claim else ""
        return lead + words + proviso
    main = shown(claim[kind], condition if kind == "backward" else expression)
    values = f" at {shown(claim['values'])}" if claim.get("values") else ""
    return {
        "r0": f"the reproduction number is {main}",
        "equilibrium": f"an equilibrium has {main}",
        "polynomial": f"the endemic values of {shown(claim.get('root', 'x'))} are the roots of {main}",
        "backward": f"the bifurcation is backward exactly when {main}",
        "number": f"{main} is {page.words(str(claim.get('printed')))}{values}",
    }[kind] + proviso


def judge(model: Model, claim: Mapping[str, Any], conventions: Sequence[Any] = ()) -> Finding:
    """R0 is read as each of the manuscript's `conventions`, which are thresholds, and then as ours. One must do."""
    kind, fixed, claim = kind_of(claim), {}, {**claim, "given": _given(claim)}
    for text in list(claim["given"]):  # a condition such as rho == 0 makes a special case of the model
        equation = re.fullmatch(rf"\s*({NAME.pattern})\s*==([^<>=!]*)", str(text))
        if equation and sp.Symbol(equation[1]) in model.parameters:
            fixed[sp.Symbol(equation[1])] = expression(equation[2], constants(model))
            claim["given"].remove(text)
    if not isinstance(values := claim.get("values", {}), Mapping):
        raise InputError("give the values as a table, such as { beta = 0.2 }")
    totals = {key: expression(value, ()) for key, value in values.items() if sp.Symbol(str(key)) in model.definitions}
    model = with_values(model, {key: value for key, value in values.items() if key not in totals})

    def finding(convention: Any) -> Finding:
        subject = Subject(model, fixed, convention)
        for name in set(map(sp.Symbol, totals)) - set(subject.parameters):
            raise InputError(f"{name} follows from its formula, and cannot be given a value")
        subject.values = subject.values | {sp.Symbol(name): size for name, size in totals.items()}
        subject.assumed += [] if kind == "stable" else subject.conditions(claim["given"])
        found = _KINDS[kind][0](subject, claim)
        if claim["given"] and kind != "stable":
            found = replace(found, evidence=(*found.evidence, " This is under the claim's conditions."))
        numbers = {p: value for p, value in subject.setting.fixed.items() if value.is_number}
        if found.witness is None:
            return found
        own = {name: v for name, v in found.witness.items() if name not in subject.setting.totals or v != 1}
        return replace(found, witness=numbers | own)  # an open total is 1, unless the witness has it

    if kind in ("r0", "stable", "backward") or not conventions or not re.search(r"\bR_?0\b", str(claim)):
        return finding(None)
    subject, findings = Subject(model, fixed), []
    readings = [None if is_zero(subject.at_rest(text) - subject.r0) else text for text in conventions]
    for reading in (readings := list(dict.fromkeys([*readings, None]))):
        found = finding(reading)
        whose = (
            ("the largest eigenvalue of the next-generation matrix",) if reading is None else (subject.typed(reading),)
        )
        findings.append(
            replace(found, evidence=(*found.evidence, " Here R0 is ", *whose, ".")) if readings[1:] else found
        )
        if found.witness is None:
            return findings[-1]
    return findings[0]
