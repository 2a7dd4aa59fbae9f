"""R0 in named rates: a sum over the routes of transmission, or for groups a formula in the next-generation matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import sympy as sp

from alcsym.algebra.compact import compact
from alcsym.algebra.linear import echelon
from alcsym.algebra.ring import Ring, factor
from alcsym.algebra.signs import Formulas, is_zero
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.threshold.r0 import Reproduction, largest_root
from alcsym.errors import AnalysisError
from alcsym.model.expressions import derivative
from alcsym.text.markup import length
from alcsym.text.symbols import Label

_SHORT = 8  # symbols in an entry


@dataclass(frozen=True)
class Routes:
    """`symbol` is the name of R0, the largest eigenvalue of the `matrix`, and `F` and `V` are in named rates.

    The matrix has a row for each of the `groups`, which are the states in which new infections begin independently.
    With one group, `parts` names the new infections that are caused from each state.
    """

    symbol: sp.Symbol
    matrix: sp.Matrix
    groups: tuple[sp.Symbol, ...]
    parts: Formulas
    F: sp.Matrix
    V: sp.Matrix
    state: Formulas


def exit_rate(names: Abbreviations, rate: sp.Expr) -> sp.Expr:
    """The name k1, k2, ... for the sum of the rates at which a state is left."""
    rate = min(rate, sp.expand(rate), compact(rate), key=length)
    return names.name("k#", rate) if rate.is_Add and names.sign(rate) != -1 else names.held(rate)


def at_rest(names: Abbreviations, formulas: Sequence[sp.Expr], state: Formulas) -> list[sp.Expr]:
    """Formulas at the infection-free state, with names such as S0 for its sizes where that is shorter."""
    full = [factor(formula.xreplace(state)) for formula in formulas]
    stand_ins = {x: size for x, size in state.items() if length(size) < 2}
    brief = [factor(formula.xreplace(stand_ins)) for formula in formulas]
    if max(map(length, full)) <= max(map(length, brief)) + 2:
        return full
    sizes = {x: size_at_rest(names, x, size) for x, size in state.items() if sp.Tuple(*brief).has(x)}
    return [formula.xreplace(sizes) for formula in brief]


def size_at_rest(names: Abbreviations, x: sp.Symbol, size: sp.Expr) -> sp.Expr:
    first = f"{x}_0" if x.name[-1].isdigit() else f"{x}0"
    return names.name(f"{first} {x}_free", min(size, compact(size), key=length))


def routes(names: Abbreviations, found: Reproduction) -> Routes:
    """Write F = U W, where the rows of W are independent rows of F. Then F V⁻¹ has the non-zero eigenvalues of W V⁻¹ U.

    Column j of V⁻¹ U holds the time that someone newly infected in group j will spend in each state, and row i of W
    the rate at which each state causes infections in group i. So each entry is a sum over states of rate × time.
    """
    model, infected, size = names.model, found.infected, len(found.infected)
    if any(value.has(*model.states) for value in found.state.values()):
        raise AnalysisError(f"the {model.contagion}-free state has no formula")

    def linearised(rate: sp.Expr) -> list[sp.Expr]:
        return at_rest(names, [derivative(rate, y) for y in infected], found.state)

    others = found.V.tolist()
    if max(map(length, found.V)) > _SHORT:  # or else the names of the infection-free sizes would not shorten it
        others = [linearised(found.infections[x] - model.odes[x]) for x in infected]
    V = sp.Matrix(size, size, lambda i, j: exit_rate(names, others[i][j]) if i == j else names.held(others[i][j]))
    F = sp.Matrix([linearised(found.infections[x]) for x in infected]).applyfunc(lambda e: names.held(e, longest=4))
    ring = Ring((), plain := names.shown(F))
    shares = echelon(ring.rows(plain.T), range(size))
    groups = sorted(shares)
    W = F[groups, :]
    U = sp.Matrix(size, len(groups), lambda i, j: names.held(ring.factored(shares[groups[j]][i])))
    ring = Ring((), [*V, *U])
    solved = echelon(ring.rows(V.row_join(U)), range(size))
    times = sp.Matrix(size, len(groups), lambda i, j: ring.factored(solved[i][size + j]))
    checks = [names.written_out(F - found.F), names.written_out(V - found.V), names.shown(U * W - F), V * times - U]
    if not all(map(is_zero, chain(*checks))):
        raise AnalysisError("its short form could not be checked against the long one")
    times = times.applyfunc(lambda e: names.held(e, longest=4))

    parts: Formulas = {}
    if len(groups) == 1:
        terms = {x: term for j, x in enumerate(infected) if (term := W[0, j] * times[j, 0]) != 0}
        if len(terms) > 1:
            common = sp.gcd_terms(sp.Add(*terms.values()), fraction=False).as_independent(sp.Add, as_Add=False)[0]
            short = names.name("a#", common) if (len(terms) - 1) * length(names.shown(common)) > 9 else common
            parts = {x: names.define(f"R_{x}", short * (term / common)) for x, term in terms.items()}
        matrix = sp.Matrix([sp.Add(*(parts or terms).values())])
    else:
        entries, mark = (W * times).applyfunc(lambda e: sp.gcd_terms(e, fraction=False)), "_" if len(groups) > 9 else ""
        matrix = sp.Matrix(
            *entries.shape, lambda i, j: entries[i, j] and names.define(f"K{i + 1}{mark}{j + 1}", entries[i, j])
        )
    names.formulas[symbol := names.notation.R0] = _radius(matrix)
    return Routes(symbol, matrix, tuple(infected[i] for i in groups), parts, F, V, found.state)


def _radius(matrix: sp.Matrix) -> sp.Expr:
    """The largest eigenvalue of a non-negative matrix: the largest of those of its irreducible blocks."""
    radii = []
    for block in matrix.strongly_connected_components() if matrix else ():
        K = matrix.extract(block, block)
        if len(K.values()) == K.rows:  # one cycle, as from host to vector and back
            radii.append(sp.Mul(*K.values()) ** sp.Rational(1, K.rows))
        elif K.rows == 2:
            root = sp.sqrt((K[0, 0] - K[1, 1]) ** 2 + 4 * K[0, 1] * K[1, 0])
            radii.append(sp.Mul(sp.S.Half, K[0, 0] + K[1, 1] + root, evaluate=False))
        elif K.rows > 2:
            radii.append(largest_root(sp.Determinant((x := Label("x")) * sp.eye(K.rows) - K), x))
    return sp.Max(*radii, evaluate=False) if len(radii) > 1 else sp.Add(*radii)
