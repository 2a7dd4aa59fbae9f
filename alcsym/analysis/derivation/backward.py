"""When the bifurcation at R0 = 1 is backward, and how far below 1 the endemic equilibria then reach."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from alcsym.algebra.ring import Poly, Ratio, Ring, factor, generators, whole_powers
from alcsym.algebra.signs import Formulas, undecided_part
from alcsym.analysis.derivation.abbreviations import Abbreviations
from alcsym.analysis.derivation.endemic import Family, Gap
from alcsym.model.expressions import undefined


def expansion(maps: Formulas, rest: Formulas) -> list[sp.Matrix] | None:
    """The Jacobian G of the forces' maps at `rest`, then its derivative by each force, if that is an equilibrium.

    For g = t/b with t(0) = 0, differentiating g b = t gives g_j = t_j/b and g_jk = (t_jk - g_j b_k - g_k b_j)/b there.
    On polynomials this is twenty times as fast as sympy's derivatives of g.
    """
    zero, numbers = dict.fromkeys(maps, sp.S.Zero), range(len(maps))

    def series(term: sp.Expr) -> sp.Expr:
        second = (term.diff(q, r).xreplace(zero) * q * r / 2 for q in maps for r in maps)
        return sp.Add(term.xreplace(zero), *(term.diff(q).xreplace(zero) * q for q in maps), *second)

    def at_zero(polynomial: Poly, *by: int) -> Ratio:
        for j in by:
            polynomial = polynomial.derivative(j)
        return Ratio(polynomial.subs(dict.fromkeys(numbers, 0)), ring.one)

    shifted = [g.xreplace({q: q + rest[q] for q in maps}) - rest[q] for q, g in maps.items()]
    others = {g for e in shifted for g in generators(e) if not g.is_Symbol and g.has(*maps)}
    if any(g.has(sp.Max, sp.Min, sp.Abs, sp.floor, sp.Piecewise) for g in others):
        return None
    rational = [formula.xreplace({g: series(g) for g in others}) for formula in shifted]
    if undefined(*rational):
        return None
    ring, rows = Ring(list(maps), rational), []
    for g in map(ring.ratio, rational):
        if at_zero(g.top) or not (b := at_zero(g.bottom)):
            return None
        first, b_by = [at_zero(g.top, j) / b for j in numbers], [at_zero(g.bottom, j) for j in numbers]
        second = (
            [(at_zero(g.top, j, k) - first[j] * b_by[k] - first[k] * b_by[j]) / b for j in numbers] for k in numbers
        )
        rows.append([list(map(ring.factored, row)) for row in (first, *second)])
    return list(map(sp.Matrix, zip(*rows, strict=True)))


def backward_condition(names: Abbreviations, gap: Gap, G: sp.Matrix, *bends: sp.Matrix) -> sp.Expr | None:
    """A formula that is positive exactly when the bifurcation is backward, or None if none was found.

    The equilibria solve q = g(q) for the forces q. At R0 = 1 the matrix G = g'(0) has the eigenvalue 1, with right and
    left eigenvectors w and v that are not negative. Along q = s w the equations reduce to
    0 = (R0 - 1) s × (a positive number) + s² v·g''(w, w)/2, so s > 0 for R0 < 1 exactly when v·g''(w, w) > 0.
    The `bends` are the derivatives of G by each force. A column of the adjugate of I - G gives w, and a row gives v.
    """
    curvature, size = [c for bend in bends for c in bend], G.rows
    coupled = size > 2 or (size == 2 and G[0, 1] * G[1, 0] != 0)  # or else the second force only follows the first
    if coupled and any(names.sign(entry, strict=False) not in (0, 1) for entry in G):
        return None
    if size > 1 and all(G) and all(names.sign(c, strict=False) in (0, -1) for c in curvature):
        return sp.S.NegativeOne if any(names.sign(c) == -1 for c in curvature) else None
    if size > 2 or (size == 2 and not coupled and G[0, 0] * G[1, 1] != 0):
        return None
    first = 0 if size == 1 or coupled or G[1, 1] == 0 else 1
    adjugate = (sp.eye(size) - G).adjugate(method="laplace")
    v, w = adjugate[first, :], adjugate[:, first]
    total = sp.Add(*(share * (v * bend * w)[0] for share, bend in zip(w, bends, strict=True)))
    if gap.lever is not None:
        total = total.xreplace({gap.lever: factor(gap.lever / (1 - gap.rates))})
    return open_factors(names, total)


def open_factors(names: Abbreviations, formula: sp.Expr) -> sp.Expr:
    """A formula with the same sign, without the factors whose sign is known."""
    return names.shortest(undecided_part(factor(formula), names.sign))


def varying(names: Abbreviations, gap: Gap, formulas: Iterable[sp.Expr]) -> sp.Symbol | None:
    """A parameter that moves the lever of R0, and nothing else in R0 or in these formulas, if there is one.

    The best is a factor of the lever, since it can take R0 to any value, and is not a fraction.
    """
    if gap.lever is None:
        return None
    others = sp.Tuple(gap.rates, *formulas).free_symbols - {gap.lever}
    lever = names.written_out(gap.lever)
    alone = [p for p in names.model.parameters if lever.has(p) and p not in names.inputs(others)]
    return min(alone, key=lambda p: (p in names.model.fractions, factor(lever / p).has(p)), default=None)


def critical_r0(names: Abbreviations, family: Family, gap: Gap, R0: sp.Symbol) -> sp.Expr | None:
    """Where the two roots of an endemic quadratic meet, as a rate of transmission varies and the rest stay fixed.

    Up to a power of R0, the discriminant is (B - C R0)² - 4 (P + Q R0) (1 - R0), with B, C, P and Q free of that rate.
    The bifurcation is backward when B < C. The discriminant is then positive at R0 = 1 and negative at B/C, so the fold
    is its larger root: (B C + 2 (Q - P) + 2 √((P + Q)² + (C - B) (C P + B Q))) / (C² + 4 Q).
    For Q = 0 this is 1 - (√(P + C (C - B)) - √P)² / C², and if C = 0 too, 1 - B²/(4 P).
    For P = 0 it is also B² / (B C + 2 Q - 2 √(Q (Q + B (C - B)))), where factors often cancel.
    """
    if len(family.plain) != 3 or varying(names, gap, family.plain) is None or gap.lever_in_r0 is None:
        return None
    size = sp.Dummy(positive=True)  # R0, or the power of it that the rate is proportional to
    power = sp.degree(1 - gap.named, R0)
    a, b, c = (term.xreplace({gap.lever: gap.lever_in_r0 / R0**power * size}) for term in family.plain)
    lowest = sp.Mul(*(part for part in sp.Mul.make_args(factor(b)) if part.as_base_exp()[0] == size))
    middle, product = factor(b / lowest), factor(a * c / lowest**2 / (1 - size))
    if sp.denom(product).has(size):  # then B = 0
        middle, product = factor(middle * size), factor(product * size**2)
    B, C = middle.xreplace({size: sp.S.Zero}), factor(-middle.diff(size))
    P, Q = product.xreplace({size: sp.S.Zero}), factor(product.diff(size))
    if C.has(size) or Q.has(size) or names.sign(a) != 1 or {names.sign(P), names.sign(Q)} - {0} != {1}:
        return None
    if names.sign(B) not in (0, 1) and (Q != 0 or names.sign(C) not in (0, 1)):
        return None
    folds = []
    if P == 0 and names.sign(B) == 1:
        top, rest, *inside = map(names.refactored, (B, B * C + 2 * Q, Q, Q + B * (C - B)))
        square = sp.Mul(*(base ** (k // 2) for base, k in whole_powers(sp.Mul(*inside)) if names.sign(base) == 1))
        root = square * sp.sqrt(sp.Mul(*inside) / square**2)
        folds.append(top**2 / sp.factor_terms(rest - 2 * root))
    B, C, P, Q = (names.name("d#", names.shortest(part)) for part in (B, C, P, Q))
    if Q != 0:
        fold = (B * C + 2 * (Q - P) + 2 * sp.sqrt((P + Q) ** 2 + (C - B) * (C * P + B * Q))) / (C**2 + 4 * Q)
    else:
        fold = 1 - (B**2 / (4 * P) if C == 0 else (sp.sqrt(P + C * (C - B)) - sp.sqrt(P)) ** 2 / C**2)
    return min([fold, *folds], key=lambda formula: names.cost([formula])) ** sp.Rational(1, power)
