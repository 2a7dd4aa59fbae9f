"""Whether the bifurcation at R0 = 1 is forward or backward, by the method of Castillo-Chavez and Song (2004)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import sympy as sp

from alcsym.algebra.linear import determinant, dot, kernel
from alcsym.algebra.ring import Ratio, Ring, degree, factor, generators, irreducibles, solve_linear
from alcsym.algebra.signs import Formulas, sign, undecided_part
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.routes import exit_rate, size_at_rest
from alcsym.analysis.setting import Setting
from alcsym.analysis.threshold.r0 import Reproduction, r0, threshold_of
from alcsym.errors import AnalysisError
from alcsym.model.conservation import restrict, with_levels
from alcsym.model.core import Model, with_values
from alcsym.model.expressions import derivative, term_bound, undefined
from alcsym.model.lookup import parameter_named
from alcsym.model.naming import PLAIN, Notation
from alcsym.model.rates import slopes
from alcsym.text.markup import Page, Sentence, Shown, decimal, length
from alcsym.text.symbols import Label

_SHORT = 5  # symbols in a threshold or a size at the infection-free state, beyond which it gets a name
_FEW = 3  # states, beyond which even short entries of the null vectors get names
_PLAIN = 150  # symbols in a formula, written out, up to which it is factored. Factoring longer ones can take minutes
_LINE = 60  # symbols in the condition, beyond which the result is shown in named rates


@dataclass(frozen=True, repr=False)
class Direction(Shown):
    """At `parameter` = `threshold`, infection on the centre manifold follows u' = a u²/2 + b u (parameter - threshold).

    The coefficients are `a` and `b`. The bifurcation is backward exactly when `condition` > 0; it is `a` without its
    factors of known sign. `backward` is that at the model's values, or None if they are missing, or make `a` zero or
    the threshold negative. `notes` say where the threshold is not one at which R0 = 1.
    """

    parameter: sp.Symbol
    threshold: sp.Expr
    a: sp.Expr
    b: sp.Expr
    condition: sp.Expr
    backward: bool | None
    _notes: tuple[Sentence, ...] = ()
    _notation: Notation = PLAIN
    _named: tuple[Abbreviations, tuple[sp.Expr, ...]] | None = field(default=None, compare=False)  # the four formulas

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(Page(rich=False).sentence(note) for note in self._notes)

    def _describe(self, page: Page) -> None:
        paper, where = self._notation, {}
        paper.begin(page, self.threshold, self.a)
        if self._named is None:
            threshold, a, b, condition = map(paper.short, (self.threshold, self.a, self.b, self.condition))
        else:
            names, formulas = self._named
            page.meanings, where = names.meanings, names.used(formulas)
            threshold, a, b, condition = map(names.shown, formulas)
        page.equations([(self.parameter, threshold), (Label("a"), a), (Label("b"), b)])
        if where:
            page.say("where")
            page.equations(where.items())
        for note in self._notes:
            page.say(page.sentence(note))
        subject = "Where it exists, the bifurcation" if self._notes else "The bifurcation"
        subject += f" along {page.math(self.parameter)}"
        always = page.sentence(paper.for_all())
        if condition.is_number:
            kind = ("degenerate", "backward", "forward")[int(sp.sign(condition))]
            page.say(f"{subject} is {kind}." if self._notes and not paper.given() else f"{subject} is {kind} {always}.")
            return
        here = {None: "", True: " At the given values it is backward.", False: " At the given values it is forward."}
        page.say(
            f"{subject} is backward exactly when {page.relation(condition, 0, '>')}, {always}.{here[self.backward]}"
        )


def direction(model: Model, parameter: Any) -> Direction:
    """Castillo-Chavez and Song's coefficients a and b where `parameter` makes R0 = 1, and the condition a > 0.

    With w and v the right and left null vectors of the Jacobian there, and v·w = 1, a = Σ v_k w_i w_j ∂²f_k/∂x_i∂x_j
    and b = Σ v_k w_i ∂²f_k/∂x_i∂p. They are found in named rates, as by `derive`, and long ones are shown in those.

    Parameters
    ----------
    model : Model
        With or without values.
    parameter : str or Symbol
        The one that varies. A parameter whose value is a formula in this one follows it.

    Returns
    -------
    Direction
        Its formulas are in the model's parameters.

    Examples
    --------
    >>> flows = [("S", "D", "beta*S*D*(1 + k*D)"), ("D", "S", "D")]
    >>> direction(Model.from_flows(flows, total=1), "beta").condition
    k - 1
    """
    setting = Setting.of(model).without_counters()
    p = parameter_named(setting.written, parameter)
    found = threshold_of(setting.untied([p]).with_fractions(), at_values=False)
    if p not in found._model.parameters:
        raise AnalysisError(f"R0 exists only for {p} = {found._setting.fixed[p]}, so it has no threshold along {p}")
    model = replace(found._model, infected=found.infected)
    # A fraction whose value is out of range is treated as any other parameter, so that the result covers that value.
    model = replace(model, fractions=tuple(q for q in model.fractions if q == p or model.values.get(q, 0) <= 1))
    setting = replace(found._setting, model=model)
    # Ties are left open and values may be negative, so the names here know nothing of either.
    names = Abbreviations(replace(setting, model=replace(model, parameters=dict.fromkeys(model.parameters))))
    root, reached, a, b = coefficients(names, model, found, p)

    paper, values = setting.notation, {q: v for q, v in model.values.items() if q != p}
    negative = [q for q, v in values.items() if v.is_negative]

    def open_part(formula: sp.Expr, sign: Callable[[sp.Expr], int | None]) -> sp.Expr:
        def known(part: sp.Expr) -> int | None:
            return None if names.inputs([part]).intersection(negative) else sign(part)

        return undecided_part(formula, known).as_content_primitive()[1]

    short = (root, a, b, open_part(a, names.sign))
    critical, a, b, condition = (_in_full(names, formula) for formula in short)
    if length(condition) <= _PLAIN:  # written out, more of its factors may show
        condition = open_part(condition, paper.sign)
    here = a.xreplace(values)
    side = sign(here) if reached and here.is_number and not undefined(here) and not here.has(sp.I) else None
    named = (names, short) if length(condition) > _LINE or length(a) > 2 * _LINE else None
    notes = _notes(found, paper, p, critical, reached, values)
    return Direction(p, critical, a, b, condition, side == 1 if side else None, tuple(notes), paper, named)


def _in_full(names: Abbreviations, formula: sp.Expr) -> sp.Expr:
    full = names.written_out(formula)
    return factor(full) if length(full) <= _PLAIN else full


def coefficients(
    names: Abbreviations, model: Model, found: Reproduction, p: sp.Symbol
) -> tuple[sp.Expr, bool, sp.Expr, sp.Expr]:
    """The threshold, whether R0 is 1 there at the given values, and a and b. The formulas use the `names`."""
    smaller, _ = restrict(*with_levels(model))
    states, rest = smaller.states, found.state
    if any(value.has(*model.states) for value in rest.values()) or not set(found.infected) <= set(states):
        raise AnalysisError(f"the {model.contagion}-free state has no formula, so the coefficients have none")
    linear, rows = slopes(smaller), [states.index(x) for x in found.infected]
    sizes = {
        x: _held(names, size, p) if size.has(p) or length(size) <= _SHORT else size_at_rest(names, x, size)
        for x, size in rest.items()
    }

    @cache
    def at_rest(formula: sp.Expr) -> sp.Expr:
        return _held(names, formula.xreplace(sizes), p)

    jacobian = linear.applyfunc(at_rest)
    root, reached = _critical_value(names, model, jacobian.extract(rows, rows), p)
    F = sp.zeros(len(states))
    for (i, j), entry in found.F.todok().items():
        F[rows[i], rows[j]] = at_rest(entry)
    threshold = root
    if length(root) > _SHORT and _has_rank_one(found.F):
        # The null vectors can then be had without the threshold's formula. It is positive wherever there is one.
        root = names.held(root, longest=_SHORT)
        names.positive.add(threshold := names.define(f"{p}_c", root))
    critical = jacobian.xreplace({p: threshold})
    w, v = _null_vectors(names, critical, rows, F.xreplace({p: threshold}) if threshold != root else None)
    order, longest = sorted(range(len(states)), key=lambda i: i not in rows), 3 if len(states) > _FEW else 2 * _SHORT
    w = _in_turn(names, {i: f"w_{states[i]}" for i in order}, w, critical, longest)
    v = _in_turn(names, {i: f"v_{states[i]}" for i in order}, v, critical.T, longest)
    overlap = names.held(sp.Add(*(left * right for left, right in zip(v, w, strict=True))), longest=4)
    # Σ w_i w_j ∂²f/∂x_i∂x_j is the second derivative of f along w, which needs no name for each entry.
    step = sp.Dummy()
    line = {x: sizes[x] + step * w[i] for i, x in enumerate(states)}
    curved = (
        weight * derivative(derivative(rate.xreplace(line), step), step).xreplace({step: sp.S.Zero})
        for weight, rate in zip(v, smaller.odes.values(), strict=True)
        if weight != 0
    )
    drift = (v[k] * w[i] * derivative(slope, p) for (k, i), slope in jacobian.todok().items())
    a, b = (_brief(names, sp.Add(*terms).xreplace({p: threshold})) / overlap for terms in (curved, drift))
    return threshold, reached, a, b


def _has_rank_one(matrix: sp.Matrix) -> bool:
    ring = Ring((), matrix)
    return len(kernel(ring.rows(matrix), ring.unit)) == matrix.rows - 1


def _null_vectors(names: Abbreviations, J: sp.Matrix, rows: list[int], F: sp.Matrix | None) -> list[list[sp.Expr]]:
    """The right and the left one of J, each with 1 as its first entry in these `rows` that is not zero.

    If the new infections F have rank one, then F w is a multiple of a column c of F. So w solves (J - F) w + c = 0.
    """
    systems = [J, J.T]
    if F is not None:
        i, j = min(F.todok())
        systems = [(J - F).row_join(F.col(j)), (J - F).T.row_join(F.row(i).T)]
    ring = Ring((), [*systems[0], *systems[1]])
    rights, lefts = ([vector[: J.rows] for vector in kernel(ring.rows(m), ring.unit)] for m in systems)

    def vanishes(formula: sp.Expr) -> bool:
        """Names can hide that a formula is zero. That shows at exact random values."""
        return formula.xreplace(names.sample(0, [formula])) in (0, sp.nan, sp.zoo)

    def scaled(vector: list[Ratio]) -> list[sp.Expr]:
        first = next(vector[i] for i in rows if not vanishes(ring.factored(vector[i])))
        return [ring.factored(entry / first) for entry in vector]

    if len(rights) != 1 or vanishes(ring.factored(dot(lefts[0], rights[0]))):
        raise AnalysisError("the zero eigenvalue at R0 = 1 is not simple, so the coefficients are not defined")
    return [scaled(rights[0]), scaled(lefts[0])]


def _in_turn(
    names: Abbreviations, wishes: dict[int, str], vector: list[sp.Expr], matrix: sp.Matrix, longest: int
) -> list[sp.Expr]:
    """Names for the entries of a null vector. Where that is shorter, one is given by its row, from earlier ones."""
    named: dict[int, sp.Expr] = {}
    for i, wish in wishes.items():
        others, entry = [j for j in wishes if j != i and matrix[i, j] != 0], _brief(names, vector[i])
        if named.keys() >= set(others) and names.sign(matrix[i, i]):
            entry = min(
                entry, _brief(names, sp.Add(*(matrix[i, j] * named[j] for j in others)) / -matrix[i, i]), key=length
            )
        named[i] = names.name(wish, entry, signed=True) if length(entry) > longest else entry
    return [named[i] for i in sorted(named)]


def _brief(names: Abbreviations, formula: sp.Expr) -> sp.Expr:
    """The shortest form, unless multiplying the formula out to find that would take long."""
    sums = {form: name for name, f in names.formulas.items() if f.is_Add for form in (f, names.shown(f))}
    formula = formula.xreplace(sums)
    return names.shortest(formula) if term_bound(formula) <= _PLAIN else sp.factor_terms(formula)


def _held(names: Abbreviations, formula: sp.Expr, p: sp.Symbol) -> sp.Expr:
    """The formula with a symbol for each sum, and for each term such as exp(-m T), that does not hold p.

    The gains and the losses of a sum are named apart, so that a rate of exit has the name that `derive` gives it.
    """
    terms = sorted((g for g in generators(formula) if not g.is_Symbol and not g.has(p)), key=sp.default_sort_key)
    formula = formula.xreplace({g: names.known(g) or names.bracket(g) for g in terms})
    parts: dict[tuple[sp.Expr, bool], list[sp.Expr]] = {}
    for term in sp.Add.make_args(formula):
        constant, varying = term.as_independent(p, as_Add=False)
        parts.setdefault((varying, constant.could_extract_minus_sign()), []).append(constant)
    total = sp.S.Zero
    for (varying, negative), constants in parts.items():
        constant = sp.Add(*constants)
        total += varying * (
            -exit_rate(names, -constant) if negative and constant.is_Add else names.held(constant, longest=5)
        )
    return total


def _notes(
    found: Reproduction, paper: Notation, p: sp.Symbol, critical: sp.Expr, reached: bool, values: dict[Any, Any]
) -> Iterator[Sentence]:
    """Where the `critical` value of p is not one at which R0 = 1."""
    R0 = paper.R0
    if (size := critical.xreplace(values)).is_number and not size.is_positive:
        where = f"negative, {decimal(size)}" if size.is_negative else "zero" if size == 0 else "undefined"
        yield f"At the given values the threshold is {where}: no positive ", p, " makes ", R0, " = 1."
    elif paper.sign(critical) != 1:
        yield "This needs the threshold to be positive. Otherwise no positive ", p, " makes ", R0, " = 1."
    if p in paper.fractions and paper.sign(1 - critical) != 1:
        beyond = f" At the given values it is {decimal(size)}." if size.is_number and (size - 1).is_positive else ""
        yield "As ", p, f" is a fraction, the threshold can be reached only if it is at most 1.{beyond}"
    if not _always_leading(found, {p: critical}, paper):
        proviso = " only if no other is larger" + (", as is so at the given values." if reached else ".")
        yield "The threshold makes one eigenvalue of the next-generation matrix 1. That is ", R0, proviso


def _critical_value(names: Abbreviations, model: Model, block: sp.Matrix, p: sp.Symbol) -> tuple[sp.Expr, bool]:
    """The formula for p at which the `block` F - V is singular, and whether R0 is 1 there at the given values."""
    ring = Ring((p,), block)
    gap = determinant(ring.rows(block), ring.unit).top
    roots = [ring.factored(solve_linear(f, 0)) for f in irreducibles(gap) if degree(f, 0) == 1]
    no_formula = AnalysisError(f"R0 = 1 does not give one rational formula for {p}. Choose a rate of transmission")
    if any(g.has(p) for g in ring.symbols[1:]) or not roots:
        raise no_formula
    if not (roots := [root for root in roots if names.sign(root) not in (0, -1)]):
        raise AnalysisError(f"the threshold is negative or zero: no positive {p} makes R0 = 1")
    values = {q: v for q, v in model.values.items() if q != p}
    sizes = {root: root.xreplace(names.valued(values)) for root in roots}
    # det(F - V) vanishes when any eigenvalue of F V⁻¹ is 1. Only the largest is R0, so R0 is at least 1 there.
    positive = {root: size for root, size in sizes.items() if size.is_number and size.is_positive}
    there = {root: r0(with_values(model, {p: size})).value for root, size in positive.items()}
    if len(reached := [root for root, value in there.items() if value is not None and sign(value - 1) != 1]) == 1:
        return reached[0], True
    if there and not reached and None not in there.values():
        root, value = next(iter(there.items()))
        raise AnalysisError(
            f"at these values R0 is above 1 whatever {p} is, so it has no threshold: "
            f"at {p} = {decimal(sizes[root])} a smaller eigenvalue is 1, and R0 = {decimal(value)}"
        )
    if len(roots) > 1:
        raise no_formula
    return roots[0], False


def _always_leading(found: Reproduction, there: Formulas, paper: Notation) -> bool:
    """Whether the eigenvalue 1 is R0 for all positive parameters that make the threshold positive.

    It is if F has rank one, since all other eigenvalues are then 0. Otherwise, by Perron and Frobenius, it is if it
    has an eigenvector with only positive entries.
    """
    if _has_rank_one(found.F):
        return True
    ring = Ring((), jacobian := (found.F - found.V).xreplace(there))
    vectors = (v for matrix in (jacobian, jacobian.T) for v in kernel(ring.rows(matrix), ring.unit))
    return any(all(paper.sign(ring.factored(entry)) == 1 for entry in vector) for vector in vectors)
