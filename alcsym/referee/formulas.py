"""Claims that are formulas: R0, an equilibrium, the endemic polynomial and the condition for a backward bifurcation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import sympy as sp

from alcsym.algebra.compact import compact
from alcsym.algebra.ring import Ring, degree, factor, irreducibles, pseudo_remainder, resultant, whole_powers
from alcsym.algebra.signs import Formulas, in_powers, is_zero, sign_at
from alcsym.algebra.statements import all_of, failing
from alcsym.analysis.derivation.direction import direction
from alcsym.analysis.points import Equilibrium
from alcsym.analysis.proofs import read
from alcsym.errors import AnalysisError, InputError
from alcsym.model.expressions import NAME, condition
from alcsym.referee.subject import Finding, Subject, unchecked
from alcsym.referee.witnesses import about, candidates
from alcsym.text.markup import Sentence, decimal, length

_VISIBLE = 1e-12
_CLEAR = sp.Rational(11, 10)  # a witness convinces more if it misses by this factor


def _short(formula: sp.Expr) -> sp.Expr:
    return min(formula := factor(formula), compact(formula), key=length)


def _in_r0(subject: Subject, formula: sp.Expr) -> sp.Expr:
    """With R0 in it, if that is shorter."""
    R0 = subject.notation.R0
    forms = (_short(formula / subject.meaning(part)) * part for part in (sp.S.One, R0 - 1, 1 - 1 / R0, 1 / R0))
    return min(forms, key=length)


def r0(subject: Subject, claim: Mapping[str, Any]) -> Finding:
    """Any number is right that is below, at and above 1 just where ρ(F V⁻¹) is."""
    printed, ours, always = subject.at_rest(claim["r0"]), subject.r0, subject.notation.for_all()
    if is_zero(printed - ours):
        return Finding("proved", ("It is the largest eigenvalue of the next-generation matrix, ", *always, "."))
    apart = (printed - 1) * (ours - 1) < 0
    clear = [sp.Max(printed, ours) > _CLEAR, sp.Min(printed, ours) < 1 / _CLEAR]
    sides = sp.Or(*(sp.And(sp.Rel(printed, 1, side), sp.Rel(ours, 1, side)) for side in ("<", "==", ">")))
    same = ours != 1 and subject.notation.sign(factor((printed - 1) / (ours - 1))) == 1
    if not same and (values := next(candidates(subject, [apart], clear), None)) is not None:
        theirs, true = (decimal(number.xreplace(values), 4) for number in (printed, ours))
        there = (" At ", values, f", the printed number is {theirs} and the threshold {true}, on the other side of 1.")
        return Finding(
            "corrected", ("It should be ", min(ours, ours.expand(deep=False), key=length), ".", *there), values
        )
    if same or subject.proves(sides):
        lead = ("It is another convention: the next-generation matrix gives ", ours, ". Both pass 1 together, ")
        return Finding("proved", (*lead, *always, "."))
    return unchecked("It differs from ", ours, ", and was not shown to pass 1 at the same place or at another.")


class _Family:
    """Equilibria in the parameters: the `point` at each root of a `polynomial` in the `variable`."""

    def __init__(self, subject: Subject, found: Any) -> None:
        written = subject.derivation.written_out
        self.variable, self.polynomial = found.variable, written(found.polynomial)
        self.point = {x: written(size) for x, size in found.point.items()}
        self.roots: list[Formulas] = []  # the points in closed form
        if len(found.coefficients) <= 3:
            a, b, c = map(factor, (sp.S.Zero, *map(written, found.coefficients))[-3:])
            roots = [(-b + side * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for side in (1, -1)] if a else [-c / b]
            self.roots = [{x: size.xreplace({self.variable: r}) for x, size in self.point.items()} for r in roots]

    def annuls(self, formula: sp.Expr) -> bool:
        """Whether a formula in the states is zero at every root."""
        ring = Ring([self.variable], pair := in_powers(sp.Tuple(formula.xreplace(self.point), self.polynomial)))
        return bool(pseudo_remainder(ring.ratio(pair[0]).top, ring.ratio(pair[1]).top, 0).is_zero())

    def equation(self, x: sp.Symbol, meaning: sp.Expr) -> sp.Expr:
        """The monic polynomial whose roots are the values of x: a resultant, which eliminates the variable."""
        unknown, there = sp.Dummy(), meaning.xreplace(self.point)
        ring = Ring([self.variable, unknown], [there, self.polynomial])
        product = resultant(ring.ratio(unknown - there).top, ring.ratio(self.polynomial).top, 0)
        return ring.renamed(1, x).monic(next(f for f in irreducibles(product) if degree(f, 1) > 0), 1)


def _families(subject: Subject) -> list[_Family]:
    """Those of the endemic equilibria, with the most states that are not zero first."""
    if not (found := subject.derivation).complete:
        raise AnalysisError("no polynomial was found for the endemic equilibria")
    families = [_Family(subject, family) for family in found.endemic]
    return sorted(families, key=lambda family: list(family.point.values()).count(0))


def _misses(formula: sp.Expr, values: Formulas, point: Equilibrium) -> bool:
    """Whether a formula is not zero at an equilibrium, by more than the rounding of a constant can explain."""
    formula = formula.xreplace(values)
    return bool(sign_at(formula, point.point) and abs(formula.xreplace(point.point).evalf(30)) > _VISIBLE)


def equilibrium(subject: Subject, claim: Mapping[str, Any]) -> Finding:
    """A whole point is put into the equations. Part of one, or a relation, is compared with each equilibrium."""
    if not isinstance(table := claim["equilibrium"], Mapping) or not table:
        raise InputError('give the equilibrium as a table, such as { S = "1/R0" }')
    model, always = subject.model, subject.notation.for_all(which="generic")
    shown = {subject.formula(key): subject.typed(key) for key in table}
    point = printed = {subject.formula(key): subject.formula(value) for key, value in table.items()}
    for _ in model.states:  # a state may be given in terms of others
        point = {left: right.xreplace(point) if right != left else right for left, right in point.items()}
    gaps = [left - right for left, right in printed.items()]
    related = sp.Tuple(*printed.values()).has(*model.states)
    if point.keys() >= set(model.states) and not sp.Tuple(*point.values()).has(*model.states):
        named = sp.Tuple(*point.values())  # a total that is open, and that the point does not name, is the point's own
        laws = [law for law in subject.setting.laws if law.level not in subject.parameters or named.has(law.level)]
        laws += [law for law in subject.setting.laws if law.level not in subject.setting.totals]
        parts = [*model.odes.values(), *(law.quantity - law.level for law in laws), *gaps]
        rests = {part: part.xreplace({x: point[x] for x in model.states}).xreplace(model.values) for part in parts}
        if not (rests := {part: rest for part, rest in rests.items() if not is_zero(rest)}):
            doubt = "" if _occurs(subject, point) else " But no values were found at which no state is negative there."
            return Finding("proved", ("Every rate is zero there, ", *always, ".", doubt))
        part, rest = next(iter(rests.items()))
        name = next((("the rate of change of ", x) for x in model.states if model.odes[x] == part), (part,))
        for values in islice(candidates(subject, [sp.Ne(rest, 0)], [point[x] >= 0 for x in model.states]), 1):
            there = {x: about(point[x].xreplace(values)) for x in model.states}
            size = decimal(rest.xreplace(values), 4)
            evidence = ("At ", values, " the printed point has ", there, ". There ", *name, f" is {size}, and not 0.")
            return _with_right_point(subject, shown, printed, evidence, values)
        return unchecked("The rates were not shown to be zero there, and no values were found at which they are not.")
    if not related and all(is_zero(gap.xreplace(subject.free)) for gap in gaps):
        return Finding("proved", (f"It holds at the {model.contagion}-free state, ", *always, "."))
    for family in _families(subject):
        roots = (root for root in family.roots if all(is_zero(gap.xreplace(root)) for gap in gaps))
        if any(_occurs(subject, root) for root in roots) or (not family.roots and all(map(family.annuls, gaps))):
            return Finding("proved", ("It holds at an endemic equilibrium, ", *always, "."))
    for values in candidates(subject, [], [subject.r0 > 1]):
        points = [p for p in subject.points(values) if subject.is_endemic(p) or not related]
        if points and all(any(_misses(gap, values, point) for gap in gaps) for point in points):
            there = {x: about(size) for x, size in max(points, key=subject.is_endemic).point.items()}
            evidence = ("At ", values, " it holds at no equilibrium in question. One of them has ", there, ".")
            return _with_right_point(subject, shown, printed, evidence, values)
    return unchecked("It was not shown to hold, and no values were found at which it fails.")


def _occurs(subject: Subject, point: Formulas) -> bool:
    """Whether values were found at which no state is negative."""
    return next(candidates(subject, [point[x] >= 0 for x in subject.model.states]), None) is not None


def _with_right_point(
    subject: Subject, shown: Formulas, printed: Formulas, evidence: Sentence, values: Formulas
) -> Finding:
    """Corrected, by the equilibrium that is a rational formula and agrees best. Refuted if there is none."""

    def wrong(point: Formulas) -> Formulas:
        differing = (left for left, right in printed.items() if not is_zero((left - right).xreplace(point)))
        return {shown[left]: _in_r0(subject, left.xreplace(point)) for left in differing}

    with suppress(AnalysisError):
        infected = [printed[x] for x in subject.threshold.infected if x in printed]
        free = infected and not any(infected)
        points = [subject.free] if free else [f.roots[0] for f in _families(subject) if len(f.roots) == 1]
        if right := min(map(wrong, points), key=len, default=None):
            return Finding("corrected", ("It should have ", right, ". ", *evidence), values)
    return Finding("refuted", evidence, values)


def _unknown(subject: Subject, claim: Mapping[str, Any]) -> tuple[sp.Symbol, sp.Expr, sp.Expr]:
    """The polynomial's variable, what it stands for, and the polynomial as it was typed."""
    root = claim.get("root")
    if not isinstance(root, Mapping) or len(root) != 1 or not NAME.fullmatch(name := str(next(iter(root)))):
        raise InputError('a polynomial needs its variable, as in root = { x = "D/N" }')
    return sp.Symbol(name), subject.formula(root[name]), subject.typed(claim["polynomial"], more=[name])


def polynomial(subject: Subject, claim: Mapping[str, Any]) -> Finding:
    """It must vanish at the endemic equilibria, and each other factor must have no positive root."""
    x, meaning, typed = _unknown(subject, claim)
    unknown, always = sp.Dummy(x.name), subject.notation.for_all(which="generic")
    printed = subject.meaning((typed.lhs - typed.rhs if typed.is_Relational else typed).xreplace({x: unknown}))
    top, families = sp.numer(factor(printed)), _families(subject)
    if not (factors := [base for base, _ in whole_powers(top) if base.has(unknown)]):
        raise InputError(f"the polynomial does not depend on {x}")
    covered = {f: [family for family in families if family.annuls(f.xreplace({unknown: meaning}))] for f in factors}
    spurious = [f for f in factors if not covered[f] and not subject.notation.sign(f)]
    zeros = min((list(family.point.values()).count(0) for family in families), default=0)
    inner = [f for f in families if list(f.point.values()).count(0) == zeros and meaning.xreplace(f.point) != 0]
    missed = [f for f in inner if not any(f in found for found in covered.values()) and not _never(subject, f)]
    if any(covered.values()) and not missed and not spurious:
        return Finding("proved", ("Up to a factor, its roots are the endemic values of ", x, ", ", *always, "."))
    for values in candidates(subject, [], [subject.r0 > _CLEAR]):
        points = [point for point in subject.points(values) if list(point.values.values()).count(0) <= zeros]
        wrong = [p for p in points if missed and _misses(meaning * top.xreplace({unknown: meaning}), values, p)]
        if wrong:
            size = meaning.xreplace(values).xreplace(wrong[0].point)
            result = decimal(printed.xreplace(values).xreplace(wrong[0].point).xreplace({unknown: size}).evalf(30), 4)
            said: Sentence = (" an endemic state has ", {x: about(size)}, f", where the polynomial is {result}.")
        elif not missed and (root := _positive_root(spurious, unknown, meaning, values, points)):
            said = (" it has the root ", {x: about(root)}, ", which belongs to no endemic state.")
        else:
            continue
        right = sp.Mul(*(family.equation(x, meaning) for family in inner if not _never(subject, family)))
        lead = sp.Poly(printed, unknown).LC() if printed.is_polynomial(unknown) else sp.S.One
        terms = (_short(lead * c) * x**k for (k,), c in sp.Poly(right, x).terms())
        return Finding("corrected", ("Up to a factor, it should be ", sp.Add(*terms), ". At ", values, *said), values)
    return unchecked("It was not shown to be the endemic polynomial, and no values were found at which it fails.")


def _never(subject: Subject, family: _Family) -> bool:
    """Whether a rational equilibrium is proved to have a negative state, whatever the parameters."""
    return len(family.roots) == 1 and bool(subject.proves(sp.Or(*(factor(v) < 0 for v in family.roots[0].values()))))


def _positive_root(
    factors: Sequence[sp.Expr], x: sp.Symbol, meaning: sp.Expr, values: Formulas, points: Sequence[Equilibrium]
) -> sp.Expr | None:
    """Of one of these factors, if that is not zero at any of the points."""
    apart = (f for f in factors if all(_misses(f.xreplace({x: meaning}), values, point) for point in points))
    polynomials = (f.xreplace(values).as_poly(x, domain="QQ") for f in apart)
    return next((root for p in polynomials if p is not None for root in p.real_roots() if root > 0), None)


def backward(subject: Subject, claim: Mapping[str, Any]) -> Finding:
    """Both conditions are compared where R0 = 1, with a rate of transmission eliminated. Ties do not count."""
    if subject.lever is None:
        raise AnalysisError("R0 = 1 could not be solved for a rate of transmission")
    (p, root), found = subject.lever, subject.derivation
    ours = direction(subject.bare, p).condition if found.backward is None else found.written_out(found.backward)
    ours, printed = factor(ours.xreplace({p: root})), subject.at_rest(claim["backward"], condition).xreplace({p: root})
    reached = [root > 0, *(c.xreplace({p: root}) for c in subject.assumed)]
    if printed.is_Relational and printed.rel_op not in ("==", "!=") and ours != 0:
        same = subject.notation.sign(factor((printed.gts - printed.lts) / ours)) == 1
    else:
        same = False
    strictly = printed.replace(sp.Ge, sp.Gt).replace(sp.Le, sp.Lt)
    opposite = sp.to_nnf(~printed, simplify=False).replace(sp.Ge, sp.Gt).replace(sp.Le, sp.Lt)
    differ = sp.Or(sp.And(strictly, ours < 0), sp.And(opposite, ours > 0))
    tries = () if same else islice(candidates(subject, [*reached, differ]), 40)
    witnesses = [values | {p: root.xreplace(values)} for values in tries]
    if witnesses := [values for values in witnesses if is_zero(subject.r0.xreplace(values) - 1)]:
        values = min(witnesses, key=lambda values: about(values[p]).is_Float)
        kinds = ("holds", "forward") if ours.xreplace(values) < 0 else ("fails", "backward")
        shown = _short(ours)
        right = (
            (f"It is {'always' if ours > 0 else 'never'} backward",) if ours.is_number else ("It should be ", shown > 0)
        )
        there = (
            ", ",
            subject.notation.R0,
            " is 1, the printed condition {}, and the bifurcation is {}.".format(*kinds),
        )
        return Finding("corrected", (*right, ". At ", values, *there), values)
    if same or subject.proves(all_of(failing(read(differ))), reached):
        always = subject.notation.for_all([sp.Eq(subject.notation.R0, 1)])
        return Finding("proved", ("It is the condition that the centre manifold gives, ", *always, "."))
    return unchecked(
        "It was not shown to be the same as ", ours > 0, ", and no values were found at which they differ."
    )
