"""What can be proved for general parameters: the plain theorems, and where they fail, those with a condition."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, product
from typing import Any

import sympy as sp

from alcsym.algebra.signs import is_zero
from alcsym.analysis.setting import Setting
from alcsym.analysis.stability.matrix_method import minors
from alcsym.analysis.stability.result import Argument, Theorem, region_steps
from alcsym.analysis.stability.study import Study
from alcsym.analysis.threshold.r0 import Reproduction, largest_root
from alcsym.errors import AnalysisError, InputError
from alcsym.model.core import with_values
from alcsym.text.markup import Sentence

Stated = tuple[str, tuple[sp.Basic, ...]]  # an equilibrium, and conditions in the parameters and R0


def general_proofs(study: Study) -> list[Argument]:
    """For each equilibrium, the best that was found. The matrix method is there even if it failed."""
    above = study.above()
    if above is None and study.threshold and not study.region.obstacle:
        above = _without_feedback(study, study.threshold)
    return list(filter(None, [study.below, study.bounded, *study.on_boundary(), above]))


def _without_feedback(study: Study, found: Reproduction) -> Argument | None:
    """The endemic state where some rates are zero. Those of contacts and returns are put back if the proof allows."""
    contacts, deaths, returns = _feedbacks(study, found)
    for zero in filter(None, dict.fromkeys([(*contacts, *deaths), (*contacts, *deaths, *returns)])):
        if proof := _with_zeros(study, found, zero):
            for p in (p for p in zero if p not in deaths):
                fewer = tuple(q for q in zero if q != p)
                if fewer not in ((), (*contacts, *deaths)) and (wider := _with_zeros(study, found, fewer)):
                    proof, zero = wider, fewer
            return proof
    return None


def _feedbacks(study: Study, found: Reproduction) -> tuple[list[sp.Symbol], ...]:
    """The rates that usually spoil a proof.

    They are those of nonlinear terms that do not infect, such as relapse by contact; of deaths that change a total by
    which a rate divides; and of returns to a susceptible state, as by waning.
    """
    region, contacts, deaths, returns = study.region, [], [], []
    shapes = {x: region.terms(rate) for x, rate in region.odes.items()}
    divides = any(sp.denom(shape).has(*region.states) for terms in shapes.values() for shape in terms)
    susceptible = [x for x in shapes if found.state[x] != 0 and not all(shape.is_Atom for shape in shapes[x])]
    for p in (p for p in study.model.parameters if p not in study.setting.totals):
        terms = {(x, s): c for x, rate in region.odes.items() for s, c in region.terms(rate.diff(p)).items()}
        gaining = [x for (x, _), c in terms.items() if region.sign(c) == 1]
        if not terms or any(shape in (1, *susceptible) for _, shape in terms):
            continue
        if not all(shape.is_Symbol for _, shape in terms):
            contacts += [] if found.F.has(p) else [p]
        elif divides and not gaining:
            deaths.append(p)
        elif set(gaining) & set(susceptible):
            returns.append(p)
    return contacts, deaths, returns


def _with_zeros(study: Study, found: Reproduction, zero: Sequence[sp.Symbol]) -> Argument | None:
    """The simplest kinds of proof for R0 > 1, provided that the starts and R0 keep their meaning."""
    values = dict.fromkeys(zero, sp.S.Zero)
    with suppress(AnalysisError, InputError):
        other = Study(with_values(study.setting.written.infecting(found.infected), values))
        if other.threshold is None or not any(other.threshold.F):
            return None
        if (other.model.states, other.starts) != (study.model.states, study.starts):
            return None
        gaps = [*(found.F - other.threshold.F), *(found.V - other.threshold.V)]
        proof = other.above(thorough=False) if all(is_zero(gap.xreplace(values)) for gap in gaps) else None
        if proof and proof.conditions == (sp.Gt(study.R0, 1),):
            region = region_steps(other.region) if other.region.bounds != study.region.bounds else []
            return replace(proof, steps=[("Put ", values, "."), *region, *proof.steps], narrow=True)
    return None


def title(study: Study, proof: Argument) -> str:
    endemic = "The endemic state" if study.threshold else "The positive equilibrium"
    names = {"free": f"The {study.model.contagion}-free state", "boundary": "This equilibrium on the boundary"}
    return names.get(proof.equilibrium, endemic)


def statement(study: Study, proof: Argument) -> Sentence:
    always = proof.region.setting.notation.for_all((*(proof.conditions or ()), *study.assumed))
    existing = ", wherever it exists" if proof.conditions is None else ""
    return (f"{title(study, proof)} attracts ", *study.starts, ", ", *always, f"{existing}.")


def stated(study: Study, proofs: Sequence[Argument]) -> list[Stated]:
    """With all that they assume. One that needs its equilibrium to exist is left out, as that is no formula."""
    pairs = ((proof, conditions) for proof in proofs for conditions in proof.hypotheses)
    return [(p.equilibrium, p.region.setting.notation.given((*c, *study.assumed))) for p, c in pairs]


def written_out(theorems: list[Stated], setting: Setting, threshold: Reproduction | None) -> tuple[Theorem, ...]:
    def ways(condition: Any) -> list[list[sp.Basic]]:
        """The condition holds if all those in one of these lists do."""
        if threshold is None or not condition.has(setting.notation.R0):
            return [[condition]]
        if not threshold.expression.has(largest_root):
            return [[condition.func(threshold.expression, 1, evaluate=False)]]
        # R0 < 1 exactly when all leading minors of V - F are positive. If one is negative, then R0 > 1.
        leading = minors(threshold.V - threshold.F)
        return [[m > 0 for m in leading]] if condition.gts == 1 else [[m < 0] for m in leading]

    def own(conditions: Iterator[Any]) -> tuple[sp.Basic, ...]:
        return tuple(c.func(*map(setting.as_written, c.args), evaluate=False) for c in conditions)

    starts = tuple(sp.Gt(setting.as_written(rest), 0) for rest in setting.restored.values())
    return tuple(
        Theorem(kind, own(chain(*chosen)), starts) for kind, given in theorems for chosen in product(*map(ways, given))
    )
