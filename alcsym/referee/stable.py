"""Claims of local and of global stability under conditions, and of a Lyapunov function that proves it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import sympy as sp

from alcsym.algebra.ring import factor
from alcsym.algebra.signs import Formulas
from alcsym.analysis.jacobian import linearise
from alcsym.analysis.points import Equilibrium
from alcsym.analysis.stability.boundary import settled
from alcsym.analysis.stability.matrix_method import Infection
from alcsym.analysis.stability.result import Argument
from alcsym.analysis.stability.study import Study
from alcsym.analysis.stability.theorems import stated, written_out
from alcsym.analysis.stability.verdict import logarithms, proofs_by, rising
from alcsym.analysis.threshold.infection_free import ALWAYS
from alcsym.errors import AnalysisError, InputError
from alcsym.referee.subject import Finding, Subject, unchecked
from alcsym.referee.witnesses import about, candidates
from alcsym.text.markup import Sentence, decimal

_GLANCE = 6  # sets of values that are tried before any proof is
_RISING = 12  # sets of values at which a point is sought where a function rises
_SMALL = 3  # independent states, up to which the Routh-Hurwitz conditions are given to the prover


def stable(subject: Subject, claim: Mapping[str, Any]) -> Finding:
    if (kind := claim["stable"]) not in ("free", "endemic") or not isinstance(claim.get("globally", False), bool):
        raise InputError('write stable = "free" or "endemic", and globally = true or false')
    given, read_as = subject.conditions(claim["given"]), ""
    if kind == "endemic" and all(condition is sp.true or isinstance(condition, sp.Eq) for condition in given):
        given, read_as = [*given, subject.r0 > 1], " As no range is given, it was read as a claim for R0 > 1."
    theorem = _Theorem(subject, kind == "free", claim.get("globally", False), given)
    if next(candidates(subject, given), None) is None:
        return unchecked("No positive values were found that meet its conditions.")
    if "function" in claim:
        found = theorem.by(subject.meaning(subject.typed(claim["function"]), stars=True))
    else:
        found = theorem.finding()
    return replace(found, evidence=(*found.evidence, read_as))


@dataclass(frozen=True)
class _Theorem:
    """The infection-`free` state, or else an endemic one, is stable wherever the conditions `given` hold."""

    subject: Subject
    free: bool
    globally: bool
    given: Sequence[Any]

    @cached_property
    def study(self) -> Study:
        return Study(self.subject.bare)

    def finding(self) -> Finding:
        subject, wishes = self.subject, []
        if self.free and self.globally:  # the likeliest way to fail is a backward bifurcation
            with suppress(AnalysisError):
                bending = subject.derivation.backward
                wishes = [] if bending is None else [[subject.derivation.written_out(bending) > 0, subject.r0 > 0.95]]
        tries = candidates(subject, self.given, *wishes, near=self.globally)
        open_end = "No proof was found, and no values at which it fails." + self._but_for_ties()
        return self._failure(islice(tries, _GLANCE)) or self._proof() or self._failure(tries) or unchecked(open_end)

    def _but_for_ties(self) -> str:
        tie = self.free and not self.globally and self.subject.proves(self.subject.r0 <= 1, self.given)
        return " Its conditions allow R0 = 1, where the linearisation does not decide." if tie else ""

    def _proved(self, *how: Any) -> Finding:
        scope = ("It attracts ", *self.study.starts) if self.globally else ("It is locally stable",)
        always = self.subject.notation.for_all()
        return Finding("proved", (*scope, ", under these conditions and ", *always, ". The proof is by ", *how, "."))

    def _failure(self, tries: Iterable[Formulas]) -> Finding | None:
        for values in tries:
            with suppress(AnalysisError):
                if reason := self._fault(values):
                    size = {self.subject.notation.R0: about(self.subject.r0.xreplace(values))}
                    return Finding(
                        "refuted", ("At ", values, " the conditions hold, with ", size, ". But ", *reason), values
                    )
        return None

    def _fault(self, values: Formulas) -> Sentence:
        """What the exact equilibria at these values say against the claim."""
        subject, points = self.subject, self.subject.points(values)
        meant = [point for point in points if subject.is_endemic(point) != self.free]
        if self.free:
            there = {x: size.xreplace(values) for x, size in subject.free.items()}
            meant = [point for point in meant if not any(point.sign(x - size) for x, size in there.items())]
        if not points.isolated or (self.free and not meant):
            return ()
        if not meant:
            return ("there is no endemic equilibrium.",)
        if all(point.stability == "unstable" for point in meant):
            growth = decimal(meant[0].eigenvalues[0], 3)
            return ("the equilibrium with ", _place(meant[0]), f" is unstable, with the eigenvalue {growth}.")
        # A stable equilibrium attracts some starts, and one with all states positive is a start itself.
        ends = [point for point in points if point.stability == "stable" or all(map(point.sign, point.point))]
        rivals = [point for point in ends if point not in meant] if self.free else ends * (len(ends) > 1)
        if self.globally and (rivals := sorted(rivals, key=lambda p: (p.stability == "stable") != self.free)):
            what = "stable too" if rivals[0].stability == "stable" else "a start that never leaves"
            return ("the equilibrium with ", _place(rivals[0]), f" is {what}.")
        return ()

    def _proof(self) -> Finding | None:
        if not self.globally and (how := self._linearly()):
            return self._proved(how)
        proofs = (lambda: self.study.below, lambda: self.study.bounded) if self.free else (self.study.above,)
        if proof := self._implied(proof() for proof in proofs):
            return self._proved(proof.method)
        if (
            self.free
            and self.study.threshold
            and (infection := Infection(self.study.sharp, self.study.threshold)).force
        ):
            function = infection.names.written_out(infection.function)
            if self._falls(function):
                return self._proved("the function ", function, " and LaSalle's principle")
        return None

    def _implied(self, proofs: Iterable[Argument | None], given: Sequence[Any] = ()) -> Argument | None:
        """The first of these proofs that is of this equilibrium, and whose conditions follow from the claim's."""
        study = self.study
        for proof in (p for p in proofs if p and p.complete and (p.equilibrium == "free") == self.free):
            theorems = written_out(stated(study, [proof]), study.setting, study.threshold)
            if any(self.subject.proves(list(t.given), [*self.given, *given]) for t in theorems):
                return proof
            if proof.conditions is None and self._exists():
                return proof
        return None

    def _exists(self) -> Any:
        """The family of endemic equilibria, if it is proved to have one with all states positive."""
        subject, found = self.subject, self.subject.derivation
        for family in found.endemic:
            lead, *_, last = map(found.written_out, family.coefficients)
            point = [found.written_out(size) for size in family.point.values()]
            if len(family.coefficients) == 2:
                point = [factor(size.xreplace({family.variable: -last / lead})) for size in point]
            elif not subject.proves(lead * last < 0, self.given):  # which gives a positive root
                continue
            if subject.proves([size > 0 for size in point if subject.notation.sign(size) != 1], self.given):
                return family
        return None

    def _linearly(self) -> str:
        subject = self.subject
        if self.free:
            sound = {subject.threshold._rest.stability, *subject.threshold._hypotheses.values()} == {ALWAYS}
            proved = sound and subject.proves(subject.r0 < 1, self.given)
            return "the theorem of van den Driessche and Watmough" if proved else ""
        if (family := self._exists()) is None:
            return ""
        found, degree = subject.derivation, len(family.coefficients) - 1
        if found._stable == "always" or (found._stable == "rising" and degree <= 2 and family.signs[0] == 1):
            return "the Routh-Hurwitz conditions"
        if degree == 1 and len(subject.model.states) - len(subject.setting.laws) <= _SMALL:
            root = {family.variable: -family.coefficients[1] / family.coefficients[0]}
            point = {x: factor(found.written_out(size.xreplace(root))) for x, size in family.point.items()}
            if subject.proves([c > 0 for c in linearise(subject.bare, point).conditions], self.given):
                return "the Routh-Hurwitz conditions"
        return ""

    def _falls(self, function: sp.Expr) -> bool:
        """Whether a function proves that the infection-free state attracts, under these very conditions.

        It must never rise in the closed region. On a whole orbit there, a bound that is reached has the derivative 0.
        If with that, a derivative of 0 forces enough of the infected to be 0, then LaSalle's principle applies.
        """
        study, subject = self.study, self.subject
        region, rest = study.sharp, {sp.Symbol(f"{x}_star"): size for x, size in subject.free.items()}
        if study.below is None or region.obstacle or (logs := logarithms(region, function.xreplace(rest))) is None:
            return False
        bounds = [*region.formulas(tight=True), *(x for x in region.states if x not in logs)]
        rate = factor(region.rate(function.xreplace(rest)))
        # The prover's symbols are positive, so a state that may be zero is written x - 1 with x ≥ 1.
        shift = {x: x - 1 for x in region.states if x not in logs} | subject.setting.levels

        def follows(claim: Any, *more: Any) -> bool:
            inside = [condition.xreplace(shift) for condition in (*(g >= 0 for g in bounds), *more)]
            return bool(subject.proves(claim.xreplace(shift), [*self.given, *inside]))

        if not all(follows(region.odes[x].xreplace({x: sp.S.Zero}) > 0) for x in logs) or not follows(rate <= 0):
            return False
        resting = [sp.Eq(rate, 0), *(sp.Or(g > 0, sp.Eq(factor(region.rate(g)), 0)) for g in bounds)]
        zero = {x: sp.S.Zero for x in subject.threshold.infected if follows(sp.Eq(x, 0), *resting)}
        return bool(zero) and settled(region, zero) is not None

    def by(self, function: sp.Expr) -> Finding:
        """The verdict on a function, with a word on the stability itself if the function does not prove it."""
        if self._implied(proofs_by(self.study, function)) or (self.free and self._falls(function)):
            return self._proved(
                "LaSalle's principle: the function never rises in the region where all trajectories end"
            )
        itself = self.finding()
        if itself.witness is not None:
            return replace(itself, evidence=("No function can prove it. ", *itself.evidence))
        aside = (" The stability itself holds. ", *itself.evidence) if itself.verdict == "proved" else ()
        aside = aside or (" That says nothing against the stability itself, which was not decided.",)
        for values in islice(candidates(self.subject, self.given), _RISING if self.globally else 0):
            with suppress(AnalysisError, InputError):
                if found := self._rises(function, values):
                    evidence = ("At ", values, " the function rises at ", found, ", a point of the feasible region.")
                    if itself.verdict == "proved" and (right := self._right_function()) is not None:
                        return Finding(
                            "corrected", (*evidence, *aside, " That function is ", right, "."), values | found
                        )
                    return Finding("refuted", (*evidence, *aside), values | found)
        return unchecked("The function was not shown to prove it, and no point was found at which it rises.", *aside)

    def _rises(self, function: sp.Expr, values: Formulas) -> Formulas | None:
        study = Study(self.subject.at(values))
        meant = [p for p in study.points if self.subject.is_endemic(p) != self.free and p.stability != "unstable"]
        if len(meant) != 1 or study.valued.obstacle or not study.exact:
            return None
        return rising(study.around(meant[0]), function.xreplace(values), meant[0])

    def _right_function(self) -> sp.Expr | None:
        proof = self._implied([self.study.below, self.study.bounded] if self.free else [self.study.above()])
        return proof and proof.function


def _place(point: Equilibrium) -> Formulas:
    return {x: about(size) for x, size in point.point.items()}
