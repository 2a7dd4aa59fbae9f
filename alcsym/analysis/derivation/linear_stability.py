"""The Routh-Hurwitz conditions in named rates, at the infection-free state and at an endemic one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from alcsym.algebra.compact import compact
from alcsym.algebra.linear import characteristic, hurwitz_minors
from alcsym.algebra.ring import Ratio, Ring, factor
from alcsym.algebra.signs import Formulas, is_zero
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.endemic import Family, Gap
from alcsym.analysis.derivation.reduction import Reduction, named_matrix
from alcsym.analysis.derivation.routes import Routes, at_rest, exit_rate
from alcsym.analysis.forces import LinearForm
from alcsym.model.conservation import Law, restrict
from alcsym.model.core import Model
from alcsym.model.expressions import derivative
from alcsym.text.markup import length

_CHECKED = 7  # states, beyond which checking the equilibrium in symbols is slow
_LARGEST, _LONGEST = 5, 90  # rows of a block, and symbols in a coefficient, that are worth multiplying out


@dataclass(frozen=True)
class Block:
    """A diagonal block of the Jacobian, in `states`, with the `coefficients` b1, b2, ... of det(x I - block).

    They are None for a block that is too large. By Liénard and Chipart, its eigenvalues have negative real parts
    exactly when the coefficients and every second Hurwitz determinant are positive. `proved` says whether all those are
    positive for all parameters, and `but_for_last` whether all are but perhaps the last coefficient.
    """

    states: tuple[sp.Symbol, ...]
    coefficients: tuple[sp.Expr, ...] | None
    proved: bool
    but_for_last: bool = False


@dataclass(frozen=True)
class Spectrum:
    """The `jacobian` in `states`, within the level set of the conservation laws, and its diagonal `blocks`.

    `symbols` defines what they use besides the states, the forces and the abbreviations.
    """

    states: tuple[sp.Symbol, ...]
    jacobian: sp.Matrix
    blocks: tuple[Block, ...]
    symbols: Formulas


def _coefficients(matrix: sp.Matrix) -> tuple[Ring, list[Ratio]]:
    """Those of det(x I - matrix), highest power first."""
    ring = Ring((), matrix)
    return ring, characteristic(ring.rows(matrix), ring.unit)


def _is_small(matrix: sp.Matrix) -> bool:
    """Whether the product of the rows' numbers of terms, which bounds those of the determinant, is moderate."""
    sizes = (sum(entry.size() for entry in row) for row in Ring((), matrix).rows(matrix))
    return matrix.rows <= _LARGEST and math.prod(sizes) <= 2 * 10**6


def _block(names: Abbreviations, states: tuple[sp.Symbol, ...], matrix: sp.Matrix) -> Block:
    if not _is_small(matrix):
        return Block(states, None, False)
    ring, terms = _coefficients(matrix)
    if (size := max(map(Ratio.size, terms))) > 3000:
        return Block(states, None, False)
    formulas = [ring.factored(term) for term in terms[1:]]
    proved = all(names.sign(formula) == 1 for formula in formulas[:-1])
    if proved and matrix.rows > 2:
        proved = size ** (matrix.rows - 1) < 10**6 and all(
            m.size() < 5000 and names.sign(ring.expanded(m.top) / ring.expanded(m.bottom)) == 1
            for m in hurwitz_minors(terms, ring.unit)[:1:-2]
        )
    short = [names.shortest(formula) if length(formula) < 4 * _LONGEST else formula for formula in formulas]
    shown = tuple(short) if max(map(length, short)) <= _LONGEST else None
    return Block(states, shown, proved and names.sign(formulas[-1]) == 1, proved)


def _parts(matrix: sp.Matrix) -> list[list[int]]:
    """The rows of each diagonal block."""
    return sorted(map(sorted, matrix.strongly_connected_components())) if matrix.rows else []


def infection_free(names: Abbreviations, threshold: Routes, laws: Sequence[Law]) -> Spectrum:
    """The Jacobian is block triangular there: F - V for the infected, and another block for the others."""
    infected = names.infected
    smaller, _ = restrict(names.model, laws, [x for x in names.model.states if x not in infected])
    healthy = [x for x in smaller.states if x not in infected]
    rows = [at_rest(names, [derivative(smaller.odes[x], y) for y in healthy], threshold.state) for x in healthy]
    others = sp.Matrix(
        len(healthy), len(healthy), lambda i, j: names.held(rows[i][j]) if i != j else -exit_rate(names, -rows[i][j])
    )
    states, matrix = (*infected, *healthy), sp.diag(threshold.F - threshold.V, others)

    def make(part: list[int]) -> Block:
        block = _block(names, tuple(states[i] for i in part), matrix.extract(part, part))
        if block.coefficients is None or block.states[0] not in infected:
            return block
        # Each coefficient is that of -V alone, less what infection takes from it. The last is det(V) (1 - R0).
        ring, terms = _coefficients(-threshold.V.extract(part, part))
        alone = [names.shortest(ring.factored(term)) for term in terms[1:]]
        split = [a + names.shortest(c - a) for a, c in zip(alone, block.coefficients, strict=True)]
        lasts = (sp.Mul(alone[-1], 1 - threshold.symbol**power) for power in (1, 2))
        split[-1] = next((last for last in lasts if names.equal(last, split[-1])), split[-1])
        return replace(block, coefficients=tuple(split))

    return Spectrum(states, matrix, tuple(map(make, _parts(matrix))), {})


def endemic(
    names: Abbreviations, form: LinearForm, laws: Sequence[Law], reduction: Reduction | None, gap: Gap | None
) -> Spectrum:
    """With x' = A(q) x + b(q), the Jacobian is A(q) + Σ ∂(A x + b)/∂q ∇q, summed over the forces q.

    With one force, the relations of the equilibrium give the states in terms of it, and a rate of transmission too.
    Each coefficient is then a formula in the force and the other rates, whose sign can often be read off.
    """
    model, symbols = names.model, Formulas()
    matrix, column = named_matrix(names, form), sp.Matrix([*model.states, 1])
    jacobian = matrix[:, :-1]
    for q, formula in form.forces.items():
        jacobian += (matrix.diff(q) * column).applyfunc(compact) * _gradient(names, q, formula, symbols)
    for i, x in enumerate(model.states if reduction and reduction.signed and len(form.forces) == 1 else ()):
        # A state without which there is no force is positive. If it is a factor of its own rate, the other is zero.
        growth = factor((matrix * column)[i].xreplace(form.forces).xreplace({v: k for k, v in symbols.items()}) / x)
        if not sp.denom(growth).has(x) and sp.Add(*form.forces.values()).xreplace({x: sp.S.Zero}) == 0:
            jacobian[i, i] = min(jacobian[i, i], factor(jacobian[i, i] - growth), key=length)
    states, jacobian = _restricted(model, laws, jacobian)
    jacobian = jacobian.applyfunc(lambda entry: min(entry, compact(entry), key=length))
    relations = _relations(names, reduction, gap, symbols) if reduction and len(reduction.maps) == 1 else None

    def make(part: list[int]) -> Block:
        members, block = tuple(states[i] for i in part), jacobian.extract(part, part)
        plain = _block(names, members, block)
        if reduction is None or not reduction.signed:  # a proof takes the forces to be positive
            return replace(plain, proved=plain.proved and not block.has(*form.forces), but_for_last=False)
        if relations is None or plain.proved or len(part) > _LARGEST:
            return plain
        related = _block(names, members, relations(block))
        sizes = [sum(map(length, b.coefficients)) if b.coefficients else math.inf for b in (plain, related)]
        shown = plain if 2 * sizes[0] < sizes[1] else related
        return replace(shown, proved=related.proved, but_for_last=plain.but_for_last or related.but_for_last)

    return Spectrum(states, jacobian, tuple(map(make, _parts(jacobian))), symbols)


def _restricted(model: Model, laws: Sequence[Law], matrix: sp.Matrix) -> tuple[tuple[sp.Symbol, ...], sp.Matrix]:
    """The states that the conservation laws leave free, and a matrix of derivatives as one in those alone."""
    smaller, solved = restrict(model, laws)
    embedding = sp.Matrix([solved.get(x, x) for x in model.states]).jacobian(smaller.states)
    return smaller.states, matrix[list(map(model.states.index, smaller.states)), :] * embedding


def follows_slope(form: LinearForm, laws: Sequence[Law], reduction: Reduction, family: Family) -> bool:
    """Whether det(-J) is a positive multiple of P'(q) at each positive root q of the family's polynomial P.

    With one force q, let x(q) solve A(q) x + b(q) = 0, and let g(q) be the force that these states exert. J differs
    from A(q) by a matrix of rank one, which gives det(-J) = det(-A(q)) (1 - g'(q)). And if q - g(q) = h(q) P(q), then
    1 - g'(q) = h(q) P'(q) at a root. So it is enough that det(-A) and h are positive.
    """
    names, q = reduction.names, family.variable
    if list(form.forces) != [q] or not reduction.signed or len(names.model.states) > _CHECKED:
        return False
    matrix, point = named_matrix(names, form), sp.Matrix([*map(reduction.point.get, names.model.states), 1])
    sides = [(row * point)[0] for row in map(matrix.row, range(matrix.rows))]
    sides.append(form.forces[q].xreplace(reduction.point) - reduction.maps[q])
    if not all(is_zero(side) or is_zero(names.written_out(side)) for side in sides):
        return False
    ring, terms = _coefficients(_restricted(names.model, laws, matrix[:, :-1])[1])
    h = factor((q - reduction.maps[q]) / sp.Poly(family.plain, q).as_expr())
    return names.sign(ring.factored(terms[-1])) == names.sign(h) == 1


def _gradient(names: Abbreviations, q: sp.Symbol, formula: sp.Expr, symbols: Formulas) -> sp.Matrix:
    """For q = U/N, ∂q/∂x = (∂U/∂x - q ∂N/∂x)/N. For other forces, ∂q/∂x = q ∂(log q)/∂x may be shorter than ∂q/∂x."""
    model = names.model
    top, bottom = sp.fraction(formula)
    scale, size = bottom.as_independent(*model.states, as_Add=False)
    named: sp.Expr = size
    if size.is_Add and names.sign(size) == 1:
        known = [name for name, other in {**names.notation.definitions, **symbols}.items() if other == size]
        wishes = ("N", "D#") if all(x in model.states for x in size.args) else ("D#",)
        named = known[0] if known else names.symbols.new(*wishes)
        symbols[named] = size
    quotient = [(derivative(top, x) - q * derivative(bottom, x)) / (scale * named) for x in model.states]
    logarithmic = [q * factor(derivative(formula, x) / formula) for x in model.states]
    return sp.Matrix([[min(pair, key=length) for pair in zip(quotient, logarithmic, strict=True)]])


def _relations(
    names: Abbreviations, reduction: Reduction, gap: Gap | None, symbols: Formulas
) -> Callable[[sp.Matrix], sp.Matrix] | None:
    """Put in the states as formulas in the force q, and then a rate p, from q = g(q), which must be linear in it."""
    model, ((q, formula),) = names.model, reduction.maps.items()
    if gap is None or gap.lever is None:
        return None
    p, change = gap.lever, Formulas()
    ratio = factor(formula / q)
    if factor(ratio / p).has(p):  # another rate is a multiple of q/p, so the equation is linear in p for q = p z
        change = {q: p * (z := names.symbols.new("z"))}
        ratio = factor(ratio.xreplace(change))
        if factor(ratio / p).has(p) or ratio.has(q):
            return None
        symbols[z] = q / p
    value = {p: factor(p / ratio)}

    def put_in(matrix: sp.Matrix) -> sp.Matrix:
        sizes = {name: total for name, total in symbols.items() if total.has(*reduction.point)}
        matrix = matrix.xreplace(sizes).xreplace(reduction.given).xreplace(reduction.point)
        matrix = matrix.xreplace(change).xreplace(value)
        while len(model.states) <= _LARGEST and (present := matrix.free_symbols & reduction.added):
            matrix = matrix.xreplace({name: names.formulas[name] for name in present})  # they would hide cancellations
        return matrix

    return put_in
